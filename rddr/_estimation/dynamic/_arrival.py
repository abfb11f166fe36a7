"""The arrival cost: what the rows that have left the window say of its start."""

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dgeqrf

from rddr._contracts._model import Array
from rddr._estimation.dynamic._window import Window
from rddr._numerics._reweighting import inverse


def shifted(window: Window, carried: Array, weights: Array) -> Window:
    """Without the first row, whose readings pass into the arrival cost: a square-root Kalman step.

    Args:
        window: As it was last solved.
        carried: That row's estimate.
        weights: The robust weights of its readings, so that a rejected one never enters the arrival cost.
    """
    row, start, used, size = window.rows[0], window.root.shape[1], int(window.row_of.searchsorted(1)), len(window.mean)
    anchor, scales, tags = window.anchor(0, carried, window.state), window.scales[:used], window.plant.tags
    # The row's departure from its anchor: by the whitened unknowns, and then where they are 0.
    departure = np.zeros((size, used + 1))
    departure[:, :start], departure[:, used] = window.root, window.mean - anchor.carried
    departure[window.changed[start:used], np.arange(start, used)] = scales[start:]
    if len(row.given):
        departure[row.given] = 0.0
        departure[row.given, used] = row.given_values - anchor.carried[row.given]

    system = np.eye(tags + used, used + 1, -tags, order="F")
    system[:tags] = anchor.by_carried[:tags] @ departure
    system[:tags, used] = row.readings - anchor.values[:tags] - system[:tags, used]
    system[:tags] *= (np.sqrt(weights) * row.inverse_sigmas)[:, None]
    triangle = _triangle(system, used)
    factor, pull, ahead = triangle[:, :used], triangle[:, used], anchor.transition.dot(departure)
    root = ahead[:, :used] @ inverse(factor)
    mean = anchor.next_carried + ahead[:, used] + root.dot(pull)

    # The same rotation that squares the root carries the estimate over, so the next solve starts where this ended.
    estimate = factor.dot(window.unknowns[:used] / scales) - pull
    if used > size:
        triangle = _triangle(np.concatenate((root, estimate[None])).T, size)
        estimate, root = triangle[:, -1], triangle[:, :-1].T
    first = used - len(estimate)
    unknowns, scales, jumps = window.unknowns[first:].copy(), window.scales[first:].copy(), window.jumps[first:].copy()
    changed, row_of, start = window.changed[first:].copy(), window.row_of[first:] - 1, slice(len(estimate))
    unknowns[start], scales[start], jumps[start], changed[start], row_of[start] = estimate, 1.0, False, -1, -1
    return window.but(
        mean=mean,
        root=root,
        state=anchor.next_state,
        rows=window.rows[1:],
        readings=window.readings[1:],
        inverse_sigmas=window.inverse_sigmas[1:],
        unknowns=unknowns,
        scales=scales,
        jumps=jumps,
        changed=changed,
        row_of=row_of,
    )


def _triangle(matrix: Array, rows: int) -> Array:
    """The first rows of R, in the QR factorisation."""
    return dgeqrf(matrix, overwrite_a=True)[0][:rows] * _upper(rows, matrix.shape[1])


@lru_cache(maxsize=8)
def _upper(rows: int, columns: int) -> Array:
    return np.asfortranarray(np.triu(np.ones((rows, columns))))
