"""The stand-in for the offshore plant of Câmara (2018), and the solvers on it."""

import numpy as np
import pandas as pd
import pytest

from rddr import InputError
from rddr_benchmarks._studies import _camara_solvers, _offshore
from rddr_benchmarks._studies import _offshore_solvers as offshore
from rddr_benchmarks._studies._camara_solvers import BLACK_BOX, CONFIGURATIONS, EQUATIONS, SOLVERS, WITH_PRIOR
from rddr_benchmarks._study import Work
from rddr_optimizers import _pyswarms
from study_checks import assert_sound, under


def test_the_nominal_temperatures():
    found = _offshore.plant(**_offshore.UNKNOWNS)
    temperatures = [found[f"T_{stream}_{train}"] for stream in ("oil", "water") for train in "ABT"]
    assert temperatures == pytest.approx([68.817, 66.434, 69.973, 85.275, 84.644, 90.926], abs=1e-3)


@pytest.mark.slow
def test_a_quick_look(monkeypatch):
    monkeypatch.setattr(offshore, "MOST_CALLS", 2000)  # The source's configurations stall until they have used all.
    findings = _camara_solvers.study(Work(runs=1))
    assert_sound(findings)
    solves = findings.tables["solves"].set_index("solver")
    assert solves.loc[[BLACK_BOX, EQUATIONS, WITH_PRIOR, "forward, step 0.005"], "converged"].all()
    assert not solves.loc[["forward, step 1.5e-08", "central, step 1.5e-08"], "passes"].any()
    assert solves.loc[["forward, step 1.5e-08", "central, step 1.5e-08"], "calls"].max() < offshore.MOST_CALLS
    assert (solves["objective"] > solves["minimum"] - 1e-4).all()
    assert solves["calls"].max() <= offshore.MOST_CALLS
    passes = {name.split(":")[0]: 5 * each.published for name, each in under(findings, "Tables 5.6").items()}
    assert [passes[each] for each in ("1", "2e", "2a", "2f", "2b", "3", "4")] == pytest.approx([0, 0, 1, 3, 5, 1, 5])


def test_the_usual_small_step_fails_through_a_case_too():
    readings = offshore.sample(0)
    found = offshore.AsCase("python", keys={"difference_step": 1.5e-8}).solve(readings)
    assert not offshore.objective(found.unknowns, readings, False) < offshore.minimum(readings, False) + 0.1


def test_without_the_swarm_library_the_rest_is_run(monkeypatch):
    def refuse():
        raise InputError("install the extra")

    monkeypatch.setattr(_pyswarms, "require", refuse)
    solvers, lacking = _camara_solvers._available()
    assert set(SOLVERS) - set(solvers) == {name for name in CONFIGURATIONS if name.startswith("4")}
    assert ["install the extra" in each for each in lacking] == [True, True]


def test_the_typed_figures_are_those_of_the_outside_table(shared):
    table = pd.read_csv(shared / "identification" / "offshore_solver_results.csv", comment="#")
    typed = {name.split(":")[0]: list(each.published) for name, each in CONFIGURATIONS.items()}
    assert typed.pop("4, its swarm alone") == list(table["objective_after_pso"].dropna())
    assert typed == table.groupby("config")["objective"].agg(list).to_dict()


@pytest.mark.slow
def test_the_defaults_reach_the_minimum_in_95_of_100_samples():
    assert _camara_solvers.solve(Work(), {BLACK_BOX: SOLVERS[BLACK_BOX]}, 100)["converged"].sum() >= 95


@pytest.mark.slow
def test_the_objective_is_chi_square():
    solves = _camara_solvers.solve(Work(), {name: SOLVERS[name] for name in (EQUATIONS, WITH_PRIOR)}, 500)
    means = solves.groupby("solver")[["objective", "passes", "converged"]].mean().loc[[EQUATIONS, WITH_PRIOR]]
    assert (np.abs(means["objective"] - [7, 12]) <= [0.6, 0.7]).all(), means
    assert (means["passes"] >= 0.975).all()
    assert (means["converged"] == 1).all()
