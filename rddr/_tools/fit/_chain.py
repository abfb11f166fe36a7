"""A dynamic record, linearised: each row's carried values follow from the last row's, give or take some noise."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Indices, Mask
from rddr._estimation.steady._loss import Loss
from rddr._tools.fit._part import Innovations

STIFFNESS = 1e9
"""Of the spring that holds a value at its bound."""
UNCHECKED_VARIANCE_RATIO = 1e4
"""A reading whose forecast has this many times its own variance checks nothing."""


@dataclass(frozen=True)
class Chain:
    """Arrays are by row first. Carried values are in units of their resolutions, and readings in sigmas.

    Attributes:
        errors: The readings less the model's values; 0 where there is none.
        by_carried: The slopes of those values.
        gaps: The carried values less what the row before, or the case's start, makes of them.
        spreads: The standard deviations of the gaps; 0 where there can be none.
        transitions: The slopes of what the gaps are measured from: by the row before, or for the first row by itself.
        slots: Where the parameters are among the carried values.
    """

    errors: Array
    by_carried: Array
    gaps: Array
    spreads: Array
    transitions: Array
    slots: Indices

    @property
    def residuals(self) -> Array:
        free = self.spreads > 0
        return np.concatenate((self.errors.ravel(), self.gaps[free] / self.spreads[free]))

    def solve(self, loss: Loss, below: Array, above: Array) -> tuple[Array, Array, Array, Array]:
        """The best step within these bounds, the residuals after it, and the slopes of both by the parameters."""
        (rows, n), free, size = self.gaps.shape, self.spreads > 0, self.errors.size
        residuals, step = self.residuals, np.zeros((rows, n))
        pinned, factor, factored = np.zeros((rows, n), bool), None, np.zeros((0, 0))
        for iteration in range(200):
            weights = loss.bounded_weights(residuals)[:size].reshape(rows, -1)
            # While no weight has grown much, the old factor still descends, and to the same minimum.
            if factor is None or (weights > 1.5 * factored).any() or iteration % 4 == 0:
                factor, factored = self._factorise(weights, pinned), weights
            errors = residuals[:size].reshape(rows, -1)
            pulls = np.einsum("kt,ktn->kn", factored * (self.errors - errors) + weights * errors, self.by_carried)
            pulls += STIFFNESS * pinned * np.where(step - below < above - step, below, above)
            steps, changes = self._respond(factor, -self.gaps[..., None], pulls[..., None])
            step, before, residuals = steps[..., 0], residuals, changes[:, 0]
            residuals[:size] += self.errors.ravel()
            if (broken := free & ~pinned & ((step < below) | (step > above))).any():
                pinned, factor = pinned | broken, None
            elif loss.estimator is None or abs(loss.total(before) - loss.total(residuals)) < 1e-6:
                break
        if loss.estimator is not None or factor is None:
            factor = self._factorise(loss.bounded_weights(residuals)[:size].reshape(rows, -1), pinned)
        moves = np.zeros((rows, n, len(self.slots)))
        moves[0, self.slots, np.arange(len(self.slots))] = 1
        return step, residuals, *self._respond(factor, moves, np.zeros(moves.shape))

    def _factorise(self, weights: Array, pinned: Mask) -> tuple[Array, Array]:
        """The conditions of the minimum, with each row's multipliers before its steps, make a band matrix.

        Factorising it is a Kalman smoother's sweep, done by LAPACK.
        """
        rows, n = self.gaps.shape
        width, within = 2 * n - 1, np.arange(n)
        band = np.zeros((3 * width + 1, 2 * n * rows), order="F")
        multipliers = 2 * n * np.arange(rows)[:, None] + within
        steps = multipliers + n

        def put(down: Indices, across: Indices, entries: Array | float) -> None:
            band[2 * width + down - across, across] = band[2 * width + across - down, down] = entries

        normal = (self.by_carried.swapaxes(1, 2) * weights[:, None, :]) @ self.by_carried
        normal[:, within, within] += STIFFNESS * pinned
        put(steps[:, :, None], steps[:, None, :], normal)
        put(multipliers, multipliers, -(self.spreads**2))
        put(multipliers, steps, 1.0)
        put(multipliers[0, :, None], steps[0], np.eye(n) - self.transitions[0])
        put(multipliers[1:, :, None], steps[:-1, None, :], -self.transitions[1:])
        band, pivots, singular = dgbtrf(band, width, width, overwrite_ab=True)
        if singular:
            raise SimulationError("the model's derivatives overflow here. Check the parameters' start values")
        return band, pivots

    def _respond(self, factor: tuple[Array, Array], closings: Array, pulls: Array) -> tuple[Array, Array]:
        """The steps for some right-hand sides; and the changes of the errors, followed by the new gaps, in sigmas."""
        (rows, n, count), free = pulls.shape, self.spreads > 0
        sides = np.concatenate((closings, pulls), axis=1).reshape(-1, count)
        found = dgbtrs(factor[0], 2 * n - 1, 2 * n - 1, sides, factor[1])[0].reshape(rows, 2 * n, count)
        if not np.abs(found).max() < 1e100:
            raise SimulationError("the model's derivatives overflow here. Check the parameters' start values")
        changes = -(self.by_carried @ found[:, n:]).reshape(-1, count)
        return found[:, n:], np.concatenate((changes, found[:, :n][free] * self.spreads[free, None]))

    def innovations(self, present: Mask) -> Innovations:
        """A Kalman filter, one reading at a time. Beside its estimate it carries the slopes by the parameters."""
        (rows, n), count = self.gaps.shape, len(self.slots)
        start, shifts = np.linalg.inv(np.eye(n) - self.transitions[0]), np.zeros((n, 1 + count))
        shifts[:, 0], shifts[self.slots, 1 + np.arange(count)] = -self.gaps[0], 1
        means, covariance = start @ shifts, (start * self.spreads[0] ** 2) @ start.T
        found, shares = np.zeros((*present.shape, 1 + count)), np.zeros(present.shape)
        for row in range(rows):
            if row:
                transition = self.transitions[row]
                means, covariance = transition @ means, transition @ covariance @ transition.T
                means[:, 0] -= self.gaps[row]
                covariance = (covariance + covariance.T) / 2 + np.diag(self.spreads[row] ** 2)
            for tag in np.flatnonzero(present[row]):
                slope = self.by_carried[row, tag]
                gain, surprise = covariance @ slope, -slope @ means
                variance = 1 + max(slope @ gain, 0.0)
                surprise[0] += self.errors[row, tag]
                means = means + gain[:, None] * (surprise / variance)
                covariance = covariance - gain[:, None] * (gain / variance)
                found[row, tag], shares[row, tag] = surprise / variance**0.5, variance < UNCHECKED_VARIANCE_RATIO
        return Innovations(found[..., 0], shares, found[..., 1:], int(shares.sum()))
