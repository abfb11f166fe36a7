"""The prediction statistics of Freitas (2009), equations 3.33 to 3.54."""

from typing import NamedTuple

import numpy as np
from scipy import special

from rddr._contracts._model import Array


class Statistic(NamedTuple):
    """A statistic, and the range in which it is accepted."""

    value: float
    low: float
    high: float

    @property
    def side(self) -> int:
        """The thesis's index: -1 below the range, 0 in it, and +1 above it."""
        return int(self.value > self.high) - int(self.value < self.low)


class Count(NamedTuple):
    """The test on the number of gross errors. `side` is None where the record is too short for it."""

    found: int
    expected: float
    most: int
    probability: float
    """That chance gives no more than `found`."""
    side: int | None


def t_test(residuals: Array, alpha: float) -> Statistic:
    """Whether the mean residual is 0."""
    size = len(residuals)
    limit = float(special.stdtrit(size - 1, 1 - alpha / 2))
    return Statistic(float(residuals.mean() / max(residuals.std(ddof=1) / np.sqrt(size), 1e-100)), -limit, limit)


def f_test(ratio: float, size: int, alpha: float) -> Statistic:
    """Whether two variances, each of `size` values, are equal."""
    return Statistic(float(ratio), *special.fdtri(size - 1, size - 1, [alpha / 2, 1 - alpha / 2]).tolist())


def chi2_test(squares: float, dof: int, alpha: float) -> Statistic:
    """Whether a sum of squared residuals, each over its variance, is what measurement errors give."""
    return Statistic(float(squares), *special.chdtri(dof, [1 - alpha / 2, alpha / 2]).tolist())


def weighted_squares(residuals: Array, covariances: Array) -> Array:
    """e' V^-1 e for each row of residuals, over those that are not NaN."""
    present = np.isfinite(residuals)
    known = np.where(present, residuals, 0)
    filled = np.where(present[:, :, None] & present[:, None, :], covariances, np.eye(residuals.shape[1]))
    return np.sum(known * np.linalg.solve(filled, known[:, :, None])[:, :, 0], axis=1)


def gross_errors(residuals: Array, variances: Array, alpha: float) -> Array:
    """The sign of each residual that is outside the prediction's interval, and 0 for the others."""
    return np.where(np.abs(residuals) > special.ndtri(1 - alpha / 2) * np.sqrt(variances), np.sign(residuals), 0)


def count_test(found: int, size: int, alpha: float) -> Count:
    """Whether so many gross errors among `size` results are what chance gives."""
    cumulative = special.bdtr(np.arange(size + 1), size, alpha)
    probability = float(cumulative[found])
    side = Statistic(probability, alpha / 2, 1 - alpha / 2).side if size * alpha >= 1 else None
    return Count(found, size * alpha, int(np.argmax(cumulative > 1 - alpha / 2)) - 1, probability, side)


def relative_probabilities(squares: Array, dof: Array) -> Array:
    """Each model's chi-square probability over their sum, even where all are too small for a float."""
    with np.errstate(divide="ignore", invalid="ignore"):
        half, shape = squares / 2, dof / 2
        # Far in the tail, the incomplete gamma function is its integrand over the rate at which that falls.
        tail = (shape - 1) * np.log(half) - half - special.gammaln(shape) - np.log1p(-(shape - 1) / half)
        exact = np.log(special.chdtrc(dof, squares))
    return special.softmax(np.where(exact > -600, exact, tail))


def variances_without(slopes: Array, covariance: Array) -> tuple[float, Array]:
    """The mean of B V B' over rows of slopes, and the same with each source's row and column of V set to 0."""
    terms = slopes.T @ slopes / len(slopes) * covariance
    return float(terms.sum()), terms.sum() - 2 * terms.sum(axis=1) + terms.diagonal()
