"""Checks on where a command reads and writes, made before any long work, and a second place for its results."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from rddr._base._errors import InputError
from rddr._base._files import WriteError

if TYPE_CHECKING:
    from rddr._case._case import Case

Saved = TypeVar("Saved")


def record_path(case: Case, data: Path | None) -> Path:
    """The record that a command is to read: `--data`, or else the case's own."""
    return case._record_path() if data is None else data


def check_folder(folder: Path, names: Sequence[str], record: Path | None = None) -> None:
    """Refuse a folder that cannot take these files, or in which one of them is the record itself."""
    from rddr._output._folder import SUMMARY, all_or_none, check_free, earlier_tables, same_file

    try:
        existing = next((each for each in (folder, *folder.absolute().parents) if each.exists()), folder)
        if not existing.is_dir():
            raise InputError(f"{folder}: {existing} is not a folder. Choose another folder.")
    except OSError as error:
        raise InputError(f"{error.filename}: cannot use this path: {error.strerror}. Choose another.") from None
    for path in (folder / name for name in names):
        if record and same_file(path, record):
            raise InputError(f"{path}: the results would overwrite this record. Choose another folder with --out.")
    stale = earlier_tables(folder) if SUMMARY in names else []
    check_free(folder, [name for name in {*names, *stale} if not (record and same_file(folder / name, record))])
    with all_or_none(folder):
        pass  # Only a trial shows the permissions on Windows.


def save_somewhere(save: Callable[[Path], Saved], folder: Path) -> Saved:
    """Call `save` on the folder. If that fails, the work is saved in another, and the error says where."""
    try:
        return save(folder)
    except WriteError as error:
        failure = error
    for spare in _spare_folders(folder):
        with suppress(WriteError):
            save(spare)
            raise InputError(f"{failure} {folder} is as it was. The results of this run are in {spare} instead.")
    raise failure


def _spare_folders(folder: Path) -> Iterator[Path]:
    """Beside it, and then among the temporary files, which may be on another disk."""
    from tempfile import gettempdir

    beside = folder / "results" if Path.cwd().is_relative_to(folder.resolve()) else folder
    yield next(path for number in count(2) if not os.path.lexists(path := Path(f"{beside}-{number}")))
    with suppress(OSError):
        yield Path(gettempdir(), f"rddr-results-{os.urandom(4).hex()}")
