"""The `[data]` table of a case."""

import re
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from rddr._base._settings import ONE_OR_MORE, Settings

CONDITION = re.compile(r"(.+)(?<![<>=!])(<=|>=|==|!=|<|>|=)([^<>=]+)", re.DOTALL)


class Period(Settings):
    """A stretch of the record, with both ends included. Either may be left open."""

    start: float | str | None = None
    end: float | str | None = None

    @field_validator("start", "end", mode="before")
    @classmethod
    def _dates_are_text(cls, value: Any) -> Any:
        return value.isoformat() if isinstance(value, date | datetime) else value

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        if self.start is None and self.end is None:
            raise ValueError('give start, end or both, as in { start = "2024-03-04 06:00", end = "2024-03-05" }.')
        return self


class DataSettings(Settings):
    """Where the record is, what cannot be recognised about it, and which parts of it to use."""

    file: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    columns: tuple[str, ...] | None = None
    """The names of the columns, in place of the file's header."""

    series: Annotated[tuple[str, ...] | None, ONE_OR_MORE] = None
    """In a long table, the columns that name each reading's tag. With none, the table is wide."""
    value: str | None = None
    """In a long table, the column of readings."""

    time: str | None = None
    """The column of times, or "" to number the rows."""
    time_format: str | None = None
    timezone: str | None = None
    repeated: Literal["first", "last", "mean"] | None = None
    """Which reading counts when a tag has different ones at one time."""
    interval: float | str | None = None
    """The time between rows, to bring together tags that are sampled at different moments."""

    missing_values: Annotated[tuple[float, ...], ONE_OR_MORE] = ()
    good_quality: Annotated[tuple[bool | int | str, ...] | None, ONE_OR_MORE] = None
    quality: dict[str, bool | tuple[bool | int | str, ...]] = Field(default_factory=dict)
    """For a column: its good codes, true if it is a quality of the usual codes, or false if it is none."""
    held: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    """Tags whose last result is repeated until the next one arrives."""

    leave_out: Annotated[tuple[Period | str, ...], ONE_OR_MORE] = ()
    skip_unsteady: bool = False
    auto_stretch: Period | None = None
    """Where `sigma = "auto"` measures the noise."""

    @field_validator("leave_out")
    @classmethod
    def _conditions_compare(cls, items: tuple[Period | str, ...]) -> tuple[Period | str, ...]:
        for item in items:
            if isinstance(item, str) and not (
                len(item) < 500 and len(re.findall("[<>=]+", item.split('"')[-1])) <= 1 and CONDITION.fullmatch(item)
            ):
                raise ValueError(
                    'write one condition an item, such as "FI101 < 10", or a period, such as '
                    f'{{ start = "2024-03-04", end = "2024-03-06" }}, not {item!r:.60}.'
                )
        return items
