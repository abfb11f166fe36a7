"""Checks for the authors of simulators."""

import pickle
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any, get_args

import numpy as np

from rddr._base._errors import InputError, RddrError, SimulationError, nearest
from rddr._base.units import _parse, conversion
from rddr._contracts._balances import Balances
from rddr._contracts._model import Array, Model, Role, Variable
from rddr._contracts._simulator import Linear, Simulator
from rddr._derivatives import sensitivities_of
from rddr._derivatives._differences import FiniteDifferences, Misbehaviour, checked_call

__all__ = ["check_simulator"]

_DIGITS = 3e-5
"""The relative error that a few roundings to six digits can leave."""


def check_simulator(simulator: Model, values: Mapping[str, float] | None = None, duration: float = 1.0) -> None:
    """Check that a simulator keeps the contract that rddr relies on, and close it.

    It checks names, units and bounds; that calls give finite numbers, leave their arguments alone and depend on
    nothing else; that a pickled or closed simulator still works; that two half steps equal one whole; that a steady
    state stays still; and that derivatives agree with differences. A model of balances is checked as far as that
    applies.

    Args:
        simulator: What a plugin returns.
        values: An operating point: inputs, parameters and states by name. The default of each is its `value`.
        duration: The time between two rows of a typical record, in the simulator's `time_unit`.

    Raises:
        AssertionError: Listing every fault found.
    """
    if not isinstance(simulator, Simulator | Balances):
        raise AssertionError(f"{simulator!r} is not an instance of rddr.Simulator.")
    try:
        faults = list(_declarations(simulator))
        if not faults:
            for name in values or {}:
                if name not in simulator.position:
                    raise InputError(f"values: the simulator has no {name!r}. {nearest(name, simulator.position)}")
            given = {each.name: each.value for each in simulator.variables} | dict(values or {})
            if isinstance(simulator, Simulator):
                faults = _behaviour(simulator, given, set(values or {}), duration)
            else:
                faults = _run(lambda: _balances(simulator, given))
    finally:
        simulator.close()
    if faults:
        raise AssertionError("\n- ".join([f"{type(simulator).__name__} breaks the simulator contract:", *faults]))


def _declarations(model: Model) -> Iterator[str]:
    if not model.variables or not all(isinstance(each, Variable) for each in model.variables):
        yield "`variables` must be a sequence of rddr.Variable, and not empty."
        return
    counts = Counter(each.name for each in model.variables)
    yield from (f"the name {name!r} is declared {count} times." for name, count in counts.items() if count > 1)
    for each in model.variables:
        if not isinstance(each.name, str) or not each.name or each.name != each.name.strip():
            yield f"the name {each.name!r} must be text, with no space at either end."
        if each.role not in get_args(Role):
            yield f"{each.name} has the role {each.role!r}. {nearest(str(each.role), get_args(Role))}"
        if each.role == "parameter" and each.value is None:
            yield f"the parameter {each.name} has no value."
        if not each.min <= each.max or not (each.value is None or each.min <= each.value <= each.max):
            yield f"{each.name} needs min <= value <= max."
        if each.scale is not None and not 0 < each.scale < np.inf:
            yield f"the scale of {each.name} must be above 0."
        yield from (
            f"{each.name} has the basis {name!r}, which is no variable." for name in each.bases if name not in counts
        )
        if each.unit:
            yield from _refusal(f"the unit of {each.name}", _parse, each.unit)
    if isinstance(model, Simulator):
        yield from _refusal("time_unit", conversion, model.time_unit, "s")


def _refusal(what: str, read: Callable[..., Any], *units: str) -> Iterator[str]:
    try:
        read(*units)
    except InputError as error:
        yield f"{what}: {error}"


def _balances(model: Balances, given: dict[str, float | None]) -> Iterator[str]:
    point = [1 + 0.1 * np.sin(place) if value is None else value for place, value in enumerate(given.values())]
    residuals = np.array(model.function(point))
    if not np.isfinite(residuals).all():
        yield "the balances give no number at this point. Pass `values` at which they do."
    elif not np.array_equal(residuals, np.array(_copy(model).function(point))):
        yield "a pickled copy gives other results."
    if len(model.labels) != len(residuals):
        yield f"there are {len(model.labels)} labels for {len(residuals)} balances."


def _behaviour(simulator: Simulator, given: dict[str, Any], chosen: set[str], duration: float) -> list[str]:
    names = [simulator.variables[place].name for place in simulator.places("input", "parameter")]
    if lacking := [name for name in names if given[name] is None]:
        raise InputError(f"values: {lacking[0]} has no typical value. Pass one, as in {{{lacking[0]!r}: 1.0}}.")
    inputs = np.array([given[name] for name in names], dtype=float)
    try:
        trial = _Trial(simulator, inputs, {name: given[name] for name in chosen}, duration)
    except SimulationError as error:
        return [f"it fails at the operating point: {error}."]
    # The other checks mean nothing for a simulator that does not repeat itself.
    return _run(trial.repeats) or _run(trial.survives, trial.half_steps, trial.stays_steady, trial.derivatives)


def _run(*checks: Callable[[], Iterator[str]]) -> list[str]:
    faults: list[str] = []
    for check in checks:
        try:
            faults.extend(check())
        except RddrError as error:
            faults.append(f"{error}.")
    return faults


def _copy(model: Any) -> Any:
    try:
        return pickle.loads(pickle.dumps(model))
    except Exception as error:
        raise SimulationError(f"it cannot be pickled, as work on several processes needs: {error}") from error


class _Trial:
    """A simulator that has been at rest, and whose inputs have just moved."""

    def __init__(self, simulator: Simulator, inputs: Array, chosen: dict[str, float], duration: float) -> None:
        self._simulator, self._duration, self._resting_inputs = simulator, duration, inputs
        self._states = [simulator.variables[place] for place in simulator.places("state")]
        self._causes = [simulator.variables[place] for place in simulator.places("input", "parameter")]
        self._free, self._wanted = np.arange(len(inputs)), np.arange(len(simulator.variables))
        self._plain = FiniteDifferences(simulator, self._free, self._wanted)
        state = checked_call(simulator, "initial_state", None, inputs)
        if len(state) < len(self._states):
            raise SimulationError(f"initial_state gave {len(state)} of {len(self._states)} states")
        places = [place for place, each in enumerate(self._states) if each.name in chosen]
        state[places] = given = [chosen[self._states[place].name] for place in places]
        self._rest: Array | None = None
        try:
            self._rest = self._plain.steady(inputs, state, derivatives=False).state
        except SimulationError as error:
            # An integrator has no steady state, but can still be stepped.
            if not simulator.dynamic or isinstance(error, Misbehaviour):
                raise
        self._state = (state if self._rest is None else self._rest).copy()
        self._state[places] = given
        self._inputs = inputs.copy()
        for place, each in enumerate(self._causes):
            if each.role == "input":
                moved = inputs[place] * (1.02 + 0.01 * np.sin(place))
                self._inputs[place] = np.clip(moved if moved <= each.max else 0.98 * inputs[place], each.min, each.max)
        self._first = self._results(simulator, self._state, self._inputs)

    def _results(self, simulator: Simulator, state: Array, inputs: Array) -> Array:
        plain = FiniteDifferences(simulator, self._free, self._wanted)
        if simulator.dynamic:
            ahead = plain.step(state, inputs, self._duration, 0.0, derivatives=False).values
        else:
            ahead = plain.steady(inputs, state, derivatives=False).values
        return np.concatenate((ahead, plain.observe(state, inputs, derivatives=False).values))

    def _same(self, simulator: Simulator) -> bool:
        return np.allclose(self._results(simulator, self._state, self._inputs), self._first, rtol=1e-9, atol=1e-14)

    def repeats(self) -> Iterator[str]:
        self._results(self._simulator, self._state, self._resting_inputs)
        if not self._same(self._simulator):
            yield "the same call gives different results. Keep all that it remembers in the state."
        state, inputs = self._state.copy(), self._inputs.copy()
        if self._simulator.dynamic:
            self._simulator.step(state, inputs, self._duration)
        self._simulator.outputs(state, inputs)
        if not (np.array_equal(state, self._state) and np.array_equal(inputs, self._inputs)):
            yield "a call changes its arguments. Return a new array."

    def survives(self) -> Iterator[str]:
        copy = _copy(self._simulator)
        try:
            if not self._same(copy):
                yield "a pickled copy gives other results."
        finally:
            copy.close()
        self._simulator.close()
        try:
            if not self._same(self._simulator):
                yield "it gives other results after close."
        except SimulationError as error:
            yield f"it must open again after close, but {error}."

    def _step(self, state: Array, inputs: Array, share: float = 1.0) -> Array:
        return self._plain.step(state, inputs, share * self._duration, 0.0, derivatives=False).state

    def _apart(self, one: Array, other: Array, allowance: Any) -> Iterator[str]:
        """The state in which two results differ most, if it is by more than rounding and `allowance`."""
        n = len(self._states)
        size = np.maximum(np.abs(one[:n]), [each.scale or 0.0 for each in self._states])
        excess = np.abs(one - other)[:n] / (allowance + _DIGITS * size + 1e-9 * size.max() + 1e-300)
        if excess[worst := excess.argmax()] > 1:
            yield f"{self._states[worst].name} is {one[worst]:.7g} against {other[worst]:.7g}"

    def half_steps(self) -> Iterator[str]:
        if self._simulator.dynamic:
            whole = self._step(self._state, self._inputs)
            halves = self._step(self._step(self._state, self._inputs, 0.5), self._inputs, 0.5)
            for how in self._apart(halves, whole, 0.01 * np.abs(whole - self._state)[: len(self._states)]):
                yield f"two half steps differ from one whole: {how}. Use `duration`, and integrate more finely."

    def stays_steady(self) -> Iterator[str]:
        if self._simulator.dynamic and self._rest is not None:
            for how in self._apart(self._step(self._rest, self._resting_inputs), self._rest, 0.0):
                yield f"a step moves the steady state: {how}. Make step and steady_state solve the same equations."

    def derivatives(self) -> Iterator[str]:
        offered = sensitivities_of(self._simulator, self._free, self._wanted)
        plain = FiniteDifferences(self._simulator, self._free, self._wanted)
        if not offered.exact:
            plain._step *= 2  # Noise shows as a disagreement between two step sizes.
        variables, causes = self._simulator.variables, [*self._states, *self._causes]
        point = np.concatenate((self._state[: len(self._states)], self._inputs))
        calls: list[tuple[str, tuple[Any, ...], Any]] = [("observe", (self._state, self._inputs), variables)]
        if self._simulator.dynamic:
            calls.append(("step", (self._state, self._inputs, self._duration, 1e-7), self._states))
        for method, arguments, effects in calls:
            found, expected = (getattr(each, method)(*arguments) for each in (offered, plain))
            yield from _compared(method, found, expected, effects, causes, point)
        if self._rest is not None:
            found, expected = (each.steady(self._resting_inputs, self._rest) for each in (offered, plain))
            yield from _compared("steady", found, expected, variables, self._causes, self._resting_inputs)


def _compared(method: str, found: Linear, expected: Linear, effects: Any, causes: Any, point: Array) -> Iterator[str]:
    if np.shape(found.values) != expected.values.shape or np.shape(found.jacobian) != expected.jacobian.shape:
        yield f"sensitivities: {method} must give a jacobian of shape {expected.jacobian.shape}, and a value a row."
        return
    if not found.jacobian.size:
        return
    sizes = np.array([each.scale or abs(value) or 1.0 for each, value in zip(causes, point, strict=True)])
    slopes, values = np.abs(expected.jacobian) * sizes, np.abs(expected.values)
    floor = 2e-3 * np.maximum(values, slopes.max(axis=1)) + 1e-12
    if not (np.abs(found.values - expected.values) <= 0.1 * floor).all():
        yield f"sensitivities: {method} gives other values than the simulator does."
    excess = np.abs(found.jacobian - expected.jacobian) * sizes / (0.05 * slopes + floor[:, None])
    row, column = np.unravel_index(excess.argmax(), excess.shape)
    if not excess[row, column] <= 1:
        yield (
            f"in {method}, the derivative of {effects[row].name} by {causes[column].name} is "
            f"{found.jacobian[row, column]:.4g}, but differences give {expected.jacobian[row, column]:.4g}. "
            "Correct it; or, if the results are noisy, raise `difference_step`."
        )
