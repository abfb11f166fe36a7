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
    """The record, relative to the case file."""
    sheet: str | None = None
    """The sheet of a workbook, if several hold the tags."""
    encoding: str | None = None
    """Such as `"cp1250"`."""
    decimal: Literal[".", ","] | None = None
    """`"."` or `","`, for numbers such as `1,234`."""
    columns: tuple[str, ...] | None = None
    """Names in place of the header. In a long table: `tag`, `time`, `value`, `quality`."""

    series: Annotated[tuple[str, ...] | None, ONE_OR_MORE] = None
    """In a long table, the columns that name the tag. `[]` reads the table as wide."""
    value: str | None = None
    """In a long table, the column of readings."""

    time: str | None = None
    """The column of times. `""` numbers the rows."""
    time_format: str | None = None
    """`"day-first"`, `"month-first"`, `"year-first"`, `"excel"`, `"epoch-s"` (or `-ms`, `-us`, `-ns`), a unit of
    elapsed time such as `"min"`, `"number"` for the model's, or a pattern such as `"%d/%m/%Y %H:%M"`."""
    timezone: str | None = None
    """Such as `"Europe/Berlin"` or `"-03:00"`. Local times that cross a change of daylight saving need it."""
    repeated: Literal["first", "last", "mean"] | None = None
    """`"first"`, `"last"` or `"mean"`: which counts of a tag's different readings at one time."""
    interval: float | str | None = None
    """The time between rows, such as `"1 min"`. Each row takes each tag's nearest reading within half of it, and the
    others are not used."""

    missing_values: Annotated[tuple[float, ...], ONE_OR_MORE] = ()
    """Numbers that are codes and not readings, such as `[-9999]`."""
    good_quality: Annotated[tuple[bool | int | str, ...] | None, ONE_OR_MORE] = None
    """The good codes of the quality columns."""
    quality: dict[str, bool | tuple[bool | int | str, ...]] = Field(default_factory=dict)
    """The same by column, or `false` for one that is no quality: `{ Code = [5], Status = false }`."""
    held: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    """Tags whose result is repeated until the next. Only the first of equal readings counts."""

    leave_out: Annotated[tuple[Period | str, ...], ONE_OR_MORE] = ()
    """Periods and conditions whose rows are not reconciled."""
    skip_unsteady: bool = False
    """In steady mode, leave out the rows at which any tag is moving."""
    auto_stretch: Period | None = None
    """The period in which `sigma = "auto"` measures the noise."""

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
