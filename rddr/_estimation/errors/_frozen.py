"""Leaving frozen and held readings out of the fit, from past rows only."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rddr._contracts._model import Array, Indices, Mask
from rddr._numerics._stuck import HISTORY, LEAST_REPEATS, repeats_allowed


class Repeats(NamedTuple):
    """Each tag's latest readings, and how often it has now repeated the last."""

    readings: Array
    """A ring for each tag, in which `counts` gives the next place."""
    counts: Indices
    repeats: Indices
    allowed: Array

    @classmethod
    def none(cls, tags: int) -> Repeats:
        return cls(np.full((tags, HISTORY), np.nan), np.zeros(tags, np.intp), np.zeros(tags, np.intp), np.zeros(tags))

    def take(self, readings: Array, holding: Mask) -> Mask:
        """Take in a row. Returns two masks of tags: the frozen, and those of `holding` that repeat an old result."""
        (read,) = np.isfinite(readings).nonzero()
        counts, found = self.counts[read], np.zeros((2, len(readings)), bool)
        self.repeats[read] = (self.repeats[read] + 1) * (readings[read] == self.readings[read, (counts - 1) % HISTORY])
        if np.count_nonzero(self.repeats):
            for tag in read[(self.repeats == np.where(holding, 1, LEAST_REPEATS))[read]].tolist():
                before = np.roll(self.readings[tag], -self.counts[tag])[: HISTORY + 1 - self.repeats[tag]]
                self.allowed[tag] = repeats_allowed(before[np.isfinite(before)])
            found[0, read] = (self.repeats >= np.maximum(self.allowed, LEAST_REPEATS))[read]
            # A signal that could freeze is too fine to repeat by chance.
            found[1, read] = (holding & (self.repeats > 0) & np.isfinite(self.allowed))[read]
        self.readings[read, counts % HISTORY], self.counts[read] = readings[read], counts + 1
        return found
