"""The `fmu` simulator: a Functional Mock-up Unit."""

import math
import sys
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from rddr import InputError, SimulationError
from rddr.plugin import Array, did_you_mean
from rddr_simulators._black_box._declarations import BlackBoxSettings
from rddr_simulators._black_box._fmu_memory import MemoryTest
from rddr_simulators._black_box._simulator import WORKER_START, BlackBox, worker


class FmuSettings(BlackBoxSettings):
    """The keys of `kind = "fmu"`."""

    file: str
    start_parameters: dict[str, str] = Field(default_factory=dict)
    max_step: float | None = Field(None, gt=0)


class Fmu(BlackBox):
    """A Functional Mock-up Unit (FMI 2 or FMI 3, co-simulation)."""

    def __init__(self, settings: Mapping[str, Any], folder: Path) -> None:
        keys = FmuSettings.parse(settings, "model")
        if find_spec("fmpy") is None:
            raise InputError(f'model.kind: "fmu" needs FMPy. Install it with: {sys.executable} -m pip install fmpy')
        if not (folder / keys.file).is_file():
            known = sorted(path.name for path in folder.glob("*.fmu"))
            raise InputError(f"model.file: there is no file {folder / keys.file}. {did_you_mean(keys.file, known)}")
        options = keys.model_dump(include={"file", "start_parameters", "max_step"}) | {"names": keys.names()}
        super().__init__(worker("rddr_simulators._black_box._fmu_worker"), folder, keys, options, WORKER_START, "file")
        self._tested: set[int] = set()
        self._fault, self._settling = "", False
        try:
            self._memory_test().at_start_values()
        except InputError as error:
            self.close()
            raise InputError(f"model.file: {error}") from None

    def step(self, state: Array, inputs: Array, duration: float) -> Array:
        after = super().step(state, inputs, duration)
        # Its start values may be no operating point, so it is tested again at the record's own, for each size of step.
        size = math.frexp(duration)[1]
        if self.dynamic and not (self._settling or self._fault or size in self._tested):
            self._tested.add(size)
            self._fault = self._memory_test().fault(np.asarray(state, float), np.asarray(inputs, float), duration)
        if self._fault:
            raise SimulationError(self._fault)
        return after

    def steady_state(self, inputs: Array, guess: Array) -> Array:
        with self._lock:
            self._settling = True
            try:
                return super().steady_state(inputs, guess)
            finally:
                self._settling = False

    def _memory_test(self) -> MemoryTest:
        return MemoryTest(self.variables, self._trace, self.outputs)

    def _trace(self, state: Array, steps: Sequence[Array], duration: float) -> Array:
        then = [each.tolist() for each in steps[1:]]
        return np.array(self._ask("trace", state, steps[0], then=then, duration=float(duration))["trace"], dtype=float)
