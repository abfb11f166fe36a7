"""De Menezes (2021), case 3: a moving window on the 22-stage splitter."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from rddr_benchmarks._report import accuracy_against_time, rankings
from rddr_benchmarks._runner import Candidate, Experiment
from rddr_benchmarks._scenario import Scenario
from rddr_benchmarks._statistics import mean, paired, summarise
from rddr_benchmarks._studies._menezes_columns import SOURCE, splitter
from rddr_benchmarks._study import Comparison, StudyFindings, Work

ROWS, INTERVALS = 300, (15, 9, 1)
THESIS, QUICKER, DEFAULT = "the thesis's strategy", "the same by gauss-newton", "rddr's default"
PARTS: dict[str, dict[str, Any]] = {
    "the autoregressive term": {"order": 0},
    "adaptive bounds": {"adaptive_bounds": False},
    "deciding only the newest row": {"newest_only": False},
}
_STRATEGY = {"strategy": "autoregressive", "estimator": "contaminated-normal", "window": 10}
METHODS = (
    Candidate(THESIS, _STRATEGY | {"optimizer": "interior-point"}),
    Candidate(QUICKER, _STRATEGY),
    *(Candidate(f"without {part}", _STRATEGY | {"strategy_options": options}) for part, options in PARTS.items()),
    Candidate(DEFAULT),
)

_METHOD = (
    "The splitter has 22 stages and 12 readings, with sigmas of 0.1 kmol/h, 0.002 and 0.025 K. The feed rises from "
    "44.725 to 47.5583 kmol/h along a tanh step. The thesis leaves these open, and they are our choice: 1 kmol on each "
    "stage, the step half way through the record with k_v = 50, and 3 % of the readings as outliers of 3 to 6 sigma.",
    "The thesis's strategy has a window of 10, the contaminated normal and the interior point. Its parts are switched "
    "off one at a time with gauss-newton, which is quicker; the two rows that differ only in the optimiser show what "
    "that changes. TER is that of the estimates made as each row arrives.",
    "The thesis gives no TER, and says only that sampling every 9 minutes or every minute did not work. We count an "
    "interval as not working if it removes less than half as much error as 15 minutes does.",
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
    plants, scenario = {minutes: splitter(rows, minutes) for minutes in intervals}, Scenario(outliers=0.03)
    runs = work.run([Experiment(plant, "outliers", scenario, METHODS, work.runs or 3) for plant in plants.values()])
    cells = {minutes: runs[runs["case"] == plant.name].set_index("method") for minutes, plant in plants.items()}
    summary, first = summarise(runs), cells[intervals[0]]
    ours, theirs = (first.loc[[name], "ter"].mean() for name in (DEFAULT, THESIS))
    sentences = [
        f"At {intervals[0]} minutes the thesis's strategy has a TER of {theirs:.3f}, and rddr's default {ours:.3f}."
    ]
    return StudyFindings(
        "A moving window on the C3 splitter",
        f"{SOURCE}, case 3; simulated readings",
        [*_cost(first.loc[[THESIS]]), *_claims(cells), *_accuracy(cells)],
        summary=sentences + [f"This is a quick look, at {rows} of the {ROWS} samples."] * (rows < ROWS),
        method=_METHOD,
        runs=runs,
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
        yield Comparison(quantity, published, ours, tolerance=round(published / 4), reason=_TIME, group=group)


def _claims(cells: dict[float, pd.DataFrame]) -> Iterator[Comparison]:
    ters = {minutes: cell.loc[[THESIS], "ter"].mean() for minutes, cell in cells.items()}
    own, group = next(iter(ters.values())), "The thesis's conclusions"
    for place, (minutes, ter) in enumerate(ters.items()):
        works = bool(ter > (own / 2 if place else 0))
        yield Comparison(
            f"TER of its strategy, sampling every {minutes} min",
            "does not work" if place else "works",
            ter,
            agrees=works != bool(place),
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
            agrees=gain.value > 0 if claimed else None,
            reason="The term pulls an input towards its last estimate, which also delays a real move.",
            group=group,
        )


def _accuracy(cells: dict[float, pd.DataFrame]) -> Iterator[Comparison]:
    for minutes, cell in cells.items():
        for method in METHODS:
            yield Comparison(
                f"TER, {method.name}", None, mean(cell.loc[[method.name], "ter"]), group=f"Every {minutes} min"
            )
