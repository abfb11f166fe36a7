import numpy as np
import pandas as pd
import pytest
from statsmodels.robust.scale import qn_scale

from plant_records import read
from rddr._base._errors import InputError
from rddr._data._noise import noise, qn, resolution
from rddr._data._steadiness import unsteady
from rddr._numerics._stuck import is_frozen

ROWS = np.arange(2000.0)
WHITE = np.random.default_rng(1).normal(size=2000)
CHANCE = np.random.default_rng(2).random(2000)


def test_qn_matches_statsmodels():
    assert qn(WHITE) == pytest.approx(qn_scale(WHITE), rel=3e-3)  # statsmodels omits the small-sample factor


@pytest.mark.parametrize(
    "values",
    [
        WHITE,
        WHITE + 3 * ROWS,
        WHITE + 50 * np.sin(ROWS / 3),
        WHITE + 20 * np.cumsum(CHANCE < 0.03),
        WHITE + 10 * (CHANCE < 0.08),
        np.where(CHANCE < 0.3, np.nan, WHITE + 3 * ROWS),
        np.where((ROWS > 500) & (ROWS < 1700), 0.3, WHITE),
        np.repeat(WHITE[:500], 4),
        np.round(WHITE * 2) / 2,
        WHITE + 1e9,
    ],
    ids=["white", "ramp", "cycle", "steps", "spikes", "gaps", "frozen", "held", "coarse", "offset"],
)
def test_noise_is_not_mistaken(values):
    assert noise(ROWS, values) == pytest.approx(1, rel=0.12)


def test_a_sensor_coarser_than_its_noise_has_the_error_of_rounding():
    values = np.round(np.round((20 + 10 * np.sin(ROWS / 300)) / 0.3223) * 0.3223, 2)
    assert resolution(values) == pytest.approx(0.3223, rel=0.02)
    assert noise(ROWS, values) == pytest.approx(0.3223 / np.sqrt(12), rel=0.1)
    assert not is_frozen(values).any()


@pytest.mark.parametrize("decimals", [0, 1, 5])
def test_a_frozen_run_is_told_from_chance_repeats(decimals):
    values = np.round(WHITE * 2, decimals)
    values[500:560] = 1
    values[[499, 560]] = 0
    assert list(np.flatnonzero(is_frozen(values))) == list(range(501, 560))


@pytest.mark.parametrize("name", ["outliers", "moves"])
def test_auto_is_near_the_true_sigmas_of_the_splitter(shared, name):
    path = shared / "columns" / "c3-splitter" / f"{name}.csv"
    true = {tag: {"FI": 0.1, "AI": 0.002, "TI": 0.025}[tag[:2]] for tag in pd.read_csv(path).columns[1:]}
    record = read(path, {tag: {"sigma": "auto"} for tag in true})
    assert record.auto_sigmas == pytest.approx(true, rel=0.25)
    assert "whole file" in record.auto_stretch


def test_auto_uses_the_stretch_that_it_names():
    frame = pd.DataFrame({"time": ROWS, "A": WHITE * np.where(ROWS < 1000, 1, 5)})
    record = read(frame, {"A": {"sigma": "auto"}}, auto_stretch={"end": 999})
    assert record.auto_sigmas["A"] == pytest.approx(1, rel=0.1)
    assert record.auto_stretch == "0 to 999, 1000 rows"
    record = read(frame, {"A": {"sigma": "auto"}}, leave_out=[{"end": 999}])
    assert record.auto_sigmas["A"] == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize("values", [np.ones(100), np.repeat([0, 50, 20.0], 40), np.arange(100.0), WHITE[:5], [1.0]])
def test_auto_refuses_a_signal_without_noise(values):
    with pytest.raises(InputError, match=r"tags\.A.*no noise"):
        read(pd.DataFrame({"A": values}), {"A": {"sigma": "auto"}})


def test_the_steadiness_test_has_its_nominal_rate_of_false_alarms():
    values = np.random.default_rng(3).normal(size=400_000)
    assert np.mean(unsteady(values, 0.0)) == pytest.approx(0.001, rel=0.35)
