"""`rddr bench`, against closed forms and figures recomputed independently from Farias (2009)."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rddr
from rddr._base import _plugins
from rddr_benchmarks import _runner
from rddr_benchmarks._draws import draw
from rddr_benchmarks._plant import SimulatedPlant
from rddr_benchmarks._scenario import Scenario
from rddr_benchmarks._statistics import summarise
from suite_files import RECYCLE, bench, same_scores

TANK = """
[model]
kind = "equations"
inputs = ["u"]
equations = ["tau*der(x) = K*u - x", "y = 2*x"]
parameters = { K = 1, tau = 3 }
[tags]
u = { sigma = 0 }
A = { variable = "x", sigma = 0.1 }
B = { variable = "x", sigma = 0.1 }
"""


def means(summary, index="method"):
    return summary.pivot(index=index, columns="score", values="mean")


@pytest.fixture(scope="module")
def recycle():
    case = rddr.load_case("recycle-network")
    return SimulatedPlant("recycle", case, pd.DataFrame([[5, 15, 15, 5, 10, 5, 5]], columns=list(case.tags))).truth(
        Scenario()
    )


def test_a_worked_example_through_the_command(tmp_path):
    (tmp_path / "node.toml").write_text(
        '[model]\nkind = "equations"\nequations = ["a = b + c", "d = 2*a"]\n'
        "[tags]\na = { sigma = 1 }\nb = { sigma = 1 }\nc = { sigma = 1 }"
    )
    faults = ", ".join(
        f'{{ kind = "bias", tag = "{t}", first = 1, last = 1, size = {s} }}' for t, s in ("a1", ("b", -1))
    )
    suite = f"""
        runs = 2
        cases."node.toml".inputs = {{ a = 10, b = 6, c = 4 }}
        grid.estimator = ["wls"]
        scenarios.fixed = {{ noise = 0, faults = [{faults}] }}
    """
    runs, _ = bench(tmp_path, suite)
    # The unmeasured d is 2/3 out, which SSE counts and TER does not.
    expected = {"ter": 1 - 3**-0.5, "fobj": 2 / 3, "sse": 2 / 3 + 4 / 9, "sares": 0, "errors": 2, "op": 0}
    assert runs.iloc[1][list(expected)].to_dict() == pytest.approx(expected, abs=1e-8)


def test_the_recycle_network(tmp_path):
    suite = """
        [methods]
        imt = { detector = "imt", alpha = 0.13 }
        [scenarios]
        noise = {}
        two = { biases = { count = 2, size = [5, 40] } }
    """
    runs, summary = bench(tmp_path, RECYCLE + suite, "--runs", "2000")
    found = means(summary, "scenario")
    assert found.loc["noise", "avti"] == pytest.approx(0.110, abs=0.02)
    assert found.loc["two", ["op", "opf"]].tolist() == pytest.approx([0.785, 0.586], abs=0.03)
    assert found.loc["two", "avti"] == pytest.approx(0.472, abs=0.05)
    assert found.loc["two", "opf_equivalent"] > found.loc["two", "opf"] + 0.1
    assert len(runs) == 4000


def test_tuning_and_power_curves(tmp_path):
    suite = """
        [methods]
        wls = { estimator = "wls" }
        imt = { detector = "imt" }
        [scenarios]
        noise = {}
        power = { biases = {}, sizes = [2, 8] }
    """
    runs, summary = bench(tmp_path, "false_alarms = 0.5\nruns = 1000" + RECYCLE + suite)
    found = means(summary[summary["scenario"] == "noise"])
    assert found["avti"].tolist() == pytest.approx([0.5, 0.5], abs=0.1)
    assert found.loc["wls", ["ter", "coverage"]].tolist() == pytest.approx([0.375, 0.95], abs=0.02)
    power = runs.groupby(["method", "size"])["op"].mean().unstack()
    assert (power[2] < 0.6).all() and (power[8] > 0.9).all()
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert all(title in page for title in ("Rankings", "Power curves", "Accuracy against time", "Thresholds"))


def test_methods_share_their_readings_and_fobj_stays_within_an_estimator(tmp_path):
    suite = """
        [grid]
        estimator = ["wls", "fair"]
        optimizer_options.seed = [0, 1]
        [scenarios]
        biased.biases = {}
    """
    runs, summary = bench(tmp_path, RECYCLE + suite)
    ters = runs.pivot(index="run", columns=["estimator", "optimizer_options.seed"], values="ter")
    assert ters["wls", 0].equals(ters["wls", 1])
    fobj, ter = (summary[summary["score"] == score] for score in ("fobj", "ter"))
    assert (fobj["rank"] == 1).all() and (fobj["best"].str[:3] == fobj["estimator"].str[:3]).all()
    assert ter["estimator"].tolist() == ["fair", "fair", "wls", "wls"] and ter["p_value"].iloc[-1] < 0.05
    fewer, _ = bench(tmp_path, RECYCLE + suite, "--runs", "3")
    np.testing.assert_allclose(fewer["ter"], runs[runs["run"] <= 3]["ter"], atol=1e-9)


def test_a_leak_loses_its_size_at_one_node_and_is_found(tmp_path, recycle):
    leak = Scenario.parse({"noise": 0, "leaks": {"among": ["N3"], "size": 10}})
    s1, s2, s3, s4, s5, s6, s7 = draw(recycle, leak, [0], 1).readings[0, 0]
    sigma = np.linalg.norm([0.375, 0.125, 0.25])
    assert [s1 + s4 + s6 - s2, s2 - s3, s3 - s4 - s5, s5 - s6 - s7] == pytest.approx([0, 0, 10 * sigma, 0], abs=1e-9)
    suite = """
        [grid]
        detector = ["sscs"]
        leaks = [true, false]
        [scenarios]
        leak = { noise = 0, leaks = { among = ["N3"], size = 10 } }
    """
    runs, _ = bench(tmp_path, RECYCLE + suite, "--runs", "1")
    assert runs["opf"].tolist() == [1, 0]


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(1, 7), st.integers(1, 30))
def test_drawn_biases_are_distinct_and_in_range(recycle, seed, count, runs):
    draws = draw(recycle, Scenario.parse({"noise": 0, "biases": {"count": count, "size": [5, 9]}}), [seed], runs)
    sizes, faulty = np.abs(draws.readings - draws.truth) / recycle.sigmas.to_numpy(), draws.faulty[..., :7]
    assert (faulty.sum(axis=-1) == count).all()
    assert (sizes[~faulty] == 0).all() and (np.abs(sizes[faulty] - 7) < 2 + 1e-9).all()


def test_a_dynamic_case_of_the_users_own(tmp_path):
    # While one of two meters is frozen, only an exact model tells a drift of the other from an error of the model.
    (tmp_path / "case.toml").write_text(TANK + '[reconcile]\nerrors = "white"')
    pd.DataFrame({"time": range(30), "u": [1] * 5 + [3] * 25}).to_csv(tmp_path / "inputs.csv", index=False)
    suite = """
        cases = ["case.toml"]
        runs = 1
        [scenarios]
        noise = {}
        faults = { drifts = { size = 12, first = 11 }, frozen = { first = 7, last = 16 } }
        wrong = { plant = { model.parameters.K = 1.2 } }
    """
    runs = bench(tmp_path, suite)[0].set_index("scenario")
    assert runs["errors"].tolist() == [0, 30, 0]
    assert runs.loc["noise", "ter"] > 0.7 and runs.loc["faults", "op"] >= 0.6 and runs.loc["noise", "simulations"] > 0
    # y is twice x, and so adds four times its squared error to the two tags'.
    assert runs.loc["noise", "sse"] == pytest.approx(6 * (0.1 * runs.loc["noise", "rmse"]) ** 2, rel=1e-3)
    assert runs.loc["wrong", "rmse"] > 2 * runs.loc["noise", "rmse"]


def test_a_plugin_that_breaks_is_counted_and_ranked_last(tmp_path, monkeypatch, capsys):
    (tmp_path / "broken_search.py").write_text(
        "import rddr\nclass Broken(rddr.Optimizer):\n    def minimise(self, problem):\n        return 1 / 0"
    )
    (folder := tmp_path / "broken_search-1.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: broken_search\nVersion: 1")
    (folder / "entry_points.txt").write_text("[rddr.optimizers]\nbroken = broken_search:Broken")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(_plugins, "registered", _plugins.registered.__wrapped__)
    (tmp_path / "case.toml").write_text(TANK.replace("sigma = 0 ", "sigma = 0.1 ") + '[reconcile]\nmode = "steady"')
    suite = 'runs = 3\ncases."case.toml".inputs = { u = 1 }\ngrid.optimizer = ["broken", "gauss-newton"]'
    runs, summary = bench(tmp_path, suite, status=1)
    assert runs["status"].str.contains("division by zero").tolist() == [True] * 3 + [False] * 3
    assert summary[summary["score"] == "ter"][["method", "failed"]].to_numpy().tolist() == [
        ["gauss-newton", 0],
        ["broken", 3],
    ]
    assert "3 of the runs" in capsys.readouterr().err

    # Nor does a method come first by failing all but its best run.
    runs.loc[0, ["ter", "failed_rows"]] = 0.99, 0
    assert summarise(runs)["method"].iloc[0] == "gauss-newton"


def test_an_interrupted_suite_resumes(tmp_path, monkeypatch, capsys):
    suite, perform, calls = RECYCLE + "[grid]\nefficiency = [0.8, 0.9, 0.95]", _runner.perform, []
    whole, _ = bench(tmp_path, suite, out="whole")

    def interrupted(trial):
        calls.append(trial.case.reconcile.efficiency)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return perform(trial)

    monkeypatch.setattr(_runner, "perform", interrupted)
    with pytest.raises(FileNotFoundError):
        bench(tmp_path, suite, status=130)
    journal = tmp_path / "out" / "unfinished.jsonl"
    journal.write_bytes(kept := journal.read_bytes()[:-50])
    same_scores(bench(tmp_path, suite)[0], whole)
    assert calls[3:] == [0.9, 0.95]
    assert "Resumed: 20 runs" in capsys.readouterr().out and not journal.exists()

    journal.write_bytes(kept)
    bench(tmp_path, "seed = 1" + suite)
    assert calls[5:] == [0.8, 0.9, 0.95]


def test_names_stay_text_and_an_idle_estimator_is_pointed_out(tmp_path, capsys):
    suite = 'runs = 2\ncases = ["recycle-network"]\nmethods."=1+1<img src=x>" = { estimator = "fair" }'
    runs, _ = bench(tmp_path, suite)
    assert runs["method"][0] == "'=1+1<img src=x>"
    assert "<img src=x>" not in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert 'detector = "none"' in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ('cases = ["recycle-netwrk"]', "Did you mean 'recycle-network'"),
        ("cases = []", "cases"),
        ("format = 2" + RECYCLE, "Upgrade rddr"),
        (TANK, "this is a case, not a suite"),
        ('cases = ["heater"]', "no data to drive it"),
        (RECYCLE.replace("S7", "S8"), "no tag 'S8'"),
        (RECYCLE + '[grid]\nestimator = ["welch"]', "Did you mean 'welsch'"),
        (RECYCLE + '[grid]\nestimatr = ["wls"]', "Did you mean 'estimator'"),
        (RECYCLE + '[grid]\nestimator = "wls"', 'estimator = ["wls"]'),
        (RECYCLE + "[grid]\n" + "".join(f"{key} = {list(range(50))}\n" for key in "abcde"), "the limit is 10,000"),
        ("runs = 99999999" + RECYCLE, "the limit is 5,000,000"),
        (RECYCLE + "[scenarios.a]\nbias = {}", "Did you mean 'biases'"),
        (RECYCLE + "[scenarios.a]\nbiases.count = 8", "only 7 of the tags"),
        (RECYCLE + '[scenarios.a]\nleaks.among = ["N9"]', "there is no 'N9'"),
        (RECYCLE + "[scenarios.a]\ndrifts = {}", "Set rows"),
        (RECYCLE + "[scenarios.a]\nsizes = [1]", "nothing here has a size"),
    ],
    ids=lambda text: text[-24:].strip(),
)
def test_bad_suites(tmp_path, capsys, text, advice):
    bench(tmp_path, text, status=2)
    message = capsys.readouterr().err
    assert advice in message and "suite.toml" in message
    assert not (tmp_path / "out").exists()
