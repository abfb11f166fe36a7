"""The files of a simulation. They are a record for other commands, so they stay beside those commands' results."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from rddr._base._csv import write_csv
from rddr._output._folder import all_or_none

FILES = ("simulated.csv", "simulated-truth.csv", "simulated-labels.csv")


def save(tables: Sequence[pd.DataFrame], folder: Path) -> None:
    """Write the readings, and the truth and the labels if there are any. An earlier simulation's are removed."""
    header = _header(folder / FILES[0])
    stale = [name for name in FILES[len(tables) :] if header and _header(folder / name) == header]
    with all_or_none(folder, stale) as draft:
        for name, table in zip(FILES, tables, strict=False):
            write_csv(draft / name, table)


def _header(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.readline(10**6)
    except OSError:
        return b""
