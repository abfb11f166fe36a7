import math
import threading

import numpy as np
import pytest

import rddr
from rddr import Variable
from rddr._derivatives._differences import FiniteDifferences
from rddr.testing import check_simulator


def lag(changes=None, **members):
    """A sound first-order lag, with some members replaced."""
    simulator = Lag()
    vars(simulator).update(members)
    simulator.variables = [(changes or {}).get(each.name, each) for each in simulator.variables]
    return simulator


class Lag(rddr.Simulator):
    variables = (
        Variable("x", "state", unit="degC"),
        Variable("u", "input", unit="kW", value=3.0),
        Variable("tau", "parameter", unit="s", value=2.0),
        Variable("y", "output", unit="barg"),
    )

    def step(self, state, inputs, duration):
        return inputs[0] + (state - inputs[0]) * math.exp(-duration / inputs[1])

    def outputs(self, state, inputs):
        return state**2


class IgnoresDuration(Lag):
    def step(self, state, inputs, duration):
        return super().step(state, inputs, 1.0)


class OneEulerStep(Lag):
    def step(self, state, inputs, duration):
        return state + duration * (inputs[0] - state) / inputs[1]


class Remembers(Lag):
    last = 0.0

    def outputs(self, state, inputs):
        self.last = (self.last + state[0]) / 2 + 0.01 * inputs[0]
        return [self.last]


class Overwrites(Lag):
    def step(self, state, inputs, duration):
        state[:] = super().step(state, inputs, duration)
        return state


class WrongSteadyState(Lag):
    def steady_state(self, inputs, guess):
        return 1.01 * inputs[:1]


class BrokenSteadyState(Lag):
    def steady_state(self, inputs, guess):
        return inputs[2]


class TwoOutputs(Lag):
    def outputs(self, state, inputs):
        return [1.0, 2.0]


class GivesNan(Lag):
    def outputs(self, state, inputs):
        return np.sqrt(-state)


class StaysClosed(Lag):
    closed = False

    def close(self):
        self.closed = True

    def outputs(self, state, inputs):
        if self.closed:
            raise ValueError("closed file")
        return state


class Noisy(Lag):
    def outputs(self, state, inputs):
        return state + 0.01 * np.sin(1e6 * state)


class Overstated(FiniteDifferences):
    exact = True

    def step(self, *arguments, **keywords):
        found = super().step(*arguments, **keywords)
        found.jacobian[0, 1] *= 1.2
        return found


class WrongDerivative(Lag):
    def _own_sensitivities(self, free, wanted):
        return Overstated(self, free, wanted)


def test_a_sound_simulator_passes():
    assert check_simulator(Lag()) is None


@pytest.mark.parametrize(
    ("simulator", "fault"),
    [
        (Lag, "not an instance"),
        (lag({"y": Variable("x", "output")}), "'x' is declared 2 times"),
        (lag({"y": Variable("y", "outputs")}), "Did you mean 'output'"),
        (lag({"y": Variable("y", "output", unit="furlongz")}), "unit of y"),
        (lag({"y": Variable("y", "output", bases=("w",))}), "basis 'w'"),
        (lag({"tau": Variable("tau", "parameter")}), "tau has no value"),
        (lag({"tau": Variable("tau", "parameter", value=2, max=1)}), "min <= value <= max"),
        (lag(time_unit="kg"), "time_unit"),
        (lag(lock=threading.Lock()), "cannot be pickled"),
        (IgnoresDuration(), "two half steps"),
        (OneEulerStep(), "two half steps"),
        (Remembers(), "different results"),
        (Overwrites(), "changes its arguments"),
        (WrongSteadyState(), "moves the steady state"),
        (BrokenSteadyState(), "IndexError"),
        (TwoOutputs(), "shape"),
        (GivesNan(), "NaN"),
        (StaysClosed(), "open again"),
        (Noisy(), "derivative of y by"),
        (WrongDerivative(), "derivative of x by u"),
    ],
)
def test_a_broken_simulator_is_caught(simulator, fault):
    with pytest.raises(AssertionError, match=fault):
        check_simulator(simulator)


def test_an_operating_point_is_asked_for():
    with pytest.raises(rddr.InputError, match="u has no typical value"):
        check_simulator(lag({"u": Variable("u", "input")}))
    with pytest.raises(rddr.InputError, match="Did you mean 'tau'"):
        check_simulator(Lag(), {"tao": 1.0})
