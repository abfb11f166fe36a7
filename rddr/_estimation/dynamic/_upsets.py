"""Letting go of a state that the readings no longer bear out."""

from typing import NamedTuple

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Indices
from rddr._estimation.dynamic._screening import LOOKBACK, REJECTED, Screen, Story
from rddr._estimation.dynamic._solution import Solved
from rddr._estimation.dynamic._window import Window
from rddr._numerics._reductions import largest, least

RELINEARISATIONS = 8
"""An upset is large, and the window was linearised far from where it leads."""
START_COST = 6.0
"""The price, in log-likelihood, of a plant that did not start as it was taken to."""


class Reopened(NamedTuple):
    """A window in which some values were freed, and its best story."""

    screen: Screen
    story: Story
    unproven: bool = False
    """Whether it rests on a single reading."""
    disturbed: bool = False
    """Whether it counts against the model, as a start away from rest does not."""


def reopen_states(screen: Screen, story: Story, resolutions: Array, first: bool) -> Reopened | None:
    """Free the states to change at once, if most of their sensors have kept disagreeing and that reconciles them.

    A disturbance that the model lacks, or a plant that did not start at rest, would otherwise have its readings
    rejected for ever.

    Args:
        screen: Of the window.
        story: The best without an upset.
        resolutions: Of the carried values.
        first: Whether this is the first row of a run, where states without a `start_sigma` need no more evidence.
    """
    window, plant = screen.window, screen.window.plant
    anchor = window.rows[-1].anchor
    assert anchor is not None
    if first:
        # The fit may have sacrificed the inputs' readings to the steady start, so the start itself is what is judged.
        story = story._replace(unknowns=window.unknowns, residuals=screen.base)
    misses = np.abs(story.residuals).reshape(len(window.rows), -1)
    telling = (window.inverse_sigmas > 0) & plant.sees_state(anchor)
    read = np.flatnonzero(telling.any(axis=1))
    rows = read[-LOOKBACK:]
    # A sensor that reads seldom has few rows in the window, but all of them must then be at odds.
    enough = first or len(rows) == LOOKBACK or (len(rows) > 1 and len(window.rows) >= LOOKBACK)
    rejected = telling & (misses > REJECTED)
    # An upset may show in one sensor first, which would soon be taken for biased.
    most = 2 * rejected[rows].sum(axis=1) > telling[rows].sum(axis=1)
    if not (enough and len(rows) and rejected[rows].any(axis=1).all() and most[-3:].all()):
        return None
    may_change = plant.undeclared if first else plant.is_state | ~plant.fixed
    width = _width(misses[rows][rejected[rows]])
    # A known bias may have been misjudged. Its input must then change by as much the other way.
    biases = [plant.bias_of(tag) for tag in plant.input_of if screen.trajectory.carried[-1, plant.bias_of(tag)]]
    inputs = [carried for tag, carried in plant.input_of.items() if plant.bias_of(tag) in biases]
    if (jumps := np.isin(window.changed, inputs) & (window.row_of == rows[0])).any():
        scales = np.where(jumps, width * resolutions[window.changed], story.scales)
        story = story._replace(scales=scales, jumps=story.jumps | jumps)
    # Free parameters are let go only if the states alone will not do: a valve has fouled, or a guess was far out.
    for freed in (plant.is_state, ~plant.is_input)[: 1 + (may_change & ~plant.is_state & ~plant.is_input).any()]:
        carried = np.union1d(np.flatnonzero(freed & may_change), biases).astype(np.intp)
        found = _reopened(screen, story, int(rows[0]), carried, width * resolutions[carried]) if len(carried) else None
        if found and 4 * (found.screen.rejected(found.story) & telling)[rows].sum() <= rejected[rows].sum():
            return found
    return None


def reopen_start(screen: Screen, story: Story, resolutions: Array) -> Reopened | None:
    """Free the states at a run's first row, if the window still holds it and that explains a sensor's readings.

    Any one state may have started away from rest, so one sensor is enough. At the first row itself it must read a
    state directly; later, it must have disagreed twice running.
    """
    window, plant = screen.window, screen.window.plant
    rejected, anchor = screen.rejected(story), window.rows[-1].anchor
    assert anchor is not None
    misses, read = np.abs(story.residuals).reshape(rejected.shape), window.inverse_sigmas > 0
    at_odds = rejected[-1] & plant.sees_state(anchor)
    direct = np.isin(plant.setup.measured, plant.places)
    if len(window.rows) == 1:
        at_odds &= direct & (misses[-1] < 1e4)  # -9999 is no state.
    else:
        latest = read & (read[::-1].cumsum(axis=0)[::-1] <= 2)
        at_odds &= (rejected & latest).sum(axis=0) == 2
    states = np.flatnonzero(plant.is_state & plant.undeclared)
    if not (at_odds.any() and len(states)):
        return None
    # A state that nobody reads shows only by degrees, so it may be much further out than the readings are yet.
    found = _reopened(screen, story, 0, states, _width(np.maximum(misses[-1, at_odds], 30)) * resolutions[states])
    # Many free states can mimic a bias for a while. Unless the sensor reads one of them, a bias is the simpler account.
    residuals = story.residuals.reshape(rejected.shape).copy()
    for tag in np.flatnonzero(at_odds & ~direct).tolist():
        residuals[read[:, tag], tag] -= np.median(residuals[read[:, tag], tag])
    to_beat = min(screen.cost(story), screen.cost(story._replace(residuals=residuals.ravel()))) - START_COST
    return found if found and found.screen.cost(found.story) < to_beat else None


def reopen_unseen(screen: Screen, story: Story, resolutions: Array, counts: Array) -> Reopened | None:
    """Free a state whose own sensor reads seldom, and rejects the start with its first or second reading.

    `counts` holds each tag's number of readings in this run. A window never holds enough of them to prove an upset.
    """
    window, plant = screen.window, screen.window.plant
    if least(counts) > 2:
        return None
    misses = np.abs(story.residuals[-plant.tags :])
    at_odds = (counts <= 2) & (misses > REJECTED) & (misses < 1e4) & ((window.inverse_sigmas > 0).sum(axis=0) == 1)
    if not at_odds.any():
        return None
    states = np.flatnonzero(plant.undeclared & plant.is_state & np.isin(plant.places, plant.setup.measured[at_odds]))
    if not len(states):
        return None
    return _reopened(screen, story, len(window.rows) - 1, states, _width(misses[at_odds]) * resolutions[states])


def is_lost(solved: Solved) -> bool:
    """Whether most readings, and at least three, have stayed wildly out although the states could have been freed.

    The linearisation may show no way back, as at an empty tank. Only a fresh start helps then.
    """
    if largest(solved.trajectory.residuals) <= 10 * REJECTED:
        return False
    read = solved.window.inverse_sigmas[-LOOKBACK:] > 0
    wild = (np.abs(solved.trajectory.residuals[-read.size :]).reshape(read.shape) > 10 * REJECTED).sum(axis=1)
    return len(read) == LOOKBACK and bool(((wild >= 3) & (2 * wild > read.sum(axis=1))).all())


def _width(misses: Array) -> float:
    return 10 * min(float(np.median(misses)), 1e6)


def _reopened(screen: Screen, story: Story, row: int, carried: Indices, scales: Array) -> Reopened | None:
    """The best story in which these values change freely on reaching a row; None if it cannot be simulated."""
    opened, plant = screen.told(story).opened(row, carried, scales), screen.window.plant
    found = _relinearised(opened, story)
    if found and not found.screen.rejected(found.story)[row:].any():
        return found
    # A kink, such as a weir, may lie between the estimate and the truth. The values' own readings are beyond it.
    own = (plant.setup.measured == plant.places[carried, None]) * opened.inverse_sigmas[row]
    if not own.any():
        return found
    unknowns, last = opened.unknowns.copy(), opened.row_of.searchsorted(row + 1)
    misses = story.residuals.reshape(-1, plant.tags)[row]
    unknowns[last - len(carried) : last] = own @ misses / np.maximum((own**2).sum(axis=1), 1e-300)
    rivals = filter(None, (found, _relinearised(opened.but(unknowns=unknowns), story)))
    return min(rivals, key=lambda each: each.screen.cost(each.story), default=None)


def _relinearised(window: Window, like: Story) -> Reopened | None:
    """The best story near the window's estimate, which may be far from where it was linearised."""
    try:
        for _ in range(RELINEARISATIONS):
            screen = Screen(window, window.simulate(window.unknowns), young=False)
            story = screen.fit(Story(window.unknowns, window.scales, window.jumps, screen.base, like.root), convex=True)
            if largest(story.residuals - screen.base) < 1:
                break
            window = window.but(unknowns=story.unknowns)
    except SimulationError:
        return None
    return Reopened(screen, screen.fit(story))
