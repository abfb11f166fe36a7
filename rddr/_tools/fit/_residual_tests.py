"""Whether the residuals are as small and as independent as the sigmas claim, and what it costs if they are not."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri, stdtrit

from rddr._contracts._model import Array
from rddr._numerics._series import lagged_products, yule_walker
from rddr._tools.fit._part import Innovations

ALPHA = 0.05
FEWEST, MOST_LAGS = 20, 40
"""A shorter series is not searched for autocorrelation, and none for more lags."""


@dataclass(frozen=True)
class Scatter:
    """One tag's residuals."""

    checked: int
    """The readings that others check."""
    ratio: float
    """Their root mean square, over what the sigmas predict."""
    autocorrelation: float
    """From one to the next."""
    too_large: bool
    autocorrelated: bool


class Uncertainty(NamedTuple):
    covariance: Array
    quantiles: Array
    """For each parameter, the half-width of its 95 % interval in standard deviations."""
    tags: list[Scatter]


def widen(covariance: Array, found: Innovations, fails: bool) -> Uncertainty:
    """The parameters' covariance under the residuals' own spectrum, wherever that is above the sigmas' flat one.

    Args:
        covariance: For white errors of the stated sigmas.
        found: At the least-squares solution.
        fails: Whether the chi-square test of all the residuals together finds them too large.
    """
    influences = found.slopes @ covariance
    # The fit has pulled the residuals in, and most where a reading has most say.
    shares = found.shares - (influences * found.slopes).sum(axis=2)
    used = (found.shares > 1e-6) & (shares > 1e-3 * found.shares)
    level = ALPHA / max(used.any(axis=0).sum(), 1)
    total, doubts, tags = covariance.copy(), np.zeros(len(covariance)), []
    for tag, rows in enumerate(used.T):
        if not (count := int(rows.sum())):
            tags.append(Scatter(0, np.nan, np.nan, False, False))
            continue
        errors = found.errors[rows, tag] / np.sqrt(shares[rows, tag])
        variance, length = float(errors @ errors / count), 4 * count
        shape, first = _spectrum(errors, length)
        dof = max(count / np.mean(shape**2), 2.0)
        large = variance > 1 and (fails or chdtrc(dof, dof * variance) < level)
        tags.append(Scatter(count, variance**0.5, first, bool(large), bool(np.ptp(shape))))
        if large or np.ptp(shape):
            waves = np.fft.fft(influences[rows, tag], length, axis=0)
            power = np.maximum(variance * shape, 1.0)
            total += ((waves.conj().T * (power - 1)) @ waves).real / length
            doubts += (power @ np.abs(waves) ** 2 / length) ** 2 / dof
    # Satterthwaite's degrees of freedom, for a variance that is partly estimated.
    dofs = np.divide(total.diagonal() ** 2, doubts, out=np.full(len(doubts), np.inf), where=doubts > 0)
    return Uncertainty(total, np.where(dofs < 1e6, stdtrit(np.minimum(dofs, 1e6), 0.975), ndtri(0.975)), tags)


def _spectrum(errors: Array, length: int) -> tuple[Array, float]:
    """The spectrum of the best autoregression, with a mean of 1, and the autocorrelation at a lag of 1."""
    count, flat = len(errors), np.ones(length)
    if count < FEWEST or errors @ errors < 1e-6 * count:
        return flat, np.nan
    lags = min(count // 10, MOST_LAGS)
    correlations = lagged_products(errors)[: lags + 1] / (errors @ errors)
    best, shape = 0.0, flat
    for order in range(1, lags + 1):
        factors = yule_walker(correlations, order)
        left = max(1 - factors @ correlations[1 : order + 1], 1e-12)
        # Schwarz's criterion, with a first lag dear enough that white noise rarely buys one.
        if (score := count * np.log(left) + order * np.log(count) + 3) < best:
            best, shape = score, left / np.abs(np.fft.fft(np.append(1, -factors), length)) ** 2
    return shape, float(correlations[1])
