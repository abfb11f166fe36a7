"""Runs through the points at which a model ends or has a kink. The records are simulated by SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from public_problems import reconcile, simulated

SIGMAS = {"F": 0.01, "h": 0.02, "Q": 0.01}
OUTLETS = {"sqrt(h)": 0.0, "sqrt(max(h, 0))": 0.0, "sqrt(h - 1)": 1.0}


@pytest.mark.parametrize("outlet", OUTLETS)
@pytest.mark.parametrize(
    ("estimator", "sigma"), [("welsch", 0.01), ("wls", 0.0), pytest.param("wls", 0.01, marks=pytest.mark.slow)]
)
def test_a_tank_that_empties_and_refills_loses_no_row(outlet, estimator, sigma):
    time, random, head = np.arange(32), np.random.default_rng(0), [1.0]
    inflow, sigmas = np.where((time > 2) & (time < 24), 0.0, 0.4), SIGMAS | {"F": sigma}
    for flow in inflow[:-1]:
        found = solve_ivp(
            lambda _, h, flow=flow: (flow - 0.4 * np.sqrt(h.clip(0))) / 2, (0, 1), head[-1:], atol=1e-10, rtol=1e-8
        )
        head.append(max(found.y[0, -1], 0.0))
    truth = {"F": inflow, "h": np.array(head) + OUTLETS[outlet], "Q": 0.4 * np.sqrt(head)}
    readings = {"time": time} | {tag: random.normal(truth[tag], sigmas[tag]) for tag in truth}
    result = reconcile(["2*der(h) = F - Q", f"Q = 0.4*{outlet}"], sigmas, readings, None, ["F"], estimator=estimator)
    assert head.count(0) > 5
    assert (result.samples["status"] == "ok").all()
    assert all(np.abs(result.reconciled[tag] - truth[tag]).max() < 3 * sigmas[tag] for tag in "hQ")


def test_equations_that_have_no_value_at_the_usual_start():
    time = np.arange(12.0)
    (truth,) = simulated(lambda T: [-0.1 * np.sqrt(T - 20) * np.log(T - 10)], [80], time)
    readings = {"time": time, "T": np.random.default_rng(0).normal(truth, 0.2)}
    result = reconcile(["der(T) = -0.1*sqrt(T - 20)*ln(T - 10)"], {"T": 0.2}, readings)
    assert list(result.reconciled["T"]) == pytest.approx(truth, abs=0.5)
