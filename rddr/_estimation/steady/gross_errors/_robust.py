"""Robust fits on the linearised balances, for many rows at once."""

from __future__ import annotations

import numpy as np

from rddr._contracts._model import Array, Indices, Mask
from rddr._estimation.steady._loss import LEAST_WEIGHT, NEWTON_SIGMAS, Loss
from rddr._estimation.steady.gross_errors._evidence import Evidence, FaultSweep, worst
from rddr._estimation.steady.redundancy._projection import Projection

RESTART_SIGMAS = 2.5
"""A row is also fitted from other starts if a measurement test is beyond this."""
STARTS = 7
NEWTON_STEPS = 40
"""After these, only the weights are trusted: they cannot go round in circles."""


def fit(evidence: Evidence, loss: Loss, tolerance: float = 0.0) -> tuple[Array, Array | float]:
    """The adjustments, in sigmas, that minimise the loss, and the iterations that each row took.

    A loss that is not convex is minimised from a convex fit and, in a suspect row, from the fits without each likely
    set of faulty meters. The minimum with the lowest price is kept. It has converged when no adjustment moves by more
    than `tolerance`, if there is one.
    """
    errors, projection, whitened = evidence.errors, evidence.projection, evidence.whitened
    if loss.estimator is None or not projection.rank:
        return errors, 1.0
    iterations = np.zeros(count := len(evidence))
    if not loss.convex:
        errors, iterations = _descend(projection, whitened, loss.relaxed(), errors, 1e-2, 30)
        rows, suspects = _likely_sets(evidence)
        if len(rows):
            starts = projection.take(rows).reweighted(whitened[rows], np.where(suspects, LEAST_WEIGHT, 1.0))
            owners, starts = np.concatenate((np.arange(count), rows)), np.concatenate((errors, starts))
            found, more = _descend(projection.take(owners), whitened[owners], loss, starts, 1e-3, 100)
            best, prices = list(range(count)), loss.price(found).tolist()
            for trial, row in enumerate(rows.tolist(), count):
                if prices[trial] < prices[best[row]] - 1e-4:
                    best[row] = trial
            errors, iterations = found[best], iterations + more[:count]
    errors, more = _descend(projection, whitened, loss, errors, tolerance or 1e-7, 500)
    if not np.isfinite(errors).all():
        raise np.linalg.LinAlgError("the weighted balances are singular")
    return errors, iterations + more


def _descend(
    projection: Projection, whitened: Array, loss: Loss, errors: Array, tolerance: float, limit: int
) -> tuple[Array, Array]:
    """Iterated reweighting, and Newton's method near the end. Each row stops on its own, whatever the others do."""
    found, iterations, rows = np.empty(errors.shape), np.empty(len(errors)), np.arange(len(errors))
    near = np.zeros((len(errors), 1), bool)
    for iteration in range(1, limit + 1):
        weights = loss.bounded_weights(errors)
        if iteration > NEWTON_STEPS or not np.count_nonzero(near):
            after = projection.reweighted(whitened, weights)
            sizes = np.abs(after - errors).max(axis=1, keepdims=True)
        else:
            curvatures = np.where(near, loss.curvatures(errors, weights), weights)
            after = projection.reweighted(whitened, curvatures, errors - errors * (weights / curvatures))
            sizes = np.abs(step := after - errors).max(axis=1, keepdims=True)
            downhill = (step * step * curvatures).sum(axis=1, keepdims=True) >= 0
            if np.count_nonzero(refused := near > (downhill & (sizes < 2 * NEWTON_SIGMAS))):
                after, sizes[refused] = np.where(refused, errors, after), np.inf
        errors, near = after, sizes < NEWTON_SIGMAS
        # Rounding grows with the spread of the weights, and with the largest error.
        going = sizes > tolerance + 1e-15 * np.abs(errors / weights).max(axis=1, keepdims=True)
        if (left := np.count_nonzero(going)) < len(rows) or iteration == limit:
            found[rows], iterations[rows] = errors, iteration
            if not left:
                break
            kept = going.nonzero()[0]
            rows, errors, near, whitened = rows[kept], errors[kept], near[kept], whitened[kept]
            projection = projection.take(kept)
    return found, iterations


def _likely_sets(evidence: Evidence) -> tuple[Indices, Mask]:
    """Rows, repeated, each with a set of meters: one of the most suspect, and those that then fail in turn."""
    count = evidence.projection.count
    statistics = np.fmax(np.abs(evidence.statistics[:, :count]), 0.0)
    if not len(doubtful := (statistics.max(axis=1) > RESTART_SIGMAS).nonzero()[0]):
        return doubtful, np.zeros((0, count), bool)
    # Rounded, so that meters that cannot be told apart come in the order of the tags.
    ranked = (-statistics[doubtful].astype(np.float32)).argsort(axis=1, kind="stable")[
        :, : STARTS if count < 1000 else 1
    ]
    places, ranks = statistics[doubtful[:, None], ranked].nonzero()
    rows, faults, suspects = doubtful[places], ranked[places, ranks], np.zeros((len(places), count), bool)
    ledger, trials = FaultSweep(evidence, rows), np.arange(len(rows))
    for _ in range(min(evidence.projection.rank, 200)):
        suspects[trials, faults] = True
        ledger.remove(faults)
        faults, sizes = worst(ledger.statistics()[:, :count])
        if not ledger.keep(failing := sizes > (RESTART_SIGMAS if count < 100 else 4)):
            break
        trials, faults = trials[failing], faults[failing]
    return rows, suspects
