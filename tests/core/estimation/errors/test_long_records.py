"""Steady records that are long enough for the filter to rest."""

import numpy as np
import pandas as pd
import pytest

import rddr
from rddr._case._setup import Setup
from rddr._estimation.steady import _pacing
from rddr._reconcile._driver import Driver
from rddr._tools.monitor._checkpoint import restore, save

ROWS = np.arange(700)
CASE = rddr.Case(
    model={"kind": "network", "streams": {"a": ["", "m"], "b": ["m", "n"], "c": ["n", "o"], "d": ["o", ""]}},
    tags={tag: {"sigma": 1.0} for tag in "abcd"},
)


@pytest.fixture(autouse=True)
def early_rest(monkeypatch):
    monkeypatch.setattr(_pacing, "FIRST_ROWS", 0)
    monkeypatch.setattr(_pacing, "CATCH_UP", 64)


@pytest.fixture(scope="module")
def readings():
    frame = pd.DataFrame(100 + np.random.default_rng(0).normal(size=(len(ROWS), 4)), ROWS, list("abcd"))
    frame["b"] += 6 * ((ROWS >= 300) & (ROWS < 550))
    return frame.rename_axis("time")


def test_a_bias_that_begins_and_ends_during_a_rest_is_dated_and_taken_off(readings):
    result = rddr.reconcile(CASE, readings)
    found = result.summary["findings"]
    ((tag, bias),) = [(tag, each) for tag in found for each in found[tag] if each["kind"] != "outlier"]
    assert (tag, bias["kind"]) == ("b", "bias")
    assert (bias["start"], bias["end"]) == pytest.approx((300, 549), abs=1)
    assert bias["low"] < 6 < bias["high"]
    # The mean of four meters has a sigma of 0.5.
    assert np.sqrt(((result.reconciled["b"] - 100) ** 2).mean()) == pytest.approx(0.5, abs=0.07)
    assert abs((result.reconciled["b"] - 100)[320:550].mean()) < 0.15


def test_online_equals_batch_through_rests(readings):
    online = rddr.Reconciler(CASE)
    stepped = [online.step(time, row.to_dict()).reconciled["b"] for time, row in readings[:400].iterrows()]
    np.testing.assert_allclose(stepped, rddr.reconcile(CASE, readings[:400]).reconciled["b"], atol=1e-6, rtol=0)


def test_a_checkpoint_that_is_made_during_a_rest_continues_it(readings):
    first, second = (Driver(Setup(CASE), timed=True) for _ in range(2))
    times, values = ROWS.astype(float), readings.to_numpy()
    first.process(times[:290], values[:290])
    second.state = restore(save({"state": first.state}), "state")
    one, other = (each.process(times[290:350], values[290:350]).live for each in (first, second))
    np.testing.assert_array_equal(one.rows.values, other.rows.values)
    assert other.offsets[-1, 1] == pytest.approx(6, abs=1)
