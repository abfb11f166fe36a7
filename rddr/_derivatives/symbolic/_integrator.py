"""An exponential Rosenbrock integrator that carries forward sensitivities.

Each step follows the linearised model exactly, through one matrix exponential, and then corrects for what the
linearisation missed at the step's end (the method exprb32 of Hochbruck, Ostermann and Schweitzer, 2009, with rational
forms of the correction's phi functions). That correction is the error estimate. So a linear model is exact, and a stiff
plant that moves by a few sigmas between rows takes one step a row, however fast its fastest mode.
"""

import numpy as np
from scipy.linalg import expm

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array
from rddr._derivatives.symbolic._kernel import Kernel, Point, solve
from rddr._numerics._reductions import largest

MAX_STEPS = 20_000
MAX_REJECTIONS = 30


def integrate(
    kernel: Kernel, start: Point, state: Array, inputs: Array, duration: float, tolerance: float, scales: Array
) -> tuple[Array, Array, Array, bool]:
    """The state and algebraics after `duration`, the state's Jacobian by the start state and the free inputs, and
    whether one step sufficed."""
    n = len(state)
    point, left, size, rejections = start, duration, duration, 0
    total: Array | None = None
    for _ in range(MAX_STEPS):
        try:
            with np.errstate(all="ignore"):
                ahead, algebraics, jacobian, error = _attempt(kernel, point, state, inputs, size, tolerance, scales)
        except SimulationError:
            error = np.inf
        if error <= 1:
            if total is None:
                total = jacobian
            else:
                total = jacobian[:, :n] @ total
                total[:, n:] += jacobian[:, n:]
            if size >= left:
                return ahead, algebraics, total, size == duration
            state, left, rejections = ahead, left - size, 0
            point = kernel.point(state, algebraics, inputs)
        elif (rejections := rejections + 1) > MAX_REJECTIONS or size < 1e-14 * duration:
            break
        size *= min(10.0, max(0.1, 0.8 * (error + 1e-9) ** (-1 / 3))) if np.isfinite(error) else 0.1
        size = left if size > 0.9 * left else size
    raise SimulationError("the integration cannot go on: the model runs away or leaves its range. Check the inputs")


def magnitudes(scales: Array, state: Array, ahead: Array) -> Array:
    """What each state's error over a step is measured against."""
    sizes = np.maximum(scales, np.maximum(abs(state), abs(ahead)))
    return sizes + (1e-6 * largest(sizes) + 1e-30)


def _attempt(
    kernel: Kernel, point: Point, state: Array, inputs: Array, size: float, tolerance: float, scales: Array
) -> tuple[Array, Array, Array, float]:
    n, columns = point.rate_jacobian.shape
    augmented = np.zeros((columns + 1, columns + 1))
    augmented[:n, :columns] = size * point.rate_jacobian
    augmented[:n, columns] = size * point.rates
    flow = expm(augmented)[:n]
    move, jacobian = flow[:, columns], flow[:, :columns]
    guess = point.algebraics + point.algebraic_jacobian[:, :n] @ move
    empty = np.zeros(n, bool)
    try:
        end = kernel.point(state + move, guess, inputs, closeness=0.1 * tolerance**0.5)
    except SimulationError:
        # The equations may end at 0, as a square root does. A tank that has all but run empty stops there.
        empty = (state + move < 0) & (state >= 0) & (state <= tolerance * scales)
        if not empty.any():
            raise
        move = np.where(empty, -state, move)
        end = kernel.point(state + move, point.algebraics, inputs)

    stiffness, identity = augmented[:n, :n], np.eye(n)
    defect = end.rates - point.rates - point.rate_jacobian[:, :n] @ move
    correction = solve(3 * identity - stiffness, size * defect * ~empty) * ~empty
    bend = end.rate_jacobian - point.rate_jacobian
    drift = bend[:, :n] @ jacobian
    drift[:, n:] += bend[:, n:]
    jacobian = jacobian + solve(2 * identity - stiffness, size * drift)

    magnitude = magnitudes(scales, state, state + move)
    # Beside a square root's origin a huge slope holds the step back, and the estimate too, while the state races on.
    slopes = np.abs(stiffness.diagonal())
    misled = ~empty & (slopes > 1) & (size * np.abs(bend.diagonal()) > 0.5 * slopes)
    error = float((np.maximum(np.abs(correction), misled * size * np.abs(end.rates)) / magnitude).max()) / tolerance
    jacobian[empty] = 0.0
    correction[(state + move >= 0) & (state + move + correction < 0)] = 0.0  # It is within the tolerance.
    return state + move + correction, end.algebraics + end.algebraic_jacobian[:, :n] @ correction, jacobian, error
