"""One row as a `Problem` in independent variables, for any optimiser."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Indices
from rddr._contracts._optimizer import Evaluation, Problem
from rddr._estimation.steady._loss import Loss
from rddr._estimation.steady._observations import Batch
from rddr._estimation.steady.solvers._solver import Fit, Solver


class Response(Protocol):
    """A model solved for some independent variables."""

    free: Indices
    """The places of the independent variables."""
    watched: Indices
    """The places of the variables that are computed, in ascending order. The independent ones are among them."""
    exact: bool

    def __call__(self, point: Array, state: Any, derivatives: bool) -> tuple[Any, Array, Array]:
        """A state to start the next call from, the watched variables, and their Jacobian by the independent ones."""


class RowProblem(Problem):
    """The variables are the independent ones and then the shared errors, in sigmas from the start."""

    def __init__(self, solver: Solver, response: Response, row: Batch, loss: Loss, start: Fit) -> None:
        observations = solver.observations
        self._response, self._origin, self.exact = response, start.point, response.exact
        self._present = row.sigmas[0] > 0
        self._loss = Loss(loss.estimator, loss.judged[self._present])
        self._readings, self._precisions = row.readings[0], row.precisions()[0]
        self._observed = np.searchsorted(response.watched, observations.places)
        self._loadings = observations.loadings(row.sigmas[0])
        self._places = np.concatenate((response.free, len(solver.variables) + np.arange(observations.shared)))
        self._box = solver.lower[self._places], solver.upper[self._places]
        self.start = np.zeros(len(self._places))
        self._last = self.start.tobytes(), True, response(start.point, start.state, True)
        self._state, values, jacobian = self._last[2]
        self.scales = self._scales(self.observed(jacobian) * self._precisions[:, None], observations.places)
        self.lower, self.upper = ((bound - start.point[self._places]) / self.scales for bound in self._box)
        bounds = np.concatenate((solver.lower[response.watched], solver.upper[response.watched]))
        kept = np.isfinite(bounds) & np.tile(~np.isin(response.watched, response.free), 2)
        self._bounds, self._bounded = bounds[kept], np.tile(np.arange(len(values)), 2)[kept]
        reach = np.linalg.norm(jacobian * self.scales[: len(response.free)], axis=1) + 1e-4 * np.abs(values) + 1e-7
        self._margins = np.repeat([1.0, -1.0], len(values))[kept] / reach[self._bounded]

    def observed(self, jacobian: Array) -> Array:
        """How the observations move with the unscaled variables, given the Jacobian of the watched ones."""
        padding = np.zeros((self._loadings.shape[1], jacobian.shape[1]))
        return np.hstack((np.vstack((jacobian[self._observed], padding)), self._loadings))

    def evaluate(self, point: Array, derivatives: bool = False) -> Evaluation:
        full, (_, values, jacobian) = self._simulate(point, derivatives)
        residuals = self._errors(full, values)[self._present]
        margins = (values[self._bounded] - self._bounds) * self._margins
        if not derivatives:
            return Evaluation(residuals, margins, np.empty((0, 0)), np.empty((0, 0)))
        slopes = -(self.observed(jacobian) * self._precisions[:, None])[self._present]
        margin_slopes = np.zeros((len(margins), len(point)))
        margin_slopes[:, : jacobian.shape[1]] = jacobian[self._bounded] * self._margins[:, None]
        return Evaluation(residuals, margins, slopes * self.scales, margin_slopes * self.scales)

    def loss(self, residuals: Array) -> float:
        return float(self._loss.total(residuals))

    def weights(self, residuals: Array) -> Array:
        return self._loss.weights(residuals)

    def solve(self, solver: Solver) -> Fit:
        """Run the case's optimiser."""
        point, status, iterations, limit = self.start, "ok", 0, None
        if len(point) and self._present.any():
            solution = solver.optimizer.minimise(self)
            point, status, iterations, limit = solution.point, solution.status, solution.iterations, solution.limit
        if status != "ok":
            return Fit(self._origin, status, iterations=iterations, out_of_budget=limit == "budget")
        full, (state, values, _) = self._simulate(point, False)
        errors = self._errors(full, values)
        full[self._response.watched] = values
        return Fit(full, status, self.loss(errors[self._present]), iterations, errors, state)

    def _simulate(self, point: Array, derivatives: bool) -> tuple[Array, tuple[Any, Array, Array]]:
        full = self._origin.copy()
        full[self._places] = np.clip(full[self._places] + self.scales * point, *self._box)
        key, had_derivatives, result = self._last
        if key != point.tobytes() or (derivatives and not had_derivatives):
            # Always from the start's state: the value at a point must not depend on which points came before it.
            result = self._response(full, self._state, derivatives)
            self._last = point.tobytes(), derivatives, result
        return full, result

    def _errors(self, full: Array, values: Array) -> Array:
        shared = self._loadings.shape[1]
        predicted = self._loadings @ full[len(full) - shared :]
        predicted[: len(self._observed)] += values[self._observed]
        errors = (self._readings - predicted) * self._precisions
        if not np.abs(errors).max(initial=0.0) < 1e100:
            raise SimulationError("the model is out of all range of the readings. Check them, and the start values")
        return errors

    def _scales(self, slopes: Array, observed: Indices) -> Array:
        """A variable's own sigma if it is observed; otherwise the change that moves the observations by a few."""
        size = np.abs(self._origin[self._places])
        size[size == 0] = 1
        own = ((observed[:, None] == self._places) * self._precisions[: len(observed), None]).max(axis=0, initial=0.0)
        pull = np.linalg.norm(slopes, axis=0) / 3
        return 1 / np.where(own > 0, own, np.where(pull * size > 1e-9, np.maximum(pull, 1e-3 / size), 1 / size))
