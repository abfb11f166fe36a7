"""A result folder holds one whole run, or is left as it was.

A run is written in a hidden folder inside it. Then the earlier run's files are moved out and the new ones in, and
the moves are undone if one fails. A comment at the end of the report lists the run's tables, for the next command.
"""

from __future__ import annotations

import json
import os
import re
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from rddr._base._files import WriteError, move
from rddr._output._json import write_json

SUMMARY, REPORT = _PAGES = "summary.json", "report.html"
_TABLES = (".csv", ".md", ".tex", ".xlsx")
_DRAFT = ".rddr-draft-"
_ABANDONED_AFTER = 86_400
_WRITING_TIME = (-600, 2)
"""Seconds from a summary's time, within which its tables were written or copied."""
# What each command writes, for a folder whose report is gone or has no list, as in rddr 0.1.0.
_UNLISTED = {
    "run": "reconciled sigma flags unmeasured samples",
    "profile": "profile",
    "fit": "parameters correlations reconciled",
    "audit": "residuals sources policies models",
    "screen": "predictions outlier bias trend signals episodes",
    "bench": "runs summary",
    "reproduce": "comparison runs summary",
}


def save_run(
    folder: Path, summary: Mapping[str, Any], write: Callable[[Path], object], records: Iterable[str | Path] = ()
) -> Path:
    """Put a run in `folder` in place of the earlier one, and return the path of its report.

    Args:
        folder: It is made if need be.
        summary: For `summary.json`.
        write: Writes the report and the other files into the folder that it is given.
        records: The files that the run has read. They stay, even if an earlier command wrote them.
    """
    stale = [name for name in earlier_tables(folder) if not any(same_file(folder / name, each) for each in records)]
    with all_or_none(folder, stale) as draft:
        write(draft)
        write_json(draft / SUMMARY, summary)
        names = sorted(os.listdir(draft))
        with (draft / REPORT).open("ab") as report:
            report.write(f"\n<!-- tables: {' '.join(quote(n) for n in names if n.endswith(_TABLES))} -->\n".encode())
        # One time for all shows later which of them a user has saved again.
        now = time.time_ns()
        for name in names:
            with suppress(OSError):
                os.utime(draft / name, ns=(now, now))
    return folder / REPORT


@contextmanager
def all_or_none(folder: Path, stale: Sequence[str] = ()) -> Iterator[Path]:
    """Give a folder to write in. Its files then go into `folder` and the `stale` ones are removed, or nothing is."""
    # Not `mkdtemp`: on Windows its private permissions would stay with the files.
    draft = folder / f"{_DRAFT}{os.urandom(4).hex()}"
    new, old = draft / "new", draft / "old"
    made = [each for each in (folder, *folder.parents) if not os.path.exists(each)]
    try:
        new.mkdir(parents=True)
        old.mkdir()
        yield new
        _exchange(folder, new, old, stale)
        shutil.rmtree(old, ignore_errors=True)
    except WriteError as error:
        raise WriteError(folder / error.path.name, error.reason) from None
    except OSError as error:
        raise WriteError(folder, error.strerror) from None
    finally:
        shutil.rmtree(new, ignore_errors=True)
        # `old` holds files only if they could not be put back.
        for each in (old, draft, *made):
            with suppress(OSError):
                each.rmdir()
    for other in folder.glob(f"{_DRAFT}*"):  # left by a command that was killed
        with suppress(OSError):
            if time.time() - other.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(other)


def check_free(folder: Path, names: Iterable[str]) -> None:
    """Refuse files that cannot be replaced, as where Excel has one open."""
    for path in (folder / name for name in names):
        try:
            if path.is_dir():
                raise WriteError(path, "a folder has its name")
            if path.exists():
                move(path, path)  # It changes nothing, but Windows refuses it for an open file.
        except OSError as error:
            raise WriteError(path, error.strerror) from None


def earlier_tables(folder: Path) -> list[str]:
    """The tables that the last command wrote in a folder, less any that have been changed since.

    The case files that `fit` and `profile` write are not among them: those are made for later commands.
    """
    try:
        names = _listed(folder / REPORT) or _unlisted(json.loads((folder / SUMMARY).read_bytes()))
        times = {each.name: each.lstat().st_mtime for each in folder.iterdir() if each.name in [*names, *_PAGES]}
        written = times[SUMMARY]
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return []  # There is no summary, or it is not ours.
    early, late = (0, 0) if times.get(REPORT) == written else _WRITING_TIME
    return sorted(name for name in times if name.endswith(_TABLES) and early <= times[name] - written <= late)


def same_file(path: Path, other: str | Path) -> bool:
    """Whether both exist, and are one file."""
    try:
        return path.samefile(other)
    except (OSError, ValueError):
        return False


def _listed(report: Path) -> list[str]:
    with suppress(OSError), report.open("rb") as file:
        file.seek(max(0, report.stat().st_size - 1_000_000))
        if found := re.search(rb"<!-- tables: (.*) -->\n\Z", file.read()):
            return [unquote(name) for name in found[1].split()]
    return []


def _unlisted(summary: Mapping[str, Any]) -> list[str]:
    command = summary.get("command", "run")
    tables = _UNLISTED[command].split()
    if command == "run":
        tables += ["smoothed"] * (summary["settings"].get("mode") == "dynamic")
        tables += ["covariance"] * bool(summary["details"].get("covariance"))
    return [f"{name}.csv" for name in tables]


def _exchange(folder: Path, new: Path, old: Path, stale: Sequence[str]) -> None:
    """All the old files leave before a new one comes, so that not even a power cut mixes two runs."""
    coming = sorted(os.listdir(new), key=lambda name: (name == SUMMARY, name == REPORT, name))
    leaving = [name for name in dict.fromkeys([*reversed(coming), *stale]) if os.path.lexists(folder / name)]
    check_free(folder, leaving)
    moves = [(folder / name, old / name) for name in leaving] + [(new / name, folder / name) for name in coming]
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            try:
                move(source, target)
            except OSError as error:
                raise WriteError(source, error.strerror) from None
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                with suppress(OSError):
                    move(target, source)
        raise
