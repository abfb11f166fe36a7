"""A whole record: its tables are those of its rows, however they were cut into blocks."""

import numpy as np
import pandas as pd
import pytest

import rddr
from plants import tank, tank_record
from rddr._reconcile import _driver

PIPE = {"kind": "network", "streams": {"A": ["", "N"], "B": ["N", "M"], "C": ["M", ""]}}


def test_blocks_of_any_length_give_the_mean_of_equal_meters_in_their_own_units(monkeypatch):
    monkeypatch.setattr(_driver, "BLOCK_CELLS", 21)
    tags = {"A": {"unit": "kg/h", "sigma": 1000}, "B": {"unit": "t/h", "sigma": 1}, "C": {"unit": "t/h", "sigma": 1}}
    tonnes = 100 + np.random.default_rng(0).uniform(-1, 1, (30, 3))
    readings = pd.DataFrame(tonnes * [1000, 1, 1], columns=list("ABC"))
    result = rddr.reconcile(rddr.Case(model=PIPE, tags=tags, reconcile={"estimator": "wls"}), readings)
    np.testing.assert_allclose(result.reconciled, tonnes.mean(axis=1)[:, None] * [1000, 1, 1])
    np.testing.assert_allclose(result.sigma, np.tile([1000, 1, 1], (30, 1)) / 3**0.5)
    np.testing.assert_allclose(result.residuals, (tonnes - tonnes.mean(axis=1)[:, None]) / (2 / 3) ** 0.5)


def test_hindsight_keeps_its_rows_across_a_gap(monkeypatch):
    monkeypatch.setattr(_driver, "BLOCK_CELLS", 12)
    truth, readings = tank_record(2 + 0.3 * np.sin(np.arange(40) / 5))
    readings.iloc[30, 2] += 1
    result = rddr.reconcile(tank(data={"leave_out": [{"start": 30, "end": 44}]}), readings)
    solved = result.samples["status"] == "ok"
    assert solved.sum() == 32 and result.smoothed[~solved].isna().all().all()
    np.testing.assert_allclose(result.smoothed[solved], truth[solved], atol=0.15)
    assert result.flags.iloc[30, 2] == "outlier"


def test_neighbouring_outliers_of_one_tag_are_one_episode_with_the_size_of_the_worst():
    readings = pd.DataFrame(100.0, range(8), list("ABC"))
    readings.loc[[2, 3, 7], "A"] += [10, 20, -10]
    readings.loc[0, "B"] += 15
    case = rddr.Case(model=PIPE, tags={name: {"sigma": 1} for name in "ABC"}, reconcile={"estimator": "wls"})
    findings = rddr.reconcile(case, readings).summary["findings"]
    found = {tag: [(each["start"], each["end"], round(each["size"], 6)) for each in findings[tag]] for tag in "ABC"}
    assert found == {"A": [(3, 4, 20), (8, 8, -10)], "B": [(1, 1, 15)], "C": []}
    assert findings["B"][0]["high"] == pytest.approx(15 + 1.96 * 1.5**0.5)


def test_a_stopped_plant_gives_one_warning_for_all_its_zeros():
    readings = pd.DataFrame([[100, 101, 99], [0, 0, 0], [0, 0, 1]], columns=list("ABC"))
    result = rddr.reconcile(rddr.Case(model=PIPE, tags={name: {"sigma": "2%"} for name in "ABC"}), readings)
    (warning,) = result.summary["warnings"]
    assert "A (2 rows), B (2 rows), C (1 row)" in warning and "sigma_floor" in warning


@pytest.mark.parametrize("value", ["high", 10**400, [1, 2]], ids=["text", "huge", "list"])
def test_a_step_names_the_reading_that_is_no_number(value):
    reconciler = rddr.Reconciler(rddr.Case(model=PIPE, tags={name: {"sigma": 1} for name in "ABC"}))
    with pytest.raises(rddr.InputError, match="readings: B is"):
        reconciler.step(0, {"A": pd.NA, "B": value})
    assert reconciler.step(0, {"A": pd.NA, "B": 5, "C": None}).flags == {"A": "missing", "B": "ok", "C": "missing"}
