"""De Menezes (2021), Appendix B: the constants that give each estimator its efficiency."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from rddr._losses import BUILT_IN, make_estimator
from rddr._losses._tuning import LEVELS
from rddr._output._page import Number, Section, Table, Text
from rddr_benchmarks._comparison import Comparison
from rddr_benchmarks._studies._printed_constants import TUNED
from rddr_benchmarks._study import StudyFindings, Work

TOLERANCE = 5e-4
"""In the efficiency: about what rounding a constant to three or four digits can cost."""
_TENFOLD = "The printed e is ten times too large. It is taken here with the rejection point that follows from it."
MISPRINTS = {
    ("hampel", 0.95): "The printed a, with b = 2a and c = 4a, falls short of its level.",
    ("collins", 0.99): "The printed a belongs to r = 4.5, and stands beside r = 5.",
    ("optimal", 0.90): "The printed e has too few digits.",
    ("optimal", 0.98): _TENFOLD,
    ("optimal", 0.99): _TENFOLD,
}
WORKED = (
    ("fair", 0.95, 1.399776831),
    ("welsch", 0.95, 2.984637176),
    ("hampel", 0.90, 1.105233041),
    ("collins", 0.95, 1.65145901),
)
QUOTED: tuple[tuple[str, dict[str, float], float, str], ...] = (
    ("l1-l2", {}, 0.9575, ""),
    ("lav", {}, math.pi / 2, "Table 3 prints π/2 for 2/π. No efficiency is above 1."),
    ("contaminated-normal", {"p": 0.235}, 0.95, "Table 3.4 calls it 95 %. Appendix B gives 95.53 % itself."),
    ("correntropy", {"c": 2.05}, 0.95, "Chapter 3 quotes this width from other authors. Appendix B's is right."),
    ("kong", {"c": 0.2}, 0.7403, ""),
    ("lorentzian", {"c": 2.6}, 0.9458, ""),
    ("xie", {"c": 1.7134}, 0.9097, ""),
)
"""Constants that the thesis takes from other authors, the efficiency that it gives for them, and what is amiss."""


def study(work: Work) -> StudyFindings:
    """De Menezes (2021): the constants of 45 estimators at 90, 95, 98 and 99 % efficiency."""
    levels = (0.95,) if work.quick else LEVELS
    table = pd.DataFrame(work.map(_tune, [(name, level) for level in levels for name in TUNED], "Tuning"))
    missed = table[~table["reproduces"]]
    lines = [f"{name} at {', '.join(map(_percent, each))}" for name, each in missed.groupby("estimator")["level"]]
    summary = [
        f"{len(table) - len(missed)} of {len(table)} printed constants give their efficiency within {TOLERANCE:g}."
        + f" The others: {'; '.join(lines)}." * bool(lines),
        "Uk's constants hold for its printed influence function, and not for its printed loss.",
        "rddr computes its constants from the efficiency, so that no misprint reaches a result.",
    ]
    comparisons = [*_worked(), *_quoted(), *_uk(levels), *map(_compared, table.itertuples())]
    return StudyFindings(
        "Tuning the estimators",
        "De Menezes (2021), chapter 3 and Appendix B",
        comparisons,
        summary=summary,
        method=_METHOD,
        tables={"constants": table},
        sections=[_overview(table)],
    )


def _tune(task: tuple[str, float]) -> dict[str, Any]:
    name, level = task
    kind, ours, printed = BUILT_IN[name], make_estimator(name, level), TUNED[name][LEVELS.index(level)]
    held, key = {key: ours.constants[key] for key in kind.held}, str(kind.tuned)
    efficiency = make_estimator(name, constants=held | {key: printed}).efficiency
    return {
        "estimator": name,
        "level": level,
        "constant": key,
        "printed": printed,
        "ours": ours.constants[key],
        "efficiency_of_printed": efficiency,
        "reproduces": abs(efficiency - level) <= TOLERANCE,
        "all_constants": "; ".join(f"{key} = {value:.9g}" for key, value in ours.constants.items()),
    }


def _compared(row: Any) -> Comparison:
    cause = MISPRINTS.get((row.estimator, row.level), "")
    return Comparison(
        f"{row.estimator}, {row.constant}",
        row.printed,
        row.ours,
        agrees=bool(row.reproduces),
        reason=f"{cause} Its efficiency is {100 * row.efficiency_of_printed:.2f} %.".strip(),
        group=f"Tables 3 and D.7: the constants for {_percent(row.level)}",
    )


def _worked() -> Iterator[Comparison]:
    for name, level, printed in WORKED:
        key = str(BUILT_IN[name].tuned)
        ours = make_estimator(name, level).constants[key]
        yield Comparison(f"{name}, {key} for {_percent(level)}", printed, ours, tolerance=1e-7, group="Worked examples")


def _quoted() -> Iterator[Comparison]:
    for name, constants, printed, reason in QUOTED:
        quantity = ", ".join([name, *(f"{key} = {value:g}" for key, value in constants.items())])
        ours = make_estimator(name, constants=constants).efficiency
        yield Comparison(quantity, printed, ours, tolerance=TOLERANCE, reason=reason, group="Other efficiencies")


def _uk(levels: tuple[float, ...]) -> Iterator[Comparison]:
    reason = (
        "The printed loss is a multiple of Asad's, and is not the integral of the printed influence function. rddr "
        "uses that integral, for which the constants are right."
    )
    for level in levels:
        constant = TUNED["uk"][LEVELS.index(level)]
        ours = make_estimator("asad", constants={"c": constant}).efficiency
        quantity = f"uk by its printed loss, c = {constant:g}"
        yield Comparison(quantity, level, ours, tolerance=TOLERANCE, reason=reason, group="Other efficiencies")


def _overview(table: pd.DataFrame) -> Section:
    rows = [
        [name, each["constant"].iloc[0], *(Number(value, "#.7g") for value in each["ours"])]
        for name, each in table.groupby("estimator")
    ]
    header = ["Estimator", "Constant", *map(_percent, table["level"].unique())]
    return Section(
        "The constants to use", [Text("constants.csv has the dependent ones.", "quiet"), Table(header, rows)]
    )


def _percent(level: float) -> str:
    return f"{100 * level:g} %"


_METHOD = (
    "An estimator's efficiency is the variance of least squares over its own, when errors are Normal. It is "
    "(∫ x ψ φ)² / ∫ ψ² φ, with ψ the influence function and φ the Normal density, by Gauss-Legendre quadrature.",
    "One constant of each estimator is solved for. The others are held at their printed values, or follow from it. A "
    f"printed constant agrees if its efficiency is within {TOLERANCE:g} of its level.",
    "Of the 50 estimators, wls, lav and l1-l2 have no constant, and the thesis leaves barron and generalized-t "
    "untuned. Nothing here is random, so --runs changes nothing, except that --runs 1 does only the 95 % level.",
)
