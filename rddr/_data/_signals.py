"""A sheet, wide or long, as one series of readings for each tag."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rddr._data._numbers import parse_numbers, set_aside
from rddr._data._quality import bad_quality, quality_of, reads_as_quality
from rddr._data._settings import DataSettings
from rddr._data._sheet import Sheet
from rddr._data._times import Clock, parse_times
from rddr._data._words import folded, is_moment, is_number, is_state, names_time, split_unit, words
from rddr._errors import InputError, nearest

MAX_TAGS = 50_000
_TAG_NAMES = re.compile(r"(pi)?(tag|point|item|signal|sensor|variable|channel|node|metric|messstelle)(name|id)?|name")
_VALUE_NAMES = re.compile(r"(iptrend)?(value|val|reading|result|valor|valeur|valore|wert|messwert|pv)")
_UNIT_NAMES = re.compile(r"(eng|engineering)?(units?|uom|unidade|einheit)(abbreviation)?")


@dataclass(frozen=True)
class Signal:
    """One tag's readings in the file's order. Tags that were read from the same rows share one array of times."""

    times: np.ndarray
    values: np.ndarray
    causes: np.ndarray | None
    """The text, or the other reason, behind each missing value; None where the cell was empty."""
    unit: str = ""


def read_signals(
    sheet: Sheet, settings: DataSettings, tags: Collection[str] | None, required: Collection[str], notes: list[str]
) -> tuple[dict[str, Signal], Clock]:
    """The signals of those of `tags` that are in the sheet, or of all that it has."""
    reader = _Reader(sheet, settings, tags, required, notes)
    roles = reader.long_roles()
    signals = reader.long(*roles) if roles else reader.wide()
    return signals, reader.clock or Clock(timed=False)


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


class _Reader:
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
        self.columns = match_names(tags or (), sheet.names)
        self.claimed = {column for columns in self.columns.values() for column in columns}
        self.time_columns = self._find_times()

    def _sample(self, column: int) -> list[str]:
        cells = self.sheet.cells[column].dropna()
        return [text for cell in cells.iloc[:: len(cells) // 30 + 1] if (text := str(cell).strip())]

    def _holds_numbers(self, column: int) -> bool:
        sample = self._sample(column)
        return bool(sample) and 2 * sum(is_number(cell) or is_state(cell) for cell in sample) >= len(sample)

    def _find_times(self) -> list[tuple[int, ...]]:
        """Each time column, or pair of columns of dates and times of day."""
        sheet, names, chosen = self.sheet, self.sheet.names, self.settings.time
        if chosen == "":
            return []
        dates, clocks = [], []
        for column, dtype in enumerate(sheet.cells.dtypes):
            sample = self._sample(column) if dtype.kind in "OMm" else []
            if sample and 2 * sum(map(is_moment, sample)) >= len(sample):
                is_clock = 2 * sum(bool(re.match(r"(\d+ days?,? )?\d+:\d\d", cell)) for cell in sample) > len(sample)
                (clocks if is_clock else dates).append(column)
        found: list[tuple[int, ...]] = []
        for column in dates:
            beside = [other for other in (column + 1, column - 1) if other in clocks][:1]
            midnight = all(not re.search(r":\d", re.sub("00:00(:00)?$", "", cell)) for cell in self._sample(column))
            found.append((column, *beside) if midnight else (column,))
        if chosen is not None:
            columns = match_names([chosen], names).get(chosen)
            if not columns:
                raise InputError(f"data.time: there is no column {chosen!r}. {nearest(chosen, filter(None, names))}")
            return [next((pair for pair in found if column in pair), (column,)) for column in columns]
        named = [column for column, name in enumerate(names) if column not in self.claimed and names_time(name)]
        found = found or [(column,) for column in clocks or named if self._sample(column)]
        if not found and not sheet.has_header and len(names) in (3, 4):
            # Headerless (tag, time, value) or (time, tag, value), with numbers for times.
            numeric = [self._holds_numbers(column) for column in range(3)]
            found = [(numeric.index(True),)] if numeric[2] and numeric[0] != numeric[1] else []
        return found

    def _times(self, columns: tuple[int, ...], readings: list[int], series: np.ndarray | None = None) -> np.ndarray:
        """The times of all rows. A row may lack one only if it has no readings, or describes the columns."""
        sheet, cells = self.sheet, self.sheet.cells[columns[0]]
        if len(columns) == 2:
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
        first = np.argmax(~np.isnan(times))
        block = sheet.cells.iloc[untimed, readings].to_numpy(object)
        for row, others in zip(untimed, block, strict=True):
            text = "" if pd.isna(cells.iloc[row : row + 1]).all() else str(cells.iloc[row]).strip()
            describes = row < first and text and not re.search(r"\d", text)
            if not describes and any(is_number(str(cell).strip()) for cell in others):
                fault = f"cannot read the time {text!r:.60}" if text else "there are readings but no time"
                raise InputError(
                    f"{sheet.place(int(row))}: {fault} in the column {sheet.names[columns[0]]!r}. Mend or delete the row, "
                    'or set data.time_format (a pattern like "%d/%m/%Y %H:%M") or data.time (the column).'
                )
        if len(untimed) and len(self.time_columns) == 1:
            self.notes.append(
                f"Rows with no time and no readings are not used: {len(untimed)}, from {sheet.place(untimed[0])}."
            )
        return times

    def _values(self, column: int, qualities: list[int]) -> tuple[np.ndarray, np.ndarray | None]:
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

    def _check_present(self, found: Collection[str], names: Sequence[str], kind: str) -> None:
        absent = [tag for tag in self.required if tag not in found]
        if not absent and (found or self.tags is None):
            return
        absent = absent or list(self.tags or ())
        if not self.sheet.has_header and kind == "column":
            raise InputError("there is no row of column names above the data. Add one, or list them in data.columns.")
        spare = [name for name in names if name and name not in found] or list(filter(None, names))
        others = f" Also absent: {', '.join(absent[1:8])}{', ...' if len(absent) > 8 else '.'}" if absent[1:] else ""
        raise InputError(
            f"there is no {kind} for the tag {absent[0]!r}. {nearest(absent[0], spare)} "
            f"Rename the tag in the case, or remove it.{others}"
        )

    def long_roles(self) -> tuple[int, int, list[int]] | None:
        """The columns of tags, values and qualities, if each row holds one reading."""
        sheet = self.sheet
        if len(sheet.names) > 30 or (self.claimed and len(self.columns) == len(self.tags or ())):
            return None
        times = {column for pair in self.time_columns for column in pair}
        keys = {c: "".join(words(name)) for c, name in enumerate(sheet.names) if c not in times and self._sample(c)}
        qualities = [c for c in keys if quality_of(sheet.names[c]) == ""]
        numeric = [c for c in keys if c not in qualities and self._holds_numbers(c)]
        texts = [c for c in keys if c not in qualities + numeric and not reads_as_quality(sheet.cells[c])]
        tag = next((c for c in texts + numeric if _TAG_NAMES.fullmatch(keys[c])), None)
        value = next((c for c in keys if _VALUE_NAMES.fullmatch(keys[c])), None)
        for column in texts if self.tags else ():
            if match_names(self.tags or (), list(sheet.cells[column].dropna().astype(str).unique()[:MAX_TAGS])):
                tag = column
                break
        if tag is None and texts and times and not self.claimed and (value is not None or not sheet.has_header):
            tag = texts[0] if len(numeric) <= 2 else None
        numeric = [column for column in numeric if column != tag]
        if not sheet.has_header and tag is not None and 2 <= len(keys) <= 4:
            value, *others = [column for column in keys if column != tag]
            qualities = [c for c in others if c in numeric or reads_as_quality(sheet.cells[c]) or self._is_switch(c)]
        elif value is None and len(numeric) == 1 and not self.claimed:
            value = numeric[0]
        if tag is None or value is None:
            return None
        qualities += [
            c for c in keys if c not in (tag, value, *qualities, *numeric) and reads_as_quality(sheet.cells[c])
        ]
        return tag, value, qualities

    def _is_switch(self, column: int) -> bool:
        return {cell.casefold() for cell in self._sample(column)} <= {"true", "false"}

    def long(self, tag_column: int, value_column: int, qualities: list[int]) -> dict[str, Signal]:
        sheet = self.sheet
        self._check_one_time()
        if not self.time_columns:
            raise InputError("each row holds one tag's reading, but no column is the time. Name it in data.time.")
        labels = sheet.cells[tag_column]
        codes, uniques = pd.factorize(labels.astype(str).where(labels.notna()))
        names = [re.sub(r"\.0$", "", name) if labels.dtype.kind == "f" else name.strip() for name in uniques]
        if len(names) > MAX_TAGS:
            raise InputError(f"there are {len(names):,} tags, and the limit is {MAX_TAGS:,}. Export fewer.")
        # One tag may be spelt in several ways down the file, unless the case tells the spellings apart.
        keys = [folded(name) for name in names]
        tags = list(self.tags or dict(zip(keys[::-1], names[::-1], strict=True)).values())
        tags = tags if self.tags else sorted(filter(None, tags), key={n: i for i, n in enumerate(names)}.__getitem__)
        found = match_names(tags, names)
        self._check_present(found, names, "row")
        owner = np.full(len(names) + 1, -1)
        for number, positions in enumerate(found.values()):
            owner[positions] = number
        by_key = {key: number for key, number in zip(keys, owner, strict=False) if number >= 0}
        owner[:-1] = [by_key.get(key, -1) if number < 0 else number for key, number in zip(keys, owner, strict=False)]
        series = owner[codes]
        times = self._times(self.time_columns[0], [value_column], codes)
        values, causes = self._values(value_column, qualities)
        unit_column = next((c for c, name in enumerate(sheet.names) if _UNIT_NAMES.fullmatch(folded(name))), None)
        groups = pd.Series(series).groupby(np.where(np.isnan(times), -1, series)).indices
        signals = {}
        for number, tag in enumerate(found):
            rows = groups.get(number, np.zeros(0, int))
            units = [] if unit_column is None else sheet.cells[unit_column].iloc[rows[:100]].dropna().tolist()
            unit = str(units[0]).strip() if units else ""
            signals[tag] = Signal(times[rows], values[rows], None if causes is None else causes[rows], unit)
        self.notes.append("Read as a long table: one reading a row.")
        return signals

    def _check_one_time(self) -> None:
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

    def wide(self) -> dict[str, Signal]:
        sheet, names = self.sheet, list(self.sheet.names)
        times = {column for pair in self.time_columns for column in pair}
        starts = [max(pair) + 1 for pair in self.time_columns]
        # Each tag has its own times if every time column has readings after it, and the first column is one.
        if len(starts) > 1 and 0 in times and all(start < len(names) and start not in times for start in starts):
            for start in starts:
                if not names[start] or _VALUE_NAMES.fullmatch(folded(names[start])):
                    names[start] = re.sub(r"(?i)[ _.]+(time|timestamp)$", "", names[start - 1])
        elif starts:
            self._check_one_time()
        names = ["" if column in times else name for column, name in enumerate(names)]
        qualities = self._wide_qualities(names)
        if self.tags is None:
            graded = {column for columns in qualities.values() for column in columns}
            columns: dict[str, list[int]] = {}
            for column, name in enumerate(names):
                if name and column not in graded:
                    columns.setdefault(re.sub(r"^'(?=[-=+@])", "", name), []).append(column)
        else:
            columns = match_names(self.tags, names)
        self._check_present(columns, names, "column")

        def time_of(column: int) -> tuple[int, ...]:
            return max((pair for pair in self.time_columns if pair[0] < column), default=(*self.time_columns, ())[0])

        served: dict[tuple[int, ...], list[int]] = {}
        for first, *_ in columns.values():
            served.setdefault(time_of(first), []).append(first)
        rows = {}
        for pair, readings in served.items():
            moments = self._times(pair, readings) if pair else np.arange(1.0, len(sheet.cells) + 1)
            kept = np.flatnonzero(~np.isnan(moments)) if np.isnan(moments).any() else slice(None)
            rows[pair] = moments[kept], kept
        signals = {}
        for tag, (first, *twins) in columns.items():
            if not all(sheet.cells[first].equals(sheet.cells[twin]) for twin in twins):
                raise InputError(f"columns {first + 1} and {twins[0] + 1} are both {tag!r}, and differ. Rename one.")
            moments, kept = rows[time_of(first)]
            values, causes = self._values(first, qualities.get(first, []) + qualities.get(-1, []))
            signal = Signal(moments, values[kept], None if causes is None else causes[kept])
            signals[tag] = replace(signal, unit=sheet.units[first] or split_unit(names[first])[1])
        return signals

    def _wide_qualities(self, names: list[str]) -> dict[int, list[int]]:
        """For each column of values its quality columns; under -1, those of the whole row."""
        owners = {
            c: owner
            for c, name in enumerate(names)
            if c not in self.claimed and (owner := quality_of(name)) is not None
        }
        plain = [column for column, owner in owners.items() if not owner]
        positions = {folded(split_unit(name)[0]): column for column, name in enumerate(names) if name and owners}
        qualities: dict[int, list[int]] = {}
        for column, owner in owners.items():
            worded = reads_as_quality(self.sheet.cells[column])
            if folded(owner) in positions and (worded or not names[column].lower().endswith("q")):
                qualities.setdefault(positions[folded(owner)], []).append(column)
            elif not owner and len(plain) > 1 and len({names[other] for other in plain}) < len(plain):
                qualities.setdefault(max((c for c in range(column) if c not in plain), default=-1), []).append(column)
            # A lone "Quality" or "Status" may be the product's or the plant's, so its cells must show what it is.
            elif not owner and (worded or self.settings.good_quality or "192" in self._sample(column)):
                qualities.setdefault(-1, []).append(column)
        return qualities
