"""Telling a frozen signal from one that rightly repeats."""

import numpy as np

from rddr._contracts._model import Array, Indices
from rddr._numerics._series import stretches

HISTORY = 100
"""Readings before a run that tell how the tag behaves."""
LEAST_REPEATS = 3
CHANCE = 1e-6
"""A run is frozen once a healthy tag would produce it less often than this."""


def repeats_allowed(before: Array) -> float:
    """How often a healthy tag may repeat the last of `before`, its readings so far.

    A tag that has often repeated, or whose recent changes are no larger than its smallest, is coarse or held between
    analyses. So is one that has hardly moved. A meter that reads exactly 0 has reached its low cut-off.
    """
    changes = np.abs(np.diff(before[-HISTORY:]))
    moves = changes[changes > 0]
    if len(moves) < 5 or before[-1] == 0:
        return np.inf
    # An earlier freeze counts as one repeat, however long it lasted.
    habit = np.count_nonzero((changes[1:] == 0) & (changes[:-1] > 0)) / len(moves)
    chance = max(habit, moves.min() / min(np.median(moves[-7:]), np.median(moves)), 1 / len(moves))
    return np.inf if chance > 0.4 else max(LEAST_REPEATS, np.log(CHANCE) / np.log(chance))


def frozen_runs(readings: Array) -> list[Indices]:
    """The rows of each frozen run of one tag: its repeats, but not the reading that they repeat."""
    rows = np.flatnonzero(np.isfinite(readings))
    values = readings[rows]
    edges = stretches(values[1:] == values[:-1])
    edges[:, 1] += 1  # The last pair of equal readings ends a place further on.
    long = edges[edges[:, 1] - edges[:, 0] >= LEAST_REPEATS]
    return [rows[first + 1 : last + 1] for first, last in long if last - first >= repeats_allowed(values[: first + 1])]
