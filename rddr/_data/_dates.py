"""Dates and times of day written as text. All results are microseconds since 1970, as floats, or NaN."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date
from functools import cache

import numpy as np

from rddr._base._errors import InputError
from rddr._data._remarks import Remarks
from rddr._data._words import MONTHS

SECOND = 1e6
HOUR = 3600 * SECOND
DAY = 24 * HOUR

# Hours east of UTC. CST, BST and IST are not here, since each names several zones.
_ZONES = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
}
_ZONES |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "BRT": -3, "JST": 9}
_CLOCK_START = re.compile(r"(?<!\d)\d{1,2}:\d\d")
_CLOCK = re.compile(
    r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)? ?(?:([AP])\.? ?M\.?)? ?([A-Z]{1,5})? ?(?:([-+])(\d\d?):?(\d\d)?)?"
    r"(?: ?\(.*\))?( \d{4})?"
)
_DURATION = re.compile(r"(?:(\d+)(?: days?,? |\.))?(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?")

_DAY_FIRST = (
    "Dates with points are read day first, as is their custom, though no date in the file shows the order. If the "
    'month comes first, set data.time_format = "month-first".'
)

Fields = tuple[int, int, int, str]


def parse_dates(
    texts: Sequence[str], order: str | None, zone_given: bool, place: Callable[[int], str], remarks: Remarks
) -> tuple[np.ndarray, np.ndarray]:
    """The times as the clock showed them, and their offsets from UTC (NaN where none is written).

    Args:
        texts: The cells.
        order: "day-first", "month-first", "year-first", or None to go by the dates that can be only one of these.
        zone_given: Whether the user named the zone, so that an unknown abbreviation does not matter.
        place: Names a row, for messages.
        remarks: Gets what was assumed.
    """
    # A long record has few different days and few different times of day, so each is read once.
    clock = cache(lambda text: _clock(text, zone_given))
    days: dict[str, int] = {}
    day_of, clocks = [], []
    for row, text in enumerate(texts):
        start = _CLOCK_START.search(text)
        cut = start.start() if start else len(text)
        try:
            of_day, offset, year = clock(text[cut:])
        except InputError as error:
            raise InputError(f"{place(row)}: {error}") from None
        day_of.append(days.setdefault(text[:cut] + year, len(days)))
        clocks.append((of_day, offset))
    fields = [_fields(day) for day in days]

    def example(day: int) -> str:
        row = day_of.index(day)
        return f"{place(row)}: {texts[row]!r}"

    midnights = _midnights(fields, order) if order else _only_reading(fields, example, remarks)
    of_days, offsets = np.array(clocks, float).reshape(-1, 2).T
    return midnights[day_of] + of_days, offsets


def parse_durations(texts: Sequence[str], form: str | None, place: Callable[[int], str]) -> np.ndarray:
    """Times such as 0:01:30 in seconds. A clock that passes midnight keeps counting."""
    seconds = np.full(len(texts), np.nan)
    for row, text in enumerate(texts):
        if len(text) > 40:
            continue
        if match := _DURATION.fullmatch(text):
            days, first, second, third, fraction = match.groups()
            if third is None and not fraction and form not in ("%H:%M", "%M:%S"):
                raise InputError(
                    f"{place(row)}: {text!r} may be hours and minutes, or minutes and seconds. "
                    'Set data.time_format = "%H:%M" or "%M:%S".'
                )
            parts = (first, second, third or 0) if third or form == "%H:%M" else (0, first, second)
            whole = int(days or 0) * 86400 + int(parts[0]) * 3600 + int(parts[1]) * 60 + int(parts[2])
            seconds[row] = float(f"{whole}.{(fraction or '.0')[1:]}")
        elif text:
            seconds[row] = _clock(text, True)[0] / SECOND
    known = seconds[~np.isnan(seconds)]
    steps = np.diff(known)
    if len(steps) and known.max() < 86400 and np.all((steps >= 0) | (steps < -43200)):
        seconds[~np.isnan(seconds)] += 86400 * np.cumsum(np.r_[0, steps < 0])
    return seconds


def _clock(text: str, zone_given: bool) -> tuple[float, float, str]:
    """The time of day, the offset, and a year if that comes last."""
    if not text:
        return 0.0, np.nan, ""
    match = _CLOCK.fullmatch(" ".join(text.upper().split())) if len(text) < 80 else None
    if not match:
        return np.nan, np.nan, ""
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    half, zone, sign = match.group(5, 6, 7)
    if minute > 59 or second > 60 or (hour, minute, second) > ((12, 59, 60) if half else (24, 0, 0)):
        return np.nan, np.nan, ""
    if half:
        hour = hour % 12 + 12 * (half == "P")
    offset = _ZONES.get(zone, np.nan) * HOUR
    if sign:
        offset = int(f"{sign}1") * (int(match[8]) + int(match[9] or 0) / 60) * HOUR
    elif zone and zone not in _ZONES and not zone_given:
        raise InputError(f'{zone} does not name one time zone. Set data.timezone, such as "America/Chicago".')
    fraction = round(float(f"0.{match[4] or 0}") * SECOND)
    return (hour * 3600 + minute * 60 + second) * SECOND + fraction, offset, match[10] or ""


def _fields(text: str) -> Fields | None:
    """A date's three numbers, and what the way that they are written says of their order."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text[:60].casefold()) if not unicodedata.combining(c))
    plain = re.sub(r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", plain)
    numbers = re.findall(r"\d+", plain)
    if any(len(number) > 4 for number in numbers):
        return None
    if len(numbers) == 2:
        # The last match, since a weekday such as "martes" comes first.
        months = [
            month + 1
            for word in re.findall(r"[a-z]+", plain)
            for month, starts in enumerate(MONTHS)
            if word.startswith(tuple(starts.split()))
        ]
        if not months:
            return None
        first, last = map(int, numbers)
        return first, months[-1], last, "year-first" if len(numbers[0]) == 4 else "day-first"
    if len(numbers) != 3:
        return None
    first, middle, last = map(int, numbers)
    return first, middle, last, "year-first" if len(numbers[0]) == 4 else "points" if plain.count(".") > 1 else ""


def _midnights(days: list[Fields | None], order: str) -> np.ndarray:
    midnights = np.full(len(days), np.nan)
    for number, fields in enumerate(days):
        if fields is None:
            continue
        first, middle, last, own = fields
        chosen = own if own == "year-first" or (own == "day-first" and (order != "year-first" or last > 31)) else order
        year, month, day = {
            "day-first": (last, middle, first),
            "month-first": (last, first, middle),
            "year-first": (first, middle, last),
        }[chosen]
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        try:
            midnights[number] = (date(year, month, day) - date(1970, 1, 1)).days * DAY
        except ValueError:
            continue
    return midnights


def _only_reading(days: list[Fields | None], example: Callable[[int], str], remarks: Remarks) -> np.ndarray:
    by_day, by_month, by_year = (_midnights(days, f"{part}-first") for part in ("day", "month", "year"))
    only_day, only_month = np.isnan(by_month) & ~np.isnan(by_day), np.isnan(by_day) & ~np.isnan(by_month)
    if only_day.any() and only_month.any():
        raise InputError(
            f"{example(int(only_day.argmax()))} has the day first, but {example(int(only_month.argmax()))} has the "
            "month first. Write all dates one way, and name it in data.time_format."
        )
    chosen = by_month if only_month.any() else by_day
    known = ~np.isnan(chosen)
    if known.any() and np.ptp(by_year[known]) < np.ptp(chosen[known]) / 20:
        raise InputError(
            f'{example(int(known.argmax()))} may start with the year. Set data.time_format = "year-first", '
            '"day-first" or "month-first".'
        )
    doubtful = known & (by_day != by_month)
    if only_day.any() or only_month.any() or not doubtful.any():
        return chosen
    if (unmarked := doubtful & np.array([day is not None and day[3] != "points" for day in days], bool)).any():
        raise InputError(
            f"{example(int(unmarked.argmax()))} may have the day or the month first, and no date in the file settles "
            'it. Set data.time_format = "day-first" or "month-first".'
        )
    remarks.warn("times", _DAY_FIRST)
    return chosen
