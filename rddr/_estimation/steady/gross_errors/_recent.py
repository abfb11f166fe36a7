"""Choosing among meters that the balances cannot tell apart, by which of them has jumped."""

import numpy as np

from rddr._contracts._model import Array, Mask
from rddr._estimation.steady.gross_errors._evidence import Evidence

ALIKE = 0.998
"""The squared correlation of two meters' tests above which a row hardly tells them apart."""
MARGIN = 4.0
"""The chi-square by which another meter must explain the jump better."""
NEWEST = 0.3
"""The share of the newest row in the recent estimates."""


class Recent:
    """A running mean of each tag's estimates."""

    def __init__(self, tags: int) -> None:
        self._levels = np.full(tags, np.nan)

    def note(self, estimates: Array) -> None:
        """Take in a row's estimates, which are NaN where it has none."""
        mean = self._levels + NEWEST * (estimates - self._levels)
        self._levels = np.where(np.isnan(mean), estimates, mean)

    def culprits(self, row: Evidence, blamed: Mask, discrepancies: Array, residuals: Array) -> Mask:
        """The blame of a single row, each moved to the look-alike whose fault best explains the readings' jumps."""
        projection, tags, moved = row.projection, len(self._levels), blamed.copy()
        sigmas, information = projection.sigmas[0, :tags], projection.information[0, :tags]
        jumps = (row.readings[0, :tags] - self._levels) / sigmas
        for tag in blamed[:tags].nonzero()[0]:
            overlaps = projection.scores(projection.signatures(np.array([tag])))[0, :tags]
            likeness = overlaps**2 / (information * information[tag])
            if np.count_nonzero(likeness > ALIKE) < 2:
                continue
            sizes = discrepancies[tag] / sigmas[tag] * overlaps / information
            # A jump has the reading's error, and about as much again from the mean and from the plant's movement.
            gains = (jumps**2 - (jumps - sizes) ** 2) / 2 - residuals[tag] ** 2 * (1 - likeness)
            rivals = (likeness > ALIKE) & row.testable[0, :tags] & ~moved[:tags] & (gains > gains[tag] + MARGIN)
            if rivals.any():
                moved[tag], moved[np.where(rivals, gains, -np.inf).argmax()] = False, True
        return moved
