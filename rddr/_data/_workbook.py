"""Excel workbooks."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Collection
from dataclasses import replace
from datetime import date, time, timedelta
from functools import lru_cache
from itertools import islice
from typing import Any

import pandas as pd

from rddr._base._errors import InputError, nearest
from rddr._base._wording import first_few
from rddr._data._layout import HEAD_ROWS, check_header_is_in_reach, find_layout
from rddr._data._names import stem
from rddr._data._numbers import FRACTION, decimal_mark
from rddr._data._remarks import Remarks
from rddr._data._settings import DataSettings
from rddr._data._sheet import Sheet, check_size, tidied
from rddr._data._words import folded, is_moment, is_number

MAX_WORKBOOK_BYTES = 1_000_000_000
_PIECE = 200_000
_ROW = re.compile(rb'<(?:\w+:)?row r="')
_VALUE = re.compile(rb"</(?<!></)(?:\w+:)?[vt]>")


def read_workbook(content: bytes, settings: DataSettings, tags: Collection[str], remarks: Remarks) -> Sheet:
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError("the workbook unpacks to more than the limit of 1 GB. Save it as CSV, or split it.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no readings
            book = openpyxl.load_workbook(_without_empty_stretches(archive), read_only=True, data_only=True)
            page = _page(book.worksheets, settings, tags)
            rows, width = _rows(page)
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in any of several libraries
        raise InputError(f"this is not a readable .xlsx workbook ({error!s:.80}). Save it as .xlsx or CSV.") from None
    remarks.acted |= {"sheet", "decimal"}
    if others := [each.title for each in book.worksheets if each is not page]:
        remarks.note(f"Read the sheet {page.title!r}, and not {first_few(others)}. data.sheet chooses another.")

    def texts(number: int) -> list[str]:
        return ["" if value is None else str(value).removesuffix(f" {FRACTION}") for value in rows.get(number, ())]

    last = max(rows, default=0)
    head = [texts(number) for number in range(1, min(last, HEAD_ROWS) + 1)]
    layout = find_layout(head, tags)
    check_header_is_in_reach(layout, head, map(texts, range(len(head) + 1, last + 1)), tags)
    body = {number: row for number, row in rows.items() if number > layout.start}
    cells = pd.DataFrame(list(body.values()), list(body), dtype=object).reindex(columns=range(width)).infer_objects()
    written = (value for row in islice(body.values(), HEAD_ROWS) for value in row if isinstance(value, str))
    sheet = tidied(layout, cells, settings, tags, remarks, "row")
    return replace(sheet, decimal=settings.decimal or decimal_mark(written))


def _without_empty_stretches(archive: zipfile.ZipFile) -> io.BytesIO:
    """A sheet that was formatted to its foot has a million rows with no values, which openpyxl would parse."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as lean:
        for name in archive.namelist():
            with archive.open(name) as source, lean.open(name, "w") as target:
                rest = b""
                while piece := source.read(_PIECE):
                    # Each row carries its number, so whole rows can be left out.
                    rest, cut = rest + piece, 0
                    if "/worksheets/" in name and (
                        starts := list(_ROW.finditer(rest, max(len(rest) - _PIECE // 8, 0)))
                    ):
                        cut = starts[-1].start()
                    whole_rows = cut and _ROW.match(rest)
                    if not whole_rows or _VALUE.search(rest, 0, cut):
                        target.write(rest[: cut or len(rest)])
                    rest = rest[cut or len(rest) :]
                target.write(rest)
    return file


def _rows(page: Any) -> tuple[dict[int, list[Any]], int]:
    """The rows that have values, by their numbers, and the width of the widest."""
    rows, width = {}, 0
    for number, cells in enumerate(page.iter_rows(), 1):
        row = [None if cell.value is None else _cell(cell) for cell in cells]
        while row and row[-1] is None:
            row.pop()
        if row:
            rows[number], width = row, max(width, len(row))
            check_size(len(rows), width)
    return rows, width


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
            # A hidden sheet is a copy or an add-in's scratch space, unless only it has the tags.
            matches, visible = len(wanted & {folded(stem(cell)) for cell in top}), page.sheet_state == "visible"
            merits[title] = (matches > 0, visible, matches, any(map(is_moment, top)))
    best = [title for title, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1:
        raise InputError(f'several sheets hold data ({", ".join(best[:10])}). Choose one: data.sheet = "{best[0]}".')
    return titles[best[0]] if best else pages[0]


def _cell(cell: Any) -> Any:
    """Dates and durations become text, so that they are read like those of a CSV file."""
    value = cell.value
    if type(value) in (int, float):
        return f"{value:.16e} {FRACTION}" if _shows_percent(cell.number_format) else value
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return None if value == "" else value


@lru_cache(1000)
def _shows_percent(number_format: str | None) -> bool:
    """A per cent sign that is quoted or escaped does not multiply the number."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format or "")
