"""The pre-filters of Farias (2009), each as weights on the newest row and those before it."""

import numpy as np

from rddr._base._errors import InputError
from rddr._case._steady_settings import Prefilter
from rddr._contracts._model import Array, Mask
from rddr._estimation._engine import Samples

RIPPLE = 0.1
"""Of the Chebyshev filter's pass band, in dB."""


class Filter:
    """Filters each tag. A missing reading stays missing, and an exact tag is left alone.

    Until a filter's memory is full of readings, as at the start and after a gap, it gives the mean of the readings in
    its window.
    """

    def __init__(self, settings: Prefilter, exact: Mask) -> None:
        self._settings, self._exact, self._weights = settings, exact, _weights(settings)
        self.restart()

    def restart(self) -> None:
        """Forget the earlier rows."""
        self._past = np.full((2, len(self._weights) - 1, len(self._exact)), np.nan)
        self._seen = 0

    def __call__(self, samples: Samples) -> Samples:
        count, memory, window = len(samples.readings), len(self._weights) - 1, self._settings.window
        both = np.concatenate((self._past, [samples.readings, samples.sigmas]), axis=1)
        present = np.isfinite(both).all(axis=0)
        readings, variances = np.where(present, both[0], 0), np.where(present, both[1], 0) ** 2
        reach = np.full(count, window)
        if self._settings.method == "block-mean":
            reach = (self._seen + np.arange(count)) % window + 1
        self._past, self._seen = both[:, count:], self._seen + count
        filtered, filtered_variance, total, total_variance, number = np.zeros((5, *samples.readings.shape))
        full = np.broadcast_to((reach == window)[:, None], number.shape).copy()
        for lag, weight in enumerate(self._weights):
            rows, inside = slice(memory - lag, memory - lag + count), (lag < reach)[:, None]
            filtered += weight * readings[rows]
            filtered_variance += weight**2 * variances[rows]
            full &= present[rows]
            total += inside * readings[rows]
            total_variance += inside * variances[rows]
            number += inside * present[rows]
        number = np.maximum(number, 1)
        values = np.where(full, filtered, total / number)
        sigmas = np.sqrt(np.where(full, filtered_variance, total_variance / number**2))
        untouched = self._exact | ~present[memory:]
        return Samples(
            samples.times,
            np.where(untouched, samples.readings, values),
            np.where(untouched | (not self._settings.rescale), samples.sigmas, sigmas),
        )


def _weights(settings: Prefilter) -> Array:
    """Newest first. They add up to 1, so that a steady reading passes unchanged."""
    from scipy import signal

    window, order = settings.window, settings.order
    if settings.method == "savitzky-golay":
        if order >= window - 1:
            raise InputError(f"reconcile.prefilter: an order of {order} needs a window of at least {order + 2}.")
        return signal.savgol_coeffs(window, order, pos=window - 1, use="dot")[::-1]
    if settings.method == "chebyshev":
        # The pass band ends at half of the frequency that a moving average of this window first removes.
        sections = signal.cheby1(order, RIPPLE, 1 / window, output="sos")
        response = signal.sosfilt(sections, signal.unit_impulse(100 * window * order))
        response = response[: max(window, np.flatnonzero(np.abs(response) > 1e-4 * np.abs(response).max())[-1] + 1)]
        return response / response.sum()
    return np.full(window, 1 / window)
