"""Finding the header, the units and the first row of data among the top rows of a sheet."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from statistics import median_low

from rddr._base.units import looks_like_unit
from rddr._data._words import folded, is_moment, is_number, is_state, names_time, split_unit

HEAD_ROWS = 200
_HEAD_CELLS = 20_000


@dataclass(frozen=True)
class Layout:
    """`names` is None if there is no header. `start` counts the rows above the data."""

    names: list[str] | None
    units: list[str]
    start: int


def find_layout(head: Sequence[Sequence[str]], tags: Collection[str]) -> Layout:
    """The header is the row of text that names the most tags or, failing that, looks most like a row of names."""
    rows: list[list[str]] = []
    cells = 0
    for raw in head:
        if cells > _HEAD_CELLS and len(rows) > 12:
            break
        rows.append([cell.strip() for cell in raw])
        cells += sum(map(bool, raw))
    wanted = {folded(tag) for tag in tags}
    data = [number for number, row in enumerate(rows) if any(map(_is_value, row))]
    width = median_low(_reach(rows[number]) for number in data[len(data) // 2 :]) if data else 1
    above = rows[: data[-1] + 1] if data else rows
    merits = {number: merit for number, row in enumerate(above) if (merit := _merit(row, wanted, width))}
    if not merits:
        return Layout(None, [], next((number for number in data if _reach(rows[number]) >= min(width, 3)), 0))

    header = max(merits, key=merits.__getitem__)
    names, start = list(rows[header]), header + 1
    units: list[str] = []
    for row in rows[start:]:
        if _is_units(row):
            units = units or [cell.strip("[]") if cell[:1] != "(" else cell[1:-1] for cell in row]
        elif any(map(_is_value, row)):
            break
        start += 1
    # In a header of several rows, the time is often named in another row than the tags.
    for row in rows[max(header - 1, 0) : start]:
        for column, cell in enumerate(row[: len(names)]):
            if not names[column] and names_time(cell):
                names[column] = cell
    if names:
        names[0] = re.sub(r"^#\s*(?=(?i:time|date))|^# ", "", names[0])
    return Layout(names, units, start)


def _is_value(cell: str) -> bool:
    return bool(cell) and (is_number(cell) or is_moment(cell) or is_state(cell))


def _reach(row: Sequence[str]) -> int:
    return next((column for column in range(len(row), 0, -1) if row[column - 1]), 0)


def _is_units(row: Sequence[str]) -> bool:
    cells = [cell for cell in row if cell and cell != "1"]
    if any(is_number(cell) or is_moment(cell) for cell in cells):
        return False
    return bool(cells) and 2 * sum(map(looks_like_unit, cells)) >= len(cells) - 1 and any(map(looks_like_unit, cells))


def _merit(row: Sequence[str], wanted: set[str], width: int) -> tuple[int, bool, int] | None:
    cells = [cell for cell in row if cell]
    if not cells or (len(cells) == 1 and cells[0].startswith("```")):
        return None
    values = (cell for cell in cells if _is_value(cell) and folded(cell) not in wanted)
    if next(values, None) is not None:
        # Tags may have numbers for names, or names like dates, but then the row also names the time.
        first = next((cell for cell in cells[:2] + cells[-1:] if names_time(cell)), None)
        if first is None or len(cells) < width or any(is_moment(cell) and ":" in cell for cell in cells):
            return None
    matches = len(wanted & {form for cell in cells for form in (folded(cell), folded(split_unit(cell)[0]))})
    timed = len(cells) > 1 and any(map(names_time, cells))
    # An export with a time column for each tag may leave the name above each value blank.
    spans = _reach(row) >= width - (width > 3 and not row[1 % len(row)]) and len(cells) >= min(2, width - 1)
    if not (spans or timed or matches > 1):
        return None
    return matches, timed and len(set(cells)) == len(cells), len(set(cells))
