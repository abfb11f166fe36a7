"""De Menezes (2021), case 1: five optimisers and three estimators on a column of 11 hydrocarbons."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from rddr_benchmarks._comparison import Comparison, above
from rddr_benchmarks._statistics import mean
from rddr_benchmarks._studies import _menezes_1_report as report
from rddr_benchmarks._studies import _menezes_1_tables as tables
from rddr_benchmarks._studies._feasible_path import FeasiblePath
from rddr_benchmarks._studies._menezes_1_tables import PUBLISHED
from rddr_benchmarks._studies._menezes_columns import (
    ESTIMATORS,
    SOURCE,
    Solve,
    sigmas,
    solve_all,
    steady_case,
    steady_state,
)
from rddr_benchmarks._study import StudyFindings, Work


class Variant(NamedTuple):
    """One reading of what the thesis did.

    Attributes:
        seconds: How long the model runs in each trial; None is to its steady state.
        printed: Whether the readings and the truth are the thesis's own, and not this model's.
        every_optimizer: If not, only the gradient methods, which all reach the same minimum.
    """

    words: str
    model: str
    reason: str
    seconds: float | None = None
    flows_first: bool = False
    printed: bool = False
    every_optimizer: bool = False


MODELS = {"MES": tables.MODEL, "MESH": tables.MODEL | {"balances": "MESH", "efficiency": 1}}
_FAR = (
    "The thesis's reconciled temperatures are the same whatever the estimator or optimiser, which no steady fit gives."
)
_MISMATCH = (
    "This is not the model that made the printed values. It misses some traces by many sigmas, and the "
    "fit moves the other variables to make up for that."
)
VARIANTS = {
    "steady": Variant(
        "At steady state",
        "MES",
        f"The published figures cannot come from a steady state of the stated model. {_FAR}",
        every_optimizer=True,
    ),
    # A stage's liquid is replaced in about 20 s.
    "as_published": Variant(
        "With the model run for only 1 s",
        "MES",
        "The thesis states neither its holdups nor how long it integrated. Least squares also keeps part of the "
        "errors in F and in the distillate's isobutane, so it cannot equal the robust estimators as it does there.",
        seconds=1,
        flows_first=True,
        every_optimizer=True,
    ),
    "mesh": Variant("With MESH at full efficiency", "MESH", _FAR),
    "printed_mes": Variant("On the printed readings, with MES", "MES", _MISMATCH, flows_first=True, printed=True),
    "printed_mesh": Variant("On the printed readings, with MESH", "MESH", _MISMATCH, flows_first=True, printed=True),
}
RECOMPUTED = {"wls": 0.514, "welsch": 0.835}
"""At the minimum of the steady problem."""
GRADIENT_METHODS = ("bfgs", "sqp", "interior-point")
LONGER = (10, 60, 600)

_QUICK = "In a quick look, nelder-mead and pso have a tenth of the thesis's effort."
_METHOD = (
    "In the first three variants, the truth is the steady state of rddr's own column at the thesis's inputs. The "
    "readings are that truth plus the thesis's errors in sigmas (Table 6.7 less Table 6.6), among them gross errors in "
    "F, D[isobutane] and T[3]. In printed_mes and printed_mesh, the readings are Table 6.7 and the truth is Table 6.6. "
    "Sigmas are 2 % of a total flow, 1 % of a component's flow and 0.75 K, taken from the true values. The three "
    "readings that are 0 are left out, which leaves 45. Stages count from 1, where the thesis counts from 0.",
    "MES is the stated model, with an efficiency of 0.9. MESH adds energy balances and has an efficiency of 1; the "
    "thesis's section 7.1 names MESH. Each trial of the optimiser is a steady state, except in as_published, where it "
    "runs the model for 1 s from the true state, with 1 kmol on each stage. That is our reading of what the thesis "
    "did; holdup and duration are our choice. There and on the printed readings, the total flows are first reconciled "
    "on their own balance and taken for readings, as in the thesis.",
    "Each optimiser has the thesis's tolerance and limits: 500 iterations, or 100 particles for 8 generations. Unlike "
    "the thesis's, they search along axes scaled by the model's derivatives, and an estimator that is not convex "
    "starts from a convex fit. --runs is the number of seeds of the swarm; the other methods draw no random numbers.",
)


def study(work: Work) -> StudyFindings:
    """Five optimisers by three estimators on a column of 11 hydrocarbons (de Menezes, 2021)."""
    return compare(work, [*PUBLISHED, "gauss-newton"], list(ESTIMATORS), () if work.quick else LONGER)


def compare(
    work: Work,
    optimizers: Sequence[str],
    estimators: Sequence[str],
    longer: Sequence[float],
    variants: Sequence[str] = tuple(VARIANTS),
) -> StudyFindings:
    """The study, or a part of its grid."""
    printed = tables.printed()
    errors = (printed["read"] - printed["true"]) / sigmas(printed["true"])
    states = pd.DataFrame(
        {name: steady_state(each, tables.inputs(), [*printed.index]) for name, each in MODELS.items()}
    )

    def task(name: str, variant: Variant, optimizer: str, estimator: str, seed: int = 0) -> Solve:
        truth = printed["true"] if variant.printed else states[variant.model]
        # This strategy is the thesis's: one start, with the inputs as the only variables.
        method = {"strategy": "autoregressive", "optimizer": optimizer, "estimator": estimator}
        options = _options(optimizer, seed, work.quick)
        case = steady_case(MODELS[variant.model], sigmas(truth), **method, optimizer_options=options)
        labels = {"variant": name, "duration": variant.seconds, "optimizer": optimizer, "estimator": estimator}
        wrap = partial(FeasiblePath, inputs=tables.inputs(), duration=variant.seconds and variant.seconds / 3600)
        readings = truth + sigmas(truth) * errors
        watched = (name, optimizer, estimator) == report.WATCHED
        return Solve(labels | {"run": seed + 1}, case, readings, truth, wrap, variant.flows_first, watched)

    tasks = [
        task(name, VARIANTS[name], optimizer, estimator, seed)
        for optimizer, name, estimator in product(optimizers, variants, estimators)
        for seed in range((work.runs or 1) if optimizer == "pso" else 1)
        if VARIANTS[name].every_optimizer or optimizer in (("sqp",) if work.quick else GRADIENT_METHODS)
    ]
    short = VARIANTS["as_published"]
    tasks += [task("longer", short._replace(seconds=seconds), "gauss-newton", "welsch") for seconds in longer]
    solves, values = solve_all(work, tasks)
    reconciled = report.reconciled_table(tasks, values)
    return StudyFindings(
        "Optimisers and estimators on a hydrocarbon column",
        f"{SOURCE}, case 1; simulated readings",
        [
            *(each for name in variants for each in _scores(solves[solves["variant"] == name], name, work.quick)),
            *_flows_first(solves),
            *_times(solves, work.quick),
            *_values(reconciled),
            *_models(printed["true"], states),
            *_critical_points(),
        ],
        summary=[*_summary(solves, variants, states.sub(printed["true"], axis=0)), *[_QUICK] * work.quick],
        method=_METHOD,
        tables={
            "runs": solves.drop(columns="progress", errors="ignore"),
            "reconciled": reconciled,
            "models": report.models_table(states),
        },
        figures=list(report.figures(solves, states)),
        sections=report.sections(solves, reconciled, states),
    )


def _options(optimizer: str, seed: int, quick: bool) -> dict[str, Any]:
    if optimizer == "pso":
        return {"particles": 10 if quick else 100, "generations": 8, "cognitive": 1, "social": 1, "seed": seed}
    if optimizer == "nelder-mead":
        return {"tolerance": 1e-2, "max_iterations": 50 if quick else 500}
    return {"tolerance": 1e-4, "max_iterations": 500} if optimizer in GRADIENT_METHODS else {}


def _scores(solves: pd.DataFrame, variant: str, quick: bool) -> Iterator[Comparison]:
    group = f"Variant {variant}"
    for (optimizer, estimator), runs in solves.groupby(["optimizer", "estimator"], sort=False):
        exact = optimizer in (*GRADIENT_METHODS, "gauss-newton")
        failures = runs["status"][runs["status"] != "ok"]
        short = runs["objective"].mean() > solves["objective"][solves["estimator"] == estimator].min() + 0.5
        yield Comparison(
            f"TER, {optimizer}, {ESTIMATORS[estimator]}",
            PUBLISHED[optimizer][list(ESTIMATORS).index(estimator)] if optimizer in PUBLISHED else None,
            mean(runs["ter"]) if optimizer == "pso" else runs["ter"].iloc[0],
            tolerance=0.02,
            untestable=_QUICK * (quick and not exact),
            expected=RECOMPUTED.get(estimator) if exact and variant == "steady" else None,
            reason=VARIANTS[variant].reason + " Within its limits, this search also stops short." * bool(short),
            note=f"{len(failures)} of {len(runs)} {failures.iloc[0]}." if len(failures) else "",
            group=group,
        )
    welsch = solves[(solves["estimator"] == "welsch") & solves["optimizer"].isin(GRADIENT_METHODS)]
    for optimizer, flagged in zip(welsch["optimizer"], welsch["flagged"], strict=True):
        yield Comparison(
            f"Flagged, {optimizer}, Welsch",
            ", ".join(tables.GROSS_ERRORS),
            flagged,
            reason=_MISMATCH if VARIANTS[variant].printed else "These are not the three gross errors.",
            note="The published entry is the gross errors that the thesis simulated (Table 6.5).",
            group=group,
        )


def _flows_first(solves: pd.DataFrame) -> Iterator[Comparison]:
    for estimator, ter in solves.groupby("estimator", sort=False)["ter_flows_first"].first().dropna().items():
        yield Comparison(
            ESTIMATORS[estimator],
            tables.PUBLISHED_FLOWS_FIRST[list(ESTIMATORS).index(estimator)],
            ter,
            tolerance=0.02,
            reason="One balance cannot say which of three flows is wrong. Least squares spreads the error over all "
            "three, and a robust estimator leaves most of it on the one with the largest sigma, which is F.",
            group="Tables 6.22 to 6.42: TER of the total flows, reconciled first",
        )


def _times(solves: pd.DataFrame, quick: bool) -> Iterator[Comparison]:
    seconds = solves[solves["variant"] == "as_published"].groupby("optimizer")["cpu_seconds"].mean()
    if set(PUBLISHED) <= set(seconds.index):
        seconds, group = seconds[list(PUBLISHED)], "Figures 6.22 to 6.24: time, in the variant as_published"
        reason = "The thesis's gradient methods differenced a simulator, and ours have exact derivatives."
        shared: dict[str, Any] = {"untestable": _QUICK * quick, "reason": reason, "group": group}
        yield Comparison("The slowest optimiser", "pso", seconds.idxmax(), **shared)
        ratio = seconds["pso"] / seconds[list(GRADIENT_METHODS)].mean()
        quantity = "Time of pso over that of the gradient methods"
        yield Comparison(quantity, 30, ratio, holds_within=above(1), direction_only=True, **shared)


def _values(reconciled: pd.DataFrame) -> Iterator[Comparison]:
    """Only the total flows have the thesis's truth and readings in as_published. In printed_mesh, all do."""
    for variant, tags in (("as_published", "FDB"), ("printed_mesh", tables.RECONCILED_TAGS)):
        chosen = reconciled[(reconciled["variant"] == variant) & reconciled["optimizer"].isin(GRADIENT_METHODS)]
        for (optimizer, estimator), rows in chosen.groupby(["optimizer", "estimator"], sort=False):
            ours, published = rows.set_index("tag"), tables.reconciled(optimizer, list(ESTIMATORS).index(estimator))
            for tag in tags:
                yield Comparison(
                    f"{tag}, {optimizer}, {ESTIMATORS[estimator]}",
                    published[tag],
                    ours["reconciled"][tag],
                    tolerance=ours["sigma"][tag] / 4,
                    reason=VARIANTS[variant].reason,
                    group=f"Tables 6.28 to 6.41: reconciled values in {variant}, within a quarter of a sigma",
                )


def _models(printed: pd.Series, states: pd.DataFrame) -> Iterator[Comparison]:
    reasons = {
        "MES": "The thesis's profile is that of a column with energy balances and ideal stages, not of the stated one.",
        "MESH": "The thesis's simulator has property data and interaction parameters of its own.",
    }
    outputs = printed[printed.index.str.match(r"[DBT]\[")]
    for name, tag in product(states, outputs.index):
        group = f"Tables 6.15 to 6.17: the thesis's model against our {name}, within 3 sigmas of a reading"
        tolerance = 3 * sigmas(outputs)[tag]
        yield Comparison(tag, outputs[tag], states[name][tag], tolerance=tolerance, reason=reasons[name], group=group)


def _critical_points() -> Iterator[Comparison]:
    ours, group = report.reduced_conditions(), "Figure 6.15: how near the components are to their critical points"
    for name, figures in tables.REDUCED.items():
        for row, published in zip(("Pr", "Tr, stage 1", "Tr, stage 12"), figures, strict=True):
            reason = "The critical constants come from different databanks."
            yield Comparison(f"{row}, {name}", published, ours[name][row], tolerance=0.01, reason=reason, group=group)


def _summary(solves: pd.DataFrame, variants: Sequence[str], gaps: pd.DataFrame) -> Iterator[str]:
    for name in variants:
        gradient = solves[(solves["variant"] == name) & solves["optimizer"].isin(GRADIENT_METHODS)]
        ters = gradient.groupby("estimator", sort=False)["ter"].mean()
        figures = ", ".join(f"{ter:.3f} for {ESTIMATORS[estimator]}" for estimator, ter in ters.items())
        yield f"{VARIANTS[name].words} ({name}), the gradient methods give a TER of {figures}."
    yield "The thesis reports 0.86 for all three, which a steady state of its model cannot give."
    worst = gaps.filter(like="T[", axis=0).abs().max()
    yield f"Its temperatures are within {worst['MESH']:.1f} K of our MESH, and up to {worst['MES']:.1f} K from our MES."
