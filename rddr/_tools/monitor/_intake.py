"""From what a source gives to the store's next entries.

One wrong time must not make every true sample late. So a sample whose time is in doubt is kept in the table
`set_aside`, and is taken from there only if the next ones agree with it.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice, pairwise
from math import inf, isfinite
from numbers import Real
from statistics import median_low
from time import time as now

import numpy as np
import pandas as pd

from rddr._base._wording import moment
from rddr._case._setup import Setup
from rddr._contracts._model import Array
from rddr._contracts._source import Sample, Source
from rddr._tools.monitor._clock import LEAP, RESET, ModelClock, Time, as_time, between, from_store, shifted, to_store
from rddr._tools.monitor._history import Entry, History
from rddr._tools.monitor._store import Statement, to_json

DAY = 86_400
"""A margin that covers any difference of zones."""
AGREEING = {"leap": 2, "back": 3, "future": 10}
"""Samples in a row that confirm a leap ahead, a return from one, and a date that this machine has not reached."""
UNCONFIRMED, BAD_TIME, LATE = "unconfirmed", "bad time", "late"
_UNKNOWN_STEP = 360.0


class Intake:
    """Numbers the samples, and sets aside those whose times cannot be used.

    Attributes:
        changes: For the next transaction. The caller empties it.
        notices: What an operator should know, as (kind, sentence). The caller empties it.
    """

    def __init__(self, setup: Setup, history: History, source: Source) -> None:
        self._setup, self._history, self._source = setup, history, source
        store = history.store
        self.clock = ModelClock(setup, store, source)
        self.last = next(history.entries(last := store.last_number(), last), None)
        times = store.all("SELECT time FROM samples WHERE number > ? ORDER BY number", last - 10)
        self._times: deque[Time] = deque((from_store(time) for (time,) in times), maxlen=10)
        self._doubted: list[Sample] = []
        self._doubt = ""
        self._was_waiting = bool(store.one("SELECT 1 FROM set_aside WHERE reason = ?", UNCONFIRMED))
        self.changes: list[Statement] = []
        self.notices: list[tuple[str, str]] = []

    def admit(self, sample: Sample, upcoming: Sequence[Sample] = ()) -> list[Entry]:
        """The entries that this sample brings. `upcoming` is the source's queue, with this one at its head."""
        try:
            sample = sample._replace(time=(time := as_time(sample.time)))
            step = between(self._times[-1], time) if self._times else inf

        except (TypeError, ValueError, OverflowError):
            reason = "has a time of another kind than those before it (if that is to last, use another --store)"
            self._set_aside(sample, BAD_TIME, reason)
            return []
        if step <= 0 and self.has(sample):
            return []
        doubt = self._doubt_of(time, step, upcoming) if self._source._live else ""
        if step <= 0:
            self._set_aside(sample, LATE, f"came after that of {moment(to_store(self._times[-1]))}")
        elif doubt and (self._reason(sample) == BAD_TIME or (self.clock.was_reset and self.has(sample))):
            return []  # A restart has read it again.
        if doubt:
            return self._hold(sample, doubt)
        if step <= 0:
            return []
        self._refute()
        if self._was_waiting and self._reason(sample):
            self._take_back([sample])
        return [self._enter(sample)]

    def has(self, sample: Sample) -> bool:
        """Whether the store has all of a sample's readings, at its time."""
        store, time = self._history.store, as_time(sample.time)
        if self.clock.was_reset:
            twins = store.all("SELECT number FROM samples WHERE time = ?", to_store(time))
        else:
            twins = store.all("SELECT number FROM samples WHERE model_time = ?", self.clock.model_time(time))
        readings = self._values(sample)[0]
        stored = (next(self._history.entries(number, number)).readings for (number,) in twins)
        return any(((each == readings) | np.isnan(readings)).all() for each in stored)

    @property
    def remark(self) -> str:
        """About a sample that waits."""
        if self._doubt != "leap":
            return ""
        return f"The sample of {moment(to_store(self._doubted[0].time))} follows a gap. It waits for the next one."

    def _doubt_of(self, time: Time, step: float, upcoming: Sequence[Sample]) -> str:
        """A key of `AGREEING`; "stray" where the next samples contradict this one already; or ""."""
        usual = _usual_step(self._times)
        if 0 < step <= LEAP * usual:
            return ""
        soon = list(islice(upcoming, 1, 1 + AGREEING["future"]))
        following = self._following(self._times[-1], soon) if self._times else self._following(time, soon, -inf)
        usual = usual or _usual_step(following) or (_UNKNOWN_STEP if isinstance(time, pd.Timestamp) else inf)
        if step <= 0:
            return "back" if self._returns(time, -step, usual, upcoming) else ""
        if self._times and step <= LEAP * usual:
            return ""
        # Nothing speaks for the very first sample's successors either, so it takes two of them.
        if len(following) > (not self._times) and between(following[-1], time) > LEAP * usual:
            return "stray"
        if isinstance(time, pd.Timestamp):
            if time.timestamp() > now() + DAY:
                return "future"
            # A gap is true if this machine's clock has seen it too.
            if self.last and abs(now() - self.last.received - step) <= LEAP * usual / 2 and self._doubt != "leap":
                return ""
        return "leap" if self._times else ""

    def _following(self, time: Time, samples: Iterable[Sample], least: float = 0.0) -> list[Time]:
        """The times of those that come more than `least` after `time`."""
        times = []
        for sample in samples:
            with suppress(TypeError, ValueError, OverflowError):
                if between(time, each := as_time(sample.time)) > least:
                    times.append(each)
        return times

    def _returns(self, time: Time, behind: float, usual: float, upcoming: Sequence[Sample]) -> bool:
        """Whether a late sample may be the clock's return from a leap, and not an old sample that is sent again."""
        if behind <= LEAP * usual or self._source._backlog():
            return False
        start, reach = self.clock.model_time(time), self.clock.model_time(shifted(time, LEAP * usual / 2))
        (ahead,) = self._history.store.one("SELECT min(model_time) FROM samples WHERE model_time >= ?", start)
        for newest in self._following(time, [upcoming[-1]] if upcoming else []):
            reach = max(reach, self.clock.model_time(newest))
        return ahead is not None and ahead > reach

    def _hold(self, sample: Sample, doubt: str) -> list[Entry]:
        run = self._doubted
        if doubt == "stray" or (doubt, self._doubt) == ("future", "leap"):
            self._set_aside(sample, BAD_TIME, "is dated far ahead of the others")
            return []
        if run and run[-1].time == sample.time:
            if not np.array_equal(self._values(run[-1])[0], self._values(sample)[0], equal_nan=True):
                self._set_aside(sample, LATE, "came twice, with other readings")
            return []
        if doubt != self._doubt or (run and not self._following(run[-1].time, [sample])):
            self._refute()
        self._doubt = doubt
        self._doubted.append(sample)
        if doubt == "future":
            self._set_aside(sample, BAD_TIME, "is dated in the future")
        elif doubt == "leap":
            self._set_aside(sample, UNCONFIRMED, "")
        return self._confirm() if self._agree() else []

    def _agree(self) -> bool:
        times = [as_time(each.time) for each in self._doubted]
        if self._doubt != "leap" or not AGREEING["leap"] <= len(times) < AGREEING["future"]:
            return len(times) >= AGREEING[self._doubt]
        # A second leap confirms nothing, unless it is like the first: then the pace has changed.
        before, step = (between(*pair) for pair in pairwise([self._times[-1], *times][-3:]))
        return step <= LEAP * (_usual_step(self._times) or inf) or abs(step - before) < before / 2

    def _confirm(self) -> list[Entry]:
        run, doubt, self._doubted, self._doubt = self._doubted, self._doubt, [], ""
        if doubt == "back":
            was, step = self._times[-1], _usual_step([each.time for each in run])
            self.clock.reset(run[0].time, step, was)
            self._times.clear()
            went = f"The clock went back from {moment(to_store(was))} to {moment(to_store(run[0].time))}"
            self.notices.append((RESET, f"{went}. Its samples are reconciled from there on."))
        self._take_back(run)
        return list(map(self._enter, run))

    def _take_back(self, samples: list[Sample]) -> None:
        self.changes.append(("DELETE FROM set_aside WHERE time = ? AND readings = ?", list(map(self._key, samples))))

    def _refute(self) -> None:
        for sample in self._doubted if self._doubt == "leap" else ():
            self._set_aside(sample, BAD_TIME, "is dated far ahead of the others")
        self._doubted, self._doubt = [], ""

    def _enter(self, sample: Sample) -> Entry:
        number, time = self.last.number + 1 if self.last else 1, as_time(sample.time)
        self._times.append(time)
        stamps = to_store(time), self.clock.model_time(time), now()
        self.last = Entry(number, *stamps, *self._values(sample), sample.left_out, sample.bookmark)
        return self.last

    def _values(self, sample: Sample) -> tuple[Array, list[str | None]]:
        given = [sample.readings.get(tag) for tag in self._setup.tags]
        readings = np.array([each if isinstance(each, float | Real) else np.nan for each in given], dtype=float)
        readings[np.isinf(readings)] = np.nan
        return readings, [each[:80] if isinstance(each, str) else None for each in given]

    def _key(self, sample: Sample) -> tuple[str | float, str]:
        pairs = zip(self._setup.tags, self._values(sample)[0].tolist(), strict=True)
        time = sample.time
        shown = to_store(time) if isinstance(time, pd.Timestamp | float) and time == time else f"{time!s:.60}"
        return shown, to_json({tag: each for tag, each in pairs if isfinite(each)})

    def _reason(self, sample: Sample) -> str | None:
        query = "SELECT reason FROM set_aside WHERE time = ? AND readings = ?"
        return (self._history.store.one(query, *self._key(sample)) or [None])[0]

    def _set_aside(self, sample: Sample, kind: str, reason: str) -> None:
        if self._reason(sample) in (None, UNCONFIRMED):
            time, readings = self._key(sample)
            self.changes.append(
                ("INSERT OR REPLACE INTO set_aside VALUES (?, ?, ?, ?)", [(time, readings, kind, now())])
            )
            if reason:
                self.notices.append((kind, f"The sample of {moment(time)} {reason}. It is kept, but not reconciled."))


def _usual_step(times: Iterable[Time]) -> float:
    """0 if it is not known."""
    steps = [step for pair in pairwise(times) if (step := between(*pair)) > 0]
    return median_low(steps) if steps else 0.0
