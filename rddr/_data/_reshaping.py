"""Tables that are neither wide nor long as they stand."""

from __future__ import annotations

import pandas as pd

from rddr._data._names import names_series, names_value
from rddr._data._words import folded, is_moment, is_number


def turned(cells: pd.DataFrame) -> tuple[list[str], pd.DataFrame] | None:
    """The names and cells of a report that has its times across the top, and a row for each tag."""
    top = ["" if pd.isna(cell) else str(cell).strip() for cell in cells.iloc[0]]
    timed = [column for column, cell in enumerate(top) if is_moment(cell)]
    if len(cells) < 2 or len(timed) < 2 or timed[0] == 0 or any(map(is_number, top)):
        return None
    if any(is_moment(str(cell).strip()) for cell in cells.iloc[1]):
        return None
    labels = cells.iloc[1:, : timed[0]].dropna(axis=1, how="all")
    if labels.empty:
        return None
    names = ["time", *("" if pd.isna(cell) else str(cell).strip() for cell in labels.iloc[:, 0])]
    table = pd.DataFrame(cells.to_numpy(object)[:, timed].T, [column + 1 for column in timed])
    return names, table.infer_objects()


def stacked(names: list[str], cells: pd.DataFrame) -> tuple[list[str], pd.DataFrame] | None:
    """The names and cells of long tables that stand side by side, as one."""
    filled = [column for column, name in enumerate(names) if name]
    keys = [folded(names[column]) for column in filled]
    size = len(set(keys))
    block = [names[column] for column in filled[:size]]
    if not (size < len(keys) and keys == keys[:size] * (len(keys) // size)):
        return None
    if not (any(map(names_series, block)) and any(map(names_value, block))):
        return None
    parts = [cells[filled[at : at + size]].set_axis(range(size), axis=1) for at in range(0, len(keys), size)]
    return block, pd.concat([part.dropna(how="all") for part in parts])
