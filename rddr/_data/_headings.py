"""One name for each column, from a header of several rows."""

import re
from collections import Counter
from collections.abc import Sequence

from rddr._base.units import looks_like_unit
from rddr._data._names import names_average, names_quality, names_series, names_unit, names_value, quality_words, stem
from rddr._data._words import folded, is_value, names_time

Row = Sequence[str]
_OTHER_ROLES = {"min", "max", "minimum", "maximum", "sp", "op", "mode", "comment", "count", "flag", "flags", "ms", "q"}


def gives_roles(row: Row, wanted: set[str]) -> bool:
    """Whether a row is like "Timestamp, Value, Quality", and so leaves it to another row to name the tags."""
    cells = Counter(filter(None, row))
    if wanted & set(map(folded, cells)):
        return False
    tests = (_is_reading, names_time, names_quality, names_unit, lambda cell: cell.casefold() in _OTHER_ROLES)
    if all(any(test(cell) for test in tests) for cell in cells):
        return any(map(_is_reading, cells))
    # Whatever the words, the same few come again for each tag.
    repeated = [cell for cell, number in cells.items() if number > 1]
    if any(map(looks_like_unit, repeated)) or len({cells[cell] for cell in repeated}) != 1:
        return False
    return len(cells) > 1 and len(cells) - len(repeated) <= 2 and not all(map(_is_clock, repeated))


def with_owners(roles: Row, others: Sequence[Row], wanted: set[str]) -> list[str] | None:
    """Names such as "FI101" and "FI101 Quality", if one of the `others` has a tag for each group of roles."""
    groups: list[list[int]] = [[]]
    for column, role in enumerate(roles):
        if role and role in [roles[other] for other in groups[-1]]:
            groups.append([])
        groups[-1].append(column)
    row = _row_of_owners(roles, groups, others, wanted) if len(groups) > 1 else []
    owners = _owners(row, roles, groups) if row else _lone_owner(others, wanted) * (len(groups) == 1)
    if not owners:
        return None
    names = [*roles, *row[len(roles) :]]
    for group, owner in zip(groups, owners, strict=True):
        reading = _reading_of(roles, group)
        for column in group:
            own = row[column] if column < len(row) and row[column] != owner else ""
            if owner and column == reading:
                names[column] = owner
            elif own and not names_time(roles[column]):
                names[column] = own
            elif owner and roles[column] and not names_time(roles[column]):
                names[column] = f"{stem(owner)} {roles[column]}"
    return names


def completed(names: Row, others: Sequence[Row]) -> list[str]:
    """The time and the qualities are often named in another row than the tags."""
    whole = list(names)
    for row in others:
        for column, cell in enumerate(row[: len(whole)]):
            if not whole[column] and (names_time(cell) or names_quality(cell)):
                whole[column] = cell
            elif names_quality(cell) and names.count(whole[column]) > 1:
                whole[column] = f"{stem(whole[column])} {cell}"
    return whole


def _is_reading(cell: str) -> bool:
    return names_value(cell) or (names_average(cell) and cell.isalpha())


def _reading_of(roles: Row, group: list[int]) -> int:
    def merit(column: int) -> tuple[bool, ...]:
        role = roles[column]
        return names_value(role), _is_reading(role), bool(role), not quality_words(role), not _is_clock(role)

    return max(group, key=merit)


def _is_clock(role: str) -> bool:
    return names_time(role) and role.casefold() != "data"  # a date in Portuguese, but also a reading


def _owners(row: Row, roles: Row, groups: list[list[int]]) -> list[str]:
    places = ([_reading_of(roles, group), *group] for group in groups)
    cells = ([row[column] for column in columns if column < len(row)] for columns in places)
    return [next((cell for cell in each if cell and not names_time(cell)), "") for each in cells]


def _row_of_owners(roles: Row, groups: list[list[int]], others: Sequence[Row], wanted: set[str]) -> Row:
    def merit(row: Row) -> tuple[int, int, int]:
        owners = _owners(row, roles, groups)
        distinct = {owner for owner in owners if owner and not looks_like_unit(owner) and not is_value(owner)}
        # A tag has fewer spaces than its description.
        return len(wanted & {folded(stem(each)) for each in owners}), len(distinct), -"".join(owners).count(" ")

    best = max(others, key=merit, default=[])
    return best if merit(best)[0] or merit(best)[1] > 1 else []


def _lone_owner(others: Sequence[Row], wanted: set[str]) -> list[str]:
    """The tag of a table of one, from a line above it such as "Tag: FI101" or just "FI101"."""
    lines = [cells for row in others if (cells := [cell for cell in row if cell])][::-1]
    for cells in lines:
        label, *rest = cells if len(cells) > 1 else re.split(r"\s*[:=]\s*", cells[0], maxsplit=1)
        if rest and (names_series(label) or folded(stem(rest[0])) in wanted) and rest[0]:
            return rest[:1]
        if folded(stem(label)) in wanted:
            return [label]
    return lines[0] if lines and len(lines[0]) == 1 and re.fullmatch(r"\S*\d\S*", lines[0][0]) else []
