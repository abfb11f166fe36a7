"""Long tables: a row for each reading, with its tag, its time and perhaps its quality."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._base._wording import count, first_few
from rddr._data._codes import bad_readings
from rddr._data._columns import Columns
from rddr._data._names import match_names, quality_words
from rddr._data._quality import ask_about, grade
from rddr._data._roles import MAX_TAGS, Roles
from rddr._data._signals import Signal
from rddr._data._stamps import best_stamp
from rddr._data._words import folded, split_unit

_MOST_PARTS = 4


@dataclass(frozen=True)
class _Series:
    parts: tuple[str, ...]
    """Its cell in each column that names it, and then the column of values if there are several."""
    rows: np.ndarray
    column: int

    @property
    def name(self) -> str:
        return " ".join(filter(None, self.parts))


def read_long(columns: Columns, roles: Roles) -> dict[str, Signal]:
    """The signals of the wanted tags that have rows, or of all series."""
    sheet, remarks = columns.sheet, columns.remarks
    if not columns.stamps:
        raise InputError("each row holds one tag's reading, but no column is the time. Name it in data.time.")
    columns.stamps = [best_stamp(sheet, columns.stamps)]
    every = _series(columns, roles)
    shared = Counter(each.parts[0] for each in every)
    named = {each.name if shared[each.parts[0]] > 1 else each.parts[0]: each for each in every}
    found = named if columns.tags is None else _matched(columns, roles, every)
    columns.check_present(found, list(named), "row")

    owners = np.full(len(sheet.cells), -1)
    for each in found.values():
        owners[each.rows] = each.rows[0]
    times = columns.times(columns.stamps[0], roles.values, owners)
    grades = [grade(columns, each, roles.values[0], quality_words(sheet.names[each])) for each in roles.qualities]
    bad = list(bad_readings(sheet, grades, columns.settings.good_quality, remarks).values())
    numbers = {column: columns.numbers(column) for column in {each.column for each in found.values()}}
    units = None if roles.unit is None else _cells(sheet.cells[roles.unit])
    signals = {}
    for tag, each in found.items():
        rows = each.rows[~np.isnan(times[each.rows])]
        written = [] if units is None else list(filter(None, pd.unique(units[rows])))
        unit = sheet.units[each.column] or split_unit(sheet.names[each.column])[1] or split_unit(each.parts[0])[1]
        signals[tag] = columns.signal(tag, times[rows], numbers[each.column], rows, bad, [*written, unit][0])
        if units is not None and len(set(map(folded, written))) > 1:
            own = np.array([cell or None for cell in units[rows]], object)
            signals[tag] = replace(signals[tag], unit="", cell_units=own)
    for column in roles.spare:
        ask_about(columns, column, judged=roles.values[0])

    shown = {
        "series": " + ".join(map(sheet.label, roles.labels)),
        "values": first_few([*map(sheet.label, roles.values)]),
    }
    shown |= {} if roles.unit is None else {"unit": sheet.label(roles.unit)}
    shown["tags"] = first_few([tag if tag in named else f"{each.name} as {tag}" for tag, each in found.items()])
    taken = set(map(id, found.values()))
    if others := [name for name, each in named.items() if id(each) not in taken]:
        shown["other series"] = first_few(others)
    used = [*roles.labels, *roles.values, *roles.qualities, *([] if roles.unit is None else [roles.unit])]
    columns.conclude("long, with one reading a row", shown, used)
    remarks.note(f"Read as a long table: one reading a row, named by {shown['series']}.")
    return signals


def _cells(column: pd.Series) -> np.ndarray:
    """A column as stripped text, in which a number that names something has no decimals."""
    codes, uniques = pd.factorize(column)
    texts = [cell.strip() if isinstance(cell, str) else str(cell).removesuffix(".0") for cell in uniques]
    return np.array([*texts, ""], object)[codes]


def _series(columns: Columns, roles: Roles) -> list[_Series]:
    """In the order of the file."""
    sheet = columns.sheet
    labels = [_one_spelling(_cells(sheet.cells[column]), columns.tags or ()) for column in roles.labels]
    labels[0] = _filled_down(columns, labels[0], roles)
    groups = pd.DataFrame(dict(enumerate(labels))).groupby(list(range(len(labels))), sort=False).indices
    if len(groups) > MAX_TAGS:
        raise InputError(f"there are {len(groups):,} tags, and the limit is {MAX_TAGS:,}. Export fewer.")
    several = len(roles.values) > 1
    filled = {column: sheet.cells[column].notna().to_numpy() for column in roles.values}
    every = []
    for key, rows in sorted(groups.items(), key=lambda group: group[1][0]):
        parts = tuple(map(str, key)) if isinstance(key, tuple) else (str(key),)
        own = [column for column in roles.values if filled[column][rows].any()] or roles.values[:1]
        every += [_Series(parts + (sheet.label(column),) * several, rows, column) for column in own if parts[0]]
    return every


def _one_spelling(labels: np.ndarray, tags: Collection[str]) -> np.ndarray:
    """One tag may be spelt in several ways down the file, unless the case tells the spellings apart."""
    codes, names = pd.factorize(labels)
    usual = {folded(name): name for name in [*names[::-1], *(name for name in names if name in tags)]}
    return np.array([name if name in tags else usual[folded(name)] for name in names], object)[codes]


def _filled_down(columns: Columns, labels: np.ndarray, roles: Roles) -> np.ndarray:
    """A report may write each tag once, above the rest of its rows."""
    sheet, blank = columns.sheet, labels == ""
    nameless = np.flatnonzero(blank & sheet.cells[roles.values].notna().any(axis=1).to_numpy())
    if not len(nameless):
        return labels
    if not blank[0] and len(set(labels[~blank])) == np.count_nonzero(~blank) <= len(nameless):
        columns.remarks.note("Each tag is named only on the first of its rows.")
        return labels[np.maximum.accumulate(np.where(blank, 0, np.arange(len(labels))))]
    columns.remarks.warn(
        "cells",
        f"Readings with no tag in the column {sheet.label(roles.labels[0])!r} are not used: "
        f"{count(len(nameless), 'row')}, from {sheet.place(nameless[0])}. Fill in the tag, or delete them.",
    )
    return labels


def _matched(columns: Columns, roles: Roles, every: list[_Series]) -> dict[str, _Series]:
    """A tag is the first part of one series' name, or any of its parts in any order, however they are joined."""
    tags = list(columns.tags or ())
    fits = match_names(tags, [each.parts[0] for each in every])
    if len(every) and len(every[0].parts) > 1:
        forms: dict[str, dict[int, None]] = {}
        for position, each in enumerate(every):
            parts = [_letters(part) for part in each.parts[:_MOST_PARTS]]
            for size in range(1, len(parts) + 1):
                for form in permutations(parts, size):
                    forms.setdefault("".join(form), {})[position] = None
        fits |= {tag: list(forms[_letters(tag)]) for tag in tags if tag not in fits and _letters(tag) in forms}
    for tag, positions in fits.items():
        if len(positions) > 1:
            raise _several(columns, roles, tag, [every[position] for position in positions])
    return {tag: every[positions[0]] for tag, positions in fits.items()}


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", folded(split_unit(name)[0]))


def _several(columns: Columns, roles: Roles, tag: str, rivals: list[_Series]) -> InputError:
    sheet, names = columns.sheet, [f'"{each.name}"' for each in rivals]
    if len({each.parts[: len(roles.labels)] for each in rivals}) == 1:
        other = f' Or choose one column for all tags: data.value = "{sheet.label(rivals[0].column)}".'
        other *= len(roles.values) > 1
    else:
        differing = [c for at, c in enumerate(roles.labels) if len({each.parts[at] for each in rivals}) > 1]
        other = f" They differ in the column {' and '.join(repr(sheet.label(column)) for column in differing)}."
    return InputError(
        f"the tag {tag!r} fits {len(rivals):,} series: {first_few(names, 6)}. Rename the tag in the case to the one "
        f"that is meant, such as {names[0]}.{other}"
    )
