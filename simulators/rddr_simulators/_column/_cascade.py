"""The steady compositions of a column whose flows and relative volatilities are given on every stage.

With K = alpha Kb, each component's balances are linear and have a positive solution. That leaves one unknown a stage,
its Kb, for Newton's method (the inner loop of Boston and Sullivan's inside-out method).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from rddr import SimulationError
from rddr.plugin import Array

LOWER, UPPER = 2, 3
"""The bands of the matrix, whose unknowns are x and y of the first stage, then of the second, and so on."""


class Cascade(NamedTuple):
    """A row for each stage. The products count as draws."""

    log_alpha: Array
    L: Array
    V: Array
    liquid_drawn: Array
    vapour_drawn: Array

    def towards(self, other: "Cascade", share: float) -> "Cascade":
        """A cascade between two others. Its flows balance if theirs do."""
        return Cascade(*(mine + share * (theirs - mine) for mine, theirs in zip(self, other, strict=True)))


class Compositions(NamedTuple):
    """A solution."""

    x: Array
    y: Array
    log_kb: Array


def follow(start: Cascade, solved: Compositions, goal: Cascade, fed: Array, efficiency: Array) -> Compositions:
    """Carry the solution of one cascade over to another, in steps short enough for Newton's method."""
    done, step, trend = 0.0, 1.0, None
    for _ in range(600):
        share = min(done + step, 1.0)
        cascade = start.towards(goal, share)
        if trend is None:
            guess = -np.log((np.exp(cascade.log_alpha) * solved.x).sum(axis=1))
        else:
            guess = solved.log_kb + (share - done) * trend
        found = _newton(cascade, guess, fed, efficiency)
        if found is None:
            if (step := (share - done) / 3) < 1e-7:
                break
        elif share == 1:
            return found
        else:
            trend = (found.log_kb - solved.log_kb) / (share - done)
            done, solved, step = share, found, 2 * step
    raise SimulationError("the search for the column's steady compositions stalls. Check the flows and the pressure")


def _newton(cascade: Cascade, log_kb: Array, fed: Array, efficiency: Array) -> Compositions | None:
    alpha, stages, last = np.exp(cascade.log_alpha), np.arange(len(log_kb)), np.inf
    for iteration in range(12):
        K = alpha * np.exp(log_kb)[:, None]
        factors = [_factorise(cascade, each, efficiency) for each in K.T]
        sides = np.zeros((2 * len(K), K.shape[1]))
        sides[::2] = fed
        both = np.column_stack([_solve(each, side) for each, side in zip(factors, sides.T, strict=True)])
        x, y = both[::2], both[1::2]
        liquid, vapour = x.sum(axis=1, keepdims=True), (K * x).sum(axis=1, keepdims=True)
        residuals = np.log(vapour / liquid)[:, 0]
        size = np.abs(residuals).max()
        # A small residual on each of many stages still adds up to a large error in the sums.
        if size < 1e-9 and np.abs(liquid - 1).max() < 1e-7:
            return Compositions(x / liquid, y / y.sum(axis=1, keepdims=True), log_kb)
        if not np.isfinite(size) or (iteration > 2 and size > 2 * last):
            return None
        jacobian, last = np.eye(len(K)), size
        for i, each in enumerate(factors):
            sides = np.zeros((2 * len(K), len(K)), order="F")
            sides[2 * stages + 1, stages] = efficiency * K[:, i] * x[:, i]
            jacobian += (K[:, [i]] / vapour - 1 / liquid) * _solve(each, sides)[::2]
        try:
            step = -np.linalg.solve(jacobian, residuals)
        except np.linalg.LinAlgError:
            return None
        log_kb = log_kb + step / max(1.0, 2 * np.abs(step).max())
    return None


def _factorise(cascade: Cascade, K: Array, efficiency: Array) -> tuple[Array, Array]:
    """One component's balances (even rows) and Murphree's equations (odd rows)."""
    bands, diagonal = np.zeros((2 * LOWER + UPPER + 1, 2 * len(K)), order="F"), LOWER + UPPER
    bands[diagonal, ::2] = cascade.L + cascade.liquid_drawn
    bands[diagonal - 1, 1::2] = cascade.V + cascade.vapour_drawn
    bands[diagonal + 2, :-2:2] = -cascade.L[:-1]
    bands[diagonal - 3, 3::2] = -cascade.V[1:]
    bands[diagonal, 1::2] = 1
    bands[diagonal + 1, ::2] = -efficiency * K
    bands[diagonal - 2, 3::2] = efficiency[:-1] - 1
    return dgbtrf(bands, LOWER, UPPER, overwrite_ab=True)[:2]


def _solve(factors: tuple[Array, Array], sides: Array) -> Array:
    return dgbtrs(factors[0], LOWER, UPPER, sides, factors[1])[0]
