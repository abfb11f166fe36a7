"""Measures of scale that a few outliers do not move."""

import numpy as np

from rddr._contracts._model import Array

NMAD = 1.4826
"""A Normal's standard deviation over its median absolute deviation, as the literature rounds it."""
CLIP, CLIPPED_VARIANCE = 1.5, 0.7785
"""Of Huber's second proposal for a scale: where residuals are clipped, and what that leaves of a Normal's variance."""


def column_medians(values: Array) -> Array:
    """Of each column, without its NaN. Unlike NumPy's, it is quick on short columns and silent on empty ones."""
    ordered, counts = np.sort(values, axis=0), np.count_nonzero(~np.isnan(values), axis=0)
    columns = np.arange(values.shape[1])
    return (ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2


def robust_sigma(deviations: Array) -> Array:
    """The normalised median size of a vector, or of each column, without its NaN. The caller takes off the centre."""
    sizes = np.abs(deviations)
    return NMAD * (column_medians(sizes) if sizes.ndim > 1 else column_medians(sizes[:, None])[0])


def huber_variance(residuals: Array, dof: float, least: float) -> float:
    """The variance of residuals about 0 by Huber's second proposal, and no lower than `least`, which is above 0."""
    squares, variance = residuals**2, least
    for _ in range(300):
        variance = max(np.minimum(squares, CLIP**2 * variance).sum() / (CLIPPED_VARIANCE * dof), least)
    return float(variance)
