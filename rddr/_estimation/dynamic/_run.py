"""A run: what an unbroken stretch of rows has taught, and how it takes in one more."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array
from rddr._estimation._engine import Rows
from rddr._estimation.dynamic._arrival import shifted
from rddr._estimation.dynamic._biased_plant import with_room_for_biases
from rddr._estimation.dynamic._biases import LONGEST, Steps
from rddr._estimation.dynamic._held import HeldInputs
from rddr._estimation.dynamic._pace import Pace
from rddr._estimation.dynamic._screening import LOOKBACK, REJECTED, Screen, Story
from rddr._estimation.dynamic._solution import Solved, solve
from rddr._estimation.dynamic._surprises import Surprises
from rddr._estimation.dynamic._upsets import Reopened, reopen_start, reopen_states, reopen_unseen
from rddr._estimation.dynamic._window import Row, Window
from rddr._numerics._reductions import largest

YOUNG = 4
"""For this many rows, a run knows too little of its inputs to be surprised by a jump."""


class Lessons(NamedTuple):
    """What a run knows beyond its window."""

    pace: Pace
    held: HeldInputs
    age: int
    counts: Array
    """Of each tag's readings."""
    surprises: Surprises
    steps: Steps

    def after(self, row: Row) -> Lessons:
        counts = self.counts + (row.inverse_sigmas > 0)
        return Lessons(self.pace, self.held.after(row), self.age + 1, counts, self.surprises, self.steps)


class Run(NamedTuple):
    """Up to its newest row. It never changes, so a failed solve leaves it as it was."""

    solved: Solved
    lessons: Lessons
    estimate: Rows
    """Of that row."""
    disturbed: bool
    """Whether that row made the run free its states."""

    @classmethod
    def begin(cls, empty: Window, resolutions: Array, row: Row, surprises: Surprises, sigmas: Array) -> Run:
        """A run of one row. `sigmas` holds each tag's latest."""
        if empty.plant.setup.robust and empty.plant.setup.compensates(timed=True):
            empty, resolutions = with_room_for_biases(empty, resolutions, sigmas)
        plant = empty.plant
        lessons = Lessons(
            Pace.initial(plant, resolutions), HeldInputs.initial(empty), 0, np.zeros(plant.tags), surprises, Steps()
        )
        return _solved(empty.extended(row), empty.root, lessons.after(row), sigmas)

    def after(self, row: Row, sigmas: Array) -> Run:
        """With the window moved on to take in `row`."""
        solved, plant = self.solved, self.solved.window.plant
        steps, window = self.lessons.steps.reviewed(solved.window, solved.trajectory, self.lessons.pace.scales)
        # Rows pass into the arrival cost as they were last solved, so none leaves a window that has just changed.
        window = window.extended(row) if window else self._shortened(solved.window.extended(row))
        if plant.rate_limited:
            window = window.but(reachable=plant.reachable(solved.trajectory.values[-1]))
        scales = self.lessons.pace.scales.copy()
        if len(row.given) < len(plant.exact):
            scales[plant.exact] = self.lessons.held.paces
        scales[row.given] = 0.0
        (changing,) = scales.nonzero()
        window = window.opened(len(window.rows) - 1, changing, scales[changing])
        return _solved(window, solved.newest_root, self.lessons._replace(steps=steps).after(row), sigmas)

    def _shortened(self, window: Window) -> Window:
        """Without the rows that are too old, and that no open question needs."""
        solved, setup = self.solved, window.plant.setup
        residuals = solved.trajectory.residuals.reshape(solved.weights.shape)
        for index in range(len(window.rows) - setup.settings.window):
            # Even a very short window keeps a rejected reading until it is clear that it did not begin a move.
            if setup.robust and len(window.rows) <= LOOKBACK and largest(residuals[index]) > REJECTED:
                break
            if len(window.rows) <= LONGEST and self.lessons.steps.need(window.rows[0]):
                break
            window = shifted(window, solved.trajectory.carried[index], solved.weights[index])
        return window


def _solved(window: Window, before: Array, lessons: Lessons, sigmas: Array) -> Run:
    """Screen a window, solve it, and estimate its newest row. `before` is as for `Screen.predict`."""
    plant, newest, pace, age = window.plant, len(window.rows) - 1, lessons.pace, lessons.age
    screen = Screen(window, window.simulate(window.unknowns), young=age <= YOUNG)
    story, chi2 = screen.predict(before)
    story, doubt = screen.find_jumps(story, pace.scales, pace.resolutions)
    upset, estimate = _upset(screen, story, lessons), None
    if upset and age == 1:
        chi2 = upset.story.chi2  # That the plant was not at rest is no fault of the readings.
    if upset and upset.unproven:
        # One reading may yet prove a spike. This row follows it, but the run waits for the next to agree.
        with suppress(SimulationError):
            estimate = solve(upset.screen, upset.story).estimate(newest)
    elif upset:
        screen, story, doubt = upset.screen, upset.story, None

    steps = lessons.steps.after(screen, story, pace.scales)
    pace, story = pace.learn(screen, story)
    solved, surprises = solve(screen, story), lessons.surprises.after(screen, story, doubt)
    if estimate is None and surprises.likely_a_step:
        # Likewise for a step that one reading shows.
        with suppress(SimulationError):
            estimate = solved.estimate(newest, doubt, follow=True)
    estimate, row = estimate or solved.estimate(newest, doubt), window.rows[-1]
    lessons.held.report(estimate)
    for step in steps.open:
        estimate.residuals[0, step.tag] = np.nan  # The watch for lasting faults must not act on it as well.
    estimate.objective[0], estimate.iterations[0] = solved.objective, solved.iterations
    estimate.chi2[0], estimate.dof[0] = chi2, np.count_nonzero(row.inverse_sigmas)

    assert row.anchor is not None
    if not 0.9 < (tolerance := plant.tolerance(row.anchor, sigmas)) / window.tolerance < 1.1:
        solved = replace(solved, window=solved.window.but(tolerance=tolerance))
    lessons = Lessons(pace, lessons.held, age, lessons.counts, surprises, steps)
    return Run(solved, lessons, estimate, bool(upset and upset.disturbed))


def _upset(screen: Screen, story: Story, lessons: Lessons) -> Reopened | None:
    """A better story in which states are freed, if the newest row calls for one."""
    if not screen.at_odds(story):
        return None
    age, resolutions, robust = lessons.age, lessons.pace.resolutions, screen.window.plant.setup.robust
    if age == 1:
        if upset := reopen_states(screen, story, resolutions, first=True):
            return upset
        upset = reopen_start(screen, story, resolutions)
        return upset and upset._replace(unproven=robust)
    if robust and age == len(screen.window.rows) and (upset := reopen_start(screen, story, resolutions)):
        return upset
    if robust and (upset := reopen_states(screen, story, resolutions, first=False)):
        return upset._replace(disturbed=True)
    return reopen_unseen(screen, story, resolutions, lessons.counts) if age > 2 else None
