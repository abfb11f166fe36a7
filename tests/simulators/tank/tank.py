"""A draining tank, as a class and as a function."""

import math

import rddr


class Tank(rddr.Simulator):
    variables = (
        rddr.Variable("h", "state", unit="m", value=1.0, min=0),
        rddr.Variable("F", "input", unit="m3/s", value=0.5, min=0),
        rddr.Variable("A", "parameter", unit="m2", value=4.0),
        rddr.Variable("k", "parameter", value=0.4),
        rddr.Variable("Q", "output", unit="m3/s"),
    )

    def step(self, state, inputs, duration):
        return [advance(*state.tolist(), *inputs.tolist(), duration)]

    def steady_state(self, inputs, guess):
        inflow, _, k = inputs
        return [(inflow / k) ** 2]

    def outputs(self, state, inputs):
        return [inputs[2] * math.sqrt(state[0])]


def tank(h, F, A, k):
    outflow = k * math.sqrt(h)
    return {"der(h)": (F - outflow) / A, "Q": outflow}


def advance(h, F, A, k, duration):
    count = math.ceil(duration / 0.1)
    for _ in range(count):
        middle = h + 0.5 * duration / count * (F - k * math.sqrt(h)) / A
        h += duration / count * (F - k * math.sqrt(middle)) / A
    return h
