"""Which rows of a long steady record the filter needs to see.

On linear balances with no parameters, the filter adds nothing to a row's own fit but the lasting faults. So it rests
while no meter's residuals lean, and the rows are fitted together. When it wakes, it first takes in the latest of them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rddr._contracts._model import Array, Indices
from rddr._estimation._engine import Flag, Rows
from rddr._estimation.errors._alone import RUN, leans
from rddr._estimation.steady._loss import Loss
from rddr._estimation.steady._observations import Batch
from rddr._estimation.steady._tracking import Tracker

FIRST_ROWS = 2048
"""Rows that the filter sees before its first rest."""
LONGEST_REST = 8192
CATCH_UP = 128
"""Rows of a rest that the filter takes in when it wakes. It then sees half as many calm rows before it rests again."""


class Pace(NamedTuple):
    """All that a pacer carries from row to row."""

    calm: int
    """Rows since a meter leaned or drifted, or the filter was woken."""
    residuals: Array
    """Of the latest rows, by least squares."""
    unseen: tuple[Array, ...] = ()
    """The times, and the arrays of the `Batch`, of the latest rows of this rest."""


class Pacer:
    """Hands each row to the tracker, or to the judge alone."""

    def __init__(self, tracker: Tracker, rests: bool) -> None:
        self._tracker, self._rests, self._tags = tracker, rests, len(tracker.state.sigmas)
        self.restart()

    def restart(self) -> None:
        self.state = Pace(-FIRST_ROWS, np.zeros((RUN - 1, self._tags)))

    def reconcile(self, times: Array, batch: Batch, at: Indices, rows: Rows, offsets: Array) -> None:
        """Write the results of some rows, and the `offsets` of the faulty meters in them."""
        first, tracker = 0, self._tracker
        while first < len(at):
            calm = self.state.calm
            resting, span = calm >= CATCH_UP // 2, slice(first, first + LONGEST_REST - calm)
            if (
                resting
                and span.stop > first
                and (count := self._rest(times[span], batch.take(span), at[span], rows, offsets))
            ):
                first += count
                continue
            self._catch_up(rows.values.shape[1])
            span = slice(first, first + 1)
            if (found := tracker.reconcile(times[first], batch.take(span), at[span], rows)) is not None:
                offsets[at[first]] = found
                if self._rests:
                    latest = np.vstack((self.state.residuals, tracker.judge.latest[0].statistics[:, : self._tags]))
                    stirred = resting or leans(latest).any() or (rows.flags[at[first]] == Flag.DRIFT).any()
                    self.state = Pace(min(calm + 1, 0) if stirred else calm + 1, latest[1:])
            first += 1

    def _rest(self, times: Array, batch: Batch, at: Indices, rows: Rows, offsets: Array) -> int:
        """Fit the rows up to the first in which a meter leans. Returns their number."""
        tracker, state, tags = self._tracker, self.state, self._tags
        known, readings = tracker.offsets(), batch.readings.copy()
        readings[:, :tags] -= known * (batch.sigmas[:, :tags] > 0)
        corrected, residuals = Batch(readings, batch.sigmas, batch.exact), np.zeros((len(at), tags))
        for fitted in tracker.fitter.fit(corrected, Loss(None, tracker.judge.loss.judged)):
            residuals[fitted.rows] = fitted.evidence.statistics[:, :tags] if fitted.evidence else 0.0
        latest = np.vstack((state.residuals, residuals))
        if count := int(np.append(leans(latest).any(axis=1), True).argmax()):
            tracker.judge.reconcile(corrected.take(slice(count)), at := at[:count], rows)
            solved = at[rows.status[at] == "ok"]
            offsets[solved], rows.flags[np.ix_(solved, known != 0)] = known, Flag.BIAS
            rows.discrepancies[solved] += known
            new = [each[:count] for each in (times, batch.readings, batch.sigmas, batch.exact)]
            unseen = map(np.concatenate, zip(state.unseen, new, strict=True)) if state.unseen else new
            self.state = Pace(state.calm + count, latest[count:][: RUN - 1], tuple(each[-CATCH_UP:] for each in unseen))
            tracker.latest = None
        return count

    def _catch_up(self, width: int) -> None:
        """Take the tracker through the rows that are kept."""
        if self.state.unseen:
            (times, readings, sigmas, exact), tracker = self.state.unseen, self._tracker
            batch = Batch(readings, sigmas, exact)
            tracker.skip_to(times[0])
            for row, time in enumerate(times.tolist()):
                tracker.reconcile(time, batch.take([row]), np.zeros(1, np.intp), Rows.blank(1, width, self._tags))
            self.state = self.state._replace(unseen=())
