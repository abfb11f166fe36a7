"""Which columns say whether a reading can be trusted, and which readings each speaks of."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from rddr._base._errors import InputError, nearest
from rddr._data._codes import Grade, codes_of, likeliest_good, shows_quality, toml_code
from rddr._data._columns import Columns
from rddr._data._names import CONFIDENCES, match_names, names_quality, quality_words, stem
from rddr._data._words import folded

_MOST_CODES = 12
_MOST_QUESTIONS = 10


class _Naming(NamedTuple):
    owner: int | None
    words: frozenset[str]
    certain: bool


def long_qualities(columns: Columns, free: Collection[int]) -> list[int]:
    """Those of a long table's `free` columns that are qualities."""
    sheet, told = columns.sheet, _told(columns)

    def is_quality(column: int) -> bool:
        name = sheet.names[column]
        if column in told:
            return told[column] is not False
        said = quality_words(name)
        if names_quality(name) or said & {"q", "qc", "qf"} or (said and columns.settings.good_quality):
            return bool(said & CONFIDENCES) or not _is_measured(columns, column)
        return shows_quality(sheet.cells[column], said)

    found = [column for column in free if is_quality(column)]
    # A detail only explains the quality beside it, and has good codes of its own.
    return [c for c in found if c in told or "detail" not in quality_words(sheet.names[c])] or found


def wide_qualities(columns: Columns, names: list[str]) -> dict[int, tuple[int | None, frozenset[str]]]:
    """For each quality column, the column that it judges (None for the whole row) and the words that name it."""
    sheet, told, kinds = columns.sheet, _told(columns), columns.sheet.cells.dtypes.tolist()
    positions = {folded(stem(name)): column for column, name in enumerate(names) if name and not quality_words(name)}
    positions |= {folded(tag): found[0] for tag, found in columns.columns.items()}
    found: dict[int, _Naming] = {}
    doubtful = []
    alike = Counter(filter(None, map(quality_words, names)))
    for column, name in enumerate(names):
        if column in columns.claimed or column in columns.timing or told.get(column) is False:
            continue
        naming = _naming(name, column, positions)
        if not (naming.words or column in told or kinds[column].kind in "Oi" or not name) or not sheet.sample(column):
            continue
        # A column of any other name may be a set point of 192, or the state of one instrument or pump.
        shown = shows_quality(sheet.cells[column], naming.words)
        worded = not sheet.holds_numbers(column) and sheet.cells[column].dtype.kind != "b"
        placed = naming.certain or not name or naming.owner is not None or alike[naming.words] > 1
        # A lone "Quality" or "Status" may be the product's or the plant's, so its cells must show what it is.
        named = naming.words and not _is_measured(columns, column)
        asked = columns.settings.good_quality or (
            naming.certain and (naming.owner is not None or alike[naming.words] > 1)
        )
        if column in told or (shown and (placed or (worded and " " not in name))) or (named and asked):
            found[column] = naming
        elif shown or named or not name or (columns.tags and _marks_zeros(columns, column)):
            doubtful.append((column, naming))
    warnings = len(columns.remarks.cautions) + _MOST_QUESTIONS
    for column, naming in doubtful:
        lone = naming.owner is None and names[column] and alike[naming.words] < 2
        if len(columns.remarks.cautions) < warnings:
            ask_about(
                columns,
                column,
                'It then judges the whole row; for one tag, name it like "FI101 Quality". ' * bool(lone),
            )
    return _placed(columns, found, names, alike)


def _marks_zeros(columns: Columns, column: int) -> bool:
    """Whether a column changes just where a tag reads exactly 0, as it does in an outage."""
    sheet = columns.sheet
    if len(set(sheet.sample(column))) > _MOST_CODES:
        return False
    rows = codes_of(sheet.cells[column]).rows
    if not len(odd := np.flatnonzero(rows != np.bincount(rows).argmax())):
        return False
    first = sheet.cells.iloc[odd[0]]
    zeros = (sheet.numbers(c).to_numpy() == 0 for c in columns.claimed if re.fullmatch(r"0([.,]0*)?", str(first[c])))
    return any(np.array_equal(np.flatnonzero(each), odd) for each in zeros)


def grade(columns: Columns, column: int, judged: int, words: frozenset[str]) -> Grade:
    """A quality column, with what the user said of it."""
    codes = _told(columns).get(column)
    return Grade(column, judged, words, codes if isinstance(codes, tuple) else None)


def ask_about(columns: Columns, column: int, more: str = "", judged: int | None = None) -> None:
    """Warn of an unused column that has a few codes, and may be a quality."""
    sheet = columns.sheet
    codes = codes_of(sheet.cells[column])
    if column in _told(columns) or not 1 < len({*codes.keys}) <= _MOST_CODES:
        return
    good = likeliest_good([codes], [None if judged is None else sheet.cells[judged]])
    key = toml_code(sheet.label(column), as_key=True)
    columns.remarks.warn(
        "quality",
        f"The column {sheet.label(column)!r} ({', '.join(filter(None, codes.labels)):.80}) is not taken as the "
        f"readings' quality. If it is that, list its good codes, as in data.quality = {{ {key} = [{good}] }}. "
        f"{more}If not, set data.quality = {{ {key} = false }}.",
    )


def _told(columns: Columns) -> dict[int, tuple[bool | int | str, ...] | bool]:
    if not (given := columns.settings.quality):
        return {}
    labels = [columns.sheet.label(column) for column in range(len(columns.sheet.names))]
    found = match_names(given, labels)
    if absent := [name for name in given if name not in found]:
        raise InputError(f"data.quality: there is no column {absent[0]!r}. {nearest(absent[0], labels)}")
    return {column: given[name] for name, positions in found.items() for column in positions}


def _is_measured(columns: Columns, column: int) -> bool:
    """Whether the cells have fractions, as a steam quality has and no code does."""
    return any(re.fullmatch(r"-?\d*[.,]0*[1-9]\d*", cell) for cell in columns.sheet.sample(column))


def _naming(name: str, column: int, positions: dict[str, int]) -> _Naming:
    """What a name such as "Quality", "FI101.Status" or "Valid (FI101)" says."""
    if said := quality_words(name):
        return _Naming(None, said, names_quality(name))
    owner = None
    for cut in re.finditer(r"[\s_.:(\[/-]+|(?<=[a-z\d])(?=[A-Z])", name[:300]):
        left, right = name[: cut.start()], name[cut.end() :]
        for tag, rest in ((left, right), (right.rstrip(")]"), left)):
            if (other := positions.get(folded(stem(tag)), column)) != column:
                if said := quality_words(rest):
                    return _Naming(other, said, names_quality(rest))
                owner = other
    return _Naming(owner, frozenset(), False)


def _placed(
    columns: Columns, found: dict[int, _Naming], names: list[str], kinds: Counter[frozenset[str]]
) -> dict[int, tuple[int | None, frozenset[str]]]:
    """A quality that names no tag judges the whole row if it is alone, and otherwise the readings beside it."""
    placed = {column: (naming.owner, naming.words) for column, naming in found.items()}
    alike: dict[frozenset[str], list[int]] = {}
    for column, naming in found.items():
        if naming.owner is None:
            alike.setdefault(naming.words, []).append(column)
    for said, each in alike.items():
        if len(each) == 1 and names[each[0]] and kinds[said] < 2 and len(columns.stamps) < 2:
            continue
        readings = [
            column
            for column, name in enumerate(names)
            if column in columns.claimed
            or (name and column not in found and not quality_words(name) and columns.sheet.holds_numbers(column))
        ]
        owners = [max((other for other in readings if other < column), default=-1) for column in each]
        if len({*owners} - {-1}) < len(each):
            if len(readings) != len(each):
                raise InputError(
                    f"it is not clear which tag each of the columns {columns.sheet.label(each[0])!r} judges. "
                    'Name each after its tag, as in "FI101 Quality".'
                )
            owners = readings
        placed |= {column: (owner, said) for column, owner in zip(each, owners, strict=True)}
    return placed
