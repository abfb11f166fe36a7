"""Checks on where a command reads and writes, made before any long work."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from rddr._base._errors import InputError

if TYPE_CHECKING:
    from rddr._case._case import Case


def record_path(case: Case, data: Path | None) -> Path:
    """The record that a command is to read: `--data`, or else the case's own."""
    return case._record_path() if data is None else data


def check_folder(folder: Path, names: Iterable[str], record: Path | None = None) -> None:
    """Refuse a folder that cannot take these files, or in which one of them is the record itself."""
    try:
        existing = next((each for each in (folder, *folder.absolute().parents) if each.exists()), folder)
        if not existing.is_dir():
            raise InputError(f"{folder}: {existing} is not a folder. Choose another folder.")
        if not os.access(existing, os.W_OK):
            raise InputError(f"{folder}: you may not write in {existing}. Choose another folder.")
        for path in (folder / name for name in names):
            if record and record.exists() and path.exists() and path.samefile(record):
                raise InputError(f"{path}: the results would overwrite this record. Choose another folder with --out.")
    except OSError as error:
        raise InputError(f"{error.filename}: cannot use this path: {error.strerror}. Choose another.") from None
