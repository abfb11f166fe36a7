"""The methods that alter readings or sigmas, as the `Reconciler` calls them."""

from __future__ import annotations

from fnmatch import fnmatchcase
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rddr._diagnosis._moving._biases import Biases
from rddr._diagnosis._moving._settings import MovingSettings
from rddr._diagnosis._moving._spread import Spread
from rddr._diagnosis._watch import Watch
from rddr._engine import Flag
from rddr._errors import InputError, nearest
from rddr._model import Array, Mask

if TYPE_CHECKING:
    from rddr._setup import Setup


class MovingWatch(Watch):
    """Leaves frozen readings out as our own watch does, since they have no variance. The rest is the paper's."""

    def __init__(self, setup: Setup, settings: MovingSettings) -> None:
        super().__init__(setup.exact)
        self._spread = Spread(settings, _chosen(settings.median_rule, setup.tags))
        self._biases = Biases(settings.chart_window, len(setup.tags)) if settings.bias_compensation else None
        self._used = np.zeros(len(setup.tags))

    def correct(self, readings: Array, sigmas: Array) -> tuple[Array, Array]:
        readings, sigmas = super().correct(readings, sigmas)
        self._used = self._spread.sigmas(readings, sigmas)
        if self._biases is not None:
            self.offsets = self._biases.offsets
        return readings - self.offsets, self._used

    def learn(self, discrepancies: Array, residuals: Array, checked: Mask) -> None:
        if self._biases is not None:
            self._biases.learn(np.where(checked, discrepancies, np.nan), residuals, self._used)

    def flags(self, verdicts: NDArray[np.int8]) -> NDArray[np.int8]:
        return super().flags(np.where(self._spread.outliers, Flag.OUTLIER, verdicts))


def _chosen(patterns: bool | tuple[str, ...], tags: list[str]) -> Mask:
    if isinstance(patterns, bool):
        return np.full(len(tags), patterns)
    chosen = np.zeros(len(tags), bool)
    for pattern in patterns:
        # Brackets are part of many a tag's name.
        if not any(found := [fnmatchcase(tag, pattern.replace("[", "[[]")) for tag in tags]):
            raise InputError(f"reconcile.moving.median_rule: no tag is like {pattern!r}. {nearest(pattern, tags)}")
        chosen |= found
    return chosen
