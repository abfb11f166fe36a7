"""The bundled filters against statsmodels' Kalman filter, the do-mpc example, and the ranking of optimisers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rddr
import rddr_benchmarks

ROWS = 15
LAG = {"kind": "equations", "inputs": ["u", "v"], "equations": ["3*der(x) = u + v - x"], "units": {"x": "m"}}


def lag(**variables):
    tags = {"u": {"sigma": 0}, "v": {"sigma": 0.2}, "level": {"variable": "x", "unit": "cm", "sigma": 10}}
    return rddr.Case(model=LAG, tags=tags, variables=variables)


def suite(case, methods, **keys):
    inputs = pd.DataFrame({"time": range(ROWS), "u": 1.0 + (np.arange(ROWS) > 4), "v": 1.0})
    return {"cases": {"lag": {"case": case, "inputs": inputs}}, "methods": methods, "runs": 1, **keys}


def test_on_a_linear_model_both_filters_are_the_kalman_filter():
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    case = lag(x={"start": 2.2, "start_sigma": 0.5, "noise": 0.03}, v={"start": 0.9, "start_sigma": 0.4, "noise": 0.1})
    gap = {"gap": {"faults": [{"kind": "gap", "tag": "level", "first": 4, "last": 6}]}}
    found = rddr_benchmarks.run(suite(case, {name: {"method": name} for name in ("ekf", "ukf")}, scenarios=gap), keep=1)
    [kept], decay = found.kept, np.exp(-1 / 3)
    oracle = KalmanFilter(2, 2, design=[[0, 1], [100, 0]], obs_cov=np.diag([0.04, 100]), selection=np.eye(2))
    oracle.bind(np.ascontiguousarray(kept.readings[["v", "level"]]))
    oracle["transition"], oracle["state_cov"] = np.array([[decay, 1 - decay], [0, 1]]), np.diag([0.03, 0.1]) ** 2
    oracle["state_intercept"] = np.outer([1 - decay, 0], kept.readings["u"])
    oracle.initialize_known(np.array([2.2, 0.9]), np.diag([0.5, 0.4]) ** 2)
    expected = oracle.filter().filtered_state.T * [100, 1]
    for name in ("ekf", "ukf"):
        np.testing.assert_allclose(kept.estimates[name][["level", "v"]], expected, rtol=1e-4)


def test_a_gate_finds_an_outlier_and_keeps_it_out():
    wild = {"wild": {"noise": 0.3, "faults": [{"kind": "bias", "tag": "level", "first": 9, "last": 9, "size": 30}]}}
    grid = {"method": ["ekf"], "method_options.gate": [4, 1000]}
    runs = rddr_benchmarks.run(suite(lag(), {}, scenarios=wild, grid=grid)).runs
    assert runs["method"].tolist() == ["gate=4", "gate=1000"] and runs["opf"].tolist() == [1, 14 / 15]
    assert runs["rmse"][0] < 0.3 < 1 < runs["rmse"][1]


def test_optimisers_are_ranked_by_what_they_minimise():
    swarm = {"optimizer": "pso", "optimizer_options": {"particles": 3, "generations": 2}}
    methods = {"swarm": swarm, "sqp": {"optimizer": "sqp"}, "short": {"window": 2}}
    methods = {name: keys | {"events": False} for name, keys in methods.items()}
    methods |= {"with events": {}, "sqp, with events": {"optimizer": "sqp"}}
    found = rddr_benchmarks.run(suite(lag(), methods, scenarios={"outliers": {"outliers": 0.2}}), keep=1)
    ranking = found.summary[found.summary["score"] == "objective"].set_index("method")
    # Each of the others minimises something of its own, and so has no rival.
    assert ranking["best"].to_dict() == {name: name for name in methods} | {"swarm": "sqp"}
    minima = rddr.reconcile(lag().replace({"reconcile": methods["short"]}), found.kept[0].readings).samples["objective"]
    assert ranking["mean"]["short"] == pytest.approx(minima.mean())


@pytest.mark.slow
def test_the_do_mpc_example():
    pytest.importorskip("do_mpc")
    found = rddr_benchmarks.run(Path(__file__).parents[2] / "benchmarks" / "do-mpc" / "suite.toml", runs=2)
    ter = found.runs[found.runs["scenario"] == "noise"].groupby("method")["ter"].mean()
    assert not found.runs["failed_rows"].any() and ter["do-mpc"] == pytest.approx(ter["ekf"], abs=0.2)
