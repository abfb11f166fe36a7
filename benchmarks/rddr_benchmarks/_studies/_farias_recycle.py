"""Farias (2009), case 1: strategies for several gross errors, on a network of seven streams."""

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
from rddr_benchmarks._studies import _farias_noise_free as noise_free
from rddr_benchmarks._studies import _farias_tables as tables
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
from rddr_benchmarks._studies._farias_noise_free import COUNTS, ESTIMATORS
from rddr_benchmarks._study import StudyFindings, Work

RUNS = 5000
SIZES = (5, 40)
ALPHAS = dict.fromkeys(("IMT", "MIMT", "IMTr1", "IMTr2"), tables.ALPHAS["IMT"]) | tables.ALPHAS
ALPHAS["Exhaustive"] = tables.ALPHAS["SEGE"]
CURVE_SIZES = (1, 2, 3, 4, 5, 7, 10, 20, 40)
CURVE_METHODS = ("MT", "PCA", "IMT", "MIMT", "IMTr1", "SSCS", "SEGE", "LCT", "MT-NT", "NT-MT")
FILTERED, FILTERED_NOISE = "1 bias, filtered", 0.2
"""The source tunes its filters to a TER near 0.8, which leaves this share of the noise."""
MOST_EXACT = {2: 15 / 21, 3: 13 / 35}
"""The number of sets that the balances can tell apart, over the number of sets."""
BEST_TER = 0.91
"""With one bias and noise, from removing exactly the right meter."""


def study(work: Work) -> StudyFindings:
    """Farias (2009): nine strategies for gross errors, on a recycle network of 7 streams."""
    plant, count = network("recycle-network"), work.runs or RUNS
    methods = [strategy(plant, name, ALPHAS[name]) for name in (("IMT", "IMTr1", "SSCS") if work.quick else ALPHAS)]
    runs = work.run([*monte_carlo(plant, methods, count), *_further(plant, methods, count, work.quick)])
    exact = work.map(noise_free.strategy_scores, [(plant, each) for each in methods], "Without noise")
    sweeps = work.map(noise_free.sweep, [(plant, name) for name in ESTIMATORS], "Estimators")
    leads = list(_leads(runs))
    comparisons = [
        *leads,
        *with_noise(runs),
        *_without_bias(runs),
        *([] if work.quick else _levels(work, plant, methods, count)),
        *_filtered(runs),
        *without_noise(dict(zip((each.name for each in methods), exact, strict=True))),
        *(each for sweep in sweeps for each in sweep),
        *noise_free.indices(plant),
        *noise_free.worked_example(plant),
    ]
    summary = summarise(runs)
    return StudyFindings(
        "Gross errors on the recycle network",
        "Farias (2009), case 1",
        comparisons,
        summary=[
            f"{_wording.count(count, 'simulated run')} for each number of biases."
            + " This is a quick look, at three strategies and without tuning." * work.quick,
            "With one, two and three biases, IMT finds "
            + ", ".join(f"{means(runs, biases(each))['IMT']['op'].value:.2f}" for each in COUNTS)
            + " of them. The source's own IMTr1 leads it by "
            + ", ".join(f"{each.value:+.2f}" for each in leads)
            + "; published: "
            + ", ".join(f"{each.published:+.2f}" for each in leads)
            + ".",
            "Several published scores cannot come from the stated method: an OPF above what the balances can tell "
            "apart, and a TER above that of removing exactly the right meter.",
        ],
        method=_METHOD,
        runs=runs,
        sections=[_report.rankings(summary), _report.power_curves(summary)],
    )


def monte_carlo(plant: SimulatedPlant, methods: Sequence[Candidate], runs: int) -> list[Experiment]:
    """With no bias, and with one, two and three."""
    return [
        Experiment(plant, biases(count), scenario(count, SIZES), methods, runs, seed=count) for count in (0, *COUNTS)
    ]


def with_noise(runs: pd.DataFrame) -> Iterator[Comparison]:
    for count, numbers in zip(COUNTS, ("6.16 and 6.30", "6.17 and 6.32", "6.18 and 6.33"), strict=True):
        yield from side_by_side(
            means(runs, biases(count)),
            count,
            tables.NOISY,
            tables.NOISY_RECOMPUTED,
            tolerance=_tolerance,
            reason=_why_with_noise,
            group=f"Tables {numbers}: {biases(count)}, with noise",
        )


def without_noise(scores: dict[str, dict[int, dict[str, float]]]) -> Iterator[Comparison]:
    for count in COUNTS:
        yield from side_by_side(
            {method: each[count] for method, each in scores.items()},
            count,
            tables.NOISE_FREE,
            tables.NOISE_FREE_RECOMPUTED,
            # IMTr1 depends on where its robust fits start. The others are exact, but printed to two digits.
            tolerance=lambda method, score: _tolerance(method, score) if method == "IMTr1" else 0.01,
            reason=_why,
            group=f"Tables 6.12 to 6.15 and 6.26 to 6.29: {biases(count)}, without noise",
        )


def _further(plant: SimulatedPlant, methods: Sequence[Candidate], runs: int, quick: bool) -> list[Experiment]:
    """Least squares alone, filtered readings, and the power curves."""
    fewer = max(runs // 10, 1)
    curves = [strategy(plant, name, 0.05) for name in (["IMT"] if quick else CURVE_METHODS)]
    return [
        Experiment(plant, biases(0), scenario(), [Candidate("WLS", ESTIMATORS["wls"])], runs),
        Experiment(plant, FILTERED, scenario(1, SIZES, noise=FILTERED_NOISE), methods, fewer, seed=1),
        Experiment(plant, "1 bias, alpha 0.05", scenario(1, SIZES, sizes=CURVE_SIZES), curves, fewer, seed=4),
    ]


def _leads(runs: pd.DataFrame) -> Iterator[Comparison]:
    for count in COUNTS:
        recomputed = published_lead(tables.NOISY_RECOMPUTED, count, "IMTr1", "IMT")
        yield Comparison(
            biases(count),
            published_lead(tables.NOISY, count, "IMTr1", "IMT"),
            lead(runs, biases(count), "IMTr1", "IMT"),
            tolerance=_tolerance("IMTr1", "op"),
            expected=recomputed,
            reason="IMTr1's published OPF is possible only with credit for equivalent sets, and IMT's seems to have "
            "had none. Here both are scored strictly, on the same readings.",
            group="The main claim: the OP of IMTr1 less that of IMT",
        )


def _without_bias(runs: pd.DataFrame) -> Iterator[Comparison]:
    found, group = means(runs, biases(0)), "Tables 6.5 and 6.11: noise alone, at the published alpha"
    yield Comparison("WLS, TER", 0.38, found["WLS"]["ter"], tolerance=0.015, expected=0.375, group=group)
    tuned: tables.Scores = {name: {0: (None, FALSE_ALARMS)} for name in tables.ALPHAS}
    recomputed: tables.Scores = {name: {0: each[0][:2]} for name, each in tables.NOISY_RECOMPUTED.items()}
    yield from side_by_side(found, 0, tuned, recomputed, tolerance=lambda *_: 0.02, reason=_why, group=group)


def _levels(work: Work, plant: SimulatedPlant, methods: Sequence[Candidate], runs: int) -> Iterator[Comparison]:
    # Tuning on a few rows says nothing, and gives no interval to show it.
    chosen, rows = [each for each in methods if each.name in tables.ALPHAS], max(runs, 2000)
    for method in work.tune(plant, chosen, FALSE_ALARMS, rows=rows):
        yield Comparison(
            method.name,
            tables.ALPHAS[method.name],
            method.labels["tuned_alpha"],
            tolerance=0.02,
            reason=f"{_OPEN.get(method.name, '')} Ours is tuned on {rows:,} rows of noise.".strip(),
            group=f"Table 6.11: the alpha that gives an AVTI of {FALSE_ALARMS:g}",
        )


def _filtered(runs: pd.DataFrame) -> Iterator[Comparison]:
    group = "Tables 6.21 and 6.31: 1 bias, filtered readings"
    for each in side_by_side(
        means(runs, FILTERED), 1, tables.FILTERED, {}, tolerance=_tolerance, reason=_why, group=""
    ):
        yield replace(each, group=group, reason=f"The source does not give its filter. {each.reason}")


def _tolerance(method: str, score: str) -> float:
    return (0.02 if score in ("op", "opf") else 0.04) * (2 if method == "IMTr1" else 1)


def _why_with_noise(method: str, count: int, score: str, published: float) -> str:
    if score == "ter" and count == 1 and published > BEST_TER:
        return f"The stated method cannot give this: removing exactly the right meter has a TER of {BEST_TER}."
    return _why(method, count, score, published)


def _why(method: str, count: int, score: str, published: float) -> str:
    if score == "opf" and published > MOST_EXACT.get(count, 1):
        return (
            f"Strict scoring cannot give this: sets that share a cycle look alike, which holds OPF to "
            f"{MOST_EXACT[count]:.2f}. It needs credit for equivalent sets."
        )
    return _OPEN[method]


_UNCHECKED = "Ours is one reading of them, with no independent calculation to check it."
_OPEN = {
    "IMT": "The stated steps give the recomputed figure. The source's own tables disagree on IMT (6.14 with 6.25, 6.16 "
    "with 6.30), and its classes of equivalent sets are wrong for this network.",
    "MIMT": "The source prints the same figures as for IMT, and the stated steps do not give those. Here the bounds "
    "may also turn down some of IMT's choices.",
    "IMTr1": "The source gives no alpha and no start for its robust fit, and seems to credit equivalent sets. The "
    "stated steps, with the lowest minimum and strict scoring, give the recomputed figure.",
    "IMTr2": f"The steps leave open the alpha, the start of the robust fit and which meters to keep. {_UNCHECKED}",
    "SSCS": "The stated steps give the recomputed figure. The source does not say whether a compensated meter is "
    "tested again; here it is not.",
    "SEGE": f"The printed steps have a reversed inequality, and depend on the order of the nodes. {_UNCHECKED}",
    "LCT": f"The printed steps have a reversed inequality, and two different thresholds. {_UNCHECKED}",
    "MT-NT": f"Two of the printed steps are garbled, and they do not say which test has which alpha. {_UNCHECKED}",
    "NT-MT": f"The printed steps are ambiguous, and the source says that its code differed from them. {_UNCHECKED}",
}
_METHOD = (
    "The network is that of Rosenberg, Mah and Iordache (1987): 7 streams and 4 nodes, every stream measured with a "
    "sigma of 2.5 % of its flow. All readings are simulated.",
    "OP is the share of the biases that are flagged, AVTI the false flags in a run, and OPF the share of runs with "
    "exactly the right flags. Scoring is strict. Two sets of meters are equivalent if their errors can have the same "
    "effect on the balances. TER is averaged over runs. LCT can flag a whole cycle, which leaves its streams "
    "unobservable: with noise they are left out of TER, which flatters LCT, and without it they keep their readings.",
    "With noise, each bias is of 5 to 40 sigmas and either sign, on meters drawn afresh for each run; the source ran "
    "each set of meters 10,000 times. Without noise, every set of one, two and three meters has biases of +10, +20 "
    "and +30 sigmas, in the order of the streams.",
    "Each strategy has the alpha of Table 6.11. MIMT, IMTr1 and IMTr2 have none there, and take that of IMT. MT-NT and "
    "NT-MT have two, 0.13 and 0.23. The test that comes first takes 0.13, and only that is tuned again here; NT-MT's "
    "second test merely ranks the meters. The other way round, NT-MT has twice the false alarms. MIMT's "
    "bounds are 0 and four times the flow. Exhaustive is not in the source: it is SEGE with every meter a suspect.",
    "A linear filter passes a bias and shrinks the noise. The source tuned its filters to a TER near 0.8, so filtered "
    "readings here have a fifth of the noise. The sigmas are left as they were, as its AVTI near 0 implies.",
    "The filtered readings and the power curves get a tenth of the runs. The curves are at an alpha of 0.05 only, and "
    "the source's are not to hand as numbers.",
)
