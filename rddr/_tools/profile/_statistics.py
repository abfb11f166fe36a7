"""Statistics of evenly spaced series, after Freitas (2009), chapter 3. NaN is a missing reading, never filled in."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from scipy import fft, special

from rddr._numerics._series import lagged_products

ALPHA = 0.05
Pairs = Literal["all", "neighbours", "first"]


def blocks(values: np.ndarray, window: int) -> np.ndarray:
    """The disjoint blocks of `window` readings that have no gap, one a row."""
    whole = values[: len(values) // window * window].reshape(-1, window)
    return whole[~np.isnan(whole).any(axis=1)] if np.isnan(values).any() else whole


def variance_spectrum(values: np.ndarray, windows: Iterable[int]) -> np.ndarray:
    """The mean variance of blocks of each length. It rises from the noise's variance to the whole process's."""
    return np.array([each.var(axis=1, ddof=1).mean() if len(each := blocks(values, w)) else np.nan for w in windows])


def conformity(values: np.ndarray, window: int, pairs: Pairs = "all") -> tuple[float, float]:
    """The shares of pairs of blocks whose means, and whose variances, agree. They are low if the plant moves."""
    each = blocks(values, window)
    if len(each) < 2:
        return np.nan, np.nan
    means, variances = each.mean(axis=1), np.where(np.ptp(each, axis=1) > 0, each.var(axis=1, ddof=1), 0.0)
    half_widths = special.stdtrit(window - 1, 1 - ALPHA / 2) * np.sqrt(variances / window)
    # Two variances pass the F test when these ranges around them overlap, so one count serves both indices.
    spread = np.sqrt(special.fdtri(window - 1, window - 1, 1 - ALPHA / 2))
    return (
        _overlapping(means - half_widths, means + half_widths, pairs),
        _overlapping(variances / spread, variances * spread, pairs),
    )


def _overlapping(low: np.ndarray, high: np.ndarray, pairs: Pairs) -> float:
    if pairs == "all":
        apart = np.searchsorted(np.sort(high), low).sum()
        return float(1 - apart / (len(low) * (len(low) - 1) / 2))
    other = slice(0, -1) if pairs == "neighbours" else slice(0, 1)
    return float(np.mean((low[1:] <= high[other]) & (low[other] <= high[1:])))


def correlation_spectrum(first: np.ndarray, second: np.ndarray, lags: int) -> np.ndarray:
    """Pearson's correlation of `first` with `second` 0 to `lags` rows later, each part about its own mean."""
    size = fft.next_fast_len(len(first) + lags + 1, real=True)

    def powers(values: np.ndarray) -> tuple[np.ndarray, float]:
        present = ~np.isnan(values)
        centred = np.where(present, values - (np.median(values[present]) if present.any() else 0.0), 0.0)
        return fft.rfft([present, centred, centred**2], size), 1e-11 * float(centred @ centred)

    x, tiny_x = powers(first)
    y, tiny_y = (x, tiny_x) if second is first else powers(second)
    count, sum_x, sum_y, sum_xx, sum_yy, sum_xy = (
        fft.irfft(x[i].conj() * y[j], size)[: lags + 1] for i, j in ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1))
    )
    count = np.where(count > 2.5, np.round(count), np.nan)
    scatter_x, scatter_y = sum_xx - sum_x**2 / count, sum_yy - sum_y**2 / count
    scale = np.sqrt(np.where((scatter_x > tiny_x) & (scatter_y > tiny_y), scatter_x * scatter_y, np.nan))
    return ((sum_xy - sum_x * sum_y / count) / scale).clip(-1, 1)


def correlation_lag(values: np.ndarray) -> float:
    """The lags over which the autocorrelation falls by a factor of e, or NaN if no movement shows above the noise.

    The fall is counted from lag 1, since lag 0 holds the noise too. All parts are taken about the one mean: about
    their own, the parts of a single settling curve would be alike at every lag.
    """
    present = ~np.isnan(values)
    if present.sum() < 10 or np.ptp(values[present]) == 0:
        return np.nan
    sums = lagged_products(np.where(present, values - values[present].mean(), 0.0))
    if not sums[1] / sums[0] > max(0.3, 4 / np.sqrt(present.sum())):
        return np.nan
    return float(np.argmax(sums[1:] < sums[1] / np.e))


def partial_autocorrelation(autocorrelation: np.ndarray) -> np.ndarray:
    """By the Durbin-Levinson recursion. It is NaN from the lag at which nothing is left to explain."""
    partial = np.full(len(autocorrelation), np.nan)
    partial[0], weights, unexplained = autocorrelation[0], np.zeros(0), 1.0
    for lag in range(1, len(partial)):
        value = (autocorrelation[lag] - weights @ autocorrelation[lag - 1 : 0 : -1]) / unexplained
        if not abs(value) < 1:
            break
        partial[lag], weights = value, np.r_[weights - value * weights[::-1], value]
        unexplained *= 1 - value**2
    return partial


def correlation_matrix(table: np.ndarray) -> np.ndarray:
    """Pearson's correlation of each pair of columns, over the rows that have both."""
    present = (~np.isnan(table)).astype(float)
    centred = np.nan_to_num(table - np.nansum(table, axis=0) / present.sum(axis=0).clip(1))
    count, sums, squares = present.T @ present, centred.T @ present, (centred**2).T @ present
    count[count < 10] = np.nan
    scatter = squares - sums**2 / count
    scatter[~(scatter > 1e-11 * squares)] = np.nan
    return ((centred.T @ centred - sums * sums.T / count) / np.sqrt(scatter * scatter.T)).clip(-1, 1)
