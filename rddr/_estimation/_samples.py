"""From what a caller hands over to the samples that an engine takes."""

from __future__ import annotations

from collections.abc import Callable
from os import PathLike
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._base.units import conversion
from rddr._case._case import Case, load_case
from rddr._case._setup import Setup
from rddr._contracts._model import Array, Mask
from rddr._data import Record, read_record
from rddr._estimation._engine import Samples
from rddr._numerics._reductions import largest, least, some

Data: TypeAlias = pd.DataFrame | str | PathLike[str] | None
Progress = Callable[[int, int], None]

HUGE = 1e100
"""A reading beyond this is as absurd as one of this size, which does not overflow when squared."""


class Stretch(NamedTuple):
    """Consecutive rows of a record. Times are in the model's unit, and readings in the tags'."""

    times: Array
    readings: Array
    left_out: Mask
    sigmas: Array | None = None
    """See `Record.sigmas`."""

    def part(self, first: int, last: int | None) -> Stretch:
        """A slice of the rows."""
        return self._take(slice(first, last))

    def first(self, chosen: Mask) -> Stretch:
        """The first of the chosen rows: enough to show the usual interval and readings."""
        return self._take(np.flatnonzero(chosen)[:100])

    def _take(self, rows: slice | np.ndarray) -> Stretch:
        sigmas = None if self.sigmas is None else self.sigmas[rows]
        return Stretch(self.times[rows], self.readings[rows], self.left_out[rows], sigmas)


def as_case(case: Case | str | PathLike[str]) -> Case:
    """The case itself, or the one that a path names."""
    if not isinstance(case, Case | str | PathLike):
        raise InputError(f"the case should be an rddr.Case or a path, not a {type(case).__name__}. Try Case(**tables).")
    return case if isinstance(case, Case) else load_case(case)


def read(setup: Setup, data: Data) -> Record:
    """The record, which also settles the sigmas that are "auto"."""
    record = read_record(setup.case, data, time_unit=setup.time_unit)
    setup.use_sigmas(record.measured_sigmas)
    return record


def stretch_of(setup: Setup, record: Record) -> Stretch:
    """All of a record."""
    return Stretch(model_times(setup, record), record.readings.to_numpy(), record.left_out, record.sigmas)


def model_times(setup: Setup, record: Record) -> Array:
    """A record's times, in the model's unit."""
    index = record.readings.index
    if setup.mode == "dynamic" and not record.timed:
        raise InputError(
            f"{record.source}: a dynamic model needs to know when each row was read. Add a time column and name it "
            'with time = "..." under [data], or set mode = "steady" under [reconcile].'
        )
    if isinstance(index, pd.DatetimeIndex):
        return np.asarray((index - index[0]).total_seconds()) * per_second(setup)
    return index.to_numpy(float) * conversion(record.time_unit or setup.time_unit, setup.time_unit)[0]


def samples_of(setup: Setup, times: Array, readings: Array, given: Array | None = None) -> Samples:
    """Rows of readings, from the tags' units to the model's, with their sigmas. `given` is as in `Stretch`."""
    if not (complete := largest(readings) < HUGE) and some(abs(readings) >= HUGE):
        readings = np.where(np.isinf(readings), np.nan, np.clip(readings, -HUGE, HUGE))
    if setup.proportional:
        sigmas = setup.differences_to_model(setup.sigmas(readings, given))
        if not (positive := least(sigmas) > 0):
            readings = np.where(np.isnan(sigmas), np.nan, readings)
    else:
        sigmas, positive = setup.constant_sigmas, not setup.has_exact
        sigmas = sigmas if len(readings) == 1 else np.broadcast_to(sigmas, readings.shape)
    return Samples(times, setup.to_model(readings), sigmas, complete and positive)


def per_second(setup: Setup) -> float:
    """One second, in the model's unit of time."""
    return conversion("s", setup.time_unit)[0]
