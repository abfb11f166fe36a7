"""Closing equations of any number and rank by the least change: Newton's method, with a bounded least-squares step."""

from collections.abc import Callable
from operator import call
from typing import Any

import numpy as np
from scipy import sparse

from rddr._contracts._model import Array, as_array
from rddr._numerics._constrained import Constrained
from rddr._numerics._newton import Tangent, newton
from rddr._numerics._reductions import largest

DENSE_LIMIT = 100
"""Above this many unknowns, matrices are sparse."""


def close_equations(
    linearise: Callable[[Array], tuple[Array, Any]],
    start: Array,
    limits: Callable[[Array], tuple[Array, Array, Array]],
    tolerance: float,
    iterations: int,
) -> Array:
    """As `rddr.plugin.close_equations`. The damping of `Constrained` makes each step the shortest that fits best."""

    def tangent(point: Array) -> Tangent:
        (residuals, slopes), (scales, lower, upper) = linearise(point), limits(point)
        slopes = (as_array if len(point) <= DENSE_LIMIT else sparse.csr_array)(slopes * scales)
        lengths = np.sqrt((slopes * slopes).sum(axis=1))
        finite = np.isfinite(residuals + lengths)
        # What rounding leaves of no slope at all must not be scaled up into one.
        used = np.flatnonzero(finite & (lengths > 1e-14 * largest(lengths[finite])))
        slopes, weights, zeros = slopes[used], lengths[used] ** -2, np.zeros(len(point))
        room = (lower - point) / scales, (upper - point) / scales
        model = Constrained(-residuals[used], slopes, zeros[:0], slopes[:0], zeros[:0], *room, zeros)
        model.factorise(weights)

        def correction(sides: Array) -> Array:
            model.errors = -sides[used, 0]
            return -(scales * model.descend(zeros, model.errors, weights)[0])[:, None]

        return Tangent(correction, residuals[:, None])

    def move(point: Array, step: Array) -> Array:
        return np.clip(point + step, *limits(point)[1:])

    def scales(point: Array, _: Array) -> Array:
        return limits(point)[0]

    found = newton(tangent, start, scales, tolerance, move=move, solver=call, iterations=iterations, halvings=8)
    return move(found.point, found.step) if found.converged else found.point
