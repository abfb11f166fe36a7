import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rddr._base import _csv
from rddr._base._csv import time_texts, write_csv


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1"])
def test_a_formula_stays_text(tmp_path, text):
    write_csv(tmp_path / "t.csv", pd.DataFrame({text: [text]}, pd.Index([text], name="tag")))
    assert rows_of(tmp_path / "t.csv") == [["tag", "'" + text], ["'" + text] * 2]


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0")), st.floats(-1e300, 1e300))
def test_another_reader_gets_back_what_was_written(tmp_path_factory, text, number):
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    write_csv(path, pd.DataFrame({"a": [number], "b": ["x" + text], "c": [np.nan], "d": [-3]}))
    (row,) = rows_of(path)[1:]
    assert float(row[1]) == pytest.approx(number, rel=1e-11, abs=1e-300)
    assert row[2:] == ["x" + text, "", "-3"]


def test_a_table_written_in_pieces_is_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(_csv, "_CELLS_AT_ONCE", 10)
    frame = pd.DataFrame({"x": [0.5, np.nan] * 11, "status": ["maintenance", "ok"] * 11}).rename_axis("time")
    write_csv(tmp_path / "t.csv", frame)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "t.csv", index_col=0), frame, check_index_type=False)


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024-10-27 00:30", periods=5, freq="h", tz="Europe/Berlin"),
        pd.date_range("2024-01-01", periods=2, tz="America/St_Johns"),
        pd.date_range("2024-01-01", periods=2),
    ],
)
def test_times_are_iso_8601(times):
    assert time_texts(times) == [time.isoformat() for time in times]


def test_numeric_and_fractional_times_keep_their_digits():
    assert time_texts(pd.Index([0.0, 1.01, 1709532000123.5])) == ["0", "1.01", "1709532000123.5"]
    assert time_texts(pd.DatetimeIndex(["2024-01-01 00:00:00.25"])) == ["2024-01-01T00:00:00.250"]
