"""A finished record, played back."""

from __future__ import annotations

from collections.abc import Mapping
from time import monotonic
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import PositiveFloat, field_validator

from rddr._base._errors import InputError
from rddr._base._settings import Settings
from rddr._base.units import conversion
from rddr._contracts._source import Sample, Source
from rddr._data import Record
from rddr._tools.monitor.sources import samples_in

if TYPE_CHECKING:
    from rddr._case._case import Case

BATCH = 50


class _Keys(Settings):
    speed: PositiveFloat | Literal["max"] | None = None

    @field_validator("speed", mode="before")
    @classmethod
    def _is_a_speed(cls, value: Any) -> Any:
        try:
            if value == "max" or 1e-6 < float(value) < np.inf:
                return value
        except (TypeError, ValueError):
            pass
        raise ValueError(f'write how many times faster than the plant, such as 60, or "max", not {value!r:.60}.')


class Replay(Source):
    """Plays the case's data file, at any speed."""

    _live, _reads_file = False, True

    def __init__(self, settings: Mapping[str, Any], case: Case) -> None:
        self._speed = _Keys.parse(settings, "monitor").speed
        self._next, self._paused_at = 0, 0.0
        self._zero: float | None = None

    def load(self, record: Record, model_unit: str) -> None:
        """Take the record. It is read by the caller, since its numeric times are in the model's unit."""
        self._record, self._timed, self._time_unit = record, record.timed, record.time_unit
        elapsed = record.elapsed
        if record.timed and not record.clock.dated:
            elapsed = elapsed * conversion(record.time_unit or model_unit, "s")[0]
        step = float(np.median(np.diff(elapsed))) if len(elapsed) > 1 else 1.0
        speed = np.inf if self._speed == "max" else self._speed or step
        self._due, self._interval = elapsed / speed, step / speed
        if self._speed is None:
            # Nobody asked for the record's own rhythm, so a shutdown in it need not be sat through.
            self._due = np.arange(float(len(elapsed)))

    def read(self) -> list[Sample]:
        if self._zero is None and self._next < len(self._due):
            self._zero = monotonic() - self._due[self._next]
        rows = range(self._next, min(self._reached(), self._next + BATCH))
        self._next, self.finished = rows.stop, rows.stop == len(self._due)
        return samples_in(self._record, rows)

    def passed_over(self) -> list[Sample]:
        """The last few of the rows that the store should have already."""
        return samples_in(self._record, range(max(0, self._next - 3), self._next))

    def _resume(self, after: Any, bookmark: str | None) -> None:
        try:
            self._next = int(np.count_nonzero(self._record.readings.index <= after))
        except TypeError:
            raise InputError(
                f"{self._record.source}: its times are of another kind than the store's. Use another --store."
            ) from None

    def _pause(self, paused: bool) -> None:
        if paused:
            self._paused_at = monotonic()
        elif self._zero is not None:
            self._zero += monotonic() - self._paused_at

    def _backlog(self) -> int:
        return self._reached() - self._next

    def _reached(self) -> int:
        if self._zero is None:
            return self._next
        return max(self._next, int(np.searchsorted(self._due, monotonic() - self._zero, side="right")))
