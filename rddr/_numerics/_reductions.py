"""Reductions for the small arrays that every row passes through.

NumPy's own, such as `max` and `any`, spend several times as long preparing as a few hundred numbers take.
"""

import numpy as np

from rddr._contracts._model import Array, Mask


def largest(array: Array) -> float:
    """The largest magnitude: 0 if there is none, and NaN if any is."""
    sizes = abs(array)
    return sizes.item(sizes.argmax()) if sizes.size else 0.0


def least(array: Array) -> float:
    """The lowest value: infinity if there is none, and NaN if any is."""
    return array.item(array.argmin()) if array.size else np.inf


def some(mask: Mask) -> bool:
    """Whether any element is true."""
    return bool(mask.size and mask.item(mask.argmax()))


def lengths(matrix: Array) -> Array:
    """The Euclidean length of each row."""
    return np.sqrt(np.add.reduce(matrix * matrix, -1))
