"""Fit some rows, judge their readings, and fit again without those that are blamed."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rddr._contracts._model import Array, Indices, Mask
from rddr._estimation._engine import OUTLIER_CUTOFF, Flag, Rows
from rddr._estimation.steady import _kpis
from rddr._estimation.steady._choices import choose_rules
from rddr._estimation.steady._details import Details
from rddr._estimation.steady._loss import Loss
from rddr._estimation.steady._observations import Batch
from rddr._estimation.steady.gross_errors._evidence import Evidence, discount, group
from rddr._estimation.steady.gross_errors._limits import Limits
from rddr._estimation.steady.gross_errors.detectors import DETECT
from rddr._estimation.steady.gross_errors.detectors._serial import imt
from rddr._estimation.steady.redundancy._algebra import pick, span_of
from rddr._estimation.steady.solvers._fitting import FittedRows, Fitter

if TYPE_CHECKING:
    from rddr._case._setup import Setup

NO_WEIGHT, MILD = 1e-3, 0.1
WILD = 1e3
"""A reading this many sigmas out is set aside before a robust fit, which could not give it a small enough weight."""
FAR = 30.0
"""A reading this many sigmas from the last estimate may be why a row has failed."""


class Judge:
    """Its methods write into `rows`, at the ascending places `at`.

    Attributes:
        rejects: Whether a faulty reading is kept out of the estimates. Plain least squares only flags it.
        latest: The evidence of the latest fit, without any wild reading; and the weights of its last row.
        details: They stay empty unless it is `noting`.
    """

    def __init__(self, setup: Setup, fitter: Fitter, noting: bool) -> None:
        settings, self._solver = setup.settings, fitter.solver
        self._fitter, self._observations, self._tags = fitter, fitter.solver.observations, len(setup.tags)
        self._kpis, self._wanted, self._noting = setup.kpis, len(setup.wanted), noting
        self._detector, self._rules = settings.detector, choose_rules(setup, fitter.solver)
        self._plain = Loss(None, self._observations.judged)
        self.loss = Loss(setup.estimator, self._plain.judged) if setup.robust and not self._detector else self._plain
        limits = Limits(settings.alpha, settings.correction, OUTLIER_CUTOFF)
        self._flagging = replace(self._rules, limits=limits, max_errors=settings.max_errors or self._tags)
        self._whole_weights = np.ones(self._observations.count)
        self.rejects = setup.robust or bool(self._detector)
        self.details = Details(setup, self._observations.own, self._rules, self._observations.count + len(fitter.leaky))

    def reconcile(self, batch: Batch, places: Indices, rows: Rows) -> None:
        for outcome in self._fitter.fit(batch, self.loss):
            at, evidence = places[outcome.rows], outcome.evidence
            span = span_of(at)
            final, weights = self._record(outcome, self.loss, at, rows)
            if evidence is None or final is None:
                self._rescue(batch.take(outcome.rows), at, rows)
                continue
            self.latest = evidence, self._whole_weights if weights is None else weights[-1]
            # That of a least-squares fit includes what its bounds cost.
            chi2 = 2.0 * outcome.objectives if weights is None else evidence.chi2
            if self._detector:
                self._detect(evidence, batch.take(outcome.rows), at, rows)
            elif weights is None:
                self._flag(evidence, at, rows)
            else:
                blamed = imt(final, self._flagging, weights).blamed
                # The tests know nothing of bounds, and can pass a reading that the fit has thrown out.
                blamed |= weights < NO_WEIGHT
                # Where the fit has left every reading some weight, least squares tells better which one is at fault.
                mild = np.flatnonzero(blamed.any(axis=1) & (weights > MILD).all(axis=1))
                if len(mild) and not evidence.projection.leaky.size:
                    tested = evidence.take(mild)
                    other = imt(tested, self._flagging).blamed
                    differs = (
                        (other.sum(axis=1) == 1) & (blamed[mild].sum(axis=1) == 1) & (other != blamed[mild]).any(axis=1)
                    )
                    if differs.any():
                        blamed[mild[differs]] = False
                        self._flag(evidence.take(mild[differs]), at[mild[differs]], rows)
                self._reject(blamed, evidence, batch.take(outcome.rows), at, rows)
            rows.chi2[span], rows.dof[span] = chi2, evidence.projection.rank
            if self._noting:
                self.details.note_rows(at.item(-1), evidence)

    def _record(self, outcome: FittedRows, loss: Loss, at: Indices, rows: Rows) -> tuple[Evidence | None, Array | None]:
        """Write the estimates and tests of some rows. Returns the evidence as the fit weighted it, and the weights."""
        span, tags, evidence = span_of(at), self._tags, outcome.evidence
        rows.iterations[span] += outcome.iterations
        if evidence is None:
            rows.status[span] = f"failed: {outcome.status}"
            for table in (rows.values, rows.sigmas, rows.residuals, rows.discrepancies, rows.objective):
                table[span] = np.nan
            return None, None
        weights = None if loss.estimator is None else loss.bounded_weights(outcome.errors)
        final = evidence if weights is None else evidence.weighted(weights)
        projection, residuals = final.projection, final.statistics[:, :tags]
        wanted = self._wanted
        rows.values[span, :wanted], rows.objective[span] = outcome.values, outcome.objectives
        rows.sigmas[span, :wanted] = projection.deviations
        rows.discrepancies[span] = residuals * projection.spreads[:, :tags]
        if self._kpis.names:
            found = _kpis.estimate(self._kpis, evidence, outcome.values, outcome.errors, final)
            rows.values[span, wanted:], rows.sigmas[span, wanted:] = found
        if weights is not None:
            residuals = residuals / discount(projection.information, weights)[:, :tags]
        rows.residuals[span] = residuals
        if self._noting:
            self.details.note_estimates(at.item(-1), final)
        return final, weights

    def _blame(self, blamed: Mask, evidence: Evidence, at: Indices, rows: Rows) -> bool:
        """Flag the blamed readings. Returns whether there is any fault."""
        if faulty := bool(np.count_nonzero(blamed)):
            rows.flags[span_of(at)] |= blamed[:, : self._tags]  # Flag.OUTLIER is 1.
            if self._noting:
                self.details.note_blame(evidence, blamed)
        return faulty

    def _flag(self, evidence: Evidence, at: Indices, rows: Rows) -> None:
        """Test each reading with the flagged ones allowed for, or a biased meter would make its neighbours suspect."""
        verdict, tags = imt(evidence, self._flagging), self._tags
        if verdict.joint and self._blame(verdict.blamed, evidence, at, rows):
            for places, sizes, deviations in verdict.joint:
                rows.discrepancies[at[places]] = (sizes * pick(evidence.projection.sigmas, places))[:, :tags]
                rows.residuals[at[places]] = (sizes / deviations)[:, :tags]

    def _reject(self, blamed: Mask, evidence: Evidence, batch: Batch, at: Indices, rows: Rows) -> None:
        """Flag what a robust fit has rejected. Make it again without a wild reading."""
        aside = _wild(evidence)
        if np.count_nonzero(aside):
            blamed = np.where(aside.any(axis=1, keepdims=True), aside, blamed)
        self._blame(blamed, evidence, at, rows)
        if np.count_nonzero(aside):
            part = batch.take(again := np.flatnonzero(aside.any(axis=1)))
            self.reconcile(replace(part, sigmas=part.sigmas * ~aside[again]), at[again], rows)
            self._compare(part, aside[again], at[again], rows)

    def _rescue(self, row: Batch, at: Indices, rows: Rows) -> None:
        """Try a failed row without its one wild reading, and keep that fit if the other readings refute the reading.

        The failure of a black box is never worked around: it may be a crash, which the user must hear of.
        """
        if not (self.rejects and self._solver.sure) or self._fitter.last is None:
            return
        distances = np.abs(row.readings - self._solver.predicted(row, self._fitter.last)) * row.precisions()[0]
        distances = np.nan_to_num(distances) * self._observations.judged
        # If another reading has moved nearly as far, it may be the plant that has.
        if (wild := distances > max(FAR, distances.max() / 3)).sum() != 1:
            return
        (outcome,), column = self._fitter.fit(replace(row, sigmas=row.sigmas * ~wild), self.loss), wild.argmax()
        if outcome.evidence and abs(row.readings[0, column] - outcome.values[0, column]) > FAR * row.sigmas[0, column]:
            rows.status[at], rows.flags[at, column] = "ok", Flag.OUTLIER
            self.reconcile(replace(row, sigmas=row.sigmas * ~wild), at, rows)
            self._compare(row, wild, at, rows)

    def _detect(self, evidence: Evidence, batch: Batch, at: Indices, rows: Rows) -> None:
        """Reconcile again the rows in which the detector finds faults, without those readings and with those leaks."""
        verdict = DETECT[str(self._detector)](evidence, self._rules)
        if not self._blame(verdict.blamed, evidence, at, rows):
            return
        count, leaky, faulty = self._observations.count, self._fitter.leaky, np.flatnonzero(verdict.blamed.any(axis=1))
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
                    if outcome.evidence is None:
                        self._record(outcome, self._plain, where, rows)
                    else:
                        values = _kpis.appended(self._kpis, outcome.evidence, outcome.values, outcome.errors)[0]
                        rows.values[where], rows.objective[where] = values, outcome.objectives
                        rows.status[where] = "ok"
            for row in chosen if self._noting and opened.any() else ():
                faults = np.flatnonzero(verdict.blamed[row]).tolist()
                for fault, size, variance in zip(faults, *evidence.take([row]).explain(faults)[:2], strict=True):
                    if fault >= count:
                        self.details.note_leak(int(at[row]), int(leaky[fault - count]), float(size), float(variance))

    def _compare(self, batch: Batch, removed: Mask, at: Indices, rows: Rows) -> None:
        """Test eliminated readings against the estimates made without them."""
        places, columns = np.nonzero(removed[:, : self._tags])
        cells = at[places], columns
        rows.discrepancies[cells] = batch.readings[places, columns] - rows.values[cells]
        sigmas = batch.sigmas[places, columns] / self._observations.own[columns]
        rows.residuals[cells] = rows.discrepancies[cells] / np.hypot(sigmas, rows.sigmas[cells])


def _wild(evidence: Evidence) -> Mask:
    """The wildest reading of each row that has one. Among look-alikes, it is the one farthest from 0."""
    sizes = np.abs(evidence.statistics)
    if not np.count_nonzero(wild := sizes > WILD):
        return wild
    wild &= sizes > 0.999999 * np.fmax.reduce(sizes, axis=1, keepdims=True)
    reach = np.where(wild, np.abs(evidence.readings) / evidence.projection.sigmas + 1, 0)
    return wild & (np.arange(reach.shape[1]) == reach.argmax(axis=1)[:, None])
