"""Cells under their column names: what every format is read into."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._base._wording import count
from rddr._data._layout import Layout
from rddr._data._remarks import Remarks
from rddr._data._reshaping import stacked, turned
from rddr._data._sections import RowRange, later_sections, places_by_name
from rddr._data._settings import DataSettings
from rddr._data._words import is_number, is_state, names_time, number_and_unit, words

MAX_COLUMNS = 50_000
MAX_CELLS = 200_000_000
_GOLDEN = (5**0.5 - 1) / 2
_COUNTERS = {"no", "nr", "number", "index", "id", "row", "record", "sample", "scan", "seq", "line", "unnamed"}
_SUMMARY = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|soma|average|avg|mean|m[eé]dia|min|max|m..imum|count)\b.*")


@dataclass(frozen=True)
class Sheet:
    """`cells` has columns 0, 1, ... and is indexed by the line or row that a user would look for."""

    names: list[str]
    units: list[str]
    cells: pd.DataFrame
    has_header: bool = True
    decimal: str | None = None
    """The decimal mark that the top rows show, if they show one."""
    row_word: str = "row"
    headers: list[tuple[int, int]] = field(default_factory=list)
    """The first and last line of each header in mid-file."""

    @cached_property
    def _samples(self) -> dict[int, list[str]]:
        return {}

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def sample(self, column: int) -> list[str]:
        """Some thirty of a column's cells, from all its length."""
        if column not in self._samples:
            cells = self.cells[column].dropna()
            # An even stride could meet only one of the tags that take turns in a long table.
            rows = np.unique((np.arange(30) * _GOLDEN % 1 * len(cells)).astype(int)) if len(cells) > 30 else slice(None)
            self._samples[column] = [text for cell in cells.iloc[rows] if (text := str(cell).strip())]
        return self._samples[column]

    def holds_numbers(self, column: int) -> bool:
        sample = self.sample(column)
        numbers = sum(bool(is_number(cell) or is_state(cell) or number_and_unit(cell)) for cell in sample)
        return bool(sample) and 2 * numbers >= len(sample)

    def numbers(self, column: int) -> pd.Series:
        """Roughly, to tell what a column is for. NaN for other cells."""
        cells = self.cells[column]
        if cells.dtype.kind not in "iufb":
            cells = pd.to_numeric(cells.astype(str).str.replace(",", "."), errors="coerce")
        return cells.astype(float).replace([np.inf, -np.inf], np.nan)

    def counts_rows(self, column: int) -> bool:
        """Whether a column only numbers the rows."""
        said = [word for word in words(self.names[column]) if word != "0"]  # pandas writes "Unnamed: 0"
        named = set(said) <= _COUNTERS and (said or not self.names[column]) if self.has_header else column == 0
        if not named or len(self.cells) < 3 or not self.holds_numbers(column):
            return False
        numbers = self.numbers(column)
        return bool((numbers.diff().iloc[1:] == 1).mean() > 0.9 and numbers.iloc[0] % 1 == 0)

    def place(self, row: int) -> str:
        return f"{self.row_word} {self.cells.index[row]}"


def frame_sheet(frame: pd.DataFrame, settings: DataSettings) -> Sheet:
    """An index that says more than the order of the rows becomes a column."""
    check_size(*frame.shape)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    index, cells = frame.index, frame.copy(deep=False)
    cells.index, cells.columns = pd.RangeIndex(1, len(cells) + 1), pd.RangeIndex(len(names))
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    for level in range(index.nlevels):
        values = index.get_level_values(level)
        name = "" if values.name is None else str(values.name)
        if name in names and name:
            continue
        if not name and values.dtype.kind in "iuf":
            if any(map(names_time, names)) or not values.is_unique or values.equals(pd.RangeIndex(len(values))):
                continue
            if any(dtype.kind in "mM" for dtype in cells.dtypes):
                continue
            name = "time"
        cells.insert(0, -1 - level, values)
        names.insert(0, name)
    cells.columns = pd.RangeIndex(len(names))
    if cells.empty:
        raise InputError("there are no rows of readings. Pass a table with a row for each time.")
    return Sheet(_named([name.strip() for name in names], len(names), settings), [""] * len(names), cells)


def check_size(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"there are {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Export fewer tags.")
    if rows * columns > MAX_CELLS:
        raise InputError(f"there are more cells than the limit of {MAX_CELLS:,}. Export a shorter period.")


def _named(names: list[str], width: int, settings: DataSettings) -> list[str]:
    names = list(settings.columns or names)
    if len(names) > width and settings.columns:
        raise InputError(f"data.columns has {len(names)} names, but there are {width} columns. Name each one once.")
    return (names + [""] * width)[:width]


def tidied(
    layout: Layout,
    cells: pd.DataFrame,
    settings: DataSettings,
    tags: Collection[str],
    remarks: Remarks,
    row_word: str,
    check: Callable[[pd.DataFrame, int], pd.DataFrame] = lambda part, named: part,
) -> Sheet:
    """One table from all sections, without empty rows, and the totals at the foot.

    `check` is given each section's cells and the number of its names, and returns those to use.
    """
    if layout.passed:
        remarks.warn(
            "cells",
            f"Rows above the header look like readings, and are not used: {len(layout.passed):,}, from {row_word} "
            f"{layout.passed[0] + 1}. If they are, move the header above them.",
        )
    sections = [RowRange(layout, 0, 0), *later_sections(layout, cells, tags)]
    headers = [(int(cells.index[each.top]), int(cells.index[each.start - 1])) for each in sections[1:]]
    ends = [each.top for each in sections[1:]] + [len(cells)]
    parts = [
        check(cells.iloc[each.start : end], len(each.layout.names or ()))
        for each, end in zip(sections, ends, strict=True)
    ]
    header, units, cells = layout.names or [], layout.units, parts[0]
    if headers:
        places, header, units = places_by_name([each.layout for each in sections], cells.shape[1])
        cells, moved = _joined(parts, places, len(header)), any(each != places[0] for each in places)
        remarks.warn(
            "header" if moved else "rows",
            f"There is another header on {row_word} {headers[0][1]}"
            + f", and {count(len(headers) - 1, 'more time')} below" * (len(headers) > 1)
            + (", with other columns or another order" * moved)
            + ". The rows below each are read by its names. Check that these parts belong to one record.",
        )
    cells = _without_totals(_without_empty_rows(cells), remarks)
    if cells.empty:
        raise InputError("there are no rows of readings. Export the data again.")
    if not settings.columns and (other := stacked(header, cells) if header else turned(cells)):
        remarks.note("Tables side by side are read as one." if header else "The times run across, and the tags down.")
        (header, cells), units, row_word = other, [], row_word if header else "column"
    width = cells.shape[1]
    names = _named(header or [f"column {column + 1}" for column in range(width)], width, settings)
    units = (units + [""] * width)[:width]
    if "X_Value" in names:  # LabVIEW counts seconds
        units = ["s" if name == "X_Value" else unit for name, unit in zip(names, units, strict=True)]
    return Sheet(names, units, cells, bool(header or settings.columns), row_word=row_word, headers=headers)


def _joined(parts: list[pd.DataFrame], places: list[list[int]], width: int) -> pd.DataFrame:
    index = np.concatenate([part.index for part in parts])
    check_size(len(index), width)
    table, row = np.full((len(index), width), np.nan, object), 0
    for part, columns in zip(parts, places, strict=True):
        table[row : row + len(part), columns] = part.to_numpy(object)[:, : len(columns)]
        row += len(part)
    return pd.DataFrame(table, index).infer_objects()


def _without_empty_rows(cells: pd.DataFrame) -> pd.DataFrame:
    idle = np.ones(len(cells), bool)
    for column in cells.columns:
        if not idle.any():
            return cells
        values = cells[column][idle]
        blank = values.isna().to_numpy()
        idle[idle] = blank | values.isin([" ", "\t", "```"]).to_numpy() if values.dtype.kind == "O" else blank
    return cells[~idle] if idle.any() else cells


def _without_totals(cells: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    totals: list[str] = []
    while len(cells) > 1:
        texts = [str(value).strip() for value in cells.iloc[-1].dropna()]
        if not (texts and _SUMMARY.fullmatch(texts[0]) and texts[0] not in cells.iloc[: len(cells) // 2, 0].tolist()):
            break
        totals.insert(0, f"{texts[0]!r:.30}")
        cells = cells.iloc[:-1]
    if totals:
        remarks.warn("rows", f"These rows at the foot are not readings, and are not used: {', '.join(totals):.200}.")
    return cells
