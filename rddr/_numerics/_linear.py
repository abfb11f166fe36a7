"""Square linear systems, dense or sparse."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import splu

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array
from rddr._numerics._reductions import largest

SINGULAR = "the equations do not determine their unknowns here. Check the inputs and start values"


def factorised(matrix: Any) -> Callable[[Array], Array]:
    """A function that solves the system for given sides. Either raises `SimulationError` if it is singular."""
    if not matrix.shape[0]:
        return np.copy
    if isinstance(matrix, np.ndarray):
        factors, pivots, singular = dgetrf(matrix)
        if singular:
            raise SimulationError(SINGULAR)
        return lambda sides: _finite(dgetrs(factors, pivots, sides)[0])
    try:
        factors = splu(sparse.csc_array(matrix))
    except RuntimeError:
        raise SimulationError(SINGULAR) from None
    return lambda sides: _finite(factors.solve(sides))


def solve(matrix: Any, sides: Array) -> Array:
    """For a matrix that is used once."""
    return factorised(matrix)(sides)


def _finite(solution: Array) -> Array:
    if not largest(solution.T) < np.inf:
        raise SimulationError(SINGULAR)
    return solution
