"""The parts of a benchmark's report, from `summarise`'s table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rddr._base._wording import count
from rddr._output._page import Block, Heading, Label, Number, Section, Table, Text
from rddr._output._page import cell as cell_text
from rddr_benchmarks._charts import LOWEST_TER, MOST_LINES, MOST_METHODS, curves, dot_plot
from rddr_benchmarks._runner import CELL
from rddr_benchmarks._scores import SCORES
from rddr_benchmarks._statistics import LEVEL, MOST_FAILED, scenario_name

MOST_CELLS = 40
"""Tables or plots in one section. `summary.csv` has the rest."""
_BESIDE = ("ter", "op", "avti", "opf", "opf_equivalent", "rmse", "coverage", "seconds")
_NAMES = (
    "TER is the share of the readings' error that is removed. OP is the share of the gross errors that are found, AVTI "
    "the false flags in a row, and OPF the share of rows whose flags are exactly right."
)
_TESTS = (
    "Means over the runs, with 95 % intervals. Every method saw the same readings, and is compared with the first by a "
    f"paired t test at the {100 * LEVEL:g} % level, with Holm's correction: a difference in brackets may be chance. A "
    f"method that failed more than {100 * MOST_FAILED:g} % of its rows comes last. TER pools a run's rows and tags. "
    "Fobj is ranked only within one estimator."
)
_OBJECTIVE = (
    "The mean over the rows of what each solve minimised: in a dynamic case, the whole window with its priors. Lower "
    "is better (de Menezes, 2021, section 3.4.1). Fobj is only the newest row's share of it, and a search that stops "
    "short can have a lower Fobj. In a dynamic case, gauss-newton is ranked with the others only if events is false."
)


def winners(summary: pd.DataFrame) -> list[list[str]]:
    """A header, and for each case and scenario the method with the best TER and those that are not clearly worse."""
    rows = [["Case", "Scenario", "Best TER", "Method", "Not clearly worse"]]
    for _, cell in _cells(summary[summary["score"] == "ter"]):
        best, others = cell.iloc[0], cell.iloc[1:]
        level = others[~(others["p_value"] < LEVEL) & (others["failed_share"] <= MOST_FAILED)]["method"].tolist()
        rivals = "; ".join(level[:3]) + f"; {len(level) - 3} more" * (len(level) > 3)
        found = ["", "", ""] if pd.isna(best["mean"]) else [f"{best['mean']:.3f}", best["method"], rivals]
        rows.append([best["case"], scenario_name(best), *found])
    return rows


def rankings(summary: pd.DataFrame) -> Section:
    """For each case and scenario, the methods in order of TER. Scenarios with sizes are left to the power curves."""
    blocks: list[Block] = []
    for title, cell in list(_cells(summary[summary["size"].isna()]))[:MOST_CELLS]:
        runs = int(cell["runs"].iloc[0])
        blocks += [Heading(title, count(runs, "run")), _ranking(cell), _details(cell)]
    return Section("Rankings", [Text(_NAMES, "quiet"), Text(_TESTS, "quiet"), *blocks] if blocks else [])


def best_optimisers(summary: pd.DataFrame) -> list[list[str]]:
    """A header, and the method with the lowest objective among each set that differ only in the optimiser."""
    rows = [["Case", "Scenario", "Lowest objective", "Method"]]
    for _, ranking in _optimiser_rankings(summary):
        best = ranking.iloc[0]
        rows.append([best["case"], scenario_name(best), cell_text(best["mean"]), best["method"]])
    return rows


def optimisers(summary: pd.DataFrame) -> Section:
    """Methods that differ only in the optimiser, in order of the objective that they minimised."""
    blocks: list[Block] = []
    for cell, ranking in list(_optimiser_rankings(summary))[:MOST_CELLS]:
        beside = _means(cell, ("ter", "seconds", "simulations"))
        rows = [
            [each.rank, each.method, Number(each.mean, ".6g"), _against_best(each), *beside.loc[each.method]]
            for each in ranking.itertuples()
        ]
        header = ["Rank", "Method", "Minimised objective", "Against the first", "TER", "Seconds", "Simulations"]
        blocks += [Heading(f"{cell['case'].iloc[0]}: {scenario_name(cell.iloc[0])}"), Table(header, rows).trimmed()]
    return Section("Optimisers", [Text(_OBJECTIVE, "quiet"), *blocks] if blocks else [])


def power_curves(summary: pd.DataFrame) -> Section:
    """OP, AVTI and TER against the size of the gross errors."""
    blocks: list[Block] = []
    for title, cell in list(_cells(summary[summary["size"].notna()], CELL[:2]))[:MOST_CELLS]:
        order = _means(cell, ("op", "ter")).sort_values(["op", "ter"], ascending=False).index
        cell = cell.set_index("method").loc[order].reset_index()
        blocks.append(Heading(title, "bars are 95 % intervals" if len(order) <= MOST_LINES else _shown(len(order))))
        for score in ("op", "avti", "ter"):
            if len(scores := cell[cell["score"] == score]):
                blocks.append(curves(scores, "Size of the error, sigmas", SCORES[score].title))
    return Section("Power curves", blocks)


def accuracy_against_time(summary: pd.DataFrame) -> Section:
    """TER beside the time of a run. Over a scenario's sizes, both are averaged."""
    blocks: list[Block] = []
    for title, cell in list(_cells(summary, CELL[:2]))[:MOST_CELLS]:
        ter, seconds = (
            cell[cell["score"] == score].groupby("method")[["mean", "high"]].mean() for score in ("ter", "seconds")
        )
        ter = ter.dropna(subset="mean").sort_values("mean", ascending=False)
        if len(ter):
            aside, ter = _shown(len(ter)), ter.head(MOST_METHODS)
            seconds = seconds.reindex(ter.index)
            unbeaten = (seconds["mean"] <= seconds["mean"].cummin()).tolist()
            panels = {"TER": ter, "Seconds for a run": seconds[["mean"]]}
            blocks += [Heading(title, aside), dot_plot(panels, unbeaten, LOWEST_TER)]
    text = "A method is blue if no other is both more accurate and quicker. Bars are 95 % intervals."
    return Section("Accuracy against time", [Text(text, "quiet"), *blocks] if blocks else [])


def failures(runs: pd.DataFrame) -> Section:
    """The runs in which any row failed, by their first reason."""
    failed = runs[runs["failed_rows"] > 0]
    if failed.empty:
        return Section("Failures", [])
    counts = failed.groupby(["case", "scenario", "method"], sort=False).agg(
        runs=("run", "size"), rows=("failed_rows", "sum"), reason=("status", "first")
    )
    text = (
        f"{len(failed):,} of {len(runs):,} runs had a row that failed. Errors in such a row count as missed; "
        "the other scores are over the rows that were solved."
    )
    header = ["Case", "Scenario", "Method", "Runs", "Rows", "First reason"]
    return Section("Failures", [Text(text, "warn"), Table(header, counts.reset_index().head(200).to_numpy().tolist())])


def thresholds(runs: pd.DataFrame) -> Section:
    """What tuning made of each method."""
    if "tuned_avti" not in runs:
        return Section("Thresholds", [])
    columns = ["case", "method", "tuned_alpha", "tuned_cutoff", "tuned_avti"]
    rows = runs.drop_duplicates(columns[:2]).reindex(columns=columns).dropna(subset="tuned_avti")
    text = "Each threshold was tuned on pure noise, which no scored run shares, to the same rate of false flags."
    header = ["Case", "Method", "Alpha", "Cutoff, sigmas", "False flags in a row"]
    return Section("Thresholds", [Text(text, "quiet"), Table(header, rows.to_numpy().tolist()).trimmed()])


def _cells(summary: pd.DataFrame, keys: Sequence[str] = CELL) -> Iterator[tuple[str, pd.DataFrame]]:
    for (case, scenario, *_), cell in summary.groupby(list(keys), sort=False, dropna=False):
        yield f"{case}: {scenario}", cell


def _optimiser_rankings(summary: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Each cell, with each of its rankings by the objective that has more than one method."""
    for _, cell in _cells(summary):
        for _, ranking in cell[cell["score"] == "objective"].groupby("problem", sort=False):
            if len(ranking) > 1:
                yield cell, ranking


def _means(cell: pd.DataFrame, scores: Sequence[str]) -> pd.DataFrame:
    return cell.groupby(["method", "score"])["mean"].mean().unstack().reindex(columns=scores)


def _shown(methods: int) -> str:
    return f"the first {MOST_METHODS} of {methods:,} methods" * (methods > MOST_METHODS)


def _ranking(cell: pd.DataFrame) -> Table:
    means, rows = _means(cell, _BESIDE), []
    for each in cell[cell["score"] == "ter"].itertuples():
        ter, *others, seconds = means.loc[each.method]
        scores = [Number(ter, ".3f"), Number(each.high - ter, ".3f"), _against_best(each)]
        failed = Label(f"{each.failed:,}", "bad") if each.failed else ""
        rows.append([each.rank, each.method, *scores, *(Number(one, ".3f") for one in others), seconds, failed])
    titles = [SCORES[score].title for score in _BESIDE[1:]]
    return Table(["Rank", "Method", "TER", "±", "Against the first", *titles, "Failed runs"], rows).trimmed()


def _details(cell: pd.DataFrame) -> Table:
    rows = [
        [
            SCORES[each.score].title + f", {each.fobj_loss}" * (each.score == "fobj"),
            *(each.rank, each.method, each.mean),
            *(each.high - each.mean, _against_best(each), each.p_value),
        ]
        for each in cell[cell["score"] != "objective"].dropna(subset="mean").itertuples()
    ]
    header = ["Score", "Rank", "Method", "Mean", "±", "Against the first", "p"]
    return Table(header, rows, folded="Every score, with its ranking and tests").trimmed()


def _against_best(row: Any) -> Label | str:
    if row.method == row.best or np.isnan(row.difference):
        return ""
    if np.isnan(row.p_value):
        return f"{row.difference:+.2g}, untested"
    if row.p_value == 1 and abs(row.difference) < 1e-9:
        return "the same"
    return Label(f"{row.difference:+.2g}", "warn") if row.p_value < LEVEL else f"({row.difference:+.2g})"
