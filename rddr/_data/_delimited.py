"""CSV, TSV and other tables of text."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._base._files import as_utf8
from rddr._data._layout import HEAD_ROWS, find_layout
from rddr._data._numbers import decimal_mark
from rddr._data._settings import DataSettings
from rddr._data._sheet import MAX_CELLS, Sheet, check_size, tidied
from rddr._data._words import is_number

_MAX_LINE_BYTES = 8_000_000
_HEAD_BYTES = 1_000_000


def read_delimited(content: bytes, settings: DataSettings, tags: Collection[str]) -> Sheet:
    content, code_page = as_utf8(content, settings.encoding, tags)
    notes = [f"Read as Windows code page {code_page}; if names look wrong, set data.encoding."] if code_page else []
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
    first, body = ends[layout.start], head[layout.start :]
    width = max(map(len, [*body, layout.names or []]))
    decimal = settings.decimal or decimal_mark(cell for row in body for cell in row[:200])
    if not width or (not any(map(any, body)) and stream.tell() == len(content)):
        raise InputError("there are no rows of readings. Export the data again.")
    if len(content) * width > MAX_CELLS:
        pieces = np.array_split(np.frombuffer(content, np.uint8), len(content) // _HEAD_BYTES + 1)
        check_size(sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces), width)

    stream.seek(start := sum(map(len, raw[:first])))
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
            raise _too_wide(first + int(long[1]), separator) from None
        quote = re.search(r"inside string starting at row (\d+)", str(error))
        fault = f"line {first + int(quote[1]) + 1} has an unclosed quotation mark" if quote else str(error).strip()
        raise InputError(f"{fault}. Mend the file, or export it again.") from None
    cells.index = pd.RangeIndex(first + 1, first + 1 + len(cells))
    if layout.names is not None and not settings.columns:
        beyond = cells.iloc[:, len(layout.names) :].replace(r"^\s*$", np.nan, regex=True).notna().any(axis=1)
        if beyond.any():
            raise _too_wide(beyond.idxmax(), separator)
    named = len(layout.names or ()) or width
    if separator != " " and cells[named - 1].isna().any():
        stream.seek(start)
        short = _short_lines(stream, first + 1, separator, named)
        if (
            short
            and short[-1] == cells.index[-1]
            and len(short) == 1
            and not content.endswith(b"\n")
            and len(cells) > 2
        ):
            notes.append(f"Line {short[-1]}, the last, was cut short and is not used.")
            cells = cells.iloc[:-1]
        elif short:
            notes.append(
                f"Lines with too few cells: {len(short)}, from line {short[0]}. "
                "Their last readings are taken as missing; check that no cell was lost further left."
            )
    return replace(tidied(layout, cells, settings, notes), decimal=decimal, row_word="line")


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
    spaced = sum(len(parts := row.split()) > 1 and is_number(parts[-1]) for row in rows)
    return " " if 2 * spaced > len(rows) else ","


def _short_lines(lines: Iterable[bytes], first: int, separator: str, width: int) -> list[int]:
    """The lines that have fewer cells than most, which pandas fills up in silence."""
    mark = separator.encode()
    counts = np.array([line.count(mark) for line in lines])
    usual = min(width - 1, np.quantile(counts, 0.75, method="higher"))
    return (first + np.flatnonzero((counts > 0) & (counts < usual))).tolist()


def _too_wide(line: int, separator: str) -> InputError:
    cause = "Decimal commas need quotation marks, or semicolons between the cells. " if separator == "," else ""
    return InputError(f"line {line} has more cells than the header has names. {cause}Mend the line or the header.")
