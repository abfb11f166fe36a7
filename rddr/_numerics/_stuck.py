"""Telling a stuck signal from one that rightly repeats. Every command uses this one rule."""

import numpy as np

from rddr._contracts._model import Array, Indices
from rddr._numerics._series import stretches

HISTORY = 100
"""Readings before a run that tell how the tag behaves."""
LEAST_REPEATS = 3
CHANCE = 1e-6
"""A run is frozen once a healthy tag would produce it less often than this."""


def repeats_allowed(before: Array) -> float:
    """How often a healthy tag may repeat the last of `before`, its readings so far. NaN if they are too few to tell.

    A tag that mostly moves by its smallest step is coarse. One that stops at a round number beyond all its other
    readings, such as 0 or 100, has reached the end of its range. Any run of those may be true.
    """
    changes = np.abs(np.diff(before[-HISTORY:]))
    moves = changes[changes > 0]
    if len(moves) < 5:
        return np.nan
    last, recent = before[-1], before[-HISTORY:]
    # Levels that differ only by rounding errors are one level.
    spacings = np.diff(np.unique(recent))
    resolution = min(moves.min(), spacings[spacings > 1e-3 * moves.min()].min())
    coarseness = resolution / min(moves[-7:].max(), np.median(moves))
    if coarseness > 0.6 or (last in (recent.min(), recent.max()) and float(f"{last:.2g}") == last):
        return np.inf
    # An earlier freeze counts as no more than an ordinary run.
    lengths = np.diff(np.flatnonzero(changes))
    usual = np.minimum(lengths, np.quantile(lengths, 0.8, method="lower") + 1)
    chance = max(1 - len(usual) / usual.sum(), coarseness / 2, 1 / len(moves) ** 2)
    return max(LEAST_REPEATS, np.log(CHANCE) / np.log(chance))


def frozen_runs(readings: Array) -> list[Indices]:
    """The rows of each frozen run of one tag: its repeats, but not the reading that they repeat."""
    rows = np.flatnonzero(np.isfinite(readings))
    values, runs = readings[rows], []
    edges = stretches(values[1:] == values[:-1])
    edges[:, 1] += 1  # The last pair of equal readings ends a place further on.
    for first, last in edges[edges[:, 1] - edges[:, 0] >= LEAST_REPEATS]:
        allowed = repeats_allowed(values[: first + 1])
        if np.isnan(allowed) and first < HISTORY:
            allowed = repeats_allowed(values[last : last + HISTORY][::-1])
        if last - first >= allowed:
            runs.append(rows[first + 1 : last + 1])
    return runs


def is_frozen(readings: Array) -> np.ndarray:
    """`frozen_runs`, for each reading."""
    frozen = np.zeros(len(readings), bool)
    for rows in frozen_runs(readings):
        frozen[rows] = True
    return frozen
