"""A simulated stand-in for the diesel records of Freitas (2009), which are not published."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy.signal import lfilter

Scenario = Literal["healthy", "outlier", "offset", "slope", "drift"]

INPUTS = ["TI_DIESEL", "TI_RESIDUE", "FI_DIESEL", "FI_RESIDUE"]
LABORATORY = "LAB_T85"
# Variables 01 to 04 of the thesis's tables 4.1 to 4.4.
MEANS = np.array([335.22, 357.64, 1853.50, 5183.45])
DEVIATIONS = np.array([0.57, 0.60, 27.20, 39.65])
NOISE_VARIANCES = np.array([2.07e-3, 2.14e-3, 91.1, 483.0])
CORRELATIONS = np.array(
    [[1, 0.865, 0.071, -0.327], [0.865, 1, 0.345, -0.333], [0.071, 0.345, 1, 0.256], [-0.327, -0.333, 0.256, 1]]
)
LABORATORY_SIGMA = 0.136**0.5
RESIDUAL_SIGMA = (0.136 + 0.0222) ** 0.5
"""Of a healthy sensor: the laboratory's noise, and that of the inputs."""
OUTLIER = -4.614
HALF_LIFE = 50 / 60
"""Of the plant's autocorrelation, in hours."""
EVERY, LATE = 12, 3
"""Hours between the laboratory's samples, and until it reports one."""


def t85(inputs: np.ndarray) -> np.ndarray:
    """Equations 3.1 to 3.5 with the plant's parameters, for rows of (Td, TRAT, fd, fRAT)."""
    Td, TRAT, fd, fRAT = inputs.T
    T30d, T30RAT = 1.090 * Td - 15.0, 1.650 * TRAT - 129.7
    return (T30RAT - T30d) * (0.85 - 0.30) * fd / (0.7 * fd + 0.3 * fRAT) + T30d


def true_inputs(random: np.random.Generator, rows: int, hours: float) -> np.ndarray:
    """The four inputs without their noise, `hours` apart: a first-order autoregressive process."""
    settling, memory = round(20 / hours), 0.5 ** (hours / HALF_LIFE)
    covariance = CORRELATIONS * np.outer(DEVIATIONS, DEVIATIONS) - np.diag(NOISE_VARIANCES)
    shocks = random.standard_normal((settling + rows, 4)) @ np.linalg.cholesky(covariance).T
    return MEANS + lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)[settling:]


def record(seed: int, *scenarios: Scenario, results: int = 150) -> pd.DataFrame:
    """Hourly readings of the inputs, and the laboratory's results under the times at which they arrive."""
    random = np.random.default_rng(seed)
    rows = (results - 1) * EVERY + LATE + 1
    true = true_inputs(random, rows, hours=1)
    sampled = true[::EVERY]
    laboratory = t85(sampled) + random.normal(0, LABORATORY_SIGMA, results)
    if "outlier" in scenarios:
        laboratory[min(18, results - 1)] += OUTLIER
    if "offset" in scenarios:
        laboratory += 2 * LABORATORY_SIGMA
    if "slope" in scenarios:
        # Three times the healthy variance is added, which doubles the deviation.
        laboratory += np.sqrt(3) * RESIDUAL_SIGMA * (sampled[:, 0] - MEANS[0]) / DEVIATIONS[0]
    if "drift" in scenarios:
        laboratory += np.linspace(0, 5 * LABORATORY_SIGMA, results)
    times = pd.date_range("2008-01-01 06:00", periods=rows, freq="h", name="time")
    frame = pd.DataFrame(true + random.normal(0, np.sqrt(NOISE_VARIANCES), true.shape), times, INPUTS)
    frame[LABORATORY] = pd.Series(laboratory, times[LATE::EVERY])
    return frame
