"""One tag's readings, and what wide and long tables share in getting them from a sheet."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rddr._base._errors import InputError, nearest
from rddr._base._wording import first_few
from rddr._data._numbers import parse_numbers, set_aside
from rddr._data._quality import bad_quality
from rddr._data._settings import DataSettings
from rddr._data._sheet import Sheet
from rddr._data._times import Clock, parse_times
from rddr._data._words import folded, is_moment, is_number, is_state, names_time, split_unit

VALUE_NAMES = re.compile(r"(iptrend)?(value|val|reading|result|valor|valeur|valore|wert|messwert|pv)")


@dataclass(frozen=True)
class Signal:
    """One tag's readings in the file's order. Tags that were read from the same rows share one array of times."""

    times: np.ndarray
    values: np.ndarray
    causes: np.ndarray | None
    """The text, or the other reason, behind each missing value; None where the cell was empty."""
    unit: str = ""


def match_names(tags: Collection[str], names: Sequence[str]) -> dict[str, list[int]]:
    """For each tag, the positions of the names that fit it best: exactly, loosely, or with a unit after them."""
    found: dict[str, list[int]] = {}
    for key in (str.strip, folded, lambda name: folded(split_unit(name.strip())[0])):
        taken = {position for positions in found.values() for position in positions}
        free: dict[str, list[int]] = {}
        for position, name in enumerate(names):
            if position not in taken and len(found) < len(tags):
                free.setdefault(key(name), []).append(position)
        found |= {tag: free.pop(key(tag)) for tag in tags if tag not in found and key(tag) in free}
    return found


class Columns:
    """A sheet's columns as times and values. It keeps the clock of the times that it has read."""

    def __init__(
        self,
        sheet: Sheet,
        settings: DataSettings,
        tags: Collection[str] | None,
        required: Collection[str],
        notes: list[str],
    ) -> None:
        self.sheet, self.settings, self.tags, self.required, self.notes = sheet, settings, tags, required, notes
        self.clock: Clock | None = None
        self._samples: dict[int, list[str]] = {}
        self.columns = match_names(tags or (), sheet.names)
        self.claimed = {column for columns in self.columns.values() for column in columns}
        self.time_columns = self._find_times()

    @property
    def only_times(self) -> bool:
        """Whether no tag is required and the sheet has times but no readings, as to simulate a model without inputs."""
        times = {column for pair in self.time_columns for column in pair}
        others = (column for column in range(len(self.sheet.names)) if column not in times)
        return bool(self.tags and times) and not self.required and not any(map(self.holds_numbers, others))

    def sample(self, column: int) -> list[str]:
        """Some thirty of a column's cells, from all its length."""
        if column not in self._samples:
            cells = self.sheet.cells[column].dropna()
            self._samples[column] = [
                text for cell in cells.iloc[:: len(cells) // 30 + 1] if (text := str(cell).strip())
            ]
        return self._samples[column]

    def holds_numbers(self, column: int) -> bool:
        sample = self.sample(column)
        return bool(sample) and 2 * sum(is_number(cell) or is_state(cell) for cell in sample) >= len(sample)

    def _find_times(self) -> list[tuple[int, ...]]:
        """Each time column, or pair of columns of dates and times of day."""
        sheet, names, chosen = self.sheet, self.sheet.names, self.settings.time
        if chosen == "":
            return []
        dates: list[int] = []
        clocks: list[int] = []
        for column, dtype in enumerate(sheet.cells.dtypes):
            sample = self.sample(column) if dtype.kind in "OMm" else []
            if sample and 2 * sum(map(is_moment, sample)) >= len(sample):
                is_clock = 2 * sum(bool(re.match(r"(\d+ days?,? )?\d+:\d\d", cell)) for cell in sample) > len(sample)
                (clocks if is_clock else dates).append(column)
        found: list[tuple[int, ...]] = []
        for column in dates:
            beside = [other for other in (column + 1, column - 1) if other in clocks][:1]
            if not beside and len(dates) == 1:
                beside = [other for other in clocks if names_time(names[other])][:1]
            midnight = all(not re.search(r":\d", re.sub("00:00(:00)?$", "", cell)) for cell in self.sample(column))
            found.append((column, *beside) if midnight else (column,))
        if chosen is not None:
            columns = match_names([chosen], names).get(chosen)
            if not columns:
                raise InputError(f"data.time: there is no column {chosen!r}. {nearest(chosen, filter(None, names))}")
            return [next((pair for pair in found if column in pair), (column,)) for column in columns]
        named = [column for column, name in enumerate(names) if column not in self.claimed and names_time(name)]
        if not found and not clocks and sorted(folded(names[column]) for column in named) == ["date", "time"]:
            day, fraction = sorted(named, key=lambda column: folded(names[column]))
            if sheet.cells[day].dtype.kind in "if" and sheet.cells[fraction].dtype.kind == "f":
                found = [(day, fraction)] if sheet.cells[fraction].max() < 1 else []  # serials that lost their format
        found = found or [(column,) for column in clocks or named if self.sample(column)]
        if not found and not sheet.has_header and len(names) in (3, 4):
            # Headerless (tag, time, value) or (time, tag, value), with numbers for times.
            numeric = [self.holds_numbers(column) for column in range(3)]
            found = [(numeric.index(True),)] if numeric[2] and numeric[0] != numeric[1] else []
        return found

    def times(self, columns: tuple[int, ...], readings: list[int], series: np.ndarray | None = None) -> np.ndarray:
        """The times of all rows. A row may lack one only if it has no readings, or describes the columns."""
        sheet, cells = self.sheet, self.sheet.cells[columns[0]]
        if len(columns) == 2 and cells.dtype.kind in "if":
            cells = cells + sheet.cells[columns[1]]
        elif len(columns) == 2:
            days = cells.astype(str).str.replace(r"[T ]00:00(:00)?$", "", regex=True)
            cells = (days + " " + sheet.cells[columns[1]].astype(str)).where(cells.notna())
        label = f"{sheet.names[columns[0]]} {sheet.units[columns[0]]}"
        times, clock = parse_times(cells, label, self.settings, sheet.place, self.notes, series)
        if self.clock and (clock.dated, clock.unit, not clock.zone) != (
            self.clock.dated,
            self.clock.unit,
            not self.clock.zone,
        ):
            raise InputError("the time columns are of different kinds. Name the one to use in data.time.")
        self.clock = self.clock or clock
        untimed = np.flatnonzero(np.isnan(times))
        if not len(untimed):
            return times
        first = np.argmax(~np.isnan(times))
        block = sheet.cells.iloc[untimed, readings].to_numpy(object)
        for row, others in zip(untimed, block, strict=True):
            text = "" if pd.isna(cells.iloc[row : row + 1]).all() else str(cells.iloc[row]).strip()
            describes = row < first and text and not re.search(r"\d", text)
            if not describes and any(is_number(str(cell).strip()) for cell in others):
                fault = f"cannot read the time {text!r:.60}" if text else "there are readings but no time"
                raise InputError(
                    f"{sheet.place(int(row))}: {fault} in the column {sheet.names[columns[0]]!r}. "
                    'Mend or delete the row, or set data.time_format (a pattern like "%d/%m/%Y %H:%M") or data.time.'
                )
        if len(self.time_columns) == 1:
            self.notes.append(
                f"Rows with no time and no readings are not used: {len(untimed)}, from {sheet.place(untimed[0])}."
            )
        return times

    def values(self, column: int, qualities: list[int]) -> tuple[np.ndarray, np.ndarray | None]:
        sheet, settings = self.sheet, self.settings
        values, causes = parse_numbers(
            sheet.cells[column],
            lambda row: f"{sheet.place(row)}, column {sheet.names[column]!r}",
            sheet.decimal,
            settings.decimal,
        )
        for quality in qualities:
            bad = bad_quality(sheet.cells[quality], sheet.names[quality], settings.good_quality)
            values, causes = set_aside(values, causes, pd.notna(bad), bad)
        for code in settings.missing_values:
            values, causes = set_aside(values, causes, values == code, f"code {code:g}")
        return values, causes

    def check_present(self, found: Collection[str], names: Sequence[str], kind: str) -> None:
        absent = [tag for tag in self.required if tag not in found]
        if not absent and (found or self.tags is None):
            return
        absent = absent or list(self.tags or ())
        if not self.sheet.has_header and kind == "column":
            raise InputError("there is no row of column names above the data. Add one, or list them in data.columns.")
        spare = [name for name in names if name and name not in found] or list(filter(None, names))
        others = f" Also absent: {first_few(absent[1:], 7)}." if absent[1:] else ""
        raise InputError(
            f"there is no {kind} for the tag {absent[0]!r}. {nearest(absent[0], spare)} "
            f"Rename the tag in the case, or remove it.{others}"
        )

    def keep_one_time(self) -> None:
        """Of several time columns that serve the same readings, use the one that is named as the time."""
        names = self.sheet.names
        named = [pair for pair in self.time_columns if names_time(names[pair[0]])]
        cells = [self.sheet.cells[pair[0]] for pair in self.time_columns]
        if len(named) == 1 or all(cells[0].equals(other) for other in cells[1:]):
            self.time_columns = (named or self.time_columns)[:1]
        else:
            listed = [names[pair[0]] for pair in self.time_columns[:6]]
            raise InputError(
                f'several columns hold times ({", ".join(listed)}). Choose one: data.time = "{listed[0]}".'
            )
