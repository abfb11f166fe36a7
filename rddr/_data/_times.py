"""A column of cells as times."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from rddr._base._errors import InputError, nearest
from rddr._base.units import difference
from rddr._data._dates import DAY, SECOND, parse_dates, parse_durations
from rddr._data._numbers import parse_numbers
from rddr._data._remarks import Remarks
from rddr._data._settings import DataSettings
from rddr._data._words import TIME_UNITS, is_moment, is_number, words
from rddr._data._zones import check_clock_changes, find_zone, from_index, to_index, to_utc

_ORDERS = ("day-first", "month-first", "year-first")
_EPOCHS = {"epoch-s": SECOND, "epoch-ms": 1e3, "epoch-us": 1.0, "epoch-ns": 1e-3}
_FORMATS = (*_ORDERS, "excel", *_EPOCHS, "number", "ms", "s", "min", "h", "d")
_EXCEL_1970 = 25569
# Numbers are taken for dates only if they all fall between 1990 and 2060.
EARLIEST, _LATEST = 7305 * DAY, 32872 * DAY
_YEAR_2200 = 84006 * DAY


@dataclass(frozen=True)
class Clock:
    """What a record's times mean. They are floats: microseconds since 1970 if `dated`, or else the file's numbers."""

    dated: bool = False
    zone: tzinfo | None = None
    unit: str | None = None
    """The unit of numbers, if the file or the user gives it."""
    timed: bool = True

    def index(self, times: np.ndarray) -> pd.Index:
        if self.dated:
            return to_index(times, self.zone).rename("time")
        whole = np.all((times == np.round(times)) & (np.abs(times) < 2**53))
        return pd.Index(times.astype("int64") if whole else times, name="time")

    def show(self, time: float) -> str:
        return str(self.index(np.array([time]))[0])

    def span(self, value: float | str, model_unit: str | None) -> float:
        """A length of time such as "10 min", in the units of the times."""
        if not self.timed:
            raise InputError("the data has no times. Name their column in data.time, or remove this key.")
        bare = not isinstance(value, str) or is_number(value.strip())
        if self.dated and not bare:
            return round(difference(value, "s") * SECOND)
        if self.dated and model_unit:
            return round(difference(f"{value} {model_unit}", "s") * SECOND)
        if self.dated and difference(value, "s"):
            raise InputError(f'the data has dates, so give the unit too, as in "{value} min".')
        if not (bare or self.unit or model_unit):
            raise InputError('the times have no unit. Give a bare number, or their unit as data.time_format = "s".')
        return difference(value, self.unit or model_unit or "s")


def parse_times(
    column: pd.Series,
    label: str,
    settings: DataSettings,
    place: Callable[[int], str],
    remarks: Remarks,
    series: np.ndarray | None = None,
) -> tuple[np.ndarray, Clock]:
    """The times, NaN where a cell is not one, and what they mean.

    Args:
        column: The cells.
        label: The column's name and unit.
        settings: The user's keys.
        place: Names a row, for messages.
        remarks: Gets what was inferred.
        series: In a long file, a number for the tag of each row.
    """
    form = settings.time_format
    form = TIME_UNITS.get(form, form) if form else None
    if form and form not in _FORMATS and "%" not in form:
        raise InputError(
            f'data.time_format: {form!r:.60} is no name or pattern like "%d/%m/%Y". {nearest(form, _FORMATS)}'
        )
    zone = find_zone(settings.timezone) if settings.timezone else None
    offsets = np.full(len(column), np.nan)
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy(float, na_value=np.nan), Clock(unit="s")
    if column.dtype.kind == "M":
        index = pd.DatetimeIndex(column)
        local = from_index(index)
        if index.tz is not None:
            remarks.acted.add("timezone")
            return local, Clock(True, zone or index.tz)
    elif "%" not in (form or "") and _mostly(column, lambda cell: is_number(cell) and not is_moment(cell)):
        numbers, _, units = parse_numbers(column, place, None, settings.decimal)
        numbers = numbers if units is None else np.where(pd.isna(units), numbers, np.nan)
        remarks.acted |= set() if form in _ORDERS else {"time_format"}
        form = form if form and form not in _ORDERS else _kind_of_number(numbers, label, remarks)
        if form in _EPOCHS:
            remarks.acted.add("timezone")
            return _in_range(np.round(numbers * _EPOCHS[form])), Clock(True, zone)
        if form == "excel":
            local = _from_serial(numbers)
        elif "%" in form:
            local, offsets = _by_pattern(_texts(pd.Series(numbers)), form)
        else:
            return numbers, Clock(unit=None if form == "number" else form)
    elif _mostly(column, lambda cell: bool(re.match(r"(\d+( days?,? |\.))?\d+:\d\d[\d:., APMapm]*$", cell))):
        remarks.acted |= {"time_format"} if "%" in (form or "") or form == "s" else set()
        return parse_durations(_texts(column), form, place), Clock(unit="s")
    elif form and "%" in form:
        remarks.acted.add("time_format")
        local, offsets = _by_pattern(_texts(column), form)
    else:
        local, offsets = _from_text(column, form if form in _ORDERS else None, zone is not None, place, remarks)
    if zone and {"utc", "gmt"} & set(words(label)) and not re.search(r"[-+] ?\d", label):
        offsets = np.nan_to_num(offsets)
    return _zoned(_in_range(local), offsets, zone, settings, place, remarks, series)


def _mostly(column: pd.Series, test: Callable[[str], bool]) -> bool:
    cells = column.dropna()
    sample = [str(cell).strip() for cell in cells.iloc[:: len(cells) // 50 + 1]]
    return 2 * sum(map(test, sample)) >= len(sample)


def _texts(column: pd.Series) -> list[str]:
    cells = column.astype(object).where(column.notna(), "").tolist()
    return [f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else str(cell).strip() for cell in cells]


def _in_range(times: np.ndarray) -> np.ndarray:
    return np.where((times > -_YEAR_2200 / 2) & (times < _YEAR_2200), times, np.nan)


def _kind_of_number(numbers: np.ndarray, label: str, remarks: Remarks) -> str:
    known, said = np.unique(numbers[~np.isnan(numbers)]), words(label)
    unit = next((TIME_UNITS[word] for word in said if word in TIME_UNITS), None)
    if not len(known):
        return "number"
    middle = known[len(known) // 2]
    if (
        4 * len(known[known < middle / 100]) <= len(known)
        and np.ptp(known[known >= min(middle / 100, middle)]) < middle / 10
    ):
        known = known[known >= middle / 100]  # a clock that was unset wrote about 0
    for form, scale in _EPOCHS.items():
        if EARLIEST < middle * scale < _LATEST and known[0] > middle / 2:
            remarks.note(f"Times are read as {form}: counted from 1970, in UTC.")
            return form
    if unit and unit != "d":
        return unit
    for pattern, digits in (("%Y%m%d", 8), ("%Y%m%d%H%M", 12), ("%Y%m%d%H%M%S", 14)):
        if 1990 <= known[0] / 10 ** (digits - 4) <= known[-1] / 10 ** (digits - 4) < 2060:
            return pattern
    if not ((known[0] - _EXCEL_1970) * DAY > EARLIEST and (known[-1] - _EXCEL_1970) * DAY < _LATEST):
        return unit or "number"
    # A step such as 1/96 is a fraction of a day; a step of 1 or 0.5 may as well be seconds.
    decimal_steps = np.allclose(known, np.round(known, 3), rtol=0, atol=1e-9)
    named = {"date", "datetime", "timestamp", "excel", "serial", "datum", "fecha", "data"} & set(said)
    if not named and (decimal_steps or np.median(np.diff(known, append=known[-1])) > 0.9):
        raise InputError(
            f"the times, such as {known[0]:.10g}, may be spreadsheet dates or elapsed time. "
            'Set data.time_format = "excel", or to their unit, such as "s".'
        )
    remarks.note("Times are read as spreadsheet serial dates.")
    return "excel"


def _from_serial(numbers: np.ndarray) -> np.ndarray:
    """A serial date is saved with few decimals: undo that rounding if whole minutes or seconds explain it."""
    times, known = (numbers - _EXCEL_1970) * DAY, ~np.isnan(numbers)
    decimals = next((n for n in range(4, 10) if np.all(np.abs(np.round(numbers, n) - numbers)[known] < 2e-11)), 10)
    slack = max(0.51 * DAY / 10**decimals, 1e3)
    step = next(
        (s for s in (60 * SECOND, SECOND) if np.all(np.abs(np.round(times / s) * s - times)[known] <= slack)), 1e3
    )
    return np.round(times / step) * step


def _by_pattern(texts: list[str], pattern: str) -> tuple[np.ndarray, np.ndarray]:
    zoned = "%z" in pattern.lower()
    try:
        index = pd.to_datetime(texts, format=pattern, errors="coerce", utc=zoned)
    except (ValueError, re.error) as error:
        raise InputError(f'data.time_format: {error}. Write a pattern like "%d/%m/%Y %H:%M".') from None
    return from_index(index), np.full(len(texts), 0.0 if zoned else np.nan)


def _from_text(
    column: pd.Series, order: str | None, zone_given: bool, place: Callable[[int], str], remarks: Remarks
) -> tuple[np.ndarray, np.ndarray]:
    if _mostly(column, lambda cell: bool(re.match(r"\d{4}-\d\d-\d\d|\d{8}T", cell))):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")  # older pandas only warns of mixed offsets
                index = pd.DatetimeIndex(pd.to_datetime(column, format="ISO8601", cache=False))
            # pandas also takes "now", "today" and a bare year.
            if column.astype(str).str.len().where(column.notna(), 10).min() >= 10:
                local = from_index(index.tz_localize(None))
                return local, local - from_index(index) if index.tz else np.full(len(local), np.nan)
        except (ValueError, TypeError, OverflowError, Warning):
            pass  # not all ISO 8601, or not all at one offset
    remarks.acted |= {"time_format"} if order else set()
    return parse_dates(_texts(column), order, zone_given, place, remarks)


def _zoned(
    local: np.ndarray,
    offsets: np.ndarray,
    zone: tzinfo | None,
    settings: DataSettings,
    place: Callable[[int], str],
    remarks: Remarks,
    series: np.ndarray | None,
) -> tuple[np.ndarray, Clock]:
    plain = np.flatnonzero(~np.isnan(local) & np.isnan(offsets))
    written = np.unique(offsets[~np.isnan(local) & ~np.isnan(offsets)])
    times = local - np.nan_to_num(offsets)
    if zone is not None:
        remarks.acted |= {"timezone", "repeated"}
        tags = np.zeros(len(plain), int) if series is None else series[plain]
        times[plain] = to_utc(local[plain], zone, tags, settings.repeated, lambda row: place(int(plain[row])))
    elif not len(written):
        for text in check_clock_changes(local[plain], lambda row: place(int(plain[row]))):
            remarks.warn("times", text)
    elif len(plain):
        raise InputError(f"{place(int(plain[0]))}: this time has no zone, but others have. Set data.timezone for it.")
    else:
        zone = timezone(timedelta(microseconds=written[0])) if len(written) == 1 and abs(written[0]) < DAY else UTC
    return times, Clock(True, zone)
