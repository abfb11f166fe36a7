"""Whether an FMU remembers more than its known states. A co-simulation FMU need not show them (FMI 2.0, 4.1).

rddr restarts the FMU at every row. So two steps in one run must end where they do with a restart between them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import monotonic

import numpy as np

from rddr import InputError, SimulationError, Variable
from rddr.plugin import Array

ADVICE = "List every state in model.states; if a parameter sets its start, name that in model.start_parameters."
DURATIONS = (0.1, 1.0, 10.0, 100.0, 1000.0, 10_000.0)
SLOW = 0.5
"""Seconds. A test that takes longer is not made with a still longer step."""
COARSE, FINE = 0.5, 0.05
"""The share of a movement that may be lost. Over a short step, a solver's own fixed step can lose much of it."""
FINE_FROM = 10.0
SOLVER_ERROR = 1e-4


@dataclass(frozen=True)
class MemoryTest:
    """Tests an FMU by its answers alone.

    Attributes:
        variables: States, inputs, parameters and outputs, in that order.
        trace: From a state, the inputs of each step and its duration: the states and outputs after each.
        outputs: As a simulator's.
    """

    variables: Sequence[Variable]
    trace: Callable[[Array, Sequence[Array], float], Array]
    outputs: Callable[[Array, Array], Array]

    def at_start_values(self) -> None:
        """Refuse an FMU that ignores a given state, or that shows other memory on any scale of time."""
        states, inputs = self._of("state"), self._of("input", "parameter")
        state, given = (np.array([each.value or 0.0 for each in part]) for part in (states, inputs))
        moved = _moved(states, state, 0.01)
        try:
            started = self.trace(moved, [_moved(inputs, given, 0.03)], 0.0)[0, : len(state)]
        except SimulationError as error:
            raise InputError(f"{error} It must start from its own start values. {ADVICE}") from None
        if (ignored := ~np.isclose(started, moved, rtol=1e-5, atol=0)).any():
            raise InputError(f"the FMU ignores the start given to {states[ignored.argmax()].name}. {ADVICE}")
        for duration in DURATIONS:
            began = monotonic()
            if fault := self.fault(state, given, duration, FINE if duration >= FINE_FROM else COARSE):
                raise InputError(fault)
            if monotonic() - began > SLOW:
                break

    def fault(self, state: Array, inputs: Array, duration: float, share: float = FINE) -> str:
        """What shows near one point, as a sentence; "" if nothing does, or if the FMU has no solution there."""
        try:
            lost = self._lost(state, inputs, duration, share, 0.03)
            if lost.any():  # Rounding may fail one test, but hardly another too.
                lost &= self._lost(state, inputs, 2 * duration, share, -0.04)
        except SimulationError:
            return ""
        if not lost.any():
            return ""
        name = self._of("state", "output")[lost.argmax()].name
        return f"{name} depends on time, or on a state of the FMU that is not known. {ADVICE}"

    def _lost(self, state: Array, inputs: Array, duration: float, share: float, move: float) -> np.ndarray:
        # The inputs change between the steps, since a hidden state may start at rest with them.
        first, second = (_moved(self._of("input", "parameter"), inputs, each) for each in (move, -move))
        state, count = _moved(self._of("state"), state, move / 3), len(state)
        start = np.concatenate([state, self.outputs(state, first)])
        halfway, unbroken = self.trace(state, [first, second], duration)
        (resumed,) = self.trace(halfway[:count], [second], duration)
        # An unstable model magnifies its solver's error.
        (disturbed,) = self.trace(halfway[:count] * (1 - SOLVER_ERROR), [second], duration)
        with np.errstate(all="ignore"):
            noise = SOLVER_ERROR * np.abs([start, halfway, unbroken]).max(axis=0) + 2 * np.abs(disturbed - resumed)
            return np.abs(resumed - unbroken) > share * np.abs(unbroken - halfway) + noise

    def _of(self, *roles: str) -> list[Variable]:
        return [each for each in self.variables if each.role in roles]


def _moved(variables: Sequence[Variable], values: Array, share: float) -> Array:
    """Beside a point, which is often one of rest. Each moves by another share, so that no two moves cancel."""
    moves = share * np.where(values == 0, 1.0, np.abs(values)) * np.linspace(1, 0.5, len(values))
    moves *= [each.role != "parameter" for each in variables]
    return np.clip(values + moves, [each.min for each in variables], [each.max for each in variables])
