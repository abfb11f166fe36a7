"""Accuracy on records made elsewhere: an independent simulation of the splitter, and a real heater."""

import numpy as np
import pandas as pd
import pytest

import rddr
from plants import errors, ter


def splitter(shared, name):
    folder = shared / "columns" / "c3-splitter"
    readings, truth, labels = (
        pd.read_csv(folder / f"{name}{end}.csv", index_col=0) for end in ("", "-truth", "-labels")
    )
    sigmas = pd.Series({tag: {"F": 0.1, "A": 0.002, "T": 0.025}[tag[0]] for tag in readings})
    result = rddr.reconcile("c3-splitter", folder / f"{name}.csv")
    return result, readings, truth, labels.to_numpy(), result.flags[readings.columns].to_numpy(), sigmas


def lasting(result):
    found = result.summary["findings"]
    return {tag: each for tag in found for each in found[tag] if each["kind"] != "outlier"}


@pytest.mark.parametrize(("name", "least"), [("outliers", 0.815), ("moves", 0.8)])
def test_splitter(shared, name, least):
    result, readings, truth, labels, flags, sigmas = splitter(shared, name)
    misses = errors(result.reconciled, truth, sigmas).abs()
    assert ter(result.reconciled, readings, truth, sigmas) >= least
    assert misses.to_numpy().max() < 4
    assert (flags[labels == "outlier"] == "outlier").mean() >= 0.9
    assert (flags[labels == "ok"] != "ok").sum() <= 0.1 * len(flags)
    assert (misses * sigmas <= 1.96 * result.sigma[misses.columns].to_numpy()).to_numpy().mean() >= 0.9
    assert not lasting(result)
    assert result.summary["fit"]["verdict"] == "good"


def test_splitter_with_lasting_faults(shared):
    result, readings, truth, labels, flags, sigmas = splitter(shared, "faults")
    assert ter(result.reconciled, readings, truth, sigmas) >= 0.87
    assert set(lasting(result)) == {"AI102A", "FI101", "TI114", "FI103"}
    for kind, share in {"bias": 0.8, "frozen": 0.8, "drift": 0.5, "missing": 1}.items():
        assert (flags[labels == kind] == kind).mean() >= share
    assert (flags[labels == "ok"] != "ok").mean() <= 0.01
    for column, tag in enumerate(readings):
        if (biased := labels[:, column] == "bias").any():
            assert lasting(result)[tag]["size"] == pytest.approx((readings - truth)[tag][biased].mean(), rel=0.2)


@pytest.mark.parametrize(
    ("name", "gain"),
    [
        ("tclab_step_test", 0.784),
        ("tclab_sine_test_5min_period", 0.762),
        ("validation_experiment_env_2_sin_5_50_run_2", 0.737),
        ("validation_experiment_env_2_sin_5_50_run_3", 0.717),
    ],
)
def test_measured_heater(shared, name, gain):
    frame = pd.read_csv(shared / "public" / "tclab" / f"{name}.csv")
    clean = rddr.reconcile("heater", frame)
    assert (clean.samples["status"] == "ok").all()
    assert clean.unmeasured["K"].iloc[-1] == pytest.approx(gain, rel=0.1)
    assert not lasting(clean)

    random = np.random.default_rng(0)
    spikes = (random.random(len(frame)) < 0.05) * random.uniform(5, 20, len(frame)) * random.choice([-1, 1], len(frame))
    frame["T1"] = (frame["T1"] + spikes).mask(frame["Time"].between(400, 460))
    spoilt = rddr.reconcile("heater", frame)
    assert np.sqrt(((spoilt.reconciled - clean.reconciled)["T1"] ** 2).mean()) < 0.15
