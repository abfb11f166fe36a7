"""Balances with no guesses, with exact tags, and within the optimiser's budget."""

import numpy as np
import pytest

import rddr
from steady_cases import equations, network, run

SPLIT = {"a": ["", "n"], "b": ["n", "m"], "c": ["m", ""], "d": ["m", ""]}


def test_an_exchanger_whose_outlets_are_not_read():
    lines = [
        "Q = 8.4*(Th - hot)",
        "Q = 12.6*(cold - Tc)",
        "Q = 8*((Th - cold) - (hot - Tc))/ln((Th - cold)/(hot - Tc))",
    ]
    result = run(equations(lines, {"Th": 0.5, "Tc": 0.5}), [400, 300])
    decay = np.exp(-8 / 8.4 * (1 - 8.4 / 12.6))  # By the effectiveness of a counterflow exchanger.
    assert result.unmeasured["Q"].item() == pytest.approx(840 * (1 - decay) / (1 - 8.4 / 12.6 * decay))


@pytest.mark.parametrize("read", ["rsc", "rs"])
def test_a_temperature_whose_rates_vanish_at_the_usual_start(read):
    truth = {"r": 2e6 * np.exp(-5000 / 350), "s": 4e3 * np.exp(-3000 / 350), "c": 2}
    case = equations(["r = 1e6*exp(-5000/T)*c", "s = 2e3*exp(-3000/T)*c"], dict.fromkeys(read, 0.01))
    assert run(case, [truth[name] for name in read]).unmeasured["T"].item() == pytest.approx(350)


def test_readings_at_which_the_equations_have_no_value():
    result = run(equations(["F = 3*sqrt(p - q)"], {"F": 0.01, "p": 0.1, "q": 0.1}), [0.6, 5, 5.05])
    flow, high, low = result.reconciled.iloc[0]
    assert (flow, high - low, high + low) == pytest.approx((0.6, 0.04, 10.05), abs=1e-3)


@pytest.mark.parametrize("bounds", [{}, {"min": 0}])
def test_a_guess_on_a_flat_spot(bounds):
    lines, guesses = ["y = x*w", "z = x*w^2", "v = x^2*w"], {"guesses": {"x": 0, "w": 0}}
    result = run(equations(lines, dict.fromkeys("yzv", 0.1), dict.fromkeys("xw", bounds), guesses), [6, 18, 12])
    assert list(result.unmeasured.iloc[0][["x", "w"]]) == pytest.approx([2, 3])


def test_an_exact_flow():
    result = run(network(SPLIT, [0, 1, 1, 1]), [10, 11, 5, 4])
    assert list(result.reconciled.iloc[0]) == pytest.approx([10, 10, 5.5, 4.5])
    assert list(result.sigma.iloc[0]) == pytest.approx([0, 0, 0.5**0.5, 0.5**0.5], abs=1e-9)
    assert list(result.samples.iloc[0][["chi2", "dof"]]) == pytest.approx([1.5, 2])


def test_exact_flows_that_disagree_cost_their_row():
    status = run(network(SPLIT, [0, 0, 1, 1]), [[10, 10, 5, 4], [10, 11, 5, 4], [9, 9, 5, 4]]).samples["status"]
    assert list(status == "ok") == [True, False, True]
    assert "node n cannot be closed" in status.iloc[1]


def curved(**options):
    case = equations(["y = x^2", "z = 2*x*y"], {"x": 0.1, "y": 0.3, "z": 1}, optimizer_options=options)
    return run(case, [[2.1, 4, 18], [2.3, 4.5, 17]])


@pytest.mark.parametrize("options", [{"max_evaluations": 1}, {"max_seconds": 1e-9}])
def test_a_spent_budget_is_reported(options):
    for result in (curved(**options), run(network(SPLIT, [1] * 4, optimizer_options=options), [10, 11, 5, 4])):
        assert result.samples["status"].str.contains("budget ran out").all()


def test_an_ample_budget_changes_nothing_and_a_loose_tolerance_saves_iterations():
    plain, loose = curved(), curved(tolerance=0.1)
    assert curved(max_evaluations=50, max_seconds=60).reconciled.equals(plain.reconciled)
    assert (loose.samples["iterations"] < plain.samples["iterations"]).all()
    assert np.abs((loose.reconciled - plain.reconciled) / plain.sigma).max(axis=None) < 0.05


def test_whole_numbers_as_bounds(monkeypatch):
    class Doubler(rddr.Simulator):
        variables = (rddr.Variable("x", "input", min=0, max=9, value=1), rddr.Variable("y", "output", min=0, max=99))

        def outputs(self, state, inputs):
            return 2 * inputs

    monkeypatch.setattr("rddr._case._setup.build_model", lambda case: Doubler())
    result = run(equations([], {"x": 1, "y": 1}), [2.5, 4])
    assert list(result.reconciled.iloc[0]) == pytest.approx([2.1, 4.2], abs=1e-4)


def test_a_row_that_kills_the_simulator_starts_it_only_a_few_times(tmp_path):
    log = tmp_path / "deaths"
    lines = (
        "import os",
        "def model(F):",
        "    if F > 5:",
        f"        open({str(log)!r}, 'a').write('x')",
        "        os._exit(3)",
    )
    (tmp_path / "model.py").write_text("\n".join([*lines, "    return {'Q': 2 * F}"]))
    model = {"kind": "python", "target": f"{tmp_path / 'model.py'}:model", "inputs": ["F"], "outputs": ["Q"]}
    case = rddr.Case(model=model, tags={"F": {"sigma": 0.1}, "Q": {"sigma": 0.1}})
    status = run(case, [[2, 4.1], [8, 16], [9, 18], [2.1, 4]]).samples["status"]
    assert list(status == "ok") == [True, False, False, True]
    assert "exit status 3" in status.iloc[1]
    assert len(log.read_text()) <= 6
