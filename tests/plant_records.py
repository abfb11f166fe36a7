"""A small made-up record, and the means to write it as exports do."""

import numpy as np
import pandas as pd

from rddr._case._case import Case
from rddr._data import read_record

TIMES = pd.date_range("2024-03-12 22:00", periods=12, freq="15min", name="time")
CLEAN = pd.DataFrame(
    {"FI101": np.round(1234.5 + 0.37 * np.arange(12), 2), "Tête": np.round(-2.125 + 0.5 * np.arange(12), 3)}, TIMES
)


def case(tags=CLEAN.columns, **data):
    tags = tags if isinstance(tags, dict) else {tag: {} for tag in tags}
    return Case(model={"kind": "equations"}, tags={tag: {"sigma": 1} | keys for tag, keys in tags.items()}, data=data)


def read(content, tags=CLEAN.columns, **data):
    return read_record(case(tags, **data), content.encode() if isinstance(content, str) else content)


def export(times=None, header="time", **options):
    """The record as CSV text, with `times` in place of its own."""
    frame = CLEAN if times is None else CLEAN.set_axis(pd.Index(times))
    return frame.rename_axis(header).to_csv(lineterminator="\n", **options)


def long_form():
    return CLEAN.reset_index().melt("time", var_name="tag")[["tag", "time", "value"]]


def assert_clean(record):
    assert list(record.readings) == list(CLEAN)
    assert record.readings.index.name == "time"
    assert list(record.readings.index) == list(TIMES)
    np.testing.assert_array_equal(record.readings, CLEAN)
    assert not any(record.missing.values())
