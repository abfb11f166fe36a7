"""Moving variances, and the median rule for outliers."""

import numpy as np

from rddr._case._moving_settings import MovingSettings
from rddr._contracts._model import Array, Mask
from rddr._numerics._robust_scale import column_medians

FLOOR = 0.25
"""The least moving standard deviation, as a share of the tag's sigma."""
MEDIAN_LIMIT = 7.0
"""Standard deviations from the median, beyond which a reading is an outlier."""


class Spread:
    """The latest readings of each tag. Until it has a window of them, a tag keeps its own sigma and is not tested.

    A reading is judged by those before it: inside a window of 20, no spike could be more than 4.5 standard deviations
    out. An outlier counts towards the median, which therefore follows a real step, but not towards the variance, where
    it would hide the next one.

    Attributes:
        outliers: In the latest row.
    """

    def __init__(self, settings: MovingSettings, tested: Mask) -> None:
        self._settings, self._tested = settings, tested
        self._readings = np.zeros((settings.window, len(tested)))
        self._sound = np.ones(self._readings.shape, bool)
        self._counts = np.zeros(len(tested), int)
        self.outliers = np.zeros(len(tested), bool)

    def sigmas(self, readings: Array, stated: Array) -> Array:
        """Take in a row, and give the sigmas to reconcile it with."""
        settings, sound = self._settings, self._sound
        present = np.isfinite(readings) & (stated > 0)
        ready, count = present & (self._counts >= settings.window), sound.sum(axis=0)
        mean = (self._readings * sound).sum(axis=0) / np.maximum(count, 1)
        variance = (((self._readings - mean) * sound) ** 2).sum(axis=0) / np.maximum(count - 1, 1)
        spread = np.where(count > 1, np.maximum(np.sqrt(variance), FLOOR * stated), stated)
        distance = np.abs(readings - column_medians(self._readings))
        self.outliers = ready & self._tested & (distance > MEDIAN_LIMIT * spread)

        tags = np.flatnonzero(present)
        places = self._counts[tags] % settings.window, tags
        self._readings[places], sound[places] = readings[tags], ~self.outliers[tags]
        self._counts += present
        return np.where(self.outliers, distance, np.where(ready & settings.variances, spread, stated))
