"""A co-simulation FMU as a simulator, in the process that serves it."""

import math
import os
from typing import Any

import fmpy
import numpy as np

from rddr import InputError, Simulator, Variable
from rddr.plugin import Array, Role, did_you_mean
from rddr_simulators._black_box._fmu_description import Real, read
from rddr_simulators._black_box._fmu_instance import Instance
from rddr_simulators._black_box._worker import Served, serve

INSTANT = 1e-9
"""Some FMUs work out their outputs only in a step, so outputs are read after one of this length."""


def main() -> None:
    serve(_Unit, _ServedUnit)


class _Unit(Simulator):
    """Every call resets the FMU and starts it from the given state, so that it depends on its arguments alone."""

    def __init__(
        self, file: str, names: dict[str, list[str]], start_parameters: dict[str, str], max_step: float | None
    ) -> None:
        description, reals = read(file)
        for name in (*names["states"], *names["outputs"], *start_parameters, *start_parameters.values()):
            if name not in reals:
                raise InputError(f"the FMU has no real variable {name!r}. {did_you_mean(name, reals)}")

        def having(causality: str) -> list[str]:
            return [name for name, each in reals.items() if each.causality == causality]

        integrated = [name for name, each in reals.items() if each.integrated]
        states = list(dict.fromkeys([*names["states"], *start_parameters, *integrated]))
        starts = [start_parameters.get(name, name) for name in states]
        inputs, parameters = ([name for name in having(kind) if name not in starts] for kind in ("input", "parameter"))
        outputs = [name for name in dict.fromkeys([*having("output"), *names["outputs"]]) if name not in states]
        self.variables = [
            *(_variable(reals[name], "state", reals[start]) for name, start in zip(states, starts, strict=True)),
            *(_variable(reals[name], "input", reals[name]) for name in inputs),
            *(_variable(reals[name], "parameter", reals[name]) for name in parameters),
            *(_variable(reals[name], "output", reals[name]) for name in outputs),
        ]
        self.time_unit = next((reals[name].unit for name in having("independent")), None) or "s"
        self._given, self._inputs, self._states, self._outputs = (
            [reals[name] for name in each] for each in ([*starts, *inputs, *parameters], inputs, states, outputs)
        )
        flexible = description.coSimulation.canHandleVariableCommunicationStepSize
        self._instant = INSTANT if flexible and not getattr(description.coSimulation, "fixedInternalStepSize", 0) else 0
        max_step = max_step or float(getattr(description.defaultExperiment, "stepSize", None) or 0) or math.inf
        folder = fmpy.extract(file, os.path.join(os.environ["RDDR_SCRATCH"], "fmu"))
        self._instance = Instance(folder, description, list(reals.values()), max_step)

    def step(self, state: Array, inputs: Array, duration: float) -> Array:
        return self._run(state, inputs, duration, self._states)

    def outputs(self, state: Array, inputs: Array) -> Array:
        return self._run(state, inputs, self._instant, self._outputs)

    def trace(self, state: list[float], steps: list[list[float]], duration: float) -> list[list[float]]:
        """The states and outputs after each step of one unbroken run. `steps` has the inputs of each."""
        found = []
        with self._instance.started(dict(zip(self._given, [*state, *steps[0]], strict=True))):
            for inputs in steps:
                self._instance.set(dict(zip(self._inputs, inputs, strict=False)))
                self._instance.advance(duration)
                found.append(self._instance.get([*self._states, *self._outputs]))
        return found

    def close(self) -> None:
        self._instance.close()

    def _run(self, state: Array, inputs: Array, duration: float, wanted: list[Real]) -> Array:
        with self._instance.started(dict(zip(self._given, [*state.tolist(), *inputs.tolist()], strict=True))):
            self._instance.advance(duration)
            return np.array(self._instance.get(wanted), dtype=float)


class _ServedUnit(Served):
    simulator: _Unit

    def answer(self, request: dict[str, Any]) -> dict[str, Any]:
        if request["call"] != "trace":
            return super().answer(request)
        steps = [list(request["inputs"].values()), *request["then"]]
        return {"trace": self.simulator.trace(list(request["state"].values()), steps, request["duration"])}


def _variable(real: Real, role: Role, start: Real) -> Variable:
    return Variable(real.name, role, unit=real.unit, value=start.start, min=real.min, max=real.max)
