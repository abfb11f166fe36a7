"""The calls to an FMU, in the order that FMI 2 and FMI 3 allow (FMI 2.0, 4.2.4; FMI 3.0, 4.2)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from fmpy.simulation import instantiate_fmu

from rddr import SimulationError
from rddr_simulators._black_box._fmu_description import Real
from rddr_simulators._black_box._worker import Spent

FATAL = 4


class Instance:
    """The one instance of an FMU in this process.

    Args:
        folder: The unpacked FMU.
        description: FMPy's.
        reals: All of its real variables.
        max_step: The longest communication step.
    """

    def __init__(self, folder: str, description: Any, reals: Sequence[Real], max_step: float) -> None:
        self._folder, self._description, self._max_step = folder, description, max_step
        self._fmi3 = description.fmiVersion.startswith("3.")
        self._starts = {(each.reference, each.element): each.start or 0.0 for each in reals if each.size > 1}
        self._unit: Any = None
        self._used, self._time = False, 0.0
        self._log: list[str] = []

    @contextmanager
    def started(self, values: Mapping[Real, float]) -> Iterator[None]:
        """At time 0 with these values. Any failure within is a `SimulationError`."""
        self._log.clear()
        try:
            if self._unit is None:
                self._instantiate()
            elif self._used:
                self._unit.reset()
            self._used, self._time = True, 0.0
            if not self._fmi3:
                self._unit.setupExperiment(startTime=0.0)
            self.set({real: value for real, value in values.items() if real.causality != "input"})
            self._unit.enterInitializationMode()
            self.set({real: value for real, value in values.items() if real.causality == "input"})
            self._unit.exitInitializationMode()
            yield
        except Exception as error:
            reason = " ".join([f"the FMU failed: {error}", *self._log[-2:]])
            raise (SimulationError if self._renew(error) else Spent)(reason) from None

    def set(self, values: Mapping[Real, float]) -> None:
        """An array is set whole, so an element that is not given gets its start value."""
        given = {(real.kind, real.reference, real.element): value for real, value in values.items()}
        for kind, references, cells in _by_kind(list(values)):
            numbers = [given.get((kind, *cell), self._starts.get(cell)) for cell in cells]
            getattr(self._unit, f"set{kind}")(references, numbers)

    def get(self, reals: Sequence[Real]) -> list[float]:
        found: dict[tuple[int, int], float] = {}
        for kind, references, cells in _by_kind(reals):
            numbers = getattr(self._unit, f"get{kind}")(references, *[len(cells)] * self._fmi3)
            found |= dict(zip(cells, numbers, strict=True))
        return [found[real.reference, real.element] for real in reals]

    def advance(self, duration: float) -> None:
        """In equal communication steps."""
        count = max(1, math.ceil(duration / self._max_step - 1e-9)) if duration else 0
        for index in range(count):
            answer = self._unit.doStep(self._time + index * duration / count, duration / count)
            if self._fmi3 and (answer[1] or answer[2]):
                raise SimulationError(f"it ended the step at time {answer[3]:g}.")
        self._time += duration

    def close(self) -> None:
        if self._unit is not None:
            with suppress(Exception):
                if self._used:
                    self._unit.terminate()
                self._unit.freeInstance()
            self._unit = None

    def _instantiate(self) -> None:
        self._unit = instantiate_fmu(self._folder, self._description, "CoSimulation", logger=self._note)
        self._used = False

    def _renew(self, error: Exception) -> bool:
        """Replace an instance that has failed. False if that takes a new process."""
        unit, self._unit = self._unit, None
        # After a fatal error the standard forbids any further call, to any instance.
        if unit is None or getattr(error, "status", None) == FATAL:
            return False
        try:
            unit.freeInstance()
            self._instantiate()
        except Exception:
            return False
        return True

    def _note(self, *arguments: Any) -> None:
        self._log.append((arguments[-1] or b"").decode(errors="replace"))


def _by_kind(reals: Sequence[Real]) -> Iterator[tuple[str, list[int], list[tuple[int, int]]]]:
    """For each call that is needed: its kind, its references, and the (reference, element) of each value."""
    for kind in dict.fromkeys(real.kind for real in reals):
        sizes = {real.reference: real.size for real in reals if real.kind == kind}
        yield kind, list(sizes), [(reference, at) for reference, size in sizes.items() for at in range(size)]
