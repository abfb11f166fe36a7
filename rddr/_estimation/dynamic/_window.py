"""The window as an optimiser sees it: the simulator integrates the unknowns, and the readings judge the result."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._estimator import Estimator
from rddr._contracts._model import Array
from rddr._contracts._optimizer import Evaluation, Problem
from rddr._contracts._simulator import Path
from rddr._estimation.dynamic._plant import Linearisation, Plant
from rddr._estimation.dynamic._unknowns import effects_of_unknowns
from rddr._estimation.errors._model import ErrorModel
from rddr._estimation.errors._smoother import Horizon
from rddr._losses import make_estimator
from rddr._numerics._reductions import largest, lengths
from rddr._numerics._reweighting import factorise, feasible_step, inverse, reweight

NO_INFLUENCE = 100.0
"""For a redescending estimator, a reading this many sigmas out has no influence."""
SMOOTH = 0.005
"""The share of the usual integration error at which a change of step size no longer troubles a line search."""
INSET = 2e-6
"""Bounds are drawn in by this many sigmas, so that an optimiser's rounding stays inside the real ones."""
NEAR = 5.0
"""A bound is given to the optimiser if the estimate is within this many sigmas of it, or breaks it."""
OTHER_STARTS = (0.01, 0.1, 1.0, -0.01, -0.1, -1.0)
"""In standard deviations of a value that is stuck."""
LEAST_GAIN = 0.5
"""By how much the objective from another start must be lower."""
TOGETHER = 32
"""The most trials that are simulated at once."""
_SIDES = np.array([1.0, -1.0])[:, None, None]


class WindowRow(NamedTuple):
    """One row's readings, and the point at which the model was linearised for them."""

    readings: Array
    """NaN where there is none to use."""
    sigmas: Array
    limits: Array
    """The lower and upper bounds of the observed variables while it is the newest row."""
    point: Linearisation
    displaced: bool = False
    """Whether that point was moved off a flat spot, so that the readings could draw the estimate off it."""


class Trajectory(NamedTuple):
    """The window for one choice of the unknowns. The first axis is the row."""

    plant: Array
    values: Array
    slopes: Array
    """Of `plant`, by the unknowns. `jacobian` is the same of `values`."""
    jacobian: Array
    points: list[Linearisation]


class WindowSolution(NamedTuple):
    """A window at its optimum."""

    trajectory: Trajectory
    weights: Array
    """Of the readings, by row and tag."""
    objective: float
    iterations: int
    bounded: bool
    """Whether a bound holds some estimate back."""


class Window(Problem):
    """The loss of the readings, plus the Gaussian priors of the unknowns.

    Its variables are the unknowns' departures from the solution of the linearised problem, whitened so that even a
    method without derivatives finds a round bowl.

    Args:
        plant: The simulator.
        model: The error model.
        horizon: The arrival cost and the rows' priors.
        samples: Their readings.
        tolerance: For the integrator.
        loss: None for least squares.
        curved: Whether the rows' linearisations are in doubt, so that every trial must be simulated.
    """

    def __init__(
        self,
        plant: Plant,
        model: ErrorModel,
        horizon: Horizon,
        samples: Sequence[WindowRow],
        tolerance: float,
        loss: Estimator | None,
        curved: bool,
    ) -> None:
        self._plant, self._samples, self._tolerance, self._loss, self._curved = plant, samples, tolerance, loss, curved
        self._rows = [stage.transition.row for stage in horizon.stages]
        self._sigmas = np.array([each.sigmas for each in samples])
        self._read = np.isfinite(readings := np.array([each.readings for each in samples]))
        self._readings, self._sigmas = readings[self._read], self._sigmas[self._read]
        self._limits = np.stack([plant.limits] * (len(samples) - 1) + [samples[-1].limits], axis=1)
        self._pushes, self._errors, self._whitener = effects_of_unknowns(model, horizon, self._read)
        count = self._pushes.shape[2] - 1
        self._origin, self._axes = np.zeros(count), np.eye(count)
        self._near, self._gains, self._floors = np.zeros(self._limits.shape, bool), np.zeros(0), np.zeros(0)
        self.start, self.exact = np.zeros(count), plant.sensitivities.exact
        self.lower, self.upper = self.start - np.inf, self.start + np.inf
        self._linear = self._followed(self.start, None, True)

    def solve(self) -> WindowSolution:
        """Run the case's optimiser, from a convex fit to the linearised rows, and from elsewhere if that is stuck."""
        with self._plant.model.one_row():
            self._whiten()
            solved = self._descend()
            with suppress(SimulationError):
                solved = self._from_elsewhere(solved)
        return solved

    def _whiten(self) -> None:
        linear = self._evaluation(self.start, self._linear)
        huber = make_estimator("huber") if self._loss else None
        self._origin = reweight(linear, lambda residuals: self._weights(huber, residuals), tolerance=1e-2).step
        weights = self._weights(huber, linear.residuals + linear.jacobian @ self._origin)
        self._axes = inverse(factorise(linear.jacobian, weights))

    def _from_elsewhere(self, solved: WindowSolution) -> WindowSolution:
        """Where the readings disagree, leave a bound or a flat spot: on one, a value's slopes tell nothing of it.

        Such a value is at a bound or at 0, for all that is known of it (Haseltine and Rawlings, 2005).
        """
        plant, first, size = self._plant, solved.trajectory.plant[0], len(self.start)
        if 2 * solved.objective <= len(self._readings) or not size:
            return solved
        directions = self._pushes[0, :, :-1] @ self._axes
        spreads, nearest = lengths(directions), np.abs([first, first - plant.lower, first - plant.upper]).min(axis=0)
        resolutions = plant.resolutions(solved.trajectory.points[0], self._samples[0].sigmas)
        stuck = (nearest < 0.1 * spreads) & (spreads > 3 * resolutions)
        if not stuck.any():
            return solved
        self._curved, best, promised = True, None, solved.objective - LEAST_GAIN
        margins = self._evaluation(self.start, solved.trajectory)[1::2]
        for direction in (directions[stuck] / spreads[stuck, None])[:3]:
            for distance in OTHER_STARTS:
                with suppress(SimulationError):
                    start = feasible_step(distance * direction, np.eye(size), *margins)
                    reached = self.loss(reweight(self.linearise(start), self.weights, tolerance=1e-2).residuals)
                    if reached < promised:
                        best, promised = start, reached
        if best is None:
            return solved
        self._origin = self._unknowns(best)
        other = self._descend()
        found = other if other.objective < solved.objective - LEAST_GAIN else solved
        return found._replace(iterations=solved.iterations + other.iterations)

    def _descend(self) -> WindowSolution:
        plant, iterations, trajectory = self._plant, 0, self._trajectory(self.start, None)
        sigmas = lengths(trajectory.jacobian @ self._axes)
        slack = plant.slack(self._samples[-1].point, self._tolerance) + 1e-3 * sigmas
        # No choice of the unknowns can mend a value that does not depend on them.
        movable = sigmas > 1e-3 * slack + 1e-100
        broken = (self._room(trajectory.values) < NEAR * sigmas) & movable
        for _ in range(10):
            self._near |= broken & movable
            self._gains = (_SIDES / np.where(movable, sigmas, 1.0))[self._near]
            insets = INSET * (self._limits[1] > self._limits[0])[np.nonzero(self._near)[1:]]
            self._floors = self._gains * self._limits[self._near] + insets
            here = self._evaluation(self.start, trajectory)
            self._origin = self._unknowns(feasible_step(self.start, np.eye(len(self.start)), *here[1::2]))
            point = self.start
            if len(point):
                self._retreat()
                solution = plant.setup.optimizer.minimise(self)
                if solution.status != "ok":
                    raise SimulationError(solution.status)
                point, iterations = solution.point, iterations + solution.iterations
            self._origin = self._unknowns(point)
            simulated = self._curved or not plant.setup.optimizer.solves_linearised
            trajectory = self._trajectory(self.start, 4 * SMOOTH if simulated else None)
            broken = self._room(trajectory.values) < -slack
            if not (broken & movable & ~self._near).any():
                break
        if broken.any():
            name = plant.setup.variables[plant.observed[np.nonzero(broken)[2][0]]].name
            raise SimulationError(f"the model takes {name} outside its bounds. Widen them, or give it `noise`")
        final, weights = self._evaluation(self.start, trajectory), np.ones(self._read.shape)
        # An estimator such as `lav` weighs a small residual above 1, but no reading is better than its sigma.
        weights[self._read] = np.minimum(self.weights(final.residuals)[: len(self._readings)], 1.0)
        return WindowSolution(
            trajectory, weights, self.loss(final.residuals), iterations, bool((final.margins < 0.01).any())
        )

    def _retreat(self) -> None:
        """A start that cannot be simulated is drawn back towards the prior mean."""
        for _ in range(5 * self._curved):
            with suppress(SimulationError):
                self._trajectory(self.start, 1.0, derivatives=False)
                return
            self._origin = self._origin / 2

    def linearise(self, point: Array) -> Evaluation:
        return self._evaluation(point, self._trajectory(point, 4 * SMOOTH if self._curved else None))

    def evaluate(self, point: Array, derivatives: bool = False) -> Evaluation:
        return self._evaluation(point, self._trajectory(point, SMOOTH, derivatives))

    def nearby(self, centre: Array) -> Callable[[Array], Iterator[Evaluation | SimulationError]]:
        plant, singly, (rows, variables) = self._plant, super().nearby(centre), np.nonzero(self._near)[1:]
        if not (plant.sensitivities.exact and plant.states):
            return singly
        shown = np.union1d(np.arange(plant.tags), variables)
        try:
            known = self._trajectory(centre, SMOOTH)
            simulate = plant.sensitivities.neighbourhood(self._path(known.points), shown)
        except SimulationError:
            return singly
        slopes, columns = (known.slopes @ self._axes).swapaxes(1, 2), np.searchsorted(shown, variables)
        no_slopes = np.empty((0, len(centre)))

        def evaluate(points: Array) -> Iterator[Evaluation | SimulationError]:
            for first in range(0, len(points), TOGETHER):
                some = points[first : first + TOGETHER]
                # A trial's objective grows with its distance, and so may its error.
                tolerances = self._tolerance * np.maximum(lengths(moves := some - centre), 1.0)
                with np.errstate(all="ignore"):
                    values, sound = simulate(known.plant[:, None] + moves @ slopes, tolerances)
                    values = values.swapaxes(0, 1)
                    found = zip(self._residuals(some, values), self._margins(values[:, rows, columns]), strict=True)
                for point, followed, each in zip(some, sound, found, strict=True):
                    yield Evaluation(*each, no_slopes, no_slopes) if followed else self._evaluation_or_error(point)

        return evaluate

    def _path(self, points: list[Linearisation]) -> Path:
        plant, steps = self._plant, points[:-1]
        return Path(
            np.array([each.state for each in points]),
            np.array([each.inputs for each in points]),
            np.array([plant.lower, plant.upper]),
            np.array([each.duration for each in steps]),
            np.reshape([each.next_state for each in steps], (-1, len(points[0].state))),
            np.reshape([each.transition[: plant.states] for each in steps], (-1, plant.states, len(plant.places))),
        )

    def loss(self, residuals: Array) -> float:
        if self._loss is None:
            return 0.5 * float(residuals @ residuals)
        readings, priors = residuals[: len(self._readings)], residuals[len(self._readings) :]
        if not self._loss.convex:
            readings = np.minimum(abs(readings), NO_INFLUENCE)
        return float(self._loss.loss(readings).sum() + 0.5 * priors @ priors)

    def weights(self, residuals: Array) -> Array:
        return self._weights(self._loss, residuals)

    def _weights(self, loss: Estimator | None, residuals: Array) -> Array:
        weights, readings = np.ones(len(residuals)), residuals[: len(self._readings)]
        if loss is not None:
            weights[: len(readings)] = loss.weight(readings)
            if not loss.convex and largest(readings) >= NO_INFLUENCE:
                weights[: len(readings)] *= abs(readings) < NO_INFLUENCE
        return weights

    def _unknowns(self, point: Array) -> Array:
        return self._origin + point @ self._axes.T

    def _room(self, values: Array) -> Array:
        """By side, row and variable: the distance to the bound."""
        return (values - self._limits) * _SIDES

    def _trajectory(self, point: Array, fineness: float | None, derivatives: bool = True) -> Trajectory:
        """Simulated to a share of the usual tolerance; or with no `fineness`, from the rows' linearisations."""
        unknowns, linear = self._unknowns(point), self._linear
        if fineness is not None:
            return self._followed(unknowns, fineness * self._tolerance, derivatives)
        return linear._replace(
            plant=linear.plant + linear.slopes @ unknowns, values=linear.values + linear.jacobian @ unknowns
        )

    def _followed(self, unknowns: Array, tolerance: float | None, derivatives: bool) -> Trajectory:
        plant, n, points = self._plant, self._plant.states, list[Linearisation]()
        carried = self._pushes[:, :, -1] + self._pushes[:, :, :-1] @ unknowns
        slopes = self._pushes[:, :, : -1 if derivatives else 0].copy()
        for index, (row, sample) in enumerate(zip(self._rows, self._samples, strict=True)):
            here, state, dynamics, intercept = sample.point, sample.point.state, row.dynamics, row.intercept
            if index and tolerance is not None:
                plant.step(before := points[-1], row.time - self._rows[index - 1].time, tolerance, derivatives)
                # A point beyond the bounds is extrapolated: by the row's own slopes, if there are no newer ones.
                dynamics = before.transition[:n] if derivatives else dynamics
                state, intercept = before.next_state, before.next_carried[:n] - dynamics @ before.carried
            if index:
                carried[index, :n] += dynamics @ carried[index - 1] + intercept
                slopes[index, :n] += dynamics @ slopes[index - 1]
            points.append(here if tolerance is None else plant.observe(carried[index], state, here.inputs, derivatives))
        values = np.array([each.at(levels) for each, levels in zip(points, carried, strict=True)])
        jacobian = np.array([each.by_carried @ own for each, own in zip(points, slopes, strict=True)])
        return Trajectory(carried, values, slopes, jacobian, points)

    def _residuals(self, points: Array, values: Array) -> Array:
        """For one point and its values, or for a table of them."""
        unknowns, tags = self._unknowns(points), self._plant.tags
        misses = (self._readings - values[..., :tags][..., self._read]) / self._sigmas
        misses -= self._errors[:, -1] + unknowns @ self._errors[:, :-1].T
        return np.concatenate((misses @ self._whitener.T, unknowns), axis=-1)

    def _margins(self, values: Array) -> Array:
        """From the values whose bounds are near."""
        return self._gains * values - self._floors

    def _evaluation(self, point: Array, trajectory: Trajectory) -> Evaluation:
        near, jacobian = np.nonzero(self._near)[1:], trajectory.jacobian
        found = self._residuals(point, trajectory.values), self._margins(trajectory.values[near])
        if jacobian.shape[2] < len(point):
            return Evaluation(*found, *np.empty((2, 0, len(point))))
        slopes = jacobian[:, : self._plant.tags][self._read] / self._sigmas[:, None] + self._errors[:, :-1]
        of_residuals = np.concatenate((-self._whitener @ (slopes @ self._axes), self._axes))
        return Evaluation(*found, of_residuals, self._gains[:, None] * jacobian[near] @ self._axes)
