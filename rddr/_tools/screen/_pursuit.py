"""Orthogonal matching pursuit (Pati, Rezaiifar and Krishnaprasad, 1993) over signals at every lag.

The lagged matrix is never built. Shifting the one residual in place of every signal gives the same products.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rddr._contracts._model import Array, Mask


class Term(NamedTuple):
    """One signal, so many rows ago."""

    signal: int
    lag: int


def delayed(series: Array, lag: int, fill: float = np.nan) -> Array:
    """What the series was `lag` rows earlier."""
    return np.r_[np.full(lag, fill), series][: len(series)]


def pursue(signals: Array, target: Array, rows: Mask, lags: int) -> Iterator[tuple[Term, Array]]:
    """Each term in order of selection, and the residual that the terms so far leave at every row.

    Args:
        signals: A column for each, with no NaN and roughly centred.
        rows: Those to fit, none of them among the first `lags`. The others show how well the fit predicts.
    """
    weights, size = rows.astype(float), int(rows.sum())
    ahead = _ahead(weights, lags)
    sums, squares = ahead @ signals, ahead @ signals**2
    scatter = squares - sums**2 / size
    lengths = np.sqrt(np.where(scatter > 1e-10 * squares, scatter, np.inf))
    residual = target - target[rows].mean()
    least = 1e-9 * np.linalg.norm(residual[rows])
    basis = [weights * 0 + size**-0.5]
    while True:
        scores = np.abs(_ahead(np.where(rows, residual, 0), lags) @ signals / lengths).T
        if not scores.max(initial=0) > least:
            return
        term = Term(*map(int, np.unravel_index(scores.argmax(), scores.shape)))
        lengths[term.lag, term.signal] = np.inf
        column, known = delayed(signals[:, term.signal], term.lag, 0), np.array(basis)
        for _ in range(2):  # Gram and Schmidt's method needs a second pass when signals are nearly alike.
            column = column - (known @ (weights * column)) @ known
        basis.append(column / np.linalg.norm(column[rows]))
        residual = residual - (residual[rows] @ basis[-1][rows]) * basis[-1]
        yield term, residual


def _ahead(series: Array, lags: int) -> Array:
    """A row for each lag: the series, moved that many rows earlier."""
    return np.ascontiguousarray(np.lib.stride_tricks.sliding_window_view(np.r_[series, np.zeros(lags)], len(series)))
