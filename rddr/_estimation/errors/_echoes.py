"""Clearing the neighbours of a biased meter, where nothing took the bias off as the rows came.

A row's tests allow for a fault only if that row shows it. One of a few sigmas passes in many rows, and leans on the
tests of other meters there, so that they seem biased too or are flagged in its place.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rddr._contracts._model import Array
from rddr._estimation._engine import OUTLIER_CUTOFF, Flag
from rddr._estimation.errors._findings import Finding

LEAST_ROWS = 10
MOST_ROWS = 2000
ALIKE = 0.99
"""Tests that move together more closely than this cannot be told apart."""
CLEAR = 4.0
"""Standard errors by which one test must move with another to count as its neighbour."""


def without_echoes(
    diagnose: Callable[[int], list[Finding]],
    columns: list[int],
    discrepancies: Array,
    residuals: Array,
    flags: NDArray[np.int8],
) -> dict[int, list[Finding]]:
    """The lasting faults of these columns, each found with the stronger ones allowed for. The tables are amended.

    `diagnose` gives those of one column from the tables, and writes them into its flags.
    """
    first_flags, waiting = flags.copy("K"), set(columns)
    found = {column: diagnose(column) for column in columns}

    def strength(column: int) -> float:
        return sum(np.nansum(residuals[span, column] ** 2) for span in _spans(found[column]))

    strengths = {column: strength(column) for column in columns}
    if not any(strengths.values()):
        return found
    quiet = np.flatnonzero(~(first_flags == Flag.OUTLIER.value).any(axis=1))[:MOST_ROWS]
    changes = np.diff(residuals[quiet], axis=0)
    while waiting and strengths[source := max(sorted(waiting), key=strengths.__getitem__)]:
        waiting.remove(source)
        rows, echoes = np.r_[tuple(_spans(found[source]))], _slopes(changes, source)
        rows = rows[np.isfinite(residuals[rows, source]) & (first_flags[rows, source] == Flag.OK.value)]
        for column in sorted(waiting.intersection(np.flatnonzero(echoes).tolist())) if len(rows) else ():
            echo, before, other = echoes[column], residuals[rows, column], residuals[rows, source]
            flagged = first_flags[rows, column] == Flag.OUTLIER.value
            left = np.sqrt(1 - echo**2) if abs(echo) < ALIKE else np.nan
            # Where this tag was flagged, it is the source's test that already allows for it.
            after = np.where(flagged, left * before - echo * other, (before - echo * other) / left)
            residuals[rows, column] = after
            discrepancies[rows, column] *= after / np.where(before == 0, np.nan, before) / left
            first_flags[rows[flagged & ~(np.abs(after) > OUTLIER_CUTOFF)], column] = Flag.OK
            flags[:, column] = first_flags[:, column]
            found[column] = diagnose(column)
            strengths[column] = strength(column)
    return found


def _spans(findings: list[Finding]) -> list[slice]:
    return [slice(each.first, each.last + 1) for each in findings if each.kind != Flag.FROZEN]


def _slopes(changes: Array, source: int) -> Array:
    """How far each test moves with the source's; 0 if not clearly. Changes from row to row hold no lasting fault."""
    both = np.isfinite(changes) & np.isfinite(changes[:, [source]])
    x, y, count = np.where(both, changes[:, [source]], 0), np.where(both, changes, 0), both.sum(axis=0)
    slopes = (x * y).sum(axis=0) / (squares := (x * x).sum(axis=0) + 1e-100)
    errors = np.sqrt(((y - slopes * x) ** 2).sum(axis=0) / np.maximum(count - 1, 1) / squares)
    return np.where((count >= LEAST_ROWS) & (np.abs(slopes) > CLEAR * errors), slopes, 0.0)
