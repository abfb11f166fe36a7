"""Finding the header, the units and the first row of data among the top rows of a sheet."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import median_low

from rddr._base._errors import InputError
from rddr._base.units import looks_like_unit
from rddr._data._headings import completed, gives_roles, with_owners
from rddr._data._names import stem
from rddr._data._words import folded, is_moment, is_number, is_value, names_time

HEAD_ROWS = 200
SEARCHED_ROWS = 20_000
"""How far down a header is sought, in order to say that it is beyond the limit."""
_HEAD_CELLS = 20_000
_OWNER_ROWS = 12


@dataclass(frozen=True)
class Layout:
    """`names` is None if there is no header. `start` counts the rows above the data."""

    names: list[str] | None
    units: list[str]
    start: int
    key: tuple[str, ...] = ()
    """The row of the header by which a repeat of it is known."""
    labels: frozenset[str] = frozenset()
    """The first cells of the details above the header."""
    passed: tuple[int, ...] = ()
    """The rows above the header that look like readings."""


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
    data = [number for number, row in enumerate(rows) if any(map(is_value, row))]
    width = median_low(_reach(rows[number]) for number in data[len(data) // 2 :]) if data else 1
    above = rows[: data[-1] + 1] if data else rows
    merits = {number: merit for number, row in enumerate(above) if (merit := _merit(row, wanted, width))}
    if not merits:
        return Layout(None, [], next((number for number in data if _reach(rows[number]) >= min(width, 3)), 0))

    best = max(merits, key=merits.__getitem__)
    layout = layout_at(rows, best, wanted)
    readings = [number for number in data if number < best and _is_readings(rows[number], rows[layout.start :])]
    # The best header may be that of a second export, which has more of the tags than the first.
    earlier = (
        number for number in range(readings[0] if readings else 0) if repeats_header(rows[number], layout.key, wanted)
    )
    if (first := next(earlier, None)) is not None:
        return layout_at(rows, first, wanted)
    return replace(layout, passed=tuple(readings))


def layout_at(rows: Sequence[Sequence[str]], header: int, wanted: set[str]) -> Layout:
    """The layout of the header that has this row."""
    key, start = rows[header], header + 1
    units: list[str] = []
    for number, row in enumerate(rows[start:], start):
        if _is_units(row):
            units = units or [cell.strip("[]") if cell[:1] != "(" else cell[1:-1] for cell in row]
        elif any(map(is_value, row)):
            break
        elif _supersedes(row, key):
            key, header, units = row, number, []
        start += 1
    near = range(max(header - 1, 0), start)
    names = None
    if (roles := next((number for number in near if gives_roles(rows[number], wanted)), None)) is not None:
        others = [rows[number] for number in range(max(roles - _OWNER_ROWS, 0), start) if number != roles]
        if names := with_owners(rows[roles], others, wanted):
            key = rows[roles] if len(set(filter(None, rows[roles]))) > 1 else key
    names = completed(names or key, [rows[number] for number in near])
    if names:
        names[0] = re.sub(r"^[#;]\s*(?=(?i:time|date))|^# ", "", names[0])
    labels = frozenset(folded(next(filter(None, row), "")) for row in rows[:header])
    return Layout(names, units, start, tuple(key), labels)


def repeats_header(row: Sequence[str], key: Sequence[str], wanted: set[str]) -> bool:
    """Whether a row is a header of the same kind as `key`, though its columns may differ."""
    own = {folded(stem(cell)) for cell in key if cell}
    cells = {folded(stem(cell)): cell for cell in row if cell}
    matches = [cell for name, cell in cells.items() if name in own or name in wanted]
    if not matches or any(is_value(cell) and cell not in matches for cell in cells.values()):
        return False
    return len(matches) > 1 or set(cells) == own or (names_time(matches[0]) and len(cells) >= min(3, len(own)))


def check_header_is_in_reach(
    layout: Layout, head: Sequence[Sequence[str]], below: Iterable[Sequence[str]], tags: Collection[str]
) -> None:
    """Refuse a table whose top rows are all details of the export. `below` are the rows after the `head`."""
    body = [cells for row in head[layout.start :] if (cells := [cell.strip() for cell in row if cell.strip()])]
    if layout.names and 2 * sum(is_value(row[0]) or any(map(is_moment, row)) for row in body) > len(body):
        return
    wanted = {folded(tag) for tag in tags}
    for number, raw in zip(range(len(head) + 1, SEARCHED_ROWS), below, strict=False):
        row = [cell.strip() for cell in raw]
        if any(map(is_value, row)) or not (merit := _merit(row, wanted, 2)):
            continue
        if (merit[0] > 1 or merit[1]) and not repeats_header(row, layout.key, set()):
            raise InputError(
                f"the column names are on line {number:,}, and the limit is {HEAD_ROWS} lines above the data. "
                f"Delete the first {number - 1:,} lines."
            )


def _supersedes(row: Sequence[str], key: Sequence[str]) -> bool:
    """Whether a row is the header of another export, after one that had no rows, and not a further row of this one."""
    cells, own = set(filter(None, row)), set(filter(None, key))
    tags = [column for column, cell in enumerate(row) if cell in own and not names_time(cell)]
    moved = any(row[column] not in key[column : column + 1] for column in tags)
    return bool(tags) and (cells >= own or (moved and 2 * len(cells & own) > len(cells)))


def _is_readings(row: Sequence[str], data: Sequence[Sequence[str]]) -> bool:
    """Whether a row has its time where the data has, and starts as the data does."""
    if not data or not any(map(is_number, row)):
        return False
    moments = [[column for column, cell in enumerate(each) if is_moment(cell)] for each in (row, data[0])]
    starts = [is_value(next(filter(None, each), "")) for each in (row, data[0])]
    return moments[0] == moments[1] and starts[0] == starts[1] and bool(moments[0] or starts[0])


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
    values = (cell for cell in cells if is_value(cell) and folded(cell) not in wanted)
    if next(values, None) is not None:
        # Tags may have numbers for names, or names like dates, but then the row also names the time.
        first = next((cell for cell in cells[:2] + cells[-1:] if names_time(cell)), None)
        if first is None or len(cells) < width or any(is_moment(cell) and ":" in cell for cell in cells):
            return None
    matches = len(wanted & {form for cell in cells for form in (folded(cell), folded(stem(cell)))})
    timed = len(cells) > 1 and any(map(names_time, cells))
    # An export with a time column for each tag may leave the name above each value blank.
    spans = _reach(row) >= width - (width > 3 and not all(row[1 : _reach(row)] or row[1:2])) and len(cells) >= min(
        2, width - 1
    )
    if not (spans or timed or matches > 1):
        return None
    return matches, timed and len(set(cells)) == len(cells), len(set(cells))
