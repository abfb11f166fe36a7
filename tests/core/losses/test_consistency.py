"""What must hold for every estimator."""

import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rddr._losses import BUILT_IN, make_estimator

pytestmark = pytest.mark.filterwarnings("error")

VARIANTS = {name: (name, None) for name in BUILT_IN} | {
    "barron 0": ("barron", {"a": 0}),
    "barron -8": ("barron", {"a": -8}),
    "barron 2": ("barron", {"a": 2, "c": 1}),
    "generalized-t 1": ("generalized-t", {"p": 1, "q": 3}),
    "generalized-t 1.5": ("generalized-t", {"p": 1.5, "q": 3}),
    "generalized-t 4": ("generalized-t", {"p": 4, "q": 30}),
    "kumar untied": ("kumar", {"b": 5}),
    "hampel untied": ("hampel", {"b": 4, "c": 8}),
}
GRID = np.linspace(-15, 15, 600)


@cache
def variant(key):
    name, constants = VARIANTS[key]
    return make_estimator(name, constants=constants)


@pytest.fixture(params=VARIANTS)
def estimator(request):
    return variant(request.param)


def slope(function, x, step=1e-6):
    return (function(x + step) - function(x - step)) / (2 * step)


def test_there_are_fifty():
    assert len(BUILT_IN) == 50


def test_the_derivatives_belong_together(estimator):
    assert estimator.psi(GRID) == pytest.approx(slope(estimator.rho, GRID), abs=1e-6)
    assert estimator.psi_derivative(GRID) == pytest.approx(slope(estimator.psi, GRID), abs=1e-6)
    points = np.append(GRID, [0, 5e-4, 2e-3])
    assert estimator.weight(points) * points == pytest.approx(slope(estimator.loss, points), abs=1e-6)


def test_rho_has_no_step(estimator):
    x = np.linspace(0, 15, 15_001)
    psi = estimator.psi(x)
    assert (np.abs(np.diff(estimator.rho(x))) <= 1.1e-3 * np.maximum(psi[1:], psi[:-1]) + 1e-5).all()
    for at in estimator._breaks():
        assert estimator.rho(at + 1e-9) == pytest.approx(estimator.rho(at - 1e-9), abs=1e-5)


def test_the_loss_is_standard_at_zero(estimator):
    assert estimator.loss(0.0) == 0
    assert estimator.weight(0.0 if estimator.curved else 1.0) == pytest.approx(1, abs=1e-9)


def test_convexity_is_declared_truly(estimator):
    assert estimator.convex == (np.diff(estimator.psi(np.linspace(0, 50, 5001))) > -1e-12).all()


def test_extreme_residuals_stay_finite(estimator):
    x = np.concatenate(([0], np.geomspace(1e-300, 1e300, 201), [-1e308]))
    for method in ("rho", "psi", "psi_derivative", "loss", "weight"):
        assert np.isfinite(getattr(estimator, method)(x)).all(), method


def test_any_shape_of_argument(estimator):
    for method in (estimator.rho, estimator.psi, estimator.psi_derivative, estimator.loss, estimator.weight):
        assert method([[1, 2], [3, 4]]) == pytest.approx(method(np.arange(1.0, 5.0)).reshape(2, 2))
        assert method(np.empty(0)).shape == (0,)


def test_it_survives_pickling_and_its_own_constants(estimator):
    for copy in (pickle.loads(pickle.dumps(estimator)), make_estimator(estimator.name, constants=estimator.constants)):
        assert np.array_equal(copy.loss(GRID), estimator.loss(GRID))


def test_least_squares_gives_every_reading_its_full_weight():
    assert (make_estimator("wls").weight(np.array([0, 0.1, -7, 1e300])) == 1).all()


@settings(max_examples=300)
@given(st.sampled_from(list(VARIANTS)), st.floats(0, 1e12), st.floats(0, 30))
def test_a_larger_residual_never_costs_less(key, size, more):
    estimator = variant(key)
    assert estimator.loss(-size) == estimator.loss(size) <= estimator.loss(size + more) * (1 + 1e-12) + 1e-5
    assert estimator.psi(-size) == -estimator.psi(size)
    assert estimator.weight(size) >= 0


@settings(max_examples=80)
@given(st.sampled_from([name for name, kind in BUILT_IN.items() if kind.tuned]), st.floats(0.86, 0.999))
def test_any_usual_efficiency_is_met(name, level):
    assert make_estimator(name, level).efficiency == pytest.approx(level, abs=1e-9)
