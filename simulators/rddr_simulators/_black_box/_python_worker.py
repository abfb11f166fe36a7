"""Loading a user's Python model, in the process that serves it."""

import inspect
import sys
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from importlib.machinery import SourceFileLoader
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path
from typing import Any

import numpy as np

from rddr import InputError, SimulationError, Simulator, Variable
from rddr.plugin import Array, Role, did_you_mean
from rddr_simulators._black_box._worker import serve

MAX_RATES = 200_000
"""Calls of a function in one step, past which its model is taken to have run away."""


def main() -> None:
    serve(load)


def load(source: str, name: str, names: dict[str, list[str]], options: dict[str, Any]) -> Simulator:
    """The simulator that `name`, in the file or module `source`, stands for."""
    module = _module(source)
    if not hasattr(module, name):
        known = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise InputError(f"{source} defines no {name!r}. {did_you_mean(name, known)}")
    target = getattr(module, name)
    if isinstance(target, type):
        if not issubclass(target, Simulator):
            raise InputError(f"{name} is not a simulator. Write `class {name}(rddr.Simulator)`, or name a function.")
        target = target(**options)
    if isinstance(target, Simulator):
        return target
    if not callable(target):
        raise InputError(f"{name} is neither a function nor a class. Name one that is.")
    return _Function(partial(target, **options), name, names)


def _module(source: str) -> Any:
    sys.dont_write_bytecode = True  # The case's folder is the user's.
    if not source.endswith(".py"):
        sys.path.insert(0, str(Path.cwd()))
        return import_module(source)
    path = Path(source).absolute()
    sys.path.insert(0, str(path.parent))
    # A name of its own, since the file may be called anything, even signal.py.
    loader = SourceFileLoader("_rddr_model", str(path))
    specification = spec_from_loader(loader.name, loader)
    assert specification
    module = sys.modules[loader.name] = module_from_spec(specification)
    loader.exec_module(module)
    return module


class _Function(Simulator):
    """A function of the states, inputs and parameters, by name, that gives each state's `der` and the outputs."""

    def __init__(self, function: Callable[..., Any], name: str, names: dict[str, list[str]]) -> None:
        roles: tuple[Role, ...] = ("state", "input", "parameter", "output")
        self.variables = [Variable(each, role) for role in roles for each in names[f"{role}s"]]
        self._function, self._count = function, len(names["states"])
        self._arguments = [*names["states"], *names["inputs"], *names["parameters"]]
        self._results = [*(f"der({state})" for state in names["states"]), *names["outputs"]]
        if not self._results:
            raise InputError(
                f'{name} is a function, so the case must declare its variables. Add inputs = ["..."] and '
                'outputs = ["..."] to [model], and states and parameters if it has them.'
            )
        try:
            inspect.signature(function).bind(**dict.fromkeys(self._arguments))
        except TypeError as error:
            raise InputError(
                f"{name} is called with {', '.join(self._arguments[:12])}, by name, but: {error}. "
                "Make its arguments match the states, inputs and parameters in [model]."
            ) from None

    def step(self, state: Array, inputs: Array, duration: float) -> Array:
        from scipy.integrate import LSODA

        def rates(time: float, state: Array) -> Array:
            return self._evaluate(state, inputs)[: self._count]

        magnitude = np.abs(state) + 1e-3 * (np.abs(state).max() or 1.0)
        solver = LSODA(rates, 0.0, state, duration, rtol=1e-9, atol=1e-10 * magnitude)
        while solver.status == "running" and solver.nfev < MAX_RATES:
            solver.step()
        if solver.status != "finished":
            raise SimulationError("the integration cannot go on: the model runs away or leaves its range")
        return solver.y

    def outputs(self, state: Array, inputs: Array) -> Array:
        return self._evaluate(state, inputs)[self._count :]

    def _evaluate(self, state: Array, inputs: Array) -> Array:
        result = self._function(**dict(zip(self._arguments, [*state.tolist(), *inputs.tolist()], strict=True)))
        if isinstance(result, Mapping):
            if lacking := [name for name in self._results if name not in result]:
                raise SimulationError(f"the function's result has no {lacking[0]!r}. Return it too")
            result = [result[name] for name in self._results]
        values = np.atleast_1d(result)
        if values.shape != (len(self._results),) or values.dtype.kind not in "fiub":
            raise SimulationError(f"the function gave {result!r:.80}, not real {', '.join(self._results[:12])}")
        if not np.isfinite(values).all():
            raise SimulationError(
                f"the function gave NaN or infinity for {self._results[np.isfinite(values).argmin()]}"
            )
        return values.astype(float)
