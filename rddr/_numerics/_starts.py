"""Other starts, for a search that has ended on a bound or a flat spot."""

import numpy as np

from rddr._contracts._model import Array

FACTORS = np.array([0.3, 3.0, 0.03, 30.0, -1.0])[:, None]
"""Of the distance from a lone bound, or else from 0."""
SHARES = np.array([0.3, 0.7, 0.1, 0.9, 0.5])[:, None]
"""Of the range between two bounds."""


def elsewhere(start: Array, lower: Array, upper: Array, sizes: Array) -> Array:
    """Rows of values well inside the bounds, and of other sizes than `start`. `sizes` serve where it has none."""
    below, above = np.isfinite(lower), np.isfinite(upper)
    origin = np.where(below, lower, np.where(above, upper, 0.0))
    away = np.where(start == origin, np.where(above & ~below, -sizes, sizes), start - origin)
    span = np.where(below & above, upper, origin) - origin
    return origin + np.where(below & above, SHARES * span, np.where(below | above, abs(FACTORS), FACTORS) * away)
