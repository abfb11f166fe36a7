"""Records as plants have them: noise with memory, offsets within the sigma, and a model that is a little wrong."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rddr._base._wording import count
from rddr._case._case import Case
from rddr_benchmarks._charts import cells
from rddr_benchmarks._comparison import Comparison
from rddr_benchmarks._methods._plugin import Plugin
from rddr_benchmarks._plant import SimulatedPlant
from rddr_benchmarks._report import accuracy_against_time, rankings
from rddr_benchmarks._runner import Candidate, Experiment
from rddr_benchmarks._scenario import Scenario
from rddr_benchmarks._statistics import mean, summarise
from rddr_benchmarks._studies._assumptions import CLASSICAL
from rddr_benchmarks._studies._farias import network
from rddr_benchmarks._studies._menezes_columns import splitter
from rddr_benchmarks._study import Figure, StudyFindings, Work

ROWS, DEFAULT = 200, "rddr's default"
METHODS = (
    Candidate(DEFAULT),
    Candidate("white errors", {"errors": "white"}),
    Candidate("no events", {"events": False}),
    Candidate("white errors, no events", CLASSICAL),
    Candidate("least squares", {"estimator": "wls"}),
    Candidate("exponential smoothing", plugin=Plugin("exponential")),
)
EKF = Candidate("extended Kalman filter", plugin=Plugin("ekf"))
_A_LITTLE = {"outliers": 0.01, "outlier_size": (5, 12), "memory": 0.5, "offset": 0.6}
SCENARIOS: dict[str, dict[str, Any]] = {
    "textbook": {"outliers": 0.02, "outlier_size": (5, 12)},
    "filtered": {"memory": 0.8},
    "calibration": {"offset": 0.9},
    "wrong model": {},
    "everyday": _A_LITTLE,
    "everyday, bias": _A_LITTLE | {"biases": {"size": 6}},
}
MISMATCH = {"wrong model": 0.05, "everyday": 0.02, "everyday, bias": 0.02}
"""How far the true plant's parameter is from the model's."""

_METHOD = (
    f"Each record has {ROWS} rows. The plants are two tanks in series with a moving inflow, the splitter of de Menezes "
    "(2021) with a step in its feed, and the steady steam network. Every case holds only the nominal model and the "
    "sigmas, and no method is tuned.",
    "textbook is white noise with 2 % of outliers. filtered noise has a correlation of 0.8 from row to row. In "
    "calibration, 0.9 of each sigma is a constant offset. In wrong model, the first tank's valve or the splitter's "
    "reflux ratio is 5 % from the model's; the network has no parameter. everyday has a little of each: 1 % of "
    "outliers, a correlation of 0.5, offsets of 0.6 and 2 % on the parameter. The last adds a bias of 6 sigma on one "
    "meter, from a third of the way through.",
    "Coverage is the share of the true values that lie within the 95 % bands.",
)


def study(work: Work) -> StudyFindings:
    """rddr's error model, each part switched off, and its rivals, on records with everyday imperfections."""
    return compare(work, 60 if work.quick else ROWS, work.runs or 2)


def compare(work: Work, rows: int, runs: int) -> StudyFindings:
    """The study, on records of this length."""
    table = work.run(list(_experiments(rows, runs)))
    summary, by_method = summarise(table), table.groupby("method", sort=False)
    worse = by_method["ter"].agg(lambda each: int((each < 0).sum()))
    comparisons = [
        Comparison(f"{title}, {method}", None, mean(each.groupby("run")[score].mean()), group=f"Scenario {name}")
        for name in SCENARIOS
        for score, title in (("ter", "TER"), ("coverage", "Coverage"))
        for method, each in table[table["scenario"] == name].dropna(subset=score).groupby("method", sort=False)
    ]
    return StudyFindings(
        "Everyday records",
        "In no thesis; simulated readings",
        comparisons,
        summary=[
            f"{method}: a mean TER of {each['ter'].mean():.2f}"
            + f", with {each['coverage'].mean():.2f} of the truth in its bands" * each["coverage"].notna().any().item()
            + f". It made {worse[method]} of {count(len(each), 'record')} worse than the readings."
            for method, each in by_method
        ]
        + [f"This is a quick look, at {rows} of the {ROWS} rows."] * (rows < ROWS),
        method=_METHOD,
        runs=table,
        figures=list(_figures(table)),
        sections=[rankings(summary), accuracy_against_time(summary)],
    )


def _tanks(rows: int) -> SimulatedPlant:
    equations = ["4*der(h1) = F - k1*sqrt(h1)", "4*der(h2) = k1*sqrt(h1) - Q", "Q = k2*sqrt(h2)"]
    model = {"kind": "equations", "inputs": ["F"], "equations": equations, "parameters": {"k1": 1, "k2": 1.2}}
    sigmas = {"F": 0.03, "h1": 0.05, "h2": 0.05, "Q": 0.03}
    case = Case(model=model, tags={name: {"sigma": sigma} for name, sigma in sigmas.items()})
    share = np.arange(rows) / rows
    inflow = 2 + 0.05 * np.sin(np.arange(rows) / 12) + 0.3 * (share > 0.25) - 0.4 * np.clip(8 * (share - 0.6), 0, 1)
    return SimulatedPlant("tanks", case, pd.DataFrame({"time": 2.0 * np.arange(rows), "F": inflow}))


def _experiments(rows: int, runs: int) -> Iterator[Experiment]:
    column = replace(splitter(rows, 15), name="splitter")
    steam = replace(network("steam-network", classical=False), name="steam network")
    plants: tuple[tuple[SimulatedPlant, str, float], ...] = (
        (_tanks(rows), "model.parameters.k1", 1.0),
        (column, "model.reflux_ratio", column.case.model["reflux_ratio"]),
        (steam, "", 0.0),
    )
    for seed, (plant, parameter, nominal) in enumerate(plants):
        for name, keys in SCENARIOS.items():
            true = {parameter: nominal * (1 + MISMATCH[name])} if parameter and name in MISMATCH else {}
            if keys or true:
                scenario = Scenario.parse(keys | {"plant": true, "rows": rows})
                yield Experiment(plant, name, scenario, [*METHODS, *[EKF] * bool(parameter)], runs, seed)


def _figures(runs: pd.DataFrame) -> Iterator[Figure]:
    for place, (case, part) in enumerate(runs.groupby("case", sort=False), 1):
        for score, title in (("ter", "TER"), ("coverage", "Coverage")):
            data = part.pivot_table(score, "method", "scenario", sort=False)
            yield Figure(f"{place}-{score}", f"{title} on the {case}", "", data, cells(data, "", ""))
