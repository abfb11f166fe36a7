"""The files that a followed file was rotated into while nobody read it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from rddr._data import Record
from rddr._tools.monitor.sources._tail import Place, Tail

_COARSE_CLOCK = 2.0
"""Seconds by which a file system may misorder two files."""


def next_file(tail: Tail, after: Any, size: int, parse: Callable[[list[bytes]], Record | None]) -> Path:
    """The rotated file with the earliest rows later than `after`, or else the followed file itself.

    Names and file times only narrow the search: `plant.csv.1` may be older or newer than `plant.csv.2`.

    Args:
        tail: At the end of a file, or of one that is gone.
        after: The time of the last row that was read.
        size: The bytes to look at, at each end of a file.
        parse: The rows in some lines, if they can be read.
    """

    def times(path: Path) -> Any:
        ends = Tail(path)
        ends.place = Place(path.stat().st_size)
        head, last = ends.before(size)
        return record.readings.index if (record := parse([*head, *last]) or parse(head)) else None

    firsts: dict[Path, Any] = {}
    for path in _rotated(tail) if after is not None else ():
        with suppress(OSError, TypeError):
            if path.stat().st_mtime >= tail.modified - _COARSE_CLOCK and (found := times(path)) is not None:
                firsts |= {path: found[0]} if found[-1] > after else {}
    earliest = min(firsts, key=firsts.__getitem__, default=tail.path)
    with suppress(OSError, TypeError):
        # A file that began no earlier than the followed one is a copy of it, or another logger's.
        if firsts and (current := times(tail.path)) is not None and current[0] <= firsts[earliest]:
            return tail.path
    return earliest


def _rotated(tail: Tail) -> Iterator[Path]:
    """Files named like the last one, or with a number or a date added to the followed name."""
    path, mark = tail.path, r"[-_. ]\(?\d[-\d_.T ]*\)?"
    stem, suffix = re.escape(path.stem), re.escape(path.suffix)
    patterns = [f"{stem}{mark}{suffix}", f"{stem}{suffix}{mark}"]
    patterns += [re.sub(r"\d+", r"\\d+", re.escape(tail.file.name))] * (tail.file != path)
    for other in sorted(path.parent.iterdir()):
        named = path.name.split(".")[0] in other.name and re.fullmatch("|".join(patterns), other.name)
        if named and other != path and other not in tail.finished and other.is_file():
            yield other
