"""The study that de Menezes (2021) left undone: every estimator, on a dynamic plant and on a steady one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rddr._case._case import ReconcileSettings
from rddr._losses import BUILT_IN
from rddr._output._page import Label, Number, Section, Table, Text
from rddr_benchmarks._charts import LOWEST_TER, dot_plot
from rddr_benchmarks._comparison import Comparison
from rddr_benchmarks._plant import SimulatedPlant
from rddr_benchmarks._report import accuracy_against_time, rankings
from rddr_benchmarks._runner import Candidate, Experiment
from rddr_benchmarks._scenario import Scenario
from rddr_benchmarks._statistics import LEVEL, Mean, holm, paired, summarise
from rddr_benchmarks._studies._assumptions import CLASSICAL
from rddr_benchmarks._studies._farias import network
from rddr_benchmarks._studies._menezes_columns import SOURCE, splitter
from rddr_benchmarks._study import Figure, StudyFindings, Work

DEFAULT = ReconcileSettings.model_fields["estimator"].default
ROWS = 48
ROWS_OF_A_RUN = 100
"""Single rows of the steam network are cheap, so this many stand for each run of a record."""
MARGIN = 0.01
"""A gain in TER below this is not worth a change of the default."""
SETTINGS: dict[str, dict[str, Any]] = {"on": {"errors": "learned", "events": True}, "off": CLASSICAL}
"""With events on, as by default; and with events off, where the loss acts alone."""
QUICK = ("wls", "huber", "fair", "cauchy", "contaminated-normal", "hampel", "biweight", DEFAULT)

_METHOD = (
    "Each estimator has its constants for 95 % efficiency, where it has any, and is run twice. With events off it has "
    "the thesis's assumptions, white noise on an exact model, and its loss acts alone. With events on it has rddr's "
    "defaults: the learned error model, and the search for moves, biases and drifts. Least squares gets the same.",
    f"The splitter is that of the thesis's third study: {ROWS} samples, 15 minutes apart, with a step in the feed half "
    "way. Its scenarios are 5 % of outliers of 3 to 10 sigma, two biases of 4 to 10 sigma, and two drifts that reach 5 "
    "to 15 sigma. Lasting faults begin a third of the way through, on tags drawn for each run.",
    "The steam network is that of Serth and Heenan (1986). Its scenarios are the same outliers and three biases of 5 "
    f"to 25 sigma, both on {ROWS_OF_A_RUN} single rows for each run, and the same drifts on records of {ROWS} rows.",
    "The overall TER is the mean of the six scenarios' means. Each estimator is compared with the default on the same "
    "readings, by a t test on the six paired differences' mean (Welch and Satterthwaite), with Holm's correction. The "
    "rule was set beforehand: another takes the default's place if, with events on, it gains at least "
    f"{MARGIN} overall, beyond chance at the {100 * LEVEL:g} % level, fails no more rows, and is no worse on the "
    "splitter, since dynamic plants are the main job.",
)


def study(work: Work) -> StudyFindings:
    """All 50 estimators on the dynamic splitter and the steam network, under outliers, biases and drifts."""
    return compare(work, QUICK if work.quick else list(BUILT_IN), ROWS)


def compare(work: Work, estimators: Sequence[str], rows: int) -> StudyFindings:
    """The study, on these estimators and with records of this length."""
    runs = work.run(list(_experiments(estimators, rows, work.runs or 4)))
    tables = {name: standings(each.assign(method=each["estimator"])) for name, each in runs.groupby("events")}
    summary, worthy = summarise(runs), tables["on"].index[tables["on"]["replaces_default"]]
    sentences = [_sentence(name, tables[name]) for name in ("off", "on")]
    if work.quick:
        sentences.append("This is a quick look at some of the estimators, and too short to choose among them.")
    elif len(worthy):
        sentences.append(f"These meet the rule for taking the default's place: {', '.join(worthy)}.")
    else:
        sentences.append("No other meets the rule for taking the default's place.")
    comparisons = [
        Comparison(f"Overall TER, {name}", None, ter, note="The default." * (name == DEFAULT), group=f"Events {events}")
        for events, table in tables.items()
        for place, (name, ter) in enumerate(table["ter"].items())
        if place < 10 or name in (DEFAULT, "contaminated-normal", "huber", "wls")
    ]
    both = pd.DataFrame({f"events {name}": table["ter"] for name, table in tables.items()})
    both = both.sort_values("events off", ascending=False)
    plot = dot_plot({f"Overall TER, {name}": each.to_frame("mean") for name, each in both.items()}, floor=LOWEST_TER)
    return StudyFindings(
        "Every estimator, on a dynamic and a steady plant",
        f"Left undone by {SOURCE}; simulated readings",
        comparisons,
        summary=sentences,
        method=_METHOD,
        runs=runs,
        tables={"estimators": tables["on"], "estimators-without-events": tables["off"]},
        figures=[Figure("events", "Each estimator alone, and with the search for events", "", both, plot)],
        sections=[*(_section(*each) for each in tables.items()), rankings(summary), accuracy_against_time(summary)],
    )


def _sentence(events: str, table: pd.DataFrame) -> str:
    ter = table["ter"]
    places = "; ".join(
        f"{name} is number {table.index.get_loc(name) + 1} with {ter[name]:.3f}"
        for name in (DEFAULT, "wls")
        if name in ter
    )
    return f"With events {events}, {ter.index[0]} is the best of {len(ter)} with a TER of {ter.iloc[0]:.3f}; {places}."


def standings(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each estimator, best first, with its gain over the default and the test of that."""
    cells = {
        f"{case}, {scenario}": cell.pivot(index="run", columns="method", values="ter")
        for (case, scenario), cell in runs.groupby(["case", "scenario"], sort=False)
    }
    dynamic = [name for name in cells if name.startswith("splitter")]
    means = pd.DataFrame({name: cell.mean() for name, cell in cells.items()}).rename_axis("estimator")
    tests = [_overall([paired(cell[name], cell[DEFAULT])[0] for cell in cells.values()]) for name in means.index]
    table = pd.DataFrame(tests, means.index, ["gain", "gain_low", "gain_high", "p_value"])
    table.insert(0, "ter", means.mean(axis=1, skipna=False))
    table["p_value"] = holm(table["p_value"].mask(table.index == DEFAULT))
    table["failed_rows"] = runs.groupby("method")["failed_rows"].sum()
    table["cpu_seconds"] = runs.groupby("method")["cpu_seconds"].sum()
    table["replaces_default"] = (
        (table["gain"] >= MARGIN)
        & (table["p_value"] < LEVEL)
        & (table["failed_rows"] <= table["failed_rows"][DEFAULT])
        & (means[dynamic].mean(axis=1) >= means[dynamic].loc[DEFAULT].mean())
    )
    return table.join(means).sort_values("ter", ascending=False)


def _overall(differences: Sequence[Mean]) -> tuple[float, float, float, float]:
    """The mean of independent means, its 95 % interval, and the p-value against 0."""
    gain, variances = np.mean([each.value for each in differences]), np.array([each.error**2 for each in differences])
    if not variances.sum() > 0:
        return float(gain), np.nan, np.nan, np.nan
    freedom = variances.sum() ** 2 / (variances**2 / [each.runs - 1 for each in differences]).sum()
    error = variances.sum() ** 0.5 / len(differences)
    reach = stats.t.ppf(1 - LEVEL / 2, freedom) * error
    return float(gain), gain - reach, gain + reach, 2 * stats.t.sf(abs(gain) / error, freedom)


def _experiments(estimators: Sequence[str], rows: int, runs: int) -> Iterator[Experiment]:
    methods = [
        Candidate(f"{name}, events {events}", {"estimator": name} | keys, labels={"estimator": name, "events": events})
        for name in dict.fromkeys(estimators)
        for events, keys in SETTINGS.items()
    ]
    column, steam = (
        replace(splitter(rows, 15), name="splitter"),
        replace(network("steam-network"), name="steam network"),
    )
    outliers, drifts = {"outliers": 0.05, "outlier_size": (3, 10)}, {"drifts": {"count": 2, "size": (5, 15)}}
    cells: tuple[tuple[SimulatedPlant, str, dict[str, Any], int], ...] = (
        (column, "outliers", outliers, runs),
        (column, "biases", {"biases": {"count": 2, "size": (4, 10)}}, runs),
        (column, "drifts", drifts, runs),
        (steam, "outliers", outliers, runs * ROWS_OF_A_RUN),
        (steam, "biases", {"biases": {"count": 3, "size": (5, 25)}}, runs * ROWS_OF_A_RUN),
        (steam, "drifts", drifts | {"rows": rows}, runs),
    )
    for seed, (plant, name, scenario, count) in enumerate(cells):
        yield Experiment(plant, name, Scenario.parse(scenario), methods, count, seed)


def _section(events: str, table: pd.DataFrame) -> Section:
    cells, rows = list(table.columns[table.columns.get_loc("replaces_default") + 1 :]), []
    for rank, (name, each) in enumerate(table.iterrows(), 1):
        gain = f"{each['gain']:+.3f}"
        clear = Label(gain, "good" if each["gain"] > 0 else "warn") if each["p_value"] < LEVEL else f"({gain})"
        scores = [Number(each[column], ".3f") for column in ("ter", *cells)]
        failed = Label(f"{each['failed_rows']:,}", "bad") if each["failed_rows"] else ""
        rows.append([rank, name, scores[0], "the default" if name == DEFAULT else clear, *scores[1:], failed])
    header = ["Rank", "Estimator", "Overall TER", "Gain", *map(str.capitalize, cells), "Failed rows"]
    text = "The gain is over the default. One in brackets may be chance."
    return Section(f"Overall, with events {events}", [Text(text, "quiet"), Table(header, rows).trimmed()])
