import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import odeint
from scipy.optimize import least_squares
from scipy.signal import lfilter

import rddr
from fit_cases import GAIN, LAG, holds, lag_case, lag_record, lag_response
from rddr import fit
from rddr._tools.fit import _search
from rddr._tools.fit._problem import FitProblem
from rddr._tools.fit._simulation import Simulation

HEATER = {
    "reconcile.estimate": ["K", "tau_h", "tau_s", "Tamb"],
    "variables.Th": {"start": "Tamb", "start_sigma": 0},
    "variables.Ts": {"start": "Tamb", "start_sigma": 0},
    "variables.K": {},
}


@pytest.mark.parametrize(
    ("file", "gain", "lag"),
    [
        ("tclab_step_test.csv", 0.784, 149.8),
        pytest.param("tclab_sine_test_5min_period.csv", 0.762, 151.3, marks=pytest.mark.slow),
        pytest.param("validation_experiment_env_2_sin_5_50_run_2.csv", 0.737, 150.0, marks=pytest.mark.slow),
        pytest.param("validation_experiment_env_2_sin_5_50_run_3.csv", 0.717, 144.9, marks=pytest.mark.slow),
    ],
)
def test_the_measured_heater_records(shared, file, gain, lag):
    fitted = fit(rddr.load_case("heater", HEATER), shared / "public" / "tclab" / file)
    print(fitted.parameters)
    assert list(fitted.parameters["value"][["K", "tau_h"]]) == pytest.approx([gain, lag], rel=0.03)
    assert fitted.summary["tags"]["T1"]["autocorrelated"]


def test_it_equals_a_dense_fit_of_every_unknown_at_once():
    data, count = lag_record(0, 30, sigma_u=0.03, noise=0.02), 30

    def residuals(unknowns):
        gain, lag, start, u, upsets = *unknowns[:3], unknowns[3 : 3 + count], unknowns[3 + count :]
        y = lag_response(u, gain, lag, upsets, start)
        return np.r_[(data["u"] - u) / 0.03, (data["y"] - y) / 0.05, upsets / 0.02, (start - 2.1) / 0.1]

    dense = least_squares(residuals, np.r_[GAIN, LAG, 2, data["u"], np.zeros(count - 1)])
    fitted = fit(lag_case(0.03, **{"variables.y": {"start": 2.1, "start_sigma": 0.1, "noise": 0.02}}), data)
    assert list(fitted.parameters["value"]) == pytest.approx(dense.x[:2], rel=1e-4)
    covariance = np.linalg.inv(dense.jac.T @ dense.jac)[:2, :2]
    assert np.array(fitted.summary["covariance"]["matrix"]) == pytest.approx(covariance, rel=0.01)
    assert fitted.summary["chi2"] == pytest.approx(2 * dense.cost, rel=1e-3)
    assert fitted.summary["dof"] == len(dense.fun) - len(dense.x)
    assert list(fitted.reconciled["u"]) == pytest.approx(dense.x[3 : 3 + count], abs=1e-4)


def near_truth(fitted):
    table = fitted.parameters
    assert fitted.summary["status"] == "ok"
    assert (table["sigma"] < 0.1 * table["value"]).all()
    return (np.abs(table["value"] - [GAIN, LAG]) < 3 * table["sigma"]).all()


@pytest.mark.parametrize(("gain", "lag"), [(0, 1), (100, 500), (-1, 0.2)])
def test_poor_start_values(gain, lag):
    case = lag_case(**{"model.parameters": {"K": gain, "tau": lag}, "reconcile.estimator": "welsch"})
    assert near_truth(fit(case, lag_record(0)))


def test_a_record_that_does_not_start_at_rest():
    fitted = fit(lag_case(), lag_record(0, start=6.0))
    assert near_truth(fitted)
    assert "set free" in fitted.summary["notes"][0]
    assert not fit(lag_case(), lag_record(0)).summary["notes"]


def test_spikes_and_gaps_in_both_tags():
    data = lag_record(1, 90, sigma_u=0.02)
    data.loc[[10, 44, 70], "y"] += [3, -2, 9999]
    data.loc[27, "u"] += 5
    data.loc[55:60, "y"] = data.loc[[0, 38, 39], "u"] = np.nan
    fitted = fit(lag_case(0.02, **{"reconcile.estimator": "welsch"}), data)
    assert near_truth(fitted)
    assert [np.flatnonzero(fitted.outliers[tag]).tolist() for tag in "uy"] == [[27], [10, 44, 70]]


def test_an_exact_input_that_moves_in_a_gap():
    data = lag_record(0)
    data.loc[18:23, "u"] = np.nan
    assert near_truth(fit(lag_case(), data))


def test_a_noisy_input_keeps_its_bounds():
    data = lag_record(0, sigma_u=0.05)
    fitted = fit(lag_case(0.05, **{"variables.u": {"min": 0.98, "max": 2.02}}), data)
    assert near_truth(fitted)
    assert [fitted.reconciled["u"].min(), fitted.reconciled["u"].max()] == pytest.approx([0.98, 2.02], abs=1e-6)


def tank():
    """A case, and a record in which A is 5 and k is 1."""
    random, feed, level = np.random.default_rng(0), 1 + 0.5 * (np.arange(60) // 20 % 2), [1.0]
    for flow in feed[:-1]:
        level.append(odeint(lambda h, _, flow=flow: (flow - np.sqrt(h)) / 5, level[-1], [0, 1])[-1, 0])
    true, sigmas = {"F": feed, "h": level, "Q": np.sqrt(level)}, {"F": 0.02, "h": 0.04, "Q": 0.02}
    equations = ["A*der(h) = F - Q", "Q = k*sqrt(h)"]
    case = rddr.Case(
        model={"kind": "equations", "inputs": ["F"], "equations": equations, "parameters": {"A": 2, "k": 0.4}},
        tags={tag: {"sigma": sigma} for tag, sigma in sigmas.items()},
        reconcile={"estimate": ["A", "k"]},
    )
    return case, pd.DataFrame({"time": range(60)} | {tag: random.normal(true[tag], sigmas[tag]) for tag in true})


def test_wild_readings_do_not_drain_a_tank():
    case, data = tank()
    data.loc[data.index % 5 != 0, "F"], data.loc[0, "h"], data.loc[33, "Q"] = np.nan, 50, -9999
    table = fit(case, data).parameters
    assert (np.abs(table["value"] - [5, 1]) < 3 * table["sigma"]).all()
    assert table.loc["k", "sigma"] < 0.01


@pytest.mark.slow
def test_a_tank_without_its_level_gives_only_one_combination():
    case, data = tank()
    fitted = fit(case, data.assign(h=np.nan))
    area, valve = fitted.parameters["value"]
    assert valve**2 / area == pytest.approx(1 / 5, rel=0.15)
    assert [list(each) for each in fitted.summary["undetermined"]] == [["A", "k"]]


def drifting_record(seed, rows):
    """The errors of y have their stated sigma, but each keeps 0.8 of the last."""
    data = lag_record(seed, rows, sigma_y=0.0)
    data["y"] += lfilter([0.6], [1, -0.8], np.random.default_rng(seed).normal(0, 0.05, rows + 50))[50:]
    return data


def test_autocorrelated_residuals_widen_the_intervals():
    summary = fit(lag_case(), drifting_record(0, 300)).summary
    assert summary["tags"]["y"]["autocorrelated"]
    # The mean of such errors is sqrt(1.8 / 0.2) = 3 times less certain, and the gain is nearly a mean.
    assert 2.2 < summary["widening"]["K"] < 3.8
    assert not fit(lag_case(), lag_record(0)).summary["tags"]["y"]["autocorrelated"]


def test_a_problem_can_go_to_another_process(monkeypatch):
    made = []
    monkeypatch.setattr(_search, "FitProblem", lambda *given: made.append(FitProblem(*given)) or made[-1])

    fit(lag_case(), lag_record(0, 20), progress=lambda done, total: None)
    copy, point = pickle.loads(pickle.dumps(made[-1])), made[-1].start + 0.5
    assert copy.evaluate(point).residuals == pytest.approx(made[-1].evaluate(point).residuals)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "record"),
    [
        (lag_case(**{"reconcile.estimator": "welsch"}), lag_record),
        (lag_case(0.05, **{"variables.y.noise": 0.02}), lambda seed: lag_record(seed, sigma_u=0.05, noise=0.02)),
        pytest.param(
            lag_case(),
            lambda seed: drifting_record(seed, 120),
            marks=pytest.mark.xfail(strict=True, reason="on a short record the widening is too small: 87 % and 92 %"),
        ),
    ],
    ids=["exact input", "noisy input and state", "autocorrelated"],
)
def test_the_intervals_hold_the_truth(case, record):
    shares = np.mean([holds(fit(case, record(seed)), [GAIN, LAG]) for seed in range(200)], axis=0)
    print(shares)
    assert shares == pytest.approx(0.95, abs=0.0301)


def test_a_tank_that_runs_empty_and_refills():
    case, _ = tank()
    feed, level = np.where((np.arange(50) > 5) & (np.arange(50) < 25), 0.0, 1.0), [1.0]
    for flow in feed[:-1]:
        level.append(
            max(odeint(lambda h, _, flow=flow: (flow - np.sqrt(max(h[0], 0))) / 5, level[-1], [0, 1])[-1, 0], 0)
        )
    random = np.random.default_rng(0)
    data = pd.DataFrame(
        {"time": range(50), "F": feed, "h": random.normal(level, 0.04), "Q": random.normal(np.sqrt(level), 0.02)}
    )
    table = fit(case.replace({"tags.F.sigma": 0}), data).parameters
    assert min(level) == 0
    assert (np.abs(table["value"] - [5, 1]) < 3 * table["sigma"]).all()
    assert (table["sigma"] < 0.03 * table["value"]).all()


@pytest.mark.parametrize("model", ["plain", pytest.param("overflow", marks=pytest.mark.slow)])
def test_the_measured_cascaded_tanks(shared, model, monkeypatch):
    folder = shared / "public" / "cascaded-tanks"
    problem = json.loads((folder / "problem.json").read_text())
    parameters = {"k1": 0.05, "k3": 0.05, "k4": 0.04} | ({"k2": 0.05, "k5": 0.5} if model == "overflow" else {})
    case = rddr.Case(
        model={"kind": "equations", "inputs": ["u"], "equations": problem["models"][model], "parameters": parameters},
        tags={"u": {"sigma": 0}, "y": {"sigma": 0.5}},
        variables={name: {"start": 5, "start_sigma": 30} for name in ("x1", "x2")},
        reconcile={"estimator": "wls", "estimate": list(parameters)},
    )
    stepped, step = [], Simulation._simulate
    monkeypatch.setattr(Simulation, "_simulate", lambda *given: stepped.append(given[1]) or step(*given))
    summary = fit(case, folder / "est.csv").summary
    assert summary["status"] == "ok"
    assert len(stepped) < 1024  # The speed rests on few rows of all the trials being stepped from Python.
    assert summary["tags"]["y"]["rms"] < problem["computed_here"][model]["rms_estimation"] + 2e-5
