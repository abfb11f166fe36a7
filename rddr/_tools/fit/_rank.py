"""Which combinations of the parameters move no residual."""

from typing import NamedTuple

import numpy as np

from rddr._contracts._model import Array, Mask
from rddr._numerics._rank import null_space, pivoted_qr

EXACT, DIFFERENCED = 1e-8, 1e-4
"""The least pivot that counts, when each parameter's slopes have a length of 1."""


class Rank(NamedTuple):
    free: Mask
    """Parameters that are determined once the others are held."""
    idle: Array
    """A row for each of those others: changes of the parameters that move nothing, with 1 for that one."""
    covariance: Array
    """Of the free parameters, with the others held."""


def rank(slopes: Array, magnitudes: Array, exact: bool) -> Rank:
    """Judge the slopes of the residuals, in sigmas."""
    lengths = np.linalg.norm(slopes, axis=0)
    # What rounding leaves of no slope at all must not be scaled up into one.
    felt, tolerance = lengths * magnitudes > 1e-10, EXACT if exact else DIFFERENCED
    lengths = np.where(felt, lengths, 1.0)
    upper = np.asarray(np.linalg.qr(slopes * felt / lengths, mode="r"))
    null = null_space(upper, tolerance).T
    held = np.sort(pivoted_qr(null, 0.0)[2][: len(null)])
    idle = np.linalg.solve(null[:, held], null)
    idle = idle * (np.abs(idle) > 100 * tolerance) / lengths * lengths[held, None]
    free, covariance = ~np.isin(np.arange(len(lengths)), held), np.zeros((len(lengths), len(lengths)))
    root = np.linalg.pinv(upper[:, free]) / lengths[free, None]
    covariance[np.ix_(free, free)] = root @ root.T
    return Rank(free, idle, covariance)
