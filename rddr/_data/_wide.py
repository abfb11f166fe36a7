"""Wide tables: a column for each tag, with one column of times for all or one for each."""

from __future__ import annotations

import re

import numpy as np

from rddr._base._errors import InputError
from rddr._base._wording import first_few
from rddr._data._codes import bad_readings
from rddr._data._columns import Columns, Rows
from rddr._data._names import match_names, names_value
from rddr._data._quality import grade, wide_qualities
from rddr._data._signals import Signal
from rddr._data._stamps import Stamp, best_stamp
from rddr._data._words import split_unit


def read_wide(columns: Columns) -> dict[str, Signal]:
    """The signals of the wanted tags that have a column, or of all columns."""
    sheet, names = columns.sheet, _names(columns)
    if columns.only_times:
        moments = columns.times(columns.stamps[0], [])
        moments = moments[~np.isnan(moments)]
        return dict.fromkeys(columns.tags or (), Signal(moments, np.full(len(moments), np.nan), None))
    qualities = wide_qualities(columns, names)
    if columns.tags is None:
        found: dict[str, list[int]] = {}
        for column, name in enumerate(names):
            if name and column not in qualities and not (sheet.has_header and sheet.counts_rows(column)):
                found.setdefault(re.sub(r"^'(?=[-=+@])", "", name), []).append(column)
    else:
        found = match_names(columns.tags, names)
    columns.check_present(found, names, "column")
    firsts = [first for first, *_ in found.values()]
    # The qualities of tags that are not wanted help only to show what the codes mean.
    systems = {said for owner, said in qualities.values() if owner is None or owner in firsts}
    grades = [
        grade(columns, column, firsts[0] if owner is None else owner, said)
        for column, (owner, said) in qualities.items()
        if said in systems and firsts
    ]
    bad = bad_readings(sheet, grades, columns.settings.good_quality, columns.remarks)
    judges: dict[int | None, list[int]] = {}
    for column in bad:
        judges.setdefault(qualities[column][0], []).append(column)

    def stamp_of(column: int) -> Stamp:
        return max((stamp for stamp in columns.stamps if stamp[0] < column), default=(*columns.stamps, ())[0])

    served: dict[Stamp, list[int]] = {}
    for first in firsts:
        served.setdefault(stamp_of(first), []).append(first)
    rows: dict[Stamp, tuple[np.ndarray, Rows]] = {}
    for stamp, readings in served.items():
        moments = columns.times(stamp, readings) if stamp else np.arange(1.0, len(sheet.cells) + 1)
        kept = np.flatnonzero(~np.isnan(moments)) if np.isnan(moments).any() else slice(None)
        rows[stamp] = moments[kept], kept
    signals = {}
    for tag, (first, *twins) in found.items():
        if not all(sheet.cells[first].equals(sheet.cells[twin]) for twin in twins):
            raise InputError(f"columns {first + 1} and {twins[0] + 1} are both {tag!r}, and differ. Rename one.")
        moments, kept = rows[stamp_of(first)]
        causes = [bad[column] for column in judges.get(first, []) + judges.get(None, [])]
        unit = sheet.units[first] or split_unit(names[first])[1]
        signals[tag] = columns.signal(tag, moments, columns.numbers(first), kept, causes, unit)
    read = {tag: own for tag, own in found.items() if columns.tags or not np.isnan(signals[tag].values).all()}
    shown = [tag if tag == names[first] else f"{names[first]} as {tag}" for tag, (first, *_) in read.items()]
    used = [column for own in read.values() for column in own]
    columns.remarks.layout["quality"] += ", for the whole row" * (None in judges)
    columns.conclude("wide, with a column for each tag", {"values": first_few(shown)}, [*used, *bad])
    return signals


def _names(columns: Columns) -> list[str]:
    """The names of the columns that may hold readings. This also settles which stamps are used."""
    names, timing = list(columns.sheet.names), columns.timing
    starts = [max(stamp) + 1 for stamp in columns.stamps]
    # Each tag has its own times if every time column has readings after it, and none come before the first.
    alike = len({names[stamp[0]] for stamp in columns.stamps}) == 1
    leads = 0 in timing or (
        alike and not any(map(columns.sheet.holds_numbers, columns.claimed & {*range(min(timing))}))
    )
    if len(starts) > 1 and leads and all(start < len(names) and start not in timing for start in starts):
        columns.remarks.note("There are several columns of times: each serves the readings to its right.")
        for start in starts:
            if not names[start] or names_value(names[start]):
                names[start] = re.sub(r"(?i)[ _.]+(time|timestamp)$", "", names[start - 1])
    elif starts:
        columns.stamps = [best_stamp(columns.sheet, columns.stamps)]
    return ["" if column in timing else name for column, name in enumerate(names)]
