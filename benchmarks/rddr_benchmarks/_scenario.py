"""What goes wrong in a plant and its instruments."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import Field, field_validator, model_validator

from rddr._base._settings import Settings
from rddr._tools.simulate._faults import Corruption

MAX_ROWS = 100_000


class Drawn(Settings):
    """Faults whose places are drawn afresh for each run. They last from row `first` to row `last`.

    By default they begin a third of the way through a record, and last to its end.
    """

    count: int = Field(default=1, ge=1)
    among: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The tags, or for leaks the nodes, to draw from."""
    first: int | None = Field(default=None, ge=1)
    last: int | None = Field(default=None, ge=1)

    def span(self, rows: int) -> tuple[int, int]:
        """The first and the last row, counted from 1."""
        last = self.last or rows
        return self.first or last // 3 + 1, last


class Sized(Drawn):
    """Drawn faults with a size in sigmas: one number, or the ends of a uniform range."""

    size: tuple[float, float] = (5.0, 25.0)

    @field_validator("size", mode="before")
    @classmethod
    def _as_range(cls, size: Any) -> Any:
        return (size, size) if isinstance(size, int | float) else size

    @model_validator(mode="after")
    def _has_ordered_sizes(self) -> Sized:
        if not 0 < self.size[0] <= self.size[1]:
            raise ValueError("size: give a number above 0, or the least and then the greatest, such as [5, 25].")
        return self


class Signed(Sized):
    """Sized faults that may read high or low."""

    sign: Literal["either", "+", "-"] = "either"


class Scenario(Corruption):
    """Noise, outliers and fixed faults, as `Corruption` has them, and these.

    Attributes:
        plant: Keys of the case that are different in the true plant. The methods are not told.
        rows: The length of a run. By default it is one row for a steady case, and otherwise the whole record.
        sizes: Repeat the scenario with every outlier, bias, drift and leak at each of these sizes: a power curve.
    """

    biases: Signed | None = None
    drifts: Signed | None = None
    frozen: Drawn | None = None
    leaks: Sized | None = None
    plant: dict[str, Any] = Field(default_factory=dict)
    rows: int | None = Field(default=None, ge=1, le=MAX_ROWS)
    sizes: tuple[float, ...] = ()

    @model_validator(mode="after")
    def _has_something_to_size(self) -> Scenario:
        if self.sizes and not (self.outliers or self.biases or self.drifts or self.leaks):
            raise ValueError("sizes: nothing here has a size. Add outliers, biases, drifts or leaks.")
        if min(self.sizes, default=1) <= 0 or len(set(self.sizes)) < len(self.sizes):
            raise ValueError("sizes: give numbers above 0, each once.")
        return self

    @property
    def drawn(self) -> dict[str, Drawn]:
        """The drawn faults that there are, by key."""
        return {key: each for key in ("biases", "drifts", "frozen", "leaks") if (each := getattr(self, key))}

    @property
    def needs_time(self) -> bool:
        """Whether it makes no sense on a single row."""
        rows = [each.last for each in self.faults] + [each.last or each.first or 1 for each in self.drawn.values()]
        kinds = {each.kind for each in self.faults}
        lasting = self.drifts or self.frozen or self.memory or self.offset
        return bool(lasting or kinds & {"drift", "frozen"}) or max(rows, default=1) > 1

    @property
    def is_random(self) -> bool:
        """Whether one run differs from the next."""
        fixed = {"noise", "faults", "rows", "plant", "sizes"}
        return bool(self.noise or self.model_dump(exclude_defaults=True, exclude=fixed))

    def at(self, size: float) -> Scenario:
        """One point of the power curve."""
        fixed = {"size": (size, size)}
        sized = {key: each.model_copy(update=fixed) for key, each in self.drawn.items() if isinstance(each, Sized)}
        return self.model_copy(update={**sized, "outlier_size": (size, size), "sizes": ()})
