import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.tsa.stattools import acf, pacf

from rddr._tools.profile import _statistics as statistics


def autoregressive(count, seed=0):
    """Coefficient 0.9 and variance 1."""
    return signal.lfilter([np.sqrt(1 - 0.81)], [1, -0.9], np.random.default_rng(seed).normal(size=count))


def test_the_worked_example(shared):
    toy = json.loads((shared / "inferential" / "computed_checks.json").read_text())["toy_series"]
    z = np.array(toy["z"])
    assert statistics.conformity(z, 4) == pytest.approx((toy["mean_conformity_all_pairs"], 1), rel=1e-5)
    assert statistics.variance_spectrum(z, range(2, 7)) == pytest.approx(toy["variance_spectrum_windows_2_to_6"], 1e-5)
    assert statistics.correlation_spectrum(z, z, 8) == pytest.approx(toy["autocorrelation_lags_0_to_8"], 1e-5, 1e-9)


def test_white_noise_conforms():
    of_means, of_variances = statistics.conformity(np.random.default_rng(0).normal(size=4032), 13)
    assert of_means >= 0.98
    assert 0.91 <= of_variances <= 0.98


@pytest.mark.parametrize("pairs", ["all", "neighbours", "first"])
def test_conformity_equals_comparing_each_pair(pairs):
    values = autoregressive(260)
    blocks = values.reshape(20, 13)
    chosen = [
        (a, b) for a, b in combinations(range(20), 2) if {"all": 1, "neighbours": b == a + 1, "first": not a}[pairs]
    ]
    means, variances = blocks.mean(1), blocks.var(1, ddof=1)
    widths, (low, high) = stats.t.ppf(0.975, 12) * np.sqrt(variances / 13), stats.f.interval(0.95, 12, 12)
    verdicts = [
        (abs(means[a] - means[b]) <= widths[a] + widths[b], low <= variances[a] / variances[b] <= high)
        for a, b in chosen
    ]
    assert statistics.conformity(values, 13, pairs) == pytest.approx(np.mean(verdicts, axis=0))


def test_two_constant_blocks_conform_and_one_does_not():
    assert statistics.conformity(np.array([0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0, 1, 2]), 3)[1] == pytest.approx(1 / 3)


def test_the_variance_spectrum_of_an_autoregressive_process_in_noise():
    values = autoregressive(10**6) + 0.5 * np.random.default_rng(1).normal(size=10**6)
    assert statistics.variance_spectrum(values, (2, 6, 13)) == pytest.approx([0.35, 0.4614, 0.6106], rel=0.01)


def test_correlations_with_gaps_equal_pandas():
    frame = pd.DataFrame({"a": autoregressive(300) + 1e4, "b": autoregressive(300, 1), "still": 0.1})
    frame = frame.mask(np.random.default_rng(2).random(frame.shape) < 0.2)
    expected = [frame["a"].corr(frame["b"].shift(-lag)) for lag in range(11)]
    assert statistics.correlation_spectrum(frame["a"].to_numpy(), frame["b"].to_numpy(), 10) == pytest.approx(expected)
    matrix = statistics.correlation_matrix(frame.to_numpy())
    np.testing.assert_allclose(matrix[:2, :2], frame[["a", "b"]].corr())
    assert np.isnan(matrix[2]).all()


def test_partial_autocorrelation_equals_statsmodels():
    values = autoregressive(500)
    assert statistics.partial_autocorrelation(acf(values, nlags=10)) == pytest.approx(pacf(values, 10, "ywm"))
