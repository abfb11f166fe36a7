"""A CSV file that is still growing.

New lines go through the one reader, together with the top of the file and the lines just before them, so they are
understood as `rddr run` would understand them. The new samples are the rows that they add.
"""

from __future__ import annotations

import json
from collections import deque
from collections.abc import Mapping
from dataclasses import asdict
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np

from rddr._data import Record, read_record
from rddr._errors import InputError
from rddr._monitor._sources import Sample, Source, refuse_hindsight
from rddr._monitor._sources._tail import MAX_LINE, Place, Tail
from rddr._settings import Settings

if TYPE_CHECKING:
    from rddr._case import Case

MOST_LINES = 4096
PATIENCE = 2.0
"""Seconds for which a missing file or an unfinished line is only a writer at work."""


class Follow(Source):
    """Reads the case's data file as lines are added to it."""

    def __init__(self, settings: Mapping[str, Any], case: Case) -> None:
        Settings.parse(settings, "monitor")
        refuse_hindsight(case)
        if not case.data.file:
            raise InputError('data.file: name the file to follow, as file = "plant.csv" under [data] or with --data.')
        self._tail = Tail(case.folder / case.data.file)
        # Sigmas are not the reader's business here, and a row that repeats a time must show as a change.
        tags = {name: tag.model_copy(update={"sigma": 1.0, "half_width": None}) for name, tag in case.tags.items()}
        data = case.data.model_copy(update={"repeated": case.data.repeated or "last"})
        self._case = case.model_copy(update={"tags": tags, "data": data})
        self._context = 16_000 + 400 * len(tags)
        self._happened: list[tuple[str, str]] = []
        self._sound_at, self._line_size = monotonic(), 100.0
        self._forget()

    def _forget(self) -> None:
        self._head: list[bytes] = []
        self._recent: deque[bytes] = deque()
        self._known: Record | None = None
        self._refused: tuple[int, float] | None = None
        self._batch, self._held_back, self._again = MOST_LINES, False, 0

    def read(self) -> list[Sample]:
        try:
            return self._read()
        except OSError as error:
            if monotonic() - self._sound_at > PATIENCE:
                self.trouble = f"Cannot read {self._tail.path}: {error.strerror}. Waiting for it."
            return []

    def _read(self) -> list[Sample]:
        tail = self._tail
        if not tail.locate():
            tail.path.stat()  # Until there is a new file, the old one may yet come back.
            return self._turn("was replaced, and is being read from its top")
        if self._again:
            tail.advance(-self._again)
            self._again = 0
        if tail.place.offset and not self._head:
            self._recall()
        lines = tail.lines()
        self._written = tail.modified
        if lines:
            self._sound_at, self._remark = monotonic(), ""
            return self._take(lines)
        if tail.file != tail.path:
            tail.path.stat()
            cut = " Its last line was unfinished, and is not used." * (tail.unread > 0)
            return self._turn(f"was rotated. {tail.file.name} was read to its end, and the new file follows", cut)
        self.trouble = "" if tail.unread < MAX_LINE else f"{tail.path} has a line of over 8 MB. Follow a CSV file."
        if tail.unread <= 0:
            self._sound_at, self._remark = monotonic(), ""
        elif monotonic() - self._sound_at > PATIENCE:
            self._remark = f"The last line of {tail.path.name} is unfinished. It will be used once it ends."
        return []

    def _take(self, waiting: list[bytes]) -> list[Sample]:
        """Read some of the lines. After a failure, half as many are tried, until the line at fault is found."""
        tail = self._tail
        if self._refused == (tail.unread, tail.modified):
            return []
        lines = waiting[: self._batch]
        while True:
            try:
                record = self._parse(lines)
                break
            except InputError as error:
                if len(lines) > 1 and self._known:
                    lines = lines[: len(lines) // 2]
                elif self._known:
                    shown = lines[0].replace(b"\0", b"").decode(errors="replace").strip()
                    self._happened.append(("bad line", f"A line of {tail.file.name} cannot be read: {shown!r:.120}"))
                    tail.advance(len(lines[0]))
                    self._batch = 1
                    return []
                elif (count := self._first_readable(lines)) is None:
                    reason = str(error).removeprefix("the data: ")
                    self.trouble = "" if len(waiting) < 2 else f"{tail.file}: {reason}"
                    self._remark = f"{tail.path.name} has no readings yet." * (len(waiting) < 2)
                    self._refused = tail.unread, tail.modified
                    return []
                else:
                    lines = lines[:count]
        self.trouble, self._batch, self._time_unit = "", min(2 * self._batch, MOST_LINES), record.time_unit
        # A restart reads these lines again, since it may come before the last of their samples is stored.
        tail.advance(size := sum(map(len, lines)))
        bookmark = json.dumps(asdict(tail.place) | {"again": size})
        # Where a row is made of several lines, the newest row is not whole until a later one begins.
        count = len(self._head) + len(self._recent) + len(lines)
        pieces = bool(self._case.data.interval) or _is_long(record, count, self._case)
        samples = self._news(record, pieces, bookmark)
        self._line_size = size / max(len(samples), 1)
        self._remember(lines, record)
        return samples

    def _parse(self, lines: list[bytes]) -> Record:
        record = read_record(self._case, b"".join((*self._head, *self._recent, *lines)))
        if not record.timed:
            raise InputError("it has no times, so its rows cannot be followed. Name their column in data.time.")
        return record

    def _first_readable(self, lines: list[bytes]) -> int | None:
        count = len(lines)
        while (count := count // 2) > 1:
            try:
                self._parse(lines[:count])
            except InputError:
                continue
            return count
        return None

    def _news(self, record: Record, pieces: bool, bookmark: str) -> list[Sample]:
        """The rows of `record` that the last lines added or changed."""
        table, new = record.readings, np.ones(len(record.readings), bool)
        if self._known:
            old = self._known.readings
            changed = np.abs(table.to_numpy() - old.reindex(table.index).to_numpy()) > 0
            new = ~table.index.isin(old.index[: -1 if self._held_back else None]) | changed.any(axis=1)
        self._held_back = pieces
        new[-1] &= not pieces
        return _samples(record, np.flatnonzero(new), bookmark)

    def _remember(self, lines: list[bytes], record: Record) -> None:
        room = 0 if self._recent else self._context - sum(map(len, self._head))
        for line in lines:
            room -= len(line)
            (self._head if room >= 0 or not self._head else self._recent).append(line)
        self._known, size = record, sum(map(len, self._recent))
        while size > self._context and len(self._recent) > 3:
            size -= len(self._recent.popleft())

    def _recall(self) -> None:
        """Pick up in the middle of a file, where a line that could not be read may lie among those just before."""
        head, recent = self._tail.before(self._context)
        try:
            self._remember([*head, *recent], record := self._parse([*head, *recent]))
            self._held_back = bool(self._case.data.interval) or _is_long(record, len(head) + len(recent), self._case)
        except InputError:
            self._tail.place = Place()

    def _turn(self, what: str, more: str = "") -> list[Sample]:
        self._happened.append(("rotated", f"{self._tail.path.name} {what}.{more}"))
        known = self._known
        last = _samples(known, [len(known.readings) - 1], None) if known and self._held_back else []
        self._tail.begin_anew()
        self._forget()
        return last

    def _resume(self, after: Any, bookmark: str | None) -> None:
        if bookmark:
            place = json.loads(bookmark)
            self._again, self._tail.place = place.pop("again"), Place(**place)

    def _backlog(self) -> int:
        return int(max(self._tail.unread, 0) / self._line_size) if self._known else 0

    def _events(self) -> list[tuple[str, str]]:
        events, self._happened = self._happened, []
        return events


def _samples(record: Record, rows: Any, bookmark: str | None) -> list[Sample]:
    tags, table = list(record.readings.columns), record.readings.to_numpy()
    return [
        Sample(time, dict(zip(tags, table[row].tolist(), strict=True)), bool(record.left_out[row]), bookmark)
        for row, time in zip(rows, record.readings.index[rows].tolist(), strict=True)
    ]


def _is_long(record: Record, lines: int, case: Case) -> bool:
    """Whether each line holds one reading, and not a whole row."""
    return len(case.tags) > 1 and int(record.readings.notna().to_numpy().sum()) < lines
