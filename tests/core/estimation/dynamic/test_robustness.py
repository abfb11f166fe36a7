"""Real moves are followed, and bad readings are not."""

import pickle

import numpy as np
import pandas as pd
import pytest

import rddr
from plants import errors, tank, tank_record, ter

ROWS = np.arange(60)
STEP = np.where(ROWS < 25, 2.0, 2.4)
ONE_METER = {"F1": {"variable": "F", "sigma": 0.02}, "h": {"sigma": 0.04}, "Q": {"sigma": 0.02}}


@pytest.mark.parametrize("estimator", ["welsch", "huber", "fair", "cauchy", "contaminated-normal"])
def test_a_step_is_followed_and_spikes_are_not(estimator):
    truth, readings = tank_record(STEP)
    spikes = [(10, "F1", 0.3), (18, "h", -0.5), (33, "Q", 0.2), (45, "F2", -1e9)]
    for row, tag, size in spikes:
        readings.loc[readings.index[row], tag] += size
    result = rddr.reconcile(tank(reconcile={"estimator": estimator}), readings)
    assert errors(result.reconciled, truth).abs().max().max() < 2.5
    assert all(result.flags[tag].iloc[row] == "outlier" for row, tag, _ in spikes)
    assert (result.flags != "ok").sum().sum() <= len(spikes) + 4


@pytest.mark.parametrize("window", [1, 10])
def test_a_step_seen_by_one_meter_is_followed_from_its_second_row(window):
    truth, readings = tank_record(STEP)
    result = rddr.reconcile(tank(tags=ONE_METER, reconcile={"window": window}), readings)
    truth = truth.drop(columns="F2")
    assert errors(result.reconciled, truth).drop(25).abs().max().max() < 3
    assert errors(result.smoothed, truth).abs().max().max() < 3
    assert result.flags["F1"].iloc[25] == "ok"


@pytest.mark.parametrize(
    ("inflows", "least"),
    [(2 + 0 * ROWS, 0.6), (2 + 0.3 * np.sin(ROWS / 5), 0.35), (np.random.default_rng(1).uniform(1, 3, 60), 0.3)],
    ids=["resting", "swinging", "leaping"],
)
def test_the_pace_of_an_input_is_learned(inflows, least):
    truth, readings = tank_record(inflows)
    result = rddr.reconcile(tank(), readings)
    assert ter(result.reconciled, readings, truth) > least
    assert ((result.reconciled - truth).abs() <= 1.96 * result.sigma).mean().mean() > 0.9


def test_two_outliers_that_agree_spoil_no_other_row():
    truth, readings = tank_record(2 + 0 * ROWS)
    readings.iloc[30, :2] = 2 + 5 * 0.02
    result = rddr.reconcile(tank(), readings)
    assert errors(result.reconciled, truth).drop(30).abs().max().max() < 2
    assert errors(result.smoothed, truth).abs().max().max() < 2
    assert result.flags.iloc[30].tolist() == ["outlier", "outlier", "ok", "ok"]


@pytest.mark.parametrize("row", [0, 1, 2, 20])
@pytest.mark.parametrize(("tag", "value"), [("F1", 1e30), ("F1", -9999), ("h", 1e300), ("Q", 9999)])
def test_one_absurd_reading_spoils_no_other_row(row, tag, value):
    truth, readings = tank_record(2 + 0 * ROWS[:26])
    readings.loc[readings.index[row], tag] = value
    result = rddr.reconcile(tank(tags=ONE_METER), readings)
    assert (errors(result.reconciled, truth.drop(columns="F2")).drop(columns="F2").drop(row).abs() < 3.5).all().all()


def test_rows_with_no_readings_are_filled_in_with_growing_sigmas():
    truth, readings = tank_record(2 + 0 * ROWS[:30])
    readings.iloc[[0, 18, 19, 20]] = np.nan
    result = rddr.reconcile(tank(), readings.reset_index())
    assert result.samples["status"].iloc[0].startswith("skipped")
    assert (result.samples["status"].iloc[1:] == "ok").all()
    assert (errors(result.reconciled, truth)[1:].abs() < 2.5).all().all()
    assert result.sigma["F1"].iloc[17:21].is_monotonic_increasing
    assert (result.flags.iloc[18] == "missing").all()


@pytest.mark.parametrize("estimator", ["welsch", "wls"])
def test_a_plant_that_does_not_start_at_rest_is_picked_up(estimator):
    truth, readings = tank_record(2 + 0 * ROWS[:30], level=1.0)
    result = rddr.reconcile(tank(reconcile={"estimator": estimator}), readings)
    assert errors(result.reconciled, truth).abs().max().max() < 3


def test_a_disturbance_that_the_model_lacks_does_not_lock_the_readings_out():
    before, after = tank_record(2 + 0 * ROWS[:20]), tank_record(2 + 0 * ROWS[:30], seed=1, level=9.0)
    truth, readings = (
        pd.concat(pair).set_axis(pd.Index(2.0 * ROWS[:50], name="time")) for pair in zip(before, after, strict=True)
    )
    result = rddr.reconcile(tank(), readings)
    assert errors(result.reconciled, truth)[25:].abs().max().max() < 3
    assert result.summary["fit"]["verdict"] == "doubtful"


def test_cutting_a_record_short_changes_no_earlier_row():
    _, readings = tank_record(STEP)
    readings.iloc[30:, 0] += 0.2
    whole = rddr.reconcile(tank(), readings)
    for rows in (1, 2, 26, 41):
        part = rddr.reconcile(tank(), readings[:rows])
        np.testing.assert_array_equal(part.reconciled, whole.reconciled[:rows])
        np.testing.assert_array_equal(part.sigma, whole.sigma[:rows])


def test_online_steps_give_the_batch_numbers_even_through_pickling():
    _, readings = tank_record(STEP)
    readings.iloc[30:, 0] += 0.2
    online, estimates = rddr.Reconciler(tank()), []
    for row, (time, values) in enumerate(readings.iterrows()):
        online = pickle.loads(pickle.dumps(online)) if row % 13 == 1 else online
        estimates.append(online.step(time, values.to_dict()))
    batch = rddr.reconcile(tank(), readings)
    np.testing.assert_array_equal(pd.DataFrame([each.reconciled for each in estimates]), batch.reconciled)
    assert estimates[-1].flags["F1"] == "bias"


def test_online_mistakes_are_named():
    online = rddr.Reconciler(tank())
    online.step("2024-01-01 00:00", {"F1": 2.0})
    for time, readings, message in [
        ("2024-01-01 00:00", {"F1": 2.0}, "not later"),
        (5.0, {"F1": 2.0}, "of one kind"),
        ("2024-01-01 00:01", {"f1": 2.0}, "Did you mean 'F1'"),
        ("2024-01-01 00:01", {"F1": "Bad"}, "None if it is missing"),
    ]:
        with pytest.raises(rddr.InputError, match=message):
            online.step(time, readings)
    assert online.step("2024-01-01 00:01", {"F1": 2.0}).reconciled["h"] == pytest.approx(4)


def test_a_lone_meter_is_followed_at_once_unless_its_surprises_have_been_spikes():
    truth, readings = tank_record(STEP)
    truth = truth.drop(columns="F2")
    assert errors(rddr.reconcile(tank(tags=ONE_METER), readings).reconciled, truth).abs().max().max() < 3.5
    readings.iloc[[10, 16, 20], 0] += 0.5
    misses = errors(rddr.reconcile(tank(tags=ONE_METER), readings).reconciled, truth)["F1"].abs()
    assert np.flatnonzero(misses > 3.5).tolist() == [10, 25]


def test_small_spikes_do_not_hold_back_a_large_step_or_a_huge_one():
    truth, readings = tank_record(2 + 0.8 * (ROWS >= 25) + 5.0 * ((ROWS >= 32) & (ROWS < 40)))
    readings.iloc[[10, 16, 20], 0] += 0.22
    misses = errors(rddr.reconcile(tank(tags=ONE_METER), readings).reconciled, truth.drop(columns="F2"))["F1"].abs()
    assert np.flatnonzero(misses > 3.5).tolist() == [10]


def test_the_band_admits_that_a_lone_wild_reading_may_be_a_step():
    _, readings = tank_record(STEP[:30])
    result = rddr.reconcile(tank(tags=ONE_METER), readings)
    assert abs(result.reconciled["F1"].iloc[25] - 2.4) < 2.5 * result.sigma["F1"].iloc[25]
    assert result.sigma["F1"].iloc[26] < 0.02


def test_a_tank_that_runs_empty_and_fills_again_is_followed():
    # With no inflow, the root of the level falls by 0.2 a row.
    falling = np.clip(1 - 0.2 * (ROWS[:20] - 9).clip(0), 0, None) ** 2
    truth = pd.DataFrame({"F1": 1.0 * (ROWS[:20] < 9), "h": falling, "Q": falling**0.5}).eval("F2 = F1")
    refill = tank_record(1 + 0 * ROWS[:15], level=1e-12)[0]
    truth = pd.concat((truth, refill))[refill.columns].set_axis(pd.Index(2.0 * ROWS[:35], name="time"))
    readings = truth + 0.02 * np.random.default_rng(0).normal(size=truth.shape)
    result = rddr.reconcile(tank(), readings)
    assert (result.samples["status"] != "ok").sum() <= 3
    assert errors(result.reconciled, truth)[25:].abs().max(skipna=False).max(skipna=False) < 3


def test_a_bias_in_an_inputs_only_meter_is_not_blamed_on_a_slow_state():
    truth, readings = tank_record(2 + 0 * ROWS, interval=1.0)
    readings.iloc[25:, 0] += 0.2
    result = rddr.reconcile(tank(tags=ONE_METER), readings)
    assert list(result.summary["suspects"]) == ["F1"]
    assert result.summary["findings"]["F1"][-1]["size"] == pytest.approx(0.2, rel=0.2)
    # For the longest dead time, 12 rows, it may still be a step that acts late.
    assert errors(result.reconciled, truth.drop(columns="F2"))[40:].abs().max().max() < 3


def test_a_valve_that_fouls_at_once_moves_a_free_parameter_or_puts_a_fixed_one_in_doubt():
    before, after = tank_record(2 + 0 * ROWS[:20]), tank_record(2 + 0 * ROWS[:30], seed=1, k=0.8, level=4.0)
    readings = pd.concat((before[1], after[1])).set_axis(pd.Index(2.0 * ROWS[:50], name="time"))
    free = rddr.reconcile(tank(reconcile={"estimate": ["k"]}), readings)
    assert free.unmeasured["k"].iloc[-1] == pytest.approx(0.8, abs=0.01)
    assert not {"bias", "drift"} & set(free.flags.to_numpy().ravel())
    assert rddr.reconcile(tank(), readings).summary["fit"]["verdict"] != "good"


def test_the_run_returns_after_a_spell_in_which_every_tag_reads_zero():
    truth, readings = tank_record(2 + 0 * ROWS)
    readings.iloc[15:35] = 0.0
    result = rddr.reconcile(tank(), readings)
    assert errors(result.reconciled, truth)[48:].abs().max(skipna=False).max(skipna=False) < 3
