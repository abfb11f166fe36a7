"""Which rows a period or a condition covers."""

from __future__ import annotations

import operator
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._base.units import difference, quantity
from rddr._data._dates import DAY, parse_dates
from rddr._data._numbers import SWITCHES
from rddr._data._remarks import Remarks
from rddr._data._settings import CONDITION, Period
from rddr._data._signals import Signal
from rddr._data._times import Clock
from rddr._data._words import folded
from rddr._data._zones import to_utc

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARISONS |= {"==": operator.eq, "=": operator.eq, "!=": operator.ne}


def rows_left_out(
    items: Sequence[Period | str],
    signals: Mapping[str, Signal],
    units: Mapping[str, str],
    times: np.ndarray,
    clock: Clock,
    remarks: Remarks,
) -> np.ndarray:
    """The rows that any of the periods and conditions covers."""
    left_out = np.zeros(len(times), bool)
    for item in items:
        if isinstance(item, str):
            rows, described = holds(item, signals, units, times), f"where {item}"
        else:
            rows, described = within(item, times, clock), f"from {item.start or 'the start'} to {item.end or 'the end'}"
        remarks.note(f"Rows left out {described}: {np.count_nonzero(rows)}.")
        if not rows.any():
            remarks.warn("keys", f"An item of data.leave_out had no effect: there is no row {described}. Check it.")
        left_out |= rows
    if left_out.all():
        raise InputError("this leaves out every row. It should describe the rows that are not wanted.")
    return left_out


def within(period: Period, times: np.ndarray, clock: Clock) -> np.ndarray:
    """The rows of a period. An end with no time of day includes that whole day."""
    start = -np.inf if period.start is None else _moment(period.start, clock, is_end=False)
    end = np.inf if period.end is None else _moment(period.end, clock, is_end=True)
    if end < start:
        raise InputError(f"the period ends ({period.end}) before it starts ({period.start}). Swap them.")
    return (times >= start) & (times <= end)


def _moment(value: float | str, clock: Clock, is_end: bool) -> float:
    if not clock.dated:
        try:
            return difference(value, clock.unit or "")
        except InputError:
            raise InputError(f"the data has no dates, so write a number like its times, not {value!r:.60}.") from None
    advice = f'write a date with the year first, as in "2024-03-04 06:00", not {value!r:.60}.'
    if not isinstance(value, str) or not re.match(r"\s*\d{4}\D", value):
        raise InputError(advice)
    local, offsets = parse_dates([value.strip()], "year-first", False, lambda _: repr(value), Remarks())
    if np.isnan(local[0]):
        raise InputError(advice)
    local += DAY - 1 if is_end and ":" not in value else 0
    if np.isnan(offsets[0]) and clock.zone is not None:
        return to_utc(local, clock.zone, np.zeros(1), "last" if is_end else "first", lambda _: repr(value))[0]
    if not np.isnan(offsets[0]) and clock.zone is None:
        raise InputError(f"{value!r} has a zone, but the data has none. Leave it out, or set data.timezone.")
    return local[0] - np.nan_to_num(offsets[0])


def condition_tag(condition: str) -> str:
    """The tag that a condition such as "FI101 < 10" is about."""
    return _parts(condition)[0]


def _parts(condition: str) -> tuple[str, str, str]:
    match = CONDITION.fullmatch(condition)
    assert match  # the settings checked it
    return match[1].strip().strip('"'), match[2], match[3].strip().strip("\"'")


def holds(condition: str, signals: Mapping[str, Signal], units: Mapping[str, str], times: np.ndarray) -> np.ndarray:
    """The rows at which a condition holds. Where its tag is missing, the last verdict stands."""
    tag, sign, limit = _parts(condition)
    signal, compare = signals[tag], _COMPARISONS[sign]
    texts = pd.Series(signal.causes, index=range(len(signal.values)), dtype=object)
    if re.match(r"[-+.]*\d", limit) or (limit.casefold() in SWITCHES and not np.isnan(signal.values).all()):
        threshold = SWITCHES.get(limit.casefold(), None)
        known = ~np.isnan(signal.values)
        verdicts = compare(
            signal.values, quantity(limit, units.get(tag) or signal.unit) if threshold is None else threshold
        )
    elif compare in (operator.eq, operator.ne):
        known = texts.notna().to_numpy() | ~np.isnan(signal.values)
        verdicts = compare(texts.fillna("").map(folded).to_numpy(object), folded(limit))
    else:
        raise InputError(f"{condition!r} needs a number after {sign}. Compare text with == or !=.")
    last = np.searchsorted(signal.times[known], times, side="right")
    return np.r_[False, verdicts[known]][last].astype(bool)
