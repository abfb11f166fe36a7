"""Successive linearisation of one row's balances, with bounds, on the optimality conditions in scaled variables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Indices, Mask
from rddr._estimation.steady._loss import Loss
from rddr._estimation.steady.redundancy._system import Matrix
from rddr._estimation.steady.solvers._budget import Budget
from rddr._estimation.steady.solvers._constraints import Constraints
from rddr._numerics._active_set import within_box
from rddr._numerics._newton import solve
from rddr._numerics._reductions import largest

DAMPING = 1e-9
"""Keeps the unobservable variables where they are. It slows no other, and does not move the solution."""
STIFFNESS = 1e11
"""Of the spring that holds a variable at its bound."""
SLACK = 1e-14
"""Keeps the system solvable where equations become dependent, as at a flow of 0."""
MAX_OPEN_ITERATIONS = 20
"""Iterations after which balances that are still wide open are given up."""
FINE, ROUGH = 1e-6, 0.1
"""The last step moves no observation by more than this many sigmas."""
CLOSED = 1e-7
"""The imbalance that may be left before the last step, in sigmas. That step leaves about its square."""


@dataclass
class Newton:
    """The problem of one row. Steps move the variables at `places`, in units of `scales`.

    Attributes:
        heights: The scale of each equation.
        slopes: How the observations, in sigmas, move with a step.
        tolerance: In sigmas, a last step and an imbalance before it that will do, if more than the usual ones.
    """

    constraints: Constraints
    enforced: Mask
    places: Indices
    scales: Array
    heights: Array
    lower: Array
    upper: Array
    slopes: Matrix
    tolerance: float = 0.0

    def __post_init__(self) -> None:
        rows, columns = self.constraints.rows, self.constraints.columns
        self._weights = self.enforced / self.heights
        self.factors = self.scales[columns] / self.heights[rows] * self.enforced[rows]
        self._lower, self._upper = self.lower[self.places], self.upper[self.places]
        self._units = np.where(self.scales > 0, self.scales, 1.0)

    def minimise(self, point: Array, errors: Array, loss: Loss, budget: Budget) -> tuple[Array, int]:
        """The solution, from a point and the errors there, and the number of iterations."""
        limit, fine = budget.iterations, self.tolerance or FINE
        budget.spend()
        residuals, entries = self.constraints(point)
        objective, price, size, held = loss.total(errors), 0.0, np.inf, np.zeros(len(self.places))
        for iteration in range(1, limit + 1):
            gaps, weights = residuals * self._weights, loss.weights(errors)
            curvature = weights
            if loss.estimator is not None and size < 0.3 and iteration < limit / 2:
                # Near the solution, the true curvature converges much faster than the weights do.
                curvature = np.maximum(loss.curvatures(errors, weights), 0.3 * weights)
            normal, descent = (self.slopes.T * curvature) @ self.slopes, (weights * errors) @ self.slopes
            step, multipliers, held = self._step(point, entries, gaps, normal, descent, held)
            change, violation = self.slopes @ step, np.abs(gaps).sum()
            size = np.abs(change).max(initial=0.0)
            if (loss.rough and max(size, violation) < ROUGH) or (size < fine and self.closed(point, entries, gaps)):
                return self._moved(point, step), iteration
            price = max(price / 2, 1.5 * np.abs(multipliers).max(initial=0.0), 1e-3)
            for share in 0.5 ** np.arange(12):
                trial = self._moved(point, share * step)
                budget.spend()
                try:
                    found = self.constraints(trial)
                    after, reached, left = self._merit(point, errors, loss, trial, found[0])
                    if reached + price * left > objective + price * violation and share > 0.1:
                        # Bring the step back onto the curved balances before judging it.
                        diagonal = DAMPING + STIFFNESS * np.abs(held)
                        bend = found[0] * self._weights - (1 - share) * gaps
                        trial = self._moved(trial, self._solve(diagonal, normal, entries, 0 * step, bend, SLACK)[0])
                        found = self.constraints(trial)
                        after, reached, left = self._merit(point, errors, loss, trial, found[0])
                except SimulationError:
                    continue
                if reached + price * left <= objective + price * violation + 1e-9:
                    break
            else:
                break
            point, (residuals, entries), errors, objective = trial, found, after, reached
            if iteration >= MAX_OPEN_ITERATIONS and left > 1:
                break
        gaps = np.abs(residuals * self._weights)
        if self.closed(point, entries, gaps * 1e-2):
            if size < 1e-3:
                return point, iteration
            raise SimulationError("no convergence. Give start values, or raise max_iterations")
        raise SimulationError(
            f"{self.constraints.name(gaps >= gaps.max() / 2)} cannot be closed together with the other equations and "
            "the bounds. Check that they do not contradict each other, and give start values"
        )

    def restore(self, point: Array) -> Array | None:
        """A point nearby where the balances close, by Levenberg's method, which dependent equations do not upset."""
        residuals, entries = self.constraints(point)
        damping, count = 1e-3, len(self.places)
        # The unmeasured variables have only guesses to leave, so they do most of the moving.
        costs = np.where(abs(self.slopes).sum(axis=0) > 0, 1e3, 1.0)
        for _ in range(60):
            gaps = residuals * self._weights
            if self.closed(point, entries, gaps * 1e4):
                return point
            trial = self._moved(point, self._solve(costs, None, entries, np.zeros(count), gaps, damping)[0])
            try:
                found = self.constraints(trial)
            except SimulationError:
                found = residuals, entries
            if np.linalg.norm(found[0] * self._weights) < np.linalg.norm(gaps):
                point, (residuals, entries), damping = trial, found, max(damping / 5, 1e-12)
            else:
                damping *= 10
        return None

    def closed(self, point: Array, entries: Array, gaps: Array) -> bool:
        """Whether the scaled imbalances are negligible, or are what rounding leaves."""
        if np.abs(gaps).max(initial=0.0) < max(CLOSED, self.tolerance):
            return True
        terms = np.abs(entries * point[self.places][self.constraints.columns])
        sums = np.bincount(self.constraints.rows, terms, len(gaps))
        return bool((np.abs(gaps) < CLOSED + 1e-11 * sums / self.heights).all())

    def _merit(
        self, point: Array, errors: Array, loss: Loss, trial: Array, residuals: Array
    ) -> tuple[Array, Array, float]:
        """The errors, the objective and the sum of the imbalances at `trial`, given the errors at `point`."""
        after = errors - self.slopes @ ((trial - point)[self.places] / self._units)
        return after, loss.total(after), np.abs(residuals * self._weights).sum()

    def _moved(self, point: Array, step: Array) -> Array:
        moved = point.copy()
        moved[self.places] = np.minimum(np.maximum(point[self.places] + self.scales * step, self._lower), self._upper)
        return moved

    def _step(
        self, point: Array, entries: Array, gaps: Array, normal: Matrix, descent: Array, held: Array
    ) -> tuple[Array, Array, Array]:
        """The least-squares step within the bounds, its multipliers, and the bounds that hold (-1 lower, 1 upper)."""
        here = point[self.places]
        below, above = (self._lower - here) / self._units, (self._upper - here) / self._units
        multipliers = np.empty(0)

        def stretched(held: Array, stops: Array) -> Array:
            nonlocal multipliers
            sides = descent, gaps
            if np.count_nonzero(stops):
                # In steps from the stops, so that the sign of a stretch of 1e-11 is not lost in rounding.
                jacobian = self.constraints.matrix(entries * self.factors)
                sides = descent - normal @ stops - DAMPING * stops, gaps + jacobian @ stops
            stretch, multipliers = self._solve(DAMPING + STIFFNESS * np.abs(held), normal, entries, *sides, SLACK)
            return stretch

        def enough(changes: int, step: Array) -> bool:
            # The next linearisation carries the search on, so only the last is worth a long one.
            return changes > 10 and not self.constraints.linear and largest(self.slopes @ step) > 1e-3

        step, held = within_box(stretched, below, above, held, enough)
        return step, multipliers, held

    def _solve(
        self, diagonal: Array, normal: Matrix | None, entries: Array, descent: Array, gaps: Array, slack: float
    ) -> tuple[Array, Array]:
        count, rows, columns = len(diagonal), len(diagonal) + self.constraints.rows, self.constraints.columns
        scaled, size = entries * self.factors, len(diagonal) + len(gaps)
        diagonal = np.concatenate((diagonal, -slack - 1.0 * ~self.enforced))
        if isinstance(self.slopes, np.ndarray):
            matrix = np.diag(diagonal)
            matrix[rows, columns] = matrix[columns, rows] = scaled
            if normal is not None:
                matrix[:count, :count] += normal
        else:
            lower = sparse.coo_array((scaled, (rows, columns)), (size, size))
            matrix = lower + lower.T + sparse.diags_array(diagonal)
            if normal is not None:
                matrix = matrix + sparse.block_diag((normal, sparse.coo_array((len(gaps), len(gaps)))))
        solution = solve(matrix, np.concatenate((descent, -gaps))) if size else diagonal
        return solution[:count], solution[count:]
