"""Counting the time between rows in usual intervals, so that a gap adds as much uncertainty as empty rows would."""

from __future__ import annotations

from typing import NamedTuple


class Cadence(NamedTuple):
    """The time of the latest row, and the latest intervals."""

    time: float
    intervals: tuple[float, ...] = ()

    def span(self, time: float) -> int:
        """The usual intervals up to `time`. Rows that come unevenly count as one each, unless one is far later."""
        if (count := len(self.intervals)) < 3:
            return 1
        ordered = sorted(self.intervals)
        usual, scatter = ordered[count // 2], ordered[-1 - count // 6] - ordered[count // 8]
        elapsed = time - self.time
        return min(round(elapsed / usual), 2**32) if elapsed > 1.5 * usual + (2 + 30 / count) * scatter else 1

    def after(self, time: float) -> Cadence:
        return Cadence(time, (*self.intervals[-15:], time - self.time))
