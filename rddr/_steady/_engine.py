"""The steady engine: fit each row, judge its readings, and fit again without those that are blamed."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from rddr._engine import OUTLIER_CUTOFF, Engine, Flag, Rows, Samples, Structure
from rddr._errors import SimulationError
from rddr._model import Array, Indices, Mask
from rddr._steady._choices import choose_leaks, choose_rules, choose_solver
from rddr._steady._details import Details
from rddr._steady._detectors import DETECT
from rddr._steady._detectors._rules import Verdict
from rddr._steady._detectors._serial import imt
from rddr._steady._evidence import Evidence, discount, group
from rddr._steady._fitting import Fitter, Outcome
from rddr._steady._limits import Limits
from rddr._steady._observations import Batch, Observations
from rddr._steady._prefilter import Filter
from rddr._steady._recent import Recent
from rddr._steady._robust import Loss
from rddr._steady._solver import Fit, precisions
from rddr._steady._structure import classify

if TYPE_CHECKING:
    from rddr._setup import Setup

ABSURD = 1e18
"""No instrument reads this much: it is a code for a bad value, and would drown the other readings in rounding."""
NO_WEIGHT = 1e-3
WILD = 1e3
"""A reading this many sigmas out is set aside before a robust fit, which could not give it a small enough weight."""
FAR = 30.0
"""A reading this many sigmas from the last estimate may be why a row has failed."""


class SteadyEngine(Engine):
    """Reconciles each row on its own."""

    def __init__(self, setup: Setup) -> None:
        self._setup, settings = setup, setup.settings
        self._observations = Observations(setup)
        self._solver = choose_solver(setup, self._observations)
        self._detector = settings.detector
        self._fitter = Fitter(self._solver, choose_leaks(setup))
        self._plain = Loss(None, self._observations.judged)
        self._loss = Loss(setup.estimator, self._plain.judged) if setup.robust and not self._detector else self._plain
        self._rules = choose_rules(setup, self._solver)
        self._flagging = replace(
            self._rules,
            limits=Limits(settings.alpha, settings.correction, OUTLIER_CUTOFF),
            max_errors=settings.max_errors or len(setup.tags),
        )
        self._rejects = setup.robust or bool(self._detector)
        self._filter = Filter(settings.prefilter, setup.exact) if settings.prefilter else None
        self._details = Details(setup, self._observations.own, self._rules)
        self._recent = Recent(len(setup.tags))
        self._seen = 0
        self._leaks: list[tuple[int, int, float, float]] = []

    def process(self, samples: Samples) -> Rows:
        count, tags = samples.readings.shape
        rows = Rows.blank(count, len(self._setup.wanted), tags)
        with np.errstate(all="ignore"):
            samples = self._screen(samples, rows)
            batch = self._observations.batch(self._filter(samples) if self._filter else samples)
            length = self._block_length()
            for first in range(0, count, length):
                began, block = perf_counter(), slice(first, first + length)
                part, places = batch.take(block), np.arange(first, min(first + length, count))
                if not part.sigmas.all():
                    observed = part.sigmas[:, : len(self._observations.places)].any(axis=1)
                    empty = places[~(observed | np.isfinite(part.exact).any(axis=1))]
                    rows.status[empty[rows.status[empty] == "ok"]] = "skipped: no readings"
                if (live := rows.status[block] == "ok").any():
                    self._reconcile(part if live.all() else part.take(np.flatnonzero(live)), places[live], rows)
                rows.seconds[block] = (perf_counter() - began) / len(places)
        if self.in_sequence:
            self._recent.note(rows.values[-1, :tags])
        for leak in sorted(self._leaks):
            self._details.note_leak(*leak)
        self._seen, self._leaks = self._seen + count, []
        return rows

    def structure(self, samples: Samples | None) -> Structure:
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
                if (fit := solver.fit(row, self._loss.relaxed(), Fit(start))).status == "ok":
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
        self._fitter.last, self._recent = None, Recent(len(self._setup.tags))
        if self._filter:
            self._filter.restart()

    def details(self) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            return self._details.data()

    def _block_length(self) -> int:
        """Rows few enough to stay in the processor's cache, or one where each has its own solve."""
        if self._solver.linear:
            return max(1, 50_000 // self._observations.count)
        if self._solver.stacks and not self._rejects:
            return min(2000, 1_000_000 // int(self._solver.free.sum()) ** 2)
        return 1

    def _screen(self, samples: Samples, rows: Rows) -> Samples:
        """Set absurd readings aside. Plain least squares may alter no reading, so there they cost the row."""
        readings = samples.readings
        if not max(np.fmax.reduce(readings, None, initial=0.0), -np.fmin.reduce(readings, None, initial=0.0)) > ABSURD:
            return samples
        absurd = np.abs(readings) > ABSURD
        rows.flags[absurd] = Flag.OUTLIER
        for row in () if self._rejects else np.flatnonzero(absurd.any(axis=1)):
            name = self._setup.tags[absurd[row].argmax()]
            rows.status[row] = f"failed: {name} reads an absurd value. Remove it, or use a robust estimator"
        return replace(samples, readings=np.where(absurd, np.nan, readings))

    def _reconcile(self, batch: Batch, places: Indices, rows: Rows) -> None:
        tags = len(self._setup.tags)
        for outcome in self._fitter.fit(batch, self._loss):
            at, evidence = places[outcome.rows], outcome.evidence
            final, weights = self._record(outcome, self._loss, at, rows)
            if evidence is None or final is None:
                self._rescue(batch.take(outcome.rows), at, rows)
                continue
            objective = rows.objective[at]
            if self._detector:
                verdict = DETECT[self._detector](evidence, self._rules)
            elif weights is None:
                verdict = imt(evidence, self._flagging)
                # The paper's bias compensation works on the plain adjustments.
                if not (self._setup.settings.moving and self._setup.settings.moving.bias_compensation):
                    self._clear_neighbours(evidence, verdict.blamed, at, rows)
            else:
                verdict = imt(final, self._flagging, weights)
                # The tests know nothing of bounds, and can pass a reading that the fit has thrown out.
                verdict.blamed[:, :tags] |= weights[:, :tags] < NO_WEIGHT
            aside = np.zeros(0, bool)
            if self._rejects and not self._detector:
                aside = self._set_aside(evidence, verdict, at, rows)
            self._details.note_blame(evidence, verdict.blamed)
            rows.flags[_span(at)] |= verdict.blamed[:, :tags]  # Flag.OUTLIER is 1.
            if self._detector:
                self._allow_for(verdict, evidence, batch.take(outcome.rows), at, rows)
            elif len(again := np.flatnonzero(aside.any(axis=-1))):
                part = batch.take(outcome.rows[again])
                self._reconcile(replace(part, sigmas=part.sigmas * ~aside[again]), at[again], rows)
                self._compare(part, aside[again], at[again], rows)
            # That of a least-squares fit includes what its bounds cost.
            rows.chi2[_span(at)] = 2 * objective if weights is None else evidence.chi2
            rows.dof[_span(at)] = evidence.projection.rank
            self._details.note_row(self._seen + int(at[-1]), evidence.take([len(at) - 1]))

    def _clear_neighbours(self, evidence: Evidence, blamed: Mask, at: Indices, rows: Rows) -> None:
        """Test each reading with the flagged ones allowed for, or a biased meter would make its neighbours suspect."""
        tags, (places, faults) = len(self._setup.tags), np.divmod(np.flatnonzero(blamed), blamed.shape[1])
        counts = np.bincount(places)[places]
        for count in np.unique(counts).tolist():
            chosen = places[counts == count][::count]
            sizes, variances = evidence.allowing_for(chosen, faults[counts == count].reshape(-1, count))
            rows.discrepancies[at[chosen]] = sizes[:, :tags] * evidence.projection.take(chosen).sigmas[:, :tags]
            rows.residuals[at[chosen]] = sizes[:, :tags] / np.sqrt(variances[:, :tags])

    def _rescue(self, row: Batch, at: Indices, rows: Rows) -> None:
        """Try a failed row without its one wild reading, and keep that fit if the other readings refute the reading.

        The failure of a black box is never worked around: it may be a crash, which the user must hear of.
        """
        if not (self._rejects and self._solver.sure) or self._fitter.last is None:
            return
        distances = np.abs(row.readings - self._solver.predicted(row, self._fitter.last)) * precisions(row)
        distances = np.nan_to_num(distances) * self._observations.judged
        # If another reading has moved nearly as far, it may be the plant that has.
        if (wild := distances > max(FAR, distances.max() / 3)).sum() != 1:
            return
        (outcome,), column = self._fitter.fit(replace(row, sigmas=row.sigmas * ~wild), self._loss), wild.argmax()
        if (
            outcome.values is not None
            and abs(row.readings[0, column] - outcome.values[0, column]) > FAR * row.sigmas[0, column]
        ):
            rows.status[at], rows.flags[at, column] = "ok", Flag.OUTLIER
            self._reconcile(replace(row, sigmas=row.sigmas * ~wild), at, rows)
            self._compare(row, wild, at, rows)

    def _set_aside(self, evidence: Evidence, verdict: Verdict, at: Indices, rows: Rows) -> Mask:
        """The readings that a robust fit must be made again without. The verdict is amended to blame them."""
        aside = self._wild(evidence)
        verdict.blamed[aside.any(axis=1)] = aside[aside.any(axis=1)]
        if self.in_sequence and len(at) == 1 and verdict.blamed.any():
            blamed = verdict.blamed[0]
            culprits = self._recent.culprits(evidence, blamed, rows.discrepancies[at[0]], rows.residuals[at[0]])
            if (culprits != blamed).any():
                aside[0] = culprits & (aside[0] | ~blamed)
                verdict.blamed[0] = culprits
        return aside

    def _wild(self, evidence: Evidence) -> Mask:
        """The wildest reading of each row that has one. Among look-alikes, it is the one farthest from 0."""
        sizes = np.nan_to_num(np.abs(evidence.statistics))
        largest = sizes.max(axis=1, keepdims=True)
        reach = np.where(
            sizes > np.maximum(0.999999 * largest, WILD), np.abs(evidence.readings) / evidence.projection.sigmas + 1, 0
        )
        return (reach > 0) & (np.arange(reach.shape[1]) == reach.argmax(axis=1)[:, None])

    def _record(self, outcome: Outcome, loss: Loss, at: Indices, rows: Rows) -> tuple[Evidence | None, Array | None]:
        """Write the estimates and tests of some rows. Returns the evidence as the fit weighted it, and the weights."""
        span, tags, evidence = _span(at), len(self._setup.tags), outcome.evidence
        rows.iterations[span] += outcome.iterations
        if evidence is None or outcome.errors is None:
            rows.status[span] = f"failed: {outcome.status}"
            for table in (rows.values, rows.sigmas, rows.residuals, rows.discrepancies, rows.objective):
                table[span] = np.nan
            return None, None
        weights = None if loss.estimator is None else loss.bounded_weights(outcome.errors)
        final = evidence if weights is None else evidence.weighted(weights)
        projection = final.projection
        information = np.where(final.testable & evidence.testable, projection.information, np.nan)[:, :tags]
        rows.values[span], rows.objective[span] = outcome.values, loss.total(outcome.errors)
        rows.sigmas[span] = np.where(projection.reduction.observable, np.sqrt(projection.variances()), np.nan)
        rows.discrepancies[span] = final.scores[:, :tags] * (projection.sigmas[:, :tags] / information)
        rows.residuals[span] = final.statistics[:, :tags]
        if weights is not None:
            rows.residuals[span] /= discount(information, weights[:, :tags])
        self._details.note_estimates(self._seen + int(at[-1]), final.take([len(at) - 1]))
        return final, weights

    def _allow_for(self, verdict: Verdict, evidence: Evidence, batch: Batch, at: Indices, rows: Rows) -> None:
        """Reconcile again the rows that have faults: with those readings eliminated, and those leaks left open."""
        count, leaky = self._observations.count, self._fitter.leaky
        if not len(faulty := np.flatnonzero(verdict.blamed.any(axis=1))):
            return
        for members in group(verdict.blamed[faulty, count:]) if len(leaky) else [np.arange(len(faulty))]:
            chosen = faulty[members]
            opened, removed = verdict.blamed[chosen[0], count:], verdict.blamed[chosen, :count]
            part = replace(batch.take(chosen), opened=tuple(leaky[opened].tolist()))
            for outcome in self._fitter.fit(replace(part, sigmas=part.sigmas * ~removed), self._plain):
                self._record(outcome, self._plain, at[chosen[outcome.rows]], rows)
            self._compare(part, removed, at[chosen], rows)
            if verdict.compensations is not None:
                # The sigmas stay those of the elimination: a compensated reading is worth no more than none.
                readings = part.readings - verdict.compensations[chosen, :count] * part.sigmas
                for outcome in self._fitter.fit(replace(part, readings=readings), self._plain):
                    where = at[chosen[outcome.rows]]
                    if outcome.errors is None:
                        self._record(outcome, self._plain, where, rows)
                    else:
                        rows.values[where], rows.objective[where] = outcome.values, self._plain.total(outcome.errors)
                        rows.status[where] = "ok"
            for row in chosen if opened.any() else ():
                faults = np.flatnonzero(verdict.blamed[row]).tolist()
                for fault, size, variance in zip(faults, *evidence.take([row]).explain(faults)[:2], strict=True):
                    if fault >= count:
                        self._leaks.append(
                            (self._seen + int(at[row]), int(leaky[fault - count]), float(size), float(variance))
                        )

    def _compare(self, batch: Batch, removed: Mask, at: Indices, rows: Rows) -> None:
        """Test eliminated readings against the estimates made without them."""
        places, columns = np.nonzero(removed[:, : len(self._setup.tags)])
        cells = at[places], columns
        rows.discrepancies[cells] = batch.readings[places, columns] - rows.values[cells]
        sigmas = batch.sigmas[places, columns] / self._observations.own[columns]
        rows.residuals[cells] = rows.discrepancies[cells] / np.hypot(sigmas, rows.sigmas[cells])


def _span(places: Indices) -> Any:
    """Ascending places, as a slice if they can be: NumPy copies those much faster."""
    return slice(places[0], places[-1] + 1) if places[-1] - places[0] == len(places) - 1 else places
