"""Cells under their column names: what every format is read into."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._data._layout import Layout
from rddr._data._settings import DataSettings
from rddr._data._words import names_time

MAX_COLUMNS = 50_000
MAX_CELLS = 200_000_000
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
    notes: list[str] = field(default_factory=list)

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


def tidied(layout: Layout, cells: pd.DataFrame, settings: DataSettings, notes: list[str]) -> Sheet:
    """Without empty rows, repeats of the header, and the totals and remarks at the foot."""
    width = cells.shape[1]
    header = layout.names or []
    idle = np.ones(len(cells), bool)
    for column in range(width):
        if not idle.any():
            break
        values = cells[column][idle]
        blank = values.isna().to_numpy()
        if values.dtype.kind == "O":
            blank = blank | values.isin([*header[column : column + 1], " ", "\t", "```"]).to_numpy()
        idle[idle] = blank
    if idle.any():
        cells = cells[~idle]
    while len(cells) > 1:
        texts = [str(value).strip() for value in cells.iloc[-1].dropna()]
        if not (texts and _SUMMARY.fullmatch(texts[0]) and texts[0] not in cells.iloc[: len(cells) // 2, 0].tolist()):
            break
        notes.append(f"The {texts[0]!r:.30} row at the foot is not a reading, and is not used.")
        cells = cells.iloc[:-1]
    if cells.empty:
        raise InputError("there are no rows of readings. Export the data again.")
    names = _named(header or [f"column {column + 1}" for column in range(width)], width, settings)
    units = (layout.units + [""] * width)[:width]
    return Sheet(names, units, cells, bool(header or settings.columns), notes=notes)
