"""Small versions of the column studies. The expected figures were recomputed without rddr."""

import numpy as np
import pandas as pd
import pytest

from rddr._cli import main
from rddr_benchmarks._studies import (
    _all_estimators,
    _btx,
    _everyday,
    _farias,
    _menezes_1,
    _menezes_2,
    _menezes_3,
    _menezes_columns,
)
from rddr_benchmarks._study import Work


def figures(findings):
    return {(each.group, each.quantity): each for each in findings.comparisons}


@pytest.mark.parametrize(
    "optimizers", [["sqp"], pytest.param(["bfgs", "interior-point"], marks=pytest.mark.slow)], ids="+".join
)
def test_menezes_1(optimizers):
    found = figures(_menezes_1.compare(Work(runs=1), optimizers, ["wls", "welsch"], (), ["steady", "as_published"]))
    for optimizer in optimizers:
        wls, welsch = (found["Variant steady", f"TER, {optimizer}, {name}"] for name in ("WLS", "Welsch"))
        assert (wls.ours, welsch.ours) == pytest.approx((0.514, 0.835), abs=0.02)
        assert wls.verdict == "differs" and "steady state" in wls.remark
        assert found["Variant steady", f"Flagged, {optimizer}, Welsch"].ours == "F, D[isobutane], T[3]"
        assert found["Variant as_published", f"TER, {optimizer}, Welsch"].ours == pytest.approx(0.84, abs=0.02)
    first = {name: each for (group, name), each in found.items() if "reconciled first" in group}
    # By hand: least squares spreads the imbalance of 37.06 kmol/h in proportion to the three variances.
    assert first["WLS"].ours == pytest.approx(0.413, abs=0.002) and first["Welsch"].verdict == "agrees"
    misses = {
        model: max(abs(each.ours - each.published) for (g, name), each in found.items() if model in g and "T[" in name)
        for model in ("our MES,", "our MESH,")
    }
    assert misses["our MESH,"] == pytest.approx(2.6, abs=0.1) and misses["our MES,"] > 20
    assert [each.verdict for (group, _), each in found.items() if "Figure 6.15" in group] == ["agrees"] * 9


@pytest.mark.slow
def test_menezes_1_follows_the_simplex():
    findings = _menezes_1.compare(Work(runs=1), ["nelder-mead"], ["contaminated-normal"], (), ["as_published"])
    [lowest] = [each.data["lowest so far"] for each in findings.figures if each.name == "6-17"]
    [solve] = findings.tables["runs"].itertuples()
    assert len(lowest) == solve.simulations and lowest.iloc[0] > lowest.iloc[-1] == pytest.approx(solve.objective)


@pytest.mark.slow
def test_menezes_1_with_energy_balances():
    found = figures(_menezes_1.compare(Work(runs=1), ["sqp"], ["welsch"], (), ["mesh", "printed_mesh"]))
    assert found["Variant mesh", "Flagged, sqp, Welsch"].verdict == "agrees"
    assert found["Variant printed_mesh", "TER, sqp, Welsch"].verdict == "differs"


@pytest.mark.slow
def test_menezes_2_through_the_command(tmp_path, capsys, monkeypatch):
    monkeypatch.delitem(_menezes_2.WAYS, "rddr's strategy")  # The seeded run below has it.
    assert main(["reproduce", "menezes-2", "--runs", "1", "--jobs", "1", "--out", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "comparison.csv")
    recomputed = table.dropna(subset="recomputed")
    assert recomputed["ours"].tolist() == pytest.approx([0.80, 0.75], abs=0.02)
    assert table["verdict"][:20].tolist() == ["cannot be tested"] * 5 + ["agrees"] * 15
    profile = pd.read_csv(tmp_path / "figure-6-29.csv", index_col="stage")
    assert profile["read"][20] == 335.2229 and (profile["reconciled"] - profile["true"]).abs().max() < 0.3
    assert table["reason"][(table["verdict"] == "differs")].notna().all()
    assert "Published" in capsys.readouterr().out and "0.8901" in (tmp_path / "report.html").read_text("utf-8")
    ters = pd.read_csv(tmp_path / "runs.csv")["ter"]
    assert ters[:3].tolist() == pytest.approx(ters[3:].tolist(), abs=0.01)


@pytest.mark.slow
def test_menezes_3():
    findings = _menezes_3.compare(Work(runs=1), 14, [15])
    feed = findings.figures[0].data["true"]
    assert len(findings.figures) == 12 and feed[150 / 60] == pytest.approx((44.725 + 47.5583) / 2)
    moved = [each.value for each in findings.comparisons if "share of rows that they move" in each.quantity]
    assert moved[0] == 0 < moved[1]
    runs = findings.runs.query("case == 'splitter, 15 min'").set_index("method")
    assert (runs["status"] == "ok").all()
    assert runs["ter"][_menezes_3.THESIS] == pytest.approx(runs["ter"][_menezes_3.QUICKER], abs=0.01)
    assert runs["ter"].idxmax() == _menezes_3.DEFAULT


@pytest.mark.slow
def test_all_estimators():
    tables = _all_estimators.compare(Work(runs=1), ["wls", _all_estimators.DEFAULT], 12).tables
    alone, helped = tables["estimators-without-events"], tables["estimators"]
    assert not helped["replaces_default"].any() and not (alone["failed_rows"] + helped["failed_rows"]).any()
    # Least squares has no defence of its own against gross errors, so the search for events must help it.
    assert helped["ter"]["wls"] > alone["ter"]["wls"] and alone["steam network, biases"].idxmin() == "wls"


@pytest.mark.slow
def test_on_everyday_records_the_error_model_keeps_its_bands_honest():
    runs = _everyday.compare(Work(), 60, 1).runs
    coverage = runs.query("scenario == 'calibration'").groupby("method")["coverage"].mean()
    assert not runs["failed_rows"].any() and coverage[_everyday.DEFAULT] > 0.85 > coverage["white errors, no events"]


def test_the_theses_cases_keep_their_assumptions():
    splitter = _menezes_columns.splitter(2, 15).case
    cases = [
        _farias.network("steam-network").case,
        _btx.case(_btx.TOLUENE, **_btx.NORMAL),
        _menezes_columns.steady_case(splitter.model, pd.Series({"F": 1.0}), estimator="welsch"),
        *(each.apply(splitter) for each in _menezes_3.METHODS if each.name != _menezes_3.DEFAULT),
    ]
    assert {(each.reconcile.errors, each.reconcile.events) for each in cases} == {("white", False)}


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


def test_an_unknown_study(capsys):
    assert main(["reproduce", "menezes1"]) == 2
    assert "Did you mean 'menezes-1'" in capsys.readouterr().err
