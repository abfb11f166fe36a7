"""The window as an optimiser sees it."""

import numpy as np

from rddr._contracts._estimator import Estimator
from rddr._contracts._model import Array, Indices
from rddr._contracts._optimizer import Evaluation, Problem
from rddr._estimation.dynamic._window import Trajectory, Window
from rddr._numerics._reductions import largest, least, some
from rddr._numerics._reweighting import Root

ABSURD = 100.0
"""For a robust estimator, a reading this many sigmas out has no influence, even if the estimator's is unbounded."""
SMOOTH = 0.005
"""The share of the usual integration error at which a change of step size no longer troubles a line search."""
INSET = 2e-6
"""Bounds are drawn in by this many sigmas, so that an optimiser's rounding stays inside the real ones."""


def reading_weights(estimator: Estimator, residuals: Array) -> Array:
    """The share of its weight that each reading keeps."""
    weights = estimator.weight(residuals)
    return weights if estimator.convex or largest(residuals) < ABSURD else weights * (abs(residuals) < ABSURD)


class Bounds:
    """The bounds that are near enough to matter, as margins in sigmas."""

    def __init__(self, window: Window, near: Indices, sigmas: Array) -> None:
        """`near` counts through (side, row, variable), the lower side first; `sigmas` is by (row, variable)."""
        side, self._rows, self._variables = np.unravel_index(near, (2, *sigmas.shape))
        limits = np.broadcast_to(window.limits, (2, *sigmas.shape))
        self._limits = limits[side, self._rows, self._variables]
        self._gains = np.where(side, -1.0, 1.0) / sigmas[self._rows, self._variables]
        self._inset = INSET * (limits[1] > limits[0])[self._rows, self._variables]

    def margins(self, values: Array) -> Array:
        return self._gains * (values[self._rows, self._variables] - self._limits) - self._inset

    def jacobian(self, trajectory: Trajectory) -> Array:
        """By the window's unknowns."""
        by_carried = self._gains[:, None] * trajectory.values_by_carried[self._rows, self._variables]
        return (by_carried[:, None, :] @ trajectory.carried_by_unknowns[self._rows])[:, 0, :]


class WindowProblem(Problem):
    """The estimator's loss on the readings, plus the Gaussian priors of the unknowns.

    Its variables are the unknowns' departures from the window's estimate, whitened by an approximate `root`, so that
    even a method without derivatives finds a round bowl. For a method that does not need that, they are only scaled.
    """

    def __init__(self, window: Window, near: Trajectory, root: Root, bounds: Bounds | None) -> None:
        self._window, self._bounds = window, bounds
        self._axes = 1 / root.factor.diagonal() if window.plant.setup.optimizer.solves_linearised else root.spread
        self._estimator = window.plant.setup.estimator
        self._readings = window.readings.size
        self.start = np.zeros(len(window.unknowns))
        self.lower, self.upper = self.start - np.inf, self.start + np.inf
        self.exact = window.plant.sensitivities.exact
        self._pressed = False
        self._near = near
        self._latest: tuple[Array, Trajectory] | None = None
        self._whitened: tuple[Array, Array] | None = None
        self._ones = np.ones(len(self.start))

    def trajectory(self, point: Array) -> Trajectory:
        """The window at `point`, extrapolated where that is safe."""
        if self._latest is not None and not some(self._latest[0] != point):
            return self._latest[1]
        unknowns, window = self._unknowns(point), self._window
        if not self._pressed:
            moved = window.extrapolated(self._near, unknowns)
            self._near = moved if window.reaches(moved) else window.simulate(unknowns)
            # Against a bound, an error in a value changes the objective at first order.
            self._pressed = self._bounds is not None and least(self._bounds.margins(self._near.values)) < 0.01
        if self._pressed:
            self._near = window.simulate(unknowns, fineness=4 * SMOOTH)
        self._latest = point.copy(), self._near
        return self._near

    def linearise(self, point: Array) -> Evaluation:
        return self._evaluation(self.trajectory(point), True)

    def evaluate(self, point: Array, derivatives: bool = False) -> Evaluation:
        return self._evaluation(self._window.simulate(self._unknowns(point), derivatives, SMOOTH), derivatives)

    def loss(self, residuals: Array) -> float:
        readings, priors = residuals[: self._readings], residuals[self._readings :]
        if not self._estimator.convex:
            readings = np.minimum(abs(readings), ABSURD)
        return float(np.add.reduce(self._estimator.loss(readings)) + 0.5 * priors.dot(priors))

    def weights(self, residuals: Array) -> Array:
        return np.concatenate((reading_weights(self._estimator, residuals[: self._readings]), self._ones))

    def _unknowns(self, point: Array) -> Array:
        if not np.count_nonzero(point):
            return self._window.unknowns
        return self._window.unknowns + (self._axes * point if self._axes.ndim == 1 else self._axes.dot(point))

    def _evaluation(self, trajectory: Trajectory, derivatives: bool) -> Evaluation:
        scales, nothing = self._window.scales, np.empty((0, len(self.start)))
        residuals = np.concatenate((trajectory.residuals, trajectory.unknowns / scales))
        margins = self._bounds.margins(trajectory.values) if self._bounds else np.empty(0)
        if not derivatives:
            return Evaluation(residuals, margins, nothing, nothing)
        if self._whitened is None or self._whitened[0] is not trajectory.jacobian:
            jacobian = np.zeros((len(residuals), len(scales)))
            jacobian[: self._readings] = trajectory.jacobian
            jacobian[self._readings :].ravel()[:: len(scales) + 1] = 1 / scales
            self._whitened = trajectory.jacobian, self._by_point(jacobian)
        margin_jacobian = self._by_point(self._bounds.jacobian(trajectory)) if self._bounds else nothing
        return Evaluation(residuals, margins, self._whitened[1], margin_jacobian)

    def _by_point(self, jacobian: Array) -> Array:
        """A Jacobian by the unknowns, which may be overwritten, as one by the problem's variables."""
        return np.multiply(jacobian, self._axes, out=jacobian) if self._axes.ndim == 1 else jacobian.dot(self._axes)
