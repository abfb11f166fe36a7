"""The bias index and the objective chart."""

import numpy as np
import pandas as pd

from rddr._case._moving_settings import LEAST_WINDOW
from rddr._contracts._model import Array
from rddr._numerics._robust_scale import column_medians, robust_sigma

BIAS_LIMIT = 3.0
"""An index above this is a bias. Without one, and with Normal errors, it tends to 1.14."""


def bias_index(adjustments: Array) -> Array:
    """median(d) / NMAD(d) of each column, where d = |reading - estimate| over the rows of a window.

    NaN is passed over. The index is NaN for a column with fewer than 20 values, or whose NMAD is 0.
    """
    if len(adjustments) < LEAST_WINDOW:
        return np.full(adjustments.shape[1], np.nan)
    d = np.abs(adjustments)
    middle = column_medians(d)
    spread = robust_sigma(d - middle)
    enough = np.count_nonzero(~np.isnan(d), axis=0) >= LEAST_WINDOW
    return middle / np.where(enough & (spread > 0), spread, np.nan)


def moving_bias_index(adjustments: pd.DataFrame, window: int, every: int = 1) -> pd.DataFrame:
    """The index of the `window` rows up to the last row, and up to `every` so many before it. Short records are one."""
    ends, values = np.arange(len(adjustments), min(window, len(adjustments)) - 1, -every)[::-1], adjustments.to_numpy()
    indices = [bias_index(values[max(end - window, 0) : end]) for end in ends]
    return pd.DataFrame(indices, adjustments.index[ends - 1], adjustments.columns)


def objective_alarm(objective: pd.Series, window: int) -> pd.Series:
    """For each row, 3 standard deviations above the median objective of the `window` rows before it."""
    before = objective.shift().rolling(window, min_periods=LEAST_WINDOW)
    return before.median() + 3 * before.std()
