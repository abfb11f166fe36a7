"""The base class that makes a simulator of equations."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import rddr
from rddr._derivatives import sensitivities_of
from rddr._derivatives.symbolic._kernel import DENSE_LIMIT

ALL = np.arange(2)


def logistic():
    model = rddr.Equations()
    rate, limit, size = model.input("r"), model.parameter("K", 1.0), model.state("N", value=0.5, min=0)
    room = model.algebraic(1.0)
    model.zero(ca.exp(room) - ca.exp(1 - size / limit))
    model.rate(size, rate * size * room)
    return rddr.SymbolicSimulator(model)


def closed_form(start, rate, limit, time):
    return limit / (1 + (limit / start - 1) * np.exp(-rate * time))


@settings(max_examples=15)
@given(st.floats(0.05, 3), st.floats(0.1, 50), st.floats(0.5, 2), st.floats(0.01, 3))
def test_a_step_and_its_sensitivities_match_the_closed_form(start, rate, limit, time):
    found = sensitivities_of(logistic(), ALL, ALL).step(np.array([start, 0]), np.array([rate, limit]), time, 1e-7)
    nudged = np.array([start, rate, limit]) + 1e-20j * np.eye(3)
    assert found.values[0] == pytest.approx(closed_form(start, rate, limit, time), rel=1e-6)
    assert found.jacobian[0] == pytest.approx(closed_form(*nudged.T, time).imag / 1e-20, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-7])
def test_the_error_stays_below_the_tolerance_on_a_stiff_reaction(tolerance):
    def rates(a, b):
        return -0.04 * a + 1e4 * b * (1 - a - b), 0.04 * a - 1e4 * b * (1 - a - b) - 3e7 * b**2

    model = rddr.Equations()
    states = model.state("a", scale=1), model.state("b", scale=1e-5)
    for state, rate in zip(states, rates(*states), strict=True):
        model.rate(state, rate)
    nothing = np.empty(0, np.intp)
    found = sensitivities_of(rddr.SymbolicSimulator(model), nothing, nothing).step(
        np.array([1.0, 0]), nothing, 40, tolerance
    )
    exact = solve_ivp(lambda _, y: rates(*y), (0, 40), [1, 0], "Radau", rtol=1e-10, atol=1e-14).y[:, -1]
    assert abs(found.values[0] - exact[0]) < 2 * tolerance


def test_it_does_not_stick_beside_a_square_roots_origin():
    model = rddr.Equations()
    level = model.state("h")
    model.rate(level, 2 - ca.sqrt(level - 1))
    nothing = np.empty(0, np.intp)
    found = sensitivities_of(rddr.SymbolicSimulator(model), nothing, nothing).step(
        np.array([1 + 1e-15]), nothing, 10, 1e-4
    )
    exact = solve_ivp(lambda _, h: 2 - np.sqrt(h - 1), (0, 10), [1.0], rtol=1e-9).y[0, -1]
    assert found.values[0] == pytest.approx(exact, rel=1e-3)


def test_the_steady_state_and_its_gain():
    found = sensitivities_of(logistic(), ALL, np.array([2])).steady(np.array([2.0, 0.8]))
    assert found.values == pytest.approx([0.8])
    assert found.jacobian[0] == pytest.approx([0, 1])


def test_models_with_no_solution_say_so():
    model = rddr.Equations()
    level = model.state("h", value=1)
    model.rate(level, model.input("F") + level**2)
    runaway = rddr.SymbolicSimulator(model)
    with pytest.raises(rddr.SimulationError, match="no steady state"):
        runaway.steady_state(np.ones(1), np.ones(1))
    with pytest.raises(rddr.SimulationError, match="runs away"):
        sensitivities_of(runaway, ALL[:1], ALL).step(np.ones(1), np.ones(1), 5, 1e-2)


def step_from_nearby(start, rate, limit, time, tolerance):
    """A step of the logistic model that reuses one taken at rest, with N = K = 1 and r = 2."""
    model = sensitivities_of(logistic(), ALL, ALL)
    stride = model.step(np.array([1.0, 0]), np.array([2.0, 1.0]), time, tolerance).stride
    return model.step_like(stride, np.array([start, 0]), np.array([rate, limit]), time, tolerance)


@settings(max_examples=25)
@given(st.floats(-5e-3, 5e-3), st.floats(-0.01, 0.01), st.floats(-5e-3, 5e-3), st.floats(0.01, 30))
def test_a_reused_step_keeps_the_tolerance(start, rate, limit, time):
    point = np.array([1 + start, 2 + rate, 1 + limit])
    found = step_from_nearby(*point, time, 1e-4)
    slopes = closed_form(*(point + 1e-20j * np.eye(3)).T, time).imag / 1e-20
    if found is not None:
        assert found.values[0] == pytest.approx(closed_form(*point, time), abs=1e-5)
        assert found.jacobian[0] == pytest.approx(slopes, abs=0.005)


def test_a_step_is_reused_only_where_the_slopes_hold():
    assert step_from_nearby(1.001, 2, 1.001, 0.5, 1e-4) is not None
    assert step_from_nearby(1.0, 2, 1.01, 0.5, 1e-4) is not None
    assert step_from_nearby(1.0, 2, 1.1, 0.5, 1e-4) is None
    assert step_from_nearby(1.0, 3, 1.0, 0.5, 1e-4) is None


def test_a_step_is_not_reused_across_a_kink():
    model = rddr.Equations()
    level = model.state("h", value=1)
    model.rate(level, model.input("F") - ca.fmax(level, 3 * level - 2.02))
    tank, start = sensitivities_of(rddr.SymbolicSimulator(model), ALL[:1], ALL), np.ones(1)
    stride = tank.step(start, start, 1, 1e-4).stride
    assert tank.step_like(stride, start, 1.01 * start, 1, 1e-4).values == pytest.approx(1.01 - 0.01 / np.e)
    assert tank.step_like(stride, start, 1.05 * start, 1, 1e-4) is None


@pytest.mark.parametrize("count", [3, DENSE_LIMIT + 1], ids=["dense", "sparse"])
def test_a_reused_step_has_slopes_as_good_as_a_fresh_ones(count):
    """Equal lags, each behind an algebraic equation: x = u + (x0 - u) exp(-t / tau)."""
    model = rddr.Equations()
    target, tau = model.input("u"), model.parameter("tau", 1.0)
    for place in range(count):
        state, gap = model.state(f"x{place}", value=1), model.algebraic(0.0)
        model.zero(gap + state - target)
        model.rate(state, gap / tau)
    lags, start = sensitivities_of(rddr.SymbolicSimulator(model), ALL, ALL), np.repeat([1.0, 0.0], count)
    found = lags.step_like(lags.step(start, np.ones(2), 2, 1e-4).stride, start, np.array([1.01, 1]), 2, 1e-4)
    decay = np.exp(-2)
    assert found.values == pytest.approx(1.01 - 0.01 * decay)
    assert found.jacobian[:, :-1] == pytest.approx(np.c_[decay * np.eye(count), np.full(count, 1 - decay)])
    fresh = lags.step(start, np.array([1.01, 1]), 2, 1e-4)
    assert found.jacobian[:, -1] == pytest.approx(-0.02 * decay, abs=abs(fresh.jacobian[0, -1] + 0.02 * decay))
