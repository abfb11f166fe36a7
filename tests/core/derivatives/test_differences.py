import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rddr
from rddr import Variable
from rddr._derivatives import sensitivities_of
from rddr._derivatives._differences import FiniteDifferences


def rounded(value):
    return float(f"{value:.6g}")


class Map(rddr.Simulator):
    def __init__(self, function, **declaration):
        self.variables = [Variable("y", "output"), Variable("x", "input", **declaration)]
        self.function, self.asked = function, []

    def outputs(self, state, inputs):
        self.asked.append(inputs[0])
        return self.function(inputs[0])


def slope(simulator, x):
    found = FiniteDifferences(simulator, np.array([0]), np.array([0, 1])).steady(np.array([x]))
    assert found.values[1] == x and found.jacobian[1, 0] == 1
    return found.jacobian[0, 0]


@pytest.mark.parametrize(
    ("function", "x", "expected"),
    [
        (lambda x: x**3, 6e5, 3 * 6e5**2),
        (math.log, 1e-9, 1e9),
        (lambda x: 2 + x, 0.0, 1),
        (lambda x: 2 + x, 1e-11, 1),
        (lambda x: 273.15 + 20 * x, 1e-4, 20),
        (lambda x: 273.15 + x, 0.7, 1),
        (lambda T: math.exp(-12000 / T), 350.0, 12000 / 350**2 * math.exp(-12000 / 350)),
        (lambda T: 1 / (T - 348), 350.0, -0.25),
        (lambda p: math.sqrt(p - 100), 100.2, 0.5 / math.sqrt(0.2)),
        (lambda x: max(x, 0.003), 1e-6, 0),
        (lambda x: 5 + (x - 1) ** 2, 1.0, 0),
    ],
)
def test_slopes_of_six_digit_outputs(function, x, expected):
    assert slope(Map(lambda x: rounded(function(x))), x) == pytest.approx(
        expected, rel=0.02, abs=0 if expected else 1e-3
    )


@given(st.floats(-8, 8), st.sampled_from([-2, -1, -0.5, 0.5, 1, 3]), st.floats(-8, 8))
def test_a_power_law_at_any_size(decades, power, factor):
    x, gain = 10**decades, 10**factor
    found = slope(Map(lambda x: rounded(gain * math.pow(x, power))), x)
    assert found == pytest.approx(gain * power * x ** (power - 1), rel=5e-3, abs=0)


@given(st.floats(0, 1), st.floats(1e-3, 10))
def test_bounds_are_never_crossed(share, width):
    simulator = Map(lambda x: x * x, min=300, max=300 + width)
    x = 300 + share * width
    assert slope(simulator, x) == pytest.approx(2 * x, rel=1e-6)
    assert min(simulator.asked) >= 300 and max(simulator.asked) <= 300 + width


@pytest.mark.parametrize("side", [1, -1])
def test_one_side_is_enough(side):
    assert slope(Map(lambda x: x**3 if side * (x - 2) >= 0 else math.nan), 2.0) == pytest.approx(12, rel=1e-4)


def test_the_step_can_be_set():
    simulator = Map(math.exp)
    simulator.difference_step = 1e-5
    assert slope(simulator, 2.0) == pytest.approx(math.exp(2), rel=1e-9)
    assert max(simulator.asked) == pytest.approx(2 + 2e-5, rel=1e-12)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: math.log(-x),
        lambda x: math.nan,
        lambda x: math.inf,
        lambda x: [1, 2],
        lambda x: [[1]],
        lambda x: None,
        lambda x: "1",
        lambda x: 1j,
        lambda x: exit(3),
        lambda x: 1.0 if x == 2 else math.nan,
    ],
)
def test_every_failure_is_a_simulation_error(function):
    with pytest.raises(rddr.SimulationError):
        slope(Map(function), 2.0)


class Drain(rddr.Simulator):
    """dx/dt = (u - x) / tau, with a working value that must come back untouched."""

    variables = (Variable("x", "state"), Variable("u", "input"), Variable("tau", "parameter", value=1.0))

    def initial_state(self, inputs):
        return np.array([1.0, 42.0])

    def step(self, state, inputs, duration):
        assert state[1] == 42
        return [rounded(inputs[0] + (state[0] - inputs[0]) * math.exp(-duration / inputs[1])), 42.0]


def test_a_step_matches_the_closed_form():
    found = sensitivities_of(Drain(), np.array([0, 1]), np.array([0])).step(
        np.array([1.0, 42]), np.array([3.0, 2]), 1, 1e-6
    )
    decay = math.exp(-0.5)
    assert found.jacobian[0] == pytest.approx([decay, 1 - decay, -2 * decay / 4], rel=3e-3)
    assert found.state[1] == 42


@pytest.mark.parametrize("tau", [1e-3, 1, 300, 1e5])
def test_a_steady_state_is_found_by_stepping(tau):
    found = sensitivities_of(Drain(), np.array([0]), np.array([0])).steady(np.array([350.0, tau]))
    assert found.values == pytest.approx([350], rel=1e-4)
    assert found.jacobian[0] == pytest.approx([1], rel=0.02)


def test_an_integrator_has_no_steady_state():
    class Filling(Drain):
        def step(self, state, inputs, duration):
            return [state[0] + duration * inputs[0], 42]

    with pytest.raises(rddr.SimulationError, match="no steady state"):
        sensitivities_of(Filling(), np.array([0]), np.array([0])).steady(np.array([1.0, 1.0]))
