"""Sequential quadratic programming for one row's balances, in scaled variables, with a line search on a merit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Indices, Mask
from rddr._estimation.steady._loss import Loss
from rddr._estimation.steady.redundancy._system import Matrix
from rddr._estimation.steady.solvers._budget import Budget
from rddr._estimation.steady.solvers._constraints import Constraints
from rddr._numerics._closing import close_equations
from rddr._numerics._constrained import Constrained
from rddr._numerics._reductions import largest
from rddr._numerics._reweighting import minimise

SLACK = 1e-14
"""Keeps the system solvable where equations become dependent, as at a flow of 0."""
MAX_OPEN_ITERATIONS = 20
"""Iterations after which balances that are still wide open are given up."""
NEAR, REWEIGHTINGS = 0.3, 4
"""After a step of fewer sigmas than this, a linearisation is good enough for that many reweightings."""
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
        budget.spend()
        residuals, entries = self.constraints(point)
        objective, price, size, held = loss.total(errors), 0.0, np.inf, np.zeros(len(self.places))
        for iteration in range(1, budget.iterations + 1):
            gaps = residuals * self._weights
            model = self._linearised(point, entries, gaps, errors, held)
            step = minimise(
                model, loss.weights, np.zeros(len(held)), errors, size / 30, REWEIGHTINGS if size < NEAR else 1
            ).step
            size, violation, held = largest(self.slopes @ step), np.abs(gaps).sum(), model.held
            fine = size < (self.tolerance or FINE) and self.closed(point, entries, gaps)
            if fine or (loss.rough and max(size, violation) < ROUGH):
                return self._moved(point, step), iteration
            price = max(price / 2, 1.5 * largest(model.multipliers), 1e-3)
            for share in 0.5 ** np.arange(12):
                trial = self._moved(point, share * step)
                budget.spend()
                try:
                    found = self.constraints(trial)
                    after, reached, left = self._merit(point, errors, loss, trial, found[0])
                    if reached + price * left > objective + price * violation and share > 0.1:
                        # Bring the step back onto the curved balances before judging it.
                        bend = found[0] * self._weights - (1 - share) * gaps
                        trial = self._moved(trial, model.correction(bend))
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
        """A point nearby where the balances close, if one is found. They may depend on each other."""
        # The unmeasured variables have only guesses to leave, so they do most of the moving.
        scales, point = np.where(abs(self.slopes).sum(axis=0) > 0, 0.03, 1.0) * self._units, point.copy()

        def linearise(values: Array) -> tuple[Array, Matrix]:
            point[self.places] = values
            residuals, entries = self.constraints(point)
            return residuals, self.constraints.matrix(entries * (self.factors != 0))

        limits = scales, self._lower, self._upper
        point[self.places] = close_equations(linearise, point[self.places], lambda _: limits, 1e-6, 60)
        residuals, entries = self.constraints(point)
        return point if self.closed(point, entries, 1e4 * residuals * self._weights) else None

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

    def _linearised(self, point: Array, entries: Array, gaps: Array, errors: Array, held: Array) -> Constrained:
        here, jacobian = point[self.places], self.constraints.matrix(entries * self.factors)
        room = (self._lower - here) / self._units, (self._upper - here) / self._units
        slack = np.where(self.enforced, SLACK, 1.0)
        return Constrained(errors, self.slopes, gaps, jacobian, slack, *room, held, not self.constraints.linear)
