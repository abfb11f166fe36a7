"""What each verdict on a published figure means."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rddr_benchmarks._comparison import Comparison, above
from rddr_benchmarks._statistics import mean


@pytest.mark.parametrize(
    ("published", "ours", "keys", "verdict"),
    [
        (0.5, 0.51, {}, "agrees"),
        (0.5, 0.6, {}, "differs"),
        (0.5, mean([0.4, 0.8]), {}, "too few runs"),
        (0.5, mean([0.5]), {}, "too few runs"),
        (0.5, mean([0.6, 0.61, 0.59]), {}, "differs"),
        (0.5, mean([0.6, 0.6]), {}, "differs"),
        (0.5, mean([0.52, 0.53, 0.54]), {"expected": 0.53}, "differs"),
        (0.5, np.nan, {}, "failed"),
        (None, 0.6, {}, "not published"),
        (0.01, -0.005, {}, "cannot be tested"),
        (0.01, 0.5, {}, "differs"),
        (0.025, 0.008, {}, "same direction"),
        (0.5, 0.5, {"untestable": "It is an input."}, "cannot be tested"),
        (4.2, 18, {"holds_within": above(1), "direction_only": True}, "same direction"),
        ("a gain", mean([0.1, 0.11, 0.12]), {"holds_within": above(0)}, "agrees"),
        ("a gain", mean([-0.1, 0.3]), {"holds_within": above(0)}, "too few runs"),
        ("a gain", -0.1, {"holds_within": above(0)}, "differs"),
    ],
)
def test_verdicts(published, ours, keys, verdict):
    found = Comparison("x", published, ours, tolerance=0.02, **keys)
    assert found.verdict == verdict and (found.remark or verdict != "cannot be tested")


@given(st.floats(1e-3, 2), st.floats(-2, 2), st.floats(0, 2), st.sampled_from([-1, 1]))
def test_what_agrees_has_the_sign_and_the_size(published, ours, tolerance, sign):
    verdict = Comparison("x", sign * published, sign * ours, tolerance=tolerance).verdict
    assert verdict != "too few runs"
    assert verdict != "agrees" or (0.5 <= ours / published <= 1.5 and tolerance < published)
