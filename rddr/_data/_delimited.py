"""CSV, TSV and other tables of text."""

from __future__ import annotations

import codecs
import csv
import io
import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._base._files import as_utf8
from rddr._data._layout import HEAD_ROWS, check_header_is_in_reach, find_layout
from rddr._data._numbers import decimal_mark
from rddr._data._remarks import Remarks
from rddr._data._settings import DataSettings
from rddr._data._sheet import MAX_CELLS, MAX_COLUMNS, Sheet, check_size, tidied
from rddr._data._words import is_number

_MAX_LINE_BYTES = 8_000_000
_HEAD_BYTES = 1_000_000


def read_delimited(content: bytes, settings: DataSettings, tags: Collection[str], remarks: Remarks) -> Sheet:
    content, code_page = as_utf8(content, settings.encoding, tags)
    content = content.replace(codecs.BOM_UTF8, b"")  # joined files have one before each header
    remarks.acted |= {"encoding", "decimal"}
    if code_page:
        remarks.note(f"Read as Windows code page {code_page}; if names look wrong, set data.encoding.")
    if re.search(rb"\r(?!\n)", content[:_HEAD_BYTES]):  # further down, pandas copes with any line end
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if _in_one_column(content[:_HEAD_BYTES].splitlines()[:HEAD_ROWS]):
        content = re.sub(rb'(?m)^"(.*)"(?=\r?$)', lambda line: line[1].replace(b'""', b'"'), content)
    stream = io.BytesIO(content)
    raw: list[bytes] = []
    while len(raw) < HEAD_ROWS and (stream.tell() < _HEAD_BYTES or len(raw) < 15):
        if not (line := stream.readline(_MAX_LINE_BYTES)):
            break
        if len(line) == _MAX_LINE_BYTES:
            raise InputError(f"line {len(raw) + 1} is longer than the limit of 8 MB. Export a table, a row a line.")
        raw.append(line)
    lines = [line.decode() for line in raw]
    if lines and lines[0].lstrip().startswith(("<!", "<?", "<html", "{", "[{")):
        raise InputError("this is a web page, XML or JSON, not a table. Export the readings as CSV or .xlsx.")
    separator = _separator(lines)
    if lines and lines[0].lower().startswith("sep="):
        lines[0] = "\n"
    if separator == " ":
        lines = [line.strip().replace("\t", " ") + "\n" for line in lines]
    head, ends = [], [0]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            check_size(1, len(row))
            head.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        raise InputError(f"line {ends[-1] + 1} has an overlong cell or an unclosed quotation mark. Mend it.") from None
    layout = find_layout(head, tags)
    below = (re.split(r"[\t;,|]", line[:10_000].decode(errors="replace").replace('"', "")) for line in stream)
    at_end = stream.tell() == len(content)
    check_header_is_in_reach(layout, head, below, tags)
    first, body = ends[layout.start], head[layout.start :]
    width = max(map(len, [*body, layout.names or []]))
    decimal = settings.decimal or decimal_mark(cell for row in body for cell in row[:200])
    if not width or (not any(map(any, body)) and at_end):
        raise InputError("there are no rows of readings. Export the data again.")
    start = sum(map(len, raw[:first]))
    cells = _cells(content, start, first, separator, decimal, width)
    counts = cache(lambda: _cell_counts(content, start, separator))
    short: list[int] = []

    def checked(part: pd.DataFrame, named: int) -> pd.DataFrame:
        if named and not settings.columns and named < part.shape[1]:
            beyond = part.iloc[:, named:].replace(r"^\s*$", np.nan, regex=True).notna().any(axis=1)
            if beyond.any():
                raise _too_wide(beyond.idxmax(), separator)
        named = min(named or width, part.shape[1])
        if separator == " " or not part[named - 1].isna().any() or len(counts()) < len(cells):
            return part
        # pandas fills up in silence a line that has fewer cells than most.
        own = counts()[part.index - first - 1]
        lines = part.index[(own > 1) & (own < min(named, np.quantile(own, 0.75, method="higher")))].tolist()
        if lines == [cells.index[-1]] and not content.endswith(b"\n") and len(cells) > 2:
            remarks.warn("cells", f"Line {lines[0]}, the last, was cut short and is not used.")
            return part.iloc[:-1]
        short.extend(lines)
        return part

    sheet = tidied(layout, cells, settings, tags, remarks, "line", checked)
    if short := [line for line in short if line in sheet.cells.index]:
        remarks.warn(
            "cells",
            f"Lines with too few cells: {len(short)}, from line {short[0]}. "
            "Their last readings are taken as missing; check that no cell was lost further left.",
        )
    return replace(sheet, decimal=decimal)


def _cells(content: bytes, start: int, first: int, separator: str, decimal: str | None, width: int) -> pd.DataFrame:
    """The lines from the byte `start`, which has `first` lines above it."""
    if len(content) * width > MAX_CELLS:
        pieces = np.array_split(np.frombuffer(content, np.uint8), len(content) // _HEAD_BYTES + 1)
        check_size(sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces), width)
    (stream := io.BytesIO(content)).seek(start)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # text among numbers is expected
            cells = pd.read_csv(
                stream,
                sep=r"\s+" if separator == " " else separator,
                header=None,
                names=range(width),
                decimal="," if decimal == "," and separator != "," else ".",
                # Quoted decimal commas leave "1.234" in doubt, so then every cell is looked at.
                dtype=object if decimal == separator else None,
                keep_default_na=False,
                na_values=[""],
                skipinitialspace=True,
                skip_blank_lines=False,
            )
    except (ValueError, OverflowError) as error:
        if long := re.search(r"in line (\d+), saw", str(error)):
            # A later header may have more columns. Whether one has is judged with the cells.
            if width < (widest := int(_cell_counts(content, start, separator).max())) <= MAX_COLUMNS:
                return _cells(content, start, first, separator, decimal, widest)
            raise _too_wide(first + int(long[1]), separator) from None
        quote = re.search(r"inside string starting at row (\d+)", str(error))
        fault = f"line {first + int(quote[1]) + 1} has an unclosed quotation mark" if quote else str(error).strip()
        raise InputError(f"{fault}. Mend the file, or export it again.") from None
    cells.index = pd.RangeIndex(first + 1, first + 1 + len(cells))
    return cells


def _in_one_column(lines: Sequence[bytes]) -> bool:
    """Whether each line is quoted whole, as a spreadsheet saves a table that it opened without splitting."""
    filled = [line for line in lines if line.strip()]
    return len(filled) > 1 and all(
        line[:1] == line[-1:] == b'"' and b'"' not in line[1:-1].replace(b'""', b"") and re.search(rb"[,;\t]", line)
        for line in filled
    )


def _separator(lines: Sequence[str]) -> str:
    if lines and (declared := re.match(r"(?i)sep=([\t;,|])", lines[0])):
        return declared[1]
    filled = [re.sub(r'"[^"]*"', "0", line) for line in lines if line.strip() and not line.startswith("```")]
    rows = [line for line in filled if re.search(r"\d", line)] or filled
    rows = rows[len(rows) // 2 :]
    # The comma comes last because it may be the decimal mark.
    for separator in "\t;|,":
        if 2 * sum(separator in row for row in rows) > len(rows):
            return separator
    for separator in "\t;|,":  # a few rows of data under many lines of details
        if len(rows) > 3 and all(separator in row for row in rows[-3:]):
            return separator
    spaced = sum(len(parts := row.split()) > 1 and is_number(parts[-1]) for row in rows)
    return " " if 2 * spaced > len(rows) else ","


def _cell_counts(content: bytes, start: int, separator: str) -> np.ndarray:
    (stream := io.BytesIO(content)).seek(start)
    mark = separator.encode()
    return np.array([len(line.split()) if separator == " " else line.count(mark) + 1 for line in stream])


def _too_wide(line: int, separator: str) -> InputError:
    cause = "Decimal commas need quotation marks, or semicolons between the cells. " if separator == "," else ""
    return InputError(f"line {line} has more cells than the header has names. {cause}Mend the line or the header.")
