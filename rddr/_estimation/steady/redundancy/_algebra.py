"""Small dense factorisations. LAPACK is called directly: NumPy's and SciPy's wrappers cost more than the work."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgeqrf, dgesv, dorgqr, dtrtri

from rddr._contracts._model import Array, Indices, Mask


def solve_each(matrices: Array, sides: Array) -> Array:
    """Solve a stack of square systems, for a stack of sides or one that all share. A singular one gives NaN."""
    if len(matrices) == 1 and matrices.size:
        _, _, solution, singular = dgesv(matrices[0], sides[0])
        return solution[None] * np.nan if singular else solution[None]
    try:
        return np.asarray(np.linalg.solve(matrices, sides), float)
    except np.linalg.LinAlgError:
        return np.concatenate([solve_each(each[None], pick(sides, [row])) for row, each in enumerate(matrices)])


def orthonormalise(matrices: Array) -> tuple[Array, Array]:
    """Q, and the inverse of R, for a tall matrix or a stack of them. That inverse is NaN if the columns are dependent.

    Each matrix must be in Fortran's order, and is overwritten.
    """
    if not (columns := matrices.shape[-1]):
        return matrices, np.empty((*matrices.shape[:-2], 0, 0))
    if matrices.ndim > 2:
        return matrices, np.array([orthonormalise(each)[1] for each in matrices])
    factors, reflectors, _, _ = dgeqrf(matrices, columns, True)
    inverse, singular = dtrtri(factors[:columns])
    dorgqr(factors, reflectors, columns, True)
    return matrices, inverse * (np.nan if singular else _upper(columns))


@lru_cache(32)
def _upper(size: int) -> Array:
    return np.tri(size).T


def times(rows: Array, matrices: Any) -> Array:
    """Each row times a matrix: one that all share, or its own from a stack."""
    if type(matrices) is not np.ndarray:
        return rows @ matrices
    if matrices.ndim > 2:
        return (rows[:, None, :] @ matrices)[:, 0]
    # A record's tables are held by columns. Its results stay so, or every later step would have to turn them.
    return rows.dot(matrices) if len(rows) == 1 or rows.flags.c_contiguous else matrices.T.dot(rows.T).T


def squares(array: Array) -> Array:
    """The sums of squares along the last axis."""
    if array.size > 2000 or array.ndim > 2:
        return np.einsum("...m,...m->...", array, array)
    return (array * array).dot(_ones(array.shape[-1]))


@lru_cache(32)
def _ones(size: int) -> Array:
    return np.ones(size)


def sum_of_squares(array: Array) -> float:
    """Of every entry."""
    flat = array.ravel("K")
    return flat.dot(flat)


def count_in_rows(mask: Mask) -> Any:
    """How many are true in each row. For a single row it is a number."""
    return np.count_nonzero(mask) if mask.size == mask.shape[-1] else mask.sum(axis=-1)


def transposed(matrices: Any) -> Any:
    """Of a matrix, or of each in a stack."""
    return matrices.T if matrices.ndim == 2 else matrices.transpose(0, 2, 1)


def chosen(matrices: Any, rows: Any) -> Any:
    """Those of a stack that belong to some rows. A single row's is a plain matrix, like one that all rows share."""
    return matrices if matrices.ndim == 2 else matrices[rows[0] if len(rows) == 1 else rows]


def pick(table: Array, rows: Indices | list[int]) -> Array:
    """Some rows of a table, unless it has one that all share."""
    return table if len(table) == 1 else table[rows]


def span_of(places: Indices) -> Any:
    """Ascending places, as a slice if they can be: NumPy copies those much faster."""
    first, count = places.item(0), len(places)
    return slice(first, first + count) if count == 1 or places.item(-1) < first + count else places
