"""Small versions of the column studies. The expected figures were recomputed without rddr."""

import numpy as np
import pandas as pd
import pytest

from rddr._cli import main
from rddr_benchmarks._statistics import mean
from rddr_benchmarks._studies import _all_estimators, _menezes_1, _menezes_2, _menezes_3
from rddr_benchmarks._study import Comparison, Work


def figures(findings):
    return {(each.group, each.quantity): each for each in findings.comparisons}


@pytest.mark.parametrize(
    "optimizers", [["sqp"], pytest.param(["bfgs", "interior-point"], marks=pytest.mark.slow)], ids="+".join
)
def test_menezes_1(optimizers):
    found = figures(_menezes_1.compare(Work(runs=1), optimizers, ["wls", "welsch"], ()))
    for optimizer in optimizers:
        wls, welsch = (found["Variant steady", f"TER, {optimizer}, {name}"] for name in ("WLS", "Welsch"))
        assert (wls.ours, welsch.ours) == pytest.approx((0.514, 0.835), abs=0.02)
        assert wls.verdict == "differs" and "steady state" in wls.remark
        assert found["Variant steady", f"Flagged, {optimizer}, Welsch"].ours == "F, D[isobutane], T[3]"
        assert found["Variant as_published", f"TER, {optimizer}, Welsch"].ours == pytest.approx(0.84, abs=0.02)


def test_menezes_2_through_the_command(tmp_path, capsys, monkeypatch):
    monkeypatch.delitem(_menezes_2.WAYS, "rddr's default")  # The seeded run below has it.
    assert main(["reproduce", "menezes-2", "--runs", "1", "--jobs", "1", "--out", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "comparison.csv")
    recomputed = table.dropna(subset="recomputed")
    assert recomputed["ours"].tolist() == pytest.approx([0.80, 0.75], abs=0.02)
    assert table["verdict"][:6].tolist() == ["agrees"] * 4 + ["differs"] * 2
    assert table["reason"][(table["verdict"] == "differs")].notna().all()
    assert "Published" in capsys.readouterr().out and "0.8901" in (tmp_path / "report.html").read_text("utf-8")
    ters = pd.read_csv(tmp_path / "runs.csv")["ter"]
    assert ters[:3].tolist() == pytest.approx(ters[3:].tolist(), abs=0.01)


def test_menezes_3():
    runs = _menezes_3.compare(Work(runs=1), 12, [15]).runs.set_index("method")
    assert (runs["status"] == "ok").all()
    assert runs["ter"][_menezes_3.THESIS] == pytest.approx(runs["ter"][_menezes_3.QUICKER], abs=0.01)
    assert runs["ter"].idxmax() == _menezes_3.DEFAULT


def test_all_estimators():
    table = _all_estimators.compare(Work(runs=1), ["wls", _all_estimators.DEFAULT], 12).tables["estimators"]
    assert table["gain"]["wls"] < 0 and not table["replaces_default"].any() and not table["failed_rows"].any()


def test_the_rule_for_a_new_default():
    gains = {_all_estimators.DEFAULT: (0, 0), "better": (0.03, 0.03), "barely": (0.004, 0.004), "steady": (-0.01, 0.1)}
    random = np.random.default_rng(0)
    runs = pd.DataFrame(
        {"case": case, "scenario": "s", "method": name, "run": run, "failed_rows": 0, "cpu_seconds": 1}
        | {"ter": run / 20 + gain[place] + random.normal(0, 1e-3)}
        for name, gain in gains.items()
        for place, case in enumerate(("splitter", "steam"))
        for run in range(10)
    )
    table = _all_estimators.standings(runs)
    assert table.index[table["replaces_default"]].tolist() == ["better"]
    assert table["gain_low"]["better"] < 0.03 < table["gain_high"]["better"]


@pytest.mark.parametrize(
    ("published", "ours", "verdict"),
    [
        (0.5, 0.51, "agrees"),
        (0.5, 0.6, "differs"),
        (0.5, mean([0.4, 0.8]), "too few runs"),
        (0.5, mean([0.6, 0.61, 0.59]), "differs"),
        (0.5, np.nan, "failed"),
        (None, 0.6, "not published"),
    ],
)
def test_verdicts(published, ours, verdict):
    assert Comparison("x", published, ours, tolerance=0.02).verdict == verdict


def test_an_unknown_study(capsys):
    assert main(["reproduce", "menezes1"]) == 2
    assert "Did you mean 'menezes-1'" in capsys.readouterr().err
