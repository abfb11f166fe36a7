"""Samples' times on the model's clock, and the edits of a case that would put them on another."""

from __future__ import annotations

import json
from datetime import datetime
from itertools import pairwise
from math import isclose, isfinite
from numbers import Real
from typing import Any, TypeAlias

import pandas as pd

from rddr._base._errors import InputError
from rddr._base.units import conversion
from rddr._case._setup import Setup
from rddr._contracts._source import Source
from rddr._estimation._samples import per_second
from rddr._tools.monitor._fingerprint import describe_case
from rddr._tools.monitor._store import Store

Time: TypeAlias = pd.Timestamp | float
LEAP = 10
"""A step of more than so many usual ones is a leap."""
RESET = "clock reset"
"""The event that marks a store whose times go back."""


class ModelClock:
    """As in `rddr run`, dates count from the first sample, and numbers are only converted.

    The model's time never goes back. If the source's clock does, the two are tied together again at that sample.
    """

    def __init__(self, setup: Setup, store: Store, source: Source) -> None:
        self._setup, self._source, self.per_second = setup, source, per_second(setup)
        first = store.one("SELECT time, model_time FROM samples WHERE number = 1")
        self._tie: tuple[Time, float] | None = None
        self.was_reset = bool(store.one("SELECT 1 FROM alarms WHERE kind = ? LIMIT 1", RESET))
        if self.was_reset:
            first = store.one("SELECT time, model_time FROM samples ORDER BY number DESC LIMIT 1")
        if first and (self.was_reset or isinstance(first[0], str)):
            self._tie = from_store(first[0]), first[1]

    def model_time(self, time: Time) -> float:
        if self._tie is None and isinstance(time, pd.Timestamp):
            self._tie = time, 0.0
        origin, start = self._tie or (0.0, 0.0)
        if isinstance(time, pd.Timestamp):
            return start + between(origin, time) * self.per_second
        unit = self._source._time_unit
        return start + (time - origin) * (conversion(unit, self._setup.time_unit)[0] if unit else 1.0)

    def reset(self, time: Time, step: float, after: Time) -> None:
        """Put `time` one `step` after the last sample's time, on the model's clock."""
        self._tie, self.was_reset = (time, self.model_time(shifted(after, step))), True


def as_time(given: Any) -> Time:
    """Raises `TypeError` for what is neither a date nor a number."""
    if isinstance(given, Real) and isfinite(given):
        return float(given)
    if not isinstance(given, datetime) or given is pd.NaT:
        raise TypeError
    return pd.Timestamp(given)


def between(earlier: Time, later: Time) -> float:
    """In seconds, or in the data's own numbers. Raises `TypeError` for times of two kinds."""
    if isinstance(later, pd.Timestamp) and isinstance(earlier, pd.Timestamp):
        if abs(later.year - earlier.year) > 250:  # more than nanoseconds can count
            return (later.to_pydatetime(warn=False) - earlier.to_pydatetime(warn=False)).total_seconds()
        return (later - earlier).value / 10**9
    if isinstance(later, pd.Timestamp) or isinstance(earlier, pd.Timestamp):
        raise TypeError
    return later - earlier


def shifted(time: Time, step: float) -> Time:
    return time + (pd.Timedelta(seconds=step) if isinstance(time, pd.Timestamp) else step)


def to_store(time: Time) -> str | float:
    if isinstance(time, pd.Timestamp):
        return time.isoformat()
    return int(time) if time.is_integer() and abs(time) < 2**53 else time


def from_store(time: str | float) -> Any:
    return pd.Timestamp(time) if isinstance(time, str) else float(time)


def check_clock(setup: Setup, store: Store, source: Source) -> None:
    """Refuse a case under which new samples would not follow on from the stored ones."""
    rows = store.all("SELECT time, model_time, number FROM samples ORDER BY number DESC LIMIT 4")
    if not rows:
        return
    (stored,) = store.one("SELECT keys FROM cases WHERE first_sample <= ? ORDER BY rowid DESC LIMIT 1", rows[0][2])
    old, new = json.loads(stored), describe_case(setup.case)
    keys = []
    if isinstance(rows[0][0], str):
        keys += ["data.timezone"] * source._reads_file
        rates = [(b[1] - a[1]) / between(from_store(a[0]), from_store(b[0])) for b, a in pairwise(rows) if a[0] != b[0]]
        if rates and not any(isclose(rate, per_second(setup), rel_tol=0.01) for rate in rates):
            raise _refusal(store, "model.time_unit", old.get("model.time_unit"))
    else:
        keys += ["data.time_format"] * source._reads_file
        keys += ["model.time_unit"] * (old.get("model.time_unit", "s") != setup.time_unit)
    for key in keys:
        if old.get(key) != new.get(key):
            raise _refusal(store, key, old.get(key))


def _refusal(store: Store, key: str, before: Any) -> InputError:
    undo = "Undo the change" if before is None else f"Set it to {before!r} again"
    return InputError(
        f"{store.path}: {key} has changed, so new times would not follow on from the stored ones. {undo}, or begin "
        "another store with --store."
    )
