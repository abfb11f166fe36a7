"""A column as the thesis's optimisers see it: inputs go in, and the state that they lead to comes out."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from rddr._case._setup import Setup
from rddr._contracts._model import Array, Indices
from rddr._contracts._simulator import Linear, Sensitivities, Simulator
from rddr._derivatives import sensitivities_of

TOLERANCE = 1e-4
_COMPILED: dict[tuple[str, bytes, bytes], Sensitivities] = {}
"""Compiling the column's derivatives takes longer than most of the solves that are timed."""


class FeasiblePath(Simulator):
    """A case's model, which reaches its steady state or, with a `duration`, stops that long after leaving another.

    Args:
        setup: The case.
        inputs: Those of the steady state that it leaves, or at which the search for one begins.
        duration: In the model's unit of time.
    """

    def __init__(self, setup: Setup, inputs: Mapping[str, float], duration: float | None = None) -> None:
        assert isinstance(setup.model, Simulator)
        self._model, self._name, self._duration = setup.model, repr(setup.case.model), duration
        self.variables, self.time_unit = self._model.variables, self._model.time_unit
        declared = [self.variables[place] for place in self.places("input", "parameter")]
        values, nothing = np.array([inputs.get(each.name, each.value) for each in declared]), np.empty(0, np.intp)
        self._start = self._compiled(nothing, nothing).steady(values).state

    def guess_inputs(self, readings: Mapping[str, float]) -> dict[str, float]:
        return self._model.guess_inputs(readings)

    def initial_state(self, inputs: Array) -> Array:
        return self._start

    def _own_sensitivities(self, free: Indices, wanted: Indices) -> Sensitivities:
        return _PathSensitivities(self._compiled(free, wanted), self._start, self._duration)

    def _compiled(self, free: Indices, wanted: Indices) -> Sensitivities:
        if (key := (self._name, free.tobytes(), wanted.tobytes())) not in _COMPILED:
            _COMPILED[key] = sensitivities_of(self._model, free, wanted)
        return _COMPILED[key]


class _PathSensitivities(Sensitivities):
    exact = True

    def __init__(self, inner: Sensitivities, start: Array, duration: float | None) -> None:
        self._inner, self._start, self._duration = inner, start, duration

    def observe(self, state: Array, inputs: Array, derivatives: bool = True) -> Linear:
        return self._inner.observe(state, inputs, derivatives)

    def step(self, state: Array, inputs: Array, duration: float, tolerance: float, derivatives: bool = True) -> Linear:
        return self._inner.step(state, inputs, duration, tolerance, derivatives)

    def steady(self, inputs: Array, guess: Array | None = None, derivatives: bool = True) -> Linear:
        if self._duration is None:
            # The last trial is the nearest guess. The steady state does not depend on it; only the time does.
            found = self._inner.steady(inputs, self._start, derivatives)
            self._start = found.state
            return found
        moved = self.step(self._start, inputs, self._duration, TOLERANCE, derivatives)
        seen, states = self.observe(moved.state, inputs, derivatives), len(moved.values)
        if not derivatives:
            return seen
        by_inputs = seen.jacobian[:, :states] @ moved.jacobian[:, states:] + seen.jacobian[:, states:]
        return Linear(seen.state, seen.values, by_inputs)
