"""A test of steady operation that uses only the past, and so suits online use."""

import numpy as np
import pandas as pd

WINDOW = 20
_FALSE_ALARMS = 0.001
_LEAST_MOVEMENT = 1.5  # sigmas


def unsteady(values: np.ndarray, sigma: float | np.ndarray, tags: int = 1) -> np.ndarray:
    """The rows at which a signal is moving, by von Neumann's (1941) ratio over its last `WINDOW` readings.

    The squared successive differences sum to twice the squared deviations for white noise, and to much less on a ramp
    or after a step. A lone outlier raises both alike, so it is not taken for movement. A wander that is small beside
    `sigma` does not count. `tags` is the number of signals that share the rate of false alarms.
    """
    from scipy.special import betaincinv

    present = ~np.isnan(values)
    if present.sum() < 5:
        return np.zeros(len(values), bool)
    readings = pd.Series(values[present] - np.median(values[present]))
    counts = np.minimum(np.arange(1, len(readings) + 1), WINDOW)
    variance = readings.rolling(WINDOW, min_periods=5).var().to_numpy()
    successive = (readings.diff() ** 2).rolling(WINDOW - 1, min_periods=4).mean().to_numpy()
    # For n readings, ratio / 4 has mean 1/2 and variance (n - 2) / (4 (n^2 - 1)), and is close to a beta distribution.
    n = np.arange(WINDOW + 1).clip(5)
    shape = ((n**2 - 1) / (n - 2) - 1) / 2
    limits = 4 * betaincinv(shape, shape, _FALSE_ALARMS / tags)
    least = _LEAST_MOVEMENT * np.broadcast_to(sigma, values.shape)[present]
    moving = (successive < limits[counts] * variance) & (variance > least**2)
    return np.r_[False, moving][np.cumsum(present)]
