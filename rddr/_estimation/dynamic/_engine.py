"""The moving-horizon engine: it begins and ends runs, and keeps their rows until hindsight is complete."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable
from contextlib import suppress
from time import perf_counter
from typing import Any

import numpy as np

from rddr._base._errors import SimulationError
from rddr._case._setup import Setup
from rddr._case._start import InputFinder, failure
from rddr._contracts._model import Array
from rddr._estimation._engine import Engine, Rows, Samples, Structure
from rddr._estimation.dynamic._beginning import begin
from rddr._estimation.dynamic._memory import Memory
from rddr._estimation.dynamic._observability import classify
from rddr._estimation.dynamic._plant import Plant
from rddr._estimation.dynamic._run import Run
from rddr._estimation.dynamic._surprises import Surprises
from rddr._estimation.dynamic._upsets import is_lost
from rddr._estimation.dynamic._window import Row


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

    def habits(self) -> Hashable:
        return self._run.lessons.surprises.past if self._run else ()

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
        present, exact = np.isfinite(readings), readings[plant.exact_tags]
        unused, given, kept, widths = (
            ~(present & (sigmas > 0)),
            present[plant.exact_tags],
            readings.copy(),
            sigmas.copy(),
        )
        kept[unused], widths[unused] = 0.0, np.inf
        return Row(time, kept, 1 / widths, plant.exact[given], exact[given])

    def _follow(self, row: Row, readings: Array) -> Rows:
        """Go on with the run; or begin a new one, if there is none or the old one is beyond saving."""
        old, run = self._run, None
        if old is not None:
            try:
                run = old.after(row, self._sigmas)
            except SimulationError:
                # One failure may be this row's own. After two the fault may lie in the window, so it is given up,
                # as is a run that rests on a single row, whose readings may have been absurd.
                if not (self._failing or old.lessons.age == 1):
                    raise
                self._abandoned += 1
            else:
                self._upsets += run.disturbed
                if self._setup.robust and is_lost(run.solved):
                    self._upsets += 1
                elif self._is_false_start(run):
                    self._false_starts += 1
                else:
                    return self._adopt(run)
        try:
            return self._begin(row, readings)
        except SimulationError:
            if run is None:
                raise
            return self._adopt(run)

    def _begin(self, row: Row, readings: Array) -> Rows:
        """Begin a run, from what the last one can hand on."""
        old, row.anchor = self._run, None
        memory = old and Memory.of(old.solved, old.lessons.age, row.time)
        window, resolutions = begin(self._plant, self._finder, readings, self._sigmas, memory)
        run = Run.begin(window, resolutions, row, old.lessons.surprises if old else Surprises(), self._sigmas)
        self.restart()
        self._run, self._plant.sensitivities.floors = run, resolutions[: self._plant.states]
        return run.estimate

    def _is_false_start(self, run: Run) -> bool:
        """Whether the second row wildly contradicts the first, whose readings may have been absurd."""
        if run.lessons.age > 2:
            self._false_starts = 0
        if run.lessons.age != 2 or self._false_starts >= 2 or not self._setup.robust:
            return False
        row = run.solved.window.rows[-1]
        assert row.anchor is not None
        telling = self._plant.sees_state(row.anchor) & (row.inverse_sigmas > 0)
        wild = telling & (np.abs(run.solved.trajectory.residuals[-self._plant.tags :]) > 100)
        # A first reading that nothing checked has left its estimate as uncertain as itself.
        first = run.solved.window.rows[0].inverse_sigmas * self._unsettled[0][1].sigmas[0, : self._plant.tags]
        return bool(2 * wild.sum() > telling.sum() or (wild & (first > 0.9)).any())

    def _adopt(self, run: Run) -> Rows:
        """Move on to `run`, first settling the rows that it has left behind."""
        while self._unsettled and self._unsettled[0][0] is not run.solved.window.rows[0]:
            self._settled.append(self._hindsight(*self._unsettled.popleft()))
        self._run = run
        return run.estimate

    def _hindsight(self, row: Row | None, first: Rows) -> Rows:
        if not self.hindsight or row is None or self._run is None:
            return first
        solved, rows = self._run.solved, first
        index = solved.window.rows.index(row)
        if row is not solved.window.rows[-1]:
            with suppress(SimulationError):
                rows = solved.estimate(index)
        if len(exact := self._plant.exact_tags):
            rows.values[:, exact], rows.sigmas[:, exact] = first.values[:, exact], first.sigmas[:, exact]
        return solved.as_read(rows, index)
