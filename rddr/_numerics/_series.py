"""Runs and autocorrelation in a series of readings."""

import numpy as np


def stretches(mask: np.ndarray) -> np.ndarray:
    """The first and last places of each run of True, a run a row."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2) - [0, 1]


def run_lengths(values: np.ndarray) -> np.ndarray:
    """For each value, the length of the run of equal ones that it is in."""
    run = np.cumsum(np.diff(values, prepend=np.nan) != 0)
    return np.bincount(run)[run]


def lagged_products(values: np.ndarray) -> np.ndarray:
    """For each lag from 0, the sum of each value times the one that much later. Over the first, the autocorrelation."""
    from scipy import fft

    size = fft.next_fast_len(2 * len(values), real=True)
    return fft.irfft(np.abs(fft.rfft(values, size)) ** 2, size)[: len(values)]


def yule_walker(autocorrelation: np.ndarray, order: int) -> np.ndarray:
    """The coefficients of an autoregression, from lag 1 on, given the autocorrelation or autocovariance from lag 0."""
    from scipy.linalg import solve_toeplitz

    return solve_toeplitz(autocorrelation[:order], autocorrelation[1 : order + 1])
