"""The reader behind `rddr run`."""

import json

import numpy as np
import pandas as pd
import pytest

from rddr._cli import main

CASE = """
[model]
kind = "equations"
time_unit = "min"
inputs = ["u"]
equations = ["30*der(x) = u - x"]
[tags]
"=1+1" = { variable = "u", sigma = 0.1 }
"<script>x</script>" = { variable = "x", sigma = "auto" }
"""
TABLES = ("reconciled.csv", "smoothed.csv", "sigma.csv", "flags.csv")
TIMES = pd.date_range("2024-03-13 06:00", periods=25, freq="5min", name="time")
FRAME = pd.DataFrame(np.random.default_rng(0).normal(5, 0.1, (25, 2)).round(4), TIMES, ["=1+1", "<script>x</script>"])


def run(folder, name, *keys):
    (folder / "case.toml").write_text(CASE)
    out = folder / f"{name}.out"
    assert main(["run", str(folder / "case.toml"), "--data", str(folder / name), "--out", str(out), *keys]) == 0
    return out


def test_exports_give_the_result_files_of_the_clean_record(tmp_path):
    FRAME.to_csv(tmp_path / "clean.csv")
    FRAME[::-1].to_csv(tmp_path / "german.txt", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", encoding="utf-16")
    FRAME.stack().to_csv(tmp_path / "long.csv", header=False, date_format="%d-%b-%y %H:%M:%S")
    FRAME.to_parquet(tmp_path / "plant.parquet")
    clean = run(tmp_path, "clean.csv")
    for name in ("german.txt", "long.csv", "plant.parquet"):
        out = run(tmp_path, name)
        assert [(out / table).read_bytes() for table in TABLES] == [(clean / table).read_bytes() for table in TABLES]
    assert all((clean / table).read_text().startswith("time,'=1+1,") for table in TABLES)
    assert "<script>x" not in (clean / "report.html").read_text("utf-8")


def test_causes_and_the_stretch_for_auto_are_reported(tmp_path):
    frame = FRAME.astype(object)
    frame.iloc[7, 1] = "I/O Timeout"
    frame.to_csv(tmp_path / "plant.csv")
    out = run(tmp_path, "plant.csv")
    assert "I/O Timeout" in (out / "report.html").read_text("utf-8")
    assert "the whole file" in json.dumps(json.loads((out / "summary.json").read_text("utf-8")))


def test_a_run_starts_afresh_after_a_shutdown(tmp_path):
    frame = FRAME.copy()
    frame.iloc[10:13] = 0
    frame.iloc[13:] += 4
    frame.to_csv(tmp_path / "plant.csv")
    out = run(tmp_path, "plant.csv", "--set", "data.leave_out=['\"=1+1\" < 1']")
    assert list(np.flatnonzero(pd.read_csv(out / "samples.csv")["status"] != "ok")) == [10, 11, 12]
    assert pd.read_csv(out / "reconciled.csv").iloc[13, 1:].tolist() == pytest.approx([9, 9], abs=0.3)
