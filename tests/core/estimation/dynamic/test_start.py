"""Plants that do not start at rest, against closed forms."""

import numpy as np
import pandas as pd
import pytest

import rddr
from plants import errors, tank, tank_record

TIMES = pd.Index(np.arange(40.0), name="time")
T = TIMES.to_numpy()


def run(model, truth, sigma, offsets=0.0, **tables):
    """The result, and its errors in sigmas."""
    truth = pd.DataFrame(truth, TIMES)
    readings = truth + sigma * np.random.default_rng(0).normal(size=truth.shape) + offsets
    case = rddr.Case(model={"kind": "equations", **model}, tags={tag: {"sigma": sigma} for tag in truth}, **tables)
    result = rddr.reconcile(case, readings)
    return result, errors(result.reconciled, truth, sigma).abs()


def lasting(result):
    return [each for found in result.summary["findings"].values() for each in found if each["kind"] != "outlier"]


SERIES = {"inputs": ["u"], "equations": ["30*der(a) = u - a", "20*der(b) = a - b"]}
BATCH = {"equations": ["der(A) = -0.05*A", "der(B) = 0.05*A - 0.02*B", "der(C) = 0.02*B"]}
A, B = np.exp(-0.05 * T), (np.exp(-0.02 * T) - np.exp(-0.05 * T)) * 5 / 3


@pytest.mark.parametrize("estimator", ["welsch", "wls"])
def test_one_state_away_from_rest_is_not_a_faulty_sensor(estimator):
    truth = {"u": 1.0, "a": 1.0, "b": 1 - 0.5 * np.exp(-T / 20)}
    result, error = run(SERIES, truth, 0.01, reconcile={"estimator": estimator})
    assert error.max().max() < 3
    assert not lasting(result)
    assert result.summary["fit"]["verdict"] == "good"
    assert result.samples["chi2"].iloc[0] < 8


def test_a_spike_in_the_first_row_spoils_no_other():
    _, error = run(SERIES, {"u": 1.0, "a": 1.0, "b": 1.0}, 0.01, np.outer(T == 0, [0, 0, 0.5]))
    assert error[1:].max().max() < 3


def test_a_bias_from_the_first_row_that_a_leak_would_explain_names_both():
    model = SERIES | {"equations": [*SERIES["equations"], "y = 2*b"]}
    result, error = run(model, {"u": 1.0, "a": 1.0, "y": 2.0}, 0.01, np.array([0, 0, 0.2]))
    # A leak from `b` would give the same readings, so the reading stands, and both are named.
    (leak,) = result.summary["details"]["balances"]
    assert (leak["state"], leak["rivals"], result.summary["fit"]["verdict"]) == ("b", ["y"], "doubtful")
    assert error[["u", "a"]].max().max() < 4


@pytest.mark.parametrize("size", [1e-9, 100.0, 1e9])
def test_an_unmeasured_charge_of_any_size_is_found(size):
    result, error = run(BATCH, {"B": size * B, "C": size * (1 - A - B)}, 0.01 * size)
    assert error.max().max() < 3
    assert ((result.unmeasured["A"] - size * A).abs() < 3.5 * result.unmeasured["A.sigma"]).all()


def test_an_absurd_first_reading_of_a_batch_spoils_no_other_row():
    _, error = run(BATCH, {"A": A, "B": B, "C": 1 - A - B}, 0.01, np.outer(T == 0, [0, 9999, 0]))
    assert error[1:].max().max() < 3


def test_an_oscillator_that_starts_at_its_centre_is_not_at_rest():
    model = {"equations": ["der(x) = v", "der(v) = -w^2*x"], "parameters": {"w": 0.24}}
    result, error = run(model, {"x": np.sin(0.2 * T)}, 0.05, reconcile={"estimate": ["w"]})
    assert error.max().max() < 3
    assert result.unmeasured["w"].iloc[-1] == pytest.approx(0.2, rel=0.03)


def test_a_step_in_an_unread_input_is_followed_from_the_second_row_that_shows_it():
    truth, readings = tank_record(np.where(T < 25, 2.0, 3.0))
    case = tank(tags={"h": {"sigma": 0.04}}, variables={"F": {"start": 2}})
    assert errors(rddr.reconcile(case, readings).reconciled, truth[["h"]])["h"].drop(26).abs().max() < 3.5


def test_a_state_that_only_a_laboratory_reads_is_picked_up():
    absent = np.where(np.outer(T % 15 != 12, [0, 0, 1]), np.nan, 0.0)
    result, error = run(SERIES, {"u": 1.0, "a": 1.0, "b": 1 - 0.5 * np.exp(-T / 20)}, 0.01, absent)
    # Until its second reading, a leak would explain the first as well.
    assert (0.01 * error["b"][12:] < 2 * result.sigma["b"].to_numpy()[12:]).all()
    assert error.loc[[12, *range(27, 40)]].max().max() < 3


@pytest.mark.parametrize("row", [0, 20])
def test_a_failure_resets_neither_a_clock_nor_a_charge_nor_a_parameter(row):
    model = {"inputs": ["u"], "parameters": {"k": 0.06}}
    model["equations"] = ["der(t) = 1", "der(A) = -k*A", "der(C) = k*A", "der(w) = (u - 1)*w^2"]
    variables = {"t": {"start": 0, "start_sigma": 0}, "A": {"start": 1}, "C": {"start": 0, "start_sigma": 0.01}}
    variables["w"] = {"start": 1}
    tags = {"u": {"sigma": 0}, "C": {"sigma": 0.002}}
    case = rddr.Case(
        model={"kind": "equations", **model}, tags=tags, variables=variables, reconcile={"estimate": ["k"]}
    )
    readings = pd.DataFrame({"u": 1.0, "C": 1 - A + np.random.default_rng(0).normal(0, 0.002, len(T))}, TIMES)
    readings.iloc[row, 0] = 50.0  # No step can be taken from this row: w runs away.
    result = rddr.reconcile(case, readings)
    assert result.summary["details"]["abandoned"] == 1
    after = result.unmeasured.iloc[row + 2 :]
    np.testing.assert_allclose(after["t"], T[row + 2 :])
    assert ((after["A"] - A[row + 2 :]).abs() < 3 * after["A.sigma"]).all()
    assert after["k"].iloc[0] == pytest.approx(0.05, abs=0.003 if row else 0.01)


def test_max_change_limits_the_first_row_against_the_start():
    _, readings = tank_record(2 + 0 * T[:3], k=0.9)
    case = tank(variables={"k": {"start": 1, "max_change": 0.01}}, reconcile={"estimate": ["k"], "estimator": "wls"})
    np.testing.assert_allclose(rddr.reconcile(case, readings).unmeasured["k"], [0.99, 0.98, 0.97], atol=1e-4)


def test_a_gross_error_in_a_short_record_is_blamed_on_its_tag_and_not_on_the_model():
    _, readings = tank_record(2 + 0 * T[:8])
    readings.iloc[4, 2] += 0.6
    summary = rddr.reconcile(tank(), readings).summary
    assert (list(summary["suspects"]), summary["fit"]["verdict"]) == (["h"], "good")


def test_a_start_below_a_weir_is_found_though_the_steady_state_is_above_it():
    model = {"inputs": ["F"], "equations": ["der(h) = F - W", "W = 20*max(h - 5, 0)"]}
    result, error = run(model, {"F": 0.2, "h": -4 + 0.2 * T, "W": 0.0}, 0.02)
    assert error.max().max() < 3.5
    assert not lasting(result)


def test_a_free_parameter_that_starts_at_zero_may_be_large():
    model = {"inputs": ["Q"], "equations": ["10*der(y) = Q - loss - y"], "parameters": {"loss": 0}}
    result, error = run(model, {"Q": 300.0, "y": 220.0}, 0.5, reconcile={"estimate": ["loss"]})
    assert error.max().max() < 3.5
    assert result.unmeasured["loss"].iloc[2] == pytest.approx(80, abs=2)
    assert result.summary["fit"]["verdict"] == "good"


@pytest.mark.parametrize("capacity", [30, 50_000])
def test_a_stock_that_is_read_as_a_percentage_starts_from_its_reading(capacity):
    model = {"inputs": ["a", "b"], "equations": ["der(M) = a - b", f"L = 100*M/{capacity}"]}
    result, misses = run(model, {"a": 5 + 0 * T, "b": 5 + 0 * T, "L": 50 + 0 * T}, 0.3)
    assert misses["L"].max() < 3
    assert result.summary["fit"]["verdict"] == "good"
