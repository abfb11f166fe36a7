"""What a release has stored opens whole in this one. The monitor's saved store is tested beside the monitor."""

import json
from pathlib import Path

import pandas as pd
import pytest

import rddr
from rddr._cli import main

SAVED = Path(__file__).parent / "formats"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return rddr.reconcile(SAVED / "case-1.toml").save(tmp_path_factory.mktemp("results")).parent


def test_a_case_of_format_1_runs(folder):
    # The plant rests at 400 cm, and the fifth reading is a spike.
    assert pd.read_csv(folder / "reconciled.csv")["LI101"].tolist() == pytest.approx([400] * 8, abs=4)
    assert pd.read_csv(folder / "flags.csv")["LI101"][4] == "outlier"


@pytest.mark.parametrize("name", ["reconciled", "smoothed", "sigma", "flags", "unmeasured", "samples"])
def test_tables_keep_the_layout_of_format_1(folder, name):
    saved, written = (pd.read_csv(each / f"{name}.csv") for each in (SAVED / "results-1", folder))
    assert written.columns[: saved.shape[1]].tolist() == saved.columns.tolist()
    assert written["time"].tolist() == saved["time"].tolist()


def test_the_summary_keeps_the_keys_of_format_1(folder):
    saved, written = (json.loads((each / "summary.json").read_text("utf-8")) for each in (SAVED / "results-1", folder))
    assert written["format"] == saved["format"] == 1
    assert written.keys() >= saved.keys()
    assert written["findings"]["LI101"][0].keys() >= saved["findings"]["LI101"][0].keys()


def test_a_suite_of_format_1_runs(tmp_path):
    suite = Path(__file__).parent / "benchmarks" / "suite-1.toml"
    assert main(["bench", str(suite), "--jobs", "1", "--out", str(tmp_path)]) == 0
    runs = pd.read_csv(tmp_path / "runs.csv")
    assert len(runs) == 3 * 4 * 3 and (runs["op"] == 1).all()  # Biases of 10 sigma or more, on well-checked meters.
