"""The simulator that stands for a model in another process."""

import math
import sys
import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rddr import InputError, SimulationError, Simulator
from rddr.plugin import Array, steady_state_by_stepping
from rddr_simulators._black_box._declarations import BlackBoxSettings, Description, variables
from rddr_simulators._black_box._process import Process, Stopped

PROTOCOL = 1
REMEMBERED_FAILURES = 100
DEATHS = 4
"""That one row may cause. After a row that has caused as many, the next may cause only one."""
WORKER_START = 120.0
"""Seconds for a Python process to import a model's libraries."""


class BlackBox(Simulator):
    """Passes each call to a process, which is started again whenever it has died or been closed.

    Args:
        command: Starts the process.
        folder: Where it runs.
        settings: The time limit, and the case's amendments to the variables.
        options: Sent with `describe`, the first request to every process.
        start_limit: Seconds allowed for that request, if more than the time limit.
        key: The key of the case that a failure to start is blamed on.
    """

    def __init__(
        self,
        command: Sequence[str],
        folder: Path,
        settings: BlackBoxSettings,
        options: Mapping[str, Any],
        start_limit: float,
        key: str,
    ) -> None:
        self._command, self._folder, self._options = list(command), folder.absolute(), dict(options)
        self._time_limit, self._start_limit = settings.time_limit, max(settings.time_limit, start_limit)
        self.difference_step = settings.difference_step
        self.__setstate__({})
        try:
            self._describe(settings, key)
        except InputError:
            self.close()
            raise

    def _describe(self, settings: BlackBoxSettings, key: str) -> None:
        try:
            description = Description.parse(self._start())
        except SimulationError as error:
            raise InputError(f"model.{key}: {error}") from None
        except InputError as error:
            raise InputError(f"model.{key}: the simulator describes itself wrongly. {error}") from None
        self.variables, self.notes = variables(description, settings), description.notes
        self.warnings = description.warnings
        self.time_unit = settings.time_unit or description.time_unit or "s"
        self._offers = description.offers
        self._states, self._outputs = list(description.states), list(description.outputs)
        self._inputs = [*description.inputs, *description.parameters]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_process", "_stop", "_lock")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._process: Process | None = None
        self._lock = threading.RLock()
        self._fatal: dict[str, str] = {}
        self._deaths: list[str] = []
        self._allowed: float = math.inf
        self._given_up = False
        vars(self).update(state)

    @property
    def dynamic(self) -> bool:
        return bool(self._states) and "step" in self._offers

    def initial_state(self, inputs: Array) -> Array:
        if "initial_state" in self._offers:
            return self._state(self._ask("initial_state", None, inputs))
        states = (self.variables[place] for place in self.places("state"))
        return np.array([min(max(1.0 if each.value is None else each.value, each.min), each.max) for each in states])

    def steady_state(self, inputs: Array, guess: Array) -> Array:
        if self._states and "steady_state" in self._offers:
            return self._state(self._ask("steady_state", guess, inputs))
        return steady_state_by_stepping(self, inputs, guess) if self.dynamic else super().steady_state(inputs, guess)

    def step(self, state: Array, inputs: Array, duration: float) -> Array:
        if not self.dynamic:
            return super().step(state, inputs, duration)
        return self._state(self._ask("step", state, inputs, duration=float(duration)))

    def outputs(self, state: Array, inputs: Array) -> Array:
        if not self._outputs:
            return np.empty(0)
        return np.array(_numbers(self._ask("outputs", state, inputs), "outputs", self._outputs))

    @contextmanager
    def one_row(self) -> Iterator[None]:
        self._deaths, self._allowed = [], 1 if self._given_up else DEATHS
        try:
            yield
        finally:
            self._given_up, self._allowed = len(self._deaths) >= self._allowed, math.inf

    def close(self) -> None:
        with self._lock:
            if self._process:
                self._stop()
                self._process = None

    def _start(self) -> dict[str, Any]:
        self.close()
        self._process = Process(self._command, self._folder)
        self._stop = weakref.finalize(self, self._process.stop)
        request = {"call": "describe", "protocol": PROTOCOL, "options": self._options}
        try:
            return _accepted(self._process.ask(request, self._start_limit))
        except SimulationError as error:
            self.close()
            advice = ". Check it by running it alone: it must print and flush one line of JSON for each line it reads."
            raise SimulationError(f"{error}{advice if isinstance(error, Stopped) else ''}") from None

    def _ask(self, call: str, state: Array | None, inputs: Array, **more: Any) -> dict[str, Any]:
        request = {"call": call, "inputs": _named(self._inputs, inputs), **more}
        if state is not None:
            request["state"] = _named(self._states, state[: len(self._states)])
            if len(state) > len(self._states):
                request["memory"] = [float(each) for each in state[len(self._states) :]]
        with self._lock:
            # A window meets the same row many times, and must not wait out the same hang each time.
            if self._fatal and (reason := self._fatal.get(repr(request))):
                raise SimulationError(reason)
            if len(self._deaths) >= self._allowed:
                raise SimulationError(self._deaths[0])
            if not (self._process and self._process.alive):
                self._deaths = [*self._deaths[-DEATHS:], "the simulator cannot be started again"]
                self._start()
                self._deaths.pop()
            assert self._process
            try:
                answer = self._process.ask(request, self._time_limit)
            except Stopped as error:
                self._deaths = [*self._deaths[-DEATHS:], str(error)]
                self._fatal = dict([*self._fatal.items(), (repr(request), str(error))][-REMEMBERED_FAILURES:])
                raise
            if answer.get("error") and answer.get("restart") is True:
                self.close()
            return _accepted(answer)

    def _state(self, answer: dict[str, Any]) -> Array:
        memory = answer.get("memory", [])
        if not isinstance(memory, list) or not all(map(_is_number, memory)):
            raise SimulationError("the simulator's memory is not a list of numbers")
        return np.array(_numbers(answer, "state", self._states) + memory, dtype=float)


def worker(module: str) -> list[str]:
    """The command that serves the protocol from one of our modules, finding imports where this process does."""
    start = f"import sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:]; import {module} as worker; worker.main()"
    return [sys.executable, "-c", start, *(str(Path(path).absolute()) for path in sys.path)]


def _accepted(answer: dict[str, Any]) -> dict[str, Any]:
    if error := answer.pop("error", None):
        raise SimulationError(" ".join(str(error).split())[:1000])
    return answer


def _named(names: list[str], values: Array) -> dict[str, float]:
    named = dict(zip(names, map(float, values), strict=True))
    if not all(map(math.isfinite, named.values())):
        raise SimulationError("a state or an input is not a number")
    return named


def _numbers(answer: dict[str, Any], key: str, names: list[str]) -> list[float]:
    table = answer.get(key)
    if not isinstance(table, dict):
        raise SimulationError(f"the simulator's answer lacks {key!r}, a table of names and numbers: {answer!r:.100}")
    for name in names:
        if name not in table:
            raise SimulationError(f"the simulator gave no value for {name}")
        if not _is_number(value := table[name]):
            raise SimulationError(f"the simulator gave {'NaN' if value != value else repr(value):.40} for {name}")
    return [float(table[name]) for name in names]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) <= sys.float_info.max
