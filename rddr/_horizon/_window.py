"""The window: its rows, its arrival cost, and the trajectory that a choice of unknowns gives.

The unknowns are the departure of the window's start from the arrival mean, in standard deviations, and then each row's
unexplained changes. All have independent Gaussian priors about 0, so no covariance is ever inverted, and one that is
singular, as a stiff plant's is, does no harm.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtri

from rddr._horizon._plant import Anchor, Plant
from rddr._model import Array, Indices, Mask

EXTRAPOLATION_ERROR = 0.01
"""What extrapolating a row from its anchor may miss by, in sigmas."""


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
    rows: tuple[Row, ...] = ()
    changing: tuple[Indices, ...] = ()
    """For each row, the carried values that may change on reaching it."""
    unknowns: Array = field(default_factory=lambda: np.empty(0))
    scales: Array = field(default_factory=lambda: np.empty(0))
    """The prior standard deviation of each unknown."""
    jumps: Mask = field(default_factory=lambda: np.empty(0, bool))
    """The changes that are taken for a jump, and so have a wide scale."""
    reachable: Array | None = None
    """Narrower bounds for the newest row, where the case limits how fast an estimate may move."""

    @cached_property
    def limits(self) -> Array:
        """The bounds, by side (the lower first), row and observed variable."""
        limits = np.empty((2, len(self.rows), len(self.plant.observed)))
        limits[0], limits[1] = self.plant.observed_lower, self.plant.observed_upper
        if self.reachable is not None:
            limits[:, -1] = self.reachable
        return limits

    @cached_property
    def edges(self) -> list[int]:
        """Row k's changes are the unknowns from `edges[k]` up to `edges[k + 1]`."""
        return list(accumulate(map(len, self.changing), initial=self.root.shape[1]))

    @cached_property
    def changed(self) -> Indices:
        """For each unknown, the carried value that it changes; -1 for those of the start."""
        return np.concatenate((np.full(self.root.shape[1], -1), *self.changing))

    @cached_property
    def row_of(self) -> Indices:
        """For each unknown, its row; -1 for those of the start."""
        return np.arange(-1, len(self.rows)).repeat([self.root.shape[1], *map(len, self.changing)])

    @cached_property
    def readings(self) -> Array:
        return np.array([row.readings for row in self.rows])

    @cached_property
    def inverse_sigmas(self) -> Array:
        return np.array([row.inverse_sigmas for row in self.rows])

    def estimated(self, unknowns: Array, **others: Any) -> Window:
        """With another estimate, and other fields that leave the rows as they are. What follows from those is kept."""
        window = object.__new__(Window)
        vars(window).update(vars(self), unknowns=unknowns, **others)
        return window

    def extended(self, row: Row) -> Window:
        """With one more row, at which nothing changes unless `opened` allows it."""
        return replace(self, rows=(*self.rows, row), changing=(*self.changing, np.empty(0, np.intp)))

    def opened(self, index: int, carried: Indices, scales: Array) -> Window:
        """With some carried values free to change on reaching row `index`, by these standard deviations."""
        changing, at = list(self.changing), self.edges[index + 1]
        changing[index] = np.concatenate((changing[index], carried))

        def widened(array: np.ndarray, new: np.ndarray) -> np.ndarray:
            return np.concatenate((array[:at], new, array[at:]))

        return replace(
            self,
            changing=tuple(changing),
            unknowns=widened(self.unknowns, np.zeros(len(carried))),
            scales=widened(self.scales, scales),
            jumps=widened(self.jumps, np.zeros(len(carried), bool)),
        )

    def shifted(self, carried: Array, weights: Array) -> Window:
        """Without the first row, whose readings pass into the arrival cost: a square-root Kalman step.

        Args:
            carried: That row's estimate.
            weights: The robust weights of its readings, so that a rejected one never enters the arrival cost.
        """
        row, start, used = self.rows[0], self.edges[0], self.edges[1]
        anchor, scales = self._anchor(0, carried, self.state), self.scales[:used]
        mean, by_unknowns = self.mean.copy(), np.zeros((len(self.mean), used))
        by_unknowns[:, :start] = self.root
        by_unknowns[self.changing[0], np.arange(start, used)] = scales[start:]
        mean[row.given], by_unknowns[row.given] = row.given_values, 0.0

        gains, tags = np.sqrt(weights) * row.inverse_sigmas, self.plant.tags
        innovations = gains * (row.readings - anchor.values[:tags] - anchor.by_carried[:tags] @ (mean - anchor.carried))
        system = np.zeros((tags + used, used + 1))
        system[:tags, :used] = (gains[:, None] * anchor.by_carried[:tags]) @ by_unknowns
        system[:tags, used] = innovations
        system[tags:, :used] = np.eye(used)
        triangle = _triangle(system, used)
        factor, pull = triangle[:, :used], triangle[:, used]
        root = by_unknowns @ dtrtri(factor)[0] if used else by_unknowns
        mean = anchor.next_carried + anchor.transition @ (mean + root @ pull - anchor.carried)

        # The same rotation that squares the root carries the estimate over, so the next solve starts where this ended.
        estimate, root = factor @ (self.unknowns[:used] / scales) - pull, anchor.transition @ root
        if used > len(mean):
            triangle = _triangle(np.column_stack((root.T, estimate)), len(mean))
            estimate, root = triangle[:, -1], triangle[:, :-1].T
        return replace(
            self,
            mean=mean,
            root=root,
            state=anchor.next_state,
            rows=self.rows[1:],
            changing=self.changing[1:],
            unknowns=np.concatenate((estimate, self.unknowns[used:])),
            scales=np.concatenate((np.ones(len(estimate)), self.scales[used:])),
            jumps=np.concatenate((np.zeros(len(estimate), bool), self.jumps[used:])),
        )

    def simulate(self, unknowns: Array, derivatives: bool = True, fineness: float | None = None) -> Trajectory:
        """The trajectory. With `fineness`, every row is simulated afresh, to that share of the usual tolerance."""
        count, start, columns = len(self.rows), self.edges[0], len(unknowns) if derivatives else 0
        carried, by_unknowns = np.zeros((count, len(self.mean))), np.zeros((count, len(self.mean), columns))
        where = self.row_of[start:], self.changed[start:]
        np.add.at(carried, where, unknowns[start:])
        carried[0] += self.mean + self.root @ unknowns[:start]
        if derivatives:
            by_unknowns[0, :, :start], by_unknowns[*where, np.arange(start, columns)] = self.root, 1.0
        anchors, state = [], self.state
        for index, row in enumerate(self.rows):
            here, slopes = carried[index], by_unknowns[index]
            if len(row.given):
                here[row.given], slopes[row.given] = row.given_values, 0.0
            if fineness is None:
                anchor = self._anchor(index, here, state)
            else:
                anchor = self._simulated(index, here, state, fineness * self.tolerance, derivatives)
            anchors.append(anchor)
            if index + 1 < count:
                state, ahead = anchor.next_state, anchor.next_carried
                if derivatives:
                    # No row depends on a later change, so those columns are left out.
                    past = self.edges[index + 1]
                    by_unknowns[index + 1, :, :past] = anchor.transition @ slopes[:, :past]
                    ahead = ahead + anchor.transition @ (here - anchor.carried)
                carried[index + 1] += ahead
        values, anchored = np.array([each.values for each in anchors]), np.array([each.carried for each in anchors])
        by_carried: Array = np.empty(0)
        jacobian: Array = np.empty(0)
        if derivatives:
            tags, by_carried = self.plant.tags, np.array([each.by_carried for each in anchors])
            values += (by_carried @ (carried - anchored)[:, :, None])[:, :, 0]
            jacobian = (-self.inverse_sigmas[:, :, None] * by_carried[:, :tags]) @ by_unknowns
            jacobian = jacobian.reshape(count * tags, columns)
        residuals = self._residuals(values)
        return Trajectory(unknowns, carried, values, residuals, by_unknowns, by_carried, jacobian, anchored)

    def moved(self, trajectory: Trajectory, unknowns: Array) -> Trajectory:
        """`simulate`, in a few products if every row stays within reach of its anchor in `trajectory`."""
        move = trajectory.carried_by_unknowns @ (unknowns - trajectory.unknowns)
        carried = trajectory.carried + move
        if np.abs((carried - trajectory.anchored) / self.reach.spreads).max() > self.reach.radius:
            return self.simulate(unknowns)
        values = trajectory.values + (trajectory.values_by_carried @ move[:, :, None])[:, :, 0]
        return trajectory._replace(unknowns=unknowns, carried=carried, values=values, residuals=self._residuals(values))

    def _residuals(self, values: Array) -> Array:
        return ((self.readings - values[:, : self.plant.tags]) * self.inverse_sigmas).ravel()

    def _simulated(self, index: int, carried: Array, state: Array, tolerance: float, derivatives: bool) -> Anchor:
        anchor = self.plant.observe(carried, state, self.inputs, derivatives)
        if index + 1 < len(self.rows):
            self.plant.step(anchor, self.rows[index + 1].time - self.rows[index].time, tolerance, derivatives)
        return anchor

    def _anchor(self, index: int, carried: Array, state: Array) -> Anchor:
        """The row's anchor, renewed if `carried` is out of its reach."""
        row, reach, stepped = self.rows[index], self.reach, index + 1 < len(self.rows)
        if row.anchor is None and index and (before := self.rows[index - 1].anchor) is not None:
            # A new row is mostly within reach of the one before it.
            row.anchor = replace(before, duration=None)
        old = row.anchor
        if old is not None:
            distance = np.abs((carried - old.carried) / reach.spreads).max()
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


def _triangle(matrix: Array, rows: int) -> Array:
    """The first rows of R, in the QR factorisation."""
    return np.triu(dgeqrf(matrix)[0][:rows])
