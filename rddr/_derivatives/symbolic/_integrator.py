"""An exponential Rosenbrock integrator that carries forward sensitivities.

Each step follows the linearised model exactly, through one matrix exponential, and then corrects for what the
linearisation missed at the step's end (the method exprb32 of Hochbruck, Ostermann and Schweitzer, 2009, with rational
forms of the correction's phi functions). That correction is the error estimate. So a linear model is exact, and a stiff
plant that moves by a few sigmas between rows takes one step a row, however fast its fastest mode.

Where it struggles, as at an empty tank or a kink, SUNDIALS takes over for the rest of the step.
"""

import numpy as np
from scipy.linalg import expm

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array
from rddr._derivatives.symbolic._kernel import Kernel, Point
from rddr._derivatives.symbolic._sundials import Sundials
from rddr._numerics._linear import solve
from rddr._numerics._newton import magnitudes

MAX_ATTEMPTS = 300
MAX_REJECTIONS = 12
MAX_FAILURES = 2
"""Attempts that end where the equations have no value."""
COLLAPSE = 0.02
"""Steps that have shrunk to this share of the longest, and of the time left, are closing in on a singular point."""


class Integrator:
    """For the model of one kernel."""

    def __init__(self, kernel: Kernel, sundials: Sundials) -> None:
        self._kernel, self._sundials = kernel, sundials

    def __call__(
        self, point: Point, state: Array, inputs: Array, duration: float, tolerance: float, scales: Array
    ) -> tuple[Array, Array, Array, Array | None]:
        """The state and algebraics after `duration`, the state's Jacobian by the start state and the free inputs, and
        `Stride.flow` if one step sufficed."""
        left, size, longest, rejections, failures = duration, duration, 0.0, 0, 0
        total: Array | None = None
        with np.errstate(all="ignore"):
            for _ in range(MAX_ATTEMPTS):
                try:
                    ahead, algebraics, jacobian, flow, error = _attempt(
                        self._kernel, point, state, inputs, size, tolerance, scales
                    )
                    if error <= 1 and size >= left:
                        return ahead, algebraics, _chained(jacobian, total), flow if size == duration else None
                    if error <= 1:
                        point = self._kernel.point(ahead, algebraics, inputs)
                        state, left, total, longest = ahead, left - size, _chained(jacobian, total), max(longest, size)
                except SimulationError:
                    error, failures = np.inf, failures + 1
                rejections += not error <= 1
                if rejections > MAX_REJECTIONS or failures > MAX_FAILURES or size < COLLAPSE * min(longest, left):
                    break
                size *= min(10.0, max(0.1, 0.8 * (error + 1e-9) ** (-1 / 3))) if np.isfinite(error) else 0.1
                size = left if size > 0.9 * left else size
            ahead, algebraics, jacobian = self._sundials(point, state, inputs, left, tolerance, scales)
        return ahead, algebraics, _chained(jacobian, total), None


def _chained(jacobian: Array, earlier: Array | None) -> Array:
    """The Jacobian of one step after another."""
    if earlier is None:
        return jacobian
    n = len(jacobian)
    total = jacobian[:, :n] @ earlier
    total[:, n:] += jacobian[:, n:]
    return total


def _attempt(
    kernel: Kernel, point: Point, state: Array, inputs: Array, size: float, tolerance: float, scales: Array
) -> tuple[Array, Array, Array, Array, float]:
    n, columns = point.rate_jacobian.shape
    augmented = np.zeros((columns + 1, columns + 1))
    augmented[:n, :columns] = size * point.rate_jacobian
    augmented[:n, columns] = size * point.rates
    flow = expm(augmented)[:n]
    move, jacobian = flow[:, columns], flow[:, :columns]
    guess = point.algebraics + point.algebraic_jacobian[:, :n] @ move
    end = kernel.point(state + move, guess, inputs, closeness=0.1 * tolerance**0.5)

    stiffness, identity = augmented[:n, :n], np.eye(n)
    defect = end.rates - point.rates - point.rate_jacobian[:, :n] @ move
    correction = solve(3 * identity - stiffness, size * defect)
    bend = end.rate_jacobian - point.rate_jacobian
    drift = bend[:, :n] @ jacobian
    drift[:, n:] += bend[:, n:]
    jacobian = jacobian + solve(2 * identity - stiffness, size * drift)

    magnitude = magnitudes(state, move, scales)
    # Beside a square root's origin a huge slope holds the step back, and the estimate too, while the state races on.
    slopes = np.abs(stiffness.diagonal())
    misled = (slopes > 1) & (size * np.abs(bend.diagonal()) > 0.5 * slopes)
    error = float((np.maximum(np.abs(correction), misled * size * np.abs(end.rates)) / magnitude).max()) / tolerance
    correction[(state + move >= 0) & (state + move + correction < 0)] = 0.0  # It is within the tolerance.
    algebraics = end.algebraics + end.algebraic_jacobian[:, :n] @ correction
    return state + move + correction, algebraics, jacobian, flow, error
