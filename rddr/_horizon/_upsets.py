"""Letting go of a state that the readings no longer bear out."""

from dataclasses import replace

import numpy as np

from rddr._errors import SimulationError
from rddr._horizon._screening import LOOKBACK, REJECTED, Screen, Story
from rddr._horizon._window import Trajectory
from rddr._model import Array

RELINEARISATIONS = 8
"""An upset is large, and the window was linearised far from where it leads."""


def reopen_states(
    screen: Screen, story: Story, resolutions: Array, first: bool
) -> tuple[Screen, Story, Trajectory] | None:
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
    if not screen.rejected(story)[-1].any() or not (first or plant.setup.robust):
        return None
    if first:
        # The fit may have sacrificed the inputs' readings to the steady start, so the start itself is what is judged.
        story = replace(story, unknowns=window.unknowns, residuals=screen.base)
    misses = np.abs(story.residuals).reshape(len(window.rows), -1)
    telling = (window.inverse_sigmas > 0) & plant.sees_state(anchor)
    read = np.flatnonzero(telling.any(axis=1))
    rows = read[-LOOKBACK:]
    # A sensor that reads seldom has few rows in the window, but all of them must then be at odds.
    enough = first or len(rows) == LOOKBACK or (len(rows) > 1 and len(window.rows) >= LOOKBACK)
    rejected = telling & (misses > REJECTED)
    if not (enough and len(rows) and (2 * rejected[rows].sum(axis=1) > telling[rows].sum(axis=1)).all()):
        return None
    undeclared = np.array([belief.start_sigma is None for belief in plant.beliefs], bool)
    states = np.flatnonzero(plant.is_state & undeclared if first else plant.is_state)
    if not len(states):
        return None
    width = 10 * min(float(np.median(misses[rows][rejected[rows]])), 1e6)
    opened = screen.told(story).opened(int(rows[0]), states, width * resolutions[states])
    try:
        for _ in range(RELINEARISATIONS):
            trajectory = opened.simulate(opened.unknowns)
            rival = Screen(opened, trajectory, plant.setup.robust, young=False)
            trial = Story(opened.unknowns, opened.scales, opened.jumps, trajectory.residuals, story.factor)
            trial = rival.fit(trial, convex=True)
            if np.abs(trial.residuals - trajectory.residuals).max() < 1:
                break
            opened = opened.estimated(trial.unknowns)
    except SimulationError:
        return None
    trial = rival.fit(trial)
    if 4 * (rival.rejected(trial) & telling)[rows].sum() > rejected[rows].sum():
        return None
    return rival, trial, trajectory
