"""What the keys of a case do to a dynamic run."""

import numpy as np
import pandas as pd
import pytest

import rddr
from plants import errors, tank, tank_record

ROWS = np.arange(50)
SWING = 2 + 0.3 * np.sin(ROWS / 5)


def test_estimates_obey_the_model():
    _, readings = tank_record(SWING)
    values = rddr.reconcile(tank(reconcile={"errors": "white"}), readings).reconciled
    np.testing.assert_allclose(values["Q"], np.sqrt(values["h"]), rtol=1e-9)
    result = rddr.reconcile(tank(), readings)
    k, last = result.summary["details"]["parameters"]["k"], result.reconciled.iloc[-1]
    assert last["Q"] / np.sqrt(last["h"]) == pytest.approx(k["value"], abs=k["sigma"] / 3)


def test_smoothed_values_are_a_solution_of_the_model():
    _, readings = tank_record(SWING[:30])
    smoothed = rddr.reconcile(tank(reconcile={"window": 30, "estimator": "wls"}), readings).smoothed
    replayed, _ = tank_record(smoothed["F1"].to_numpy(), level=smoothed["h"].iloc[0])
    assert errors(smoothed, replayed).abs().max().max() < 0.03


def test_a_free_parameter_is_found_within_its_band():
    _, readings = tank_record(SWING, k=1.2)
    found = rddr.reconcile(tank(reconcile={"estimate": ["k"]}), readings).unmeasured.iloc[-1]
    assert abs(found["k"] - 1.2) < 3 * found["k.sigma"] < 0.02


@pytest.mark.parametrize(("name", "tag", "limit"), [("F", "F1", 2.2), ("h", "h", 4.5), ("Q", "Q", 2.1)])
def test_bounds_hold_on_inputs_states_and_outputs(name, tag, limit):
    _, readings = tank_record(SWING)
    result = rddr.reconcile(tank(variables={name: {"max": limit}}, reconcile={"estimator": "wls"}), readings)
    assert (result.samples["status"] == "ok").all()
    assert limit - 1e-3 < result.reconciled[tag].max() <= limit
    np.testing.assert_allclose(result.smoothed["Q"], np.sqrt(result.smoothed["h"]), rtol=1e-4)


def test_a_rate_limited_estimate_moves_no_faster_than_its_limit():
    _, readings = tank_record(SWING, k=1.3)
    variables = {"k": {"max_change": "1%", "start_sigma": 0.3}}
    readings.iloc[0, 2:] = np.nan
    k = rddr.reconcile(
        tank(variables=variables, reconcile={"estimate": ["k"], "estimator": "wls"}), readings
    ).unmeasured["k"]
    np.testing.assert_allclose(k.iloc[:25], 1.01 ** np.arange(25), rtol=1e-4)
    assert k.iloc[-1] == pytest.approx(1.3, rel=0.01)


def test_a_missing_exact_input_holds_while_its_uncertainty_grows():
    _, readings = tank_record(SWING)
    readings["F1"] = np.where((ROWS < 20) | (ROWS > 24), SWING, np.nan)
    result = rddr.reconcile(tank(tags={"F1": {"variable": "F", "sigma": 0}, "h": {"sigma": 0.04}}), readings)
    assert (result.reconciled["F1"].iloc[20:25] == SWING[19]).all()
    assert (np.diff(result.sigma["F1"].iloc[19:25]) > 0).all()
    assert result.sigma["F1"].iloc[25] == 0
    assert (result.reconciled["h"] - readings["h"]).abs().max() < 0.16


def test_an_input_with_no_tag_needs_a_start_and_is_then_estimated():
    _, readings = tank_record(np.where(ROWS < 15, 2.0, 2.3))
    tags = {"h": {"sigma": 0.04}, "Q": {"sigma": 0.02}}
    with pytest.raises(rddr.InputError, match="input F has no tag and no start"):
        rddr.reconcile(tank(tags=tags), readings)
    found = rddr.reconcile(tank(tags=tags, variables={"F": {"start": 1.8}}), readings).unmeasured
    assert found["F"].iloc[[12, -1]].tolist() == pytest.approx([2.0, 2.3], abs=0.06)


def test_a_start_sigma_of_zero_fixes_the_start():
    _, readings = tank_record(SWING[:5])
    result = rddr.reconcile(tank(variables={"h": {"start": 4.05, "start_sigma": 0}}), readings)
    assert (result.reconciled["h"].iloc[0], result.sigma["h"].iloc[0]) == (4.05, 0)


def test_unobservable_variables_are_named_and_left_empty():
    equations = ["A*der(h) = F - Q", "Q = k*c*sqrt(h)", "der(total) = Q", "4*der(lagged) = Q - lagged"]
    model = {"kind": "equations", "inputs": ["F"], "equations": equations, "parameters": {"A": 5, "k": 1, "c": 1}}
    _, readings = tank_record(SWING[:12])
    result = rddr.reconcile(tank(model=model, reconcile={"estimate": ["k", "c", "A"]}), readings)
    assert sorted(result.summary["unobservable"]) == ["c", "k", "total"]
    assert "Add a tag" in result.summary["warnings"][0]
    assert result.unmeasured[["k", "c", "total"]].isna().all().all()
    assert result.unmeasured[["A", "lagged"]].notna().all().all()


def test_units_of_tags_and_of_time_do_not_change_the_answer():
    _, readings = tank_record(SWING[:20])
    plain = rddr.reconcile(tank(), readings)
    case = tank().replace({"model.units": {"h": "m"}, "tags.h": {"unit": "mm", "sigma": 40}})
    dated = readings.assign(h=1000 * readings["h"]).set_axis(pd.to_datetime(readings.index, unit="s"))
    result = rddr.reconcile(case, dated)
    np.testing.assert_allclose(result.reconciled["h"], 1000 * plain.reconciled["h"], rtol=1e-7)
    np.testing.assert_allclose(result.sigma["h"], 1000 * plain.sigma["h"], rtol=1e-6)


def test_a_row_that_cannot_be_simulated_fails_alone():
    model = {"kind": "equations", "inputs": ["u"], "equations": ["der(x) = y - x", "y = sqrt(u)"]}
    case = rddr.Case(model=model, tags={"u": {"sigma": 0}, "x": {"sigma": 0.1}})
    frame = pd.DataFrame({"time": ROWS[:20], "u": np.where(ROWS[:20] == 8, -1.0, 4.0), "x": 2.0})
    result = rddr.reconcile(case, frame)
    assert np.flatnonzero(result.samples["status"] != "ok").tolist() == [8]
    assert result.reconciled.iloc[8].isna().all() and result.smoothed.iloc[8].isna().all()
    np.testing.assert_allclose(result.smoothed["x"].drop(8), 2)
    assert "1 of 20 rows failed" in result.summary["warnings"][0]


def test_a_run_starts_afresh_after_a_period_left_out():
    _, readings = tank_record(SWING)
    readings.iloc[20:26] = 0.0
    result = rddr.reconcile(tank(data={"leave_out": ["F1 < 0.5"]}), readings)
    assert result.samples["status"].iloc[20:26].str.startswith("skipped").all()
    np.testing.assert_allclose(result.smoothed.iloc[26:], rddr.reconcile(tank(), readings.iloc[26:]).smoothed)
