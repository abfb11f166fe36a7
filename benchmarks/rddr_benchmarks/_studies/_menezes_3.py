"""De Menezes (2021), case 3: a moving window on the 22-stage splitter."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, product
from typing import Any

import numpy as np
import pandas as pd

from rddr._output._figures import GREY, RED
from rddr_benchmarks._charts import TRUTH, series
from rddr_benchmarks._comparison import Comparison, above, below
from rddr_benchmarks._kept import KeptRun
from rddr_benchmarks._report import accuracy_against_time, rankings
from rddr_benchmarks._runner import Candidate, Experiment
from rddr_benchmarks._scenario import Scenario
from rddr_benchmarks._statistics import mean, paired, summarise
from rddr_benchmarks._studies._assumptions import CLASSICAL
from rddr_benchmarks._studies._menezes_columns import ESTIMATORS, SOURCE, splitter
from rddr_benchmarks._study import Figure, StudyFindings, Work

ROWS, INTERVALS = 300, (15, 9, 1)
STEP = (150.0, 45.0)
"""Table 6.13's t_d, and our t_d/k_v, in minutes."""
THESIS, QUICKER, DEFAULT = "the thesis's strategy", "the same by gauss-newton", "rddr's default"
UNBOUNDED, LATER, PROVOKED = "without adaptive bounds", "splitter, step half way", "splitter, short record"
TAGS = (
    *("F", "D", "z[propene]", "z[propane]", "B", "xD[propene]", "xD[propane]", "xB[propene]", "xB[propane]"),
    *("T[1]", "T[14]", "T[22]"),
)
"""In the order of the thesis's figures. The first four are inputs."""
CUT_POINTS = {1.96: 0.05, 2.16: 0.03}
"""With the share of good readings that each is meant to flag."""
PARTS: dict[str, dict[str, Any]] = {
    "the autoregressive term": {"order": 0},
    "adaptive bounds": {"adaptive_bounds": False},
    "deciding only the newest row": {"newest_only": False},
}
_STRATEGY = CLASSICAL | {"strategy": "autoregressive", "estimator": "contaminated-normal", "window": 10}
METHODS = (
    Candidate(THESIS, _STRATEGY | {"optimizer": "interior-point"}),
    Candidate(QUICKER, _STRATEGY),
    *(Candidate(f"without {part}", _STRATEGY | {"strategy_options": options}) for part, options in PARTS.items()),
    Candidate(DEFAULT),
)

_METHOD = (
    "The splitter has 22 stages and 12 readings, with sigmas of 0.1 kmol/h, 0.002 and 0.025 K. The feed rises from "
    "44.725 to 47.5583 kmol/h along a tanh step. The thesis leaves these open, and they are our choice: 1 kmol on each "
    "stage, k_v = 10/3, and 3 % of the readings as outliers of 3 to 6 sigma.",
    "Table 6.13 puts the step at 150 minutes, and so do we. At 15 minutes that is the 10th of 300 samples, and only at "
    "1 minute is it half way. In case the table means the 150th sample, that is run too.",
    "The thesis's strategy has a window of 10, the contaminated normal and the interior point. Its parts are switched "
    "off one at a time with gauss-newton, which is quicker; the two rows that differ only in the optimiser show what "
    "that changes. TER is that of the estimates made as each row arrives.",
    "The thesis gives no TER, and says only that sampling every 9 minutes or every minute did not work. We count an "
    "interval as not working if it removes less than half as much error as 15 minutes does.",
    "The cut points of section 3.5 are applied as the thesis defines them: to a reading's adjustment over the "
    "reading's own sigma, with the estimates made as each row arrives.",
    "The adaptive bounds always hold an input's newest reading and its recent level, with 1.96 sigma to spare. So they "
    "act only where other readings pull the input away from both. A short record with a large error in B does that.",
)
_TIME = (
    "The thesis called a simulator from Matlab, with finite differences. rddr has exact derivatives in one process, "
    "on another machine."
)


def study(work: Work) -> StudyFindings:
    """The thesis's moving window, each of its parts switched off, and rddr's default (de Menezes, 2021)."""
    return compare(work, 40 if work.quick else ROWS, INTERVALS)


def compare(work: Work, rows: int, intervals: Sequence[float]) -> StudyFindings:
    """The study on records of this length, at these minutes between samples. The first is the thesis's own."""
    count, scenario = work.runs or 3, Scenario(outliers=0.03)
    plants = {minutes: splitter(rows, minutes, STEP) for minutes in intervals}
    every = range(1, count + 1)
    experiments = [Experiment(plant, "outliers", scenario, METHODS, count, keep=every) for plant in plants.values()]
    later, pair = replace(splitter(rows, intervals[0]), name=LATER), [METHODS[1], METHODS[-1]]
    experiments.append(Experiment(later, "outliers", scenario, pair, count))
    runs, kept = work.run_and_keep([*experiments, *_provoking(min(rows, 40), intervals[0], count)])
    own = [each for each in kept if each.case == plants[intervals[0]].name]
    cells = {minutes: runs[runs["case"] == plant.name].set_index("method") for minutes, plant in plants.items()}
    summary, first = summarise(runs), cells[intervals[0]]
    ours, theirs = (first.loc[[name], "ter"].mean() for name in (DEFAULT, THESIS))
    sentences = [
        f"At {intervals[0]} minutes the thesis's strategy has a TER of {theirs:.3f}, and rddr's default {ours:.3f}."
    ]
    return StudyFindings(
        "A moving window on the C3 splitter",
        f"{SOURCE}, case 3; simulated readings",
        [
            *_cost(first.loc[[THESIS]]),
            *_claims(cells),
            _smoothness(own),
            *_cut_points(own),
            *_bounds(runs, [*own, *(each for each in kept if each.case == PROVOKED)]),
            *_accuracy({f"Every {minutes} min": cell for minutes, cell in cells.items()}),
            *_accuracy({"With the step half way": runs[runs["case"] == LATER].set_index("method")}),
        ],
        summary=sentences + [f"This is a quick look, at {rows} of the {ROWS} samples."] * (rows < ROWS),
        method=_METHOD,
        runs=runs,
        figures=list(_trajectories(own[0], intervals[0])),
        sections=[rankings(summary), accuracy_against_time(summary)],
    )


def _cost(runs: pd.DataFrame) -> Iterator[Comparison]:
    seconds, iterations = ((runs[name] / runs["rows"]).mean() for name in ("cpu_seconds", "iterations"))
    for quantity, published, ours in (
        ("Seconds for a window", 2.8162 * 60, seconds),
        (f"Seconds for {ROWS} samples", 13.7057 * 3600, seconds * ROWS),
        ("Iterations for a window", 44.46, iterations),
    ):
        group = "The cost of the thesis's strategy (Table 6.44)"
        timed = quantity.startswith("Seconds")
        tolerance = 0 if timed else published / 4
        yield Comparison(
            quantity, published, ours, tolerance=tolerance, untestable=_TIME * timed, reason=_TIME, group=group
        )


def _claims(cells: dict[float, pd.DataFrame]) -> Iterator[Comparison]:
    ters = {minutes: mean(cell.loc[[THESIS], "ter"]) for minutes, cell in cells.items()}
    own, group = next(iter(ters.values())).value, "The thesis's conclusions"
    for place, (minutes, ter) in enumerate(ters.items()):
        yield Comparison(
            f"TER of its strategy, sampling every {minutes} min",
            "does not work" if place else "works",
            ter,
            holds_within=below(own / 2) if place else above(0),
            reason="The strategy still removes error here. The thesis's holdup, and so how slow its column was beside "
            "the interval, is not known.",
            group=group,
        )
    cell = next(iter(cells.values()))
    for part in PARTS:
        gain = paired(cell.loc[[QUICKER], "ter"], cell.loc[[f"without {part}"], "ter"])[0]
        # The thesis claims accuracy only for this part. The others are there to save time.
        claimed = part == "the autoregressive term"
        yield Comparison(
            f"TER gained by {part}",
            "a gain" if claimed else None,
            gain,
            holds_within=above(0),
            direction_only=True,
            reason="The term pulls an input towards its last estimate, which also delays a real move.",
            group=group,
        )


def _provoking(rows: int, minutes: float, runs: int) -> Iterator[Experiment]:
    """Records in which other readings pull an input away from its own reading and from its past."""
    plant = replace(splitter(rows, minutes), name=PROVOKED)
    scenario = Scenario.parse({"faults": [{"kind": "bias", "tag": "B", "first": rows - 3, "last": rows, "size": 30}]})
    for estimator in ("wls", "contaminated-normal"):
        methods = [replace(each, changes={**each.changes, "estimator": estimator}) for each in METHODS]
        methods = [each for each in methods if each.name in (QUICKER, UNBOUNDED)]
        name = f"B 30 sigma high in 4 of {rows} rows, {ESTIMATORS[estimator]}"
        yield Experiment(plant, name, scenario, methods, runs, keep=range(1, runs + 1))


def _bounds(runs: pd.DataFrame, kept: Sequence[KeptRun]) -> Iterator[Comparison]:
    for (case, scenario), members in groupby(kept, lambda each: (each.case, each.scenario)):
        moves = [((each.estimates[QUICKER] - each.estimates[UNBOUNDED]) / each.sigma).abs() for each in members]
        cell = runs[(runs["case"] == case) & (runs["scenario"] == scenario)].set_index("method")
        share = mean([(each.max(axis=1) > 0.05).mean() for each in moves])
        gain, group = paired(*(cell.loc[[name], "ter"] for name in (QUICKER, UNBOUNDED)))[0], "Where the bounds act"
        yield Comparison(f"{scenario}: share of rows that they move by 0.05 sigma", None, share, group=group)
        yield Comparison(f"{scenario}: TER gained", None, gain, group=group)


def _smoothness(kept: Sequence[KeptRun]) -> Comparison:
    def roughness(run: KeptRun, tags: Sequence[str]) -> float:
        return float((((run.estimates[THESIS] - run.truth) / run.sigma)[list(tags)].diff() ** 2).mean(axis=None) ** 0.5)

    return Comparison(
        "Scatter of the estimates from row to row, in sigmas: outputs over inputs",
        "outputs are smoother",
        mean([roughness(each, TAGS[4:]) / roughness(each, TAGS[:4]) for each in kept]),
        holds_within=below(1),
        direction_only=True,
        reason="B is F less D, with no lag, and the reboiler follows it within one sample at our holdup.",
        group="The thesis's conclusions",
    )


def _cut_points(kept: Sequence[KeptRun]) -> Iterator[Comparison]:
    for method, (cut, meant) in product((THESIS, DEFAULT), CUT_POINTS.items()):
        flags = [(((each.readings - each.estimates[method]) / each.sigma).abs() > cut).to_numpy() for each in kept]
        errors = [np.asarray(each.labels == "error") for each in kept]
        pairs, group = list(zip(flags, errors, strict=True)), f"Section 3.5: the cut points, with {method}"
        yield Comparison(
            f"Share of good readings beyond {cut}",
            meant if method == THESIS else None,
            mean([flagged[~wrong].mean() for flagged, wrong in pairs]),
            tolerance=meant / 5,
            reason="That share holds for errors from the truth. An adjustment also has the estimate's error in it, and "
            "lacks the part of its own reading that the estimate follows.",
            group=group,
        )
        found = mean([flagged[wrong].mean() for flagged, wrong in pairs if wrong.any()])
        yield Comparison(f"Share of outliers beyond {cut}", None, found, group=group)


def _accuracy(cells: dict[str, pd.DataFrame]) -> Iterator[Comparison]:
    for group, cell in cells.items():
        for method in cell.index.unique():
            yield Comparison(f"TER, {method}", None, mean(cell.loc[[method], "ter"]), group=group)


def _trajectories(run: KeptRun, minutes: float) -> Iterator[Figure]:
    caption = (
        "The first run. The thesis draws the true values with the readings, and then the reconciled values: they "
        "follow the step, pass by the outliers, and are smoother for the outputs than for the inputs."
    )
    hours = pd.Index(minutes / 60 * np.arange(1, len(run.truth) + 1), name="hours")
    for place, tag in enumerate(TAGS):
        wrong = np.asarray(run.labels == "error")[:, run.truth.columns.get_loc(tag)]
        columns = {"read": run.readings[tag].mask(wrong), "outlier": run.readings[tag].where(wrong)}
        columns |= {name: run.estimates[name][tag] for name in (THESIS, DEFAULT)} | {TRUTH: run.truth[tag]}
        data, unit = pd.DataFrame(columns).set_axis(hours), {"T": "K", "x": "mol/mol", "z": "mol/mol"}.get(tag[0])
        plot = series(data, f"{tag}, {unit or 'kmol/h'}", {"read": GREY, "outlier": RED}, 230)
        title = f"Figures 6.{3 + place} and 6.{33 + place}: {tag}"
        yield Figure(f"6-{33 + place}", title, caption * (not place), data, plot)
