"""A column of cells as numbers, with the cause of each one that is missing."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._data._words import is_number, number_and_unit

# Historians write the largest single-precision number, 3.4e38, and the like for "no value".
_LARGEST = 1e30
OVERFLOW = "overflow code"
FRACTION = "fraction"
"""The unit of a workbook's cell that holds 0.95 and shows 95 %."""
SWITCHES = dict.fromkeys(("on", "true", "open", "running", "yes"), 1.0)
SWITCHES |= dict.fromkeys(("off", "false", "closed", "stopped", "no"), 0.0)
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


class Numbers(NamedTuple):
    values: np.ndarray
    """NaN where missing."""
    causes: np.ndarray | None
    """The text found in each missing value's place; None if there is no text at all."""
    units: np.ndarray | None = None
    """The unit written after each number; None if there is none at all."""


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of these cells show to be the decimal one. "1,234" shows nothing."""
    votes = list(islice((marks for cell in cells if len(marks := _marks(_plain(cell))) == 1), 500))
    return max(".,", key=votes.count) if votes else None


def parse_numbers(
    column: pd.Series, place: Callable[[int], str], shown: str | None = None, declared: str | None = None
) -> Numbers:
    """A column's values.

    Args:
        column: The cells.
        place: Names a row, for messages.
        shown: The decimal mark that the file's other cells show.
        declared: The decimal mark that the user gave.
    """
    causes = units = None
    if column.dtype.kind in "iufb":
        values = column.to_numpy(float, na_value=np.nan)
    else:
        values, causes, units = _from_text(column, place, declared or shown, declared)
    return Numbers(*set_aside(values, causes, (values >= _LARGEST) | (values <= -_LARGEST), OVERFLOW), units)


def set_aside(
    values: np.ndarray, causes: np.ndarray | None, which: np.ndarray, cause: str | np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Make some values missing. One that has a cause already keeps it."""
    if not which.any():
        return values, causes
    causes = np.full(len(values), None) if causes is None else causes
    return np.where(which, np.nan, values), np.where(which & pd.isna(causes), cause, causes)


def _from_text(column: pd.Series, place: Callable[[int], str], mark: str | None, declared: str | None) -> Numbers:
    cells = column.to_numpy(object)
    values = np.full(len(cells), np.nan)
    rest = ~pd.isna(cells)
    # The usual column is plain numbers with a few words among them, and needs no look at each number.
    quick = np.array([_float(cell, mark) for cell in cells[rest]], float)
    values[rest] = quick
    rest[rest] = np.isnan(quick)
    if any(is_number(_plain(text)) for text in set(map(str, cells[rest]))):
        rest |= np.array([isinstance(cell, str) for cell in cells], bool)
    rows = np.flatnonzero(rest)
    codes, uniques = pd.factorize(np.array([str(cell) for cell in cells[rows]], object))
    texts = [_plain(text) for text in uniques]

    def where(unique: int) -> str:
        return place(int(rows[np.argmax(codes == unique)]))

    parts = [number_and_unit(text) or (text, None) for text in texts]
    found = _values([number for number, _ in parts], where, mark, declared)
    if np.isnan(found).all() and np.isnan(values).all():
        found = np.array([SWITCHES.get(text.casefold(), np.nan) for text in texts], float)
    values[rows] = found[codes]
    for unique, text in enumerate(uniques):
        if text.count("\n") > 1 or re.search(r"\n.*[,;\t]", text):
            raise InputError(f"{where(unique)}: a cell runs over several lines. Remove the stray quotation mark.")
    causes = np.full(len(cells), None)
    named = [_cause(text) if np.isnan(value) else None for text, value in zip(texts, found, strict=True)]
    causes[rows] = np.array(named, object)[codes]
    if not any(unit for _, unit in parts):
        return Numbers(values, causes)
    units = np.full(len(cells), None)
    units[rows] = np.array([unit for _, unit in parts], object)[codes]
    return Numbers(values, causes, units)


def _float(cell: object, mark: str | None) -> float:
    if isinstance(cell, str):
        if "_" in cell or (mark == "," and "." in cell):
            return np.nan
        cell = cell.replace(",", ".") if mark == "," else cell
    elif isinstance(cell, bool):
        return np.nan
    try:
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _values(texts: list[str], where: Callable[[int], str], mark: str | None, declared: str | None) -> np.ndarray:
    own = declared or decimal_mark(texts)
    values = np.full(len(texts), np.nan)
    for unique, text in enumerate(texts):
        marks = _marks(text)
        if len(marks) == 2 and (written := re.search("[.,]", text)):
            # "1,234" is a thousand and more, or one and a bit. Only the column itself can show that it is the first.
            if not own and written[0] != (mark or "."):
                raise InputError(
                    f"{where(unique)}: {text!r} may have a decimal mark or a thousands separator. "
                    'Give the decimal mark: data.decimal = "," or ".".'
                )
            marks = own or written[0]
        if marks:
            values[unique] = float(re.sub(rf"[^-+\deE{marks[0]}]", "", text).replace(",", "."))
    return values


def _marks(text: str) -> str:
    """The decimal marks with which a text would be a number."""
    return "".join(mark for mark, form in _FORMS.items() if len(text) < 60 and form.fullmatch(text))


def _plain(cell: str) -> str:
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")
    text = text.strip().removeprefix("'")
    if text.startswith('="') and text.endswith('"'):  # how some exports keep a spreadsheet from reformatting a cell
        text = text[2:-1]
    # Spreadsheets can show a negative number as (1.5), and some databases as 1.5-.
    negative = text.endswith((")", "-")) and re.fullmatch(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-", text)
    return f"-{negative[1] or negative[2]}" if negative else text


def _cause(text: str) -> str | None:
    state = re.search(r"""["']Name["']: *["']([^"']+)""", text)  # PI Web API gives a state as an object
    return " ".join((state[1] if state else text).split())[:60] or None
