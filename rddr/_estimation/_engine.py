"""The contract between the `Driver` and the methods that do its numerical work, all in the model's units."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from enum import IntEnum
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from rddr._contracts._model import Array

if TYPE_CHECKING:
    from rddr._estimation.errors._knowledge import Knowledge


class Flag(IntEnum):
    """The verdict on one reading. `flags.csv` holds the names in lower case."""

    OK = 0
    OUTLIER = 1
    BIAS = 2
    DRIFT = 3
    FROZEN = 4
    MISSING = 5


FLAG_NAMES = np.array([flag.name.lower() for flag in Flag], dtype=object)
"""Index it with a flag, or with an array of them."""

LEFT_OUT = "skipped: left out"
"""The status of a row that the case leaves out."""

OUTLIER_CUTOFF = 2.75
"""A standardised residual beyond this is an outlier. A good reading passes it 6 times in 1,000."""


def outlier_cutoff(alpha: float) -> float:
    """`OUTLIER_CUTOFF` for the default `alpha`, and otherwise one that gives false flags in proportion."""
    return float(-ndtri(ndtr(-OUTLIER_CUTOFF) * alpha / 0.05))


class Samples(NamedTuple):
    """Consecutive rows of readings, with a column for each tag."""

    times: Array
    """In the model's time unit."""
    readings: Array
    """NaN where missing."""
    sigmas: Array
    """0 for an exact tag. It may be read-only."""
    complete: bool = False
    """Whether it is known that every reading is there, with a sigma above 0. That spares each later step the search."""

    @classmethod
    def join(cls, parts: Sequence[Samples]) -> Samples:
        """One after another."""
        times, readings, sigmas, complete = zip(*parts, strict=True)
        return cls(np.concatenate(times), np.concatenate(readings), np.concatenate(sigmas), all(complete))

    def row(self, index: int) -> Samples:
        """One of the rows."""
        span = slice(index, index + 1)
        return Samples(self.times[span], self.readings[span], self.sigmas[span], self.complete)


@dataclass
class Rows:
    """What an engine makes of consecutive rows. A failed row has NaN for every estimate."""

    values: Array
    """A column for each of `Setup.wanted`, and then each KPI; NaN where unobservable."""
    sigmas: Array
    residuals: Array
    """A column for each tag: the reading less the estimate, over that difference's standard deviation.

    NaN where the reading is missing or exact, or nothing checks it.
    """
    discrepancies: Array
    """A column for each tag: the reading less what all the other readings say of it. NaN as for `residuals`."""
    flags: NDArray[np.int8]
    status: NDArray[np.object_]
    objective: Array
    chi2: Array
    dof: Array
    iterations: Array
    seconds: Array

    @classmethod
    def blank(cls, rows: int, variables: int, tags: int, status: str = "ok") -> Rows:
        """Rows to fill in, or to return as they are with the reason for a failure."""
        if rows == 1:
            return cls(*map(np.ndarray.copy, _blank_row(variables, tags, status)))
        return cls(*_blank_columns(variables, tags, status, rows))

    @classmethod
    def join(cls, parts: Sequence[Rows]) -> Rows:
        """One after another."""
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS))

    def part(self, first: int, last: int | None) -> Rows:
        """A slice of the rows."""
        return Rows(*[getattr(self, name)[first:last] for name in _COLUMNS])

    def __len__(self) -> int:
        return len(self.status)


_COLUMNS = tuple(each.name for each in fields(Rows))


def _blank_columns(variables: int, tags: int, status: str, rows: int = 1) -> list[NDArray[Any]]:
    tables = [np.full((rows, width), np.nan, order="F") for width in (variables, variables, tags, tags)]
    measures = [np.full(rows, value) for value in (np.nan, np.nan, 0.0, 0.0, 0.0)]
    return [*tables, np.zeros((rows, tags), np.int8, "F"), np.array([status], object).repeat(rows), *measures]


_blank_row = lru_cache(32)(_blank_columns)


@dataclass(frozen=True)
class Structure:
    """What the tags can and cannot tell, when all of them read."""

    unobservable: Sequence[str] = ()
    """Variables that the readings do not determine."""
    non_redundant: Sequence[str] = ()
    """Tags that nothing else checks."""
    table: Sequence[dict[str, Any]] = field(default_factory=list)
    """Further columns for `rddr check`: a row for each tag, each with the key "tag"."""
    remarks: Sequence[str] = ()
    undetermined: Sequence[str] = ()
    """KPIs that the readings do not determine."""
    advice: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each KPI, sentences on the meters to improve or add."""


class Engine(ABC):
    """Reconciles rows in time order. It is built from a `Setup`, and can be pickled between any two calls."""

    state: Any = None
    """All that it carries from row to row, in arrays and named tuples; None if it must be rebuilt from the rows."""
    offsets: Array | None = None
    """By row of the latest call, those of the meters that were faulty."""
    hindsight = True
    """Whether anyone reads the `settled` rows or the `details`. If not, they need not be kept up."""
    small = False
    """Whether the matrices of a single row are so small that BLAS keeps to one thread unasked."""

    @abstractmethod
    def process(self, samples: Samples) -> Rows:
        """Estimate each row from the rows up to it. A row that cannot be solved says so; nothing is raised."""

    @abstractmethod
    def structure(self, samples: Samples | None) -> Structure:
        """Classify the variables, near the first of `samples` if there are any."""

    def settled(self) -> list[Rows]:
        """Hand over the rows that have left the window since the last call, as last estimated.

        An engine without hindsight returns none. One with hindsight returns every row once, in order.
        """
        return []

    def pending(self) -> list[Rows]:
        """The rows still in the window, as they are estimated now."""
        return []

    def restart(self) -> None:  # noqa: B027
        """Forget the past: the next row is treated as the first."""

    def knowledge(self) -> Knowledge | None:
        """What it has found out about the meters and the model, if it looks for that."""
        return None

    def recall(self, knowledge: Knowledge) -> None:  # noqa: B027
        """Begin with what another engine has found."""

    def shares(self) -> Array | None:
        """For each KPI at the last row that was solved, each tag's share of its variance; None if it cannot tell."""
        return None

    def details(self) -> dict[str, Any]:
        """Results of this engine's own, as JSON data, for `summary.json` and the report."""
        return {}
