import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.weightstats import DescrStatsW

from rddr._tools.audit import _statistics as statistics
from rddr._tools.audit._advice import isolated
from rddr._tools.audit._bias import replay


def test_the_published_probabilities_of_so_few_gross_errors():
    # Freitas (2009), tables 4.9 and 4.16.
    one, two = (statistics.count_test(found, 150, 0.05) for found in (1, 2))
    assert (f"{one.probability:.3g}", f"{two.probability:.3g}") == ("0.00405", "0.0182")
    sides = [statistics.count_test(found, 150, 0.05).side for found in (2, 3, one.most, one.most + 1)]
    assert sides == [-1, 0, 0, 1]
    assert statistics.count_test(0, 19, 0.05).side is None


def test_the_straight_line_is_less_certain_without_either_parameter():
    design = np.c_[np.arange(10.0, 15), np.ones(5)]
    whole, without = statistics.variances_without(np.array([[12.0, 1]]), np.linalg.inv(design.T @ design))
    assert (whole, *without) == pytest.approx((0.2, 14.6, 14.4))


def test_the_binomial_table(shared):
    table = json.loads((shared / "inferential" / "computed_checks.json").read_text())["binomial_150"]
    found = [statistics.count_test(count, 150, 0.05).probability for count in table["counts"]]
    assert found == pytest.approx(table["cdf"], rel=1e-5)


@given(st.integers(0, 10**6), st.integers(3, 60), st.floats(-1, 1))
def test_the_t_test_equals_statsmodels(seed, size, offset):
    residuals = np.random.default_rng(seed).normal(offset, 1, size)
    value, chance, _ = DescrStatsW(residuals).ttest_mean()
    found = statistics.t_test(residuals, 0.05)
    assert found.value == pytest.approx(value)
    assert found.side == np.sign(value) * (chance < 0.05)


def test_weighted_squares_use_the_covariance_of_the_results_that_are_present():
    covariances = np.array([[[2.0, 1], [1, 2]]] * 2)
    assert statistics.weighted_squares(np.array([[1.0, -1], [np.nan, 3]]), covariances) == pytest.approx([2, 4.5])


def test_relative_probabilities_survive_underflow():
    chances = stats.chi2.sf([150, 170], 150)
    assert statistics.relative_probabilities(np.array([150.0, 170]), np.array([150, 150])) == pytest.approx(
        chances / chances.sum()
    )
    # With 2 degrees of freedom the probability is exp(-squares / 2).
    far = statistics.relative_probabilities(np.array([1e5, 1e5 + 2]), np.array([2, 2]))
    assert far[0] / far[1] == pytest.approx(np.e)


def test_updating_at_every_result_doubles_the_variance():
    residuals = np.random.default_rng(0).standard_normal(20_000)
    left = residuals - replay(residuals, np.arange(20_000.0), 0.25, "always", 0.05)[0]
    assert left.var() == pytest.approx(2, abs=0.06)
    assert np.corrcoef(left[1:], left[:-1])[0, 1] == pytest.approx(-0.5, abs=0.02)


@pytest.mark.parametrize(("delay", "expected"), [(0, [0, 1, 2, 3]), (1, [0, 1, 2, 3]), (1.5, [0, 0, 1, 2])])
def test_a_result_counts_from_its_arrival(delay, expected):
    assert replay(np.arange(1.0, 5), np.arange(4.0), delay, "always", 0.05)[0].tolist() == expected


def test_a_run_of_outliers_is_not_isolated():
    residuals = np.random.default_rng(0).standard_normal(100)
    residuals[[10, 50, 51, 52]] += 12
    assert np.flatnonzero(isolated(residuals, np.ones(100), 0.05)).tolist() == [10]
