"""Writing tables that a spreadsheet opens as they were meant."""

import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from rddr._base._files import write_text
from rddr._base._times import Times

DIGITS = 12
_CELLS_AT_ONCE = 100_000
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def write_csv(path: Path, frame: pd.DataFrame, *, index: bool = True) -> None:
    """Write a table atomically: times in ISO 8601, NaN as an empty cell, and text that can never run as a formula."""
    write_text(path, _pieces(frame, index))


def time_texts(times: pd.Index) -> list[str]:
    """Times as the result files have them: ISO 8601, or the data's own numbers."""
    return Times(times).texts()


def _pieces(frame: pd.DataFrame, index: bool) -> Iterator[str]:
    names = [frame.index.name or "time"] * index + list(frame.columns)
    yield ",".join(map(_cell, names)) + "\n"
    times, plain = Times(frame.index), isinstance(frame.index, pd.DatetimeIndex) or frame.index.dtype.kind in "iuf"
    kinds = [dtype.kind for dtype in frame.dtypes]
    runs = [(numeric, list(places)) for numeric, places in groupby(range(len(kinds)), lambda at: kinds[at] == "f")]
    step = max(1, _CELLS_AT_ONCE // max(1, len(names)))
    for first in range(0, len(frame), step):
        rows = slice(first, first + step)
        parts = [times.texts(rows) if plain else list(map(_cell, times.texts(rows)))] if index else []
        parts += [(_numbers if numeric else _texts)(frame.iloc[rows, places]) for numeric, places in runs]
        yield "\n".join(map(",".join, zip(*parts, strict=True))) + "\n"


def _numbers(block: pd.DataFrame) -> list[str]:
    # One format for the whole block is several times as fast as `to_csv`, which matters for a year's data.
    pattern = "\n".join([",".join([f"%.{DIGITS}g"] * block.shape[1])] * len(block))
    return (pattern % tuple(block.to_numpy(float).ravel().tolist())).replace("nan", "").split("\n")


def _texts(block: pd.DataFrame) -> list[str]:
    columns = []
    for _, column in block.items():
        codes, values = pd.factorize(column)
        # A missing value has the code -1, which picks the empty cell at the end.
        columns.append(np.array([*map(_cell, values), ""], dtype=object)[codes].tolist())
    return list(map(",".join, zip(*columns, strict=True)))


def _cell(value: object) -> str:
    text = value.isoformat() if isinstance(value, pd.Timestamp) else str(value)
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = "'" + text
    # Where the list separator is a semicolon or a tab, a spreadsheet would start a new cell there.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text
