"""Excel workbooks."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Collection
from dataclasses import replace
from datetime import date, time, timedelta
from itertools import islice
from typing import Any

import pandas as pd

from rddr._base._errors import InputError, nearest
from rddr._data._layout import HEAD_ROWS, find_layout
from rddr._data._numbers import decimal_mark
from rddr._data._settings import DataSettings
from rddr._data._sheet import Sheet, check_size, tidied
from rddr._data._words import folded, is_moment, is_number, split_unit

MAX_WORKBOOK_BYTES = 1_000_000_000


def read_workbook(content: bytes, settings: DataSettings, tags: Collection[str]) -> Sheet:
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
                check_size(len(rows), width)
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
    return replace(tidied(layout, cells, settings, notes), decimal=settings.decimal or decimal_mark(texts))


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
