"""A record, as the parts that a fit reconciles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from rddr._base._errors import InputError, at
from rddr._case._setup import Setup
from rddr._case._warnings import doubts
from rddr._contracts._model import Indices, Mask
from rddr._estimation._engine import Samples
from rddr._estimation._samples import Data, model_times, read, samples_of
from rddr._tools.fit._dynamic import DynamicRows
from rddr._tools.fit._part import Part
from rddr._tools.fit._steady import SteadyRows

LARGEST_DEVIATION = 1e5
"""A robust fit never looks at a reading this many sigmas, and quartile ranges, from its tag's median."""


class Prepared(NamedTuple):
    """One record. `absurd` marks the readings that no part has."""

    name: str
    readings: pd.DataFrame
    absurd: Mask
    parts: list[Part]
    notes: list[str]


def prepare(setup: Setup, places: Indices, data: Data, number: int) -> Prepared:
    """Read the record with this `number`, to fit the parameters at `places`."""
    record = read(setup, data)
    table, times = record.readings, model_times(setup, record)
    samples = samples_of(setup, times, table.to_numpy(), record.sigmas)
    absurd = np.zeros(table.shape, bool)
    if setup.robust:
        low, middle, high = pd.DataFrame(samples.readings).quantile([0.25, 0.5, 0.75]).to_numpy()
        typical = np.fmax(high - low, pd.DataFrame(samples.sigmas).median().to_numpy())
        absurd = (np.abs(samples.readings - middle) > LARGEST_DEVIATION * typical) & ~setup.exact
    readings, rows = np.where(absurd, np.nan, samples.readings), np.flatnonzero(~record.left_out)
    if not np.isfinite(readings[rows][:, ~setup.exact]).any():
        raise InputError(f"{record.source}: no reading is left to fit. Check the tags, and leave_out under [data].")
    # As in a run, a dynamic model starts afresh after rows that are left out.
    stretches = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if setup.mode == "dynamic" else [rows]
    kind = DynamicRows if setup.mode == "dynamic" else SteadyRows
    with at(setup.case.path):
        parts: list[Part] = [
            kind(setup, places, each, Samples(times[each], readings[each], samples.sigmas[each])) for each in stretches
        ]
    name = f"record {number}" if isinstance(data, pd.DataFrame) else record.source
    return Prepared(name, table, absurd, parts, [*record.notes, *doubts(setup, record)])
