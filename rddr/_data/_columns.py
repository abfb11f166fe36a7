"""A sheet's columns as times and readings: what wide and long tables share."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rddr._base._errors import InputError, nearest
from rddr._base._wording import count, first_few
from rddr._data._layout import HEAD_ROWS
from rddr._data._names import match_names
from rddr._data._numbers import FRACTION, OVERFLOW, Numbers, parse_numbers, set_aside
from rddr._data._remarks import Remarks
from rddr._data._settings import DataSettings
from rddr._data._sheet import Sheet
from rddr._data._signals import Signal
from rddr._data._stamps import Stamp, find_stamps, stamp_cells
from rddr._data._strays import without_strays
from rddr._data._times import Clock, parse_times
from rddr._data._words import folded, is_number, is_state, number_and_unit, split_unit

Rows = np.ndarray | slice


@dataclass
class Columns:
    """It keeps the clock of the times that it has read, and the cells that it has dropped."""

    sheet: Sheet
    settings: DataSettings
    tags: Mapping[str, str | None] | None
    """The wanted tags, each with its unit: "" if it has none, and None if it may hold text. None for all tags."""
    required: Collection[str]
    remarks: Remarks
    whole: bool = True
    """False if the sheet is only some of a file's lines."""
    clock: Clock | None = None
    _dropped: list[str] = field(default_factory=list)
    _mostly_bad: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.columns = match_names(self.tags or (), self.sheet.names)
        self.claimed = {column for columns in self.columns.values() for column in columns}
        self.stamps = find_stamps(self.sheet, self.settings.time, self.claimed)
        self.timing = {column for stamp in self.stamps for column in stamp}

    @property
    def only_times(self) -> bool:
        """Whether no tag is required and the sheet has times but no readings, as to simulate a model without inputs."""
        others = (column for column in range(len(self.sheet.names)) if column not in self.timing)
        return bool(self.tags and self.timing) and not self.required and not any(map(self.sheet.holds_numbers, others))

    def named(self, key: str, name: str) -> int:
        """The column that a key of `[data]` names."""
        labels = [self.sheet.label(column) for column in range(len(self.sheet.names))]
        if not (found := match_names([name], labels)):
            raise InputError(f"data.{key}: there is no column {name!r}. {nearest(name, labels)}")
        return found[name][0]

    def times(self, stamp: Stamp, readings: list[int], series: np.ndarray | None = None) -> np.ndarray:
        """The times of all rows. In a long table, `series` numbers each row's tag, and is -1 where none is wanted."""
        sheet, (cells, added) = self.sheet, stamp_cells(self.sheet, stamp)
        label = f"{sheet.names[stamp[0]]} {sheet.units[stamp[0]]}"
        times, clock = parse_times(cells, label, self.settings, sheet.place, self.remarks, series)
        kinds = {(each.dated, each.unit, not each.zone) for each in (clock, self.clock or clock)}
        if len(kinds) > 1:
            raise InputError("the time columns are of different kinds. Name the one to use in data.time.")
        self.clock = self.clock or clock
        times = times + added / (1 if clock.dated else 1e6) if len(stamp) > 1 else times
        wanted = True if series is None else series >= 0
        if len(untimed := np.flatnonzero(np.isnan(times) & wanted)):
            self._check_untimed(untimed, np.argmax(~np.isnan(times)), cells, stamp, readings)
        times = np.where(wanted, times, np.nan)
        if sheet.headers:  # each section has an order of its own
            section = np.searchsorted([last for _, last in sheet.headers], sheet.cells.index)
            series = section + (0 if series is None else series * (len(sheet.headers) + 1))
        return without_strays(times, series, clock, sheet.place, self.remarks) if self.whole else times

    def _check_untimed(
        self, rows: np.ndarray, first: np.intp, cells: pd.Series, stamp: Stamp, readings: list[int]
    ) -> None:
        """A row may lack a time only if it has no readings, or describes the columns."""
        sheet, numbered = self.sheet, []
        texts = ["" if pd.isna(cell) else str(cell).strip() for cell in cells.iloc[rows]]
        for row, text, others in zip(rows, texts, sheet.cells.iloc[rows, readings].to_numpy(object), strict=True):
            has_readings = any(is_number(cell := str(each).strip()) or number_and_unit(cell) for each in others)
            if has_readings and not (row < first and text and not re.search(r"\d", text)):
                fault = f"cannot read the time {text!r:.60}" if text else "there are readings but no time"
                raise InputError(
                    f"{sheet.place(int(row))}: {fault} in the column {sheet.label(stamp[0])!r}. "
                    'Mend or delete the row, or set data.time_format (a pattern like "%d/%m/%Y %H:%M") or data.time.'
                )
            if has_readings or re.search(r"\d", text):
                numbered.append((row, text))
        if numbered:
            self.remarks.warn(
                "cells",
                f"Rows with numbers but no time that can be read are not used: {len(numbered):,}, from "
                f"{sheet.place(numbered[0][0])} ({numbered[0][1]!r:.60}). If they are readings, mend them.",
            )
        elif len(self.stamps) == 1:
            self.remarks.note(
                f"Rows with no time and no readings are not used: {len(rows)}, from {sheet.place(rows[0])}."
            )

    def numbers(self, column: int) -> Numbers:
        def place(row: int) -> str:
            return f"{self.sheet.place(row)}, column {self.sheet.label(column)!r}"

        return parse_numbers(self.sheet.cells[column], place, self.sheet.decimal, self.settings.decimal)

    def signal(
        self, tag: str, times: np.ndarray, numbers: Numbers, rows: Rows, bad: Sequence[np.ndarray], unit: str
    ) -> Signal:
        """The readings in some `rows` of a column, less those for which a quality gives a cause in `bad`."""
        values, causes, units = (None if each is None else each[rows] for each in numbers)
        assert values is not None
        stated = (self.tags or {}).get(tag, "")
        if units is not None and np.any(pd.isna(units) & (np.abs(values) > 0)):
            # Among bare numbers, "1.2 K" may as well be a thousand as a temperature.
            known = {folded(each) for each in (FRACTION, stated or "", unit)}
            odd = np.array([each is not None and folded(each) not in known for each in units])
            written = np.array([f"{value:g} {each}" for value, each in zip(values, units, strict=True)], object)
            values, causes = set_aside(values, causes, odd, written)
        judged = np.zeros(len(values), bool)
        for each in bad:
            judged |= pd.notna(each[rows])
        if causes is not None and stated is not None:
            self._note_dropped(tag, values, np.where(judged, "", causes), rows)
        if 2 * np.count_nonzero(judged & ~np.isnan(values)) > np.count_nonzero(~np.isnan(values)):
            self._mostly_bad.append(tag)
        for each in bad:
            values, causes = set_aside(values, causes, pd.notna(each[rows]), each[rows])
        for code in self.settings.missing_values:
            # A historian that stores single precision exports -999.9 as -999.900024.
            with np.errstate(over="ignore"):
                single = float(np.float32(code))
            coded = (values == code) | (np.abs(values - single) <= abs(single - code) / 2)
            self.remarks.acted |= {"missing_values"} if coded.any() else set()
            values, causes = set_aside(values, causes, coded, f"code {code:g}")
        return Signal(times, values, causes, unit, units)

    def _note_dropped(self, tag: str, values: np.ndarray, causes: np.ndarray, rows: Rows) -> None:
        codes, texts = pd.factorize(causes)
        # With no case, a column that has no number at all may be of names such as "Batch 12".
        pattern = r"\W{0,2}\d" if self.tags is None and np.isnan(values).all() else r".*\d"
        numeric = [
            (text == OVERFLOW and not any(abs(code) >= 1e30 for code in self.settings.missing_values))
            or bool(re.match(pattern, text) and not is_state(re.sub(r" ?\(-?\d+\)$", "", text)))
            for text in texts
        ]
        self.remarks.acted |= {"missing_values"} if OVERFLOW in texts else set()
        if len(dropped := np.flatnonzero(np.array([*numeric, False])[codes])):
            first = self.sheet.place(int(np.arange(len(self.sheet.cells))[rows][dropped[0]]))
            self._dropped.append(f"{tag} ({count(len(dropped), 'cell')}, from {causes[dropped[0]]!r} on {first})")

    def conclude(self, shape: str, roles: Mapping[str, str], used: Collection[int]) -> None:
        """Tell how the sheet was understood, and what was dropped."""
        sheet, remarks = self.sheet, self.remarks
        stamps = [" + ".join(map(sheet.label, stamp)) for stamp in self.stamps]
        taken = {*used, *(column for stamp in self.stamps for column in stamp)}
        idle = [sheet.label(c) for c, name in enumerate(sheet.names) if c not in taken and (name or sheet.sample(c))]
        remarks.layout = {
            "table": f"{shape}; {'readings' if sheet.has_header else 'no header, and readings'} from {sheet.place(0)}",
            "time": first_few(stamps, 4) or "none: the rows are numbered",
            **roles,
            **remarks.layout,
            **({"not used": first_few(idle)} if idle else {}),
        }
        if self._dropped:
            remarks.warn(
                "cells",
                f"Cells that look like numbers cannot be read, and are missing: {first_few(self._dropped, 5)}. "
                "If they are readings, export them as plain numbers.",
            )
        if self._mostly_bad:
            remarks.warn(
                "quality",
                f"Most readings of {first_few(self._mostly_bad)} are of bad quality, and are not used. The quality is "
                f"{remarks.layout['quality']}. If other codes are good, list them all in data.good_quality.",
            )

    def check_present(self, found: Collection[str], names: Sequence[str], kind: str) -> None:
        absent = [tag for tag in self.required if tag not in found]
        if not absent and (found or self.tags is None):
            return
        absent = absent or list(self.tags or ())
        if not self.sheet.has_header and kind == "column":
            raise InputError(
                f"there is no row of column names above the data, within the limit of {HEAD_ROWS} rows. Add one, or "
                "list them in data.columns."
            )
        spare = [name for name in names if name and split_unit(name)[0] not in found] or list(filter(None, names))
        others = f" Also absent: {first_few(absent[1:], 7)}." if absent[1:] else ""
        if not found:
            others += " If each row holds one reading, name the column of tags in data.series."
        raise InputError(
            f"there is no {kind} for the tag {absent[0]!r}. {nearest(absent[0], spare)} "
            f"Rename the tag in the case, or remove it.{others}"
        )
