"""De Menezes (2021), case 1: five optimisers and three estimators on a column of 11 hydrocarbons."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from rddr._output._page import Block, Heading, Section, Text
from rddr_benchmarks._statistics import mean
from rddr_benchmarks._studies._feasible_path import FeasiblePath
from rddr_benchmarks._studies._menezes_columns import (
    ESTIMATORS,
    SOURCE,
    Solve,
    sigmas,
    solve,
    solves_table,
    steady_case,
    steady_state,
)
from rddr_benchmarks._study import Comparison, StudyFindings, Work

# Tables 6.6 and 6.7, as (true, read): each component's flow in F, D and B, in the thesis's own multiples of kmol/s.
COMPONENT_FLOWS = {
    "ethane": ((1.0737, 1.0878), (1.0474, 1.0607), (0, 0)),
    "propane": ((98.9366, 100.8490), (98.9584, 100.5740), (0, 0)),
    "isobutane": ((39.2678, 39.7448), (39.1217, 46.9461), (1.2694, 1.2547)),
    "n-butane": ((30.8825, 30.4771), (30.6263, 31.2138), (2.5387, 2.5818)),
    "isopentane": ((10.2771, 10.1372), (9.4071, 9.3089), (8.5682, 8.7260)),
    "n-pentane": ((5.9311, 5.8544), (5.1787, 5.1020), (7.6162, 7.5091)),
    "n-hexane": ((8.7944, 8.9321), (4.2089, 4.1557), (45.6970, 45.0529)),
    "n-heptane": ((41.3130, 40.7005), (4.4029, 4.3406), (369.3838, 376.3223)),
    "n-octane": ((114.1733, 112.6523), (0.9504, 0.9626), (1131.9518, 1119.3437)),
    "n-nonane": ((86.6142, 87.9944), (0.0388, 0.0384), (865.7035, 855.3165)),
    "n-decane": ((74.0362, 75.1479), (0, 0), (740.3542, 751.9176)),
}
TOTAL_FLOWS = {"F": (184.0680, 220.8816), "D": (69.8256, 70.9685), "B": (114.2424, 112.8579)}
TEMPERATURES = (
    *((308.44, 307.47), (366.34, 367.52), (411.89, 396.89), (435.09, 434.09), (447.56, 446.44), (457.00, 458.13)),
    *((469.70, 468.62), (485.93, 486.88), (500.42, 499.35), (511.03, 512.16), (519.35, 520.79), (527.98, 529.29)),
)
GROSS_ERRORS = ("F", "D[isobutane]", "T[3]")
MODEL = {
    "kind": "column",
    "components": list(COMPONENT_FLOWS),
    "kij": 0,
    "stages": 12,
    "feed_stage": 6,
    "feed_temperature": "455.22 K",
    "pressure": "1.1235 MPa",
    "reflux_ratio": 1.19,
    "subcooling": "15.6 K",
    "efficiency": 0.9,
    "holdup": "1 kmol",
}
PUBLISHED = {
    "nelder-mead": (0.8603, 0.8630, 0.8630),
    "pso": (0.8642, 0.7021, 0.8170),
    "bfgs": (0.8595, 0.8632, 0.8631),
    "sqp": (0.8599, 0.8632, 0.8631),
    "interior-point": (0.8581, 0.8708, 0.8630),
}
"""TER, in the order of `ESTIMATORS`."""
RECOMPUTED = {"wls": 0.514, "welsch": 0.835}
"""At the minimum of the steady problem."""
GRADIENT_METHODS = ("bfgs", "sqp", "interior-point")
SECONDS = {"steady": None, "as_published": 1}
"""How long each variant's model runs. A stage's liquid is replaced in about 20 s."""
LONGER = (10, 60, 600)

_REASONS = {
    "steady": (
        "The published figures cannot come from a steady state of the stated model: its temperatures are up to "
        "{gap:.0f} K from the thesis's, whose reconciled temperatures are the same whatever the estimator or optimiser."
    ),
    "as_published": (
        "The thesis states neither its holdups nor how long it integrated. Least squares also keeps part of the "
        "errors in F and in the distillate's isobutane, so it cannot equal the robust estimators as it does there."
    ),
}
_METHOD = (
    "The truth is the steady state of rddr's own column at the thesis's inputs. The readings are that truth plus the "
    "thesis's errors in sigmas (Table 6.7 less Table 6.6), among them gross errors in F, D[isobutane] and T[3]. Sigmas "
    "are 2 % of a total flow, 1 % of a component's flow and 0.75 K, taken from the true values. The three readings "
    "that are 0 are left out, which leaves 45.",
    "In the variant steady, each trial of the optimiser is a steady state. In as_published, the total flows are first "
    "reconciled on their own balance and taken for readings, and each trial runs the model for 1 s from the true "
    "state, with 1 kmol on each stage. That is our reading of what the thesis did; holdup and duration are our choice.",
    "Each optimiser has the thesis's tolerance and limits: 500 iterations, or 100 particles for 8 generations. Unlike "
    "the thesis's, they search along axes scaled by the model's derivatives, and an estimator that is not convex "
    "starts from a convex fit. --runs is the number of seeds of the swarm; the other methods draw no random numbers.",
)


def study(work: Work) -> StudyFindings:
    """Five optimisers by three estimators on a column of 11 hydrocarbons (de Menezes, 2021)."""
    return compare(work, [*PUBLISHED, "gauss-newton"], list(ESTIMATORS), () if work.quick else LONGER)


def compare(work: Work, optimizers: Sequence[str], estimators: Sequence[str], longer: Sequence[float]) -> StudyFindings:
    """The study, or a part of its grid."""
    printed = _printed()
    truth = steady_state(MODEL, _inputs(), list(printed.index))
    readings = truth + sigmas(truth) * (printed["read"] - printed["true"]) / sigmas(printed["true"])

    def task(variant: str, seconds: float | None, optimizer: str, estimator: str, seed: int = 0) -> Solve:
        # This strategy is the thesis's: one start, with the inputs as the only variables.
        method = {"strategy": "autoregressive", "optimizer": optimizer, "estimator": estimator}
        case = steady_case(MODEL, sigmas(truth), **method, optimizer_options=_options(optimizer, seed, work.quick))
        labels = {"variant": variant, "duration": seconds, "optimizer": optimizer, "estimator": estimator}
        wrap = partial(FeasiblePath, inputs=_inputs(), duration=seconds and seconds / 3600)
        return Solve(labels | {"run": seed + 1}, case, readings, truth, wrap, flows_first=seconds is not None)

    tasks = [
        task(variant, seconds, optimizer, estimator, seed)
        for optimizer, (variant, seconds), estimator in product(optimizers, SECONDS.items(), estimators)
        for seed in range((work.runs or 1) if optimizer == "pso" else 1)
    ]
    tasks += [task("longer", seconds, "gauss-newton", "welsch") for seconds in longer]
    solves = pd.DataFrame(work.map(solve, tasks, "Reconciling"))
    gap = (truth - printed["true"]).filter(like="T[").abs().max()
    return StudyFindings(
        "Optimisers and estimators on a hydrocarbon column",
        f"{SOURCE}, case 1; simulated readings",
        [each for variant in SECONDS for each in _comparisons(solves, variant, gap, work.quick)],
        summary=list(_summary(solves, work.quick)),
        method=_METHOD,
        tables={"runs": solves},
        sections=_sections(solves),
    )


def _options(optimizer: str, seed: int, quick: bool) -> dict[str, Any]:
    if optimizer == "pso":
        return {"particles": 10 if quick else 100, "generations": 8, "cognitive": 1, "social": 1, "seed": seed}
    if optimizer == "nelder-mead":
        return {"tolerance": 1e-2, "max_iterations": 50 if quick else 500}
    return {"tolerance": 1e-4, "max_iterations": 500} if optimizer in GRADIENT_METHODS else {}


def _comparisons(solves: pd.DataFrame, variant: str, gap: float, quick: bool) -> Iterator[Comparison]:
    solves, group = solves[solves["variant"] == variant], f"Variant {variant}"
    for (optimizer, estimator), runs in solves.groupby(["optimizer", "estimator"], sort=False):
        exact = optimizer in (*GRADIENT_METHODS, "gauss-newton")
        failures = runs["status"][runs["status"] != "ok"]
        short = " Within its limits, this search also stops short of the minimum." * _short(runs, solves)
        yield Comparison(
            f"TER, {optimizer}, {ESTIMATORS[estimator]}",
            PUBLISHED[optimizer][list(ESTIMATORS).index(estimator)] if optimizer in PUBLISHED else None,
            mean(runs["ter"]) if len(runs) > 1 or (quick and not exact) else runs["ter"].iloc[0],
            tolerance=0.02,
            expected=RECOMPUTED.get(estimator) if exact and variant == "steady" else None,
            reason=_REASONS[variant].format(gap=gap) + short,
            note=f"{len(failures)} of {len(runs)} {failures.iloc[0]}." if len(failures) else "",
            group=group,
        )
    welsch = solves[(solves["estimator"] == "welsch") & solves["optimizer"].isin(GRADIENT_METHODS)]
    for optimizer, flagged in zip(welsch["optimizer"], welsch["flagged"], strict=True):
        yield Comparison(
            f"Flagged, {optimizer}, Welsch",
            ", ".join(GROSS_ERRORS),
            flagged,
            reason="These are not the three gross errors.",
            note="The published entry is the gross errors that the thesis simulated (Table 6.5).",
            group=group,
        )


def _short(runs: pd.DataFrame, solves: pd.DataFrame) -> bool:
    """Whether these runs end clearly above the lowest Fobj that any optimiser found for their estimator."""
    lowest = solves["fobj"][solves["estimator"] == runs["estimator"].iloc[0]].min()
    return bool(runs["fobj"].mean() > lowest + 0.5)


def _summary(solves: pd.DataFrame, quick: bool) -> Iterator[str]:
    for variant, words in (("steady", "At steady state"), ("as_published", "With the model run for only 1 s")):
        gradient = solves[(solves["variant"] == variant) & solves["optimizer"].isin(GRADIENT_METHODS)]
        ters = gradient.groupby("estimator", sort=False)["ter"].mean()
        figures = ", ".join(f"{ter:.3f} for {ESTIMATORS[estimator]}" for estimator, ter in ters.items())
        yield f"{words} ({variant}), the gradient methods give a TER of {figures}."
    yield "The thesis reports 0.86 for all three, which a steady state of its model cannot give."
    if quick:
        yield "This is a quick look: nelder-mead and pso had a tenth of the thesis's effort."


def _sections(solves: pd.DataFrame) -> list[Section]:
    blocks: list[Block] = [Text("Fobj compares optimisers, and only within one estimator.", "quiet")]
    for (variant, estimator), runs in solves[solves["variant"] != "longer"].groupby(
        ["variant", "estimator"], sort=False
    ):
        blocks += [Heading(f"{variant}: {ESTIMATORS[estimator]}"), solves_table(runs, ["optimizer"])]
    series = solves[(solves["optimizer"] == "gauss-newton") & (solves["estimator"] == "welsch")].dropna(
        subset="duration"
    )
    text = "Welsch and gauss-newton in the variant as_published, with the model run for this many seconds."
    durations: list[Block] = [Text(text), solves_table(series, ["duration"])] if len(series) > 1 else []
    return [Section("Each solve", blocks), Section("How much the duration matters", durations)]


def _printed() -> pd.DataFrame:
    """The true values and the readings, less the three that are 0 and so have no sigma."""
    flows = {
        f"{stream}[{name}]": pairs[place]
        for place, stream in enumerate("FDB")
        for name, pairs in COMPONENT_FLOWS.items()
    }
    table = TOTAL_FLOWS | flows | {f"T[{stage}]": pair for stage, pair in enumerate(TEMPERATURES, 1)}
    return pd.DataFrame(table, ["true", "read"]).T.query("true > 0")


def _inputs() -> dict[str, float]:
    feed = np.array([pairs[0][0] for pairs in COMPONENT_FLOWS.values()])
    fractions = {f"z[{name}]": share for name, share in zip(COMPONENT_FLOWS, feed / feed.sum(), strict=True)}
    return {"F": TOTAL_FLOWS["F"][0], "D": TOTAL_FLOWS["D"][0]} | fractions
