"""The whole lines of a file that is still being written, across rotations."""

from __future__ import annotations

import codecs
import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

CHUNK = 1_000_000
MAX_LINE = 8_000_000
_ANCHOR = 512


@dataclass(frozen=True)
class Place:
    """How far a file has been read. The file is known by the bytes before that place, so it may be renamed."""

    offset: int = 0
    digest: str = hashlib.sha256().hexdigest()[:16]


class Tail:
    """Never holds the file open, since on Windows that would stop its writer from rotating it.

    Attributes:
        file: The one being read: `path`, or what it was renamed to until that has been read to its end.
        unread: The bytes after `place`, when `lines` last looked.
        finished: The rotated files that have been read since `path` last was.
    """

    def __init__(self, path: Path) -> None:
        self.path = self.file = path
        self.place, self.unread, self.modified = Place(), 0, 0.0
        self.finished: set[Path] = set()

    def locate(self) -> bool:
        """Find the file that was being read. False if it is gone, or has been written anew."""
        if self._holds(self.file):
            return True
        stem = self.path.name.split(".")[0]
        for other in sorted(self.path.parent.iterdir()):
            # Closing a store's file would drop this process's locks on it.
            named = stem in other.name and ".sqlite" not in other.name
            if named and other.is_file() and self._holds(other):
                self.file = other
                self.finished.add(other)
                return True
        return False

    def begin(self, file: Path) -> None:
        """Go to the top of `path`, or of a file that it was rotated into."""
        self.finished = set() if file == self.path else {*self.finished, file}
        self.file, self.place = file, Place()

    def lines(self) -> list[bytes]:
        """Whole lines after `place`, which does not move."""
        with self.file.open("rb") as file:
            status = os.fstat(file.fileno())
            self.unread, self.modified = status.st_size - self.place.offset, status.st_mtime
            if self.unread <= 0:
                return []
            end = _line_end(file.read(CHUNK // 10))
            file.seek(self.place.offset)
            content = file.read(CHUNK)
            if end not in content:
                content += file.read(MAX_LINE)
        return [line + end for line in content.split(end)[:-1]]

    def before(self, size: int) -> tuple[list[bytes], list[bytes]]:
        """The lines of about `size` bytes at the top of the file, and of as many just before `place`."""
        with self.file.open("rb") as file:
            top = file.read(min(size, self.place.offset))
            end = _line_end(top)
            head = [line + end for line in top.split(end)[:-1]]
            start = max(taken := sum(map(len, head)), self.place.offset - size)
            file.seek(start)
            return head, [line + end for line in file.read(self.place.offset - start).split(end)[start > taken : -1]]

    def between(self, start: int, stop: int) -> list[bytes]:
        """The lines from one byte to another."""
        with self.file.open("rb") as file:
            end = _line_end(file.read(CHUNK // 10))
            file.seek(start)
            return [line + end for line in file.read(max(stop - start, 0)).split(end)[:-1]]

    def advance(self, size: int) -> None:
        offset = self.place.offset + size
        self.place, self.unread = Place(offset, _digest(self.file, offset)), self.unread - size

    def _holds(self, path: Path) -> bool:
        try:
            return _digest(path, self.place.offset) == self.place.digest
        except FileNotFoundError:
            return False
        except OSError:
            if path == self.path:
                raise
            return False


def _digest(path: Path, offset: int) -> str:
    with path.open("rb") as file:
        file.seek(max(0, offset - _ANCHOR))
        return hashlib.sha256(file.read(min(offset, _ANCHOR))).hexdigest()[:16]


def _line_end(top: bytes) -> bytes:
    if top.startswith(codecs.BOM_UTF16_LE) or top[1:8:2] == bytes(4):
        return b"\n\0"
    return b"\r" if b"\n" not in top and b"\r" in top[:-1] else b"\n"
