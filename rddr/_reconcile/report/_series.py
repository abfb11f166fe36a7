"""Plots against time: each tag's readings, estimate, band and flags, and the unmeasured variables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rddr._base._wording import count, moment, moments
from rddr._output._figures import POINTS
from rddr._output._page import Block, Heading, Label, Number, Section, Table, Text
from rddr._reconcile.report._history import tag_plot, unmeasured_plot
from rddr._reconcile.report._wording import last_estimated

if TYPE_CHECKING:
    from rddr._reconcile._result import Result

MOST_TAG_PLOTS = 300
MOST_UNMEASURED_PLOTS = 12
_FORMATS = ".6g", ".2g", ".6g", ".6g"
ALL_POINTS = 100_000
"""Shared among the plots, which holds the page under 20 MB however long the record is."""


def plotted_tags(result: Result) -> list[str]:
    """The tags that get a plot, in the case's order. Where there are too many, suspects and flagged tags are kept."""
    names, summary = result._setup.tags, result.summary
    if len(result.readings) < 2:
        return []
    ranked = dict.fromkeys([*summary["suspects"], *(tag for tag in names if summary["findings"].get(tag)), *names])
    kept = set(list(ranked)[:MOST_TAG_PLOTS])
    return [tag for tag in names if tag in kept]


def tag_labels(result: Result) -> dict[str, Label | str]:
    """Each tag's name, as a link to its plot if it has one."""
    links = {tag: Label(tag, anchor=f"tag-{number}") for number, tag in enumerate(plotted_tags(result))}
    return {tag: links.get(tag, tag) for tag in result._setup.tags}


def tags(result: Result) -> Section:
    """A plot for each tag."""
    names, setup, points = plotted_tags(result), result._setup, _points(result)
    blocks: list[Block] = []
    if names:
        advice = "Drag to zoom, and double-click to return."
        if len(result.readings) > points:
            advice += " Long series are thinned to their highs and lows; every stretch with a flag keeps its mark."
        if len(names) < len(setup.tags):
            advice += f" Of {len(setup.tags):,} tags, {len(names)} are drawn, suspects first; flags.csv has them all."
        blocks.append(Text(advice, "quiet"))
    for number, tag in enumerate(names):
        variable = setup.variables[setup.named[setup.tags.index(tag)]].name
        blocks.append(Heading(tag, "" if variable == tag else variable, f"tag-{number}"))
        if tag in result.summary["suspects"]:
            blocks.append(Text(moment(result.summary["suspects"][tag]), "bad"))
        blocks.append(tag_plot(result, tag, points))
    return Section("Tags", blocks)


def unmeasured(result: Result) -> Section:
    """Plots of the free parameters and the first unmeasured variables, and a table of all."""
    setup, table, units = result._setup, result.unmeasured, result.summary["units"]
    row = last_estimated(result)
    if not len(setup.unmeasured) or row is None:
        return Section("Unmeasured", [])
    in_profiles = {name for each in setup.model.report_profiles for points in each.lines.values() for _, name in points}
    order = {"parameter": 0, "input": 1}
    variables = sorted((setup.variables[place] for place in setup.unmeasured), key=lambda each: order.get(each.role, 2))
    drawn = [each for each in variables if each.name not in in_profiles and table[each.name].notna().sum() > 1]
    blocks: list[Block] = []
    points = _points(result)
    for each in drawn[:MOST_UNMEASURED_PLOTS]:
        blocks.append(Heading(each.name, "free parameter" if each.role == "parameter" else each.role))
        blocks.append(unmeasured_plot(result, each.name, points))
    last, least, greatest = table.iloc[row], table.min(), table.max()
    rows = [
        [name, units[name], *map(Number, (last[name], last[f"{name}.sigma"], least[name], greatest[name]), _FORMATS)]
        if np.isfinite(least[name])
        else [name, units[name], Label("unobservable"), None, None, None]
        for name in (each.name for each in variables)
    ]
    header = ["Variable", "Unit", "Estimate", "Sigma", "Least", "Greatest"]
    if len(table) == 1:
        return Section("Unmeasured", [Table(header[:4], [each[:4] for each in rows]).trimmed()])
    header[2] = f"At {moments(table.index[[row]])[0]}"
    folded = f"All {count(len(rows), 'unmeasured variable')}" if len(rows) > MOST_UNMEASURED_PLOTS else ""
    return Section("Unmeasured", [Table(header, rows, folded).trimmed(), *blocks])


def _points(result: Result) -> int:
    plots = len(plotted_tags(result)) + min(len(result._setup.unmeasured), MOST_UNMEASURED_PLOTS)
    return min(POINTS, ALL_POINTS // max(plots, 1))
