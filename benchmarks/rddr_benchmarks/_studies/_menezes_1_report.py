"""The tables and figures of de Menezes (2021), case 1, with our results in them."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from rddr._output._figures import GREY
from rddr._output._page import Block, Heading, Number, Section, Table, Text
from rddr_benchmarks._charts import LOWEST_TER, cells, dot_plot, series
from rddr_benchmarks._studies import _menezes_1_tables as tables
from rddr_benchmarks._studies._menezes_columns import ESTIMATORS, GROUPS, Solve, by_stage, sigmas, solves_table
from rddr_benchmarks._study import Figure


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


def figures(solves: pd.DataFrame, states: pd.DataFrame) -> list[Figure]:
    """Figure 6.1, and the charts of Figures 6.16 to 6.27."""
    profiles = by_stage(models_table(states))
    caption = "The thesis's model is up to 32 K hotter than the plant above the feed. Our MESH follows that model."
    plot = series(profiles, "Temperature, K", {"plant": GREY}, 320)
    found = [Figure("6-1", "Figure 6.1: the temperature profile", caption, profiles, plot)]
    solves = solves[solves["variant"] == "as_published"]
    if solves.empty:
        return found
    scores = {"ter_flows_first": "flows, first stage", **{f"ter_{each}": each for each in GROUPS}, "ter": "total"}
    names = solves["optimizer"] + ", " + solves["estimator"].map(ESTIMATORS)
    groups = solves.groupby(names.rename("method"), sort=False)[list(scores)].mean().rename(columns=scores)
    caption = (
        "In the variant as_published. The thesis shows the first stage and the total: 0.82 to 0.91, and 0.86 for all "
        "but the swarm."
    )
    title = "Figures 6.16 and 6.18 to 6.21: TER by group of readings"
    found.append(Figure("6-16", title, caption, groups, cells(groups, "", "")))
    for place, estimator in enumerate(ESTIMATORS):
        means = solves[solves["estimator"] == estimator].groupby("optimizer", sort=False)
        data = means[["ter", "objective", "cpu_seconds"]].mean()
        if len(data):
            data["published_ter"] = pd.Series({name: each[place] for name, each in tables.PUBLISHED.items()})
            titles = {"ter": "TER", "objective": "Minimised objective", "cpu_seconds": "CPU seconds"}
            plot = dot_plot({text: data[name].to_frame("mean") for name, text in titles.items()}, floor=LOWEST_TER)
            title = f"Figures 6.{22 + place} and 6.{25 + place}: the optimisers with {ESTIMATORS[estimator]}"
            caption = "In the thesis the objectives are close, SQP is the quickest, and the swarm is the slowest."
            found.append(Figure(f"6-{22 + place}", title, caption * (not place), data, plot))
    return found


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
