"""A step by CVODES, or by IDAS where there are algebraic equations, with forward sensitivities."""

import io
import math
from contextlib import redirect_stderr, redirect_stdout
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Indices
from rddr._derivatives.symbolic._buffers import buffered
from rddr._derivatives.symbolic._kernel import Point
from rddr._derivatives.symbolic._roots import Continued, continued
from rddr._numerics._linear import solve
from rddr._numerics._newton import magnitudes
from rddr._numerics._reductions import largest

MAX_STEPS = 2000
FINENESS = 0.1
"""The share of the tolerance that is asked of each of its many steps. Roots and kinks are rounded off over as much."""
OVERSHOOT = 100.0
"""In those widths: how far below 0 the argument of a root may end, and be put back."""
STUCK = "the integration cannot go on: the model runs away or leaves its range. Check the inputs"


class Sundials:
    """For one model and its `free` inputs. Nothing is built until it is needed. It cannot be shared between threads."""

    def __init__(self, model: ca.Function, free: Indices, algebraic_scales: Array) -> None:
        self._model, self._free, self._algebraic_scales = model, free, algebraic_scales
        self._built: dict[int, Any] = {}

    def __call__(
        self, point: Point, state: Array, inputs: Array, duration: float, tolerance: float, scales: Array
    ) -> tuple[Array, Array, Array]:
        """The state and algebraics after `duration`, and the state's Jacobian by the start state and free inputs."""
        n, digits = len(state), min(math.ceil(-math.log10(FINENESS * tolerance)), 12)
        try:
            move = solve(np.eye(n) / duration - point.rate_jacobian[:, :n], point.rates)
        except SimulationError:
            move = duration * point.rates
        sizes = magnitudes(state, move, scales)
        algebraic_sizes = np.maximum(self._algebraic_scales, abs(point.algebraics))
        # Each sensitivity is carried for a change of its input that moves some state by about its own size.
        effects = (abs(point.rate_jacobian[:, n:]) * duration / sizes[:, None]).max(axis=0, initial=0.0)
        own = abs(inputs[self._free])
        units = 1 / np.maximum(effects, 1 / np.where(own > 0, own, 1.0))
        bases, slopes = self._arguments(state, point.algebraics, inputs)
        reach = abs(bases) + abs(slopes) @ sizes
        widths = 10.0**-digits * np.where(reach > 0, reach, sizes.min())

        if digits not in self._built:
            self._built[digits] = buffered(self._build(10.0**-digits))
        arguments, (ahead, algebraics, jacobian), run, (buffer, *_) = self._built[digits]
        start = state / sizes, point.algebraics / algebraic_sizes
        given = *start, inputs, duration, widths, sizes, algebraic_sizes, units
        for argument, value in zip(arguments, given, strict=True):
            argument[:] = value
        try:
            # CasADi prints all the arguments of a call that fails.
            with redirect_stderr(io.StringIO()), redirect_stdout(io.StringIO()):
                run()
        except RuntimeError:
            raise SimulationError(STUCK) from None
        if buffer.ret() or not largest(ahead) + largest(jacobian.ravel()) < np.inf:
            raise SimulationError(STUCK)
        algebraics = algebraics * algebraic_sizes
        jacobian = jacobian.reshape(-1, n).T * sizes[:, None] / np.concatenate((sizes, units))
        return self._onto_zero(ahead * sizes, algebraics, inputs, widths, sizes), algebraics, jacobian

    def _onto_zero(self, state: Array, algebraics: Array, inputs: Array, widths: Array, sizes: Array) -> Array:
        """The state, with each root whose argument is 0 to within the tolerance put at 0, and never below."""
        bases = self._arguments(state, algebraics, inputs)[0]
        for root in np.flatnonzero(self._continued.roots & (bases < widths) & (bases > -OVERSHOOT * widths)):
            base, slopes = (each[root] for each in self._arguments(state, algebraics, inputs))
            if length := slopes**2 @ sizes**2:
                direction = slopes * sizes**2 / length
                state = state - base * direction
                state[(direction != 0) & (abs(state) < 1e-14 * sizes)] = 0.0
                state += 1e-14 * (abs(slopes) @ abs(state)) * direction
        return state

    @cached_property
    def _continued(self) -> Continued:
        return continued(self._model)

    def _arguments(self, state: Array, algebraics: Array, inputs: Array) -> tuple[Array, Array]:
        bases, slopes = (each.full() for each in self._continued.arguments(state, algebraics, inputs))
        return np.nan_to_num(bases.ravel()), np.nan_to_num(slopes, posinf=0.0, neginf=0.0)

    def _build(self, tolerance: float) -> ca.Function:
        """In scaled variables and a time from 0 to 1, so that one tolerance and one integrator serve for any step."""
        model, free = self._continued.model, self._free.tolist()
        x, z, inputs, widths = model.sx_in()
        sizes, algebraic_sizes = ca.SX.sym("sizes", x.numel()), ca.SX.sym("algebraic_sizes", z.numel())
        duration, units, changes = ca.SX.sym("duration"), ca.SX.sym("units", len(free)), ca.SX.sym("changes", len(free))
        moved = ca.SX(inputs)
        for place, change in zip(free, ca.vertsplit(units * changes), strict=False):
            moved[place] += change
        rates, constraints = model(x * sizes, z * algebraic_sizes, moved, widths)
        constants = [inputs, duration, widths, sizes, algebraic_sizes, units]
        problem = {"x": x, "z": z, "p": ca.vertcat(changes, *constants), "ode": duration * rates / sizes}
        options = {
            "reltol": tolerance,
            "abstol": tolerance,
            "max_num_steps": MAX_STEPS,
            "disable_internal_warnings": True,
            "show_eval_warnings": False,
        }
        if z.numel():
            # The algebraics are consistent already, and have no size of their own to be judged by where they are 0.
            # The rates and the sensitivities are not, so the first step is very short.
            options |= {"calc_ic": False, "suppress_algebraic": True, "step0": 1e-2 * tolerance}
        step = ca.integrator("step", "idas" if z.numel() else "cvodes", problem | {"alg": constraints}, 0, 1, options)

        start, guess, change, *given = (ca.MX.sym("given", each.numel()) for each in (x, z, changes, *constants))
        end = step(x0=start, z0=guess, p=ca.vertcat(change, *given))
        varied = ca.vertcat(start, change)
        jacobian = ca.jtimes(end["xf"], varied, ca.DM.eye(varied.numel()))
        results = [end["xf"], ca.vec(end["zf"]), ca.vec(ca.densify(jacobian))]
        whole = ca.Function("whole", [start, guess, change, *given], results)
        return ca.Function("sundials", [start, guess, *given], whole(start, guess, ca.DM.zeros(len(free)), *given))
