"""Derivatives of a simulator that offers none, and may print only a few digits."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Indices, Variable
from rddr._contracts._simulator import Linear, Sensitivities, Simulator

ACCURACY = 1e-2
"""A slope with more relative error than this is worth another step size."""
DURATIONS = (1.0, 16.0, 256.0, 4096.0)
"""Of the steps that seek a steady state, in the model's unit of time."""

Function = Callable[[Array], Array]


class _TooShort(Exception):
    """A step hardly moves the slowest state, so rounding would hide where it is going."""


class Misbehaviour(SimulationError):
    """A failure that the simulator did not report as a `SimulationError` of its own."""


class FiniteDifferences(Sensitivities):
    """Central differences within the declared bounds, and one-sided ones where a side fails.

    Nothing is remembered between calls, so a result depends only on its arguments.
    """

    def __init__(self, simulator: Simulator, free: Indices, wanted: Indices) -> None:
        self._simulator, self._free = simulator, np.asarray(free, dtype=np.intp)
        states, inputs = simulator.places("state"), simulator.places("input", "parameter")
        self._count, self._outputs = len(states), simulator.places("output")
        self._varied = [simulator.variables[place] for place in (*states, *inputs[self._free])]
        self._step = simulator.difference_step
        # Each wanted variable's place among the states, the inputs and the outputs, joined in that order.
        self._wanted = np.argsort(np.concatenate((states, inputs, self._outputs)))[np.asarray(wanted, dtype=np.intp)]
        self._computed = self._wanted >= len(states) + len(inputs)
        columns = np.concatenate((np.arange(len(states)), len(states) + self._free))
        self._copies = (self._wanted[:, None] == columns).astype(float)

    def observe(self, state: Array, inputs: Array, derivatives: bool = True) -> Linear:
        values, jacobian = self._values(state, inputs), self._copies.copy()
        if derivatives and self._computed.any():
            jacobian[self._computed] = self._jacobian(
                lambda *point: self._values(*point)[self._computed], state, inputs, values[self._computed]
            )
        return Linear(np.array(state, dtype=float), values, jacobian)

    def step(self, state: Array, inputs: Array, duration: float, tolerance: float, derivatives: bool = True) -> Linear:
        def advance(state: Array, inputs: Array) -> Array:
            return checked_call(self._simulator, "step", len(state), state, inputs, duration)

        n, ahead, jacobian = self._count, advance(state, inputs), np.empty((0, 0))
        if derivatives:
            jacobian = self._jacobian(lambda *point: advance(*point)[:n], state, inputs, ahead[:n])
        return Linear(ahead, ahead[:n], jacobian)

    def steady(self, inputs: Array, guess: Array | None = None, derivatives: bool = True) -> Linear:
        try:
            state = self._settled(inputs, guess)
        except SimulationError:
            if guess is None or not len(guess):
                raise
            state = self._settled(inputs, None)
        n, values = self._count, self._values(state, inputs)
        jacobian, moved = self._copies[:, n:].copy(), self._computed | (self._wanted < n)

        def shifted(free: Array) -> Array:
            changed = self._with(inputs, free)
            return self._values(self._settled(changed, state), changed)[moved]

        if derivatives and moved.any():
            jacobian[moved] = differences(shifted, inputs[self._free], values[moved], self._varied[n:], self._step)
        return Linear(state, values, jacobian)

    def _settled(self, inputs: Array, guess: Array | None) -> Array:
        simulator = self._simulator
        if guess is None:
            guess = checked_call(simulator, "initial_state", None, inputs)
            if len(guess) < self._count:
                raise SimulationError(f"the simulator's initial_state gave {len(guess)} of {self._count} states")
        if simulator.dynamic and type(simulator).steady_state is Simulator.steady_state:
            return steady_state_by_stepping(simulator, inputs, guess)
        return checked_call(simulator, "steady_state", len(guess), inputs, guess)

    def _values(self, state: Array, inputs: Array) -> Array:
        known = [state[: self._count], inputs]
        if self._computed.any():
            known.append(checked_call(self._simulator, "outputs", len(self._outputs), state, inputs))
        values = np.concatenate(known)[self._wanted]
        if not np.isfinite(values).all():
            raise SimulationError("a state or an input is not a number")
        return values

    def _with(self, inputs: Array, free: Array) -> Array:
        changed = np.array(inputs, dtype=float)
        changed[self._free] = free
        return changed

    def _jacobian(self, function: Callable[[Array, Array], Array], state: Array, inputs: Array, centre: Array) -> Array:
        n = self._count

        def shifted(point: Array) -> Array:
            return function(np.concatenate((point[:n], state[n:])), self._with(inputs, point[n:]))

        return differences(shifted, np.concatenate((state[:n], inputs[self._free])), centre, self._varied, self._step)


def steady_state_by_stepping(simulator: Simulator, inputs: Array, guess: Array) -> Array:
    """The steady state of a simulator that can only step: Newton's method for the state that a step leaves alone."""
    from rddr._numerics._newton import Tangent, magnitudes, newton  # A black box's process must not load SciPy.

    plain = FiniteDifferences(simulator, np.empty(0, np.intp), np.empty(0, np.intp))
    n, state = plain._count, np.array(guess, dtype=float)
    lower, upper, least = np.array([(each.min, each.max, each.scale or 1e-12) for each in plain._varied]).T
    scales = partial(magnitudes, least=least)

    def linearise(point: Array) -> Tangent:
        nonlocal state
        state, values, jacobian = plain.step(np.r_[point, state[n:]], inputs, duration, 0.0)[:3]
        if np.abs(1 - np.linalg.eigvals(jacobian)).min() < (0.05 if duration < DURATIONS[-1] else 1e-3):
            raise _TooShort
        return Tangent(jacobian - np.eye(n), (values - point)[:, None])

    def move(point: Array, step: Array) -> Array:
        target = np.r_[np.clip(point + step, (state[:n] + 9 * lower) / 10, (state[:n] + 9 * upper) / 10), state[n:]]
        # After a long move the plant runs on for a step, which takes it away from any unstable state.
        long = np.abs(step / scales(point, step)).max() > 0.1
        return plain.step(target, inputs, duration, 0.0, derivatives=False).values if long else target[:n]

    for duration in DURATIONS:  # noqa: B007
        with suppress(_TooShort):
            if (found := newton(linearise, state[:n], scales, 1e-9, move=move, noise=1e-4, halvings=4)).converged:
                return np.r_[move(found.point, found.step), state[n:]]
            break
    raise SimulationError("the model reaches no steady state for these inputs. Check them, or give start values")


def differences(function: Function, point: Array, centre: Array, variables: list[Variable], step: float) -> Array:
    """The Jacobian of `function`, whose value at `point` is `centre`."""
    jacobian = np.zeros((len(centre), len(point)))
    for place, variable in enumerate(variables):
        if len(centre) and variable.min < variable.max:
            jacobian[:, place] = _Column(function, point, centre, place, variable, step).slopes()
    return jacobian


class _Estimate(NamedTuple):
    """Slopes from one step size, with the errors that rounding and curvature may have put in them."""

    slopes: Array
    rounding: Array
    curvature: Array


class _Column:
    """The slopes by one variable. Its value is only a guide to its magnitude, so the step adapts to what it finds."""

    def __init__(
        self, function: Function, point: Array, centre: Array, place: int, variable: Variable, step: float
    ) -> None:
        self._function, self._point, self._centre = function, point, centre
        self._place, self._variable, self._step = place, variable, step
        self._value = float(point[place])
        # The best central step goes as the cube root of the noise, so the step implies the noise.
        self._noise = max(16 * step**3, 1e-15)

    def slopes(self) -> Array:
        """A parameter that is a whole number may be a count or a switch. If it acts as one, it has no slope."""
        if not (self._variable.role == "parameter" and self._value.is_integer() and self._value):
            return self._best().slopes
        try:
            best = self._best()
        except SimulationError:
            return np.zeros(len(self._centre))
        return best.slopes * (best.curvature <= np.abs(best.slopes))

    def _best(self) -> _Estimate:
        variable = self._variable
        magnitude = variable.scale or max(abs(self._value), 0.1 * abs(variable.value or 0.0)) or 1.0
        size = min(self._step * magnitude, (variable.max - variable.min) / 4)
        try:
            best = self._estimate(size)
        except SimulationError:
            best = self._estimate(size := size / 30)
        if (best.curvature > ACCURACY * np.abs(best.slopes)).any():
            return self._shorter(best, size)
        return self._longer(best, size)

    def _shorter(self, best: _Estimate, size: float) -> _Estimate:
        """For a value with a large offset, such as one of two pressures that differ little."""
        for _ in range(3):
            size /= 10
            try:
                found = self._estimate(size)
            except SimulationError:
                break
            better = found.rounding + found.curvature < best.rounding + best.curvature
            best = _chosen(better, found, best)
            if not (better & (best.curvature > ACCURACY * np.abs(best.slopes))).any():
                break
        return best

    def _longer(self, best: _Estimate, size: float) -> _Estimate:
        """For a value that happens to be near 0, or whose effect is lost in the outputs' last digits."""
        variable, step = self._variable, self._step
        unsized = not (variable.scale or variable.value)
        longest = 10 * step * (variable.scale or max(abs(self._value), abs(variable.value or 1.0)))
        for attempt in range(2):
            blurred = best.rounding >= ACCURACY * np.abs(best.slopes)
            if unsized and size < 0.01 * step and blurred.any():
                size = step
            elif blurred.all() and (best.slopes.any() or not attempt) and 9 * size < longest:
                size *= 10
            else:
                break
            try:
                found = self._estimate(size)
            except SimulationError:
                break
            agrees = np.abs(found.slopes - best.slopes) <= 5 * best.rounding
            straight = found.curvature <= ACCURACY * np.abs(found.slopes)  # Or else the step has crossed a kink.
            best = _chosen(blurred & agrees & straight, found, best)
        return best

    def _estimate(self, size: float) -> _Estimate:
        """From the parabola through the centre and two more points."""
        found: list[tuple[float, Array]] = []
        failure = SimulationError(f"{self._variable.name} is outside its bounds, so it cannot be varied")
        for multiple in (1, -1, 2):
            if len(found) == 2 or (multiple == 2 and not found):
                break
            trial = self._point.astype(float)
            trial[self._place] += multiple * (found[0][0] if multiple == 2 else size)
            offset = trial[self._place] - self._value
            if offset and self._variable.min <= trial[self._place] <= self._variable.max:
                try:
                    found.append((offset, (self._function(trial) - self._centre) / offset))
                except SimulationError as error:
                    failure = error
        if not found:
            raise failure
        (near, first), (far, second) = found[0], found[-1]
        rounding = self._noise * (np.abs(self._centre) / size + np.abs(first))
        if len(found) == 1:
            return _Estimate(first, 2 * rounding, np.zeros(len(first)))
        slopes = (first * far - second * near) / (far - near)
        bend = np.maximum(np.abs(first - second) - 10 * rounding, 0.0)
        # Where each derivative is in the same ratio to the last, the parabola's error is near bend² / slope.
        curvature = bend * (bend / np.maximum(np.abs(slopes), bend + 1e-300))
        return _Estimate(slopes, rounding if near * far < 0 else 4 * rounding, curvature)


def _chosen(where: Any, one: _Estimate, other: _Estimate) -> _Estimate:
    return _Estimate(*np.where(where, one, other))


def checked_call(simulator: Simulator, method: str, count: int | None, *arguments: Any) -> Array:
    """One call of a stranger's code, which gets copies and must give `count` finite numbers."""
    copies = [np.array(each, dtype=float) if isinstance(each, np.ndarray) else each for each in arguments]
    try:
        with np.errstate(all="ignore"):
            result = np.atleast_1d(getattr(simulator, method)(*copies))
        if result.dtype.kind not in "fiub":
            raise Misbehaviour(f"the simulator's {method} gave {result.tolist()!r:.60}, not real numbers")
    except SimulationError:
        raise
    except (Exception, SystemExit) as error:
        raise Misbehaviour(f"the simulator's {method} raised {type(error).__name__}: {error}") from error
    if result.ndim != 1 or count not in (None, len(result)):
        raise Misbehaviour(f"the simulator's {method} gave an array of shape {result.shape}, not {count} numbers")
    if not np.isfinite(result).all():
        raise Misbehaviour(f"the simulator's {method} gave NaN or infinity")
    return result.astype(float)
