"""Robust fits on the linearised balances, for many rows at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from rddr._estimator import Estimator
from rddr._estimators import make_estimator
from rddr._model import Array, Indices, Mask
from rddr._steady._evidence import Evidence, Ledger, worst

LEAST_WEIGHT = 1e-9
SUSPECT = 2.5
"""A row is also fitted from other starts if a measurement test is beyond this."""
STARTS = 7
USUAL_ERROR = 10.0
"""Beyond this many sigmas, a gross error is taken to be less likely as the square of its size."""


@dataclass(frozen=True)
class Loss:
    """The objective: the estimator's loss on the readings, and least squares on the other observations."""

    estimator: Estimator | None
    """None for least squares throughout."""
    judged: Mask
    rough: bool = False
    """Whether the fit is only a start for another."""

    @property
    def convex(self) -> bool:
        return self.estimator is None or self.estimator.convex

    def rejects_outright(self) -> bool:
        """Whether a reading far out has no pull at all, so that every choice of readings to reject is a minimum."""
        return self.estimator is not None and bool(self.estimator.weight(np.array([20.0]))[0] < 1e-3)

    def relaxed(self) -> Loss:
        """The convex loss whose fit this one starts from."""
        return self if self.convex else Loss(_huber(), self.judged, rough=True)

    def total(self, errors: Array) -> Array:
        if self.estimator is None:
            return np.einsum("...m,...m->...", errors, errors) / 2
        return np.where(self.judged, self.estimator.loss(errors), errors**2 / 2).sum(axis=-1)

    def price(self, errors: Array) -> Array:
        """What rival minima are judged by.

        A loss that levels off charges no more for 200 sigma than for 5. On its own it would explain mere noise by a
        huge error in a small stream, which the balances hardly see.
        """
        if not self.rejects_outright():
            return self.total(errors)
        return self.total(errors) + 2 * np.log(np.maximum(np.abs(errors) / USUAL_ERROR, 1)).sum(axis=-1)

    def weights(self, errors: Array) -> Array:
        if self.estimator is None:
            return np.ones(errors.shape)
        return np.where(self.judged, self.estimator.weight(errors), 1.0)

    def bounded_weights(self, errors: Array) -> Array:
        """The weights, kept where a matrix made of them can be factorised."""
        return np.clip(self.weights(errors), LEAST_WEIGHT, 1e6)


@cache
def _huber() -> Estimator:
    return make_estimator("huber", None, None)


def fit(evidence: Evidence, loss: Loss) -> tuple[Array, Array]:
    """The adjustments, in sigmas, that minimise the loss, and the iterations that each row took.

    A loss that is not convex is minimised from a convex fit and, in a suspect row, from the fits without each likely
    set of faulty meters. The minimum with the lowest price is kept.
    """
    errors, iterations = evidence.errors, np.zeros(len(evidence))
    if loss.estimator is None or not evidence.projection.rank:
        return errors, iterations + 1
    if not loss.convex:
        errors, iterations = _descend(evidence, loss.relaxed(), errors, 1e-2, 30)
        errors, more = _descend(evidence, loss, errors, 1e-3, 100)
        iterations += more
        rows, suspects = _likely_sets(evidence)
        if len(rows):
            trials = evidence.take(rows)
            start = trials.projection.reweighted(trials.whitened, np.where(suspects, LEAST_WEIGHT, 1.0))
            found = _descend(trials, loss, start, 1e-3, 100)[0]
            lowest, reached = loss.price(errors), loss.price(found)
            for trial in np.flatnonzero(reached < lowest[rows] - 1e-4):
                if reached[trial] < lowest[rows[trial]] - 1e-4:
                    errors[rows[trial]], lowest[rows[trial]] = found[trial], reached[trial]
    errors, more = _descend(evidence, loss, errors, 1e-7, 500)
    return errors, iterations + more


def _descend(evidence: Evidence, loss: Loss, start: Array, tolerance: float, limit: int) -> tuple[Array, Array]:
    """Iterated reweighting. Each row stops on its own, so its result does not depend on the others."""
    errors, iterations, rows = start.copy(), np.zeros(len(start)), np.arange(len(start))
    for _ in range(limit):
        before = errors[rows]
        weights = loss.bounded_weights(before)
        errors[rows] = after = evidence.projection.take(rows).reweighted(evidence.whitened[rows], weights)
        iterations[rows] += 1
        # Rounding grows with the spread of the weights, and with the largest error.
        noise = 1e-15 * np.abs(after).max(axis=1) / weights.min(axis=1)
        if not len(rows := rows[np.abs(after - before).max(axis=1) > tolerance + noise]):
            break
    return errors, iterations


def _likely_sets(evidence: Evidence) -> tuple[Indices, Mask]:
    """Rows, repeated, each with a set of meters: one of the most suspect, and those that then fail in turn."""
    count = evidence.projection.count
    statistics = np.nan_to_num(np.abs(evidence.statistics[:, :count]))
    # Rounded, so that meters that cannot be told apart come in the order of the tags.
    ranked = np.argsort(-statistics.astype(np.float32), axis=1, kind="stable")[:, : STARTS if count < 1000 else 1]
    rows, ranks = np.nonzero((np.take_along_axis(statistics, ranked, 1) > 0) & (statistics.max(1) > SUSPECT)[:, None])
    suspects, faults = np.zeros((len(rows), count), bool), ranked[rows, ranks]
    if not len(rows):
        return rows, suspects
    ledger = Ledger(evidence.take(rows), np.arange(len(rows)))
    for _ in range(min(evidence.projection.rank, 200)):
        suspects[ledger.rows, faults] = True
        ledger.remove(faults)
        faults, sizes = worst(ledger.statistics()[:, :count])
        ledger.keep(failing := sizes > (SUSPECT if count < 100 else 4))
        if not len(faults := faults[failing]):
            break
    return rows, suspects
