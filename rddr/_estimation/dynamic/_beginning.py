"""The belief at the first row of a run."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from rddr._base._errors import SimulationError
from rddr._case._start import InputFinder, initial_state
from rddr._contracts._model import Array
from rddr._contracts._simulator import Linear
from rddr._estimation.dynamic._plant import Linearisation, Plant
from rddr._estimation.errors._model import Level
from rddr._estimation.errors._tuning import Role

ROUGH = 0.3
"""A start value without `start_sigma` is good to this share of its magnitude."""
DIFFUSE = 1e4
"""An input that starts from its reading has a prior this many sigmas wide, so that the reading counts only once."""
WIDENING = 3.0
"""Of the standard deviations that a failed run hands on."""
UNKNOWN = 10.0
"""A state of which nothing is known may be this many times as large as the states that are read."""


class Start(NamedTuple):
    """The belief before the first readings."""

    mean: Array
    near: Array
    """Where the first row is best linearised."""
    root: Array
    """`root @ root.T` is the covariance of the carried values, with the assumed parameters taken as exact."""
    at_rest: Array
    """How the states depend on a leak in each, which is not known before the second row, and on the other values."""
    state: Array
    inputs: Array
    """These two supply the simulator's working values and its constants."""
    resolutions: Array
    tolerance: float
    limits: Array
    levels: tuple[Level, ...]


class Memory(NamedTuple):
    """The carried values and their standard deviations. In mid-record they take the place of the case's `start`."""

    carried: Array
    spreads: Array


class Guess(NamedTuple):
    inputs: Array
    steady: Linear | None
    misfit: float
    """Of the readings to the steady state."""


def begin(plant: Plant, finder: InputFinder, readings: Array, sigmas: Array, memory: Memory | None = None) -> Start:
    """From the case and the first readings; and from `memory`, if a run has failed."""
    n, setup = plant.states, plant.setup
    started = np.array([each.start is not None for each in plant.beliefs], bool)
    own = _own_readings(plant, readings)

    def find(readings: Array, near: Linear | None) -> Array:
        inputs = finder.find(readings, None if near is None else near.state)
        if memory is not None:
            latest = np.where(np.isnan(read := _own_readings(plant, readings)), memory.carried, read)
            inputs[plant.free] = np.where(
                ((started | ~plant.is_input) & ~plant.unsure)[n:], latest[n:], inputs[plant.free]
            )
        return inputs

    guess = _best_guess(plant, find, readings, sigmas)
    # A model with no inputs is a batch or an oscillator as often as not, and would have nothing to show at rest.
    resting = guess.steady is not None and plant.is_input.any()
    state = guess.steady.state.copy() if guess.steady and resting else _moving_state(plant, guess, own)
    state[:n][started[:n]] = [each.value for each, given in zip(plant.variables[:n], started[:n], strict=True) if given]
    recalled = np.zeros(len(started), bool)
    if memory is not None:
        recalled = (started | ~(plant.is_input | (plant.is_state & resting))) & ~plant.unsure
        state[:n] = np.where(recalled[:n], np.where(np.isnan(own), memory.carried, own)[:n], state[:n])
    mean = np.concatenate((state[:n], guess.inputs[plant.free]))
    point = plant.observe(mean, state, guess.inputs)
    resolutions = plant.resolutions(point, sigmas)

    spreads = ROUGH * _magnitudes(plant, mean, guess.steady, sigmas)
    present = np.isfinite(readings) & ~plant.sees_state(point)
    read = plant.is_input & point.by_carried[: plant.tags][present].any(axis=0)
    spreads[read] = DIFFUSE * resolutions[read]
    if not resting:
        unknown = plant.is_state & ~started & (mean == 1) & [each.value is None for each in plant.variables]
        telling = plant.sees_state(point)
        size = np.fmax.reduce(np.fmax(np.abs(readings), 100 * sigmas)[telling]) if telling.any() else 1.0
        mean[unknown] = guessed = min(1.0, 100 * size) if size > 0 else 1.0
        spreads[unknown] = UNKNOWN * np.fmax(guessed, size)
        # A tag that sees one state alone, through any factor, says how large that state may be.
        slopes = np.abs(point.by_carried[: plant.tags])
        alone = telling & ((slopes > 0).sum(axis=1) == 1) & np.isfinite(readings)
        reaches = np.abs(readings - point.values[: plant.tags])[alone] / slopes[alone].max(axis=1, initial=0.0)
        np.maximum.at(spreads, seen := slopes[alone].argmax(axis=1), UNKNOWN * reaches * ~started[seen])
        tagged = plant.is_state & ~started & np.isin(plant.places, setup.measured)
        spreads[tagged] = np.maximum(spreads, DIFFUSE * resolutions)[tagged]
    from_steady = plant.is_state & ~started & resting
    spreads[from_steady] = resolutions[from_steady]
    for index, belief in enumerate(plant.beliefs):
        if belief.start_sigma is not None:
            spreads[index] = belief.start_sigma
    for index in np.flatnonzero(~plant.is_state & ~plant.is_input).tolist():
        declared = plant.unsure[index] or not spreads[index]
        resolutions[index] = setup.parameter_unit(plant.places[index]) if declared else spreads[index] / 10
    assumed = plant.unsure & plant.undeclared
    if memory is not None:
        # What was certain stays so. The rest may have led to the failure, and a state may have moved since.
        widened = np.maximum(
            WIDENING * memory.spreads, ROUGH * plant.magnitudes(mean) * (plant.is_state | plant.is_input)
        )
        widened = np.where((memory.spreads == 0) & plant.fixed, 0.0, widened)
        spreads[recalled] = np.where(np.isnan(own), widened, DIFFUSE * resolutions)[recalled]
    spreads[plant.exact[np.isfinite(readings[plant.exact_tags])]] = 0.0
    spreads[assumed] = 0.0

    at_rest, where = np.zeros((n, len(mean) - n)), {place: index for index, place in enumerate(plant.observed)}
    for index in np.flatnonzero(from_steady & ~plant.fixed).tolist() if guess.steady else ():
        at_rest[index] = guess.steady.jacobian[where[plant.places[index]]]  # type: ignore[union-attr]
    root, names = np.diag(spreads), [each.name for each in plant.variables]
    for index, belief in enumerate(plant.beliefs):
        if memory is None and belief.start in names[n:] and belief.start != names[index]:
            # A start that names a free parameter shares that parameter's uncertainty.
            other = names.index(str(belief.start))
            mean[index], root[index, other] = mean[other], spreads[other]
            at_rest[index : index + 1, other - n] = 1.0
    root[:n, n:] = at_rest * spreads[n:]
    believed = np.isin(plant.observed, plant.places[started | ~(plant.is_state | plant.is_input)])
    limits = np.where(believed, plant.reachable(point.values), plant.limits)
    levels = _levels(plant, point, sigmas, assumed | (from_steady & plant.undeclared))
    tolerance = plant.tolerance(point, sigmas)
    # A plant that is not at rest may be far from the mean, as below a weir that overflows at the steady state.
    near = np.where(from_steady & (np.abs(own - mean) > 10 * resolutions), own, mean)
    try:
        nearer = (near != mean).any() and _misfit(
            plant.observe(near, point.state, point.inputs).values, readings, sigmas
        ) < _misfit(point.values, readings, sigmas) - 1
    except SimulationError:
        nearer = False
    return Start(
        mean,
        near if nearer else mean,
        root,
        np.hstack((np.zeros((n, n)), at_rest)),
        point.state,
        point.inputs,
        resolutions,
        tolerance,
        limits,
        levels,
    )


def _levels(plant: Plant, point: Linearisation, sigmas: Array, assumed: np.ndarray) -> tuple[Level, ...]:
    """The carried values and the meters, for the error model."""
    setup, n, sees_state = plant.setup, plant.states, plant.sees_state(point)
    # Errors in the form of the model are put on the states that the tags show most directly, and on no more.
    shown = point.by_carried[: plant.tags, :n] / np.where(sigmas > 0, sigmas, np.inf)[:, None]
    _, upper, order = qr(shown * plant.magnitudes(point.carried)[:n], mode="economic", pivoting=True)
    sizes = np.abs(upper.diagonal())
    changes = np.where(plant.is_input, plant.noise != 0, ~plant.is_state & ~(plant.fixed & (plant.noise == 0)))
    changes[order[: len(sizes)][sizes > 1e-6 * sizes.max()] if sizes.any() else order[: plant.tags]] = True
    learned = changes & np.array([each.noise is None for each in plant.beliefs], bool)
    learned[plant.exact] = False
    roles = np.select([plant.is_state, plant.is_input], [Role.STATE, Role.INPUT], Role.PARAMETER).tolist()
    names = [each.name for each in plant.variables]
    levels = list(map(Level, names, roles, changes.tolist(), learned.tolist(), assumed.tolist()))
    # The only sensor of the states is checked for outliers, but a fault in it looks just like an error of the model.
    sees_state |= ~point.by_carried[: plant.tags].any(axis=1) & ~plant.of_input  # It is on a flat spot for now.
    sought = ~setup.exact & ~(sees_state & (sees_state.sum() == 1))
    lone = np.isin(np.arange(plant.tags), plant.lone_meters[0])
    meters = zip(setup.tags, sought.tolist(), setup.exact.tolist(), lone.tolist(), strict=True)
    return (
        *levels,
        *(Level(tag, Role.METER.value, faults, not exact, lone=only) for tag, faults, exact, only in meters),
    )


def _magnitudes(plant: Plant, mean: Array, steady: Linear | None, sigmas: Array) -> Array:
    """A parameter that starts at 0, such as a leak, may be large enough to change some tag by all of its value."""
    magnitudes, n = plant.magnitudes(mean), plant.states
    if steady is not None:
        sizes = np.fmax(np.abs(steady.values[: plant.tags]), 100 * sigmas)
        effects = (np.abs(steady.jacobian[: plant.tags]) / np.where(sizes > 0, sizes, np.inf)[:, None]).max(axis=0)
        blank = (mean[n:] == 0) & (plant.scales[n:] == 0) & (effects > 1e-12)
        magnitudes[n:][blank] = 1 / effects[blank]
    return magnitudes


def _own_readings(plant: Plant, readings: Array) -> Array:
    """Each carried value as its own tags read it, within its bounds; NaN where none does."""
    values = np.full(len(plant.places), np.nan)
    for index, place in enumerate(plant.places):
        if len(own := readings[(plant.setup.measured == place) & np.isfinite(readings)]):
            values[index] = np.median(own)
    return np.clip(values, plant.lower, plant.upper)


def _moving_state(plant: Plant, guess: Guess, own: Array) -> Array:
    """The state of a plant that is not at rest: as read, else as at a steady state that is not 0, else a rough one."""
    state = initial_state(plant.setup, guess.inputs)
    if guess.steady is not None:
        state = np.where(np.abs(guess.steady.state) > 1e-6 * np.abs(state), guess.steady.state, state)
    read = state.copy()
    for index, belief in enumerate(plant.beliefs[: plant.states]):
        if np.isfinite(own[index]) and belief.start is None:
            read[index] = own[index]
    try:
        return plant.sensitivities.observe(read, guess.inputs).state
    except SimulationError:
        return state


def _best_guess(plant: Plant, find: Callable[[Array, Linear | None], Array], readings: Array, sigmas: Array) -> Guess:
    """Inputs from all the readings, or from all but one if that one is plainly at odds with the rest."""
    guesses, refusal = [], None
    try:
        guesses.append(_guess(plant, find(readings, None), readings, sigmas))
    except SimulationError as error:
        refusal = error
    if plant.setup.robust and not (guesses and guesses[0].misfit < 5.5):
        for tag in np.flatnonzero(np.isin(plant.setup.named, plant.places[plant.restless]) & np.isfinite(readings)):
            fewer = np.where(np.arange(plant.tags) == tag, np.nan, readings)
            near = guesses[0].steady if guesses else None
            try:
                guesses.append(_guess(plant, find(fewer, near), readings, sigmas, near))
            except SimulationError:
                continue
    if not guesses:
        assert refusal is not None
        raise refusal
    return min(guesses, key=lambda guess: guess.misfit)


def _misfit(values: Array, readings: Array, sigmas: Array) -> float:
    """A robust sum of squares. Its scale is wide, since a steady state passes on the inputs' noise."""
    used = np.isfinite(readings) & (sigmas > 0)
    misses = np.minimum(np.abs(readings - values[: len(used)])[used] / sigmas[used] / 3, 4.0)
    return float(misses @ misses / 2)


def _guess(plant: Plant, inputs: Array, readings: Array, sigmas: Array, near: Linear | None = None) -> Guess:
    steady, state = None, initial_state(plant.setup, inputs) if near is None else near.state
    if any(belief.start is None for belief in plant.beliefs[: plant.states]):
        try:
            steady = plant.sensitivities.steady(inputs, state)
        except SimulationError:
            steady = None  # A tank that fills has none; its level then starts from the readings.
    values = (steady or plant.sensitivities.observe(state, inputs)).values
    return Guess(inputs, steady, _misfit(values, readings, sigmas))
