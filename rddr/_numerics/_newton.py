"""Newton's method, damped by the natural monotonicity test (Deuflhard, Newton Methods for Nonlinear Problems, 2004)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array
from rddr._numerics._linear import solve
from rddr._numerics._reductions import largest

UNDAMPED_SIZE = 0.1
"""A step shorter than this, in the unknowns' scales, is taken whole wherever the equations have a value."""


class Tangent(NamedTuple):
    """Equations, linearised at a point."""

    matrix: Any
    """Their slopes by the unknowns, as the `solver` takes them: by default an array, or a sparse matrix."""
    sides: Array
    """The residuals, as a last column after the slopes by anything that the solution is to be differentiated by."""
    extra: Any = None
    """For the caller."""


class Solved(NamedTuple):
    """The point at which the last step was found. That step has not been taken."""

    point: Array
    step: Array
    slopes: Array
    """Of the solution, by whatever the other columns of the sides stand for."""
    tangent: Tangent
    converged: bool


def magnitudes(point: Array, step: Array, least: Array | float = 0.0) -> Array:
    """Scales for unknowns that have little but their own values to go by."""
    sizes = np.maximum(least, np.maximum(abs(point), abs(point + step)))
    return sizes + (1e-6 * largest(sizes) + 1e-30)


def newton(
    linearise: Callable[[Array], Tangent],
    point: Array,
    scales_of: Callable[[Array, Array], Array],
    tolerance: float,
    *,
    move: Callable[[Array, Array], Array] = np.add,
    solver: Callable[[Any, Array], Array] = solve,
    noise: float = 0.0,
    reach: float = np.inf,
    iterations: int = 50,
    halvings: int = 30,
) -> Solved:
    """Seek a root near `point`. Raises `SimulationError` if the equations have no value, or no step, at `point`.

    Args:
        linearise: It raises `SimulationError` where the equations have no value.
        point: The start.
        scales_of: Given a point and the step from it, what each unknown's step is measured against.
        tolerance: It has converged when a step is shorter than this.
        move: The point after a step, kept within any bounds.
        solver: For the linear systems. With `_rank.least_squares`, this is Gauss and Newton's method.
        noise: It has also converged when steps shorter than this stop shrinking, because of rounding.
        reach: It gives up at a step longer than this.
        iterations: The limit.
        halvings: How often a step may be halved.
    """
    here, last = linearise(point), np.inf
    change = -solver(here.matrix, here.sides)
    for _ in range(iterations):
        step = change[:, -1]
        scales = scales_of(point, step)
        if (size := largest(step / scales)) < tolerance or last / 2 < size < noise:
            return Solved(point, step, change[:, :-1], here, True)
        if size > reach:
            break
        for halved in range(halvings):
            try:
                there = linearise(trial := move(point, 0.5**halved * step))
                # Far from the root, a step must shrink the next correction.
                if size < UNDAMPED_SIZE or largest(solver(here.matrix, there.sides[:, -1:])[:, 0] / scales) < size:
                    change = -solver(there.matrix, there.sides)
                    break
            except SimulationError:
                continue
        else:
            break
        point, here, last = trial, there, size
    return Solved(point, change[:, -1], change[:, :-1], here, False)
