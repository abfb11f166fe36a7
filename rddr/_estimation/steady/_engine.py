"""The steady engine: it prepares the rows, and hands them to the judge in blocks."""

from __future__ import annotations

from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Indices
from rddr._estimation._engine import Engine, Flag, Rows, Samples, Structure
from rddr._estimation.errors._knowledge import Knowledge
from rddr._estimation.steady._choices import choose_fitter, choose_solver
from rddr._estimation.steady._kpis import linearise, tag_shares
from rddr._estimation.steady._observations import Batch, Observations
from rddr._estimation.steady._pacing import Pace, Pacer
from rddr._estimation.steady._prefilter import Filter
from rddr._estimation.steady._tracking import Tracker, TrackerState, carried_parameters
from rddr._estimation.steady.gross_errors._evidence import Evidence
from rddr._estimation.steady.gross_errors._judge import Judge
from rddr._estimation.steady.redundancy._algebra import span_of, sum_of_squares
from rddr._estimation.steady.redundancy._structure import classify
from rddr._estimation.steady.solvers._solver import Fit

if TYPE_CHECKING:
    from rddr._case._setup import Setup

LARGEST_READING = 1e18
"""No instrument reads this much: it is a code for a bad value, and would drown the other readings in rounding."""
SMALL = 100
"""Variables and tags. OpenBLAS shares out no product, and no factorisation, of fewer."""


class SteadyEngine(Engine):
    """Reconciles each row on its own; or with a `Tracker`, which carries the errors and parameters between them."""

    def __init__(self, setup: Setup, timed: bool, hindsight: bool = True) -> None:
        carried = carried_parameters(setup, timed)
        self._setup, self._observations = setup, Observations(setup, carried)
        self._solver = choose_solver(setup, self._observations)
        self._fitter = choose_fitter(setup, self._solver)
        self._judge = Judge(setup, self._fitter, hindsight)
        self._filter = Filter(setup.settings.prefilter, setup.exact) if setup.settings.prefilter else None
        self._tracker = None if carried is None else Tracker(setup, self._fitter, self._judge, carried)
        rests = self._solver.linear and not carried and setup.compensates and not setup.settings.detector
        self._pacer = self._tracker and Pacer(self._tracker, rests)
        self.small = self._solver.sure and not self._tracker and len(setup.variables) + len(setup.tags) <= SMALL

    @property
    def state(self) -> tuple[TrackerState, Pace, Array | None, tuple[Array, Array]] | None:
        if not (self._tracker and self._pacer):
            return None
        return self._tracker.state, self._pacer.state, self._fitter.last, self._observations.held

    @state.setter
    def state(self, state: tuple[TrackerState, Pace, Array | None, tuple[Array, Array]]) -> None:
        assert self._tracker and self._pacer
        self._tracker.state, self._pacer.state, self._fitter.last, self._observations.held = state

    @property
    def evidence(self) -> Evidence | None:
        """What the estimates of the latest row that was solved rest on."""
        return self._judge.details.final

    @np.errstate(all="ignore")
    def process(self, samples: Samples) -> Rows:
        count, tags = samples.readings.shape
        rows, self.offsets = Rows.blank(count, self._setup.width, tags), None
        for part, at in self._blocks(samples, rows):
            began = perf_counter()
            if self._pacer:
                self.offsets = np.zeros((count, tags)) if self.offsets is None else self.offsets
                self._pacer.reconcile(samples.times[at], part, at, rows, self.offsets)
            else:
                self._judge.reconcile(part, at, rows)
            rows.seconds[at] = (perf_counter() - began) / len(at)
        if self.hindsight:
            self._judge.details.advance(count)
        return rows

    def knowledge(self) -> Knowledge | None:
        return self._tracker.knowledge() if self._tracker else None

    def recall(self, knowledge: Knowledge) -> None:
        if self._tracker and self._pacer:
            self._tracker.state = self._tracker.fresh(knowledge)
            self._pacer.restart()

    def structure(self, samples: Samples | None) -> Structure:
        if len(self._observations.carried):
            # The priors of the carried parameters would make every one of them observable.
            return SteadyEngine(self._setup, timed=False).structure(samples)
        setup, observations, solver = self._setup, Observations(self._setup), self._solver
        nothing = np.full((1, len(setup.tags)), np.nan)
        first = Samples(np.zeros(1), nothing, nothing)
        if samples is not None and len(samples.readings):
            fullest = [int(np.isfinite(samples.readings[:100]).sum(axis=1).argmax())]
            first = Samples(first.times, samples.readings[fullest], samples.sigmas[fullest])
        with np.errstate(all="ignore"):
            row = observations.batch(first)
            fit = Fit(solver.start(row))
            for start in () if solver.linear else solver.starts(row, self._fitter.last):
                if (fit := solver.fit(row, self._judge.loss.relaxed(), Fit(start))).status == "ok":
                    break
            try:
                if fit.status != "ok":
                    raise SimulationError(fit.status)
                values = np.where(np.isfinite(first.readings), first.readings, fit.point[setup.measured])
                sigmas = setup.differences_to_model(setup.sigmas(setup.to_tags(values)))
                sigmas = np.where(np.isfinite(first.sigmas), first.sigmas, np.nan_to_num(sigmas, nan=1.0))
                evidence = self._fitter.around(observations.batch(Samples(first.times, values, sigmas)), fit)
            except SimulationError as error:
                near = "at the start values" if samples is None else "near the first readings"
                return Structure(remarks=[f"The variables cannot be classified, because {near} {error}."])
            remarks = solver.remarks()
            relative = any(isinstance(tag.sigma or tag.half_width, str) for tag in setup.case.tags.values())
            if samples is None and (relative or not solver.linear):
                remarks.append("With no data, these figures are for the start values. Name a data file for true ones.")
            return classify(evidence, setup, observations.own, remarks)

    def restart(self) -> None:
        self._observations.restart()
        self._fitter.restart()
        if self._tracker:
            self.recall(self._tracker.knowledge().faults_only())
        if self._filter:
            self._filter.restart()

    def shares(self) -> Array | None:
        kpis, observations, evidence = self._setup.kpis, self._observations, self.evidence
        if evidence is None:
            return None
        (values,), slopes = linearise(kpis, evidence, evidence.values(evidence.errors), evidence.errors)
        sigmas = evidence.projection.sigmas[0]
        shares = self._tracker.shares(slopes[0]) if self._tracker else None
        if shares is None:
            (roots,) = evidence.projection.roots(slopes, kpis.columns)
            shares = tag_shares(roots, observations.loadings(sigmas), sigmas, observations.tags)
        return np.where(np.isnan(values)[:, None], np.nan, shares)

    def details(self) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            return self._judge.details.data()

    def _blocks(self, samples: Samples, rows: Rows) -> list[tuple[Batch, Indices]]:
        """The rows that can be reconciled, in blocks with their places. The others are given their status."""
        if not sum_of_squares(samples.readings) < LARGEST_READING**2:
            samples = self._screen(samples, rows)
        batch, length = self._observations.batch(self._filter(samples) if self._filter else samples), self._fitter.block
        if samples.complete and (count := len(samples.readings)) <= length:
            return [(batch, np.arange(count))]
        live = rows.status == "ok"
        read = batch.sigmas[:, : len(self._observations.places)].any(axis=1) | np.isfinite(batch.exact).any(axis=1)
        rows.status[live & ~read] = "skipped: no readings"
        places = (live & read).nonzero()[0]
        blocks = (places[first : first + length] for first in range(0, len(places), length))
        return [(batch.take(span_of(at)), at) for at in blocks]

    def _screen(self, samples: Samples, rows: Rows) -> Samples:
        """Set absurd readings aside. Plain least squares may alter no reading, so there they cost the row."""
        readings = samples.readings
        if not (absurd := np.abs(readings) > LARGEST_READING).any():
            return samples
        rows.flags[absurd] = Flag.OUTLIER
        for row in () if self._judge.rejects else np.flatnonzero(absurd.any(axis=1)):
            name = self._setup.tags[absurd[row].argmax()]
            rows.status[row] = f"failed: {name} reads an absurd value. Remove it, or use a robust estimator"
        return Samples(samples.times, np.where(absurd, np.nan, readings), samples.sigmas)
