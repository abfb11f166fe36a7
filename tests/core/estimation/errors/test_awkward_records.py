"""Records that are not rows of even steps and gentle moves, and questions with more than one answer."""

import numpy as np
import pandas as pd
import pytest

import rddr
from plants import tank, tank_record


def equations(lines, tags, model=None, **tables):
    tags = {tag: each if isinstance(each, dict) else {"sigma": each} for tag, each in tags.items()}
    return rddr.Case(model={"kind": "equations", "equations": lines, **(model or {})}, tags=tags, **tables)


def noisy(truth, sigmas, seed=0):
    truth = pd.DataFrame(truth).rename_axis("time")
    return truth + np.random.default_rng(seed).normal(size=truth.shape) * [sigmas[tag] for tag in truth]


def test_transfers_of_one_row_that_the_stock_confirms_are_kept():
    filled, sigmas = 800.0 * (np.arange(42) % 8 == 6), {"filled": 2, "drawn": 1, "stock": 3}
    stock = 1000 + np.append(0, np.cumsum(filled - 100)[:-1])
    readings = noisy({"filled": filled, "drawn": 100.0, "stock": stock}, sigmas)
    case = equations(["der(stock) = filled - drawn"], sigmas, {"inputs": ["filled", "drawn"]})
    result = rddr.reconcile(case, readings)
    assert result.reconciled["filled"].sum() == pytest.approx(filled.sum(), rel=0.02)
    assert not result.summary["suspects"]


def test_a_gap_in_time_adds_the_noise_of_all_its_rows():
    times = np.append(np.arange(30), 630 + np.arange(4))
    readings = noisy(pd.DataFrame({"x": np.where(times < 30, 50.0, 53.0)}, times), {"x": 0.3})
    case = equations(["der(x) = 0"], {"x": 0.3}, variables={"x": {"noise": 0.1}})
    assert rddr.reconcile(case, readings).reconciled["x"].iloc[30:].tolist() == pytest.approx([53] * 4, abs=0.7)
    # The Kalman filter of a random walk: 601 steps of 0.1, and then one reading.
    sigma = rddr.reconcile(case.replace({"reconcile.estimator": "wls"}), readings).sigma["x"].iloc[30]
    assert sigma == pytest.approx((1 / (601 * 0.1**2) + 1 / 0.3**2) ** -0.5, rel=0.01)


def test_an_exact_input_may_move_while_it_is_missing():
    time = np.arange(45)
    truth = {"u": 1.0 + (time >= 20), "x": 2 - np.exp(-np.maximum(time - 20, 0) / 4)}
    readings = noisy(truth, {"u": 0, "x": 0.01})
    readings.loc[18:26, "u"] = np.nan
    result = rddr.reconcile(equations(["4*der(x) = u - x"], {"u": 0, "x": 0.01}, {"inputs": ["u"]}), readings)
    assert result.reconciled["x"].iloc[22:].to_numpy() == pytest.approx(truth["x"][22:], abs=0.04)
    assert not result.summary["suspects"]


def test_a_steady_parameter_with_noise_is_carried_from_row_to_row():
    flow, sigmas = 10 + np.sin(np.arange(80) / 5), {"flow": 0.01, "drop": 2.0}
    readings = noisy({"flow": flow, "drop": 0.5 * flow**2}, sigmas)
    keys = {"variables": {"k": {"noise": 1e-3}}, "reconcile": {"estimate": ["k"]}}
    result = rddr.reconcile(equations(["drop = k*flow^2"], sigmas, {"parameters": {"k": 0.4}}, **keys), readings)
    by_row = (readings["drop"] / readings["flow"] ** 2)[40:]
    assert (result.unmeasured["k"][40:] - 0.5).abs().mean() < 0.4 * (by_row - 0.5).abs().mean()


def test_where_a_meter_and_a_parameter_look_alike_both_are_named_and_the_band_covers_both():
    sigmas, later = {"a": 0.05, "b": 0.05, "out": 0.05}, np.arange(120) >= 60
    readings = noisy({"a": np.full(120, 10.0), "b": 10.0, "out": 8 + 0.5 * later}, sigmas)
    result = rddr.reconcile(equations(["a = b", "out = k*a"], sigmas, {"parameters": {"k": 0.8}}), readings)
    summary = result.summary
    found = [
        (name, each)
        for table in ("findings", "parameter_findings")
        for name in summary[table]
        for each in summary[table][name]
    ]
    assert [{name, *each["rivals"]} for name, each in found if each["kind"] != "outlier"] == [{"out", "k"}]
    estimate, sigma = result.reconciled["out"].iloc[-1], result.sigma["out"].iloc[-1]
    assert estimate - 1.96 * sigma < 8.05
    assert estimate + 1.96 * sigma > 8.45


def test_many_faults_that_are_far_apart_do_not_condemn_a_large_model():
    streams = {f"s{i}": [f"n{i}" if i % 6 else "", f"n{i + 1}" if (i + 1) % 6 else ""] for i in range(180)}
    sigmas, faulty = dict.fromkeys(streams, 1.0), {f"s{i}" for i in range(2, 180, 24)}
    readings = noisy({name: np.full(40, 100.0 + 9 * (name in faulty)) for name in streams}, sigmas)
    case = rddr.Case(model={"kind": "network", "streams": streams}, tags={name: {"sigma": 1} for name in streams})
    summary = rddr.reconcile(case, readings).summary
    assert set(summary["suspects"]) == faulty
    assert summary["fit"]["verdict"] == "good"


@pytest.mark.parametrize("rows", [2000, 2001])
def test_the_verdict_sees_a_tag_that_is_read_every_tenth_row(rows):
    readings = noisy({"a": np.full(rows, 10.0), "b": 10.0}, {"a": 0.1, "b": 1.0})
    readings.loc[readings.index % 10 != 5, "b"] = np.nan
    case = equations(["a = b"], {"a": 0.1, "b": 0.1}, reconcile={"estimator": "wls"})
    assert rddr.reconcile(case, readings).summary["fit"]["verdict"] == "poor"


def test_a_weir_becomes_observable_when_the_level_reaches_it():
    level = [0.2]
    for _ in range(79):
        above = level[-1] - 1  # The closed form of a linear weir; the level reaches it at a whole row.
        level.append(level[-1] + 0.05 if above < -1e-9 else 1.25 + (above - 0.25) * np.exp(-0.2))
    sigmas = {"feed": 0.001, "h": 0.005}
    model = {"inputs": ["feed"], "parameters": {"c": 0.3}}
    keys = {"variables": {"h": {"start": 0.2}}, "reconcile": {"estimate": ["c"]}}
    case = equations(["der(h) = feed - c*max(h - 1, 0)"], sigmas, model, **keys)
    result = rddr.reconcile(case, noisy({"feed": 0.05, "h": level}, sigmas))
    assert not result.summary["unobservable"]
    assert result.unmeasured["c"].iloc[-1] == pytest.approx(0.2, rel=0.1)


def test_hindsight_improves_an_unmeasured_variable(tmp_path):
    truth, readings = tank_record(2 + 0.4 * (np.arange(80) >= 40) + 0.1 * np.sin(np.arange(80) / 4))
    case = tank(tags={"h": {"sigma": 0.04}, "Q": {"sigma": 0.02}}, variables={"F": {"start": 2}})
    result = rddr.reconcile(case, readings[["h", "Q"]])
    later, live = (
        np.std(each["F"].to_numpy() - truth["F1"]) for each in (result.unmeasured_smoothed, result.unmeasured)
    )
    assert later < 0.7 * live
    result.save(tmp_path)
    assert pd.read_csv(tmp_path / "unmeasured_smoothed.csv")["F"].tolist() == pytest.approx(
        result.unmeasured_smoothed["F"].tolist()
    )


def test_alpha_sets_how_much_evidence_a_lasting_fault_needs():
    readings = tank_record(np.full(90, 2.0))[1]
    readings.iloc[40:, 0] += 0.066
    found = [
        rddr.reconcile(tank(reconcile={"alpha": alpha}), readings).flags["F1"].eq("bias").sum()
        for alpha in (0.05, 1e-12)
    ]
    assert found[0] > 40
    assert found[1] == 0
