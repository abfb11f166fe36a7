"""Bias compensation. The paper shows its effect and gives no procedure, so this one is ours."""

import numpy as np

from rddr._contracts._model import Array
from rddr._estimation.steady.moving._charts import BIAS_LIMIT, bias_index
from rddr._numerics._robust_scale import column_medians

TIED_INDEX_SHARE = 0.9
"""Indices within this share of the largest may be one fault's, seen through a balance that the tags share."""


class Biases:
    """Takes an offset off the tag with the worst bias index, then waits a window and looks for the next.

    Subtracting the median adjustment removes only the part of a bias that was not spread over other tags. Doing so
    again and again ends at the median discrepancy (the reading less what the others say of it), so that is the
    offset. It follows the window, and is dropped when it is less than one standard deviation of a discrepancy.

    Attributes:
        offsets: To subtract from the next row.
    """

    def __init__(self, window: int, tags: int) -> None:
        self._adjustments, self._sizes, self._spreads = np.full((3, window, tags), np.nan)
        self._rows = self._changed = 0
        self.offsets = np.zeros(tags)

    def learn(self, discrepancies: Array, spreads: Array, sigmas: Array) -> None:
        """Take in the tests of a row that had `offsets` taken off, and these sigmas. NaN where there was no test."""
        window, place = len(self._sizes), self._rows % len(self._sizes)
        self._adjustments[place] = discrepancies * (sigmas / spreads) ** 2
        self._sizes[place], self._spreads[place] = discrepancies + self.offsets, spreads
        self._rows += 1

        sizes = column_medians(self._sizes)
        kept = (self.offsets != 0) & (np.abs(sizes) > column_medians(self._spreads))
        if self._rows - self._changed >= window:
            index = np.where(kept, 0.0, np.nan_to_num(bias_index(self._adjustments)))
            if index.max() > BIAS_LIMIT:
                # Of the tags that would explain it, the one that has to be the fewest sigmas wrong.
                distances = np.abs(sizes) / np.where(sigmas > 0, sigmas, np.nan)
                tag = np.where(
                    index >= TIED_INDEX_SHARE * index.max(), np.nan_to_num(distances, nan=1e300), np.inf
                ).argmin()
                kept[tag], self._changed = True, self._rows
        self.offsets = np.where(kept, sizes, 0.0)
