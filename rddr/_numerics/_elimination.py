"""Sparse Gaussian elimination that keeps track of which rows it has combined.

On a flow network it is exactly the merging of the nodes at the two ends of an unmeasured stream. An entry counts as
zero when it is what rounding leaves of a cancellation, so no verdict depends on the units.
"""

from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

CANCELLED = 1e-10

Row = dict[int, float]


class Echelon(NamedTuple):
    """A matrix after elimination."""

    columns: list[int]
    """The columns that found a pivot, in order."""
    rows: list[int]
    """The row of each pivot."""
    upper: list[Row]
    """What is left of each of those rows."""
    sources: list[Row]
    """Each of those rows as a combination of the original ones."""
    vanished: list[Row]
    """The combinations of original rows that are zero."""


def eliminate(matrix: sparse.csr_array) -> Echelon:
    """Eliminate every column, by the shortest of the rows that make a stable pivot."""
    starts, places, entries = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    rows = [{places[at]: entries[at] for at in range(*span) if entries[at]} for span in pairwise(starts)]
    sources: list[Row] = [{index: 1.0} for index in range(len(rows))]
    sizes = [max(map(abs, row.values()), default=1.0) for row in rows]
    holders: list[set[int]] = [set() for _ in range(matrix.shape[1])]
    for index, row in enumerate(rows):
        for column in row:
            holders[column].add(index)
    alone = {next(iter(row)) for row in rows if len(row) == 1}
    columns, pivots = [], []
    for column in sorted(range(len(holders)), key=lambda each: (each not in alone, len(holders[each]))):
        if not (holding := holders[column]):
            continue
        strengths = {index: abs(rows[index][column]) / sizes[index] for index in holding}
        least = 0.1 * max(strengths.values())
        pivot = min((len(rows[i]), len(sources[i]), i) for i in holding if strengths[i] >= least)[2]
        for other in rows[pivot]:
            holders[other].discard(pivot)
        for index in list(holding):
            factor = rows[index][column] / rows[pivot][column]
            _subtract(rows[index], factor, rows[pivot])
            _subtract(sources[index], factor, sources[pivot])
            for other in rows[pivot]:
                (holders[other].add if other in rows[index] else holders[other].discard)(index)
        columns.append(column)
        pivots.append(pivot)
    vanished = [source for source, row in zip(sources, rows, strict=True) if not row]
    return Echelon(columns, pivots, [rows[i] for i in pivots], [sources[i] for i in pivots], vanished)


def _subtract(row: Row, factor: float, other: Row) -> None:
    for column, entry in other.items():
        change = factor * entry
        left = row.get(column, 0.0) - change
        if abs(left) > CANCELLED * abs(change):
            row[column] = left
        else:
            row.pop(column, None)


def assemble(rows: list[Row], width: int, dense: bool = False) -> Any:
    """The matrix that has these rows."""
    lengths = np.array([len(row) for row in rows], dtype=np.intp)
    places = np.fromiter(chain.from_iterable(rows), np.intp)
    entries = np.fromiter(chain.from_iterable(row.values() for row in rows), float)
    if not dense:
        return sparse.csr_array((entries, places, np.concatenate(([0], lengths.cumsum()))), (len(rows), width))
    matrix = np.zeros((len(rows), width))
    matrix[np.repeat(np.arange(len(rows)), lengths), places] = entries
    return matrix


def invert_upper(matrix: Any) -> Any:
    """The inverse of an upper triangular matrix, by halves, so that a sparse one costs only what it fills."""
    size = matrix.shape[0]
    if isinstance(matrix, np.ndarray):
        return solve_triangular(matrix, np.eye(size), check_finite=False) if size else matrix
    if size <= 200:
        return sparse.csr_array(invert_upper(matrix.toarray()))
    half = size // 2
    first, second = invert_upper(matrix[:half, :half]), invert_upper(matrix[half:, half:])
    return sparse.block_array([[first, -(first @ matrix[:half, half:]) @ second], [None, second]], format="csr")
