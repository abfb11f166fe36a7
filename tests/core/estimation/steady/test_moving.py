"""The moving-window methods, on a small network: they are for any steady case."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rddr
from rddr._case._moving_settings import MovingSettings
from rddr._estimation.steady.moving._charts import bias_index, moving_bias_index, objective_alarm
from rddr._estimation.steady.moving._variances import Spread
from rddr._numerics._robust_scale import column_medians
from rddr._reconcile._batch import examine

CHAIN = {"kind": "network", "streams": {"A": ["", "1"], "B": ["1", "2"], "C": ["2", "3"], "D": ["3", ""]}}
EVERYTHING = dict.fromkeys(["variances", "median_rule", "bias_compensation", "objective_chart", "bias_index"], True)


def case(moving, **keys):
    tags = {name: {"sigma": 1} for name in "ABCD"}
    return rddr.Case(model=CHAIN, tags=tags, reconcile={"estimator": "wls", "moving": moving} | keys)


def record(rows, seed=0):
    times = pd.date_range("2025-01-01", periods=rows, freq="5min", name="time")
    return pd.DataFrame(100 + np.random.default_rng(seed).normal(size=(rows, 4)), times, list("ABCD"))


@pytest.mark.parametrize("seed", range(3))
def test_the_index_against_scipy(seed):
    random = np.random.default_rng(seed)
    adjustments = np.where(random.random((60, 8)) < 0.2, np.nan, random.normal(seed, size=(60, 8)))
    d = np.abs(adjustments)
    np.testing.assert_allclose(column_medians(d), np.nanmedian(d, axis=0))
    expected = np.nanmedian(d, axis=0) / stats.median_abs_deviation(d, scale="normal", nan_policy="omit")
    np.testing.assert_allclose(bias_index(adjustments), expected, rtol=1e-5)


def test_the_limits_of_the_index():
    noise = np.random.default_rng(0).normal(size=(200_000, 1))
    assert bias_index(noise + np.array([0, 3, -3])) == pytest.approx([1.14, 3, 3], abs=0.02)
    for undefined in (np.ones((50, 1)), noise[:19], noise[:0], np.full((50, 1), np.nan)):
        assert np.isnan(bias_index(undefined)).all()


def test_the_charts_use_no_later_row():
    frame = record(90)
    assert moving_bias_index(frame, 50)[:11].equals(moving_bias_index(frame[:60], 50))
    before = frame["A"].to_numpy()[10:60]
    assert objective_alarm(frame["A"], 50).iloc[60] == pytest.approx(np.median(before) + 3 * before.std(ddof=1))


def test_moving_variances_are_those_of_the_readings_before():
    readings = record(80) * [1, 3, 1, 0.01]
    readings.iloc[30:40, 2] = np.nan
    spread = Spread(MovingSettings(variances=True), np.zeros(4, bool))
    sigmas = pd.DataFrame([spread.sigmas(row, np.ones(4)) for row in readings.to_numpy()], *readings.axes)
    for tag in "ABC":
        expected = readings[tag].dropna().shift().rolling(20).std().fillna(1)
        np.testing.assert_allclose(sigmas[tag][expected.index], expected)
    assert (sigmas["D"][20:] == 0.25).all()


def test_the_median_rule_discounts_a_burst_and_follows_a_step():
    readings = record(120)
    readings.iloc[30:36, 0] += 20
    readings.iloc[50, 1] += 20
    readings.iloc[80:] += 30
    result = rddr.reconcile(case({"median_rule": ["A*"]}), readings)
    assert (result.flags["A"][30:36] == "bias").all() or (result.flags["A"][30:36] == "outlier").all()
    # With no weight on A, the estimate is the mean of the other three.
    np.testing.assert_allclose(result.reconciled["A"][30:36], readings[30:36][list("BCD")].mean(axis=1), atol=0.03)
    for plain in (slice(50, 51), slice(92, None)):
        np.testing.assert_allclose(result.reconciled["A"][plain], readings[plain].mean(axis=1))


def test_a_bias_is_taken_off_while_it_lasts():
    readings = record(400)
    readings.iloc[60:260, 1] += 8
    errors = rddr.reconcile(case({"bias_compensation": True}), readings).reconciled["A"] - 100
    assert errors[60:80].mean() == pytest.approx(8 / 4, abs=0.3)
    assert errors[130:260].mean() == pytest.approx(0, abs=0.15)
    for plain in (slice(0, 80), slice(300, None)):
        np.testing.assert_allclose(errors[plain], readings[plain].mean(axis=1) - 100, atol=1e-9)


def test_a_frozen_signal_is_left_out():
    readings = record(120)
    readings.iloc[50:100, 0] = readings.iloc[49, 0]
    result = rddr.reconcile(case({"variances": True}), readings)
    assert (result.flags["A"][50:100] == "frozen").all()
    assert (result.samples["dof"][60:100] == 2).all()
    assert result.sigma["A"].min() > 0.3


def test_online_gives_the_same_across_a_restart():
    readings = record(140)
    readings.iloc[25:, 2] += 6
    expected, online, found = rddr.reconcile(case(EVERYTHING), readings), rddr.Reconciler(case(EVERYTHING)), []
    for number, (time, row) in enumerate(readings.iterrows()):
        online = pickle.loads(pickle.dumps(online)) if number == 100 else online
        found.append(online.step(time, row.to_dict()))
    np.testing.assert_allclose(pd.DataFrame([each.reconciled for each in found]), expected.reconciled)
    assert found[-1].flags["C"] == "bias"


@pytest.mark.parametrize("rows", [1, 80])
def test_the_charts_are_shown_and_alter_nothing(tmp_path, rows):
    readings = record(rows)
    readings["B"] += 8
    charted = rddr.reconcile(case({"objective_chart": True, "bias_index": True}, estimator="welsch"), readings)
    plain = rddr.reconcile(case(None, estimator="welsch"), readings)
    assert charted.reconciled.equals(plain.reconciled)
    page, other = (each.save(tmp_path / str(n)).read_text("utf-8") for n, each in enumerate((charted, plain)))
    for text in ("Objective chart", "passes the limit for 1 tag" if rows > 1 else "The index needs 20 readings"):
        assert text in page
        assert text not in other


@pytest.mark.parametrize(
    ("moving", "keys", "message"),
    [
        ({"window": 5}, {}, "reconcile.moving.window"),
        ({"variance": True}, {}, "variances"),
        ({"median_rule": ["E*"]}, {}, "median_rule: no tag is like 'E"),
        ({"variances": True}, {"compensate": True}, "take the place of compensate"),
    ],
)
def test_bad_keys(moving, keys, message):
    with pytest.raises(rddr.InputError, match=message):
        examine(case(moving, **keys))


def test_a_dynamic_case_is_refused():
    model = {"kind": "equations", "equations": ["der(h) = F - h"], "inputs": ["F"]}
    with pytest.raises(rddr.InputError, match="applies to steady"):
        rddr.Reconciler(rddr.Case(model=model, tags={"F": {"sigma": 1}}, reconcile={"moving": {"bias_index": True}}))
