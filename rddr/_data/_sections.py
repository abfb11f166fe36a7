"""Headers in the middle of a table, as where exports were joined. Each section is read under its own names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._data._layout import HEAD_ROWS, Layout, layout_at, repeats_header
from rddr._data._words import folded, is_moment, is_number, is_state, is_value, split_unit, words

_HEADER_ROWS = 12


@dataclass(frozen=True)
class RowRange:
    """Positions among the cells. The rows from `top` to `start` are the header and the details above it."""

    layout: Layout
    top: int
    start: int


def later_sections(first: Layout, cells: pd.DataFrame, tags: Collection[str]) -> list[RowRange]:
    """The sections that follow the one under the top header."""
    if first.names is None:
        return []
    wanted, sections = {folded(tag) for tag in tags}, list[RowRange]()
    candidates = _wordy_rows(cells, {*map(folded, first.key), *wanted})
    if not len(candidates):
        return []
    table = cells.to_numpy(object)
    valued = {c: cell[0].isalpha() for row in table[2::-1] for c, cell in enumerate(_texts(row)) if is_value(cell)}
    floor = 0
    for header in candidates.tolist():
        if header < floor or not repeats_header(_texts(table[header]), first.key, wanted):
            continue
        top = header
        while top > max(floor, header - HEAD_ROWS) and _is_detail(_texts(table[top - 1]), first.labels, valued):
            top -= 1
        layout = layout_at([_texts(row) for row in table[top : header + _HEADER_ROWS]], header - top, wanted)
        sections.append(RowRange(layout, top, floor := top + layout.start))
    return sections


def places_by_name(layouts: list[Layout], width: int) -> tuple[list[list[int]], list[str], list[str]]:
    """For each layout, where its columns go in one table for all. Then that table's names and units."""
    places: dict[tuple[str, int], int] = {}
    names: list[str] = []
    units: list[str] = []
    every = []
    for layout in layouts:
        own = (layout.names or [])[:width]
        for column, key in enumerate(keys := list(_keys(own))):
            unit = layout.units[column] if column < len(layout.units) else ""
            if (place := places.setdefault(key, len(places))) == len(names):
                names.append(own[column])
                units.append(unit)
            was, now = units[place] or split_unit(names[place])[1], unit or split_unit(own[column])[1]
            if was and now and folded(was) != folded(now):
                raise InputError(
                    f"{split_unit(own[column])[0]} is in {was} under one header, and in {now} under a later one. "
                    "Export both parts in one unit, or split the file at that header."
                )
        every.append([places[key] for key in keys])
    return every, names, units


def _keys(names: list[str]) -> Iterator[tuple[str, int]]:
    """What identifies each column. One of several of a name, such as "Quality", goes with the tag beside it."""
    bare = [split_unit(name)[0] for name in names]
    bare = ["time" if "".join(words(name)) in ("time", "timestamp", "datetime") else name for name in bare]
    alike = Counter(map(folded, bare))
    seen: Counter[str] = Counter()
    plain = [key if alike[key := folded(name)] == 1 else "" for name in bare]
    # What comes before the first tag, such as its time, belongs to the tag on the right. All else, to the left.
    leading = {folded(name) for name in bare[: next((c for c, key in enumerate(plain) if key), 0)]}
    for column, name in enumerate(bare):
        key = plain[column]
        if not key and len({each for each in bare if folded(each) == folded(name)}) > 1:
            key = name  # names that differ only in case
        elif not key:
            beside = plain[column:] if folded(name) in leading else plain[column::-1]
            key = f"{folded(name)} {next(filter(None, beside), '')}"
        seen[key] += 1
        yield key, seen[key]


def _wordy_rows(cells: pd.DataFrame, names: set[str]) -> np.ndarray:
    """The rows with no values. A column of numbers rules out most rows at once, so those are asked first."""
    rows, kinds = np.arange(len(cells)), cells.dtypes.tolist()
    numbers = [float(name) for name in names if name.isascii() and name.isdecimal()]
    for column in sorted(cells.columns, key=lambda column: kinds[column].kind == "O"):
        if not len(rows):
            break
        values = cells[column].iloc[rows]
        if values.dtype.kind != "O":
            rows = rows[(values.isna() | values.isin(numbers)).to_numpy()]
        else:
            texts = _texts(values.to_numpy(object))
            rows = rows[[not is_value(text) or text in names for text in texts]]
    return rows[cells.iloc[rows].notna().any(axis=1).to_numpy()] if len(rows) else rows


def _is_detail(row: list[str], labels: frozenset[str], valued: dict[int, bool]) -> bool:
    """Whether a row above a header is a title or a detail of the export, rather than the last of the readings.

    `valued` has the columns of values, each with whether they start with a letter, as some dates do.
    """
    if not any(map(is_value, row)):
        return True
    column, cell = next((column, cell) for column, cell in enumerate(row) if cell)
    if is_number(cell) or (is_moment(cell) and valued.get(column, True)) or (cell[0].isdigit() and is_value(cell)):
        return False
    return folded(cell) in labels or (column in valued and not is_state(cell))


def _texts(row: np.ndarray) -> list[str]:
    return [
        cell.strip() if isinstance(cell, str) else "" if pd.isna(cell) else str(cell).removesuffix(".0") for cell in row
    ]
