"""When an alarm is raised and cleared.

An alarm about the plant depends only on the latest stored samples and on the alarms that stand, so a restart changes
none. A lone outlier is no alarm: good instruments give one in every 170 readings.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from time import time as now
from typing import Any

import numpy as np
from scipy.special import chdtri

from rddr._base._status import StatusKind, is_bad_quality
from rddr._base._wording import amount
from rddr._case._setup import Setup
from rddr._contracts._model import Array
from rddr._estimation._engine import Flag
from rddr._reconcile._driver import Pass
from rddr._tools.monitor._history import Entry, History
from rddr._tools.monitor._store import Statement

MEMORY = 100
RAISE_AT, OUT_OF = 6, 8
"""So many of a tag's last readings must be gross errors."""
QUIET = 12
"""An alarm is cleared when no more than one of so many has failed."""
GAP = 5
"""Samples without a reading, or three times the tag's longest recent gap if that is more."""
TEST_LEVEL = 0.01
_UNFIT = "The readings keep failing the global test: an instrument is wrong, or the model is."
_GROSS = np.isin(np.arange(len(Flag)), (Flag.OUTLIER, Flag.BIAS, Flag.DRIFT))


@dataclass(frozen=True)
class Latest:
    """A recent sample and its results, in the tags' units."""

    entry: Entry
    status: str
    estimates: Array
    """The tags, and then the unmeasured variables."""
    sigmas: Array
    errors: Array
    """Each reading less what the others say of it."""
    flags: np.ndarray
    chi2: float
    dof: int

    @classmethod
    def of(cls, setup: Setup, entry: Entry, done: Pass, row: int = 0) -> Latest:
        rows, tags = done.rows, len(setup.tags)
        estimates, sigmas = rows.values[row].copy(), rows.sigmas[row].copy()
        estimates[:tags], sigmas[:tags] = setup.to_tags(estimates[:tags]), setup.differences_to_tags(sigmas[:tags])
        errors = rows.discrepancies[row] / setup.factors
        return cls(
            entry,
            rows.status[row],
            estimates,
            sigmas,
            errors,
            rows.flags[row].copy(),
            rows.chi2[row],
            int(rows.dof[row]),
        )

    @property
    def tested(self) -> bool:
        return self.dof > 0 and bool(np.isfinite(self.chi2))

    @property
    def fails_test(self) -> bool:
        return self.tested and bool(self.chi2 > chdtri(self.dof, TEST_LEVEL))


class Alarms:
    """Keeps the alarms of a store. Changes gather in `changes`, for the next transaction.

    Attributes:
        recent: The last samples, oldest first.
        active: The text of each alarm that stands, by (kind, tag).
    """

    def __init__(self, setup: Setup, history: History, timed: bool) -> None:
        self._tested = timed and setup.seeks_faults
        self._setup, self._history, store = setup, history, history.store
        self._read_at: dict[int, list[int]] = {}
        """For the tags that are in a gap, the samples with their last readings."""
        self.changes: list[Statement] = []
        self.active = {(kind, tag): text for kind, tag, text in store.all(f"SELECT kind, tag, text {_ACTIVE}")}
        self.recent: deque[Latest] = deque(maxlen=MEMORY)
        self._columns = {tag: column for column, tag in enumerate(setup.tags)}
        first = max(1, (last := store.last_number()) + 1 - MEMORY)
        done = history.results(first, last)[1]
        self.recent += (Latest.of(setup, entry, done, row) for row, entry in enumerate(history.entries(first, last)))

    def set(self, kind: str, text: str, tag: str = "") -> None:
        """Raise an alarm unless it stands already; with no text, clear it."""
        if text and (kind, tag) not in self.active:
            self.changes.append((_INSERT, [(kind, tag, text, self._time(), now(), None)]))
            self.active = self.active | {(kind, tag): text}
        elif not text and (kind, tag) in self.active:
            query = "UPDATE alarms SET cleared = ? WHERE kind = ? AND tag = ? AND cleared IS NULL"
            self.changes.append((query, [(now(), kind, tag)]))
            self.active = {key: each for key, each in self.active.items() if key != (kind, tag)}

    def event(self, kind: str, text: str) -> None:
        """Something that is over as it happens. Until it is acknowledged, more of its kind only add to its count."""
        waiting = "kind = ?1 AND tag = '' AND acknowledged IS NULL"
        row = [(kind, text, self._time(), now())]
        self.changes += [
            (f"UPDATE alarms SET count = count + 1, text = ?2, time = ?3, cleared = ?4 WHERE {waiting}", row),
            (f"{_INTO} SELECT ?1, '', ?2, ?3, 1, ?4, ?4 WHERE NOT EXISTS (SELECT 1 FROM alarms WHERE {waiting})", row),
        ]

    def judge(self, latest: Latest) -> None:
        """Take in a sample."""
        self.recent.append(latest)
        self._read_at = {column: at for column, at in self._read_at.items() if np.isnan(latest.entry.readings[column])}
        if StatusKind.of(latest.status) is StatusKind.SKIPPED:
            return
        recent = [each for each in self.recent if StatusKind.of(each.status) is not StatusKind.SKIPPED]
        if latest.status != "ok":
            self.set("failed", f"A sample has no estimate: {latest.status.removeprefix('failed: ').rstrip('.')}.")
        elif all(each.status == "ok" for each in recent[-3:]):
            self.set("failed", "")
        if latest.fails_test or ("global test", "") in self.active:
            # It takes longer than a bias, so one that has been found and compensated raises only its own alarm.
            failures = sum(each.fails_test for each in recent[-QUIET:])
            if failures >= QUIET - 2 or (failures <= 1 and latest.tested):
                self.set("global test", _UNFIT if failures > 1 else "")
        doubtful = {*np.flatnonzero(latest.flags).tolist(), *(self._columns[tag] for _, tag in self.active if tag)}
        if doubtful:
            flags = np.array([each.flags for each in recent])
            for column in sorted(doubtful):
                self._judge_tag(column, flags[:, column], recent)

    def _judge_tag(self, column: int, flags: np.ndarray, recent: Sequence[Latest]) -> None:
        tag, read = self._setup.tags[column], np.flatnonzero(flags != Flag.MISSING)
        if flags[-1] == Flag.MISSING:
            if ("missing", tag) not in self.active and (flags[-GAP:] == Flag.MISSING).sum() == GAP:
                self._judge_gap(column, recent[-1].entry)
            return
        self.set("missing", "", tag)
        frozen = flags[-1] == Flag.FROZEN
        self.set("frozen", f"Frozen at {recent[-1].entry.readings[column]:.6g}." if frozen else "", tag)
        read = read[-QUIET:]
        gross = _GROSS[flags[read]]
        if ("bias", tag) not in self.active and gross[-OUT_OF:].sum() >= RAISE_AT:
            errors = np.array([recent[row].errors[column] for row in read[gross][-RAISE_AT:]])
            errors = errors[np.isfinite(errors)]
            if not len(errors) or abs(np.sign(errors).sum()) < len(errors) - 2:
                self.set("bias", "Its readings keep disagreeing with the others, in both directions.", tag)
            # Noise that has memory gives its outliers in runs, so only the event test can tell a bias.
            elif flags[-1] in (Flag.BIAS, Flag.DRIFT) or not self._tested:
                size, unit = float(np.median(errors)), self._setup.units[tag]
                self.set("bias", f"Reads about {amount(abs(size), unit)} too {'high' if size > 0 else 'low'}.", tag)
        elif gross.sum() <= 1 and not frozen:
            self.set("bias", "", tag)

    def _judge_gap(self, column: int, entry: Entry) -> None:
        """A laboratory's results are rare by nature, and may be further apart than `recent` reaches."""
        if column not in self._read_at:
            self._read_at[column] = self._history.last_read(column, entry.number)
        read, cause = self._read_at[column], entry.causes[column] or ""
        usual = 0 if is_bad_quality(cause) else np.abs(np.diff(read)).max(initial=0)
        if (gap := entry.number - max(read, default=0)) >= 3 * usual:
            self.set("missing", f"No reading for {gap} samples{f': {cause}' * bool(cause)}.", self._setup.tags[column])

    def _time(self) -> Any:
        return self.recent[-1].entry.time if self.recent else None


_ACTIVE = "FROM alarms WHERE cleared IS NULL"
_INTO = "INSERT INTO alarms (kind, tag, text, time, count, raised, cleared)"
_INSERT = f"{_INTO} VALUES (?, ?, ?, ?, 1, ?, ?)"
