"""The reader sorts rows by time. A wrong time then hides which row was written last, and may be unfinished."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from rddr._data import Record
from rddr._tools.monitor._clock import LEAP


def changed_rows(table: pd.DataFrame, old: pd.DataFrame, filled: bool = True) -> np.ndarray:
    """The rows that `old` lacks, or has with other readings. With `filled`, also those that it has with fewer."""
    now, before = table.to_numpy(), old.reindex(table.index).to_numpy()
    changed = (np.abs(now - before) > 0) | (np.isnan(before) & ~np.isnan(now) & filled)
    return ~table.index.isin(old.index) | changed.any(axis=1)


class Order(NamedTuple):
    """Rows of a record: those to give now, in order; those to hold back; and the newest whose time is not in doubt."""

    given: list[int]
    held: list[int]
    newest: int


def as_written(record: Record, rows: list[int], pieces: bool, earlier: Callable[[], Record | None]) -> Order:
    """Rows beyond a leap in time are given before a row that was written after them, which shows them to be wrong.

    Args:
        record: All the rows in view.
        rows: The new ones.
        pieces: Whether a row is made of several lines, so that the newest must wait.
        earlier: The same record without the last line.
    """
    steps, end = np.diff(record.elapsed), len(record.readings) - 1
    usual = np.sort(steps)[(len(steps) - 1) // 2] if len(steps) else np.inf
    ends = [row for row in np.flatnonzero(steps > LEAP * usual).tolist() if rows and row >= rows[0]]
    if ends and (before := earlier()):
        written = max(np.flatnonzero(changed_rows(record.readings, before.readings)).tolist(), default=end)
        end = next((row for row in ends if row >= written), end)
    newest = end
    while newest - 1 in ends:  # A lone row after a leap may be wrong, and the one before it unfinished.
        newest -= 1
    whole = [row for row in rows if row < newest or (row <= end and not pieces)]
    beyond = [row for row in rows if row > end and (whole or not pieces)]
    given = [*whole[:-1], *beyond, *whole[-1:]]
    return Order(given, sorted(set(rows) - set(given)), newest)
