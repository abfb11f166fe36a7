"""A first value for every input, from the case and one row of readings."""

from contextlib import suppress

import numpy as np

from rddr._base._errors import InputError, SimulationError
from rddr._base._status import StatusKind
from rddr._case._setup import Setup
from rddr._contracts._model import Array, Indices, Mask
from rddr._contracts._simulator import Linear, Sensitivities, Simulator
from rddr._derivatives import sensitivities_of
from rddr._numerics._newton import Tangent, magnitudes, newton
from rddr._numerics._rank import determined, least_squares


class MissingReadingError(SimulationError):
    """An input has no value yet, though a later row may give it one."""


def failure(error: SimulationError) -> str:
    """The status of a row that `error` has left without an estimate."""
    return (StatusKind.SKIPPED if isinstance(error, MissingReadingError) else StatusKind.FAILED).because(error)


class InputFinder:
    """Takes each input from its `start`, else its own tags, else the tags that follow from the inputs alone.

    So `B` with `F` gives `D`, and a mass flow gives the molar one. Failing those, it takes the model's own value.
    """

    def __init__(self, setup: Setup) -> None:
        assert isinstance(setup.model, Simulator)
        self._setup, self._model = setup, setup.model
        self._places = self._model.places("input", "parameter")
        self._variables = [setup.variables[place] for place in self._places]
        self._started = np.array(
            [p in setup.beliefs and setup.beliefs[p].start is not None for p in self._places], bool
        )
        self._state: Array | None = None
        self._sensitivities: dict[tuple[int, ...], Sensitivities] = {}

    def find(self, readings: Array | None, near: Array | None = None) -> Array:
        """The simulator's `inputs`, given a row of readings in the model's units, with NaN where there is none.

        `near` is a state that the simulator is known to accept, which saves it the search for one.
        """
        setup = self._setup
        readings = np.full(len(setup.tags), np.nan) if readings is None else readings
        inputs = np.array([np.nan if each.value is None else each.value for each in self._variables])
        parameters = np.array([each.role == "parameter" for each in self._variables], bool)
        known = self._started | (parameters & ~np.isin(self._places, setup.named[setup.named != setup.measured]))
        for index, (place, variable) in enumerate(zip(self._places, self._variables, strict=True)):
            own = (setup.measured == place) & np.isfinite(readings)
            if (own & setup.exact).any():
                inputs[index], known[index] = readings[own & setup.exact][0], True
            elif own.any() and not self._started[index]:
                inputs[index], known[index] = np.clip(np.median(readings[own]), variable.min, variable.max), True
        if known.all():
            return inputs
        inputs = np.where(known, inputs, self._implied(readings, inputs))
        unknown, self._state = np.flatnonzero(~known), near
        fitted, fixed, determinable = self._fit(inputs, unknown, readings)
        inputs[unknown[fixed]] = fitted[fixed]
        for index, later in zip(unknown.tolist(), determinable, strict=True):
            name = self._variables[index].name
            if np.isnan(inputs[index]) and not later:
                raise InputError(
                    f'the input {name} has no tag and no start. Add a tag for it, or `"{name}" = {{ start = ... }}` '
                    "under [variables]."
                )
        if np.isnan(inputs).any():
            name = self._variables[int(np.isnan(inputs).argmax())].name
            raise MissingReadingError(f"there is no reading yet of the input {name}. Give it a start in [variables]")
        return inputs

    def _implied(self, readings: Array, inputs: Array) -> Array:
        """`inputs`, with the simulator's own guesses from these readings written over them."""
        variables, pairs = self._setup.variables, zip(self._setup.measured, readings.tolist(), strict=True)
        guesses = self._model.guess_inputs(
            {variables[place].name: value for place, value in pairs if np.isfinite(value)}
        )
        guessed = np.array([np.clip(guesses.get(each.name, np.nan), each.min, each.max) for each in self._variables])
        return np.where(np.isfinite(guessed), guessed, inputs)

    def _fit(self, inputs: Array, unknown: Indices, readings: Array) -> tuple[Array, Mask, Mask]:
        """Values for the unknown inputs; which of them this row determines; and which a full row would."""
        tagged = np.isin(self._places[unknown], self._setup.named)
        tagged |= np.isfinite(self._implied(np.ones(len(readings)), np.full(len(inputs), np.nan)))[unknown]
        low, high = (np.array([getattr(self._variables[index], end) for index in unknown]) for end in ("min", "max"))
        inputs = inputs.copy()
        try:
            found = self._anywhere(inputs, unknown, readings, low, high)
        except SimulationError:
            if tagged.all():
                return inputs[unknown], np.zeros(len(unknown), bool), tagged
            raise
        n = found.jacobian.shape[1] - len(unknown)
        direct = ~found.jacobian[:, :n].any(axis=1) & found.jacobian[:, n:].any(axis=1)
        used = direct & np.isfinite(readings)
        determinable, fixed = (determined(found.jacobian[rows, n:], 1e-7) for rows in (direct, used))

        def linearise(values: Array) -> Tangent:
            nonlocal found, inputs
            if (values != inputs[unknown]).any():
                trial = inputs.copy()
                trial[unknown] = values
                found, inputs = self._observe(trial, unknown), trial
            return Tangent(found.jacobian[used, n:], (found.values - readings)[used, None])

        def move(values: Array, step: Array) -> Array:
            return np.clip(values + step, low, high)

        solved = None
        if fixed.any():
            solved = newton(linearise, inputs[unknown], magnitudes, 1e-7, move=move, solver=least_squares, halvings=12)
        # These are only starts: where a bound stops the search, the last point that the simulator accepted will do.
        return (
            move(solved.point, solved.step) if solved and solved.converged else inputs[unknown],
            fixed,
            determinable | tagged,
        )

    def _anywhere(self, inputs: Array, unknown: Indices, readings: Array, low: Array, high: Array) -> Linear:
        """Fill the gaps in `inputs` with any values that the simulator accepts, and observe it there."""
        given, random = inputs[unknown], np.random.default_rng(0)
        typical = np.abs(np.nan_to_num(readings)).clip(1e-3, 1e6).max()
        for attempt in range(40):
            shares = random.uniform(0.1, 0.9, len(unknown))
            size = typical**shares * (1 + attempt)
            with np.errstate(invalid="ignore"):
                guess = np.where(np.isfinite(low), low + size, np.minimum(size, high - size))
                guess = np.where(np.isfinite(high - low), low + (high - low) * shares / (1 + attempt), guess)
            inputs[unknown] = np.where(np.isnan(given), guess, given)
            try:
                return self._observe(inputs, unknown)
            except SimulationError as error:
                refusal = error
                if not np.isnan(given).any():
                    break
        raise refusal

    def _observe(self, inputs: Array, unknown: Indices) -> Linear:
        free, sensitivities = self._by(tuple(unknown.tolist()))
        # Only what follows from the inputs alone is used, so any state will do, and a good one may be dear.
        found, state, self._state = None, self._state, None
        if state is not None:
            with suppress(SimulationError):
                found = sensitivities.observe(state, inputs)
        if found is None:
            state = initial_state(self._setup, inputs)
            found = sensitivities.observe(state, inputs)
        self._state, n = state, found.jacobian.shape[1] - len(free)
        return found._replace(jacobian=found.jacobian[:, np.r_[:n, n + np.searchsorted(free, unknown)]])

    def _by(self, unknown: tuple[int, ...]) -> tuple[tuple[int, ...], Sensitivities]:
        """The model with derivatives by at least these inputs. Exact ones are slow to build, but cheap to use."""
        for free, built in self._sensitivities.items():
            if free == unknown or (built.exact and set(free) >= set(unknown)):
                return free, built
        self._sensitivities[unknown] = sensitivities_of(self._model, np.array(unknown), self._setup.measured)
        return unknown, self._sensitivities[unknown]


def nominal_inputs(setup: Setup, readings: Array | None) -> Array:
    """The simulator's `inputs` for one row of readings, in the model's units, or for none."""
    return InputFinder(setup).find(readings)


def initial_state(setup: Setup, inputs: Array) -> Array:
    """The simulator's rough state, with the case's start values and bounds written over it."""
    assert isinstance(setup.model, Simulator)
    try:
        state = np.array(setup.model.initial_state(inputs), dtype=float)
    except SimulationError:
        raise
    except Exception as error:
        raise SimulationError(f"the simulator's initial_state raised {type(error).__name__}: {error}") from error
    places = setup.model.places("state")
    started = np.array([place in setup.beliefs and setup.beliefs[place].start is not None for place in places], bool)
    bounds = np.array([(setup.variables[place].min, setup.variables[place].max) for place in places]).reshape(-1, 2).T
    state[: len(places)][started] = [setup.variables[place].value for place in places[started]]
    state[: len(places)] = np.clip(state[: len(places)], *bounds)
    return setup.model._with_a_value(state, inputs, ~started, bounds)
