"""The parts of a benchmark's report, from `summarise`'s table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from rddr._base._wording import count
from rddr._output._figures import PALETTE
from rddr._output._page import Block, Heading, Label, Number, Plot, Section, Table, Text
from rddr_benchmarks._runner import CELL
from rddr_benchmarks._scores import SCORES
from rddr_benchmarks._statistics import LEVEL, MOST_FAILED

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


def winners(summary: pd.DataFrame) -> list[list[str]]:
    """A header, and for each case and scenario the method with the best TER and those that are not clearly worse."""
    rows = [["Case", "Scenario", "Best TER", "Method", "Not clearly worse"]]
    for _, cell in _cells(summary[summary["score"] == "ter"]):
        best, others = cell.iloc[0], cell.iloc[1:]
        level = others[~(others["p_value"] < LEVEL) & (others["failed_share"] <= MOST_FAILED)]["method"].tolist()
        rivals = "; ".join(level[:3]) + f"; {len(level) - 3} more" * (len(level) > 3)
        scenario = best["scenario"] + ("" if pd.isna(best["size"]) else f", {best['size']:g} sigma")
        found = ["", "", ""] if pd.isna(best["mean"]) else [f"{best['mean']:.3f}", best["method"], rivals]
        rows.append([best["case"], scenario, *found])
    return rows


def rankings(summary: pd.DataFrame) -> Section:
    """For each case and scenario, the methods in order of TER. Scenarios with sizes are left to the power curves."""
    blocks: list[Block] = []
    for title, cell in list(_cells(summary[summary["size"].isna()]))[:MOST_CELLS]:
        runs = int(cell["runs"].iloc[0])
        blocks += [Heading(title, count(runs, "run")), _ranking(cell), _details(cell)]
    return Section("Rankings", [Text(_NAMES, "quiet"), Text(_TESTS, "quiet"), *blocks] if blocks else [])


def power_curves(summary: pd.DataFrame) -> Section:
    """OP, AVTI and TER against the size of the gross errors."""
    blocks: list[Block] = []
    for title, cell in list(_cells(summary[summary["size"].notna()], CELL[:2]))[:MOST_CELLS]:
        blocks.append(Heading(title, "bars are 95 % intervals"))
        for score in ("op", "avti", "ter"):
            traces = []
            for colour, method in zip(cycle(PALETTE), sorted(cell["method"].unique())):
                points = cell[(cell["method"] == method) & (cell["score"] == score)].sort_values("size")
                trace = _points(points["size"], points) | {"name": method, "mode": "lines+markers"}
                traces.append(trace | {"line": {"color": colour, "width": 1.5}})
            layout = _axes("Size of the error, sigmas", SCORES[score].title) | {"showlegend": True}
            blocks.append(Plot({"data": traces, "layout": layout}, 300))
    return Section("Power curves", blocks)


def accuracy_against_time(summary: pd.DataFrame) -> Section:
    """TER against the time of a run. Over a scenario's sizes, both are averaged."""
    blocks: list[Block] = []
    for title, cell in list(_cells(summary, CELL[:2]))[:MOST_CELLS]:
        ter, seconds = (
            cell[cell["score"] == score].groupby("method", sort=False)[["mean", "low", "high"]].mean()
            for score in ("ter", "seconds")
        )
        if not (scored := [each for each in cell["method"].unique() if pd.notna(ter["mean"].get(each))]):
            continue
        traces = [
            _points(seconds["mean"][[method]], ter.loc[[method]])
            | {
                "name": method,
                "mode": "markers",
                "marker": {"size": 9, "color": colour, "symbol": place // len(PALETTE)},
            }
            for place, (colour, method) in enumerate(zip(cycle(PALETTE), sorted(scored)))
        ]
        layout: dict[str, Any] = _axes("Seconds for a run", "TER") | {"showlegend": True}
        layout["legend"] = {"orientation": "v", "x": 1.02, "y": 1, "yanchor": "top"}
        layout["xaxis"] |= {"type": "log"} if seconds["mean"].max() > 20 * seconds["mean"].min() else {}
        blocks += [Heading(title, "up and to the left is better"), Plot({"data": traces, "layout": layout}, 320)]
    return Section("Accuracy against time", blocks)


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


def _ranking(cell: pd.DataFrame) -> Table:
    means, rows = cell.pivot(index="method", columns="score", values="mean").reindex(columns=_BESIDE), []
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
        for each in cell.dropna(subset="mean").itertuples()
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


def _points(x: pd.Series, scores: pd.DataFrame) -> dict[str, Any]:
    bars = {"array": (scores["high"] - scores["mean"]).tolist(), "thickness": 1, "width": 2}
    return {"type": "scatter", "x": x.tolist(), "y": scores["mean"].tolist(), "error_y": bars}


def _axes(across: str, up: str) -> dict[str, Any]:
    return {"xaxis": {"title": {"text": across}}, "yaxis": {"title": {"text": up}}}
