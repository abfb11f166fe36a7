"""The moving-horizon engine: one screened, optimised window a row."""

from __future__ import annotations

from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from rddr._engine import Engine, Rows, Samples, Structure
from rddr._errors import SimulationError
from rddr._horizon._beginning import begin
from rddr._horizon._held import HeldInputs
from rddr._horizon._memory import Memory
from rddr._horizon._observability import classify
from rddr._horizon._pace import Pace
from rddr._horizon._plant import Plant
from rddr._horizon._screening import LOOKBACK, REJECTED, Doubt, Screen, Story
from rddr._horizon._solution import Solved, solve
from rddr._horizon._upsets import is_lost, reopen_start, reopen_states, reopen_unseen
from rddr._horizon._window import Row, Window
from rddr._model import Array
from rddr._setup import Setup
from rddr._start import InputFinder, failure

YOUNG = 4
"""For this many rows, a run knows too little of its inputs to be surprised by a jump."""


class Surprises(NamedTuple):
    """How the large changes that only one reading showed have turned out: as steps, or as spikes."""

    steps_less_spikes: int = 0
    row: Row | None = None
    """The latest, until the row after it settles the matter."""

    def after(self, screen: Screen, story: Story, doubt: Doubt | None) -> Surprises:
        rows, score = screen.window.rows, self.steps_less_spikes
        if self.row is not None and self.row in rows:
            spike = screen.rejected(story)[rows.index(self.row)].any()
            score = min(max(score + (-1 if spike else 1), -3), 3)
        return Surprises(score, rows[-1] if doubt is not None and not doubt.near else None)


@dataclass(frozen=True)
class Run:
    """All that an unbroken stretch of rows has taught. A failed solve leaves it as it was."""

    solved: Solved
    pace: Pace
    held: HeldInputs
    age: int
    counts: Array
    """Of each tag's readings."""
    surprises: Surprises


class Horizon(Engine):
    """Follows a dynamic simulator through a record."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._plant, self._finder = setup, Plant(setup), InputFinder(setup)
        self._run: Run | None = None
        self._unsettled: deque[tuple[Row | None, Rows]] = deque()
        """Each row still open to hindsight, with what was first said of it. A failed one has no place in the window."""
        self._settled: list[Rows] = []
        self._sigmas = np.full(len(setup.tags), np.nan)
        self._failing, self._false_starts, self._upsets, self._abandoned = False, 0, 0, 0
        with suppress(SimulationError):
            self._finder.find(None)  # An input that nothing could ever give a value is refused before any row.

    def process(self, samples: Samples) -> Rows:
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            return Rows.join(
                [self._step(*row) for row in zip(samples.times, samples.readings, samples.sigmas, strict=True)]
            )

    def structure(self, samples: Samples | None) -> Structure:
        blank = np.full((1, self._plant.tags), np.nan)
        samples = samples or Samples(np.zeros(1), blank, blank)
        interval = float(np.median(np.diff(samples.times[:100]))) if len(samples.times) > 1 else 1.0
        for readings, sigmas in zip(samples.readings[:100], samples.sigmas, strict=False):
            try:
                return classify(begin(self._plant, self._finder, readings, sigmas)[0], interval)
            except SimulationError as error:
                refusal = error
        raise refusal

    def settled(self) -> list[Rows]:
        settled, self._settled = self._settled, []
        return settled

    def pending(self) -> list[Rows]:
        return [self._hindsight(row, first) for row, first in self._unsettled]

    def restart(self) -> None:
        self._settled += self.pending()
        self._unsettled.clear()
        self._run = None

    def details(self) -> dict[str, Any]:
        return {"upsets": self._upsets, "abandoned": self._abandoned}

    def _step(self, time: float, readings: Array, sigmas: Array) -> Rows:
        began = perf_counter()
        self._sigmas = np.where(np.isnan(sigmas), self._sigmas, sigmas)
        row: Row | None = self._row(time, readings, sigmas)
        assert row is not None
        try:
            rows = self._follow(row, readings)
            self._failing = False
        except SimulationError as error:
            row, rows = None, Rows.blank(1, len(self._setup.wanted), self._plant.tags, failure(error))
            self._failing = True
        self._unsettled.append((row, rows))
        if self._run is None:
            self.restart()
        rows.seconds[0] = perf_counter() - began
        return rows

    def _row(self, time: float, readings: Array, sigmas: Array) -> Row:
        plant = self._plant
        used, given = np.isfinite(readings) & (sigmas > 0), np.isfinite(readings[plant.exact_tags])
        inverse_sigmas = np.divide(1.0, sigmas, out=np.zeros(len(sigmas)), where=used)
        return Row(
            time, np.where(used, readings, 0.0), inverse_sigmas, plant.exact[given], readings[plant.exact_tags][given]
        )

    def _follow(self, row: Row, readings: Array) -> Rows:
        """Go on with the run; or begin a new one, if there is none or the old one is beyond saving."""
        rows = None
        if self._run is not None:
            try:
                run, rows = self._continue(self._run, row)
            except SimulationError:
                # One failure may be this row's own. After two the fault may lie in the window, so it is given up,
                # as is a run that rests on a single row, whose readings may have been absurd.
                if not (self._failing or self._run.age == 1):
                    raise
                self._abandoned += 1
            else:
                if is_lost(run.solved) and self._setup.robust:
                    self._upsets += 1
                elif self._is_false_start(run):
                    self._false_starts += 1
                else:
                    self._adopt(run)
                    return rows
        row.anchor = None
        try:
            memory = None if self._run is None else Memory.of(self._run.solved, self._run.age, row.time)
            window, resolutions = begin(self._plant, self._finder, readings, self._sigmas, memory)
            pace, held = Pace.initial(self._plant, resolutions), HeldInputs.initial(window)
            fresh, first = self._solve(window.extended(row), pace, held.after(row), 1, np.zeros(len(readings)))
        except SimulationError:
            if rows is None:
                raise
            self._adopt(run)
            return rows
        self.restart()
        self._run, self._plant.sensitivities.floors = fresh, resolutions[: self._plant.states]
        return first

    def _is_false_start(self, run: Run) -> bool:
        """Whether the second row wildly contradicts the first, whose readings may have been absurd."""
        if run.age > 2:
            self._false_starts = 0
        if run.age != 2 or self._false_starts >= 2 or not self._setup.robust:
            return False
        row = run.solved.window.rows[-1]
        assert row.anchor is not None
        telling = self._plant.sees_state(row.anchor) & (row.inverse_sigmas > 0)
        wild = telling & (np.abs(run.solved.trajectory.residuals[-self._plant.tags :]) > 100)
        # A first reading that nothing checked has left its estimate as uncertain as itself.
        first = run.solved.window.rows[0].inverse_sigmas * self._unsettled[0][1].sigmas[0, : self._plant.tags]
        return bool(2 * wild.sum() > telling.sum() or (wild & (first > 0.9)).any())

    def _adopt(self, run: Run) -> None:
        """Move on to `run`, first settling the rows that it has left behind."""
        while self._unsettled and self._unsettled[0][0] is not run.solved.window.rows[0]:
            self._settled.append(self._hindsight(*self._unsettled.popleft()))
        self._run = run

    def _hindsight(self, row: Row | None, first: Rows) -> Rows:
        if row is None or self._run is None or row is self._run.solved.window.rows[-1]:
            return first
        solved = self._run.solved
        try:
            rows = solved.estimate(solved.window.rows.index(row))
        except SimulationError:
            return first
        exact = self._plant.exact_tags
        rows.values[:, exact], rows.sigmas[:, exact] = first.values[:, exact], first.sigmas[:, exact]
        return rows

    def _continue(self, run: Run, row: Row) -> tuple[Run, Rows]:
        solved, plant = run.solved, self._plant
        window = solved.window.extended(row)
        residuals = solved.trajectory.residuals.reshape(-1, plant.tags)
        for index in range(len(window.rows) - self._setup.settings.window):
            # Even a very short window keeps a rejected reading until it is clear that it did not begin a move.
            if self._setup.robust and len(window.rows) <= LOOKBACK and np.abs(residuals[index]).max() > REJECTED:
                break
            window = window.shifted(solved.trajectory.carried[index], solved.weights[index])
        if plant.rate_limited:
            window = window.but(reachable=plant.reachable(solved.trajectory.values[-1]))
        scales = run.pace.scales.copy()
        if len(row.given) < len(plant.exact):
            scales[plant.exact] = run.held.paces
        scales[row.given] = 0.0
        changing = scales.nonzero()[0]
        window = window.opened(len(window.rows) - 1, changing, scales[changing])
        return self._solve(window, run.pace, run.held.after(row), run.age + 1, run.counts)

    def _solve(self, window: Window, pace: Pace, held: HeldInputs, age: int, counts: Array) -> tuple[Run, Rows]:
        robust, row = self._setup.robust, window.rows[-1]
        counts = counts + (row.inverse_sigmas > 0)
        trajectory = window.simulate(window.unknowns)
        screen = Screen(window, trajectory, robust, young=age <= YOUNG)
        story, chi2 = screen.predict()
        story, doubt = screen.find_jumps(story, pace.scales, pace.resolutions)
        upset = reopen_states(screen, story, pace.resolutions, first=True) if age == 1 else None
        shown = None
        if upset is None and age == len(window.rows) and (robust or age == 1):
            upset = reopen_start(screen, story, pace.resolutions)
            if upset and robust and age == 1:
                # One reading may yet prove a spike. This row follows it, but the run waits for the next to agree.
                with suppress(SimulationError):
                    shown = solve(upset.screen.told(upset.story), upset.trajectory, upset.story.root).estimate(0)
                    chi2 = upset.story.chi2
                upset = None
        if upset is None and age > 1:
            upset = reopen_states(screen, story, pace.resolutions, first=False)
            self._upsets += upset is not None
        if upset is None and age > 2:
            upset = reopen_unseen(screen, story, pace.resolutions, counts)
        if upset:
            (screen, story, trajectory), doubt = upset, None
            chi2 = story.chi2 if age == 1 else chi2  # That the plant was not at rest is no fault of the readings.
        pace, story = pace.learn(screen, story)
        solved = solve(screen.told(story), trajectory, story.root)
        surprises = (self._run.surprises if self._run else Surprises()).after(screen, story, doubt)
        if shown is None and surprises.row is not None and surprises.steps_less_spikes >= 0:
            # Only this row's estimate follows the reading. The window waits for the next to agree.
            with suppress(SimulationError):
                shown = solved.estimate(len(window.rows) - 1, doubt, follow=True)
        rows = shown or solved.estimate(len(window.rows) - 1, doubt)
        assert row.anchor is not None
        tolerance = self._plant.tolerance(row.anchor, self._sigmas)
        if not 0.9 < tolerance / window.tolerance < 1.1:
            solved = replace(solved, window=solved.window.but(tolerance=tolerance))
        held.report(rows)
        rows.objective[0], rows.iterations[0] = solved.objective, solved.iterations
        rows.chi2[0], rows.dof[0] = chi2, np.count_nonzero(row.inverse_sigmas)
        return Run(solved, pace, held, age, counts, surprises), rows
