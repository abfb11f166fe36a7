import numpy as np
import pytest
from scipy import signal, stats

from rddr._tools.screen._alarms import NOMINAL, watch


def watched(series, training, window=10, limits="calibrated"):
    rows = np.arange(len(series)) < training
    return watch(series, rows, ~rows, window, limits)


@pytest.mark.parametrize(("memory", "training"), [(0, 1000), (0.9, 1000), (0.98, 5000)])
@pytest.mark.parametrize("window", [10, 60])
def test_false_alarms_on_autocorrelated_data_are_within_twice_the_nominal(memory, training, window):
    series = signal.lfilter([1], [1, -memory], np.random.default_rng(0).standard_normal((100, training + 3300)))
    found = [watched(each[300:], training, window) for each in series]
    rates = np.nanmean([np.abs(each.alarms) for each in found], axis=(0, 2)) / NOMINAL
    assert (rates > 0.5).all() and (rates < 2).all()
    assert sum(each.lasting.any() for each in found) <= 2


@pytest.mark.parametrize("window", [10, 60])
def test_the_textbook_limits_hold_for_independent_data_only(window):
    noise = np.random.default_rng(0).standard_normal(800_000)
    apart = np.abs(watched(noise, 200_000, window, "independent").alarms[:, window - 1 :: window])
    assert apart.mean(axis=1) == pytest.approx([0.0027] * 3, abs=4 * np.sqrt(0.0027 / apart.shape[1]))
    slow = watched(signal.lfilter([1], [1, -0.9], noise[:200_000]), 100_000, window, "independent")
    assert np.nanmean(np.abs(slow.alarms[1])) == pytest.approx({10: 0.27, 60: 0.45}[window], abs=0.03)


def test_the_textbook_trend_alarm_is_the_t_test_of_a_line():
    series = np.random.default_rng(0).standard_normal(400).cumsum()
    lines = [stats.linregress(np.arange(10), series[end - 10 : end]) for end in range(110, 401)]
    expected = [np.sign(line.slope) * (line.pvalue < NOMINAL) for line in lines]
    assert watched(series, 100, limits="independent").alarms[2, 9:].tolist() == expected


@pytest.mark.parametrize("limits", ["calibrated", "independent"])
def test_a_noiseless_ramp_fires_and_a_constant_does_not(limits):
    constant = np.full(200, 0.1)
    assert not np.nansum(np.abs(watched(constant, 100, limits=limits).alarms))
    assert (watched(np.r_[constant[:100], 0.1 - 0.01 * np.arange(100)], 100, limits=limits).alarms[2, 9:] == -1).all()


def test_a_spike_is_an_alarm_and_a_step_an_episode():
    series = np.random.default_rng(0).standard_normal(2000)
    series[1200] += 50
    series[1600:] -= 4
    found = watched(series, 1000)
    assert found.alarms[0, 200] == 1
    assert 600 <= found.lasting.argmax() <= 603 and found.lasting[603:].all()
