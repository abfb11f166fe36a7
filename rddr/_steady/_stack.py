"""Least squares on many rows of nonlinear balances at once, which spreads Python's cost over all of them.

With A and B the slopes of the balances h by the observed and the other variables, in units of their sigmas and of
their own scales, the adjustments are Aᵀλ, cut off at the bounds. Each step solves

    | A Aᵀ  -B | | dλ |   |   h  |
    | Bᵀ     0 | | du | = | -Bᵀλ |

The sides are exact, so the matrix need not be, and each row's is inverted only once on the way. There is no line
search: a row that does not plainly converge is handed back, to be solved with every precaution.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rddr._model import Array, Indices, Mask
from rddr._steady._evidence import UNCHECKED, Evidence
from rddr._steady._observations import Batch
from rddr._steady._projection import Projection

if TYPE_CHECKING:
    from rddr._steady._simultaneous import Simultaneous

LEAST_ROWS = 4
"""Fewer are no quicker together than alone."""
MAX_ITERATIONS = 30
CONVERGED = 1e-9
"""The last step, in sigmas."""
WELL_POSED = 1e7
"""The largest entry of an inverse that still gives variances to eight digits."""


class Stacked(NamedTuple):
    """The rows that were solved, by their places in the batch."""

    rows: Indices
    points: Array
    errors: Array
    iterations: Array
    projection: Projection


def stackable(solver: Simultaneous, model: Evidence) -> bool:
    """Whether each observation of a row is of a free variable of its own, and the other variables are observable."""
    observed, equations = solver.observations.places[model.projection.sigmas[0] > 0], model.system.enforced.sum()
    distinct = len(set(observed.tolist())) == len(observed) and solver.free[observed].all()
    determined = model.projection.rank == equations - (solver.free.sum() - len(observed))
    return bool(distinct and determined and equations and len(observed))


class Stack:
    """Rows with the same observations present as a `model` row, which was solved at `point` and is `stackable`."""

    def __init__(self, solver: Simultaneous, model: Evidence, point: Array) -> None:
        self._solver, self._model, self._point, constraints = solver, model, point, solver.constraints
        self._present = model.projection.sigmas[0] > 0
        self._observed = solver.observations.places[self._present]
        self._others = np.setdiff1d(np.flatnonzero(solver.free), self._observed)
        self._enforced = np.flatnonzero(model.system.enforced)
        self._evaluate = constraints.many()

        order, columns = np.zeros(len(point), np.intp), np.flatnonzero(solver.free)
        order[np.concatenate((self._observed, self._others))] = np.arange(len(columns))
        scales = np.zeros(len(point))
        scales[columns] = model.system.scales
        scales[self._observed] = model.projection.sigmas[0, self._present]
        self._scales = scales[self._others]
        self._heights = np.linalg.norm(model.system.equations * scales[columns], axis=1) + 1e-300
        places, self._shape = columns[constraints.columns], (len(self._heights), len(columns))
        self._cells = np.ravel_multi_index((constraints.rows, order[places]), self._shape)
        self._factors = scales[places] / self._heights[constraints.rows]
        self._sigmas, self._slopes = scales[self._observed], np.zeros((1, *self._shape))

    def solve(self, batch: Batch, worst: float) -> Stacked:
        """The rows that converge within the bounds, to a chi-square below `worst`. May raise `LinAlgError`."""
        readings, sigmas = batch.readings[:, self._present], batch.sigmas[:, self._present]
        points, iterations = self._iterate(readings, sigmas)
        errors, free = (readings - points[:, self._observed]) / sigmas, points[:, self._others]
        inside = ((free >= self._solver.lower[self._others]) & (free <= self._solver.upper[self._others])).all(axis=1)
        rows = np.flatnonzero((iterations > 0) & inside & ((errors**2).sum(axis=1) < worst))

        gaps, A, B = self._linearise(points[rows])
        A = _scaled(A, sigmas[rows] / self._sigmas)
        inverse = _invert(A, B)
        responses = inverse[:, :, : A.shape[1]] @ A
        pulls, moves, model = responses[:, : A.shape[1]], responses[:, A.shape[1] :], self._model.projection
        shares = np.einsum("rem,rem->rm", A, pulls) * (model.information[0, self._present] > UNCHECKED)
        variances = np.zeros((len(rows), len(self._point)))
        variances[:, self._observed] = sigmas[rows] ** 2 * (1 - shares)
        variances[:, self._others] = np.einsum("rum,rum->ru", moves, moves) * self._scales**2
        projection = _Projector(model, batch.sigmas[rows], A, pulls, shares, variances[:, self._solver.wanted])
        sound = (np.abs(inverse).max(axis=(1, 2)) < WELL_POSED) & (shares.max(axis=1) < 1 - 1 / WELL_POSED)
        # An equation that is not enforced may follow from the others only where that was examined.
        sound &= np.abs(gaps).max(axis=1) < 100 * CONVERGED
        if not sound.all():
            rows, projection = rows[sound], projection.take(np.flatnonzero(sound))
        return Stacked(rows, points[rows], _widen(errors[rows], self._present), iterations[rows], projection)

    def _iterate(self, readings: Array, sigmas: Array) -> tuple[Array, Array]:
        """The solutions and their iterations, which are 0 for a row that has not converged."""
        lower, upper, count = (
            self._solver.lower[self._observed],
            self._solver.upper[self._observed],
            len(self._enforced),
        )
        found, iterations = np.tile(self._point, (len(readings), 1)), np.zeros(len(readings))
        rows, points, multipliers = np.arange(len(found)), found.copy(), np.zeros((len(found), 1, count))
        points[:, self._observed] = values = np.clip(readings, lower, upper)
        # Slopes are in the model row's sigmas, which may not be each row's own.
        ratios = sigmas / self._sigmas
        # The first step only has to bring the unobserved variables near, so the model row's matrix will do.
        inverse = _invert(*self._linearise(self._point[None])[1:])
        for iteration in range(1, MAX_ITERATIONS + 1):
            gaps, A, B = self._linearise(points)
            if iteration == 2:
                inverse = _invert(_scaled(A, ratios), B)
            pulled = np.clip(readings - sigmas * ratios * (multipliers @ A)[:, 0], lower, upper)
            left = gaps[:, self._enforced, None] + A @ ((pulled - values) / self._sigmas)[:, :, None]
            step = (inverse @ np.concatenate((left, -(multipliers @ B).transpose(0, 2, 1)), axis=1))[:, :, 0]
            multipliers += step[:, None, :count]
            before, values = values, np.clip(readings - sigmas * ratios * (multipliers @ A)[:, 0], lower, upper)
            points[:, self._observed] = values
            points[:, self._others] += step[:, count:] * self._scales
            size = np.maximum(np.abs((values - before) / sigmas).max(axis=1), np.abs(step).max(axis=1))
            done = size < CONVERGED
            found[rows[done]], iterations[rows[done]] = points[done], iteration
            if not (going := (size < 1e6) & ~done).all():
                if not going.any():
                    break
                rows, points, values, multipliers = rows[going], points[going], values[going], multipliers[going]
                readings, sigmas, ratios = readings[going], sigmas[going], ratios[going]
                inverse = inverse[going] if iteration > 1 else inverse
        return found, iterations

    def _linearise(self, points: Array) -> tuple[Array, Array, Array]:
        """The scaled residuals of all the equations, and A and B of those enforced, good until the next call."""
        residuals, entries = self._evaluate(points)
        if len(self._slopes) < len(points):
            self._slopes = np.zeros((len(points), *self._shape))
        slopes = self._slopes[: len(points)]
        slopes.reshape(len(points), self._slopes[0].size)[:, self._cells] = entries * self._factors
        if len(self._enforced) < self._shape[0]:
            slopes = slopes[:, self._enforced]
        return residuals / self._heights, slopes[:, :, : len(self._observed)], slopes[:, :, len(self._observed) :]


def _scaled(A: Array, ratios: Array) -> Array:
    return A if (ratios == 1).all() else A * ratios[:, None, :]


def _invert(A: Array, B: Array) -> Array:
    rows, count, others = B.shape
    matrix = np.zeros((rows, count + others, count + others))
    matrix[:, :count, :count] = A @ A.transpose(0, 2, 1)
    matrix[:, :count, count:], matrix[:, count:, :count] = -B, B.transpose(0, 2, 1)
    return np.linalg.inv(matrix)


class _Projector(Projection):
    """Its whitened imbalances are the adjustments in sigmas, and so a signature is a column of their projector.

    Args:
        model: That of a single row of the same structure.
        pulls: How λ moves with each reading.
        variances: Of the outputs.
    """

    def __init__(self, model: Projection, sigmas: Array, A: Array, pulls: Array, shares: Array, variances: Array):
        super().__init__(model.reduction, sigmas, model.leaky)
        self._present, self._A, self._pulls, self._variances = model.sigmas[0] > 0, A, pulls, variances
        self.information = _widen(shares, self._present)

    def whiten(self, imbalances: Array) -> Array:
        return _widen((imbalances[:, None, :] @ self._pulls)[:, 0], self._present)

    def scores(self, whitened: Array) -> Array:
        return self.whiten((self._A @ whitened[:, self._present, None])[:, :, 0])

    def signatures(self, faults: Indices) -> Array:
        return self.scores(1.0 * (faults[:, None] == np.arange(self.count)))

    def reweighted(self, whitened: Array, weights: Array) -> Array:
        raise NotImplementedError("only least squares is stacked")

    def variances(self) -> Array:
        return self._variances

    def take(self, rows: Indices | list[int]) -> _Projector:
        part = copy(self)
        for name in ("sigmas", "information", "_A", "_pulls", "_variances"):
            setattr(part, name, getattr(self, name)[rows])
        return part


@dataclass(frozen=True)
class StackedEvidence(Evidence):
    """Enough to test the readings of all the rows. Its `system` is the model row's; `take` gives one row in full."""

    single: Callable[[int], Evidence]

    @cached_property
    def whitened(self) -> Array:
        return self.projection.scores(self.misfits / np.where(self.projection.sigmas > 0, self.projection.sigmas, 1))

    @cached_property
    def scores(self) -> Array:
        return self.whitened

    def take(self, rows: Indices | list[int]) -> Evidence:
        (row,) = rows
        return self.single(row)


def _widen(values: Array, present: Mask) -> Array:
    """From a column for each observation that is present, to one for each observation."""
    wide = np.zeros((len(values), len(present)))
    wide[:, present] = values
    return wide
