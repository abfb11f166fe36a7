"""From what a source gives to the store's next entry, or to the reason why it is set aside."""

from __future__ import annotations

from datetime import datetime
from math import isfinite
from numbers import Real
from time import time as now
from typing import Any

import numpy as np
import pandas as pd

from rddr._base._wording import moment
from rddr._base.units import conversion
from rddr._case._setup import Setup
from rddr._contracts._model import Array
from rddr._contracts._source import Sample, Source
from rddr._estimation._samples import per_second
from rddr._tools.monitor._history import Entry, History
from rddr._tools.monitor._store import Statement, to_json

DAY = 86_400


class SetAside(Exception):
    """A sample that cannot be reconciled. `statement` keeps it in the store."""

    def __init__(self, kind: str, sentence: str, statement: Statement) -> None:
        self.kind, self.sentence, self.statement = kind, sentence, statement


class Intake:
    """Numbers the samples, and puts their times on the model's clock as `rddr run` does."""

    def __init__(self, setup: Setup, history: History, source: Source) -> None:
        self._setup, self._history, self._source = setup, history, source
        first, last = history.store.one("SELECT time FROM samples WHERE number = 1"), history.store.last_number()
        self._origin = first and from_store(first[0])
        self.last = next(history.entries(last, last), None)
        self.per_second = per_second(setup)

    def admit(self, sample: Sample) -> Entry | None:
        """The next entry, or None for a sample that the store has already."""
        readings, causes = self._values(sample)
        try:
            time, model_time = self._clock(sample.time)
        except (TypeError, ValueError, OverflowError):
            reason = "has a time that is not of the same kind as those before it"
            self._set_aside("bad time", f"{sample.time!s:.60}", readings, reason)
            return None
        last = self.last
        if last and model_time <= last.model_time:
            if not self.has(sample):
                self._set_aside("late", time, readings, f"came after that of {moment(last.time)}")
            return None
        if last and self._source._live and self._leaps_ahead(time, model_time - last.model_time):
            # Once in, it would make every true sample late.
            self._set_aside("bad time", time, readings, "is dated in the future")
            return None
        if last is None:
            self._origin = from_store(time)
        number = last.number + 1 if last else 1
        self.last = Entry(number, time, model_time, now(), readings, causes, sample.left_out, sample.bookmark)
        return self.last

    def has(self, sample: Sample) -> bool:
        """Whether the store has all of a sample's readings, at its time."""
        twin = self._history.store.one("SELECT number FROM samples WHERE model_time = ?", self._clock(sample.time)[1])
        if twin is None:
            return False
        readings, stored = self._values(sample)[0], next(self._history.entries(twin[0], twin[0])).readings
        return bool(((stored == readings) | np.isnan(readings)).all())

    def _values(self, sample: Sample) -> tuple[Array, list[str | None]]:
        given = [sample.readings.get(tag) for tag in self._setup.tags]
        readings = np.array([each if isinstance(each, float | Real) else np.nan for each in given], dtype=float)
        readings[np.isinf(readings)] = np.nan
        return readings, [each[:80] if isinstance(each, str) else None for each in given]

    def _clock(self, given: Any) -> tuple[str | float, float]:
        origin = self._origin
        if isinstance(given, Real) and isfinite(given) and not isinstance(origin, datetime):
            factor = conversion(self._source._time_unit, self._setup.time_unit)[0] if self._source._time_unit else 1.0
            number = float(given)
            return int(number) if number.is_integer() and abs(number) < 2**53 else number, number * factor
        if not isinstance(given, datetime) or given is pd.NaT:
            raise TypeError
        time = pd.Timestamp(given)
        elapsed = 0.0 if origin is None else (time - origin).value / 10**9
        return time.isoformat(), elapsed * self.per_second

    def _leaps_ahead(self, time: str | float, step: float) -> bool:
        """A day's margin covers any difference of zones."""
        return isinstance(time, str) and step > DAY * self.per_second and pd.Timestamp(time).timestamp() > now() + DAY

    def _set_aside(self, kind: str, time: str | float, readings: Array, reason: str) -> None:
        tags = self._setup.tags
        values = to_json({tag: each for tag, each in zip(tags, readings.tolist(), strict=True) if isfinite(each)})
        if not self._history.store.one("SELECT 1 FROM set_aside WHERE time = ? AND readings = ?", time, values):
            statement = "INSERT INTO set_aside VALUES (?, ?, ?, ?)", [(time, values, kind, now())]
            raise SetAside(kind, f"The sample of {moment(time)} {reason}. It is kept, but not reconciled.", statement)


def from_store(time: str | float) -> Any:
    return pd.Timestamp(time) if isinstance(time, str) else time
