"""Fitting nonlinear balances without precautions where that plainly works, and with them where it does not."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rddr._contracts._model import Array, Mask
from rddr._estimation.steady._loss import Loss
from rddr._estimation.steady._observations import Batch
from rddr._estimation.steady.gross_errors import _robust
from rddr._estimation.steady.gross_errors._evidence import group
from rddr._estimation.steady.redundancy._projection import NO_LEAKS
from rddr._estimation.steady.solvers._anchor import SolvedRow
from rddr._estimation.steady.solvers._descent import Descent
from rddr._estimation.steady.solvers._fitting import (
    CONVERGENCE_TEST,
    FAR_OFF_FACTOR,
    JUMP_SIGMAS,
    LEAST_GAIN,
    FittedRows,
    Fitter,
)
from rddr._estimation.steady.solvers._simultaneous import VANISHED_SHARE, Simultaneous
from rddr._numerics._reductions import some


class QuickFitter(Fitter):
    """Each row starts from the `SolvedRow`: the latest sound row that had to be solved with precautions.

    So rows can be solved together, up to the next one that fails, and come out as they would one at a time.
    """

    solver: Simultaneous

    def __init__(self, solver: Simultaneous, together: bool) -> None:
        super().__init__(solver, NO_LEAKS)
        self.block = max(1, 200_000 // int(solver.free.sum()) ** 2) if together else 1
        self._anchor: SolvedRow | None = None
        self._descent: Descent | None = None

    def restart(self) -> None:
        super().restart()
        self._anchor = None

    def fit(self, batch: Batch, loss: Loss) -> Iterator[FittedRows]:
        first, part = 0, batch
        while len(part):
            outcomes, solved = self._plain_rows(self._anchor, part, loss) if self._anchor else ([], 0)
            yield from [replace(each, rows=each.rows + first) for each in outcomes] if first else outcomes
            first += solved
            if solved < len(part):
                yield self._careful_row(first, batch.take([first]), loss)
                first += 1
            # Where many rows fail, few are tried ahead.
            part = batch.take(slice(first, first + 2 * solved + 1))

    def _careful_row(self, place: int, row: Batch, loss: Loss) -> FittedRows:
        before, outcome = self.last, self._row(np.array([place]), row, loss)
        if self.last is None or self.last is before or not (outcome.evidence and self.solver.settled):
            return outcome
        system = outcome.evidence.system
        if self._descent is None or (self._descent.enforced != system.enforced).any():
            self._descent = Descent(self.solver, system.enforced)
        anchor = SolvedRow(self.solver, self._descent, self.last, system)
        if self._descent.worthwhile and anchor.evidence(row, self.last[None], outcome.evidence.misfits)[1][0]:
            self._anchor = anchor
        return outcome

    def _plain_rows(self, anchor: SolvedRow, batch: Batch, loss: Loss) -> tuple[list[FittedRows], int]:
        """The outcomes of the rows before the first that needs precautions, and how many rows those are."""
        precisions = batch.precisions()
        points, rows = anchor.starts(batch, precisions)
        iterations = np.array(anchor.solve(points, rows, [loss] if loss.convex else [loss.relaxed(), loss]), float)
        outcomes, count = self._outcomes(anchor, batch, precisions, points, iterations, loss)
        if loss.rejects_outright and sum(
            self._follow_rivals(anchor, each, points, rows, precisions, loss) for each in outcomes
        ):
            outcomes, count = self._outcomes(anchor, batch, precisions, points, iterations, loss)
        if count:
            self.last = points[count - 1]
        return outcomes, count

    def _outcomes(
        self, anchor: SolvedRow, batch: Batch, precisions: Array, points: Array, iterations: Array, loss: Loss
    ) -> tuple[list[FittedRows], int]:
        """Of the rows that have `iterations`, up to the first whose solution is in doubt; and how many those are."""
        solver, count, outcomes = self.solver, len(iterations), []
        estimates = points.take(solver.observations.places, 1)
        errors = (batch.readings - estimates) * precisions
        if some(far := abs(errors) > 3.0):
            count = min(count, self._believable(batch, estimates, far, loss))
        if len(solver.held):
            count = min(count, _leading(precisions[:, solver.held].min(axis=1) > 0))
        for row in range(count):
            if solver.constraints.model.out_of_range(points[row]):
                count = row
                break
        for rows in group(precisions[:count] > 0) if count > 1 else [np.arange(1)] * count:
            part, here, own, steps = batch, points, errors, iterations
            if len(rows) < len(points):
                part, here, own, steps = batch.take(rows), points[rows], errors[rows], iterations[rows]
            evidence, sound = anchor.evidence(part, here, own * part.sigmas)
            if evidence is not None:
                outcomes.append(FittedRows(rows, "ok", steps, evidence, evidence.base, own, totals := loss.total(own)))
                sound &= totals < FAR_OFF_FACTOR / 2 * CONVERGENCE_TEST.chi2(evidence.projection.rank or 1)
            if not sound.item(first := sound.argmin()):
                count = min(count, rows.item(first))
        if count < len(points):
            outcomes = [each.take(kept) for each in outcomes if len(kept := (each.rows < count).nonzero()[0])]
        return outcomes, count

    def _believable(self, batch: Batch, estimates: Array, far: Mask, loss: Loss) -> int:
        """How many rows come before one that has gone to where nothing flows, or may have kept an absurd reading."""
        doubts = (far & (np.abs(estimates) < VANISHED_SHARE * np.abs(batch.readings))).sum(axis=1) > 1
        if not loss.convex and self.last is not None:
            before = np.concatenate((self.last[None, self.solver.observations.places], estimates[:-1]))
            if some(jumped := (np.abs(batch.readings - before) > JUMP_SIGMAS * batch.sigmas) & (batch.sigmas > 0)):
                doubts |= jumped.any(axis=1) & far.any(axis=1)
        return _leading(~doubts)

    def _follow_rivals(
        self, anchor: SolvedRow, outcome: FittedRows, points: Array, rows: Array, precisions: Array, loss: Loss
    ) -> bool:
        """Move the points to any lower minimum that the linearised problem shows. Returns whether one has moved."""
        assert outcome.evidence
        solver, moved = self.solver, False
        if not len(doubtful := ((np.abs(outcome.errors) > 3).sum(axis=1) > 1).nonzero()[0]):
            return False
        evidence, objectives = outcome.evidence.take(doubtful), outcome.objectives[doubtful]
        try:
            rivals = _robust.fit(evidence, loss)[0]
        except np.linalg.LinAlgError:
            return False
        for place in np.flatnonzero(loss.total(rivals) < objectives - LEAST_GAIN).tolist():
            row = outcome.rows[doubtful[[place]]]
            trial = points[row]
            trial[0, solver.wanted] = evidence.take([place]).values(rivals[[place]])[0]
            if anchor.solve(trial := np.clip(trial, solver.lower, solver.upper), rows[row], [loss]):
                errors = (evidence.readings[place] - trial[:, solver.observations.places]) * precisions[row]
                if loss.total(errors) < objectives[place]:
                    points[row], moved = trial, True
        return moved


def _leading(passes: Mask) -> int:
    """How many pass before the first that fails."""
    return len(passes) if np.count_nonzero(passes) == len(passes) else int(passes.argmin())
