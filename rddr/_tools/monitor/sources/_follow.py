"""A CSV file that is still growing.

New lines go through the one reader, together with the top of the file and the lines just before them, so they are
understood as `rddr run` would understand them. The new samples are the rows that they add.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np

from rddr._base._errors import InputError
from rddr._base._settings import Settings
from rddr._base._wording import count, moment
from rddr._contracts._source import Sample, Source
from rddr._data import Record, read_record
from rddr._tools.monitor._clock import as_time, between, to_store
from rddr._tools.monitor.sources import refuse_hindsight, samples_in
from rddr._tools.monitor.sources._rotation import next_file
from rddr._tools.monitor.sources._row_order import as_written, changed_rows
from rddr._tools.monitor.sources._tail import MAX_LINE, Place, Tail
from rddr._tools.monitor.sources._view import FileEnds, Span, placed

if TYPE_CHECKING:
    from rddr._case._case import Case

MOST_LINES = 4096
PATIENCE = 2.0
"""Seconds for which a missing file or an unfinished line is only a writer at work."""

_LINE = re.compile(r"\bline \d+(,\d{3})*")
_YEAR_LAST = re.compile(rb"(?<![\d./-])\d\d?[./-]\d\d?[./-]\d\d")


class Follow(Source):
    """Reads the case's data file as lines are added to it."""

    _reads_file = True

    def __init__(self, settings: Mapping[str, Any], case: Case) -> None:
        Settings.parse(settings, "monitor")
        refuse_hindsight(case)
        self._tail = Tail(case._record_path())
        # Sigmas are not the reader's business here, and a row that repeats a time must show as a change.
        tags = {name: tag.model_copy(update={"sigma": 1.0, "half_width": None}) for name, tag in case.tags.items()}
        data = case.data.model_copy(update={"repeated": case.data.repeated or "last"})
        self._case = case.model_copy(update={"tags": tags, "data": data})
        self._context = 16_000 + 400 * len(tags)
        self._happened: list[tuple[str, str]] = []
        self._sound_at, self._line_size = monotonic(), 100.0
        self._newest: Any = None
        self._longest_step, self._turned = 0.0, False
        self._carried: list[Sample] = []
        """Rows from the end of the last file, which the next may add to."""
        self._forget()

    def _forget(self) -> None:
        self._view = FileEnds(self._context)
        self._headers: list[Span] = []
        """Those that were in view where a bookmark's lines begin."""
        self._untold = {"cells", "header", "quality"}
        self._known: Record | None = None
        self._order: str | None = None
        self._refused: tuple[int, float] | None = None
        self._held_back: list[Any] = []
        self._batch, self._again = MOST_LINES, 0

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
        if tail.place.offset and not self._known:
            self._recall()
        lines = tail.lines()
        self._written = tail.modified
        # No good line will ever follow bad ones at the end of a rotated file.
        given_up = tail.file != tail.path and self._refused == (tail.unread, tail.modified)
        if lines and not given_up:
            self._sound_at = monotonic()
            return self._take(lines)
        if tail.file != tail.path:
            tail.path.stat()
            left = len(lines) + (tail.unread > sum(map(len, lines)))
            cut = f" The last {count(left, 'line')} of it could not be used." * (left > 0)
            return self._turn(f"was rotated. {tail.file.name} was read to its end, and the next file follows", cut)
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
        lines, errors = waiting[: self._batch], []
        while isinstance(record := self._parse(lines), InputError):
            errors.append(record)
            if not (lines := lines[: len(lines) // 2]):
                self._refuse(waiting, errors[0])
                return []
        self.trouble = self._remark = ""
        self._batch, self._time_unit = min(2 * self._batch, MOST_LINES), record.time_unit
        self._learn_order(lines, record)
        # A restart reads these lines again, since it may come before the last of their samples is stored.
        tail.advance(size := sum(map(len, lines)))
        bookmark = json.dumps(asdict(tail.place) | {"again": size, "order": self._order, "headers": self._view.headers})
        # Where a row is made of several lines, the newest row is not whole until a later one begins.
        pieces = _in_pieces(record, len(self._view.lines) + len(lines), self._case)
        samples = self._news(record, lines, pieces, bookmark)
        self._line_size = size / max(len(samples), 1)
        self._view.add(placed(lines, tail.place.offset - size), record)
        self._known = record
        self._tell(record)
        return samples

    def _tell(self, record: Record) -> None:
        """The reader's first warning of each kind for this file. Those on times are left to the monitor."""
        for subject, text in record.cautions:
            if subject in self._untold:
                self._untold.remove(subject)
                self._happened.append(("file", f"{self._tail.file.name}: {_LINE.sub('a line', text)}"))

    def _learn_order(self, lines: list[bytes], record: Record) -> None:
        """The dates that showed whether the day or the month comes first will not stay in view."""
        if not (self._order or self._case.data.time_format) and _YEAR_LAST.search(lines[-1].replace(b"\0", b"")):
            tried = {order: self._parse(lines, order) for order in ("day-first", "month-first")}
            times = {order: each.readings.index for order, each in tried.items() if isinstance(each, Record)}
            fitting = [order for order in times if times[order].equals(record.readings.index)]
            self._order = fitting[0] if len(fitting) == 1 else None

    def _rows(self, lines: list[bytes], alone: bool = False) -> Record | None:
        return record if isinstance(record := self._parse(lines, alone=alone), Record) else None

    def _parse(self, lines: list[bytes], order: str | None = None, alone: bool = False) -> Record | InputError:
        data = self._case.data
        data = data.model_copy(update={"time_format": data.time_format or order or self._order})
        case = self._case.model_copy(update={"data": data})
        try:
            record = read_record(case, b"".join(lines if alone else (*self._view.lines, *lines)), whole=False)
        except InputError as error:
            return error
        return record if record.timed else InputError("there are no times. Name their column in data.time.")

    def _refuse(self, waiting: list[bytes], error: InputError) -> None:
        """The next line cannot be read. It is passed over only if a later one can, or the case may be at fault."""
        tail, self._batch = self._tail, 1 if self._known else MOST_LINES
        if self._known and any(isinstance(self._parse([line]), Record) for line in waiting[1:2] + waiting[2:][-1:]):
            shown = waiting[0].replace(b"\0", b"").decode(errors="replace").strip()
            self._happened.append(("bad line", f"A line of {tail.file.name} cannot be read: {shown!r:.120}"))
            tail.advance(len(waiting[0]))
            return
        reason = str(error).removeprefix("the data: ")
        if self._known:  # The reader has not seen the middle of the file, so it miscounts.
            reason = _LINE.sub("a line", reason)
        self._refused = tail.unread, tail.modified
        if len(waiting) > 1:
            self.trouble = f"{tail.file}: {reason}"
        else:
            self.trouble, self._remark = "", f"{tail.file.name}: {reason if self._known else 'no readings yet.'}"

    def _news(self, record: Record, lines: list[bytes], pieces: bool, bookmark: str) -> list[Sample]:
        """The rows of `record` that the last lines added or changed."""
        table, new = record.readings, np.ones(len(record.readings), bool)
        if self._known:
            new = changed_rows(table, self._known.readings, not self._case.data.interval)
            new |= table.index.isin(self._held_back)
        given, held, newest = as_written(record, np.flatnonzero(new).tolist(), pieces, lambda: self._rows(lines[:-1]))
        self._held_back = table.index[held].tolist()
        self._longest_step = np.diff(record.elapsed[: newest + 1][-10:]).max(initial=0.0) or self._longest_step
        if self._turned:
            self._check_continuity(table.index[0])
        self._newest = table.index[newest]
        return self._joined(samples_in(record, given, bookmark))

    def _joined(self, samples: list[Sample]) -> list[Sample]:
        """With the rows that the last file ended on. A rotation may have split one of them."""
        if not self._carried:
            return samples
        carried = {each.time: each for each in self._carried}
        for place, sample in enumerate(samples):
            if part := carried.pop(sample.time, None):
                more = {tag: each for tag, each in sample.readings.items() if each == each}  # not NaN
                samples[place] = sample._replace(readings={**part.readings, **more})
        self._carried = [each for time, each in carried.items() if time in self._held_back]
        return [each for time, each in carried.items() if time not in self._held_back] + samples

    def _check_continuity(self, first: Any) -> None:
        """A rotated file that has been compressed, moved or deleted shows only as a gap."""
        self._turned = False
        with suppress(TypeError):
            ends = as_time(self._newest), as_time(first)
            if between(*ends) > 1.5 * self._longest_step:
                gap = " and ".join(moment(to_store(each)) for each in ends)
                cause = f"If {self._tail.path.name} had some, they are in a file that is gone or compressed."
                self._happened.append(("lost", f"No sample was found between {gap}. {cause}"))

    def _recall(self) -> None:
        """Pick up in the middle of a file, where a line that could not be read may lie among those just before."""
        head, recent = self._tail.before(self._context)
        hidden = sum(map(len, head)), self._tail.place.offset - sum(map(len, recent))
        start, end = max((span for span in self._headers if span[0] < hidden[1]), default=(0, 0))
        start = max(start, hidden[0])
        header = self._tail.between(start, min(end, hidden[1]))
        if isinstance(record := self._parse(lines := [*head, *header, *recent]), InputError):
            self._tail.place = Place()
        else:
            self._view.add([*placed(head, 0), *placed(header, start), *placed(recent, hidden[1])], record)
            self._known = record
            self._held_back = record.readings.index[-1:].tolist() * _in_pieces(record, len(lines), self._case)

    def _turn(self, what: str, more: str = "") -> list[Sample]:
        self._happened.append(("rotated", f"{self._tail.path.name} {what}.{more}"))
        if self._known and self._held_back:
            rows = self._known.readings.index.get_indexer(self._held_back).tolist()
            self._held_back = []
            self._carried = self._joined(samples_in(self._known, [row for row in rows if row >= 0]))
        self._tail.begin(next_file(self._tail, self._newest, self._context, lambda lines: self._rows(lines, True)))
        self._forget()
        self._turned = True
        return []

    def _resume(self, after: Any, bookmark: str | None) -> None:
        self._newest = after
        if bookmark:
            place = json.loads(bookmark)
            self._again, self._order = place.pop("again"), place.pop("order")
            self._headers = [(start, end) for start, end in place.pop("headers", ())]
            self._tail.place = Place(**place)

    def _backlog(self) -> int:
        return int(max(self._tail.unread, 0) / self._line_size) if self._known else 0

    def _events(self) -> list[tuple[str, str]]:
        events, self._happened = self._happened, []
        return events


def _in_pieces(record: Record, lines: int, case: Case) -> bool:
    """Whether a row is made of several lines, as where each holds one reading."""
    readings = int(record.readings.notna().to_numpy().sum())
    return bool(case.data.interval) or (len(case.tags) > 1 and readings < lines)
