"""From rows of observations to estimates, with the evidence that they rest on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, cast

import numpy as np

from rddr._errors import SimulationError
from rddr._model import Array, Indices
from rddr._steady import _robust
from rddr._steady._evidence import Evidence, group
from rddr._steady._limits import Limits
from rddr._steady._observations import Batch
from rddr._steady._projection import Projection, project
from rddr._steady._robust import Loss
from rddr._steady._solver import Fit, Solver, precisions
from rddr._steady._stack import LEAST_ROWS, Stack, StackedEvidence, stackable
from rddr._steady._system import System

if TYPE_CHECKING:
    from rddr._steady._simultaneous import Simultaneous

CONVERGENCE_TEST = Limits(0.01)
"""A fit that fails this global test may be a local minimum (Câmara, 2018), and is tried again from elsewhere."""
FAR_OFF = 20
"""Times the limit of that test."""
JUMP = 100
"""Sigmas from the last solution."""


@dataclass
class Outcome:
    """The fits of some rows, or why there are none."""

    rows: Indices
    status: str = "ok"
    evidence: Evidence | None = None
    values: Array | None = None
    errors: Array | None = None
    """The readings less the estimates, in sigmas."""
    iterations: Array | int = 0


class Fitter:
    """Solves rows of a linear model together, and those of other balances where it can.

    Attributes:
        last: The solution of the last row that was not far from passing the global test. Unmeasured variables
            start from it.
    """

    def __init__(self, solver: Solver, leaky: Indices) -> None:
        self.solver, self.leaky = solver, leaky
        self.last: Array | None = None
        self._judged = np.concatenate((solver.observations.judged, np.ones(len(leaky), bool)))
        self._lower, self._upper = solver.lower[solver.wanted], solver.upper[solver.wanted]
        self._projection: Projection | None = None

    def fit(self, batch: Batch, loss: Loss) -> Iterator[Outcome]:
        """An outcome for every row, in any order."""
        if not self.solver.linear:
            alone = np.ones(len(batch), bool)
            if self.solver.stacks and loss.estimator is None and len(batch) > LEAST_ROWS:
                for rows in self._groups(batch, loss):
                    for outcome in self._stack(rows, batch, loss):
                        alone[outcome.rows] = False
                        yield outcome
            for index in np.flatnonzero(alone).tolist():
                yield self._row(np.array([index]), batch.take([index]), loss)
            return
        for rows in self._groups(batch, loss):
            part = batch if len(rows) == len(batch) else batch.take(rows)
            try:
                outcomes = list(self._linear(rows, part, loss))
            except (np.linalg.LinAlgError, RuntimeError):
                outcomes = [self._row(rows[[index]], part.take([index]), loss) for index in range(len(rows))]
            yield from outcomes

    def evidence(self, system: System, batch: Batch, misfits: Array, gaps: Array, base: Array) -> Evidence:
        """The evidence of rows that have the same observations present."""
        sigmas = batch.sigmas[:1] if _alike(batch.sigmas) else batch.sigmas
        reduction, kept = system.reduce(sigmas[0] > 0, batch.opened), self._projection
        if kept is None or kept.reduction is not reduction or not np.array_equal(kept.sigmas, sigmas):
            self._projection = kept = project(reduction, sigmas.copy(), self.leaky)
        return Evidence(system, kept, batch.readings, misfits, gaps, base, self._judged)

    def _groups(self, batch: Batch, loss: Loss) -> list[Indices]:
        """Rows that can share a reduction. A sparse factorisation holds only one set of sigmas, or of weights."""
        if not self.solver.dense and loss.estimator is not None:
            return list(np.arange(len(batch))[:, None])
        if _alike(batch.sigmas):
            return [np.arange(len(batch))]
        exactly = batch.sigmas[:, self.solver.observations.correlated] if self.solver.dense else batch.sigmas
        return group(np.hstack((np.packbits(batch.sigmas > 0, axis=1), np.ascontiguousarray(exactly).view(np.uint8))))

    def _linear(self, rows: Indices, batch: Batch, loss: Loss) -> Iterator[Outcome]:
        solver, first = self.solver, batch.take([0])
        origin = np.where(solver.free, 0.0, solver.typical)
        system, gaps = solver.linearise(first, Fit(origin))
        predicted = solver.predicted(first, origin)
        misfits = batch.readings - predicted if predicted.any() else batch.readings
        evidence = self.evidence(system, batch, misfits, gaps, origin[solver.wanted])
        errors, iterations = _robust.fit(evidence, loss)
        values = evidence.values(errors)
        inside = np.ones(len(rows), bool)
        if (bounded := solver.free & (np.isfinite(solver.lower) | np.isfinite(solver.upper))).any():
            # Only the full solver can see to the bounds of what is unobservable or not reported.
            bounded[solver.wanted[evidence.projection.reduction.observable]] = False
            inside = ~((values < self._lower) | (values > self._upper)).any(axis=1) & ~bounded.any()
        if inside.all():
            yield Outcome(rows, "ok", evidence, values, errors, iterations)
            return
        if len(kept := np.flatnonzero(inside)):
            yield Outcome(rows[kept], "ok", evidence.take(kept), values[kept], errors[kept], iterations[kept])
        for index in np.flatnonzero(~inside).tolist():
            row = batch.take([index])
            start = self.solver.start(row)
            known = np.isfinite(values[index])
            start[self.solver.wanted[known]] = values[index, known]
            fit = self.solver.fit(row, loss, Fit(np.clip(start, self.solver.lower, self.solver.upper)))
            yield self._outcome(rows[[index]], fit, evidence.take([index]))

    def _stack(self, rows: Indices, batch: Batch, loss: Loss) -> Iterator[Outcome]:
        """Outcomes for some of these rows: one at a time up to the first sound one, and then together."""
        before, model = self.last, None
        while self.last is before and len(rows) > LEAST_ROWS:
            yield (outcome := self._row(rows[:1], batch.take(rows[:1]), loss))
            rows, model = rows[1:], outcome.evidence
        solver = cast("Simultaneous", self.solver)
        if self.last is before or self.last is None or model is None or not stackable(solver, model):
            return
        stack = Stack(solver, model, self.last)
        try:
            found = stack.solve(batch.take(rows), FAR_OFF * CONVERGENCE_TEST.chi2(max(model.projection.rank, 1)))
        except np.linalg.LinAlgError:
            return
        if not len(rows := rows[found.rows]):
            return
        part, values = batch.take(rows), found.points[:, self.solver.wanted]
        evidence = StackedEvidence(
            **{name: getattr(model, name) for name in ("system", "gaps", "base", "judged")},
            projection=found.projection,
            readings=part.readings,
            misfits=found.errors * part.sigmas,
            single=cache(lambda row: self.around(part.take([row]), Fit(found.points[row]))),
        )
        self.last = found.points[-1].copy()
        yield Outcome(rows, "ok", evidence, values, found.errors, found.iterations)

    def _row(self, rows: Indices, row: Batch, loss: Loss) -> Outcome:
        best: tuple[Fit, Evidence] | None = None
        failure, spent, solved = "", 0, 0
        doubt = FAR_OFF if self.solver.sure and self.last is not None else 1
        for attempt, start in enumerate(self.solver.starts(row, self.last)):
            fit = self._descend(row, loss, Fit(start))
            spent += fit.iterations
            try:
                if fit.status != "ok":
                    raise SimulationError(fit.status)
                if best is None or fit.objective < best[0].objective - 1e-3:
                    best = fit, self.around(row, fit)
                solved += 1
            except SimulationError as error:
                failure = failure or str(error)
            if best and 2 * best[0].objective <= doubt * CONVERGENCE_TEST.chi2(best[1].projection.rank):
                break
            # More starts are for a model that could not be simulated, not for an optimiser that has had its budget.
            if solved == 2 or (attempt and best) or (attempt >= 2 and spent) or "budget" in failure:
                break
        if best is None:
            return Outcome(rows, failure, iterations=spent)
        best = best if loss.convex else self._doubt_the_jump(row, loss, *best)
        fit, evidence = self._other_suspects(row, loss, *best) if loss.rejects_outright() else best
        if 2 * fit.objective <= FAR_OFF * CONVERGENCE_TEST.chi2(max(evidence.projection.rank, 1)):
            unknown = self.solver.wanted[~evidence.projection.reduction.observable]
            self.last, before = fit.point.copy(), self.solver.typical if self.last is None else self.last
            self.last[unknown] = before[unknown]
        return self._outcome(rows, replace(fit, iterations=spent), evidence)

    def _descend(self, row: Batch, loss: Loss, start: Fit) -> Fit:
        fit = self.solver.fit(row, loss.relaxed(), start)
        if loss.convex or fit.status != "ok":
            return fit
        final = self.solver.fit(row, loss, fit)
        return replace(final, iterations=fit.iterations + final.iterations)

    def _doubt_the_jump(self, row: Batch, loss: Loss, fit: Fit, evidence: Evidence) -> tuple[Fit, Evidence]:
        """A fit that starts at an absurd reading may stay there, and reject sound ones. Start without it as well."""
        before = 0.0 if self.last is None else self.solver.predicted(row, self.last)
        jumps = np.abs(row.readings[0] - before) * precisions(row) * loss.judged
        column, rejected = jumps.argmax(), np.abs(fit.errors) > 4
        if jumps[column] < (10 * JUMP if self.last is None else JUMP) or not np.delete(rejected, column).any():
            return fit, evidence
        rest = replace(row, sigmas=row.sigmas * (np.arange(len(jumps)) != column))
        start = self._descend(rest, loss, Fit(next(self.solver.starts(rest, self.last))))
        return self._better(row, loss, start, fit, evidence)

    def _other_suspects(self, row: Batch, loss: Loss, fit: Fit, evidence: Evidence) -> tuple[Fit, Evidence]:
        """Follow up a lower minimum of the linearised problem, in which other readings are the ones rejected."""
        if np.count_nonzero(np.abs(fit.errors) > 3) < 2:
            return fit, evidence
        errors = _robust.fit(evidence, loss)[0][0]
        if loss.total(errors) > fit.objective - 0.05:
            return fit, evidence
        weighted = replace(row, sigmas=row.sigmas / np.sqrt(loss.bounded_weights(errors)))
        return self._better(row, loss, self.solver.fit(weighted, Loss(None, loss.judged), fit), fit, evidence)

    def _better(self, row: Batch, loss: Loss, start: Fit, fit: Fit, evidence: Evidence) -> tuple[Fit, Evidence]:
        """The fit from `start`, unless the one in hand is lower."""
        other = self.solver.fit(row, loss, start) if start.status == "ok" else start
        if other.status == "ok" and other.objective < fit.objective + 1e-3:
            with suppress(SimulationError):
                return other, self.around(row, other)
        return fit, evidence

    def around(self, row: Batch, fit: Fit) -> Evidence:
        """The evidence of one row, on the model linearised at `fit`."""
        system, gaps = self.solver.linearise(row, fit)
        misfits = np.where(row.sigmas > 0, row.readings - self.solver.predicted(row, fit.point), 0.0)
        try:
            return self.evidence(system, row, misfits, gaps, fit.point[self.solver.wanted])
        except (np.linalg.LinAlgError, RuntimeError):
            raise SimulationError("the balances cannot be factorised. Check this row's readings and sigmas") from None

    def _outcome(self, rows: Indices, fit: Fit, evidence: Evidence) -> Outcome:
        if fit.status != "ok":
            return Outcome(rows, fit.status, iterations=fit.iterations)
        values = np.where(evidence.projection.reduction.observable, fit.point[self.solver.wanted], np.nan)
        return Outcome(rows, "ok", evidence, values[None], fit.errors[None], fit.iterations)


def _alike(rows: Array) -> bool:
    return len(rows) == 1 or not rows.strides[0] or bool((rows[1:] == rows[:-1]).all())
