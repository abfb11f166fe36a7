"""Fitting linear balances: all the rows that have the same observations present share one reduction."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rddr._contracts._model import Array, Indices
from rddr._estimation.steady._loss import Loss
from rddr._estimation.steady._observations import Batch
from rddr._estimation.steady.gross_errors import _robust
from rddr._estimation.steady.gross_errors._evidence import Evidence, group
from rddr._estimation.steady.redundancy._projection import Projection
from rddr._estimation.steady.redundancy._system import System
from rddr._estimation.steady.solvers._fitting import FittedRows, Fitter
from rddr._estimation.steady.solvers._solver import Fit, Solver


class _Gains(NamedTuple):
    """What serves for as long as the sigmas, and the equations that leak, stay the same."""

    key: tuple[bytes, tuple[int, ...]]
    system: System
    projection: Projection
    gaps: Array
    predicted: Array | None
    """What the observations read where every free variable is 0, unless that is 0 too."""
    hidden_bounds: bool
    """Whether a bounded variable is unobservable or not reported. Only the full solver can see to that."""


class LinearFitter(Fitter):
    """Only a row whose estimates break a bound goes to the solver."""

    def __init__(self, solver: Solver, leaky: Indices) -> None:
        super().__init__(solver, leaky)
        self.block = 1 + 100_000 // solver.observations.tags  # Few enough to stay in the processor's cache.
        self._origin = np.where(solver.free, 0.0, solver.typical)
        self._base = self._origin[None, solver.wanted]
        self._bounded = np.flatnonzero(solver.free & (np.isfinite(solver.lower) | np.isfinite(solver.upper)))
        self._lower, self._upper = solver.lower[solver.wanted], solver.upper[solver.wanted]
        self._kept: _Gains | None = None

    def fit(self, batch: Batch, loss: Loss) -> Iterator[FittedRows]:
        for rows in self._groups(batch, loss) if len(batch.sigmas) > 1 else [np.arange(1)]:
            part = batch if len(rows) == len(batch.sigmas) else batch.take(rows)
            try:
                yield from self._together(rows, part, loss)
            except (np.linalg.LinAlgError, RuntimeError):
                yield from [self._row(rows[[index]], part.take([index]), loss) for index in range(len(rows))]

    def _groups(self, batch: Batch, loss: Loss) -> list[Indices]:
        """Rows that can share a reduction. A sparse factorisation holds only one set of sigmas, or of weights."""
        if not self.solver.dense and loss.estimator is not None:
            return list(np.arange(len(batch))[:, None])
        if _alike(batch.sigmas):
            return [np.arange(len(batch))]
        exactly = batch.sigmas[:, self.solver.observations.correlated] if self.solver.dense else batch.sigmas
        return group(np.hstack((np.packbits(batch.sigmas > 0, axis=1), np.ascontiguousarray(exactly).view(np.uint8))))

    def _gains(self, batch: Batch) -> _Gains:
        sigmas, solver = batch.sigmas[:1] if _alike(batch.sigmas) else batch.sigmas, self.solver
        if (key := (sigmas.tobytes(), batch.opened)) != (self._kept and self._kept.key):
            system, gaps = solver.linearise(batch, Fit(self._origin))
            projection = self._project(system, sigmas.copy(), batch.opened)
            predicted, seen = solver.predicted(batch, self._origin), solver.wanted[projection.reduction.observable]
            hidden = bool(len(self._bounded)) and not np.isin(self._bounded, seen, kind="table").all()
            gaps = gaps if np.count_nonzero(gaps) else gaps[:0]
            self._kept = _Gains(key, system, projection, gaps, predicted if predicted.any() else None, hidden)
        assert self._kept is not None
        return self._kept

    def _together(self, rows: Indices, batch: Batch, loss: Loss) -> list[FittedRows]:
        budget, gains, solver = self.solver.budget.renewed(), self._gains(batch), self.solver
        misfits = batch.readings if gains.predicted is None else batch.readings - gains.predicted
        evidence = Evidence(gains.system, gains.projection, batch.readings, misfits, gains.gaps, self._base)
        errors, iterations = _robust.fit(evidence, loss, budget.step)
        # As for any model, one evaluation finds the step and another confirms it.
        if not budget.allows(2, len(rows)):
            return [self._row(rows[[index]], batch.take([index]), loss) for index in range(len(rows))]
        whole = FittedRows(
            rows, "ok", iterations, evidence, values := evidence.values(errors), errors, loss.total(errors)
        )
        if not len(self._bounded):
            return [whole]
        outside = ((values < self._lower) | (values > self._upper)).any(axis=1) | gains.hidden_bounds
        if not np.count_nonzero(outside):
            return [whole]
        outcomes = [] if outside.all() else [whole.take(np.flatnonzero(~outside))]
        for index in np.flatnonzero(outside).tolist():
            row = batch.take([index])
            start, known = solver.start(row), np.isfinite(values[index])
            start[solver.wanted[known]] = values[index, known]
            fit = solver.fit(row, loss, Fit(np.clip(start, solver.lower, solver.upper)))
            outcomes.append(self._outcome(rows[[index]], fit, evidence.take([index])))
        return outcomes


def _alike(rows: Array) -> bool:
    return len(rows) == 1 or not rows.strides[0] or bool((rows[1:] == rows[:-1]).all())
