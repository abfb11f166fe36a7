"""The tables and figures of de Menezes (2021), case 1, with our results in them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from rddr._output._figures import GREY, INK
from rddr._output._page import Block, Heading, Number, Section, Table, Text
from rddr_benchmarks._charts import cells, dot_plot, series
from rddr_benchmarks._studies import _menezes_1_tables as tables
from rddr_benchmarks._studies._menezes_columns import ESTIMATORS, GROUPS, Solve, by_stage, sigmas, solves_table
from rddr_benchmarks._study import Figure
from rddr_simulators._thermo._databank import look_up

WATCHED = ("as_published", "nelder-mead", "contaminated-normal")
"""The variant, optimiser and estimator of Figure 6.17."""


def reconciled_table(tasks: Sequence[Solve], values: pd.DataFrame) -> pd.DataFrame:
    """A row for each solve and tag."""
    parts = [
        pd.DataFrame({**task.labels, "tag": task.truth.index, "true": task.truth, "read": task.readings}).assign(
            sigma=sigmas(task.truth), reconciled=found
        )
        for task, (_, found) in zip(tasks, values.iterrows(), strict=True)
    ]
    return pd.concat(parts, ignore_index=True)


def models_table(states: pd.DataFrame) -> pd.DataFrame:
    """Tables 6.14 to 6.17, in kmol/h and K."""
    table = pd.DataFrame({"plant": tables.plant(), "thesis": tables.printed()["true"]}, states.index)
    return table.join(states).rename_axis("variable")


def reduced_conditions() -> pd.DataFrame:
    """For each component, the column's pressure and the plant's temperatures over the critical ones."""
    names = list(tables.COMPONENT_FLOWS)
    rows = ["Pr", *(f"Tr, stage {stage}" for stage in range(1, len(tables.PLANT_TEMPERATURES) + 1))]
    columns = {
        name: [
            tables.PRESSURE / each.critical_pressure,
            *np.divide(tables.PLANT_TEMPERATURES, each.critical_temperature),
        ]
        for name, each in zip(names, look_up(names)[0], strict=True)
    }
    return pd.DataFrame(columns, pd.Index(rows, name="quantity"))


def figures(solves: pd.DataFrame, states: pd.DataFrame) -> Iterator[Figure]:
    """Figure 6.1, and Figures 6.15 to 6.27. The charts of the solves are of the variant as_published."""
    profiles = by_stage(models_table(states))
    caption = "The thesis's model is up to 32 K hotter than the plant above the feed. Our MESH follows that model."
    plot = series(profiles, "Temperature, K", {"plant": GREY, "thesis": INK}, 320)
    yield Figure("6-1", "Figure 6.1: the temperature profile", caption, profiles, plot)
    caption = (
        "Low in the column the light components are far above their critical temperatures, and the heavy ones near "
        "theirs. Every reduced pressure is below 1."
    )
    data = reduced_conditions()
    yield Figure("6-15", "Figure 6.15: reduced pressures and temperatures", caption, data, cells(data, "", "", 3))
    if len(solves := solves[solves["variant"] == "as_published"]):
        yield _groups(solves)
        yield from map(_progress, solves["progress"].dropna() if "progress" in solves else ())
        yield from _optimisers(solves)


def _groups(solves: pd.DataFrame) -> Figure:
    scores = {"ter_flows_first": "flows, first stage", **{f"ter_{each}": each for each in GROUPS}, "ter": "total"}
    names = solves["optimizer"] + ", " + solves["estimator"].map(ESTIMATORS)
    data = solves.groupby(names.rename("method"), sort=False)[list(scores)].mean().rename(columns=scores)
    caption = (
        "This and the next figures are of the variant as_published. The thesis shows the first stage and the total: "
        "0.82 to 0.91, and 0.86 for all but the swarm."
    )
    return Figure("6-16", "Figures 6.16 and 6.18 to 6.21: TER by group of readings", caption, data, cells(data, "", ""))


def _progress(objectives: list[float]) -> Figure:
    data = pd.DataFrame({"tried": objectives}, pd.RangeIndex(1, len(objectives) + 1, name="simulation"))
    data["lowest so far"] = data["tried"].cummin()
    caption = (
        "The thesis's simplex takes more than 100 iterations to contract. Ours makes one or two simulations in an "
        "iteration. It begins on a convex loss, and starts a new simplex for the contaminated normal."
    )
    plot = series(data, "Objective", {"tried": GREY}, 300)
    return Figure("6-17", "Figure 6.17: the progress of nelder-mead with the contaminated normal", caption, data, plot)


def _optimisers(solves: pd.DataFrame) -> Iterator[Figure]:
    titles = {"objective": "Fobj, as minimised", "cpu_seconds": "CPU seconds", "ter": "TER"}
    caption = (
        "In the thesis the objectives are close, SQP is the quickest and the swarm the slowest, and only the swarm's "
        "TER stands apart."
    )
    for place, (estimator, name) in enumerate(ESTIMATORS.items()):
        data = solves[solves["estimator"] == estimator].groupby("optimizer", sort=False)[list(titles)].mean()
        if len(data):
            data["published_ter"] = pd.Series({key: each[place] for key, each in tables.PUBLISHED.items()})
            panels = titles | {"published_ter": "The thesis's TER"}
            plot = dot_plot({text: data[column].to_frame("mean") for column, text in panels.items()})
            title = f"Figures 6.{22 + place} and 6.{25 + place}: the optimisers with {name}"
            yield Figure(f"6-{22 + place}", title, caption * (not place), data, plot)


def sections(solves: pd.DataFrame, reconciled: pd.DataFrame, states: pd.DataFrame) -> list[Section]:
    """The models' results, each solve, its reconciled values, and the longer integrations."""
    models = models_table(states).reset_index()
    beside = Table(["Variable", "Plant", "Thesis", "Our MES", "Our MESH"], models.to_numpy().tolist())
    each_solve: list[Block] = [Text("The objective compares optimisers, and only within one estimator.", "quiet")]
    for (variant, estimator), runs in solves.query("variant != 'longer'").groupby(["variant", "estimator"], sort=False):
        each_solve += [Heading(f"{variant}: {ESTIMATORS[estimator]}"), solves_table(runs, ["optimizer"])]
    values: list[Block] = [Text("As Tables 6.18 to 6.41, in kmol/h and K. reconciled.csv has them all.", "quiet")]
    for names, rows in reconciled.query("variant != 'longer' and run == 1").groupby(["variant", "optimizer"]):
        grid = rows.pivot(index=["tag", "true", "read"], columns="estimator", values="reconciled")
        grid = grid[rows["estimator"].unique()].reset_index().set_index("tag").loc[rows["tag"].unique()]
        lines = [[tag, *(Number(each, ".5g") for each in row)] for tag, row in grid.iterrows()]
        header = ["Variable", "True", "Read", *(ESTIMATORS[each] for each in grid.columns[2:])]
        values.append(Table(header, lines, folded=", ".join(names)))
    longer = solves.query("optimizer == 'gauss-newton' and estimator == 'welsch'").dropna(subset="duration")
    text = "Welsch and gauss-newton in the variant as_published, with the model run for this many seconds."
    durations: list[Block] = [Text(text), solves_table(longer, ["duration"])] if len(longer) > 1 else []
    return [
        Section("The models", [Text("As Tables 6.14 to 6.17, in kmol/h and K.", "quiet"), beside]),
        Section("Each solve", each_solve),
        Section("Reconciled values", values),
        Section("How much the duration matters", durations),
    ]
