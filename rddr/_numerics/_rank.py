"""The rank test: a QR factorisation with column pivoting, and what follows from it.

Sparse matrices whose entries are exact have `_elimination` instead.
"""

import numpy as np
from scipy.linalg.lapack import dgeqp3, dorgqr, dtrtrs

from rddr._contracts._model import Array, Indices, Mask


def pivoted_qr(matrix: Array, tolerance: float) -> tuple[Array, Array, Indices, int]:
    """The square Q, a matrix with R in its upper triangle, the order of the columns, and the rank.

    The entries must be scaled to be about 1.
    """
    rows, columns = matrix.shape
    if not matrix.size:
        return np.eye(rows), matrix, np.arange(columns), 0
    packed, order, reflectors, _, _ = dgeqp3(matrix)
    square = np.zeros((rows, rows), order="F")
    square[:, : len(reflectors)] = packed[:, : len(reflectors)]
    rank = int(np.count_nonzero(np.abs(packed.diagonal()) > tolerance))
    return dorgqr(square, reflectors, overwrite_a=True)[0], packed, order - 1, rank


def null_space(matrix: Array, tolerance: float) -> Array:
    """Orthonormal columns that `matrix` takes to 0. Its entries must be scaled to be about 1."""
    basis, _, _, rank = pivoted_qr(matrix.T, tolerance)
    return basis[:, rank:]


def determined(matrix: Array, tolerance: float) -> Mask:
    """The unknowns that equations with these slopes fix, whatever the units are."""
    return (null_space(_equilibrated(matrix)[0], tolerance) ** 2).sum(axis=1) < 1e-6


def least_squares(matrix: Array, sides: Array) -> Array:
    """Solve a system of any shape and rank, for columns of sides, in a way that does not depend on the units.

    Unknowns that it does not determine are kept as small as they can be.
    """
    scaled, heights, widths = _equilibrated(matrix)
    basis, packed, order, rank = pivoted_qr(scaled.T, 1e-12)
    if not rank:
        return np.zeros((matrix.shape[1], sides.shape[1]))
    targets = (sides / heights[:, None])[order]
    if rank == len(matrix):
        found = dtrtrs(packed[:rank, :rank], targets, trans=1)[0]
    else:
        turn, upper = np.linalg.qr(np.triu(packed[:rank]).T)
        found = dtrtrs(upper, turn.T @ targets)[0]
    return basis[:, :rank] @ found / widths[:, None]


def _equilibrated(matrix: Array) -> tuple[Array, Array, Array]:
    """The matrix with a largest entry of 1 in each row and column that has any, and the divisors of both."""
    widths = np.abs(matrix).max(axis=0, initial=0.0)
    widths[widths == 0] = 1
    heights = np.abs(matrix / widths).max(axis=1, initial=0.0)
    heights[heights == 0] = 1
    return matrix / widths / heights[:, None], heights, widths
