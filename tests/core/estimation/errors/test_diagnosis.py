"""Each kind of fault gets its name, its extent and its size, in steady and in dynamic mode."""

import numpy as np
import pandas as pd
import pytest

import rddr
from plants import errors, tank, tank_record
from rddr._base._wording import plus_minus
from rddr._numerics._stuck import frozen_runs

ROWS = np.arange(120)


def noise(seed, count=300):
    return np.random.default_rng(seed).normal(size=count)


METERS = rddr.Case(
    model={"kind": "equations", "equations": ["A = B", "B = C", "C = D"]}, tags={tag: {"sigma": 1} for tag in "ABCD"}
)


def lasting(errors, seed):
    """The lasting faults of four meters on one pipe, of which the first has these errors besides its noise."""
    frame = pd.DataFrame(100 + noise(seed, (len(errors), 4)), columns=[*"ABCD"]).assign(time=np.arange(len(errors)))
    found = rddr.reconcile(METERS, frame.assign(A=frame["A"] + errors)).summary["findings"]
    return [each | {"tag": tag} for tag in found for each in found[tag] if each["kind"] != "outlier"]


def test_noise_and_spikes_are_no_lasting_fault():
    errors = np.zeros(400)
    errors[::33], errors[200:203] = 6, 1e30
    assert lasting(errors, 0) == []
    assert frozen_runs(noise(0, 100_000)) == []


def test_the_interval_of_a_bias_holds_the_truth():
    held = []
    for seed in range(8):
        (found,) = lasting(-4.0 * ((ROWS >= 40) & (ROWS < 80)), seed)
        assert found["tag"] == "A" and abs(found["start"] - 40) <= 4 and abs(found["end"] - 79) <= 4
        held.append(found["low"] < -4 < found["high"])
    assert sum(held) >= 7


def test_a_drift_is_traced_back_and_a_changing_bias_is_split():
    (found,) = lasting(np.r_[np.zeros(100), np.linspace(0, 8, 100), np.zeros(40)], 1)
    assert (found["kind"], found["end"]) == ("drift", 199) and abs(found["start"] - 100) < 20
    found = lasting(np.repeat([0, 6, 14, 0], 40), 2)
    assert [(each["kind"], each["start"], each["end"]) for each in found] == [("bias", 40, 79), ("bias", 80, 119)]


def test_only_a_signal_that_should_have_moved_is_frozen():
    fine = noise(3)
    coarse, held, settling = np.round(fine / 3), np.repeat(fine[:30], 10), np.round(np.exp(-ROWS / 5.0), 6)
    shut = np.where(np.arange(300) < 200, 5 + fine, 0.0)
    assert [frozen_runs(each) for each in (coarse, held, settling, shut)] == [[], [], [], []]
    fine[101:130], fine[110] = fine[100], np.nan
    assert [run.tolist() for run in frozen_runs(fine)] == [[row for row in range(101, 130) if row != 110]]


@pytest.mark.parametrize("mode", ["dynamic", "steady"])
def test_lasting_faults_are_named_and_kept_out_of_the_estimates(mode):
    truth, readings = tank_record(2 + 0.3 * (ROWS > 92) * (mode == "dynamic"))
    readings.iloc[15:45, 0] += 0.15
    readings.iloc[40:80, 2] -= np.linspace(0, 0.4, 40)
    readings.iloc[86:, 1] = readings.iloc[85, 1]
    variables = {"h": {"min": 0}, "k": {"start_sigma": 0}}  # Or a drift in `k` would explain that of `h`.
    result = rddr.reconcile(tank(reconcile={"mode": mode}, variables=variables), readings)
    found = {tag: [e for e in each if e["kind"] != "outlier"] for tag, each in result.summary["findings"].items()}
    assert {tag: [e["kind"] for e in each] for tag, each in found.items()} == {
        "F1": ["bias"],
        "F2": ["frozen"],
        "h": ["drift"],
        "Q": [],
    }
    assert found["F1"][0]["low"] < 0.15 < found["F1"][0]["high"]
    assert (found["F1"][0]["start"], found["F1"][0]["end"]) == (30, 88)
    assert set(result.summary["suspects"]) >= {"F1", "F2", "h"}
    assert errors(result.reconciled, truth).drop(93).abs().max().max() < 4


def test_a_biased_meter_stays_useful_when_the_others_fail():
    tags = {name: {"variable": "a", "sigma": 1} for name in "ABC"}
    case = rddr.Case(model={"kind": "equations", "equations": ["a = b"]}, tags=tags)
    truth = np.where(ROWS < 100, 50.0, 80.0)
    frame = pd.DataFrame(truth[:, None] + noise(4, (120, 3)) + [10, 0, 0], columns=[*"ABC"]).assign(time=ROWS)
    frame.loc[90:, ["B", "C"]] = np.nan
    assert abs((rddr.reconcile(case, frame).reconciled["A"] - truth)[90:].mean()) < 0.6
    plain = rddr.reconcile(case.replace({"reconcile.compensate": False}), frame)
    assert (plain.reconciled["A"] - truth)[90:].mean() > 9


def test_least_squares_reports_faults_but_acts_on_none():
    _, readings = tank_record(2 + 0 * ROWS[:60])
    readings.iloc[30:, 1] = readings.iloc[29, 1]
    case = tank(reconcile={"estimator": "wls"}, variables={"F": {"noise": 0.01}})
    result, thawed = rddr.reconcile(case, readings), rddr.reconcile(case, readings + 1e-9 * noise(0, (60, 4)))
    assert (result.flags["F2"].iloc[30:] == "frozen").all()
    np.testing.assert_allclose(result.reconciled, thawed.reconciled, atol=1e-3)


def test_a_wrong_pressure_is_found_and_no_thermometer_is_blamed():
    case = rddr.load_case("c3-splitter", {"model.pressure": "18.65 atm"})
    readings = pd.read_csv(case.folder / "plant.csv")[:40]
    summary = rddr.reconcile(case, readings).summary
    (found,) = summary["parameter_findings"]["pressure"]
    assert found["share"] == pytest.approx(18.45 / 18.65 - 1, rel=0.1) and "below the case's value" in found["text"]
    assert not summary["suspects"]
    fit = rddr.reconcile(case.replace({"reconcile.errors": "white"}), readings).summary["fit"]
    assert fit["verdict"] != "good"


@pytest.mark.parametrize(("gain", "verdict"), [(1, "good"), (1.3, "doubtful")])
def test_a_wrong_gain_is_not_put_on_the_meters(gain, verdict):
    model = {"kind": "equations", "inputs": [*"abc"], "equations": ["der(x) = K*(a + b + c) - x", "der(y) = x - y"]}
    sigmas = {"a": 0.01, "b": 0.01, "c": 0.01, "x": 0.05, "y": 0.05}
    case = rddr.Case(
        model=model | {"parameters": {"K": gain}},
        tags={tag: {"sigma": sigma} for tag, sigma in sigmas.items()},
        variables={tag: {"noise": 1e-4} for tag in "abc"},
    )
    frame = pd.DataFrame([1, 1, 1, 3, 3] + noise(1, (60, 5)) * [*sigmas.values()], columns=[*sigmas])
    summary = rddr.reconcile(case, frame.assign(time=ROWS[:60])).summary
    assert summary["fit"]["verdict"] == verdict
    assert not summary["suspects"]


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((48412.3, 831), "48,410 ± 830"),
        ((0.4921, 0.03), "0.492 ± 0.030"),
        ((5, 0.0996), "5.00 ± 0.10"),
        ((2, 0), "2 ± 0"),
    ],
)
def test_a_size_has_the_decimals_of_its_interval(numbers, text):
    assert plus_minus(*numbers) == text


def test_a_bad_fit_on_measured_sigmas_says_what_those_leave_out():
    model = {"kind": "equations", "equations": ["A = B", "B = C", "C = D"]}
    frame = pd.DataFrame([100, 101, 102, 103] + 0.1 * noise(2, (60, 4)), columns=[*"ABCD"]).assign(time=ROWS[:60])
    auto, stated = (
        rddr.reconcile(rddr.Case(model=model, tags={tag: {"sigma": sigma} for tag in "ABCD"}), frame).summary["fit"]
        for sigma in ("auto", 1.5)
    )
    assert "calibration" in auto["reason"] and stated["verdict"] == "good"


def test_a_drift_back_to_the_model_is_not_given_a_size_of_nothing():
    case = rddr.Case(
        model={"kind": "equations", "equations": ["A = B", "B = C"]}, tags={t: {"sigma": 1} for t in "ABC"}
    )
    frame = pd.DataFrame(100 + noise(0, (60, 3)), columns=[*"ABC"]).assign(time=ROWS[:60])
    frame["A"] += np.linspace(10, 0, 60)
    assert rddr.reconcile(case, frame).summary["suspects"]["A"].startswith("Has an offset that fades away from 0 to")
