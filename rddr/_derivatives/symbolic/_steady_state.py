"""The steady state of a model, by Newton's method with pseudo-time steps to fall back on."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, as_array
from rddr._derivatives.symbolic._kernel import DENSE_LIMIT, Kernel
from rddr._numerics._linear import solve
from rddr._numerics._newton import Tangent, magnitudes, newton
from rddr._numerics._reductions import largest

STEP_TOLERANCE = 1e-9
MAX_STEPS = 400
NEWTON_REACH = 0.3
NO_STEADY_STATE = "the model reaches no steady state for these inputs. Check them, or give start values"


class SteadyState:
    """The rates and constraints of a kernel as one square system, in the states and the algebraics."""

    def __init__(self, kernel: Kernel, scales: Array, lower: Array, upper: Array) -> None:
        self._kernel = kernel
        unbounded = np.full(kernel.algebraics, np.inf)
        self._scales = np.concatenate((scales, kernel.algebraic_scales))
        self._lower, self._upper = np.concatenate((lower, -unbounded)), np.concatenate((upper, unbounded))
        self._dense = len(self._scales) <= DENSE_LIMIT

    def find(self, guess: Array, inputs: Array) -> Array:
        """The states and algebraics at which nothing changes."""
        if not len(guess):
            return guess
        with np.errstate(all="ignore"):
            # From afar, Newton's method may land on an unstable state, such as a washed-out reactor. Marching in time
            # finds the one that the plant would reach, if there is one.
            with suppress(SimulationError):
                return self._newton(guess, inputs, NEWTON_REACH)
            with suppress(SimulationError):
                return self._march(guess, inputs)
            with suppress(SimulationError):
                return self._newton(guess, inputs)
        raise SimulationError(NO_STEADY_STATE)

    def linearise(self, state: Array, inputs: Array) -> tuple[Array, Array]:
        """The wanted variables at a steady state, and their Jacobian by the free inputs."""
        rows, jacobian, equations, unknowns = self._raw(state, inputs)
        n, algebraics = self._kernel.states, self._kernel.algebraics
        wanted, free = slice(n, len(rows) - algebraics), slice(n, jacobian.shape[1] - algebraics)
        total = as_array(jacobian[wanted, free])
        if len(unknowns) and total.size:
            change = solve(jacobian[equations][:, unknowns], as_array(jacobian[equations][:, free]))
            total = total - jacobian[wanted][:, unknowns] @ change
        return rows[wanted], total

    def _raw(self, state: Array, inputs: Array) -> tuple[Array, Any, Any, Any]:
        n, algebraics = self._kernel.states, self._kernel.algebraics
        rows, jacobian = self._kernel.raw(state[:n], state[n:], inputs, self._dense)
        equations, unknowns = (np.r_[:n, size - algebraics : size] for size in jacobian.shape)
        return rows, jacobian, equations, unknowns

    def _system(self, state: Array, inputs: Array) -> tuple[Array, Any]:
        rows, jacobian, equations, unknowns = self._raw(state, inputs)
        return rows[equations], jacobian[equations][:, unknowns]

    def _size(self, state: Array, step: Array) -> float:
        return largest(step / magnitudes(state, step, self._scales))

    def _inside(self, state: Array, step: Array) -> Array:
        """The point after `step`, with each variable stopped short of its bounds."""
        return np.clip(state + step, state - 0.99 * (state - self._lower), state + 0.99 * (self._upper - state))

    def _newton(self, state: Array, inputs: Array, reach: float = np.inf) -> Array:
        def linearise(state: Array) -> Tangent:
            residuals, jacobian = self._system(state, inputs)
            return Tangent(jacobian, residuals[:, None])

        # A sharp split is so ill-conditioned that rounding error stops the steps from shrinking any further.
        found = newton(
            linearise,
            state,
            partial(magnitudes, least=self._scales),
            STEP_TOLERANCE,
            move=self._inside,
            noise=1e-6,
            reach=reach,
            iterations=15,
            halvings=6,
        )
        if not found.converged:
            raise SimulationError(NO_STEADY_STATE)
        return np.clip(found.point + found.step, self._lower, self._upper)

    def _march(self, state: Array, inputs: Array) -> Array:
        """Linearly implicit Euler steps, which follow the plant at first and lengthen into Newton's steps."""
        n = self._kernel.states
        state = np.concatenate((state[:n], self._kernel.point(state[:n], state[n:], inputs).algebraics))
        residuals, jacobian = self._system(state, inputs)
        inertia = (np.arange(len(state)) < n).astype(float)
        mass = np.diag(inertia) if self._dense else sparse.diags_array(inertia)
        first = duration = 1 / max(np.abs(jacobian.diagonal()[:n]).max(initial=0.0), 1e-6)
        for _ in range(MAX_STEPS):
            try:
                matrix = mass / duration - jacobian
                step = solve(matrix, residuals)
                trial = self._inside(state, step)
                found = self._system(trial, inputs)
                # What a second Newton iteration on this time step would still change, as a share of the first.
                size = self._size(state, step)
                miss = self._size(trial, solve(matrix, found[0] - inertia * (trial - state) / duration))
            except SimulationError:
                size, miss = 0.0, np.inf
            if miss > max(0.5 * size, 1e-7):
                duration /= 4
                if duration < 1e-12 * first:
                    break
                continue
            state, (residuals, jacobian) = trial, found
            duration *= 4 if miss < 0.1 * size + 1e-7 else 1.5
            if size < 1e-4 and duration > 1e3 * first:
                try:
                    return self._newton(state, inputs)
                except SimulationError:
                    pass
            if duration > 1e18 * first:
                break
        raise SimulationError(NO_STEADY_STATE)
