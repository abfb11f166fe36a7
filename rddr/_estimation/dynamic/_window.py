"""The window: its rows, its arrival cost, and the trajectory that a choice of unknowns gives.

The unknowns are the departure of the window's start from the arrival mean, in standard deviations, and then each row's
unexplained changes. All have independent Gaussian priors about 0, so no covariance is ever inverted, and one that is
singular, as a stiff plant's is, does no harm.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Indices, Mask
from rddr._estimation.dynamic._plant import Anchor, Plant
from rddr._numerics._reductions import largest

EXTRAPOLATION_ERROR = 0.01
"""What extrapolating a row from its anchor may miss by, in sigmas."""
BLOCK = 16
"""Rows that are multiplied at once."""


@dataclass(eq=False)
class Row:
    """One sample in the window."""

    time: float
    readings: Array
    inverse_sigmas: Array
    """0 where the reading is missing or exact; `readings` is 0 there too."""
    given: Indices
    """The carried values that this row's exact readings set, to `given_values`."""
    given_values: Array
    anchor: Anchor | None = None


@dataclass
class Reach:
    """How far a row may move from its anchor before it is simulated again. It is learned from the errors seen."""

    spreads: Array
    """The unit of distance for each carried value: its latest standard deviation."""
    radius: float = 0.01

    def learn(self, distance: float, error: float) -> None:
        """Take in that extrapolating over `distance` missed by `error` sigmas. The error grows as the square."""
        safe = 0.7 * distance * (EXTRAPOLATION_ERROR / max(error, 1e-12)) ** 0.5
        grown = min(safe, 2 * distance, 4 * self.radius, 20.0)
        self.radius = max(min(self.radius, safe), 1e-3) if error > EXTRAPOLATION_ERROR else max(self.radius, grown)


class Trajectory(NamedTuple):
    """The window simulated for one choice of the unknowns. The first axis is the row."""

    unknowns: Array
    carried: Array
    values: Array
    residuals: Array
    """Flat, a row after a row: each reading less its value, in sigmas; 0 where there is none."""
    carried_by_unknowns: Array
    values_by_carried: Array
    jacobian: Array
    """Of `residuals`, by the unknowns."""
    anchored: Array
    """The carried values at which the rows were really simulated."""


@dataclass(frozen=True)
class Window:
    """Rows, with the belief about what precedes them and the latest estimate of the unknowns."""

    plant: Plant
    mean: Array
    """Of the carried values, as they reach the first row."""
    root: Array
    """`root @ root.T` is their covariance."""
    state: Array
    inputs: Array
    reach: Reach
    tolerance: float
    rows: tuple[Row, ...]
    readings: Array
    """Of all the rows, by row and tag; and so are `inverse_sigmas`."""
    inverse_sigmas: Array
    unknowns: Array
    """Those of the start, and then each row's changes."""
    scales: Array
    """The prior standard deviation of each unknown."""
    jumps: Mask
    """The changes that are taken for a jump, and so have a wide scale."""
    changed: Indices
    """For each unknown, the carried value that it changes; -1 for those of the start."""
    row_of: Indices
    """For each unknown, its row; -1 for those of the start."""
    reachable: Array | None
    """Narrower bounds for the newest row, where the case limits how fast an estimate may move."""

    @classmethod
    def empty(cls, plant: Plant, near: Anchor, mean: Array, root: Array, reach: Reach, tolerance: float) -> Window:
        """With no rows yet. `near` supplies the simulator's working values and the fixed parameters."""
        size, none = root.shape[1], np.empty((0, plant.tags))
        of_start = np.zeros(size), np.ones(size), np.zeros(size, bool), np.full(size, -1), np.full(size, -1)
        return cls(plant, mean, root, near.state, near.inputs, reach, tolerance, (), none, none, *of_start, None)

    def but(self, **changes: Any) -> Window:
        """A copy with other fields. It is `dataclasses.replace`, at a tenth of the cost."""
        window = object.__new__(Window)
        vars(window).update(vars(self), **changes)
        return window

    @property
    def limits(self) -> Array:
        """The bounds, by side (the lower first), row and observed variable. One row may stand for all."""
        if self.reachable is None:
            return self.plant.limits
        limits = self.plant.limits.repeat(len(self.rows), axis=1)
        limits[:, -1] = self.reachable
        return limits

    def extended(self, row: Row) -> Window:
        """With one more row, at which nothing changes unless `opened` allows it."""
        return self.but(
            rows=(*self.rows, row),
            readings=np.concatenate((self.readings, row.readings[None])),
            inverse_sigmas=np.concatenate((self.inverse_sigmas, row.inverse_sigmas[None])),
        )

    def opened(self, index: int, carried: Indices, scales: Array) -> Window:
        """With some carried values free to change on reaching row `index`, by these standard deviations."""
        at, zeros = self.row_of.searchsorted(index + 1), np.zeros(len(carried), np.intp)

        def widened(array: np.ndarray, new: np.ndarray) -> np.ndarray:
            return np.concatenate((array[:at], new, array[at:]))

        return self.but(
            unknowns=widened(self.unknowns, zeros),
            scales=widened(self.scales, scales),
            jumps=widened(self.jumps, zeros != 0),
            changed=widened(self.changed, carried),
            row_of=widened(self.row_of, zeros + index),
        )

    def simulate(self, unknowns: Array, derivatives: bool = True, fineness: float | None = None) -> Trajectory:
        """The trajectory. With `fineness`, every row is simulated afresh, to that share of the usual tolerance."""
        count, size, start = len(self.rows), len(self.mean), self.root.shape[1]
        places = self.row_of[start:] * size + self.changed[start:]
        pushes = np.bincount(places, unknowns[start:], count * size).reshape(count, size).astype(float, copy=False)
        pushes[0] += self.mean + self.root.dot(unknowns[:start])
        if fineness is None and (anchors := self._latest_anchors()):
            trajectory = self._linearised(anchors, unknowns, pushes)
            if self.reaches(trajectory):
                return trajectory
        carried, anchors = self._followed(pushes, derivatives, fineness)
        if derivatives:
            return self._linearised(anchors, unknowns, pushes)
        values, none = np.array([each.values for each in anchors]), np.empty(0)
        return Trajectory(unknowns, carried, values, self._residuals(values), none, none, none, carried)

    def extrapolated(self, trajectory: Trajectory, unknowns: Array) -> Trajectory:
        """`simulate`, in a few products. It holds if the window `reaches` it."""
        if unknowns is trajectory.unknowns:
            return trajectory
        move = trajectory.carried_by_unknowns @ (unknowns - trajectory.unknowns)
        values = trajectory.values + (trajectory.values_by_carried @ move[:, :, None])[:, :, 0]
        return Trajectory(unknowns, trajectory.carried + move, values, self._residuals(values), *trajectory[4:])

    def reaches(self, trajectory: Trajectory) -> bool:
        """Whether every row is near enough to where it was really simulated."""
        return largest((trajectory.carried - trajectory.anchored) / self.reach.spreads) <= self.reach.radius

    def _latest_anchors(self) -> list[Anchor]:
        """The anchors as they stand, with the newest row borrowing that of the row before. Mostly they still serve."""
        *_, before, last = None, *self.rows
        if last.anchor is None and before is not None and before.anchor is not None:
            with suppress(SimulationError):
                self.plant.step(before.anchor, last.time - before.time, self.tolerance)
            last.anchor = before.anchor.unstepped()
        anchors = [row.anchor for row in self.rows if row.anchor is not None]
        durations = [later.time - row.time for row, later in pairwise(self.rows)]
        stepped = len(anchors) == len(self.rows) and [each.duration for each in anchors[:-1]] == durations
        return anchors if stepped else []

    def _followed(self, pushes: Array, derivatives: bool, fineness: float | None) -> tuple[Array, list[Anchor]]:
        """The carried values, found a row at a time, and anchors that are near them."""
        carried, anchors, state = pushes.copy(), [], self.state
        for index, (row, here) in enumerate(zip(self.rows, carried, strict=True)):
            here[row.given] = row.given_values
            if fineness is None:
                anchor = self.anchor(index, here, state)
            else:
                anchor = self._simulated(index, here, state, fineness * self.tolerance, derivatives)
            anchors.append(anchor)
            if index + 1 < len(self.rows):
                state = anchor.next_state
                carried[index + 1] += anchor.next_carried
                if derivatives:
                    carried[index + 1] += anchor.transition.dot(here - anchor.carried)
        return carried, anchors

    def _linearised(self, anchors: list[Anchor], unknowns: Array, pushes: Array) -> Trajectory:
        """The trajectory as these anchors extrapolate it. `pushes` is what the unknowns add to each row."""
        count, start, columns, tags = len(self.rows), self.root.shape[1], len(unknowns), self.plant.tags
        anchored = np.array([each.carried for each in anchors])
        # By row: the carried values' departure from the anchor, and then their derivative by each unknown.
        flow = np.zeros((count, 1 + columns, len(self.mean)))
        flow[:, 0] = pushes - anchored
        if count > 1:
            flow[1:, 0] += np.array([each.next_carried for each in anchors[:-1]])
        flow[0, 1 : 1 + start] = self.root.T
        flow[self.row_of[start:], np.arange(1 + start, 1 + columns), self.changed[start:]] = 1.0
        # No row depends on a later change, so only the past unknowns are carried on to it.
        edges = self.row_of.searchsorted(np.arange(count + 1)).tolist()
        for index, past in enumerate(edges[:-1]):
            if index:
                flow[index, : 1 + past] += flow[index - 1, : 1 + past].dot(anchors[index - 1].transition.T)
            if len(given := self.rows[index].given):
                flow[index, :, given] = 0.0
                flow[index, 0, given] = self.rows[index].given_values - anchored[index, given]
        departures, by_unknowns = flow[:, 0], flow[:, 1:].swapaxes(1, 2)
        by_carried = np.array([each.by_carried for each in anchors])
        values = np.array([each.values for each in anchors]) + (by_carried @ departures[:, :, None])[:, :, 0]
        slopes, jacobian = -self.inverse_sigmas[:, :, None] * by_carried[:, :tags], np.zeros((count, tags, columns))
        for first in range(0, count, BLOCK):
            rows, past = slice(first, first + BLOCK), edges[min(first + BLOCK, count)]
            np.matmul(slopes[rows], by_unknowns[rows, :, :past], out=jacobian[rows, :, :past])
        flat, residuals = jacobian.reshape(count * tags, columns), self._residuals(values)
        carried = anchored + departures
        return Trajectory(unknowns, carried, values, residuals, by_unknowns, by_carried, flat, anchored)

    def _residuals(self, values: Array) -> Array:
        return ((self.readings - values[:, : self.plant.tags]) * self.inverse_sigmas).ravel()

    def _simulated(self, index: int, carried: Array, state: Array, tolerance: float, derivatives: bool) -> Anchor:
        anchor = self.plant.observe(carried, state, self.inputs, derivatives)
        if index + 1 < len(self.rows):
            self.plant.step(anchor, self.rows[index + 1].time - self.rows[index].time, tolerance, derivatives)
        return anchor

    def anchor(self, index: int, carried: Array, state: Array) -> Anchor:
        """The row's anchor, renewed if `carried` is out of its reach."""
        row, reach, stepped = self.rows[index], self.reach, index + 1 < len(self.rows)
        if row.anchor is None and index and (before := self.rows[index - 1].anchor) is not None:
            # A new row is mostly within reach of the one before it.
            row.anchor = before.unstepped()
        old = row.anchor
        if old is not None:
            distance = largest((carried - old.carried) / reach.spreads)
            if distance <= reach.radius:
                if stepped:
                    self.plant.step(old, self.rows[index + 1].time - row.time, self.tolerance)
                return old
        new = row.anchor = self._simulated(index, carried, state, self.tolerance, True)
        if old is not None and stepped and old.duration == new.duration:
            move, tags = new.carried - old.carried, self.plant.tags
            now = (new.values - old.values - old.by_carried @ move)[:tags]
            ahead = new.next_carried - old.next_carried - old.transition @ move
            seen = np.maximum(np.abs(now), np.abs(new.by_carried[:tags] @ ahead)) * self.inverse_sigmas.max(axis=0)
            reach.learn(distance, max(seen.max(), 0.3 * np.abs(ahead / reach.spreads).max()))
        return new
