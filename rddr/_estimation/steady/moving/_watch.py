"""The methods that alter readings or sigmas, as the `Reconciler` calls them."""

from __future__ import annotations

from fnmatch import fnmatchcase
from typing import TYPE_CHECKING

import numpy as np

from rddr._base._errors import InputError, nearest
from rddr._case._moving_settings import MovingSettings
from rddr._contracts._model import Array, Mask
from rddr._estimation._engine import Flag, Rows
from rddr._estimation.steady.moving._biases import Biases
from rddr._estimation.steady.moving._variances import Spread

if TYPE_CHECKING:
    from rddr._case._setup import Setup


class MovingWatch:
    """The paper's methods. The driver leaves frozen readings out first, since they have no variance."""

    def __init__(self, setup: Setup, settings: MovingSettings) -> None:
        self._spread = Spread(settings, _chosen(settings.median_rule, setup.tags))
        self._biases = Biases(settings.chart_window, len(setup.tags)) if settings.bias_compensation else None
        self._plain = not (setup.robust or setup.settings.detector)
        self._corrected = self._sigmas = self._offsets = np.zeros(len(setup.tags))

    def correct(self, readings: Array, sigmas: Array) -> tuple[Array, Array]:
        """A row's readings and sigmas as the engine should see them."""
        self._sigmas = self._spread.sigmas(readings, sigmas)
        if self._biases is not None:
            self._offsets = self._biases.offsets
        self._corrected = readings - self._offsets
        return self._corrected, self._sigmas

    def learn(self, row: Rows, checked: Mask) -> Array:
        """Take in the engine's verdict, and make it one on the readings as they were read. Returns their offsets."""
        offsets, flags = self._offsets.copy(), row.flags[0]
        if self._biases is not None:
            self._learn(self._biases, row, checked)
        flags[self._spread.outliers] = Flag.OUTLIER
        flags[(offsets != 0) & (flags != Flag.MISSING)] = Flag.BIAS
        with np.errstate(all="ignore"):
            row.residuals[0] *= np.where(offsets != 0, 1 + offsets / row.discrepancies[0], 1.0)
        row.discrepancies[0] += offsets
        return offsets

    def _learn(self, biases: Biases, row: Rows, checked: Mask) -> None:
        with np.errstate(all="ignore"):
            if self._plain:
                # Not the engine's tests, which allow for the readings that it has flagged.
                shares = 1 - (row.sigmas[0, : len(checked)] / self._sigmas) ** 2
                spreads = self._sigmas / np.sqrt(np.where(shares > 1e-9, shares, np.nan))
                discrepancies = (self._corrected - row.values[0, : len(checked)]) * (spreads / self._sigmas) ** 2
            else:
                discrepancies, spreads = row.discrepancies[0], np.abs(row.discrepancies[0] / row.residuals[0])
        biases.learn(np.where(checked, discrepancies, np.nan), spreads, self._sigmas)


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
