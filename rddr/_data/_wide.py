"""Wide tables: a column for each tag, with one column of times for all or one for each."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from rddr._base._errors import InputError
from rddr._data._quality import quality_of, reads_as_quality
from rddr._data._signals import VALUE_NAMES, Columns, Signal, match_names
from rddr._data._words import folded, split_unit


def read_wide(columns: Columns) -> dict[str, Signal]:
    """The signals of the wanted tags that have a column, or of all columns."""
    sheet, names = columns.sheet, list(columns.sheet.names)
    times = {column for pair in columns.time_columns for column in pair}
    starts = [max(pair) + 1 for pair in columns.time_columns]
    # Each tag has its own times if every time column has readings after it, and the first column is one.
    if len(starts) > 1 and 0 in times and all(start < len(names) and start not in times for start in starts):
        columns.notes.append("There are several columns of times: each serves the readings to its right.")
        for start in starts:
            if not names[start] or VALUE_NAMES.fullmatch(folded(names[start])):
                names[start] = re.sub(r"(?i)[ _.]+(time|timestamp)$", "", names[start - 1])
    elif starts:
        columns.keep_one_time()
    if columns.only_times:
        moments = columns.times(columns.time_columns[0], [])
        moments = moments[~np.isnan(moments)]
        return dict.fromkeys(columns.tags or (), Signal(moments, np.full(len(moments), np.nan), None))
    names = ["" if column in times else name for column, name in enumerate(names)]
    qualities = _wide_qualities(columns, names)
    if columns.tags is None:
        graded = {column for each in qualities.values() for column in each}
        found: dict[str, list[int]] = {}
        for column, name in enumerate(names):
            if name and column not in graded:
                found.setdefault(re.sub(r"^'(?=[-=+@])", "", name), []).append(column)
    else:
        found = match_names(columns.tags, names)
    columns.check_present(found, names, "column")

    def time_of(column: int) -> tuple[int, ...]:
        return max((pair for pair in columns.time_columns if pair[0] < column), default=(*columns.time_columns, ())[0])

    served: dict[tuple[int, ...], list[int]] = {}
    for first, *_ in found.values():
        served.setdefault(time_of(first), []).append(first)
    rows = {}
    for pair, readings in served.items():
        moments = columns.times(pair, readings) if pair else np.arange(1.0, len(sheet.cells) + 1)
        kept = np.flatnonzero(~np.isnan(moments)) if np.isnan(moments).any() else slice(None)
        rows[pair] = moments[kept], kept
    signals = {}
    for tag, (first, *twins) in found.items():
        if not all(sheet.cells[first].equals(sheet.cells[twin]) for twin in twins):
            raise InputError(f"columns {first + 1} and {twins[0] + 1} are both {tag!r}, and differ. Rename one.")
        moments, kept = rows[time_of(first)]
        values, causes = columns.values(first, qualities.get(first, []) + qualities.get(-1, []))
        signal = Signal(moments, values[kept], None if causes is None else causes[kept])
        signals[tag] = replace(signal, unit=sheet.units[first] or split_unit(names[first])[1])
    return signals


def _wide_qualities(columns: Columns, names: list[str]) -> dict[int, list[int]]:
    """For each column of values its quality columns; under -1, those of the whole row."""
    owners = {
        c: owner for c, name in enumerate(names) if c not in columns.claimed and (owner := quality_of(name)) is not None
    }
    plain = [column for column, owner in owners.items() if not owner]
    positions = {folded(split_unit(name)[0]): column for column, name in enumerate(names) if name and owners}
    qualities: dict[int, list[int]] = {}
    for column, owner in owners.items():
        worded = reads_as_quality(columns.sheet.cells[column])
        if folded(owner) in positions and (worded or not names[column].lower().endswith("q")):
            qualities.setdefault(positions[folded(owner)], []).append(column)
        elif not owner and len(plain) > 1 and len({names[other] for other in plain}) < len(plain):
            qualities.setdefault(max((c for c in range(column) if c not in plain), default=-1), []).append(column)
        # A lone "Quality" or "Status" may be the product's or the plant's, so its cells must show what it is.
        elif not owner and (worded or columns.settings.good_quality or "192" in columns.sample(column)):
            qualities.setdefault(-1, []).append(column)
        elif not owner:
            columns.notes.append(
                f"The column {names[column]!r} is not taken as the readings' quality. "
                "If it is that, list its good codes in data.good_quality."
            )
    return qualities
