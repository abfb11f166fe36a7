from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import orthogonal_mp

from rddr._tools.screen._pursuit import pursue
from rddr._tools.screen._regression import regress


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(0, 6), st.integers(1, 6))
def test_it_equals_scikit_learn_on_the_lagged_matrix(seed, lags, count):
    random = np.random.default_rng(seed)
    signals = random.standard_normal((150, 8)).cumsum(axis=0) * random.uniform(0.01, 100, 8) + 50
    target = random.standard_normal(150).cumsum()
    rows = (np.arange(150) >= lags) & (random.random(150) < 0.8)
    matrix = np.array([np.roll(signal, lag)[rows] for signal in signals.T for lag in range(lags + 1)]).T
    centred = matrix - matrix.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    path = orthogonal_mp(centred / lengths, target[rows] - target[rows].mean(), n_nonzero_coefs=count, return_path=True)
    path = path.reshape(-1, count)

    model = regress(signals, target, rows, np.ones(8, bool), lags, count)
    places = [signal * (lags + 1) + lag for signal, lag in model.terms]
    assert [set(places[: size + 1]) for size in range(count)] == [set(np.flatnonzero(step)) for step in path.T]
    assert model.coefficients == pytest.approx((path[:, -1] / lengths)[places], rel=1e-6)


def test_it_stops_when_nothing_is_left_and_skips_twins_and_constants():
    signals = np.random.default_rng(0).standard_normal((100, 4))
    signals[:, 2], signals[:, 3] = signals[:, 0], 7
    steps = list(islice(pursue(signals, 2 * signals[:, 0] + np.roll(signals[:, 1], 2), np.arange(100) >= 3, 3), 10))
    assert [(term.signal % 2, term.lag) for term, _ in steps] == [(0, 0), (1, 2)]


def test_cross_validation_takes_no_term_for_noise():
    values = np.random.default_rng(0).standard_normal((600, 21))
    assert not regress(values[:, 1:], values[:, 0], np.arange(600) >= 20, np.ones(20, bool), 20, None).terms
