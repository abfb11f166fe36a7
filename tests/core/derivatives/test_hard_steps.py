"""Steps through an empty tank or a kink, and whole records in one sweep."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rddr
from rddr._derivatives import sensitivities_of

BOTH = np.arange(2)


def tank(implicit=False, outflow=ca.sqrt):
    model = rddr.Equations()
    inflow, valve, level = model.input("F"), model.parameter("k", 0.4), model.state("h")
    flow = valve * outflow(level)
    if implicit:
        explicit, flow = flow, model.algebraic(0.5)
        model.zero(ca.sinh(flow) - ca.sinh(explicit))
    model.rate(level, inflow - flow)
    return rddr.SymbolicSimulator(model)


def step(simulator, level, inflow, duration):
    state = np.append(level, simulator.initial_state(np.zeros(2))[1:])
    return sensitivities_of(simulator, BOTH, BOTH).step(state, np.array([inflow, 0.4]), duration, 1e-5)


@pytest.mark.parametrize("implicit", [False, True], ids=["cvodes", "idas"])
def test_a_tank_runs_empty_and_refills(implicit, capfd):
    # By Torricelli's law the root of the level falls at k/2, so this tank is empty after 5.
    empty = step(tank(implicit), 1.0, 0.0, 8.0)
    assert empty.values[0] == 0
    assert empty.jacobian[0] == pytest.approx([0, 0, 0], abs=1e-2)

    def refilled(inflow, valve):
        return solve_ivp(lambda _, h: inflow - valve * np.sqrt(abs(h)), (0, 2), [0], rtol=1e-10, atol=1e-14).y[0, -1]

    found = step(tank(implicit), 0.0, 0.5, 2.0)
    slopes = [
        (refilled(0.501, 0.4) - refilled(0.499, 0.4)) / 2e-3,
        (refilled(0.5, 0.401) - refilled(0.5, 0.399)) / 2e-3,
    ]
    assert found.values[0] == pytest.approx(refilled(0.5, 0.4), rel=1e-4)
    assert found.jacobian[0, 1:] == pytest.approx(slopes, rel=1e-2)
    assert capfd.readouterr() == ("", "")


def test_two_tanks_come_level_and_stay_so():
    model = rddr.Equations()
    first, second = model.state("a"), model.state("b")
    model.rate(first, -((first - second) ** 0.6))
    model.rate(second, (first - second) ** 0.6)
    simulator, state = rddr.SymbolicSimulator(model), np.array([3.0, 1.0])
    for _ in range(2):
        state = simulator.step(state, np.empty(0), 10.0)
        assert state == pytest.approx([2, 2], rel=1e-6)


def test_a_stiff_kink_is_crossed():
    # The level rises at 0.02 to the sill at 0, and then settles at once where the outflow takes all.
    found = step(tank(outflow=lambda h: ca.sqrt(ca.fmax(h, 0))), -0.01, 0.02, 5.0)
    assert found.values[0] == pytest.approx((0.02 / 0.4) ** 2, rel=1e-3)
    assert found.jacobian[0] == pytest.approx([0, 2 * 0.02 / 0.4**2, -2 * 0.02**2 / 0.4**3], abs=1e-3)


def test_a_state_under_a_root_cannot_be_negative():
    assert tank().variables[2].min == 0
    assert tank(outflow=lambda h: ca.sign(h) * ca.sqrt(ca.fabs(h))).variables[2].min == -np.inf
    with pytest.raises(rddr.SimulationError, match="leaves its range"):
        tank().step(np.ones(1), np.array([-1.0, 0.4]), 5.0)


def test_a_switch_that_chatters_is_refused_within_the_budget(capfd):
    with pytest.raises(rddr.SimulationError, match="cannot go on"):
        step(tank(outflow=lambda h: 1e3 * ca.sign(h - 1)), 2.0, 0.0, 1e3)
    assert capfd.readouterr() == ("", "")


def sweep(simulator, inflows, duration):
    given, bounds = np.full((len(inflows), 3), np.nan), np.array([[-np.inf] * 3, [np.inf] * 3])
    given[:, 1], durations = inflows, np.full(len(inflows), duration)
    model = sensitivities_of(simulator, BOTH, np.array([2]))
    return model.sweep(np.array([1, 0, 0.4]), np.array([0, 0.4]), given, durations, 1e-7, bounds)


def test_a_sweep_matches_the_closed_form_of_a_lag():
    inflows, decay = np.random.default_rng(0).uniform(0, 1, 300), np.exp(-0.4 * 3)
    swept = sweep(tank(outflow=lambda h: h), inflows, 3.0)
    assert swept.aheads[:, 0] == pytest.approx(decay * swept.points[:, 0] + (1 - decay) * inflows / 0.4, rel=1e-6)
    assert (swept.points[1:, 0] == swept.aheads[:-1, 0]).all()
    assert swept.ahead_jacobians[:, 0, :2] == pytest.approx(np.tile([decay, (1 - decay) / 0.4], (300, 1)), rel=1e-3)


def test_a_sweep_stops_before_a_row_that_it_cannot_do():
    assert len(sweep(tank(), np.zeros(10), 1.1).points) == 4
    # At rest the state shows no error, however much too long the step is for this fast lag.
    assert len(sweep(tank(outflow=lambda h: 1e4 * h), np.full(10, 4e3), 1.0).points) == 0
