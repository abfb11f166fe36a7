"""Time zones, and the hour that is repeated when daylight saving ends."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from rddr._base._errors import InputError, nearest
from rddr._data._dates import DAY, HOUR


def find_zone(name: str) -> tzinfo:
    """A zone by its name, such as "Europe/Berlin", or a fixed offset, such as "-03:00"."""
    if fixed := re.fullmatch(r"(?:UTC|GMT)? ?([-+])(0?\d|1[0-4]):?([0-5]\d)?", name):
        return timezone(int(f"{fixed[1]}1") * timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0)))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        advice = nearest(name, sorted(available_timezones()))
        raise InputError(f"data.timezone: unknown zone {name!r:.60}. {advice}") from None


def to_index(times: np.ndarray, zone: tzinfo | None = None) -> pd.DatetimeIndex:
    """Microseconds since 1970 as dates."""
    index = pd.DatetimeIndex(np.round(times).astype("int64").view("datetime64[us]"))
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def from_index(index: pd.DatetimeIndex) -> np.ndarray:
    """Dates as microseconds since 1970, or NaN."""
    return np.where(index.isna(), np.nan, index.as_unit("us").asi8)


def to_utc(
    local: np.ndarray, zone: tzinfo, series: np.ndarray, repeated: str | None, place: Callable[[int], str]
) -> np.ndarray:
    """Local clock times in UTC. The order of the rows, within each of `series`, tells the two repeated hours apart."""
    index = to_index(local)
    one, other = (
        from_index(index.tz_localize(zone, ambiguous=np.full(len(index), summer), nonexistent="NaT"))
        for summer in (True, False)
    )
    if np.isnan(one).any():
        row = int(np.isnan(one).argmax())
        raise InputError(
            f"{place(row)}: {index[row]} never happened in {zone}, where the clocks skipped that hour. If the "
            'file ignores daylight saving, give a fixed offset, such as data.timezone = "+01:00".'
        )
    times, late = np.minimum(one, other), np.maximum(one, other)
    doubtful = np.flatnonzero(times != late)
    newest_first = np.sign(np.diff(local)).sum() < 0
    for day in np.unique(local[doubtful] // DAY):
        night = doubtful[local[doubtful] // DAY == day][:: -1 if newest_first else 1]
        in_one_pass = len(np.unique(series[night])) > 1 and np.count_nonzero(np.diff(series[night])) > len(night) / 2
        whole = in_one_pass and np.count_nonzero(np.diff(local[night]) < 0) == 1
        for rows in [night] if whole else [night[series[night] == each] for each in np.unique(series[night])]:
            second = _second_pass(local[rows], strictly=bool(whole))
            if second is None and local[rows].max() == local.max() and local[rows].min() > local.min():
                second = np.zeros(len(rows), bool)  # the record ends before the clocks go back
            if second is None and repeated not in ("first", "last"):
                raise InputError(
                    f"{place(int(rows[0]))}: {index[rows[0]]} happened twice in {zone}, and the order of the rows does "
                    'not show which is meant. Export the times in UTC, or set data.repeated = "first" or "last".'
                )
            moved = rows[np.full(len(rows), repeated == "last") if second is None else second]
            times[moved] = late[moved]
    return times


def _second_pass(local: np.ndarray, strictly: bool) -> np.ndarray | None:
    steps = np.diff(local)
    for back in (steps < 0, steps <= 0)[: 1 if strictly else 2]:
        if back.sum() == 1:
            return np.arange(len(local)) > back.argmax()
    if np.all(steps >= 0) and np.all(np.unique(local, return_counts=True)[1] == 2):
        return np.r_[False, steps == 0]  # sorted by the clock, so the two hours are interleaved
    return None


def near_clock_change(local: np.ndarray) -> np.ndarray:
    """Which times fall on a weekend night of spring or autumn, when clocks are changed."""
    index = to_index(local)
    night = ((index.day_of_week == 6) & (index.hour < 4)) | ((index.day_of_week == 5) & (index.hour == 23))
    return np.asarray(night & index.month.isin((2, 3, 4, 9, 10, 11)))


def check_clock_changes(local: np.ndarray, place: Callable[[int], str]) -> list[str]:
    """With no zone given: refuse a clock that goes back an hour, and remark on one that skips an hour."""
    steps = np.diff(local)
    if not len(steps):
        return []
    back = np.flatnonzero((steps < 0) & (steps >= -HOUR))
    if 0 < len(back) <= len(steps) / 4 and near_clock_change(local[back + 1]).all():
        crosses = (local[back] // HOUR == local[back + 1] // HOUR) & (-steps[back] >= HOUR / 2)
        if crosses.all():
            row = int(back[0]) + 1
            raise InputError(
                f"{place(row)}: the clock goes back to {to_index(local[[row]])[0]}, as at the end of daylight saving. "
                'Name the zone, as in data.timezone = "Europe/Berlin", or "UTC" if the rows are only out of order.'
            )
    usual = np.median(steps)
    skips = np.flatnonzero(steps == usual + HOUR) + 1
    return [
        f"An hour is absent before {moment}. If daylight saving began then, set data.timezone."
        for moment in to_index(local[skips][near_clock_change(local[skips])][:1])
    ]
