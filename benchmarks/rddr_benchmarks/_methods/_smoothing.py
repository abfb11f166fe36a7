"""The rivals that use no model."""

import numpy as np

from rddr._base._errors import InputError
from rddr._case._case import Case
from rddr._contracts._method import Method
from rddr._contracts._model import Array


class Raw(Method):
    """The readings as they are."""

    def step(self, time: float, readings: Array, sigmas: Array) -> Array:
        self.sigma = sigmas
        return readings


class Exponential(Method):
    """Exponential smoothing of each tag on its own.

    Args:
        case: Not used.
        weight: The share that the newest reading has in the estimate.
    """

    def __init__(self, case: Case, weight: float = 0.3) -> None:
        if not (isinstance(weight, int | float) and 0 < weight <= 1):
            raise InputError(f"method_options.weight: give a number above 0 and up to 1, not {weight!r:.60}.")
        self._weight, self._level = weight, np.full(len(case.tags), np.nan)

    def step(self, time: float, readings: Array, sigmas: Array) -> Array:
        smoothed = self._level + self._weight * (readings - self._level)
        as_read = np.isnan(self._level) | (sigmas == 0)
        self._level = np.where(np.isnan(readings), self._level, np.where(as_read, readings, smoothed))
        return self._level
