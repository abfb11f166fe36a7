"""A dynamic record, linearised: each row's carried values follow from the last row's, give or take some noise."""

from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg.lapack import dgbtrf, dgbtrs

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Mask
from rddr._estimation.steady._loss import Loss
from rddr._numerics._active_set import STIFFNESS, within_box
from rddr._numerics._reductions import largest, some
from rddr._numerics._reweighting import LinearModel, minimise
from rddr._tools.fit._part import Innovations

UNCHECKED_VARIANCE_RATIO = 1e4
"""A reading whose forecast has this many times its own variance checks nothing."""
OVERFLOW = "the model's derivatives overflow here. Check the parameters' start values"


class Minimum(NamedTuple):
    """Of a chain. The slopes have a last axis for the parameters."""

    step: Array
    residuals: Array
    step_slopes: Array
    residual_slopes: Array


@dataclass(frozen=True)
class Chain:
    """Arrays are by row first. Carried values are in units of their resolutions, and readings in sigmas.

    Attributes:
        errors: The readings less the model's values; 0 where there is none.
        by_carried: The slopes of those values.
        gaps: The carried values less what the row before, or the case's start, makes of them.
        spreads: The standard deviations of the gaps; 0 where there can be none.
        transitions: The slopes of what the gaps are measured from: by the row before, or for the first row by itself.
        by_parameters: The slopes of the model's values, with the carried ones held.
        pushes: The slopes, by the parameters, of what the gaps are measured from.
    """

    errors: Array
    by_carried: Array
    gaps: Array
    spreads: Array
    transitions: Array
    by_parameters: Array
    pushes: Array

    @property
    def residuals(self) -> Array:
        free = self.spreads > 0
        return np.concatenate((self.errors.ravel(), self.gaps[free] / self.spreads[free]))

    def solve(self, loss: Loss, below: Array, above: Array, tolerance: float = 1e-3) -> Minimum:
        """The best step within these bounds, which hold for the values that have a spread."""
        free = self.spreads > 0
        band = _Band(self, np.where(free, below, -np.inf), np.where(free, above, np.inf))
        step, residuals, _ = minimise(band, loss.bounded_weights, np.zeros(free.shape), self.residuals, tolerance)
        return Minimum(step, residuals, *band.slopes(loss.bounded_weights(residuals)))

    def innovations(self, present: Mask) -> Innovations:
        """A Kalman filter, one reading at a time. Beside its estimate it carries the slopes by the parameters."""
        _, n, count = self.pushes.shape
        shifts = np.concatenate((-self.gaps[..., None], self.pushes), axis=2)
        start, noises = np.linalg.inv(np.eye(n) - self.transitions[0]), self.spreads[:, None, :] ** 2 * np.eye(n)
        means, covariance = start @ shifts[0], start @ noises[0] @ start.T
        plain = np.concatenate((self.errors[..., None], -self.by_parameters), axis=2)
        found, variances = np.zeros((*present.shape, 1 + count)), np.full(present.shape, np.inf)
        for row, tags in enumerate(present.tolist()):
            if row:
                transition = self.transitions[row]
                means, covariance = transition.dot(means) + shifts[row], transition.dot(covariance).dot(transition.T)
                covariance = (covariance + covariance.T) / 2 + noises[row]
            for tag in compress(range(len(tags)), tags):
                slope = self.by_carried[row, tag]
                gain = covariance.dot(slope)
                found[row, tag] = surprise = plain[row, tag] - slope.dot(means)
                variances[row, tag] = variance = 1 + max(slope.dot(gain), 0.0)
                share = gain[:, None] / variance
                means, covariance = means + share * surprise, covariance - share * gain
        found, checked = found / np.sqrt(variances)[..., None], variances < UNCHECKED_VARIANCE_RATIO
        return Innovations(found[..., 0], checked.astype(float), found[..., 1:], int(checked.sum()))


class _Band(LinearModel):
    """The conditions of a chain's minimum, with each row's multipliers before its steps, make a band matrix.

    Factorising it is a Kalman smoother's sweep, done by LAPACK.
    """

    def __init__(self, chain: Chain, below: Array, above: Array) -> None:
        self._chain, self._below, self._above, self._free = chain, below, above, chain.spreads > 0
        self._held = (above <= 0) * 1.0 - (below >= 0)
        self._bounded = bool(np.isfinite(below).any() or np.isfinite(above).any())
        self._factor: tuple[Array, Array, Mask] | None = None

    def factorise(self, weights: Array) -> None:
        self._weights, self._factor = self._by_row(weights), None

    def outgrown(self, factorised: Array, weights: Array, age: int) -> bool:
        # A factor costs many solves. One of weights that are too large still descends, though more slowly.
        return some(weights > 1.5 * factorised) or (age >= 4 and super().outgrown(factorised, weights, age))

    def descend(self, step: Array, residuals: Array, weights: Array) -> tuple[Array, Array]:
        chain, errors = self._chain, self._by_row(residuals)
        targets = self._weights * (chain.errors - errors) + self._by_row(weights) * errors
        pulls = (targets[:, None, :] @ chain.by_carried)[:, 0]

        def stretched(held: Array, stops: Array) -> Array:
            nonlocal residuals
            steps, changes = self._respond(held, -chain.gaps[..., None], (pulls + STIFFNESS * stops)[..., None])
            residuals = changes[:, 0]
            residuals[: errors.size] += chain.errors.ravel()
            return steps[..., 0] - stops

        if not self._bounded:
            step = stretched(self._held, self._held)
        else:
            step, self._held = within_box(stretched, self._below, self._above, self._held)
        return step, residuals

    def slopes(self, weights: Array) -> tuple[Array, Array]:
        """Of the minimum's step and residuals, by the parameters."""
        chain = self._chain
        if largest(self._by_row(weights) - self._weights) > 0.05:
            self.factorise(weights)
        pulls = -(chain.by_carried.swapaxes(1, 2) * self._weights[:, None, :]) @ chain.by_parameters
        steps, changes = self._respond(self._held, chain.pushes, pulls)
        changes[: chain.errors.size] -= chain.by_parameters.reshape(chain.errors.size, -1)
        return steps, changes

    def _by_row(self, residuals: Array) -> Array:
        return residuals[: self._chain.errors.size].reshape(self._chain.errors.shape)

    def _respond(self, held: Array, closings: Array, pulls: Array) -> tuple[Array, Array]:
        """The steps for some right-hand sides; and the changes of the errors, followed by the new gaps, in sigmas."""
        chain, (rows, n, count), pinned = self._chain, pulls.shape, held != 0
        if self._factor is None or some(self._factor[2] != pinned):
            self._factor = *self._factorised(pinned), pinned
        sides = np.concatenate((closings, pulls / np.where(pinned, STIFFNESS, 1.0)[..., None]), axis=1).reshape(
            -1, count
        )
        found = dgbtrs(self._factor[0], 2 * n - 1, 2 * n - 1, sides, self._factor[1])[0].reshape(rows, 2 * n, count)
        if not np.abs(found).max() < 1e100:
            raise SimulationError(OVERFLOW)
        changes = -(chain.by_carried @ found[:, n:]).reshape(-1, count)
        return found[:, n:], np.concatenate((changes, found[:, :n][self._free] * chain.spreads[self._free, None]))

    def _factorised(self, pinned: Mask) -> tuple[Array, Array]:
        chain, (rows, n) = self._chain, pinned.shape
        width, within = 2 * n - 1, np.arange(n)
        height = 3 * width + 1
        flat = np.zeros(height * 2 * n * rows)

        def blocks(down: int, across: int, count: int) -> Array:
            """A view of the square that has this corner, and of its like in the following rows, transposed."""
            strides = np.array([2 * n * height, height - 1, 1]) * flat.itemsize
            return as_strided(flat[2 * width + down + (height - 1) * across :], (count, n, n), strides.tolist())

        normal = (chain.by_carried.swapaxes(1, 2) * self._weights[:, None, :]) @ chain.by_carried
        normal[:, within, within] += STIFFNESS * pinned
        blocks(n, n, rows)[:] = normal
        blocks(0, 0, rows)[:, within, within] = -(chain.spreads**2)
        blocks(0, n, rows)[:, within, within] = blocks(n, 0, rows)[:, within, within] = 1.0
        blocks(n, 0, 1)[0] -= chain.transitions[0]
        blocks(0, n, 1)[0] -= chain.transitions[0].T
        blocks(n, 2 * n, rows - 1)[:] = -chain.transitions[1:]
        blocks(2 * n, n, rows - 1)[:] = -chain.transitions[1:].swapaxes(1, 2)
        if some(pinned):
            # At its own size, the equation of a spring would be taken as a pivot, and spread its rounding error.
            for across, count in ((0, rows), (n, rows), (2 * n, rows - 1)):
                blocks(n, across, count)[:] /= np.where(pinned, STIFFNESS, 1.0)[:count, None, :]
        band, pivots, singular = dgbtrf(flat.reshape(-1, height).T, width, width, overwrite_ab=True)
        if singular:
            raise SimulationError(OVERFLOW)
        return band, pivots
