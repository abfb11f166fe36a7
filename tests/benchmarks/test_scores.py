"""Each score against an example worked by hand, and the statistics against other libraries."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rddr
from rddr_benchmarks import _scores
from rddr_benchmarks._statistics import holm, mean, paired, per_run

# One balance, z1 = z2 + z3, with unit sigmas. Least squares shares the gap of 2 equally.
TRUTH, READINGS, ESTIMATES = np.array([[10.0, 6, 4]]), np.array([[11.0, 5, 4]]), np.array([[31, 17, 14]]) / 3
ONES = np.ones((1, 3))


def test_one_balance():
    assert _scores.ter(READINGS, ESTIMATES, TRUTH, ONES) == pytest.approx(1 - 3**-0.5)
    assert _scores.fobj(READINGS, ESTIMATES, ONES, rddr.make_estimator("wls")) == pytest.approx(2 / 3)
    assert _scores.sse(ESTIMATES, TRUTH) == pytest.approx(2 / 3)
    assert _scores.rmse(ESTIMATES, TRUTH, 2 * ONES) == pytest.approx((2 / 9) ** 0.5 / 2)
    assert _scores.bias(ESTIMATES, TRUTH, ONES) == pytest.approx((1 - 1 + 2) / 9)
    assert _scores.sares(READINGS @ [[1], [-1], [-1]]) == 2
    # The errors are 1/3, 1/3 and 2/3, and the bands reach 0.588.
    assert _scores.coverage(ESTIMATES, TRUTH, 0.3 * ONES) == pytest.approx(2 / 3)


def test_ter_pools_the_readings_that_are_present():
    readings, estimates = np.array([[3.0, np.nan, 7], [4, 0, 7]]), np.array([[1.0, 50, 7], [0, 0, 7]])
    assert _scores.ter(readings, estimates, np.zeros((2, 3)), np.array([1, 1, 0])) == pytest.approx(1 - 1 / 5)
    assert np.isnan(_scores.ter(TRUTH, ESTIMATES, TRUTH, ONES))


def test_detection():
    faulty = np.array([[1, 0, 0], [1, 1, 0], [0, 0, 0], [0, 0, 0], [0, 0, 1]], bool)
    flagged = np.array([[1, 0, 0], [1, 0, 1], [0, 1, 1], [0, 0, 0], [0, 0, 1]], bool)
    scores = _scores.detection(flagged, faulty, np.array([1, 1, 1, 1, 0], bool))
    assert scores == {"errors": 4, "found": 2, "op": 2 / 4, "avti": 3 / 4, "opf": 2 / 5}
    assert np.isnan(_scores.detection(flagged[2:4], faulty[2:4], np.ones(2, bool))["op"])


@pytest.mark.parametrize(
    ("true", "found", "credit"), [("16", "67", 1), ("16", "17", 1), ("16", "12", 0), ("1", "16", 0), ("", "", 1)]
)
def test_any_two_streams_of_a_cycle_of_three_are_equivalent(true, found, credit):
    incidence = np.array(
        [[1, -1, 0, 1, 0, 1, 0], [0, 1, -1, 0, 0, 0, 0], [0, 0, 1, -1, -1, 0, 0], [0, 0, 0, 0, 1, -1, -1]]
    )
    faulty, flagged = (np.array([[stream in chosen for stream in "1234567"]]) for chosen in (true, found))
    assert _scores.opf_equivalent(flagged, faulty, np.ones(1, bool), incidence) == credit


@given(st.integers(0, 2**32), st.floats(1e-3, 1e3), st.floats(0, 2))
def test_ter_is_the_share_removed_in_any_unit(seed, factor, kept):
    truth, errors, sigmas = np.random.default_rng(seed).uniform(0.1, 1, (3, 4, 5)) * factor
    assert _scores.ter(truth + errors, truth + kept * errors, truth, sigmas) == pytest.approx(1 - kept, abs=1e-9)


def test_intervals_and_paired_tests_match_scipy():
    first, second = np.random.default_rng(0).normal(size=(2, 12))
    expected, (difference, p_value) = stats.ttest_rel(first, second), paired(first, second)
    assert p_value == pytest.approx(expected.pvalue)
    assert (difference.low, difference.high) == pytest.approx(tuple(expected.confidence_interval()))
    assert paired(first, first + 1e-14)[1] == 1
    assert np.isnan(mean([1.0, np.nan]).low)


def test_holm():
    np.testing.assert_allclose(holm([0.01, 0.04, np.nan, 0.03, 0.005]), [0.03, 0.06, np.nan, 0.06, 0.02])


def test_op_is_all_errors_found_over_all_errors():
    runs = pd.DataFrame({"errors": [1, 3, 0], "found": [1, 0, 0], "op": [1, 0, np.nan]})
    assert mean(per_run(runs, "op")).value == pytest.approx(1 / 4)
