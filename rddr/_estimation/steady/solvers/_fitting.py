"""From rows of observations to estimates, with the evidence that they rest on: one at a time, from several starts."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Indices
from rddr._estimation.steady._loss import Loss
from rddr._estimation.steady._observations import Batch
from rddr._estimation.steady.gross_errors import _robust
from rddr._estimation.steady.gross_errors._evidence import Evidence
from rddr._estimation.steady.gross_errors._limits import Limits
from rddr._estimation.steady.redundancy._projection import Projection, project
from rddr._estimation.steady.redundancy._system import System
from rddr._estimation.steady.solvers._solver import Fit, Solver

CONVERGENCE_TEST = Limits(0.01)
"""A fit that fails this global test may be a local minimum (Câmara, 2018), and is tried again from elsewhere."""
FAR_OFF_FACTOR = 20
"""Times the limit of that test."""
JUMP_SIGMAS = 100
"""Sigmas from the last solution."""
TRIES, COLD_TRIES = 3, 6
"""Starts after which a row is given up: with the solution of an earlier row to go by, and without."""
LEAST_GAIN = 0.05
"""By how much a minimum of the linearised problem must be lower to be followed up."""


@dataclass
class FittedRows:
    """The fits of some rows, or why there are none."""

    rows: Indices
    status: str = "ok"
    iterations: Array | float = 0
    evidence: Evidence | None = None
    values: Array = field(default_factory=lambda: np.empty(0))
    errors: Array = field(default_factory=lambda: np.empty(0))
    """The readings less the estimates, in sigmas."""
    objectives: Array = field(default_factory=lambda: np.empty(0))

    def take(self, rows: Indices) -> FittedRows:
        """Some of the rows, which have been solved."""
        assert self.evidence
        iterations = np.broadcast_to(self.iterations, len(self.rows))[rows]
        tables = self.values[rows], self.errors[rows], self.objectives[rows]
        return FittedRows(self.rows[rows], "ok", iterations, self.evidence.take(rows), *tables)


class Fitter:
    """Solves any model, with every precaution. Its subclasses solve most rows of theirs more quickly.

    Attributes:
        block: How many rows it is best given at once.
        last: The solution of the last row that was not far from passing the global test. Unmeasured variables
            start from it.
    """

    def __init__(self, solver: Solver, leaky: Indices) -> None:
        self.solver, self.leaky, self.block = solver, leaky, 1
        self.last: Array | None = None
        self._judged = np.concatenate((solver.observations.judged, np.ones(len(leaky), bool)))

    def restart(self) -> None:
        """Forget the earlier rows."""
        self.last = None

    def fit(self, batch: Batch, loss: Loss) -> Iterator[FittedRows]:
        """An outcome for every row, in any order."""
        for index in range(len(batch)):
            yield self._row(np.array([index]), batch.take([index]), loss)

    def _project(self, system: System, sigmas: Array, opened: tuple[int, ...]) -> Projection:
        projection = project(system.reduce(sigmas[0] > 0, opened), sigmas, self._judged, self.leaky)
        if isinstance(projection.whitener, np.ndarray) and np.isnan(projection.whitener).any():
            raise np.linalg.LinAlgError("the balances are singular")
        return projection

    def _row(self, rows: Indices, row: Batch, loss: Loss) -> FittedRows:
        with self.solver.model.one_row():
            return self._from_several_starts(rows, row, loss)

    def _from_several_starts(self, rows: Indices, row: Batch, loss: Loss) -> FittedRows:
        best: tuple[Fit, Evidence] | None = None
        failure, spent, solved = "", 0, 0
        doubt = FAR_OFF_FACTOR if self.solver.sure and self.last is not None else 1
        tries = COLD_TRIES if self.last is None and self.solver.sure else TRIES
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
            if solved == 2 or (attempt and best) or (attempt + 1 >= tries and spent) or fit.out_of_budget:
                break
        if best is None:
            return FittedRows(rows, failure, iterations=spent)
        best = self._escape(row, loss, *best)
        best = best if loss.convex else self._doubt_the_jump(row, loss, *best)
        fit, evidence = self._other_suspects(row, loss, *best) if loss.rejects_outright else best
        if 2 * fit.objective <= FAR_OFF_FACTOR * CONVERGENCE_TEST.chi2(max(evidence.projection.rank, 1)):
            unknown = self.solver.wanted[~evidence.projection.reduction.observable]
            self.last, before = fit.point.copy(), self.solver.typical if self.last is None else self.last
            if not self.solver.guesses:
                self.last[unknown] = before[unknown]
        return self._outcome(rows, replace(fit, iterations=spent), evidence)

    def _descend(self, row: Batch, loss: Loss, start: Fit) -> Fit:
        fit = self.solver.fit(row, loss.relaxed(), start)
        if loss.convex or fit.status != "ok":
            return fit
        final = self.solver.fit(row, loss, fit)
        return replace(final, iterations=fit.iterations + final.iterations)

    def _escape(self, row: Batch, loss: Loss, fit: Fit, evidence: Evidence) -> tuple[Fit, Evidence]:
        """For as long as the readings disagree, try starts away from any bound or flat spot that the fit is on."""
        starts = iter(()) if self.solver.linear else self.solver.escapes(row, fit, evidence.system)
        while fit.errors @ fit.errors > CONVERGENCE_TEST.chi2(max(evidence.projection.rank, 1)):
            if (start := next(starts, None)) is None:
                break
            other = self._descend(row, loss, Fit(start))
            if other.status == "ok" and other.objective < fit.objective - LEAST_GAIN:
                with suppress(SimulationError):
                    fit, evidence = other, self.around(row, other)
        return fit, evidence

    def _doubt_the_jump(self, row: Batch, loss: Loss, fit: Fit, evidence: Evidence) -> tuple[Fit, Evidence]:
        """A fit that starts at an absurd reading may stay there, and reject sound ones. Start without it as well."""
        before = 0.0 if self.last is None else self.solver.predicted(row, self.last)
        jumps = np.abs(row.readings[0] - before) * row.precisions()[0] * loss.judged
        column, rejected = jumps.argmax(), np.abs(fit.errors) > 4
        if (
            jumps[column] < (10 * JUMP_SIGMAS if self.last is None else JUMP_SIGMAS)
            or not np.delete(rejected, column).any()
        ):
            return fit, evidence
        rest = replace(row, sigmas=row.sigmas * (np.arange(len(jumps)) != column))
        start = self._descend(rest, loss, Fit(next(self.solver.starts(rest, self.last))))
        return self._better(row, loss, start, fit, evidence)

    def _other_suspects(self, row: Batch, loss: Loss, fit: Fit, evidence: Evidence) -> tuple[Fit, Evidence]:
        """Follow up a lower minimum of the linearised problem, in which other readings are the ones rejected."""
        if np.count_nonzero(np.abs(fit.errors) > 3) < 2:
            return fit, evidence
        errors = _robust.fit(evidence, loss)[0][0]
        if loss.total(errors) > fit.objective - LEAST_GAIN:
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
            projection = self._project(system, row.sigmas, row.opened)
        except (np.linalg.LinAlgError, RuntimeError):
            raise SimulationError("the balances cannot be factorised. Check this row's readings and sigmas") from None
        return Evidence(system, projection, row.readings, misfits, gaps, fit.point[None, self.solver.wanted])

    def _outcome(self, rows: Indices, fit: Fit, evidence: Evidence) -> FittedRows:
        if fit.status != "ok":
            return FittedRows(rows, fit.status, iterations=fit.iterations)
        values = np.where(evidence.projection.reduction.observable, fit.point[self.solver.wanted], np.nan)
        return FittedRows(
            rows, "ok", fit.iterations, evidence, values[None], fit.errors[None], np.array([fit.objective])
        )
