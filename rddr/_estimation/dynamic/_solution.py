"""Solving a screened window within its bounds, and reading the estimates off the solution."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Mask
from rddr._estimation._engine import OUTLIER_CUTOFF, Flag, Rows
from rddr._estimation.dynamic._problem import Bounds, WindowProblem, reading_weights
from rddr._estimation.dynamic._screening import Doubt, Screen, Story
from rddr._estimation.dynamic._window import Trajectory, Window
from rddr._estimation.errors._episodes import SMALLEST
from rddr._numerics._reductions import least, lengths, some
from rddr._numerics._reweighting import Root, factorise, feasible_step

NEAR = 5.0
"""A bound is given to the optimiser if the estimate is within this many sigmas of it, or breaks it."""
_SIDES = np.array([1.0, -1.0])[:, None, None]
_OUTLIER = Flag.OUTLIER.value


@dataclass(frozen=True)
class Solved:
    """A window at its optimum."""

    window: Window
    trajectory: Trajectory
    weights: Array
    """Of the readings, by row and tag."""
    root: Root
    objective: float
    iterations: int
    bounded: bool
    """Whether a bound was near enough to matter."""

    @cached_property
    def newest_root(self) -> Array:
        """A root of the covariance of the newest row's carried values."""
        return self.root.spread_of(self.trajectory.carried_by_unknowns[-1])

    def estimate(self, index: int, doubt: Doubt | None = None, follow: bool = False) -> Rows:
        """One row's estimates. The model is evaluated there, so that they obey it exactly.

        With a `doubt`, their sigmas take in the difference between both accounts. If those are near, so does the mean.
        If they are far apart, `follow` chooses the rival.
        """
        window, plant, row = self.window, self.window.plant, self.window.rows[index]
        assert row.anchor is not None
        values, by_carried = self.trajectory.values[index], self.trajectory.values_by_carried[index]
        carried, newest, risk = self.trajectory.carried[index], index == len(window.rows) - 1, None
        root = self.newest_root if newest else self.root.spread_of(self.trajectory.carried_by_unknowns[index])
        spreads = lengths(root) if newest else None
        if doubt is not None:
            gap = self.trajectory.carried_by_unknowns[index] @ (doubt.unknowns - window.unknowns)
            if doubt.near and not self.bounded:
                carried = carried + doubt.probability * gap
                root = np.column_stack((root, (doubt.probability * (1 - doubt.probability)) ** 0.5 * gap))
            else:
                risk = doubt.probability**0.5 * gap
                carried = carried + gap if follow and not doubt.near else carried
        # For an older row that is worth it only where it is cheap: with equations, and nothing to iterate on.
        if newest or (plant.sensitivities.exact and len(row.anchor.state) == plant.states):
            anchor = plant.observe_near(row.anchor, carried)
            values, by_carried = anchor.values, anchor.by_carried
            if spreads is not None and row.anchor.duration is None:
                row.anchor = anchor
                window.reach.spreads = np.maximum(spreads, 1e-3 * window.tolerance * plant.magnitudes(carried))
        tags, reported, sigmas = plant.tags, plant.reported, lengths(by_carried.dot(root))
        rows = Rows.blank(1, len(plant.setup.wanted), tags)
        rows.values[0] = np.minimum(np.maximum(values, plant.observed_lower), plant.observed_upper)[reported]
        rows.sigmas[0] = (sigmas if risk is None else np.hypot(sigmas, by_carried @ risk))[reported]

        # A reading pulls the estimate towards itself; taking that pull out compares it with all the others.
        variances = (sigmas[:tags] * row.inverse_sigmas) ** 2
        share = 1 - self.weights[index] * variances
        share[(row.inverse_sigmas == 0) | (share <= 1e-6)] = np.nan
        adjustments = row.readings - values[:tags]
        rows.discrepancies[0] = adjustments / share
        rows.residuals[0] = residuals = adjustments * row.inverse_sigmas / np.sqrt(share * (share + variances))
        rows.flags[0][abs(residuals) > OUTLIER_CUTOFF] = _OUTLIER
        for tag, bias in zip(plant.biased.tolist(), plant.biases(carried).tolist(), strict=True):
            if abs(bias) * row.inverse_sigmas[tag] > SMALLEST:
                # With no residual, the watch for lasting faults does not take the same bias off again.
                rows.flags[0, tag], rows.residuals[0, tag] = Flag.BIAS, np.nan
                rows.discrepancies[0, tag] += bias
        return rows

    def as_read(self, estimate: Rows, index: int) -> Rows:
        """A row's `estimate`, with its readings judged as they were read, before any bias was allowed for."""
        plant = self.window.plant
        biases = plant.biases(self.trajectory.carried[index])
        if not np.count_nonzero(biases):
            return estimate
        rows, tags = deepcopy(estimate), plant.biased[biases != 0]
        sigmas = np.hypot(rows.sigmas[0, tags], 1 / np.maximum(self.window.inverse_sigmas[index, tags], 1e-300))
        rows.discrepancies[0, tags] = self.window.readings[index, tags] - rows.values[0, tags]
        rows.discrepancies[0, tags[self.window.inverse_sigmas[index, tags] == 0]] = np.nan
        rows.residuals[0, tags] = rows.discrepancies[0, tags] / sigmas
        rows.flags[0, tags] = (abs(rows.residuals[0, tags]) > OUTLIER_CUTOFF) * _OUTLIER
        return rows


def solve(screen: Screen, story: Story) -> Solved:
    """Run the case's optimiser from the story that screening chose."""
    window, trajectory, root = screen.told(story), screen.trajectory, story.root
    plant, setup = window.plant, window.plant.setup
    bounded = plant.bounded or window.reachable is not None
    near, iterations = np.zeros((2, *trajectory.values.shape), bool), 0
    for _ in range(10):
        bounds, trajectory = None, window.extrapolated(trajectory, window.unknowns)
        if bounded:
            window, bounds = _within_bounds(window, trajectory, root, near)
        problem = WindowProblem(window, trajectory, root, bounds)
        point, objective = problem.start, None
        if len(point):
            solution = setup.optimizer.minimise(problem)
            if solution.status != "ok":
                raise SimulationError(solution.status)
            point, objective, iterations = solution.point, solution.objective, iterations + solution.iterations
        trajectory = problem.trajectory(point)
        window = window.but(unknowns=trajectory.unknowns)
        # An estimator such as `lav` weighs a small residual above 1, but no reading is better than its sigma.
        weights = np.minimum(reading_weights(setup.estimator, trajectory.residuals), 1.0)
        root = Root(factorise(trajectory.jacobian, weights, 1 / window.scales**2))
        broken = _broken(window, trajectory) if bounded else near
        if not some(broken > near):
            break
        near |= broken
    if some(broken):
        name = setup.variables[plant.observed[np.nonzero(broken)[2][0]]].name
        raise SimulationError(f"the model takes {name} outside its bounds. Widen them, or give it `noise`")
    if objective is None:
        objective = problem.loss(trajectory.residuals)
    weights = weights.reshape(len(window.rows), -1)
    return Solved(window, trajectory, weights, root, objective, iterations, bounds is not None)


def _room(window: Window, values: Array) -> Array:
    """By side, row and variable: the distance to the bound."""
    return (values - window.limits) * _SIDES


def _precision(window: Window, trajectory: Trajectory) -> Array:
    """For each variable, the integrator's error. A trace component may dip below 0 by that much."""
    plant = window.plant
    magnitudes = plant.magnitudes(trajectory.carried[-1])[: plant.states]
    return window.tolerance * np.abs(trajectory.values_by_carried[-1, :, : plant.states]) @ magnitudes


def _broken(window: Window, trajectory: Trajectory) -> Mask:
    room = _room(window, trajectory.values)
    if least(room) >= 0:
        return np.zeros(room.shape, bool)
    by_carried = np.abs(trajectory.values_by_carried[-1])
    return room < -(_precision(window, trajectory) + 1e-3 * by_carried @ window.reach.spreads + 1e-12)


def _within_bounds(window: Window, trajectory: Trajectory, root: Root, near: Mask) -> tuple[Window, Bounds | None]:
    """Add to `near` the bounds that may bind, and move the window's estimate inside them."""
    by_carried, by_unknowns = trajectory.values_by_carried, trajectory.carried_by_unknowns
    newest = lengths(by_carried[-1].dot(root.spread_of(by_unknowns[-1])))
    close = _room(window, trajectory.values) < NEAR * newest
    if not (some(close) or some(near)):
        return window, None
    precision = _precision(window, trajectory)
    near |= close & (newest > precision)
    if not some(near):
        return window, None
    sigmas = lengths(by_carried @ (by_unknowns @ root.spread))
    # No choice of the unknowns can mend a value that does not depend on them.
    movable = near & (sigmas > 1e-3 * precision + 1e-9 * newest + 1e-100)
    if not some(movable):
        return window, None
    bounds = Bounds(window, np.flatnonzero(movable), sigmas)
    margins = bounds.margins(trajectory.values)
    step = feasible_step(np.zeros(len(window.unknowns)), root.factor, margins, bounds.jacobian(trajectory))
    return window.but(unknowns=window.unknowns + step), bounds
