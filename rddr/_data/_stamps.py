"""Which columns are the clock. A stamp is one column, or several that give a time together."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from rddr._base._errors import InputError, nearest
from rddr._data._names import match_names
from rddr._data._sheet import Sheet
from rddr._data._words import folded, is_moment, mentions_time, names_time, words

Stamp = tuple[int, ...]

_FIELDS = {
    spelling: field
    for field, spellings in {
        "year": "year yr yyyy jahr ano año année",
        "month": "month mon mo monat mes mês mois",
        "day": "day dd dia día jour",
        "hour": "hour hours hr hh h hora stunde heure",
        "minute": "minute minutes min minuto",
        "second": "second seconds sec secs s ss sekunde segundo",
        "ms": "ms msec msecs millis millisec millisecond milliseconds millitm millisekunden",
        "us": "us μs usec micros microsecond microseconds",
        "ns": "ns nsec nanos nanosecond nanoseconds",
    }.items()
    for spelling in spellings.split()
}
_MOST = {"year": 2200, "month": 12, "day": 31, "hour": 24, "minute": 59, "second": 60, "ms": 999, "us": 1e6, "ns": 1e9}
_MICROSECONDS = {"second": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}


def find_stamps(sheet: Sheet, chosen: str | None, claimed: Collection[int]) -> list[Stamp]:
    """Each stamp of a sheet, or those of the name that the user has `chosen`. `claimed` columns are tags."""
    if chosen == "":
        return []
    names = sheet.names
    free = [column for column in range(len(names)) if column not in claimed]
    fields = {column: field for column in free if (field := _field(sheet, column))}
    found = _calendar(fields) or _written(sheet)
    found = [_refined(sheet, stamp, fields if len(found) == 1 else {}, claimed) for stamp in found]
    if chosen is not None:
        columns = match_names([chosen], names).get(chosen)
        if not columns:
            raise InputError(f"data.time: there is no column {chosen!r}. {nearest(chosen, filter(None, names))}")
        own = [next((stamp for stamp in found if column in stamp), (column,)) for column in columns]
        return [_refined(sheet, own[0], fields, claimed)] if own[0] in found and len(own) == 1 else own
    return found or [_with_fraction(sheet, stamp, fields) for stamp in _counted(sheet, free)]


def stamp_cells(sheet: Sheet, stamp: Stamp) -> tuple[pd.Series, np.ndarray | float]:
    """A stamp's columns as one, and the microseconds that a column of seconds or their fractions adds."""
    cells, added = sheet.cells[stamp[0]], 0.0
    if len(stamp) == 1:
        return cells, added
    fields = {_field(sheet, column) or "": column for column in stamp}
    texts = [column for column in stamp[1:] if not sheet.holds_numbers(column)]
    known = cells.notna()

    def padded(field: str) -> pd.Series | str:
        return sheet.numbers(fields[field]).map("{:02.0f}".format) if field in fields else "00"

    if "year" in fields:
        cells = padded("year") + "-" + padded("month") + "-" + padded("day")
    elif sheet.holds_numbers(stamp[0]) and _field(sheet, stamp[1]) not in _MICROSECONDS:
        return sheet.numbers(stamp[0]) + sheet.numbers(stamp[1]), added
    if texts or "hour" in fields:
        cells = (
            cells.astype(str).str.replace(r"[T ]00:00(:00)?$", "", regex=True) if _is_day(sheet, stamp[0]) else cells
        )
    for column in texts:
        cells = cells.astype(str) + " " + sheet.cells[column].astype(str)
    if "hour" in fields:
        cells = cells + " " + padded("hour") + ":" + padded("minute")
    for column in stamp[1:]:
        field = _field(sheet, column) or ("ms" if column not in texts else "")
        if field in _MICROSECONDS:
            added = added + np.round(sheet.numbers(column).fillna(0).to_numpy() * _MICROSECONDS[field])
    return cells.where(known), added


def best_stamp(sheet: Sheet, stamps: list[Stamp]) -> Stamp:
    """Of several stamps that serve the same readings, the one that is their time."""
    variety = {stamp: len(sheet.cells[list(stamp)].drop_duplicates()) for stamp in stamps if len(stamps) > 1}
    # A time that never changes, such as the start of a query, is not that of the readings.
    moving = [stamp for stamp in variety if variety[stamp] > 1] or stamps
    named = [stamp for stamp in moving if names_time(sheet.names[stamp[0]])]
    cells = [sheet.cells[stamp[0]] for stamp in moving]
    if len(named) == 1 or all(cells[0].equals(other) for other in cells[1:]):
        return (named or moving)[0]

    def merit(stamp: Stamp) -> tuple[bool, bool, int]:
        said = set(words(sheet.names[stamp[0]]))
        return bool(said & {"source", "sample", "sampled", "sampling"}), stamp in named, variety[stamp]

    listed = [sheet.names[stamp[0]] for stamp in sorted(moving, key=merit, reverse=True)[:6]]
    raise InputError(
        f"several columns hold times ({', '.join(listed)}). Choose the one at which the readings were taken: "
        f'data.time = "{listed[0]}".'
    )


def _field(sheet: Sheet, column: int) -> str | None:
    """The part of a time that a column holds, by its name and its range."""
    said = [
        word for word in words(sheet.names[column]) if word not in ("time", "timestamp", "of", "in", "offset", "ending")
    ]
    field = _FIELDS.get("".join(said))
    if not field or sheet.names[column].strip() in ("H", "S") or not sheet.holds_numbers(column):
        return None
    numbers = sheet.numbers(column).dropna()
    whole = field == "second" or (numbers % 1 == 0).all()
    return field if whole and len(numbers) and numbers.between(0, _MOST[field]).all() else None


def _calendar(fields: dict[int, str]) -> list[Stamp]:
    columns = {field: column for column, field in fields.items()}
    return [(columns["year"], columns["month"], columns["day"])] if {"year", "month", "day"} <= set(columns) else []


def _is_clock(sample: list[str]) -> bool:
    return 2 * sum(bool(re.match(r"(\d+ days?,? )?\d+:\d\d", cell)) for cell in sample) > len(sample)


def _is_day(sheet: Sheet, column: int) -> bool:
    return all(not re.search(r":\d", re.sub("00:00(:00)?$", "", cell)) for cell in sheet.sample(column))


def _written(sheet: Sheet) -> list[Stamp]:
    """Columns of dates, each with its column of times of day if it needs one. Failing those, times of day."""
    dates: list[int] = []
    clocks: list[int] = []
    for column, dtype in enumerate(sheet.cells.dtypes):
        sample = sheet.sample(column) if dtype.kind in "OMm" else []
        if sample and 2 * sum(map(is_moment, sample)) >= len(sample):
            (clocks if _is_clock(sample) else dates).append(column)
    found: list[Stamp] = []
    for column in dates:
        beside = [other for other in (column + 1, column - 1) if other in clocks][:1]
        if not beside and len(dates) == 1:
            beside = [other for other in clocks if names_time(sheet.names[other])][:1]
        found.append((column, *beside) if _is_day(sheet, column) else (column,))
    return found or [(column,) for column in clocks]


def _refined(sheet: Sheet, stamp: Stamp, fields: dict[int, str], claimed: Collection[int]) -> Stamp:
    """With the columns that give what a stamp lacks: AM or PM, the hour, the second or its fraction."""
    columns = {field: column for column, field in fields.items() if column not in stamp}
    after = max(stamp) + 1
    if after < len(sheet.names) and after not in claimed:
        if (sample := sheet.sample(after)) and all(re.fullmatch(r"(?i)[ap]\.?m\.?", cell) for cell in sample):
            stamp += (after,)
        elif after not in fields and _splits_seconds(sheet, stamp, after):
            columns.setdefault("ms", after)
    if all(_is_day(sheet, column) for column in stamp):
        clocks = [c for c in range(len(sheet.names)) if len(stamp) == 3 and _is_clock(sheet.sample(c))]
        if not (
            parts := clocks[:1]
            or [columns[each] for each in ("hour", "minute") if "hour" in columns and each in columns]
        ):
            return stamp
        stamp += tuple(parts)
    shown = " ".join(cell for column in stamp for cell in sheet.sample(column))
    if "second" in columns and not re.search(r":\d\d:(?!00)\d\d", shown):
        stamp += (columns["second"],)
    if not re.search(r":\d\d[.,]0*[1-9]", shown):
        stamp += tuple(columns[each] for each in ("ms", "us", "ns") if each in columns)[:1]
    return stamp


def _splits_seconds(sheet: Sheet, stamp: Stamp, column: int) -> bool:
    """Whether a column of any name is milliseconds: it counts up within each second, and starts again at the next."""
    if not re.search(r":\d\d:\d\d", " ".join(sheet.sample(stamp[-1]))) or not sheet.holds_numbers(column):
        return False
    numbers, times = sheet.numbers(column).iloc[:1000].to_numpy(), sheet.cells[stamp[-1]].iloc[:1000].astype(str)
    same, steps = (times == times.shift()).to_numpy(bool, na_value=False)[1:], np.diff(numbers)
    in_range = np.all((numbers % 1 == 0) & (numbers >= 0) & (numbers < 1000)) and numbers.max() >= 500
    if not (in_range and same.any() and not same.all() and np.all(steps[same] > 0)):
        return False
    # The step across a second is the same as within one, which tells it from a tag's number in a long table.
    return bool(np.allclose(np.median(steps[~same] + 1000), np.median(steps[same]), rtol=0.1))


def _counted(sheet: Sheet, free: list[int]) -> list[Stamp]:
    """Times that are plain numbers."""
    names = sheet.names
    named = [column for column in free if names_time(names[column]) and sheet.sample(column)]
    if sorted(folded(names[column]) for column in named) == ["date", "time"]:
        day, fraction = sorted(named, key=lambda column: folded(names[column]))
        if sheet.holds_numbers(day) and sheet.holds_numbers(fraction) and sheet.numbers(fraction).max() < 1:
            return [(day, fraction)]  # serials that lost their format
    if named:
        return [(column,) for column in named]
    if not sheet.has_header and len(names) in (3, 4):
        # Headerless (tag, time, value) or (time, tag, value).
        numeric = [sheet.holds_numbers(column) for column in range(3)]
        if numeric[2] and numeric[0] != numeric[1]:
            return [(numeric.index(True),)]
    # A totaliser may be as large as a count of seconds since 1970, so its place or its name must agree.
    return [(c,) for c in free if (c < 2 or mentions_time(names[c])) and _counts_from_1970(sheet, c)]


def _with_fraction(sheet: Sheet, stamp: Stamp, fields: dict[int, str]) -> Stamp:
    """A spreadsheet's date, or a count of seconds since 1970, may have the fraction of its second beside it."""
    fractions = [column for column, field in fields.items() if field in ("ms", "us", "ns") and column not in stamp]
    if len(stamp) > 1 or not fractions:
        return stamp
    numbers = sheet.numbers(stamp[0]).dropna()
    is_date = numbers.between(32_000, 60_000).all() or numbers.between(6e8, 3e9).all()
    return (*stamp, fractions[0]) if is_date and numbers.duplicated().any() else stamp


def _counts_from_1970(sheet: Sheet, column: int) -> bool:
    if not sheet.holds_numbers(column):
        return False
    numbers = sheet.numbers(column).dropna().to_numpy()
    scale = 1000.0 ** np.floor(np.log10(max(np.median(numbers), 1)) / 3 - 3) if len(numbers) else 0.0
    if not (1 <= scale <= 1e9 and np.all((numbers > 1e9 * scale) & (numbers < 2.5e9 * scale))):
        return False
    steps = np.diff(np.unique(numbers))
    regular = len(steps) > 1 and np.mean(steps == np.median(steps)) > 0.5
    return bool(regular or mentions_time(sheet.names[column]))
