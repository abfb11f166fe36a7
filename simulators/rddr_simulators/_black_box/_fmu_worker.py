"""Driving an FMI 2.0 co-simulation FMU through FMPy, in the process that serves it."""

import math
import os
from collections.abc import Sequence
from typing import Any

import fmpy
import numpy as np
from fmpy.simulation import instantiate_fmu

from rddr import InputError, SimulationError, Simulator, Variable
from rddr.plugin import Array, Role, did_you_mean
from rddr_simulators._black_box._worker import serve

INSTANT = 1e-9
"""Some FMUs work out their outputs only in a step, so outputs are read after one of this length."""
_STATES_ADVICE = "List every state in model.states; if a parameter sets its start, name that in model.start_parameters."


def main() -> None:
    serve(_FmuInstance)


class _FmuInstance(Simulator):
    """Every call resets the FMU and starts it from the given state, so that it depends on its arguments alone."""

    def __init__(
        self, file: str, names: dict[str, list[str]], start_parameters: dict[str, str], max_step: float | None
    ) -> None:
        self._description = description = _read(file)
        self._folder = fmpy.extract(file, os.path.join(os.environ["RDDR_SCRATCH"], "fmu"))
        self._instance: Any = None
        self._log: list[str] = []
        self._reals = reals = {each.name: each for each in description.modelVariables if each.type == "Real"}
        for name in (*names["states"], *names["outputs"], *start_parameters, *start_parameters.values()):
            if name not in reals:
                raise InputError(f"the FMU has no real variable {name!r}. {did_you_mean(name, reals)}")

        def having(causality: str) -> list[str]:
            return [name for name, each in reals.items() if each.causality == causality]

        integrated = [each.derivative.name for each in reals.values() if each.derivative is not None]
        states = list(dict.fromkeys([*names["states"], *start_parameters, *integrated]))
        starts = [start_parameters.get(name, name) for name in states]
        inputs, parameters = having("input"), [name for name in having("parameter") if name not in starts]
        outputs = [name for name in dict.fromkeys([*having("output"), *names["outputs"]]) if name not in states]
        self.variables = [
            *(_variable(reals[name], "state", reals[start]) for name, start in zip(states, starts, strict=True)),
            *(_variable(reals[name], "input", reals[name]) for name in inputs),
            *(_variable(reals[name], "parameter", reals[name]) for name in parameters),
            *(_variable(reals[name], "output", reals[name]) for name in outputs),
        ]
        self._given = self._references([*starts, *inputs, *parameters])
        self._states, self._outputs = self._references(states), self._references(outputs)
        self._flexible = description.coSimulation.canHandleVariableCommunicationStepSize
        self._max_step = max_step or float(getattr(description.defaultExperiment, "stepSize", None) or math.inf)
        self._check_states()

    def step(self, state: Array, inputs: Array, duration: float) -> Array:
        return self._run(state, inputs, duration, self._states)

    def outputs(self, state: Array, inputs: Array) -> Array:
        return self._run(state, inputs, INSTANT if self._flexible else 0.0, self._outputs)

    def _references(self, names: Sequence[str]) -> list[int]:
        return [self._reals[name].valueReference for name in names]

    def _run(self, state: Array, inputs: Array, duration: float, wanted: list[int]) -> Array:
        self._log.clear()
        try:
            if self._instance is None:
                self._instance = instantiate_fmu(self._folder, self._description, "CoSimulation", logger=self._note)
            else:
                self._instance.reset()
            unit = self._instance
            unit.setupExperiment(startTime=0.0)
            unit.setReal(self._given, [*state.tolist(), *inputs.tolist()])
            unit.enterInitializationMode()
            unit.exitInitializationMode()
            count = max(1, math.ceil(duration / self._max_step - 1e-9)) if duration else 0
            for index in range(count):
                unit.doStep(index * duration / count, duration / count)
            return np.array(unit.getReal(wanted), dtype=float)
        except Exception as error:
            self._instance = None  # After a fatal error, the standard forbids any further call to it.
            raise SimulationError(" ".join([f"the FMU failed: {error}", *self._log[-2:]])) from None

    def _note(self, component: Any, instance: bytes, status: int, category: bytes, message: bytes) -> None:
        self._log.append(message.decode(errors="replace"))

    def _check_states(self) -> None:
        """Refuse an FMU that cannot be restarted from its states, since its results would be wrong without a sign."""
        states, inputs = (
            np.array([_probe(self.variables[place]) for place in self.places(*roles)])
            for roles in (("state",), ("input", "parameter"))
        )
        n, seen, duration = len(states), self._states + self._outputs, min(1.0, 10 * self._max_step)
        names = [self.variables[place].name for place in (*self.places("state"), *self.places("output"))]
        try:
            started = self._run(states, inputs, 0.0, self._states)
        except SimulationError as error:
            raise InputError(f"{error} It must start from its own start values. {_STATES_ADVICE}") from None
        if (ignored := ~np.isclose(started, states, rtol=1e-5, atol=0)).any():
            raise InputError(f"the FMU ignores the start given to {names[ignored.argmax()]}. {_STATES_ADVICE}")
        try:
            short, long = (self._run(states, inputs, length, seen) for length in (duration, 2 * duration))
            resumed = self._run(short[:n], inputs, duration, seen)
        except SimulationError:
            return  # Its start values are not an operating point, so they show nothing.
        # A coarse solver errs by a part of the movement; a forgotten state, by all of it.
        if (lost := np.abs(resumed - long) > 0.5 * np.abs(long - short) + 1e-5 * np.abs(long)).any():
            raise InputError(
                f"{names[lost.argmax()]} depends on time, or on a state of the FMU that is not known. {_STATES_ADVICE}"
            )


def _read(file: str) -> Any:
    try:
        description = fmpy.read_model_description(file, validate=False)
        platforms = fmpy.supported_platforms(file)
    except Exception as error:
        raise InputError(f"{file} cannot be read as an FMU: {error}. Export it again.") from None
    if description.fmiVersion != "2.0" or description.coSimulation is None:
        raise InputError(f"{file} is not an FMI 2.0 co-simulation FMU. Export it as one.")
    if fmpy.platform not in platforms:
        raise InputError(f"{file} has no binary for {fmpy.platform}. Export it again on this kind of computer.")
    return description


def _variable(real: Any, role: Role, start: Any) -> Variable:
    def declared(attribute: str) -> Any:
        return getattr(real, attribute, None) or getattr(real.declaredType, attribute, None)

    return Variable(
        real.name,
        role,
        unit=declared("unit"),
        value=None if start.start is None else float(start.start),
        min=float(declared("min") or -math.inf),
        max=float(declared("max") or math.inf),
    )


def _probe(variable: Variable) -> float:
    """A value beside the start, which is often a point of rest."""
    value = variable.value or 0.0
    if variable.role != "parameter":
        value = value * (1.01 if variable.role == "state" else 1.03) or 0.01
    return min(max(value, variable.min), variable.max)
