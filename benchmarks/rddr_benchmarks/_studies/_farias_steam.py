"""Farias (2009), case 2: up to seven gross errors at once, on the steam network of a methanol unit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from rddr._base import _wording
from rddr_benchmarks import _report
from rddr_benchmarks._comparison import Comparison
from rddr_benchmarks._plant import SimulatedPlant
from rddr_benchmarks._runner import Candidate, Experiment
from rddr_benchmarks._statistics import summarise
from rddr_benchmarks._studies._farias import (
    FALSE_ALARMS,
    biases,
    lead,
    means,
    network,
    published_lead,
    scenario,
    side_by_side,
    strategy,
)
from rddr_benchmarks._studies._farias_tables import STEAM, STEAM_RECOMPUTED
from rddr_benchmarks._study import StudyFindings, Work

RUNS = 2000
COUNTS = (7, 5, 3, 0)
SIZES = (5, 25)
ALPHA = 0.12
"""Of the recomputed figures. It gives IMT and MIMT an AVTI of about 0.1 on pure noise."""
TOLERANCES = {"op": 0.02, "avti": 0.1}

_NETWORK = "The source merged the network into 25 streams, whose flows we do not have, and gives no alpha."
_QUOTED = "The source quotes this from {}, whose layout, thresholds and draws it does not give."
_REASONS = {
    "IMT": _NETWORK,
    "IMTr1": f"{_NETWORK} It also dropped the runs in which its solver failed. Here every run counts.",
    **dict.fromkeys(("MIMT", "CN"), _QUOTED.format("Özyurt and Pike (2004)")),
    **dict.fromkeys(("LCT", "SSCS"), _QUOTED.format("Rollins et al. (1996)")),
}


def study(work: Work) -> StudyFindings:
    """Farias (2009): six strategies against 3, 5 and 7 biases, on a steam network of 28 streams."""
    plant, count = network("steam-network"), work.runs or RUNS
    methods = [strategy(plant, name, ALPHA) for name in STEAM]
    if not work.quick:
        others = [each for each in methods if each.name not in STEAM_RECOMPUTED]
        tuned = {each.name: each for each in work.tune(plant, others, FALSE_ALARMS, rows=RUNS)}
        methods = [tuned.get(each.name, each) for each in methods]
    runs = work.run(monte_carlo(plant, methods, count))
    found, summary = means(runs, biases(7)), summarise(runs)
    ranked = sorted(found, key=lambda name: -found[name]["op"].value)
    return StudyFindings(
        "Gross errors on the steam network",
        "Farias (2009), case 2",
        [*_leads(runs), *scores(runs)],
        summary=[
            f"{_wording.count(count, 'simulated run')} for each number of biases"
            + ", without tuning" * work.quick
            + f". Of all {len(runs):,}, {(runs['failed_rows'] > 0).sum():,} failed.",
            "The share of seven biases that is found: "
            + ", ".join(f"{name} {found[name]['op'].value:.2f}" for name in ranked)
            + ".",
            "The published figures cannot be repeated exactly. They come from three studies, with a merged network "
            "and thresholds that are not given. These share one network and the same readings.",
        ],
        method=_METHOD,
        runs=runs,
        sections=[_report.rankings(summary), _report.thresholds(runs)],
    )


def monte_carlo(plant: SimulatedPlant, methods: Sequence[Candidate], runs: int) -> list[Experiment]:
    return [Experiment(plant, biases(count), scenario(count, SIZES), methods, runs, seed=count) for count in COUNTS]


def scores(runs: pd.DataFrame) -> Iterator[Comparison]:
    for count in COUNTS:
        figures = side_by_side(
            means(runs, biases(count)),
            count,
            STEAM,
            STEAM_RECOMPUTED,
            tolerance=lambda _, score: TOLERANCES[score],
            reason=lambda method, *_: _REASONS[method],
            group="Table 6.34: 7 biases" if count == 7 else f"Not reported in the source: {biases(count)}",
        )
        # With no bias, the AVTI is itself only 0.1.
        yield from (each if count else replace(each, tolerance=0.02) for each in figures)


def _leads(runs: pd.DataFrame) -> Iterator[Comparison]:
    for method in ("IMTr1", "MIMT"):
        yield Comparison(
            method,
            published_lead(STEAM, 7, method, "IMT"),
            lead(runs, biases(7), method, "IMT"),
            tolerance=2 * TOLERANCES["op"],
            expected=published_lead(STEAM_RECOMPUTED, 7, method, "IMT") if method in STEAM_RECOMPUTED else None,
            reason=_REASONS[method],
            group="The lead in OP over IMT, with 7 biases",
        )


_METHOD = (
    "The network is that of Serth and Heenan (1986), as in E. C. do Valle's collection: 28 streams and 11 nodes, every "
    "stream measured with a sigma of 2.5 % of its flow. All readings are simulated. Each bias is of 5 to 25 sigmas "
    "and either sign, on meters drawn afresh for each run.",
    "OP is the share of the biases that are flagged, and AVTI the false flags in a run. Six small streams have a "
    "detectability below 0.1, which limits the OP of any method.",
    f"IMT and MIMT have an alpha of {ALPHA:g}, which gives about {FALSE_ALARMS:g} false flags in a run of pure noise. "
    f"The others are tuned to that rate on {RUNS:,} other rows, except with --runs 1. MIMT's bounds are 0 and four "
    "times the flow. CN flags the readings that a contaminated-normal fit (p = 0.235, b = 10) leaves beyond a limit.",
    "TER can be far below 0. A small stream that is wrongly flagged is estimated from large ones, and then misses by "
    "hundreds of its own sigmas.",
)
