import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.special import lambertw

import rddr
from rddr._derivatives import sensitivities_of
from rddr.testing import check_simulator
from rddr_simulators._equations import build

HEATER = ["tau_h*der(Th) = Tamb - Th + K*Q", "tau_s*der(Ts) = Th - Ts"]
PARAMETERS = {"K": 0.75, "tau_h": 150, "tau_s": 15, "Tamb": 23}


def model(equations, **keys):
    return build({"equations": equations, **keys}, Path())


def at_rest(simulator, *inputs):
    """Every variable at the steady state, from a cold start."""
    everything = sensitivities_of(simulator, np.empty(0, int), np.arange(len(simulator.variables)))
    return dict(zip(simulator.position, everything.steady(np.array(inputs, dtype=float)).values, strict=True))


def test_roles_and_units():
    heater = model([*HEATER, "loss = Th - Tamb"], inputs=["Q"], parameters=PARAMETERS, units={"Ts": "degC"})
    roles = {each.name: (each.role, each.unit) for each in heater.variables if each.role != "parameter"}
    assert roles == {"Th": ("state", None), "Ts": ("state", "degC"), "Q": ("input", None), "loss": ("output", None)}
    check_simulator(heater, {"Q": 40})


@settings(max_examples=15)
@given(st.integers(1, 5), st.integers(0, 1000))
def test_a_linear_model_is_exact_in_any_arrangement(n, seed):
    random = np.random.default_rng(seed)
    mass, matrix, gain = np.eye(n) + 0.1 * random.random((n, n)), random.normal(size=(n, n)), random.normal(size=n)

    def terms(row, form):
        return " + ".join(f"{factor!r}*{form.format(place)}" for place, factor in enumerate(row.tolist()))

    equations = [f"{terms(mass[i], 'der(x{})')} - r{i} = {float(gain[i])!r}*u" for i in range(n)]
    equations += [f"0 = 2*({terms(matrix[i], 'x{}')}) - 2*r{i}" for i in random.permutation(n)]
    simulator, start, inputs = model(equations, inputs=["u"]), random.normal(size=n), np.array([0.7])
    state = simulator.initial_state(inputs)
    assert len(state) == n or n > 3
    state[:n] = start
    system = np.vstack((np.linalg.solve(mass, np.column_stack((matrix, gain))), np.zeros(n + 1)))
    assert simulator.step(state, inputs, 0.8)[:n] == pytest.approx((expm(0.8 * system) @ [*start, 0.7])[:n], abs=1e-11)


def test_der_of_a_product():
    # A tank that fills with pure water dilutes what it held.
    tank = model(["der(V) = F", "der(V*C) = 0"], inputs=["F"])
    assert tank.step(np.array([2.0, 6.0]), np.array([0.5]), 8.0) == pytest.approx([6, 2], rel=1e-5)


@pytest.mark.parametrize(
    ("equation", "u", "expected"),
    [
        ("y*exp(y) = x", 5, lambertw(5).real),
        ("y*abs(y) = x - 1", 10, 3),
        ("y*abs(y) = x", -4, -2),
        ("log(y - 273) = x", 3, 273 + math.exp(3)),
        ("y^2 + 1e-5*y = 1e-14*x", 1, (math.sqrt(1e-10 + 4e-14) - 1e-5) / 2),
        ("1/(y - 1) = x", 4, 1.25),
        ("5.67e-8*y^4 = x", 5670, 1e11**0.25),
        ("exp(10 - 4000/y) = x", 2, 4000 / (10 - math.log(2))),
        ("log10(x) = 8 - 1730/(y + 233)", 760, 1730 / (8 - math.log10(760)) - 233),
        ("y + sign(y) = x", 5, 4),
    ],
)
def test_an_implicit_variable_is_found_without_a_guess(equation, u, expected):
    simulator = model(["der(x) = u - x", equation], inputs=["u"])
    assert at_rest(simulator, u)["y"] == pytest.approx(expected, rel=1e-6, abs=0)
    state = simulator.initial_state(np.array([u]))
    state[0] = u
    assert simulator.outputs(state, np.array([u], dtype=float)) == pytest.approx([expected], rel=1e-6, abs=0)


def test_a_guess_chooses_the_root():
    assert at_rest(model(["der(x) = u - x", "y^2 = x"], inputs=["u"], guesses={"y": -1}), 9)["y"] == pytest.approx(-3)


def test_coupled_tanks_start_cold():
    tanks = model(["der(h1) = F - Q", "Q = 0.5*sqrt(h1 - h2)", "der(h2) = Q - 0.4*sqrt(h2)"], inputs=["F"])
    assert at_rest(tanks, 2) == pytest.approx({"h1": 41, "h2": 25, "F": 2, "Q": 2})


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ([HEATER[0], "tau_s*der(Ts) = Thh - Ts"], "equation 2 .*none determines 'Thh'. Did you mean 'Th'"),
        (["tau_h*der(Th) = Tamb - Th + q", "q = k*Q", HEATER[1]], "equation 2 .*'k'. Did you mean 'K'"),
        (["tau_h*der(Th) = tamb - Th + K*Q + q", "q = 2*Ts", HEATER[1]], "equation 1 .*Did you mean 'Tamb'"),
        (HEATER[1:], "equation 1 .*too few equations.*'Th'"),
        (["der(x) + der(y) = Q"], r"too few equations to determine der\(x\), der\(y\)"),
        (["der(x) = sin(t)"], r"der\(t\) = 1"),
        ([*HEATER, "der(Ts) = 1"], "equation 3 .*too many equations: numbers 2, 3"),
        ([*HEATER, "Th = Ts"], "equation 3 .*one too many"),
        ([*HEATER, "Q = 5"], "equation 3 .*model.inputs"),
        ([*HEATER, "a + b = Th", "2*a + 2*b = Ts"], "equation 4 .*does not determine"),
        (["(K - 0.75)*der(x) = -x"], "a coefficient is 0"),
        (["der(Q) = 1"], "Q is an input"),
        (["tau_h*dTh/dt = K*Q - Th"], r"equation 1 .*write der\(Th\) for dTh/dt"),
        ([HEATER[0], "dTs / dt = Th - Ts"], r"equation 2 .*write der\(Ts\)"),
        (["der(K) = 1"], "only parameters"),
        ([*HEATER, "Th >= 0"], r"equation 3 .*\[variables\]"),
    ],
)
def test_a_faulty_model_is_explained(equations, message):
    with pytest.raises(rddr.InputError, match=message):
        model(equations, inputs=["Q"], parameters=PARAMETERS)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"input": ["Q"]}, "Did you mean 'inputs'"),
        ({"inputs": ["Q", "K"]}, "K is already an input"),
        ({"inputs": ["Q 1"]}, "cannot be a name"),
        ({"inputs": ["Q"], "units": {"TS": "K"}}, "model.units.*Did you mean 'Ts'"),
    ],
)
def test_a_faulty_table_is_explained(keys, message):
    with pytest.raises(rddr.InputError, match=message):
        model(HEATER, parameters=PARAMETERS, **keys)


def test_one_text_of_equations_may_hold_comments():
    simulator = model("# A tank\nder(h) = F - Q  # m3/s\n\nQ = 0.5*h", inputs=["F"])
    assert at_rest(simulator, 2) == pytest.approx({"h": 4, "F": 2, "Q": 2})
