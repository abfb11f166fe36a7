"""The dynamic engine: it begins and ends runs, and keeps their rows until hindsight is complete."""

from __future__ import annotations

from contextlib import suppress
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from rddr._base._errors import SimulationError
from rddr._base._threads import one_thread
from rddr._case._setup import Setup
from rddr._case._start import InputFinder, failure
from rddr._contracts._model import Array
from rddr._estimation._engine import Engine, Flag, Rows, Samples, Structure
from rddr._estimation._shares import meter_shares
from rddr._estimation.dynamic._beginning import Start, begin
from rddr._estimation.dynamic._estimates import newest, with_hindsight
from rddr._estimation.dynamic._held import HeldInputs
from rddr._estimation.dynamic._observability import classify
from rddr._estimation.dynamic._plant import Plant
from rddr._estimation.dynamic._recovery import memory_of
from rddr._estimation.dynamic._run import Follower, Run, weighted
from rddr._estimation.errors._belief import Belief
from rddr._estimation.errors._knowledge import Knowledge, knowledge_of, recalling
from rddr._estimation.errors._model import ErrorModel, Level
from rddr._estimation.errors._residuals import flag_faults
from rddr._estimation.errors._tuning import EPOCH
from rddr._numerics._reductions import largest

LOST_SIGMAS, LOST_ROWS = 30.0, 5
"""A run is lost when most tags, and at least three, stay this far from their estimates for so many rows."""


class DynamicState(NamedTuple):
    """All that the engine carries from row to row."""

    run: Run | None
    held: HeldInputs | None
    knowledge: Knowledge
    """What earlier runs have found."""
    unsettled: tuple[tuple[int, Rows], ...]
    """Each row that is still open to hindsight: its clock, or -1 if it failed, and what was first said of it."""
    sigmas: Array
    """Each tag's latest."""
    failing: bool = False
    astray: int = 0
    false_starts: int = 0
    abandoned: int = 0
    unconverged: int = 0


class DynamicEngine(Engine):
    """Follows a dynamic simulator through a record."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._plant, self._finder = setup, Plant(setup, setup.learns), InputFinder(setup)
        self._state = DynamicState(None, None, Knowledge(), (), np.full(len(setup.tags), np.nan))
        self._settled: list[Rows] = []
        self._kept: tuple[tuple[Level, ...], Follower] | None = None
        with suppress(SimulationError):
            self._finder.find(None)  # An input that nothing could ever give a value is refused before any row.

    @property
    def state(self) -> DynamicState:
        """The window's beliefs follow from the one before it, and are left out."""
        if (run := self._state.run) is None:
            return self._state
        steps = [step._replace(before=None, after=None) for step in run.steps]  # type: ignore[arg-type]
        steps[0] = steps[0]._replace(before=run.steps[0].before)
        return self._state._replace(run=run._replace(steps=tuple(steps)))

    @state.setter
    def state(self, state: DynamicState) -> None:
        if run := state.run:
            with np.errstate(all="ignore"), one_thread():
                state = state._replace(
                    run=run._replace(steps=self._follower(run.start).refiltered(run.start, (), run.steps)[0])
                )
        self._state = state

    def process(self, samples: Samples) -> Rows:
        with np.errstate(all="ignore"):
            return Rows.join(
                [self._step(*row) for row in zip(samples.times, samples.readings, samples.sigmas, strict=True)]
            )

    def structure(self, samples: Samples | None) -> Structure:
        if (run := self._state.run) and run.clock.intervals:
            return classify(self._plant, run.point.unstepped(), float(np.median(run.clock.intervals)))
        blank = np.full((1, self._plant.tags), np.nan)
        samples = samples or Samples(np.zeros(1), blank, blank)
        interval = float(np.median(np.diff(samples.times[:100]))) if len(samples.times) > 1 else 1.0
        for readings, sigmas in zip(samples.readings[:100], samples.sigmas, strict=False):
            try:
                start = begin(self._plant, self._finder, readings, sigmas)
                return classify(self._plant, self._plant.observe(start.mean, start.state, start.inputs), interval)
            except SimulationError as error:
                refusal = error
        raise refusal

    def settled(self) -> list[Rows]:
        settled, self._settled = self._settled, []
        return settled

    def pending(self) -> list[Rows]:
        run = self._state.run
        return self._hindsight(self._state.unsettled, len(run.steps) if run else 0)

    def restart(self) -> None:
        self._settled += self.pending()
        self._state = self._state._replace(run=None, unsettled=(), knowledge=self.knowledge().faults_only())

    def knowledge(self) -> Knowledge:
        state = self._state
        if state.run is None:
            return state.knowledge
        model = self._follower(state.run.start).model
        return knowledge_of(model, state.run.steps[-1].after, state.sigmas, state.knowledge)

    def recall(self, knowledge: Knowledge) -> None:
        self._state = self._state._replace(knowledge=knowledge)

    def shares(self) -> Array | None:
        if (run := self._state.run) is None:
            return None
        plant, kpis, model = self._plant, self._setup.kpis, self._follower(run.start).model
        (values,), (by_operands,) = kpis.linearise(run.point.at(run.estimate)[None, kpis.columns])
        slopes, followers = np.zeros((len(kpis), model.size)), np.full(model.plant, -1)
        slopes[:, : model.plant] = by_operands @ run.point.by_carried[kpis.columns]
        # What is not known of an input's last move is the error of the meter that follows it.
        followers[plant.lone_meters[1]] = plant.lone_meters[0]
        rows = [weighted(step) for step in run.steps]
        rows = rows[1:] if len(rows) > 1 and not run.steps[0].after.clock else rows  # The first has no dynamics.
        shares = meter_shares(model, run.steps[-1].after, rows, run.start.root @ run.start.root.T, slopes, followers)
        return np.where(np.isnan(values)[:, None], np.nan, shares)

    def details(self) -> dict[str, Any]:
        return {"abandoned": self._state.abandoned, "unconverged": self._state.unconverged}

    def _follower(self, start: Start) -> Follower:
        if self._kept is None or self._kept[0] != start.levels:
            self._kept = start.levels, Follower(self._plant, ErrorModel(self._setup, start.levels))
        self._plant.sensitivities.floors = start.resolutions[: self._plant.states]
        return self._kept[1]

    def _step(self, time: float, readings: Array, sigmas: Array) -> Rows:
        began, clock = perf_counter(), -1
        readings = np.where(np.isnan(sigmas), np.nan, readings)
        self._state = self._state._replace(sigmas=np.where(np.isnan(sigmas), self._state.sigmas, sigmas))
        try:
            run = self._follow(time, readings)
            rows, clock = self._report(run, readings), run.steps[-1].after.clock
        except SimulationError as error:
            rows = Rows.blank(1, self._setup.width, self._plant.tags, failure(error))
        self._state = self._state._replace(unsettled=(*self._state.unsettled, (clock, rows)), failing=clock < 0)
        self._settle()
        rows.seconds[0] = perf_counter() - began
        return rows

    def _report(self, run: Run, readings: Array) -> Rows:
        step, state = run.steps[-1], self._state
        assert state.held is not None
        rows, held = newest(self._follower(run.start), run), state.held.after(self._plant, readings)
        aside = np.isfinite(readings) & ~step.row.read & ~self._setup.exact
        rows.flags[0, aside], rows.discrepancies[0, aside] = (
            Flag.OUTLIER,
            (readings - rows.values[0, : len(aside)])[aside],
        )
        rows.residuals[0, aside] = (rows.discrepancies[0] / state.sigmas)[aside]
        self.offsets = flag_faults(step.after, state.sigmas, rows)[None]
        wild = np.count_nonzero(np.abs(rows.residuals[0]) > LOST_SIGMAS)
        astray = state.astray + 1 if wild >= 3 and 2 * wild > np.count_nonzero(np.isfinite(readings)) else 0
        # A parameter that has all but changed its sign is making up for something else.
        unsure = self._plant.unsure & self._plant.undeclared & (run.start.mean != 0)
        astray = LOST_ROWS if (run.estimate[unsure] / run.start.mean[unsure] < 0.2).any() else astray
        state = state._replace(unconverged=state.unconverged + (run.iterations == 0))
        self._state = state._replace(run=run, held=held.reported(self._plant, rows), astray=astray)
        return rows

    def _follow(self, time: float, readings: Array) -> Run:
        """Go on with the run; or begin a new one, if there is none or the old one is beyond saving."""
        state, run = self._state, None
        if (old := state.run) is not None:
            try:
                run = self._extended(old, time, readings)
            except SimulationError:
                # One failure may be this row's own. After two the fault may lie in the window, so it is given up,
                # as is a run that rests on a single row, whose readings may have been absurd.
                if not (state.failing or not old.clock.intervals):
                    raise
                self._state = state._replace(abandoned=state.abandoned + 1)
            else:
                if self._setup.robust and state.astray >= LOST_ROWS:
                    self._state = state._replace(abandoned=state.abandoned + 1)
                elif not self._is_false_start(old, readings):
                    return run
        try:
            return self._begin(time, readings, keeps_faults=run is None)
        except SimulationError:
            if run is None:
                raise
            return run

    def _extended(self, run: Run, time: float, readings: Array) -> Run:
        """If the model cannot follow the row, one reading that is far from the estimate may be why."""
        follower, state, plant = self._follower(run.start), self._state, self._plant
        assert state.held is not None
        noise = state.held.noise(plant)
        try:
            return follower.after(run, time, readings, state.sigmas, noise)
        except SimulationError:
            misses = np.nan_to_num(np.abs(readings - run.point.values[: plant.tags]) / state.sigmas, posinf=0.0)
            if not (self._setup.robust and plant.sensitivities.exact and largest(misses) > LOST_SIGMAS):
                raise
        return follower.after(run, time, np.where(misses == misses.max(), np.nan, readings), state.sigmas, noise)

    def _begin(self, time: float, readings: Array, keeps_faults: bool) -> Run:
        """Begin a run, from what the last one can hand on."""
        plant, sigmas, old = self._plant, self._state.sigmas, self._state.run
        known = self.knowledge() if keeps_faults else self._state.knowledge
        memory = old and memory_of(plant, old, time)
        start = begin(plant, self._finder, readings - known.offsets(self._setup.tags), sigmas, memory)
        follower, held = self._follower(start), HeldInputs.first(plant, start)
        belief = Belief.first(follower.model, start.mean, start.root @ start.root.T, start.resolutions)
        belief = recalling(follower.model, belief, known, sigmas)
        run = follower.begin(start, belief, time, readings, sigmas, held.noise(plant))
        self._settled += self.pending()
        self._state = self._state._replace(held=held, unsettled=(), astray=0, knowledge=known)
        return run

    def _is_false_start(self, run: Run, readings: Array) -> bool:
        """Whether the second row wildly contradicts the first, whose readings may have been absurd."""
        state, plant = self._state, self._plant
        if run.clock.intervals or state.false_starts >= 2 or not self._setup.robust:
            self._state = state._replace(false_starts=0)
            return False
        point = run.point.unstepped()
        ahead = point.at(run.point.next_carried)[: plant.tags]
        telling = plant.sees_state(point) & np.isfinite(readings) & (state.sigmas > 0)
        first = state.unsettled[-1][1].sigmas[0, : plant.tags]
        # A first reading that nothing checked has left its estimate as uncertain as itself.
        wild = (np.abs(readings - ahead) > 100 * state.sigmas) & (state.sigmas > 0)
        false = 2 * (wild & telling).sum() > telling.sum() or (wild & telling & (first > 0.9 * state.sigmas)).any()
        self._state = state._replace(false_starts=state.false_starts + int(false))
        return bool(false)

    def _settle(self) -> None:
        """Hand over the rows that have left the window, an epoch at a time."""
        state, window = self._state, max(self._setup.settings.window, EPOCH // 2)
        if (run := state.run) is None:
            self._settled, self._state = self._settled + self.pending(), state._replace(unsettled=())
        elif (count := len(run.steps) + 1 - window) >= (EPOCH if self.hindsight else 2):
            first = run.steps[count].after.clock
            gone = next(index for index, (clock, _) in enumerate(state.unsettled) if clock >= first)
            self._settled += self._hindsight(state.unsettled[:gone], count)
            self._state = state._replace(run=run._replace(steps=run.steps[count:]), unsettled=state.unsettled[gone:])

    def _hindsight(self, unsettled: tuple[tuple[int, Rows], ...], count: int) -> list[Rows]:
        run, found, exact, settled = self._state.run, {}, self._plant.exact_tags, []
        if run is not None and self.hindsight:
            with np.errstate(all="ignore"), suppress(SimulationError, np.linalg.LinAlgError):
                found = with_hindsight(self._follower(run.start), run, count)
        for clock, first in unsettled:
            settled.append(rows := found.get(clock, first))
            rows.values[:, exact], rows.sigmas[:, exact] = first.values[:, exact], first.sigmas[:, exact]
            aside = np.isnan(rows.residuals) & (first.flags == Flag.OUTLIER)
            for name in ("flags", "residuals", "discrepancies") if aside.any() else ():
                getattr(rows, name)[aside] = getattr(first, name)[aside]
        return settled
