"""Câmara (2018), chapter 5: how the set-up of a solver decides whether a reconciliation converges."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import chi2

from rddr._base import _wording
from rddr._base._errors import InputError
from rddr._output._page import Number, Section, Table, Text
from rddr_benchmarks._comparison import Comparison, above, below
from rddr_benchmarks._statistics import mean
from rddr_benchmarks._studies import _offshore_solvers as offshore
from rddr_benchmarks._studies._offshore import PARAMETERS
from rddr_benchmarks._studies._offshore_solvers import FREE, MEASURED, SIGMAS, TRUTH, AsCase, Textbook
from rddr_benchmarks._study import StudyFindings, Work

RUNS, BLOCK = 100, 5
"""The source's configurations stall at length, so they get only the first sample of each block."""
NEAR = 0.1
"""A J within this of the minimum has converged."""
SWARM: dict[str, Any] = {"precondition": False, "particles": 5, "generations": 60}  # Table 5.5
SWARM |= {"inertia": 0.7, "cognitive": 1, "social": 1, "tolerance": 1e-3}

Solver = Textbook | AsCase


class Configuration(NamedTuple):
    """One of the source's set-ups, with its J for each of its five samples (Tables 5.6 to 5.12)."""

    solver: Solver
    published: tuple[int, ...]


CONFIGURATIONS = {
    "1: simultaneous": Configuration(AsCase("equations", prior=True), (347, 633, 62, 3352, 990)),
    "2a: central, from the readings": Configuration(Textbook(prior=True), (266, 482, 4, 192, 448)),
    "2b: central, from the truth": Configuration(Textbook(start=1, prior=True), (20, 5, 4, 19, 11)),
    "2c: central, from 10 % above": Configuration(Textbook(start=1.1, prior=True), (20, 5, 4, 26, 11)),
    "2d: central, from 10 % below": Configuration(Textbook(start=0.9, prior=True), (1241, 5, 4, 1094, 11)),
    "2e: forward, from the readings": Configuration(Textbook("forward", prior=True), (121, 528, 217, 1138, 167)),
    "2f: forward, from the truth": Configuration(Textbook("forward", start=1, prior=True), (33, 21, 12, 31, 24)),
    "2g: forward, from 10 % above": Configuration(
        Textbook("forward", start=1.1, prior=True), (997, 4047, 189, 2221, 1243)
    ),
    "2h: forward, from 10 % below": Configuration(
        Textbook("forward", start=0.9, prior=True), (148, 1673, 570, 1979, 675)
    ),
    "3: as 2a, with no prior": Configuration(Textbook(), (485, 1042, 3, 171, 528)),
    "4, its swarm alone": Configuration(Textbook(optimizer="pso", options=SWARM), (748, 89, 578, 291, 686)),
    "4: swarm, then as 3": Configuration(Textbook(optimizer="hybrid", options=SWARM), (14, 4, 3, 17, 11)),
}
BLACK_BOX, EQUATIONS, WITH_PRIOR = "rddr's defaults, black box", "rddr's defaults, equations", "1: simultaneous"
STEPS = {
    f"{scheme}, step {step:g}": Textbook(scheme, step, optimizer="gauss-newton", options={})
    for step in (1.5e-8, 6e-6, 5e-3)
    for scheme in ("forward", "central")
}
SOLVERS: dict[str, Solver] = {BLACK_BOX: AsCase("python"), EQUATIONS: AsCase("equations")}
SOLVERS |= {name: each.solver for name, each in CONFIGURATIONS.items()} | STEPS


def study(work: Work) -> StudyFindings:
    """Câmara (2018): starts, differences and a swarm for a black box, on a stand-in for his offshore plant."""
    count, (solvers, lacking) = work.runs or RUNS, _available()
    solves = solve(work, solvers, count)
    by_solver = dict(iter(solves.groupby("solver", sort=False)))

    def reached(name: str) -> str:
        return f"{by_solver[name]['converged'].sum():,}"

    return StudyFindings(
        "Solvers for a black box",
        "Câmara (2018), chapter 5",
        [*_configurations(by_solver), *convergence(by_solver), *_limits()],
        summary=[
            "The source's simulator is proprietary, so no published J can be repeated. This is a simulated "
            "stand-in with the same variables and sigmas: only the pattern can be compared.",
            f"Of {_wording.count(count, 'sample')}, rddr's defaults for a black box reach the minimum in "
            f"{reached(BLACK_BOX)}. Forward and central differences reach it in {reached('forward, step 0.005')} and "
            f"{reached('central, step 0.005')} with a step of 0.005, and in {reached('forward, step 1.5e-08')} and "
            f"{reached('central, step 6e-06')} with their usual steps. The source changed the scheme and the step "
            "together.",
            *lacking,
        ],
        method=_METHOD,
        tables={"solves": solves},
        sections=[_overview(by_solver)],
    )


def solve(work: Work, solvers: Mapping[str, Solver], runs: int) -> pd.DataFrame:
    """A row for each sample and solver."""
    tasks = [(solvers, range(first, min(first + BLOCK, runs))) for first in range(0, runs, BLOCK)]
    return pd.DataFrame([row for block in work.map(_block, tasks, "Solving") for row in block])


def convergence(by_solver: Mapping[str, pd.DataFrame]) -> Iterator[Comparison]:
    group = "Not in the source: the share that reaches the minimum"
    for name in (BLACK_BOX, EQUATIONS, *STEPS):
        step = STEPS[name].step if name in STEPS else 5e-3
        # At the step between these two, the share depends on the optimiser.
        expected = {1.5e-8: 0.0, 5e-3: 1.0}.get(step or 0)
        yield Comparison(name, None, mean(by_solver[name]["converged"]), tolerance=0.05, expected=expected, group=group)
    for name, title, tolerance in ((EQUATIONS, "Without the prior", 0.6), (WITH_PRIOR, "With the prior", 0.7)):
        found, expected = mean(by_solver[name]["objective"]), degrees(SOLVERS[name].prior)
        group = "Not in the source: the mean J, against chi-square"
        yield Comparison(title, None, found, tolerance=tolerance, expected=expected, group=group)


def degrees(prior: bool) -> int:
    return int(MEASURED.sum()) - FREE + len(PARAMETERS) * prior


def limit(prior: bool) -> float:
    """Of the global test, at 99 %."""
    return float(chi2.isf(0.01, degrees(prior)))


def _available() -> tuple[dict[str, Solver], list[str]]:
    """The solvers that this installation has, and what the others need."""
    solvers, lacking = {}, []
    for name, solver in SOLVERS.items():
        try:
            if isinstance(solver, Textbook):
                solver.make_optimizer()
            solvers[name] = solver
        except InputError as error:
            lacking.append(f'"{name}" was not run: {error}')
    return solvers, lacking


def _block(task: tuple[Mapping[str, Solver], range]) -> list[dict[str, Any]]:
    rows = []
    for run in task[1]:
        readings = offshore.sample(run)
        least = {prior: offshore.minimum(readings, prior) for prior in (False, True)}
        for name, solver in task[0].items():
            if run % BLOCK and name in CONFIGURATIONS and isinstance(solver, Textbook):
                continue
            found = solver.solve(readings, run)
            objective = offshore.objective(found.unknowns, readings, solver.prior)
            errors = ((offshore.simulate(found.unknowns) - TRUTH) / SIGMAS)[MEASURED]
            rows.append(
                {
                    "run": run + 1,
                    "solver": name,
                    "status": found.status,
                    "objective": objective,
                    "minimum": least[solver.prior],
                    "converged": objective - least[solver.prior] < NEAR,
                    "passes": objective <= limit(solver.prior),
                    "beyond_3_sigmas": np.nan if np.isnan(objective) else (np.abs(errors) > 3).sum(),
                    "calls": found.calls,
                }
            )
    return rows


def _configurations(by_solver: Mapping[str, pd.DataFrame]) -> Iterator[Comparison]:
    for name, (solver, published) in CONFIGURATIONS.items():
        if name in by_solver:
            share = float(np.mean(np.array(published) <= limit(solver.prior)))
            yield Comparison(
                name,
                share,
                mean(by_solver[name]["passes"]),
                holds_within=below(0.5) if share < 0.5 else above(0.5),
                direction_only=True,
                reason=_EXACT if isinstance(solver, AsCase) else _STAND_IN,
                group="Tables 5.6 to 5.12: the share that passes the global test",
            )


def _limits() -> Iterator[Comparison]:
    for prior, title, published, expected in ((False, "Without", 7, 18.48), (True, "With", 12, 26.22)):
        group = "The global test"
        yield Comparison(f"{title} the prior, degrees of freedom", published, degrees(prior), group=group)
        yield Comparison(
            f"{title} the prior, limit", None, limit(prior), tolerance=0.01, expected=expected, group=group
        )


def _overview(by_solver: Mapping[str, pd.DataFrame]) -> Section:
    rows = [
        [
            name,
            len(each),
            float(np.median(CONFIGURATIONS[name].published)) if name in CONFIGURATIONS else None,
            each["objective"].median(),
            *(Number(each[column].mean(), ".2f") for column in ("passes", "converged", "beyond_3_sigmas")),
            Number(each["calls"].mean(), ",.0f"),
        ]
        for name, each in by_solver.items()
    ]
    header = ["Solver", "Samples", "Published median J", "Median J", "Passes", "At the minimum"]
    header += ["Values 3 sigmas off", "Calls"]
    text = "Passing the global test is no proof of convergence. solves.csv has each solver's own status."
    return Section("Every solver", [Text(text, "quiet"), Table(header, rows)])


_EXACT = (
    "Ours has the equations and their exact derivatives. The source differenced a black box, so its verdict against "
    "the simultaneous approach does not carry over."
)
_STAND_IN = (
    "Another plant and another solver, against five samples. How far a small step gets depends on the simulator's own "
    "noise, which the source does not give."
)
_METHOD = (
    "Three trains, each a heat exchanger and a separator, feed one atmospheric separator. There are 12 measured "
    "inputs, 12 measured outputs and 5 parameters, with the relative sigmas of Table 5.2. The equations and the true "
    "values are assumed. Rounding the outputs to six digits makes it a black box. There is noise, and no gross error.",
    "J is the sum of the squared adjustments in sigmas. The prior adds the parameters' distance from values drawn with "
    "8 % noise; the source's formula gives 7 degrees of freedom, and its 12 counts these as readings. J is taken on "
    f"the unrounded model, wherever the solver stopped. It has converged within {NEAR:g} of the minimum that SciPy's "
    "least squares finds. A solver that stalls is a result here, and no failure of the study.",
    "Configurations 2 to 4 use rddr's interior-point method and swarm, with the source's settings: no preconditioning, "
    f"relative steps of 1.5e-8 forward and 6e-6 central, and at most {offshore.MOST_CALLS:,} calls. Unlike the "
    "source's, their variables are scaled by their sigmas. A start at or near the truth is a probe, which no user has. "
    "They get a fifth of the samples. The plant is another, so a share is judged only on whether most samples pass.",
    "The steps are compared with gauss-newton, from the readings and with no prior. rddr's defaults go through a case, "
    "as a user's would.",
)
