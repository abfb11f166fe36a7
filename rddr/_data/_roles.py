"""Whether a table is long, and which of its columns name the series and hold the value. The cells decide."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._base.units import looks_like_unit
from rddr._data._codes import shows_quality
from rddr._data._columns import Columns
from rddr._data._names import (
    match_names,
    mentions_value,
    names_average,
    names_quality,
    names_series,
    names_unit,
    names_value,
    quality_words,
)
from rddr._data._quality import long_qualities
from rddr._data._remarks import Remarks
from rddr._data._settings import DataSettings
from rddr._data._stamps import stamp_cells
from rddr._data._times import parse_times
from rddr._data._words import is_number, mentions_time, number_and_unit

MAX_TAGS = 50_000
_FEW_CODES = 12
_ORDERED_ROWS = 5000


@dataclass(frozen=True)
class Roles:
    """The columns of a long table."""

    labels: list[int]
    """They name a series together, as a sensor and its field do."""
    values: list[int]
    """With several, each is a series of its own."""
    qualities: list[int]
    unit: int | None
    spare: list[int]
    """Unused, though they change within a series as a quality would."""


def long_roles(columns: Columns) -> Roles | None:
    """None if the table is wide."""
    sheet, settings = columns.sheet, columns.settings
    table = _Table(columns)
    labels = [columns.named("series", name) for name in settings.series or ()]
    if settings.series is None and (first := table.first_label()) is not None:
        labels = [first]
    if not labels:
        if settings.value is not None:
            raise InputError(
                "data.value is for a table with one reading a row. Name its column of tags in data.series."
            )
        return None
    free = [c for c in range(len(sheet.names)) if c not in columns.timing and c not in labels and sheet.sample(c)]
    chosen = None if settings.value is None else columns.named("value", settings.value)
    qualities = long_qualities(columns, [c for c in free if c != chosen and not names_value(sheet.names[c])])
    free = [column for column in free if column not in qualities]
    values = table.values(free, labels) if chosen is None else [chosen]
    if not values:
        if settings.series or table.holds_tags(labels[0]):
            raise InputError(
                f"the column {sheet.label(labels[0])!r} names tags, but none has readings. Set data.value."
            )
        return None
    free = [column for column in free if column not in values]
    unit = next((c for c in free if table.holds_units(c)), None)
    for column in sorted(free, key=table.merit, reverse=True) if settings.series is None else ():
        if table.tells_apart(column, labels, values[0]):
            labels.append(column)
    free = [column for column in free if column not in labels and column != unit]
    if not sheet.has_header and len(free) + len(qualities) <= 2:
        # With no names to go by, what follows the value is its quality, unless it only describes the tag.
        qualities += [c for c in free if c > values[0] and (sheet.holds_numbers(c) or table.changes(c, labels))]
    spare = [c for c in free if c not in qualities and table.may_be_codes(c) and table.changes(c, labels)]
    spare = [column for column in spare if "detail" not in quality_words(sheet.names[column])]
    return Roles(labels, values, qualities, unit, spare)


class _Table:
    """Questions about the cells. A column is asked about as a number for each of its different cells."""

    def __init__(self, columns: Columns) -> None:
        self._columns, self._sheet = columns, columns.sheet
        self._codes: dict[int, np.ndarray] = {}

    def codes(self, *columns: int) -> np.ndarray:
        joint = np.zeros(len(self._sheet.cells), np.int64)
        for column in columns:
            if column not in self._codes:
                self._codes[column] = pd.factorize(self._sheet.cells[column], use_na_sentinel=False)[0]
            own = self._codes[column]
            joint = pd.factorize(joint * (own.max() + 1) + own)[0] if joint.any() else own
        return joint

    def variety(self, *columns: int) -> int:
        return int(self.codes(*columns).max()) + 1

    def changes(self, column: int, labels: Sequence[int]) -> bool:
        return self.variety(*labels, column) > self.variety(*labels)

    def first_label(self) -> int | None:
        """The column of tags."""
        columns, sheet = self._columns, self._sheet
        candidates = [c for c, dtype in enumerate(sheet.cells.dtypes) if self._may_label(c, dtype.kind)]
        candidates.sort(key=self.merit, reverse=True)
        if len(columns.columns) < len(columns.tags or ()) and any(map(self.holds_tags, candidates)):
            return max(candidates, key=self.holds_tags)
        if columns.claimed:
            # The tags have columns, but the rows of several units or sensors may be mixed in them.
            value, most = min(columns.claimed), len(sheet.cells) / 5
            return next((c for c in candidates if columns.stamps and self._parted(c, [], value) > most), None)
        others = [c for c in range(len(sheet.names)) if candidates and c not in columns.timing]
        valued = any(names_value(sheet.names[c]) for c in others) or not sheet.has_header
        numeric = [c for c in others if sheet.holds_numbers(c) and not names_quality(sheet.names[c])]
        for column in candidates:
            named, text = names_series(sheet.names[column]), not sheet.holds_numbers(column)
            if sheet.counts_rows(column):
                continue
            lone = len(set(numeric) - {column}) == 1
            if named and (valued or lone) and (columns.stamps or valued) and (text or self._recurs(column)):
                return column
            if not columns.stamps or not set(numeric) - {column}:
                continue
            if self._recurs(column) and (text or named or valued) and self._parted(column, [], None):
                return column
            if text and valued and len(numeric) <= 2:
                return column
            takes_turns = text and self._recurs(column) and self._alternates(column, [])
            if takes_turns and (named or any(self._has_own_levels(column, [], value) for value in numeric[:5])):
                return column
        return None

    def _may_label(self, column: int, kind: str) -> bool:
        columns, sheet = self._columns, self._sheet
        name = sheet.names[column]
        if column in columns.timing or column in columns.claimed or names_quality(name) or names_value(name):
            return False
        if kind != "O" and not names_series(name) and (columns.claimed or kind not in "iu"):
            return False
        if not (sample := sheet.sample(column)) or (sheet.holds_numbers(column) and not self._is_whole(column)):
            return False
        if sheet.holds_numbers(column):
            return names_series(name) or not (columns.claimed or len(sheet.names) > 30)
        switches = {cell.casefold() for cell in sample} <= {"true", "false"}
        return not switches and not shows_quality(sheet.cells[column], frozenset())

    def merit(self, column: int) -> tuple[bool, bool, bool, float, int]:
        """Of columns that say the same, a tag is a better name than its number, its unit or its description."""
        sheet = self._sheet
        sample, text = sheet.sample(column), not sheet.holds_numbers(column)
        named = names_series(sheet.names[column])
        with_digits = sum(any(map(str.isdigit, cell)) and " " not in cell for cell in sample) / len(sample)
        telling = len(set(sample)) > 1 and not self.holds_units(column)
        return text and named and telling, text and telling, named, with_digits, len(set(sample))

    def holds_tags(self, column: int) -> int:
        tags, cells = self._columns.tags or {}, self._sheet.cells[column].dropna()
        if self._sheet.holds_numbers(column) and self._columns.claimed:
            return 0
        names = [str(cell).removesuffix(".0") for cell in cells.unique()[:MAX_TAGS]] if tags else []
        return len(match_names(tags, names))

    def holds_units(self, column: int) -> bool:
        sheet = self._sheet
        if sheet.holds_numbers(column) or names_series(sheet.names[column]):
            return False
        units = [cell for cell in sheet.sample(column) if looks_like_unit(cell)]
        if names_unit(sheet.names[column]):  # or the plant's unit, such as "CDU1"
            return bool(units) or not any(any(map(str.isdigit, cell)) for cell in sheet.sample(column))
        return len(units) == len(sheet.sample(column)) and any(len(unit) > 1 for unit in units)

    def may_be_codes(self, column: int) -> bool:
        sheet = self._sheet
        short = all(len(cell) <= 24 for cell in sheet.sample(column))
        whole = not sheet.holds_numbers(column) or self._is_whole(column)
        if not (short and whole) or mentions_time(sheet.names[column]) or sheet.counts_rows(column):
            return False
        # A shift or a batch changes too, but then no one code stands beside most readings.
        counts = np.bincount(self.codes(column))
        return len(counts) <= _FEW_CODES and (
            bool(quality_words(sheet.names[column])) or counts.max() > counts.sum() / 2
        )

    def values(self, free: list[int], labels: list[int]) -> list[int]:
        """The columns of readings."""
        sheet = self._sheet
        some_numbers = [c for c in free if any(is_number(each) or number_and_unit(each) for each in sheet.sample(c))]
        exact = [c for c in free if names_value(sheet.names[c])]
        claimed = [column for column in free if column in self._columns.claimed]
        if exact and not claimed:
            numeric = [column for column in exact if column in some_numbers]
            return [min(numeric or exact, key=lambda column: "val" not in sheet.names[column].casefold())]
        numeric = [c for c in free if sheet.holds_numbers(c) and not sheet.counts_rows(c)]
        for test in () if claimed else (names_average, mentions_value):
            if named := [column for column in some_numbers if test(sheet.names[column])]:
                numeric = named
                break
        else:
            # Another form of the time is the same for every tag, and a tag's number or limit is the same at all times.
            numeric = [c for c in numeric if c in claimed or not mentions_time(sheet.names[c])] or numeric
            numeric = [c for c in numeric if c in claimed or self.changes(c, labels)] or numeric
            if self._columns.stamps and self.variety(*self._times) < len(sheet.cells):
                numeric = [c for c in numeric if c in claimed or self.changes(c, self._times)] or numeric
            numeric = [c for c in numeric if c in claimed or not self._only_grows(c)] or numeric
            coded = [c for c in numeric if c not in claimed and self._is_whole(c) and self.may_be_codes(c)]
            numeric = [column for column in numeric if column not in coded] or numeric
        cells = sheet.cells
        distinct = [
            c for at, c in enumerate(numeric) if not any(cells[c].equals(cells[other]) for other in numeric[:at])
        ]
        return distinct if sheet.has_header else distinct[:1]

    def tells_apart(self, column: int, labels: list[int], value: int) -> bool:
        """Whether a further column parts a tag's rows into different series, as a field does and a batch does not."""
        sheet = self._sheet
        named = names_series(sheet.names[column])
        if sheet.holds_numbers(column) and not (named and self._is_whole(column)):
            return False
        if not self._columns.stamps or not self._recurs(column) or not self.changes(column, labels):
            return False
        if self._parted(column, labels, value):
            return True
        if self.holds_units(column) or not self._alternates(column, labels, named):
            return False
        return self._has_own_levels(column, labels, value) or (named and not sheet.holds_numbers(column))

    @property
    def _times(self) -> tuple[int, ...]:
        return max(self._columns.stamps, key=lambda stamp: self.variety(*stamp))

    def _is_whole(self, column: int) -> bool:
        return all(cell.removesuffix(".0").lstrip("+-").isdecimal() for cell in self._sheet.sample(column))

    def _only_grows(self, column: int) -> bool:
        """As the number of a record does, whatever its tag."""
        return self._is_whole(column) and bool((self._sheet.numbers(column).diff().iloc[1:] > 0).all())

    def _recurs(self, column: int) -> bool:
        cells = self._sheet.cells[column]
        return 2 * self.variety(column) <= len(cells) and 2 * cells.count() >= len(cells)

    def _parted(self, column: int, labels: list[int], value: int | None) -> int:
        """The rows of one time that a column tells apart, if that is what its rarer cells mostly do. Otherwise 0."""
        before, after = (*labels, *self._times), (*labels, *self._times, column)
        if self.variety(*before) == len(self._sheet.cells) or not self._recurs(column):
            return 0
        gain = self.variety(*after) - self.variety(*before)
        if value is not None:  # overlapping exports repeat their readings
            gain = min(gain, self.variety(*before, value) - self.variety(*before))
        counts = pd.DataFrame({"series": self.codes(*labels), "own": self.codes(column)}).value_counts()
        return gain if 2 * gain >= counts.sum() - counts.groupby("series").max().sum() else 0

    def _alternates(self, column: int, labels: list[int], rarely: bool = False) -> bool:
        """Whether a column's cells take turns as time goes on, rather than each lasting for a while."""
        cells = stamp_cells(self._sheet, self._times)[0]
        rows = np.arange(len(cells))[:: len(cells) // _ORDERED_ROWS + 1]
        if len(rows) < len(cells):  # in a sample, every kind of cell would seem to take turns
            rows = np.concatenate([each[: _ORDERED_ROWS // 10] for each in self._groups(column)[:10]])
        times = rows.astype(float)
        for order in (self._columns.settings.time_format, "day-first"):
            try:
                rough = DataSettings(time_format=order, timezone="UTC")
                times = parse_times(cells.iloc[rows], "", rough, str, Remarks())[0]
                break
            except InputError:
                continue
        series, own = self.codes(*labels)[rows], self.codes(column)[rows]
        order_of_rows = np.lexsort((times, series))
        turns = np.count_nonzero((np.diff(own[order_of_rows]) != 0) & (np.diff(series[order_of_rows]) == 0))
        kinds = len(np.unique(self.codes(*labels, column)[rows]))
        return bool(turns >= kinds and (rarely or turns > len(rows) / 4))

    def _groups(self, column: int) -> list[np.ndarray]:
        return list(pd.Series(codes := self.codes(column)).groupby(codes).indices.values())

    def _has_own_levels(self, column: int, labels: list[int], value: int) -> bool:
        """Whether the readings of a series differ far more between a column's cells than within them."""
        numbers = self._sheet.numbers(value)
        if column == value or not numbers.count():
            return False
        within, overall = (
            (numbers - numbers.groupby(codes).transform("median")).abs().mean()
            for codes in (self.codes(*labels, column), self.codes(*labels))
        )
        return bool(within < overall / 4)
