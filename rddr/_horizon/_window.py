"""The window: its rows, its arrival cost, and the trajectory that a choice of unknowns gives.

The unknowns are the departure of the window's start from the arrival mean, in standard deviations, and then each row's
unexplained changes. All have independent Gaussian priors about 0, so no covariance is ever inverted, and one that is
singular, as a stiff plant's is, does no harm.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dtrtri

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
        limits = np.repeat([[self.plant.observed_lower], [self.plant.observed_upper]], len(self.rows), axis=1)
        if self.reachable is not None:
            limits[:, -1] = self.reachable
        return limits

    @cached_property
    def edges(self) -> list[int]:
        """Row k's changes are the unknowns from `edges[k]` up to `edges[k + 1]`."""
        return np.cumsum([self.root.shape[1], *map(len, self.changing)]).tolist()

    @cached_property
    def changed(self) -> Indices:
        """For each unknown, the carried value that it changes; -1 for those of the start."""
        return np.concatenate((np.full(self.root.shape[1], -1), *self.changing))

    @cached_property
    def row_of(self) -> Indices:
        """For each unknown, its row; -1 for those of the start."""
        return np.repeat(np.arange(-1, len(self.rows)), np.diff([0, *self.edges]))

    @cached_property
    def readings(self) -> Array:
        return np.array([row.readings for row in self.rows])

    @cached_property
    def inverse_sigmas(self) -> Array:
        return np.array([row.inverse_sigmas for row in self.rows])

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
        row, used = self.rows[0], self.edges[1]
        anchor = self._anchor(0, carried, self.state)
        scales = self.scales[:used]
        by_unknowns = np.zeros((len(self.mean), used))
        by_unknowns[:, : self.edges[0]] = self.root
        mean = self.mean.copy()
        self._arrive(0, mean, by_unknowns, np.zeros(used))
        by_unknowns *= scales

        gains, tags = np.sqrt(weights) * row.inverse_sigmas, self.plant.tags
        innovations = gains * (row.readings - anchor.values[:tags] - anchor.by_carried[:tags] @ (mean - anchor.carried))
        system = np.zeros((tags + used, used + 1))
        system[:tags, :used] = (gains[:, None] * anchor.by_carried[:tags]) @ by_unknowns
        system[:tags, used] = innovations
        system[tags:, :used] = np.eye(used)
        triangle = qr(system, mode="r", check_finite=False)[0][:used]
        factor, pull = triangle[:, :used], triangle[:, used]
        root = by_unknowns @ dtrtri(factor)[0] if used else by_unknowns
        mean = anchor.next_carried + anchor.transition @ (mean + root @ pull - anchor.carried)

        # The same rotation that squares the root carries the estimate over, so the next solve starts where this ended.
        start, root = factor @ (self.unknowns[:used] / scales) - pull, anchor.transition @ root
        if used > len(mean):
            rotation, triangle = qr(root.T, mode="economic", check_finite=False)
            start, root = start @ rotation, triangle.T
        return replace(
            self,
            mean=mean,
            root=root,
            state=anchor.next_state,
            rows=self.rows[1:],
            changing=self.changing[1:],
            unknowns=np.concatenate((start, self.unknowns[used:])),
            scales=np.concatenate((np.ones(len(start)), self.scales[used:])),
            jumps=np.concatenate((np.zeros(len(start), bool), self.jumps[used:])),
        )

    def simulate(self, unknowns: Array, derivatives: bool = True, extrapolate: bool = True) -> Trajectory:
        """The trajectory. Without `extrapolate` every row is simulated afresh, finely enough to be smooth."""
        count, size, tags = len(self.rows), len(self.mean), self.plant.tags
        carried, by_unknowns = np.empty((count, size)), np.zeros((count, size, len(unknowns) if derivatives else 0))
        carried[0] = self.mean + self.root @ unknowns[: self.edges[0]]
        if derivatives:
            by_unknowns[0, :, : self.edges[0]] = self.root
        anchors, state = [], self.state
        for index in range(count):
            self._arrive(index, carried[index], by_unknowns[index], unknowns)
            if extrapolate:
                anchor = self._anchor(index, carried[index], state)
            else:
                anchor = self._simulated(index, carried[index], state, 0.01 * self.tolerance, derivatives)
            anchors.append(anchor)
            if index + 1 < count:
                carried[index + 1], state = anchor.next_carried, anchor.next_state
                if derivatives:
                    carried[index + 1] += anchor.transition @ (carried[index] - anchor.carried)
                    np.matmul(anchor.transition, by_unknowns[index], out=by_unknowns[index + 1])
        values = np.array([each.values for each in anchors])
        by_carried: Array = np.empty(0)
        jacobian: Array = np.empty(0)
        if derivatives:
            by_carried = np.array([each.by_carried for each in anchors])
            values += (by_carried @ (carried - [each.carried for each in anchors])[:, :, None])[:, :, 0]
            jacobian = (-self.inverse_sigmas[:, :, None] * by_carried[:, :tags]) @ by_unknowns
            jacobian = jacobian.reshape(count * tags, len(unknowns))
        residuals = ((self.readings - values[:, :tags]) * self.inverse_sigmas).ravel()
        return Trajectory(unknowns, carried, values, residuals, by_unknowns, by_carried, jacobian)

    def _arrive(self, index: int, carried: Array, by_unknowns: Array, unknowns: Array) -> None:
        """Apply a row's changes and exact readings, in place."""
        row, changing, (first, last) = self.rows[index], self.changing[index], self.edges[index : index + 2]
        if last > first:
            np.add.at(carried, changing, unknowns[first:last])
            if by_unknowns.size:
                by_unknowns[changing, np.arange(first, last)] = 1.0
        if len(row.given):
            carried[row.given], by_unknowns[row.given] = row.given_values, 0.0

    def _simulated(self, index: int, carried: Array, state: Array, tolerance: float, derivatives: bool) -> Anchor:
        anchor = self.plant.observe(carried, state, self.inputs, derivatives)
        if index + 1 < len(self.rows):
            self.plant.step(anchor, self.rows[index + 1].time - self.rows[index].time, tolerance, derivatives)
        return anchor

    def _anchor(self, index: int, carried: Array, state: Array) -> Anchor:
        """The row's anchor, renewed if `carried` is out of its reach."""
        row, reach, stepped = self.rows[index], self.reach, index + 1 < len(self.rows)
        old = row.anchor
        if old is not None:
            move = carried - old.carried
            distance = np.abs(move / reach.spreads).max()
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
