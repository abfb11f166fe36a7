"""Default settings on simulated records with the imperfections of real ones."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import rddr
from everyday_plants import PLANTS, case, meter_errors, record, score

ROWS = np.arange(300)
FAULTY = {"heated tank": "out", "gas header": "link", "blender": "out"}
"""Meters whose faults nothing else in the plant can mimic."""


@cache
def sound(name):
    readings, truth = record(name, seed=11)
    result = rddr.reconcile(case(name), readings)
    return result, readings, truth, score(result, readings, truth, PLANTS[name].sigmas)


@pytest.mark.parametrize("name", PLANTS)
def test_sound_meters_and_a_model_that_is_a_little_wrong(name):
    result, _, truth, scores = sound(name)
    assert scores.ter > 0.4
    assert scores.coverage > 0.9
    assert scores.width < 2
    assert not scores.blamed
    assert result.summary["fit"]["verdict"] == "good"
    sigmas = pd.Series(PLANTS[name].sigmas)
    later, live = (
        np.linalg.norm((each[truth.columns] - truth) / sigmas) for each in (result.smoothed, result.reconciled)
    )
    assert later < live


@pytest.mark.parametrize(("name", "kind"), [("heated tank", "bias"), ("gas header", "drift"), ("blender", "bias")])
def test_a_fault_among_everyday_errors_is_found_and_sized(name, kind):
    (readings, truth), tag, sigmas = record(name, seed=12), FAULTY[name], PLANTS[name].sigmas
    readings[tag] += sigmas[tag] * (6 * (ROWS >= 140) if kind == "bias" else 10 * np.clip((ROWS - 100) / 199, 0, 1))
    result = rddr.reconcile(case(name), readings)
    scores = score(result, readings, truth, sigmas)
    assert scores.blamed == {tag}
    assert scores.ter > 0.5
    assert scores.coverage > 0.85
    found = [each for each in result.summary["findings"][tag] if each["kind"] != "outlier"][-1]
    assert found["kind"] == kind
    assert found["size"] == pytest.approx((readings - truth)[tag].iloc[-10:].median(), abs=2 * sigmas[tag])


def test_fouling_is_a_finding_about_the_model():
    readings, truth = record("gas header", 13, mismatch=0, changing={"r": 1 - 0.15 * np.clip((ROWS - 80) / 219, 0, 1)})
    result = rddr.reconcile(case("gas header"), readings)
    scores, (found,) = (
        score(result, readings, truth, PLANTS["gas header"].sigmas),
        result.summary["parameter_findings"]["r"],
    )
    assert scores.ter > 0.3
    assert scores.coverage > 0.85
    assert not scores.blamed
    assert found["share"] == pytest.approx(-0.15, abs=0.03)
    assert found["text"].startswith("r has fallen")


def test_fouling_that_looks_like_a_thermometers_drift_is_named_and_does_no_harm():
    readings, truth = record("heated tank", 13, mismatch=0, changing={"U": 1 - 0.15 * np.clip((ROWS - 80) / 219, 0, 1)})
    result = rddr.reconcile(case("heated tank"), readings)
    found = result.summary["findings"] | result.summary["parameter_findings"]
    drifts = [{name, *each.get("rivals", ())} for name in found for each in found[name] if each["kind"] == "drift"]
    assert len(drifts) == 1
    assert drifts[0] >= {"T", "U"}
    scores = score(result, readings, truth, PLANTS["heated tank"].sigmas)
    assert scores.coverage > 0.85
    assert scores.ter > 0


@pytest.mark.parametrize(
    ("name", "flaw"),
    [
        ("blender", {"leak": 130}),
        ("gas header", {"dead_time": 5}),
        ("heated tank", {"dead_time": 12}),
        ("blender", {"term": True}),
    ],
)
def test_a_model_of_the_wrong_form_is_doubted(name, flaw):
    readings, truth = record(name, 14, **flaw)
    result = rddr.reconcile(case(name), readings)
    scores = score(result, readings, truth, PLANTS[name].sigmas)
    assert scores.ter > 0
    assert scores.coverage > 0.85
    assert result.summary["fit"]["verdict"] != "good"


def test_a_step_that_acts_late_is_a_dead_time_and_no_bias():
    readings, truth = record("blender", 3, dead_time=5)
    result = rddr.reconcile(case("blender"), readings)
    assert not score(result, readings, truth, PLANTS["blender"].sigmas).blamed
    assert result.summary["details"]["dead_times"]["a"] == pytest.approx(5, abs=1.5)


def test_each_meters_noise_and_memory_are_learned():
    sigmas, random = PLANTS["heated tank"].sigmas, np.random.default_rng(15)
    readings, truth = record("heated tank", 15, mismatch=0, memory=0, offset=0, outliers=0)
    smooth = np.convolve(random.normal(size=400), 0.8 ** np.arange(101), "valid") * 0.6
    readings["out"] = truth["out"] + sigmas["out"] * smooth
    readings["h"] = truth["h"] + 0.4 * (readings - truth)["h"]
    meters = rddr.reconcile(case("heated tank"), readings).summary["details"]["meters"]
    assert meters["out"]["memory"] == pytest.approx(0.8, abs=0.15)
    assert meters["h"]["memory"] < 0.3
    assert meters["h"]["noise"] == pytest.approx(0.4 * sigmas["h"], rel=0.25)


def test_the_textbook_model_is_overconfident_on_such_a_record():
    _, readings, truth, default = sound("blender")
    result = rddr.reconcile(case("blender", reconcile={"errors": "white", "events": False}), readings)
    assert score(result, readings, truth, PLANTS["blender"].sigmas).coverage < 0.85 < default.coverage


STREAMS = {
    "feed": ("", "mixer", 100),
    "charge": ("mixer", "reactor", 140),
    "effluent": ("reactor", "drum", 140),
    "gas": ("drum", "split", 50),
    "liquid": ("drum", "column", 90),
    "recycle": ("split", "mixer", 40),
    "purge": ("split", "", 10),
    "top": ("column", "", 25),
    "bottom": ("column", "", 65),
}


@pytest.mark.parametrize(("seed", "faulty"), [(1, None), (2, None), (3, "effluent")])
def test_a_network_is_no_worse_than_least_squares(seed, faulty):
    flows = np.array([flow for *_, flow in STREAMS.values()])
    truth = pd.DataFrame(np.outer(1 + 0.1 * np.sin(ROWS / 30), flows), pd.Index(ROWS, name="time"), list(STREAMS))
    sigmas = pd.Series(0.02 * flows, list(STREAMS))
    readings = truth + meter_errors(np.random.default_rng(seed), len(ROWS), len(flows), outliers=0) * sigmas.to_numpy()
    if faulty:
        readings[faulty] += 7 * sigmas[faulty] * (ROWS >= 120)
    model = {"kind": "network", "streams": {name: ends for name, (*ends, _) in STREAMS.items()}}
    result = rddr.reconcile(rddr.Case(model=model, tags={tag: {"sigma": sigmas[tag]} for tag in STREAMS}), readings)

    nodes = sorted({start for start, _, _ in STREAMS.values()} - {""})
    balances = np.array([[(end == node) - (start == node) for start, end, _ in STREAMS.values()] for node in nodes])
    raw = ((readings - truth) / sigmas).to_numpy()
    left = raw - raw @ np.linalg.pinv(balances * sigmas.to_numpy()) @ (balances * sigmas.to_numpy())
    scores = score(result, readings, truth, sigmas)
    assert scores.ter > 1 - np.linalg.norm(left) / np.linalg.norm(raw) + (0.1 if faulty else -0.02)
    assert scores.coverage > 0.9
    assert scores.blamed == {faulty} - {None}


def test_white_noise_of_the_stated_sigma_has_a_scatter_of_one_even_on_weakly_checked_meters():
    sigmas = {"large": 1.0, "small": 0.1, "tiny": 0.05, "total": 1.0}
    readings = pd.DataFrame(
        np.random.default_rng(0).normal([80, 15, 5, 100], list(sigmas.values()), (200, 4)), columns=list(sigmas)
    )
    model = {"kind": "equations", "equations": ["total = large + small + tiny"]}
    case = rddr.Case(model=model, tags={tag: {"sigma": sigma} for tag, sigma in sigmas.items()})
    assert rddr.reconcile(case, readings.rename_axis("time")).summary["fit"]["ratio"] == pytest.approx(1, abs=0.3)


def test_an_analyser_that_the_historian_holds_does_no_harm():
    readings, truth = record("heated tank", 2)
    readings["T"] = readings["T"].where(ROWS % 10 == 0).ffill()
    scores = score(rddr.reconcile(case("heated tank"), readings), readings, truth, PLANTS["heated tank"].sigmas)
    assert scores.ter > 0.3
    assert scores.coverage > 0.85
    assert not scores.blamed
