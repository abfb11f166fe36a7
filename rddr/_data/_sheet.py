"""The cells of a CSV file, a workbook, a Parquet file or a DataFrame, under their column names."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, time, timedelta
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from rddr._data._layout import HEAD_ROWS, Layout, find_layout
from rddr._data._numbers import decimal_mark
from rddr._data._settings import DataSettings
from rddr._data._words import folded, is_moment, is_number, names_time, split_unit
from rddr._errors import InputError, nearest
from rddr._files import as_utf8

MAX_FILE_BYTES = 2_000_000_000
MAX_WORKBOOK_BYTES = 1_000_000_000
MAX_COLUMNS = 50_000
MAX_CELLS = 200_000_000
_MAX_LINE_BYTES = 8_000_000
_SUMMARY = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|soma|average|avg|mean|m[eé]dia|min|max|m..imum|count)\b.*")


@dataclass(frozen=True)
class Sheet:
    """`cells` has columns 0, 1, ... and is indexed by the line or row that a user would look for."""

    names: list[str]
    units: list[str]
    cells: pd.DataFrame
    has_header: bool = True
    decimal: str | None = None
    """The decimal mark that the top rows show, if they show one."""
    row_word: str = "row"
    notes: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        return f"{self.row_word} {self.cells.index[row]}"


def read_sheet(content: bytes, settings: DataSettings, tags: Collection[str] = ()) -> Sheet:
    """The format is told from the content, since exports often carry the wrong extension."""
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, settings, tags)
    if content.startswith(b"PAR1"):
        return frame_sheet(_parquet(content), settings)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old (.xls) or password-protected workbook. Save it as a plain .xlsx or as CSV.")
    return _delimited(content, settings, tags)


def frame_sheet(frame: pd.DataFrame, settings: DataSettings) -> Sheet:
    """An index that says more than the order of the rows becomes a column."""
    _check_size(*frame.shape)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    index, cells = frame.index, frame.set_axis(range(len(names)), axis=1).reset_index(drop=True)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    for level in range(index.nlevels):
        values = index.get_level_values(level)
        name = "" if values.name is None else str(values.name)
        if name in names and name:
            continue
        if not name and values.dtype.kind in "iuf":
            if any(map(names_time, names)) or not values.is_unique or values.equals(pd.RangeIndex(len(values))):
                continue
            if any(cells[column].dtype.kind in "mM" for column in cells):
                continue
            name = "time"
        cells.insert(0, -1 - level, values)
        names.insert(0, name)
    cells = cells.set_axis(range(len(names)), axis=1).set_axis(pd.RangeIndex(1, len(cells) + 1))
    if cells.empty:
        raise InputError("there are no rows of readings. Pass a table with a row for each time.")
    return Sheet(_named([name.strip() for name in names], len(names), settings), [""] * len(names), cells)


def _delimited(content: bytes, settings: DataSettings, tags: Collection[str]) -> Sheet:
    content, code_page = as_utf8(content, settings.encoding, tags)
    notes = [f"Read as Windows code page {code_page}; if names look wrong, set data.encoding."] if code_page else []
    if b"\r" in content and content.count(b"\r") != content.count(b"\r\n"):
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    stream = io.BytesIO(content)
    raw: list[bytes] = []
    while len(raw) < HEAD_ROWS and (stream.tell() < 10**6 or len(raw) < 15):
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
            _check_size(1, len(row))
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
        _check_size(content.count(b"\n"), width)

    stream.seek(sum(map(len, raw[:first])))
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
    last = content[content.rfind(b"\n") + 1 :]
    if separator != " " and len(cells) > 2 and 0 < last.count(separator.encode()) < min(map(len, body[:2])) - 1:
        notes.append(f"Line {cells.index[-1]}, the last, was cut short and is not used.")
        cells = cells.iloc[:-1]
    return replace(_tidied(layout, cells, settings, notes), decimal=decimal, row_word="line")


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


def _too_wide(line: int, separator: str) -> InputError:
    cause = "Decimal commas need quotation marks, or semicolons between the cells. " if separator == "," else ""
    return InputError(f"line {line} has more cells than the header has names. {cause}Mend the line or the header.")


def _workbook(content: bytes, settings: DataSettings, tags: Collection[str]) -> Sheet:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError("the workbook unpacks to more than the limit of 1 GB. Save it as CSV, or split it.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no readings
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            page = _page(book.worksheets, settings, tags)
            rows, width = [], 0
            for row in page.iter_rows(values_only=True):
                rows.append([_cell(value) for value in row])
                width = max(width, len(row))
                _check_size(len(rows), width)
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in any of several libraries
        raise InputError(f"this is not a readable .xlsx workbook ({error!s:.80}). Save it as .xlsx or CSV.") from None
    head = [["" if value is None else str(value) for value in row] for row in rows[:HEAD_ROWS]]
    layout = find_layout(head, tags)
    cells = pd.DataFrame(rows[layout.start :], dtype=object).reindex(columns=range(width)).infer_objects()
    cells.index = pd.RangeIndex(layout.start + 1, len(rows) + 1)
    texts = (value for row in rows[layout.start : HEAD_ROWS] for value in row if isinstance(value, str))
    notes = [f"Read the sheet {page.title!r}."] if len(book.worksheets) > 1 else []
    return replace(_tidied(layout, cells, settings, notes), decimal=settings.decimal or decimal_mark(texts))


def _page(pages: list[Any], settings: DataSettings, tags: Collection[str]) -> Any:
    for page in pages:
        page.reset_dimensions()  # some exporters declare a wrong size
    titles = {page.title: page for page in pages}
    if settings.sheet is not None:
        if settings.sheet not in titles:
            raise InputError(f"data.sheet: there is no sheet {settings.sheet!r}. {nearest(settings.sheet, titles)}")
        return titles[settings.sheet]
    wanted, merits = {folded(tag) for tag in tags}, {}
    for title, page in titles.items():
        rows = islice(page.iter_rows(values_only=True), HEAD_ROWS)
        top = [str(value) for row in rows for value in row if value is not None]
        if any(is_number(cell) for cell in top):
            merits[title] = (len(wanted & {folded(split_unit(cell)[0]) for cell in top}), any(map(is_moment, top)))
    best = [title for title, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1:
        raise InputError(f'several sheets hold data ({", ".join(best[:10])}). Choose one: data.sheet = "{best[0]}".')
    return titles[best[0]] if best else pages[0]


def _cell(value: Any) -> Any:
    """Dates and durations become text, so that they are read like those of a CSV file."""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return None if value == "" else value


def _parquet(content: bytes) -> pd.DataFrame:
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError('reading Parquet needs pyarrow. Run: pip install "rddr[parquet]"') from None
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        _check_size(file.metadata.num_rows, file.metadata.num_columns)
        return file.read(use_pandas_metadata=True).to_pandas()
    except InputError:
        raise
    except Exception as error:  # as for a workbook
        raise InputError(f"this is not a readable Parquet file ({error!s:.80}). Export it again.") from None


def _check_size(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"there are {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Export fewer tags.")
    if rows * columns > MAX_CELLS:
        raise InputError(f"there are more cells than the limit of {MAX_CELLS:,}. Export a shorter period.")


def _named(names: list[str], width: int, settings: DataSettings) -> list[str]:
    names = list(settings.columns or names)
    if len(names) > width and settings.columns:
        raise InputError(f"data.columns has {len(names)} names, but there are {width} columns. Name each one once.")
    return (names + [""] * width)[:width]


def _tidied(layout: Layout, cells: pd.DataFrame, settings: DataSettings, notes: list[str]) -> Sheet:
    """Without empty rows, repeats of the header, and the totals and remarks at the foot."""
    width = cells.shape[1]
    header = layout.names or []
    idle = np.ones(len(cells), bool)
    for column in range(width):
        if not idle.any():
            break
        values = cells[column][idle]
        blank = values.isna().to_numpy()
        if values.dtype.kind == "O":
            blank = blank | values.isin([*header[column : column + 1], " ", "\t", "```"]).to_numpy()
        idle[idle] = blank
    if idle.any():
        cells = cells[~idle]
    while len(cells) > 1:
        texts = [str(value).strip() for value in cells.iloc[-1].dropna()]
        if not (texts and _SUMMARY.fullmatch(texts[0]) and texts[0] not in cells.iloc[: len(cells) // 2, 0].tolist()):
            break
        notes.append(f"The {texts[0]!r:.30} row at the foot is not a reading, and is not used.")
        cells = cells.iloc[:-1]
    if cells.empty:
        raise InputError("there are no rows of readings. Export the data again.")
    names = _named(header or [f"column {column + 1}" for column in range(width)], width, settings)
    units = (layout.units + [""] * width)[:width]
    return Sheet(names, units, cells, bool(header or settings.columns), notes=notes)
