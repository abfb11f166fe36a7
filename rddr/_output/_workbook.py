"""A page's sections, and whole tables, as one Excel workbook. Text stays text, whatever it looks like."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from rddr._base._csv import time_texts
from rddr._output._page import Cards, Heading, Label, Number, Section, Table, Text, cell

MOST_CELLS, MOST_COLUMNS = 300_000, 16_000
"""Of one table. Writing takes about a second for each 100,000 cells."""
LONGEST_TEXT = 32_767
_ILLEGAL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
Line = tuple[Sequence[Any], bool]
"""The cells of a row, and whether they are bold."""


def write_workbook(path: Path, sections: Sequence[Section], tables: Mapping[str, pd.DataFrame]) -> None:
    """Into a run's draft folder: a sheet for each section, less its plots, and one for each table."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    for section in sections:
        if lines := list(_section(section)):
            _fill(book.create_sheet(section.title), lines, 24)
    for name, table in tables.items():
        sheet = book.create_sheet(f"{name}.csv")
        sheet.freeze_panes = "B2"
        _fill(sheet, _table(name, table), 20)
    book.save(path)


def _section(section: Section) -> Iterator[Line]:
    for block, following in zip(section.blocks, [*section.blocks[1:], None], strict=False):
        if isinstance(block, Heading) and isinstance(following, Table | Text):
            yield [block.text, block.aside], True
        elif isinstance(block, Text):
            yield [block.text], False
        elif isinstance(block, Cards):
            yield from (([each.question, each.answer, each.detail], False) for each in block.cards)
        elif isinstance(block, Table):
            yield block.header, True
            yield from ((row, False) for row in block.rows)
        if isinstance(block, Cards | Table):
            yield [], False


def _table(name: str, table: pd.DataFrame) -> Iterator[Line]:
    if table.size > MOST_CELLS or table.shape[1] > MOST_COLUMNS:
        yield [f"This table is too large for the workbook. It is in {name}.csv."], False
        return
    # Excel's dates have no zone.
    times = time_texts(table.index) if getattr(table.index, "tz", None) else table.index.tolist()
    yield [table.index.name, *table.columns], True
    yield from (([time, *row], False) for time, row in zip(times, table.to_numpy(object).tolist(), strict=True))


def _fill(sheet: Any, lines: Iterable[Line], width: int) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font

    def written(value: Any, bold: bool) -> Any:
        value = value.value if isinstance(value, Number) else value.text if isinstance(value, Label) else value
        if isinstance(value, Real) and not isinstance(value, bool):
            return float(value) if math.isfinite(value) else None
        if value is None or isinstance(value, datetime):
            return value
        text = WriteOnlyCell(sheet, _ILLEGAL.sub("\ufffd", cell(value))[:LONGEST_TEXT])
        text.data_type, text.quotePrefix = "s", text.data_type != "s"  # Or "=1+1" would be a formula.
        if bold:
            text.font = heavy
        return text

    heavy, sheet.sheet_format.defaultColWidth = Font(bold=True), width
    for values, bold in lines:
        sheet.append([written(value, bold) for value in values])
