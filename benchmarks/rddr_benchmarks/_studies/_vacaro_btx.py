"""Vacaro (2019): robust reconciliation when the gross error is in the model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from rddr._base import _wording
from rddr._case._case import Case
from rddr._output._page import Block, Heading, Number, Section, Table, Text
from rddr._reconcile._batch import reconcile
from rddr_benchmarks._charts import series
from rddr_benchmarks._comparison import Comparison, above, below
from rddr_benchmarks._statistics import LEVEL, mean, paired
from rddr_benchmarks._studies import _btx
from rddr_benchmarks._studies import _vacaro_tables as tables
from rddr_benchmarks._studies._btx import FAIR, NOMINAL, NORMAL, TOLUENE, Variant
from rddr_benchmarks._study import Figure, StudyFindings, Work

RUNS, BLOCK, WRONG = 100, 50, 4.0
FEWEST_FOR_TESTS = 30
"""A verdict on a t test, or on a ratio of means, has no interval. With fewer runs, none is given."""
ESTIMATORS: dict[str, dict[str, Any]] = {
    "WLS": {},
    **{f"CN({p}, {b})": NORMAL | {"constants": {"p": p, "b": b}} for p in (0.1, 0.3) for b in (5, 10)},
    **{f"Fair({c})": FAIR | {"constants": {"c": c}} for c in (10, 5, 3, 1)},
}
BEST_NORMAL, BEST_FAIR = "CN(0.1, 10)", "Fair(5)"
FLOW_TOLERANCES = {"D": 0.25, "R": 0.6, "B": 0.25, "F": 0.3}
"""Wide, because Tables 4.1 and 4.2 differ from each other by 0.54 on R for the same case."""


class Setting(NamedTuple):
    """What the reconciliation is told. The plant is always the same."""

    toluene: float
    estimator: str = "WLS"
    variant: Variant = "reconstructed"


Errors = dict[Setting, pd.DataFrame]
"""A row for each run. A run that failed has its status, and no numbers."""


def study(work: Work) -> StudyFindings:
    """Vacaro (2019): least squares and two robust estimators, on a column with a wrong volatility."""
    count = work.runs or RUNS
    robust = (BEST_NORMAL, BEST_FAIR) if work.quick else list(ESTIMATORS)[1:]
    sweep = [Setting(each) for each in ([WRONG] if work.quick else tables.SWEEP)]
    variants = [] if work.quick else [Setting(WRONG, "WLS", each) for each in ("reconstructed_closed", "as_stated")]
    noisy = simulate(work, [Setting(TOLUENE), *sweep, *(Setting(WRONG, each) for each in robust)], count)
    exact = dict(zip(sweep + variants, work.map(_without_noise, sweep + variants, "Without noise"), strict=True))
    enough, table = count >= FEWEST_FOR_TESTS, _statistics(noisy)
    errors = pd.concat(noisy, names=[*Setting._fields, "run"]).reset_index()
    failed = int((errors["status"] != "ok").sum())
    plain, normal = (noisy[Setting(WRONG, each)][NOMINAL.index].mean() for each in ("WLS", BEST_NORMAL))
    comparisons = [
        *(_robust_claims(noisy) if enough else ()),
        *main_table(noisy),
        *_sweep(noisy),
        *(_t_tests(table) if enough else ()),
        *_variants(exact),
        *_global_test(noisy, exact),
        *_steady_state(),
        # A run that failed must show in the exit status.
        *[Comparison("Runs that failed", None, np.nan, reason=f"{failed:,}; errors.csv says why.")] * bool(failed),
    ]
    return StudyFindings(
        "A column with a wrong volatility",
        "Vacaro (2019)",
        comparisons,
        summary=[
            f"{_wording.count(count, 'simulated run')} for each setting. Of all {len(errors):,}, {failed:,} failed."
            + f" With fewer than {FEWEST_FOR_TESTS}, the ratios and t tests are not judged." * (not enough),
            f"With toluene's volatility at {WRONG:g} for {TOLUENE}, least squares misses the reflux by "
            f"{plain['R']:+.2f} kmol/min and the bottom's toluene fraction by {plain['xB_T']:+.3f}. The contaminated "
            f"normal misses them by {normal['R']:+.2f} and {normal['xB_T']:+.3f}.",
            "The noise that the source states cannot give its tables. The sigmas here are inferred from those tables, "
            "so agreement with Tables 4.1 and 4.2 is no independent confirmation.",
        ],
        method=_METHOD,
        tables={"errors": errors.assign(run=errors["run"] + 1), "statistics": table},
        figures=[_settling(noisy[Setting(WRONG)])] * (count > 1),
        sections=[_estimators(table)],
    )


def simulate(work: Work, settings: list[Setting], runs: int) -> Errors:
    """Every setting meets the same readings."""
    firsts = range(0, runs, BLOCK)
    blocks = iter(work.map(_block, [(each, first, min(BLOCK, runs - first)) for each in settings for first in firsts]))
    return {each: pd.concat([next(blocks) for _ in firsts], ignore_index=True) for each in settings}


def main_table(noisy: Errors) -> Iterator[Comparison]:
    for toluene in (WRONG, TOLUENE):
        rows = zip(NOMINAL.index, tables.MAIN[toluene], tables.MAIN_RECOMPUTED[toluene], strict=True)
        for name, published, expected in rows:
            yield Comparison(
                name,
                published,
                mean(noisy[Setting(toluene)][name]),
                tolerance=FLOW_TOLERANCES.get(name, 0.01 if name == "xB_B" else 0.005),
                untestable=_NO_BIAS * (published == 0),
                expected=expected,
                reason=_SCATTER,
                group=f"Table 4.2: the bias of least squares, volatility {toluene:g}",
            )


def _case(setting: Setting) -> Case:
    return _btx.case(setting.toluene, setting.variant, **ESTIMATORS[setting.estimator])


def _block(task: tuple[Setting, int, int]) -> pd.DataFrame:
    setting, first, runs = task
    case = _case(setting)
    return _btx.errors(case, np.random.default_rng([0, first]).standard_normal((runs, len(case.tags))))


def _without_noise(setting: Setting) -> pd.Series:
    return _btx.errors(_case(setting)).iloc[0]


def _statistics(noisy: Errors) -> pd.DataFrame:
    """Each variable's bias and spread, and the tests against least squares with the same model."""
    rows = []
    for setting, errors in noisy.items():
        plain = noisy[Setting(setting.toluene)]
        for name in NOMINAL.index:
            bias, pair = mean(errors[name]), [each[name].dropna() for each in (errors, plain)]
            row = {"variable": name, "runs": bias.runs, "bias": bias.value, "low": bias.low, "high": bias.high}
            row |= {"sd": errors[name].std(), "rmse": np.sqrt((errors[name] ** 2).mean())}
            if setting.estimator != "WLS" and min(map(len, pair)) > 1:
                row |= {"p_pooled": stats.ttest_ind(*pair).pvalue, "p_paired": paired(errors[name], plain[name])[1]}
            rows.append(setting._asdict() | row)
    return pd.DataFrame(rows)


def _robust_claims(noisy: Errors) -> Iterator[Comparison]:
    plain, normal, fair = (noisy[Setting(WRONG, each)] for each in ("WLS", BEST_NORMAL, BEST_FAIR))
    group = "Tables 4.4 to 4.8: robust bias over that of least squares"
    for name, published in tables.BIAS_RATIOS.items():
        ratio = abs(normal[name].mean() / plain[name].mean())
        yield Comparison(
            f"{BEST_NORMAL}, {name}: is it below 1?",
            published,
            ratio,
            holds_within=below(1) if published < 1 else above(1),
            direction_only=True,
            reason=_SCATTER,
            note="Judged only on whether it is below 1: each published ratio rests on a draw of its own.",
            group=group,
        )
    ratio = fair["xD_B"].mean() / plain["xD_B"].mean()
    yield Comparison(f"{BEST_FAIR}, xD_B", 1.04, ratio, tolerance=0.06, expected=1.02, reason=_SCATTER, group=group)


def _sweep(noisy: Errors) -> Iterator[Comparison]:
    for toluene, row in tables.SWEEP.items():
        for name, published in zip(NOMINAL.index, row, strict=True) if Setting(toluene) in noisy else ():
            yield Comparison(
                name,
                published,
                mean(noisy[Setting(toluene)][name]),
                tolerance=FLOW_TOLERANCES.get(name, 0.025 if name == "xB_B" else 0.01),
                untestable=_NO_BIAS * (published == 0),
                reason=_UNCONVERGED if toluene == 3 else _SCATTER,
                group=f"Table 4.1: the bias of least squares, volatility {toluene:g}",
            )


def _t_tests(table: pd.DataFrame) -> Iterator[Comparison]:
    words = {True: "yes", False: "no"}
    for estimator, published in tables.DIFFERENT.items():
        for row, different in zip(table[table["estimator"] == estimator].itertuples(), published, strict=True):
            # The trace of xylene in the distillate is below any solver's tolerance.
            if estimator in (BEST_NORMAL, BEST_FAIR) and row.variable != "xD_X":
                yield Comparison(
                    f"{estimator}, {row.variable}",
                    words[bool(different)],
                    np.nan if np.isnan(row.p_pooled) else words[bool(row.p_pooled < LEVEL)],
                    reason=_TOO_CLOSE if estimator == BEST_FAIR else _ONE_DRAW,
                    group="Tables 4.3 and 4.6: does the mean differ from least squares?",
                )


def _variants(exact: dict[Setting, pd.Series]) -> Iterator[Comparison]:
    for setting, errors in exact.items():
        if setting.toluene == WRONG:
            yield Comparison(
                setting.variant,
                tables.MAIN[WRONG][NOMINAL.index.get_loc("R")],
                errors["R"],
                tolerance=FLOW_TOLERANCES["R"],
                expected=tables.REFLUX_RECOMPUTED[setting.variant],
                reason="The stated sigmas cannot give Table 4.2. That table's fractions scatter by 3 to 5 %, not 1 %, "
                "and its xD_T is 35 sigmas from the reading, so it can have had no weight.",
                group="The error of the reflux without noise, by variant",
            )


def _global_test(noisy: Errors, exact: dict[Setting, pd.Series]) -> Iterator[Comparison]:
    group = "Not in the source: the global test"
    for setting, errors in exact.items():
        if setting.variant == "reconstructed":
            quantity, expected = (
                f"Without noise, volatility {setting.toluene:g}",
                tables.CHI2_RECOMPUTED[setting.toluene],
            )
            yield Comparison(quantity, None, errors["chi2"], tolerance=0.01, expected=expected, group=group)
    for setting, runs in noisy.items():
        if setting.estimator == "WLS":
            solved = runs[runs["status"] == "ok"]
            alarms = mean(solved["chi2"] > stats.chi2.isf(LEVEL, solved["dof"].astype(float)))
            share = {TOLUENE: LEVEL, WRONG: 199 / 200}.get(setting.toluene)
            quantity = f"Share of runs that fail it, volatility {setting.toluene:g}"
            yield Comparison(quantity, None, alarms, tolerance=0.05, expected=share, group=group)


def _steady_state() -> Iterator[Comparison]:
    """With only the six independent variables read, the reconciliation is a simulation."""
    given = ["D", "R", "F", *_btx.FEED]
    case = _btx.case(TOLUENE).replace({"tags": {name: {"sigma": 0.01} for name in given}})
    found = reconcile(case, NOMINAL[given].to_frame().T).unmeasured.iloc[0]
    for name, published in tables.STEADY_STATE.items():
        group = "Table 3.3: the steady state"
        # Both are printed to four decimals, as the source's are.
        yield Comparison(name, published, round(found[name], 4), expected=round(NOMINAL[name], 4), group=group)


def _estimators(table: pd.DataFrame) -> Section:
    shown = ["D", "R", "B", "F", "z_B", "z_T", "xD_B", "xB_B", "xB_T"]
    blocks: list[Block] = []
    wrong = table[table["toluene"] == WRONG]
    for score, title in (("bias", "Bias"), ("rmse", "RMSE")):
        grid = wrong.pivot_table(score, "estimator", "variable", sort=False).reindex(columns=shown)
        rows = [[name, *(Number(each, ".4f") for each in row)] for name, row in grid.iterrows()]
        blocks += [Heading(title, "kmol/min, or mole fraction"), Table(["Estimator", *shown], rows)]
    text = f"With a volatility of {WRONG:g}, on the same readings. statistics.csv has intervals and paired tests."
    return Section("Every estimator", [Text(text, "quiet"), *blocks])


def _settling(errors: pd.DataFrame) -> Figure:
    data = (100 * errors[list(_btx.FLOWS)] / pd.Series(_btx.FLOWS)).expanding().mean()
    data.index = pd.RangeIndex(1, len(data) + 1, name="runs")
    return Figure("means", "How the means settle", "", data, series(data, "Bias of least squares, %"))


_SCATTER = "The published means are uncertain too: their runs scatter more than ours, by four to five times on flows."
_NO_BIAS = "The published bias is 0 to three decimals, which the scatter of its runs could not tell from a small one."
_ONE_DRAW = "One t test depends on the draw and on the scatter, and how the source drew is not known."
_TOO_CLOSE = (
    "The source's own means for Fair(5), in Tables 4.5 and 4.8, are too close to those of least squares for this test "
    "to reject at the scatter of Table 4.2."
)
_UNCONVERGED = (
    "The published errors of xD add up to -0.03, although the model makes xD add up to 1. That suggests runs that did "
    "not converge. Without noise, this volatility changes no estimate."
)
_METHOD = (
    "A simulated column of 34 ideal stages separates benzene, toluene and xylene, with constant volatilities and molar "
    "flows. No instrument is faulty. The plant's toluene has a volatility of 2.42, and the model's has another. The "
    "feed's fractions need not add up to 1, as in the source.",
    "The source states noise of 10 % on flows and 1 % on fractions: the variant as_stated. The runs here are of the "
    "variant reconstructed, with 10 % and 5 %, both over the root of 10, and no weight on xD_T, xD_X and xB_B. That is "
    "an inference: of ten weightings tried, it is the one that matches Tables 4.1 and 4.2. The root of 10 is a choice, "
    "the error of a mean of ten samples; without it the contaminated normal gives the answer of least squares. "
    "reconstructed_closed also makes the feed's fractions add up to 1.",
    "CN(p, b) is the contaminated normal, in its standard form: the source's equation 2.5 lacks a factor of a half. "
    "Fair(c) is the Fair estimator. Every setting meets the same readings; the source drew afresh for each, so its "
    "ranking of the constants is weak. Its pooled t test treats the runs as independent, and statistics.csv adds a "
    "paired one.",
    "The global test has 4 degrees of freedom, and a limit of 9.488 at 5 %. It does not see a volatility of up to 3.5: "
    "the split is then so sharp that the overall balances alone set the products.",
)
