"""The `[fit]` table of a case, and the records that it names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Annotated

from rddr._base._errors import InputError, at
from rddr._base._settings import ONE_OR_MORE, Settings
from rddr._case._case import Case, named_path
from rddr._estimation._samples import Data


class FitSettings(Settings):
    """The `[fit]` table of a case."""

    estimate: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    """In place of `[reconcile] estimate`."""
    files: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    """In place of `[data] file`."""


def records_of(case: Case, data: Data | Sequence[Data]) -> list[Data]:
    """The records to fit: those given, else the files in `[fit]`, else the one in `[data]`."""
    given = list(data) if isinstance(data, list | tuple) else [] if data is None else [data]
    with at(case.path):
        files = FitSettings.parse(case.fit, "fit").files
    records = given or [named_path(case.folder, name) for name in files] or [None]
    paths = Counter(Path(each).resolve() for each in records if isinstance(each, str | PathLike))
    for path, times in paths.items():
        if times > 1:
            raise InputError(f"{path}: this record is named twice, which would count its readings twice. Remove one.")
    return records
