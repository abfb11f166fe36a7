"""The base class of models that are only their equations."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Indices, Mask
from rddr._contracts._simulator import Linear, Path, Sensitivities, Simulator, Sweep
from rddr._derivatives.symbolic._equations import Equations
from rddr._derivatives.symbolic._integrator import Integrator
from rddr._derivatives.symbolic._kernel import Kernel, Point
from rddr._derivatives.symbolic._neighbourhood import Neighbourhood
from rddr._derivatives.symbolic._roots import never_negative, rounded
from rddr._derivatives.symbolic._steady_state import SteadyState
from rddr._derivatives.symbolic._stride import Stride
from rddr._derivatives.symbolic._sundials import STUCK, Sundials
from rddr._derivatives.symbolic._sweep import Sweeper
from rddr._derivatives.symbolic._validation import Validation
from rddr._numerics._newton import magnitudes
from rddr._numerics._reductions import some

TOLERANCE = 1e-7
"""Of a plain simulation, which has no sigmas to be compared with."""
RESTARTS = (1.0, 0.1, 10.0, 0.5, 1.1, 300.0, 1e-3, 1e3, 1e-6, 1e5, -1.0, -100.0)
"""Multiples of the first guess."""
_BUILT = ("_model", "_kernel", "_steady", "_integrate", "_sweeper", "_validate")


class SymbolicSimulator(Simulator):
    """A simulator made from `Equations`: steady state, steps in time and derivatives all follow from them.

    The state vector holds the states and then the algebraics. A subclass may override `initial_state` to give a
    better guess, and `validate` to refuse what the equations alone would accept.

    Args:
        equations: The model.
        time_unit: The unit of time in its rates.
    """

    restart_searches: bool = False
    """Set it where the variables' sizes are unknown: a search that fails then starts again from other sizes."""
    validity: ca.Function | None = None
    """Set it if `validate` is slow: a function of the state and the inputs. Where none of its values is below 0, the
    point is valid, and `validate` is not asked."""

    def __init__(self, equations: Equations, time_unit: str = "s") -> None:
        self.variables = tuple(equations._variables)
        self.time_unit = time_unit
        self._function = equations._function()
        self._algebraic_guesses = np.array([guess for _, guess, _ in equations._algebraics], dtype=float)
        self._algebraic_scales = np.array([scale for _, _, scale in equations._algebraics], dtype=float)
        self._bound_roots()

    def _bound_roots(self) -> None:
        """A state whose root is taken, such as a tank's level, has a lower bound of 0, declared or not."""
        places, variables = self.places("state"), list(self.variables)
        states, inputs = (
            np.array([variables[place].value or 1.0 for place in each])
            for each in (places, self.places("input", "parameter"))
        )
        self._never_negative = never_negative(self._function, states, self._algebraic_guesses, inputs)
        for place in places[self._never_negative]:
            if variables[place].min < 0 <= variables[place].max:
                variables[place] = replace(variables[place], min=0.0)
        self.variables = tuple(variables)

    def validate(self, inputs: Array, state: Array | None) -> None:
        """Raise `SimulationError` for impossible inputs (`state` is None), or for a solution that is not physical."""

    def explain_no_steady_state(self, inputs: Array) -> None:
        """Called when none is found. Raise `SimulationError` to give a better reason than the general one."""

    def initial_state(self, inputs: Array) -> Array:
        return np.concatenate((super().initial_state(inputs), self._algebraic_guesses))

    def steady_state(self, inputs: Array, guess: Array) -> Array:
        return self._plain.steady(inputs, guess).state

    def step(self, state: Array, inputs: Array, duration: float) -> Array:
        ahead = self._plain.step(state, inputs, duration, TOLERANCE).state
        self._plain.check_end(ahead, inputs, bounded=False)
        return ahead

    def outputs(self, state: Array, inputs: Array) -> Array:
        solved, n = self._plain.observe(state, inputs).state, len(self.places("state"))
        values = self._function(solved[:n], solved[n:], inputs)[2].full()[self.places("output"), 0]
        if not np.isfinite(values).all():
            raise SimulationError("an output is not a number here. Check the inputs")
        return values

    def _with_a_value(self, state: Array, inputs: Array, movable: Mask, bounds: Array) -> Array:
        n = len(movable)
        trials = np.array([state[:n], *(np.where(movable, each, state[:n]) for each in _other_sizes(state[:n]))])
        for trial in np.clip(trials, *bounds) if self.restart_searches else ():
            if all(np.isfinite(each.full()).all() for each in self._function(trial, state[n:], inputs)):
                return np.concatenate((trial, state[n:]))
        return state

    def _own_sensitivities(self, free: Indices, wanted: Indices) -> ExactSensitivities:
        return (_Restarting if self.restart_searches else ExactSensitivities)(self, free, wanted)

    @cached_property
    def _plain(self) -> ExactSensitivities:
        return self._own_sensitivities(np.empty(0, np.intp), np.empty(0, np.intp))


class ExactSensitivities(Sensitivities):
    """Derivatives by automatic differentiation of the equations."""

    exact = True

    def __init__(self, simulator: SymbolicSimulator, free: Indices, wanted: Indices) -> None:
        self._simulator, self._free, self._wanted = simulator, free, wanted
        states = [simulator.variables[place] for place in simulator.places("state")]
        self._scales = np.array([each.scale or 0.0 for each in states])
        self._bounds = np.array([each.min for each in states]), np.array([each.max for each in states])
        self._last: tuple[bytes, Point] | None = None
        self._floors: Array = np.zeros(len(states))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in _BUILT}

    @property
    def floors(self) -> Array | float:
        return self._floors

    @floors.setter
    def floors(self, floors: Array | float) -> None:
        if some(self._floors != floors):
            before, self._floors = self._model, floors + np.zeros(len(self._scales))
            del self._model
            if self._model is not before:
                self._last = None
                for key in _BUILT[1:]:
                    vars(self).pop(key, None)

    @cached_property
    def _model(self) -> ca.Function:
        return rounded(self._simulator._function, self._floors, self._simulator._never_negative)

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel(self._model, self._free, self._wanted, self._simulator._algebraic_scales)

    @cached_property
    def _steady(self) -> SteadyState:
        return SteadyState(self._kernel, self._scales, *self._bounds)

    @cached_property
    def _integrate(self) -> Integrator:
        return Integrator(self._kernel, Sundials(self._model, self._free, self._simulator._algebraic_scales))

    @cached_property
    def _sweeper(self) -> Sweeper | None:
        return Sweeper.of(self._model, self._free, self._wanted)

    @cached_property
    def _validate(self) -> Validation:
        return Validation(self._simulator.validate, self._simulator.validity)

    def observe(self, state: Array, inputs: Array, derivatives: bool = True) -> Linear:
        point = self._point(state, inputs)
        solved = np.concatenate((state[: len(self._scales)], point.algebraics))
        return Linear(solved, point.values, point.value_jacobian, point.algebraic_jacobian)

    def step(self, state: Array, inputs: Array, duration: float, tolerance: float, derivatives: bool = True) -> Linear:
        n, point = len(self._scales), self._point(state, inputs)
        if not n:
            return Linear(point.algebraics, np.empty(0), point.rate_jacobian)
        scales, stride = np.maximum(self._scales, self.floors), None
        ahead, algebraics, jacobian, flow = self._integrate(point, state[:n], inputs, duration, tolerance, scales)
        whole = np.concatenate((ahead, algebraics))
        if flow is not None:
            start = np.concatenate((state[:n], inputs[self._free]))
            sizes = magnitudes(state[:n], ahead - state[:n], scales)
            stride = Stride(duration, start, point.rates, point.rate_jacobian.copy(), flow, jacobian, sizes)
        else:
            self.check_end(whole, inputs, bounded=True)
        return Linear(whole, ahead, jacobian, stride=stride)

    def check_end(self, state: Array, inputs: Array, bounded: bool) -> None:
        """A step may pass the end of a root. That is a failure, unless a bound stands there for the caller to keep."""
        n = len(self._scales)
        try:
            states = np.clip(state[:n], *self._bounds) if bounded else state[:n]
            self._kernel.raw(states, state[n:], inputs, dense=False)
        except SimulationError:
            raise SimulationError(STUCK) from None

    def sweep(
        self, first: Array, inputs: Array, given: Array, durations: Array, tolerance: float, bounds: Array
    ) -> Sweep | None:
        if self._sweeper is None:
            return None
        swept = self._sweeper(first, inputs, given, durations, tolerance, bounds, np.maximum(self._scales, self.floors))
        n, every = len(self._scales), np.tile(inputs, (len(swept.points), 1))
        every[:, self._free] = swept.points[:, n:]
        for own, state in zip(every, swept.points[:, :n], strict=True):
            self._validate(own, state)
        return swept

    def neighbourhood(self, path: Path, shown: Indices) -> Neighbourhood:
        validate = Validation(self._simulator.validate, self._simulator.validity, len(path.states))
        return Neighbourhood(self._kernel, path, shown, np.maximum(self._scales, self.floors), validate)

    def step_like(
        self, stride: Stride, state: Array, inputs: Array, duration: float, tolerance: float
    ) -> Linear | None:
        if not math.isclose(duration, stride.duration):
            return None
        n, point = len(self._scales), self._point(state, inputs)
        try:
            with np.errstate(all="ignore"):
                found = stride.from_nearby(self._kernel, point, state[:n], inputs, tolerance)
        except SimulationError:
            return None
        if found is None:
            return None
        ahead, algebraics, jacobian = found
        return Linear(np.concatenate((ahead, algebraics)), ahead, jacobian, stride=stride)

    def steady(self, inputs: Array, guess: Array | None = None, derivatives: bool = True) -> Linear:
        try:
            return self._linearised_steady_state(inputs, guess)
        except SimulationError:
            self._simulator.explain_no_steady_state(inputs)
            raise

    def _linearised_steady_state(self, inputs: Array, guess: Array | None) -> Linear:
        self._simulator.validate(inputs, None)
        try:
            state = self._settle(inputs, self._simulator.initial_state(inputs) if guess is None else guess)
        except SimulationError:
            if guess is None:
                raise
            state = self._settle(inputs, self._simulator.initial_state(inputs))
        return Linear(state, *self._steady.linearise(state, inputs))

    def _settle(self, inputs: Array, guess: Array) -> Array:
        state = self._steady.find(np.asarray(guess, dtype=float), inputs)
        self._validate(inputs, state)
        return state

    def _point(self, state: Array, inputs: Array) -> Point:
        # A row is observed and then stepped from the same point.
        key = np.concatenate((state, inputs)).tobytes()
        if self._last is None or self._last[0] != key:
            n = len(self._scales)
            self._simulator.validate(inputs, None)
            with np.errstate(all="ignore"):
                point = self._kernel.point(state[:n], state[n:], inputs)
            self._validate(inputs, np.concatenate((state[:n], point.algebraics)))
            self._last = key, point
        return self._last[1]


class _Restarting(ExactSensitivities):
    """For `restart_searches`."""

    def _linearised_steady_state(self, inputs: Array, guess: Array | None) -> Linear:
        try:
            return super()._linearised_steady_state(inputs, guess)
        except SimulationError as error:
            self._simulator.validate(inputs, None)
            starts = self._starts(self._simulator.initial_state(inputs), 0)
            state = _first(lambda start: self._by_newton(start, inputs), starts, error)
        return Linear(state, *self._steady.linearise(state, inputs))

    def _by_newton(self, start: Array, inputs: Array) -> Array:
        state = self._steady._newton(start, inputs)
        self._simulator.validate(inputs, state)
        return state

    def _point(self, state: Array, inputs: Array) -> Point:
        solve = super()._point
        try:
            return solve(state, inputs)
        except SimulationError as error:
            return _first(lambda start: solve(start, inputs), self._starts(state, len(self._scales)), error)

    def _starts(self, state: Array, kept: int) -> Iterator[Array]:
        """Other guesses for all but the first `kept` values."""
        guesses = np.concatenate((state[: len(self._scales)], self._simulator._algebraic_guesses))
        return (np.concatenate((state[:kept], each)) for each in _other_sizes(guesses[kept:]))


def _other_sizes(guesses: Array) -> Iterator[Array]:
    # Unequal values, because differences between them often stand in a root or a denominator.
    uneven = np.linspace(1.0, 0.7, len(guesses))
    for size in RESTARTS:
        for spread in (uneven, uneven[::-1])[: len(guesses)]:
            yield size * spread * np.where(guesses, guesses, 1.0)


def _first(attempt: Callable[[Array], Any], starts: Iterator[Array], error: SimulationError) -> Any:
    for start in starts:
        try:
            with np.errstate(all="ignore"):
                return attempt(start)
        except SimulationError:
            continue
    raise error
