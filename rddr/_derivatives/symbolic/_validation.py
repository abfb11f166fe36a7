"""Asking a simulator whether points are physical, but only about those that are in doubt."""

from collections.abc import Callable

import casadi as ca

from rddr._contracts._model import Array
from rddr._derivatives.symbolic._buffers import buffered
from rddr._numerics._reductions import least


class Validation:
    """`validate` and `validity` are the simulator's. It checks `rows` points at once, and owns CasADi buffers."""

    def __init__(
        self, validate: Callable[[Array, Array | None], None], validity: ca.Function | None, rows: int = 1
    ) -> None:
        self._validate, self._rows = validate, rows
        self._screen = None if validity is None else buffered(validity.map(rows))

    def __call__(self, inputs: Array, states: Array) -> None:
        """Raise `SimulationError` unless each row of the inputs and of the whole states is valid."""
        if self._screen:
            arguments, (margins,), run, _ = self._screen
            arguments[0][:], arguments[1][:] = states, inputs
            run()
            if least(margins) >= 0:
                return
        for own, state in zip(inputs.reshape(self._rows, -1), states.reshape(self._rows, -1), strict=True):
            self._validate(own, None)
            self._validate(own, state)
