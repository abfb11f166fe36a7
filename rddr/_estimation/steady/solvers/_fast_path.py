"""Fitting nonlinear balances without precautions where that plainly works, and with them where it does not."""

from __future__ import annotations

from collections.abc import Iterator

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
        first, reach = 0, len(batch)
        while first < len(batch):
            part, solved = batch if reach == len(batch) and not first else batch.take(slice(first, first + reach)), 0
            for outcome in self._plain_rows(self._anchor, part, loss) if self._anchor else ():
                solved += len(outcome.rows)
                outcome.rows = outcome.rows + first
                yield outcome
            # Where many rows fail, few are tried ahead.
            first, reach = first + solved, 2 * solved + 1
            if solved < len(part):
                yield self._careful_row(first, batch.take([first]), loss)
                first += 1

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

    def _plain_rows(self, anchor: SolvedRow, batch: Batch, loss: Loss) -> list[FittedRows]:
        """The outcomes of the rows before the first that needs precautions."""
        precisions = batch.precisions()
        points, rows = anchor.starts(batch, precisions)
        iterations = np.array(anchor.solve(points, rows, [loss] if loss.convex else [loss.relaxed(), loss]))
        outcomes = self._outcomes(anchor, batch, precisions, points, iterations, loss)
        if loss.rejects_outright:
            moved = [self._follow_rivals(anchor, each, points, rows, precisions, loss) for each in outcomes]
            outcomes = self._outcomes(anchor, batch, precisions, points, iterations, loss) if any(moved) else outcomes
        if outcomes:
            self.last = points[max(each.rows.item(-1) for each in outcomes)]
        return outcomes

    def _outcomes(
        self, anchor: SolvedRow, batch: Batch, precisions: Array, points: Array, iterations: Array, loss: Loss
    ) -> list[FittedRows]:
        """Of the rows that have `iterations`, up to the first whose solution is in doubt."""
        estimates = points.take(self.solver.observations.places, 1)
        errors = (batch.readings - estimates) * precisions
        count, outcomes = min(len(iterations), self._believable(batch, estimates, errors, loss)), []
        count = (
            min(count, _leading(precisions[:, self.solver.held].min(axis=1) > 0)) if len(self.solver.held) else count
        )
        count = next((row for row in range(count) if self.solver.constraints.model.out_of_range(points[row])), count)
        for rows in group(precisions[:count] > 0) if count else ():
            part, span = (batch, slice(None)) if len(rows) == len(batch) else (batch.take(rows), rows)
            evidence, sound = anchor.evidence(part, points[span], errors[span] * part.sigmas)
            if evidence is not None:
                objectives = loss.total(errors[span])
                outcomes.append(
                    FittedRows(rows, "ok", iterations[span], evidence, evidence.base, errors[span], objectives)
                )
                sound &= objectives < FAR_OFF_FACTOR / 2 * CONVERGENCE_TEST.chi2(max(evidence.projection.rank, 1))
            if (leading := _leading(sound)) < len(rows):
                count = min(count, int(rows[leading]))
        if count == len(batch):
            return outcomes
        return [each.take(kept) for each in outcomes if len(kept := (each.rows < count).nonzero()[0])]

    def _believable(self, batch: Batch, estimates: Array, errors: Array, loss: Loss) -> int:
        """How many rows come before one that has gone to where nothing flows, or may have kept an absurd reading."""
        if not some(far := np.abs(errors) > 3):
            return len(errors)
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
