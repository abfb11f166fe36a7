"""The monitor: takes each sample from the source, reconciles it, and stores it in one transaction."""

from __future__ import annotations

import sqlite3
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from statistics import median
from time import monotonic, sleep
from time import time as now
from typing import NamedTuple

from rddr._base._errors import InputError
from rddr._base._wording import count, duration
from rddr._case._setup import Setup
from rddr._contracts._source import Sample, Source
from rddr._tools.monitor._alarms import Alarms, Latest
from rddr._tools.monitor._clock import check_clock, from_store
from rddr._tools.monitor._history import History
from rddr._tools.monitor._intake import Intake
from rddr._tools.monitor._session import Session
from rddr._tools.monitor._settings import seconds, split_settings
from rddr._tools.monitor._store import Statement, Store, to_json
from rddr._tools.monitor.sources._replay import Replay

POLL = 0.1
RETRY = 1.0
BEHIND_AFTER = 3.0
"""Seconds for which samples must have been queueing. Less is a burst."""
LEAST_STALE = 5.0
HEALTHY = ("live", "waiting", "behind", "paused", "finished")


class Status(NamedTuple):
    """`state` is one of `HEALTHY`, or "stale", "outage" or "store failed"."""

    state: str
    sentence: str = ""


class Monitor:
    """One thread calls `run`. Others may call `status`, read `alarms.recent`, and set `paused` and `stopping`.

    Args:
        log: Is given a line for each alarm that is raised or cleared.
    """

    def __init__(self, setup: Setup, source: Source, store: Store, log: Callable[[str], None]) -> None:
        self.setup, self.source, self.store, self._log = setup, source, store, log
        self.settings = split_settings(setup.case)[0]
        given = self.settings.stale_after
        self._stale_after = None if given is None else seconds(given, "stale_after")
        self.history = History(store, setup)
        check_clock(setup, store, source)
        self._session = Session(setup, self.history, source._timed)
        self.alarms, self._intake = Alarms(setup, self.history, source._timed), Intake(setup, self.history, source)
        if last := self._intake.last:
            source._resume(from_store(last.time), last.bookmark)
            if isinstance(source, Replay) and not all(map(self._intake.has, source.passed_over())):
                raise InputError(f"{store.path}: this store holds another record of that period. Use another --store.")
        self.paused = self.stopping = self._was_paused = False
        self._queue: deque[Sample] = deque()
        self._unwritten: list[Statement] = []
        self._store_trouble = self._source_trouble = ""
        self._level_at, self._retry_at = monotonic(), 0.0
        self._heard = last.received if last and source._live else now()
        self._logged = self.alarms.active

    def run(self, until_finished: bool = False) -> None:
        """Until `stopping` is set, or else the source's end."""
        while not self.stopping and not (until_finished and self.status().state == "finished"):
            if not self.advance():
                sleep(POLL)

    def advance(self) -> bool:
        """Take in one sample, if there is one and the last has been stored."""
        if self._store_trouble and (monotonic() < self._retry_at or not self._flush()):
            return False
        if self.paused != self._was_paused:
            self._was_paused = self.paused
            self.source._pause(self.paused)
            self._heard = self._heard if self.source._live else now()
        if not self._queue and not self._was_paused:
            self._fetch()
        if busy := bool(self._queue) and not self._was_paused:
            self._take(self._queue[0])
            self._queue.popleft()
        if self._backlog() < 2 or self._was_paused:
            self._level_at = monotonic()
        self._watch_self()
        self._flush()
        return busy

    def status(self) -> Status:
        """How the monitor itself is doing, at this moment even if a solve has hung."""
        source = self.source
        if self._store_trouble:
            return Status("store failed", self._store_trouble)
        if self.paused:
            return Status("paused", "Samples wait at the source, and are reconciled when you resume.")
        if trouble := self._source_trouble or source.trouble:
            return Status("outage", trouble)
        if source.finished and not self._queue:
            return Status(
                "finished", "That was the record's last sample. To play it again, start with another --store."
            )
        age = now() - (self._heard if self._queue else min(self._heard, source._written))
        if age > self._patience():
            return Status("stale", f"No new sample for {duration(age)}. The values shown are old.")
        if monotonic() - self._level_at > BEHIND_AFTER and (waiting := self._backlog()) > 1:
            return Status("behind", f"The solves are behind the data: about {count(waiting, 'sample')} waiting.")
        return Status("live" if self.alarms.recent else "waiting")

    @property
    def remark(self) -> str:
        """Worth showing, but no alarm."""
        return self.source._remark or self._intake.remark

    def begin(self, auto_sigmas: dict[str, float]) -> None:
        """Record the case, if it is new, with the state that goes with it."""
        keys, number = to_json(self._session.keys), self._session.number
        statements = [*self.history.declaration(), *self._session.checkpoint(now=True)]
        if (keys,) != self.store.one("SELECT keys FROM cases ORDER BY rowid DESC LIMIT 1"):
            row = number + 1, keys, to_json(auto_sigmas), self.source._timed
            statements.append(("INSERT INTO cases VALUES (?, ?, ?, ?)", [row]))
        self._unwritten += statements
        self._watch_self()
        self._flush()

    def finish(self) -> None:
        """Save the state, so that the next start has nothing to reconcile again."""
        self._unwritten += self._session.checkpoint(now=True)
        self._flush()

    def _backlog(self) -> int:
        return len(self._queue) + self.source._backlog()

    def _fetch(self) -> None:
        try:
            self._queue += [Sample(*each) for each in self.source.read()]
            self._source_trouble = ""
        except Exception as error:  # a plugin's, of any kind
            self._source_trouble = f"The source failed: {type(error).__name__}: {error!s:.200}"

    def _take(self, sample: Sample) -> None:
        for entry in self._intake.admit(sample, self._queue):
            done, settled = self._session.step(entry)
            self._unwritten += self.history.statements(entry, done)
            self._unwritten += [self.history.settlement(*each) for each in settled]
            self._unwritten += self._session.checkpoint()
            self.alarms.judge(Latest.of(self.setup, entry, done))
            self._heard = now()

    def _watch_self(self) -> None:
        state, sentence = self.status()
        for kind in ("outage", "stale", "behind") if state != "paused" else ():
            self.alarms.set(kind, sentence if state == kind else "")
        for event in (*self.source._events(), *self._intake.notices, *self._session.notices):
            self._event(*event)
        self._session.notices.clear()
        self._intake.notices.clear()
        if (active := self.alarms.active) is not self._logged:
            for kind, tag in sorted(active.keys() ^ self._logged.keys()):
                name = f"{tag} {kind}".strip()
                self._log(f"Alarm, {name}: {active[kind, tag]}" if (kind, tag) in active else f"Cleared, {name}.")
            self._logged = active

    def _event(self, kind: str, sentence: str) -> None:
        self.alarms.event(kind, sentence)
        self._log(sentence)

    def _flush(self) -> bool:
        """Store what has gathered. If that fails it is kept, and no further sample is taken until it succeeds."""
        self._unwritten += self._intake.changes + self.alarms.changes
        self._intake.changes, self.alarms.changes = [], []
        try:
            if self._unwritten:
                self.store.write(self._unwritten)
        except sqlite3.OperationalError as error:
            if not self._store_trouble:
                self._store_trouble = f"Cannot write to {self.store.path}: {error}. Samples wait until that is mended."
                self._log(self._store_trouble)
                self.alarms.event("store", f"Writing to the store failed: {error}. Samples waited until it worked.")
            with suppress(sqlite3.OperationalError):
                # Once its log has been copied into it, a store needs less room.
                self.store.one("PRAGMA wal_checkpoint(TRUNCATE)")
            self._retry_at = monotonic() + RETRY
            return False
        if self._store_trouble:
            self._log("The store can be written again.")
            self._level_at = monotonic()
        self._unwritten, self._store_trouble = [], ""
        return True

    def _patience(self) -> float:
        """Seconds without a sample after which the data are stale: three of the usual intervals."""
        if self._stale_after:
            return self._stale_after
        times = [each.entry.model_time for each in tuple(self.alarms.recent)[-9:]] if self.source._live else []
        steps = [(later - earlier) / self._intake.clock.per_second for earlier, later in pairwise(times)]
        usual = max(self.source._interval or 0.0, median(steps) if steps else 0.0)
        return max(LEAST_STALE, 3 * usual) if steps or self.source._interval is not None else 600.0
