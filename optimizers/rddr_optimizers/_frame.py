"""The problem as a library sees it: round near one point, with every bound as a margin.

A reading can pin one combination of the variables a thousand times more tightly than another. Methods that start from
a unit matrix or a regular simplex crawl along such a valley, so they are given axes in which it is a bowl.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from rddr import SimulationError
from rddr.plugin import Array, Evaluation, feasible_step
from rddr_optimizers._margins import FEASIBLE
from rddr_optimizers._search import Nearby, Search, SimulatedPoint


class View(NamedTuple):
    """One position of a frame. The last three are empty unless derivatives were asked for."""

    objective: float
    margins: Array
    residuals: Array
    gradient: Array
    jacobian: Array
    margin_jacobian: Array


class Frame:
    """Coordinates with their origin at the best point so far."""

    def __init__(self, search: Search, precondition: bool) -> None:
        self.search, self.size = search, len(search.best.point)
        self.origin = search.best.point
        self.factor = self.axes = np.eye(self.size)
        problem = search.problem
        self._sides = np.isfinite(np.concatenate((problem.lower, problem.upper)))
        self.count = len(search.best.evaluation.margins) + int(self._sides.sum())
        """The number of margins."""
        self._scales = np.ones(self.count)
        self._model: Evaluation | None = None
        trial = search.at(self.origin, derivatives=True) if precondition else None
        if trial:
            self.factor = search.curvature(trial)
            self.axes = solve_triangular(self.factor, np.eye(self.size))
            self._model = search.linear_model(trial)
            # In these units a margin is the distance to its bound.
            self._scales = np.maximum(np.linalg.norm(self._model.margin_jacobian @ self.axes, axis=1), 1e-3)
        self._good: tuple[Array, View] | None = None
        self.nearby: Nearby | None = None
        """How to simulate, for a method that only compares values."""

    def point(self, position: Array) -> Array:
        return self.origin + position @ self.axes.T

    def position(self, point: Array) -> Array:
        return (point - self.origin) @ self.factor.T

    def inside(self, trial: SimulatedPoint) -> Array | None:
        """The point nearest to an infeasible trial that keeps the margins, by their slopes at the origin."""
        if self._model is None or trial.violation <= FEASIBLE:
            return None
        margins = np.concatenate((trial.evaluation.margins, self._to_sides(trial.point)))
        try:
            return trial.point + feasible_step(np.zeros(self.size), self.factor, margins, self._model.margin_jacobian)
        except SimulationError:
            return None

    def _to_sides(self, point: Array) -> Array:
        problem = self.search.problem
        return np.concatenate((point - problem.lower, problem.upper - point))[self._sides]

    def view(self, position: Array, derivatives: bool = False) -> View | None:
        """None where the simulation fails."""
        if self._good and np.array_equal(position, self._good[0]) and (self._good[1].gradient.size or not derivatives):
            return self._good[1]
        problem, point = self.search.problem, self.point(position)
        trial = self.search.at(point, derivatives, self.nearby)
        if trial is None:
            return None
        model = self.search.linear_model(trial) if derivatives else self._model
        residuals, margins, objective = trial.evaluation.residuals, trial.evaluation.margins, trial.objective
        # The model is never run outside the box. It is continued along its tangent, which keeps the objective smooth.
        outside = point - trial.point
        if model is not None and outside.any():
            residuals = residuals + model.jacobian @ outside
            margins = margins + model.margin_jacobian[: len(margins)] @ outside
            objective = problem.loss(residuals)
        # The slack leaves an interior where a variable sits on its bound whatever is chosen.
        margins = np.concatenate((margins + FEASIBLE / 100, self._to_sides(point))) / self._scales
        slopes = (np.empty(0),) * 3
        if derivatives and model is not None:
            jacobian = model.jacobian @ self.axes
            gradient = (problem.weights(residuals) * residuals) @ jacobian
            slopes = gradient, jacobian, model.margin_jacobian @ self.axes / self._scales[:, None]
        self._good = position.copy(), View(objective, margins, residuals, *slopes)
        return self._good[1]

    def view_or_wall(self, position: Array, derivatives: bool = False) -> View:
        """`view`, with a failed simulation as a rise from the last good one: SciPy's line searches need a number."""
        if view := self.view(position, derivatives):
            return view
        if self._good is None:
            self.view(np.zeros(self.size))
        assert self._good is not None
        good, view = self._good
        away = np.nan_to_num(position - good, posinf=0, neginf=0)
        height = max(view.objective, self.search.best.objective) + 1 + np.linalg.norm(view.gradient)
        slopes = view.margin_jacobian if view.gradient.size else np.zeros((self.count, self.size))
        return view._replace(objective=float(height + away @ away), gradient=2 * away, margin_jacobian=slopes)
