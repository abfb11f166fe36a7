"""The lines of a growing file that new ones are read with: its top, the header now in force, and its last lines."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from itertools import accumulate

from rddr._data import Record

Span = tuple[int, int]
"""Where some lines start and end in the file, in bytes."""
Placed = tuple[int, bytes]


def placed(lines: Sequence[bytes], start: int) -> list[Placed]:
    """Each line with where it starts."""
    return list(zip(accumulate(map(len, lines), initial=start), lines, strict=False))


class FileEnds:
    """Keeps about `size` bytes from each end.

    Attributes:
        headers: Those in view, other than the one at the top.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._head: list[Placed] = []
        self._pinned: list[Placed] = []
        self._recent: deque[Placed] = deque()
        self.headers: list[Span] = []

    @property
    def lines(self) -> list[bytes]:
        return [line for _, line in (*self._head, *self._pinned, *self._recent)]

    def add(self, new: list[Placed], record: Record) -> None:
        """`record` was read from the lines in view and the `new` ones."""
        every = [*self._head, *self._pinned, *self._recent, *new]
        headers = [_span(every[first - 1 : last]) for first, last in record.headers if last <= len(every)]
        for start, line in new:
            on_top = not self._recent and (start + len(line) <= self._size or not self._head)
            (self._head if on_top else self._recent).append((start, line))
        size = sum(len(line) for _, line in self._recent)
        while size > self._size and len(self._recent) > 3:
            size -= len(self._recent.popleft()[1])
        if self._recent:
            above = [span for span in headers if span[0] < self._recent[0][0]]
            start, end = above[-1] if above else (0, 0)
            hidden = every[len(self._head) : len(every) - len(self._recent)]
            self._pinned = [each for each in hidden if start <= each[0] < end]
            headers = headers[max(len(above) - 1, 0) :]
        self.headers = headers


def _span(lines: list[Placed]) -> Span:
    """Of the last lines that follow each other in the file."""
    start, end = lines[-1][0], lines[-1][0] + len(lines[-1][1])
    for before, line in reversed(lines[:-1]):
        if before + len(line) != start:
            break
        start = before
    return start, end
