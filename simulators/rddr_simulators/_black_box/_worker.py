"""The other end of the protocol: serving a `Simulator` from a process of its own."""

import json
import math
import os
import sys
import traceback
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from rddr import RddrError, SimulationError, Simulator
from rddr.plugin import Role, checked_call


class Spent(SimulationError):
    """A failure after which the model needs a new process."""


def serve(load: Callable[..., Simulator], kind: "type[Served] | None" = None) -> None:
    """Answer requests until the input closes. `load` is called with the options of `describe`."""
    # The model may print or prompt, even from compiled code, so the protocol moves off the standard streams.
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    served = None
    for line in requests:
        request = json.loads(line)
        try:
            served = served or (kind or Served)(load(**request["options"]))
            text = json.dumps(served.answer(request), default=float)
        except (Exception, SystemExit) as error:
            text = json.dumps({"error": _explained(error, loading=served is None), "restart": isinstance(error, Spent)})
        answers.write(text.encode() + b"\n")
        answers.flush()
    if served:
        served.simulator.close()


class Served:
    """Turns requests into calls of a simulator."""

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self._states, self._outputs = self._names("state"), self._names("output")
        self._inputs = self._names("input", "parameter")

    def _names(self, *roles: Role) -> list[str]:
        return [self.simulator.variables[place].name for place in self.simulator.places(*roles)]

    def answer(self, request: dict[str, Any]) -> dict[str, Any]:
        call, simulator = request["call"], self.simulator
        if call == "describe":
            return self._description()
        inputs = np.array([request["inputs"][name] for name in self._inputs])
        if call == "initial_state":
            found = checked_call(simulator, call, None, inputs)
        else:
            state = np.array([*(request["state"][name] for name in self._states), *request.get("memory", ())])
            if call == "outputs":
                found = checked_call(simulator, call, len(self._outputs), state, inputs)
                return {"outputs": dict(zip(self._outputs, found.tolist(), strict=True))}
            arguments = (state, inputs, request["duration"]) if call == "step" else (inputs, state)
            found = checked_call(simulator, call, len(state), *arguments)
        values = found.tolist()
        return {"state": dict(zip(self._states, values, strict=False)), "memory": values[len(self._states) :]}

    def _description(self) -> dict[str, Any]:
        simulator = self.simulator
        offers = ["step"] * simulator.dynamic + [
            call
            for call in ("initial_state", "steady_state")
            if getattr(type(simulator), call) is not getattr(Simulator, call)
        ]
        description: dict[str, Any] = {"time_unit": simulator.time_unit, "notes": [*simulator.notes], "offers": offers}
        description["warnings"] = [*simulator.warnings]
        for variable in simulator.variables:
            fields = {key: value for key, value in asdict(variable).items() if value not in (math.inf, -math.inf)}
            description.setdefault(f"{fields.pop('role')}s", {})[fields.pop("name")] = fields
        return description


def _explained(error: BaseException, loading: bool) -> str:
    """The error, and the last line of the user's own files that it passed through."""
    text = str(error)
    if not isinstance(error, RddrError):
        text = f"the simulator raised {type(error).__name__}: {error}"
    frames = traceback.extract_tb((error.__cause__ or error).__traceback__)
    own = [frame for frame in frames if Path(frame.filename).parent in (Path.cwd(), Path(sys.path[0]))]
    if own:
        text += f" ({Path(own[-1].filename).name}, line {own[-1].lineno})"
    return text + ". Correct it, or its options." * (loading and not isinstance(error, RddrError))
