"""Plots against time: each tag's readings, estimate, band and flags, and the unmeasured variables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from rddr._engine import Flag
from rddr._model import Array, Mask
from rddr._report._figures import BLUE, GREY, POINTS, Trace, area, band, dots, line, thin, time_axis
from rddr._report._flags import COLOURS, flag_codes
from rddr._report._page import Block, Heading, Label, Plot, Section, Table, Text
from rddr._report._wording import count, last_estimated, moment, moments

if TYPE_CHECKING:
    from rddr._result import Result

MOST_TAG_PLOTS = 300
MOST_UNMEASURED_PLOTS = 12
ALL_POINTS = 100_000
"""Shared among the plots, which holds the page under 20 MB however long the record is."""

WIDTH = 1.96
"""Of a 95 % band on each side, in sigmas."""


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
    x, axis = time_axis(result.readings.index)
    blocks: list[Block] = []
    if names:
        advice = "Drag to zoom, and double-click to return."
        if len(x) > points:
            advice += " Long series are thinned to their highs and lows; every stretch with a flag keeps its mark."
        if len(names) < len(setup.tags):
            advice += f" Of {len(setup.tags):,} tags, {len(names)} are drawn, suspects first; flags.csv has them all."
        blocks.append(Text(advice, "quiet"))
    for number, tag in enumerate(names):
        variable = setup.variables[setup.measured[setup.tags.index(tag)]].name
        blocks.append(Heading(tag, "" if variable == tag else variable, f"tag-{number}"))
        if tag in result.summary["suspects"]:
            blocks.append(Text(moment(result.summary["suspects"][tag]), "bad"))
        traces, span = _tag_traces(result, tag, x, points)
        blocks.append(_plot(traces, axis, result.summary["units"][tag], span, 250))
    return Section("Tags", blocks)


def unmeasured(result: Result) -> Section:
    """Plots of the free parameters and the first unmeasured variables, and a table of all."""
    setup, table, units = result._setup, result.unmeasured, result.summary["units"]
    row = last_estimated(result)
    if not len(setup.unmeasured) or row is None:
        return Section("Unmeasured", [])
    in_profiles = {name for each in setup.model.profiles for points in each.lines.values() for _, name in points}
    order = {"parameter": 0, "input": 1}
    variables = sorted((setup.variables[place] for place in setup.unmeasured), key=lambda each: order.get(each.role, 2))
    drawn = [each for each in variables if each.name not in in_profiles and table[each.name].notna().sum() > 1]
    x, axis = time_axis(table.index)
    blocks: list[Block] = []
    points = _points(result)
    for each in drawn[:MOST_UNMEASURED_PLOTS]:
        values, sigmas = table[each.name].to_numpy(), table[f"{each.name}.sigma"].to_numpy()
        blocks.append(Heading(each.name, "free parameter" if each.role == "parameter" else each.role))
        traces = _estimate(x, values, sigmas, points)
        blocks.append(_plot(traces, axis, units[each.name], _span(values, sigmas, values), 210))
    last, least, greatest = table.iloc[row], table.min(), table.max()
    rows = [
        [name, units[name], last[name], last[f"{name}.sigma"], least[name], greatest[name]]
        if np.isfinite(least[name])
        else [name, units[name], Label("unobservable"), None, None, None]
        for name in (each.name for each in variables)
    ]
    header = ["Variable", "Unit", "Estimate", "Sigma", "Least", "Greatest"]
    if len(table) == 1:
        return Section("Unmeasured", [Table(header[:4], [each[:4] for each in rows])])
    header[2] = f"At {moments(table.index[[row]])[0]}"
    folded = f"All {count(len(rows), 'unmeasured variable')}" if len(rows) > MOST_UNMEASURED_PLOTS else ""
    return Section("Unmeasured", [Table(header, rows, folded), *blocks])


def _points(result: Result) -> int:
    plots = len(plotted_tags(result)) + min(len(result._setup.unmeasured), MOST_UNMEASURED_PLOTS)
    return min(POINTS, ALL_POINTS // max(plots, 1))


def _tag_traces(result: Result, tag: str, x: Array, points: int) -> tuple[list[Trace], list[float] | None]:
    readings, values, sigmas = (
        table[tag].to_numpy(float) for table in (result.readings, result.reconciled, result.sigma)
    )
    flags = flag_codes(result.flags[tag])
    flagged = np.isin(flags, list(COLOURS))
    span = _span(values, sigmas, readings)
    shown = np.clip(readings, *span) if span else readings
    beyond = np.abs(shown - readings) > 0
    estimate = _estimate(x, values, sigmas, points)
    traces = [dots(x, np.where(flagged | beyond, np.nan, readings), "reading", GREY, points), *estimate]
    if result.smoothed is not None and len(x) <= points // 2:
        hindsight = line(x, result.smoothed[tag].to_numpy(float), "with hindsight", "#1c2530", width=1)
        traces.append(hindsight | {"visible": "legendonly"})
    for flag, colour in COLOURS.items():
        if not (marked := flags == flag).any():
            continue
        name = flag.name.lower()
        style = {"symbol": "x-thin", "size": 7, "line": {"color": colour, "width": 1.6}} if flag is Flag.OUTLIER else {}
        traces.append(dots(x, np.where(marked & ~beyond, readings, np.nan), name, colour, points // 2, **style))
        if flag is not Flag.OUTLIER:
            shade = area(*_shading(x, marked, points // 10), name, colour, 0.1)
            traces.append(shade | {"yaxis": "y2", "showlegend": False})
    if beyond.any():
        kept = (
            thin(np.where(beyond, readings, np.nan), points // 4) if beyond.sum() > points // 4 else np.arange(len(x))
        )
        kept = kept[beyond[kept]]
        edge = dots(x[kept], shown[kept], "off the scale", COLOURS[Flag.OUTLIER], symbol="diamond", size=8)
        traces.append(edge | {"text": [f"{each:.6g}" for each in readings[kept]], "hoverinfo": "x+text+name"})
    return traces, span


def _estimate(x: Array, values: Array, sigmas: Array, points: int) -> list[Trace]:
    estimate = line(x, values, "estimate", BLUE, points)
    if len(x) <= 30:
        estimate["mode"] = "lines+markers"
    if not (sigmas > 0).any():
        return [estimate]
    return [band(x, values - WIDTH * sigmas, values + WIDTH * sigmas, "95 % band", BLUE, points), estimate]


def _span(values: Array, sigmas: Array, readings: Array) -> list[float] | None:
    """The range to show: one absurd reading, or the wide band of the first rows, must not flatten the rest."""
    known = np.isfinite(values)
    if not known.any():
        return None
    spreads = sigmas[np.isfinite(sigmas)]
    margin = WIDTH * float(np.quantile(spreads, 0.9)) if len(spreads) else 0.0
    low, high = values[known].min() - margin, values[known].max() + margin
    misses = np.abs(readings - values)
    misses = misses[np.isfinite(misses)]
    reach = max(2 * (high - low), 20 * float(np.median(misses)) if len(misses) else 0.0)
    near = readings[(readings > low - reach) & (readings < high + reach)]
    low, high = near.min(initial=low), near.max(initial=high)
    return [float(low), float(high)] if high - low > 1e-9 * abs(high) else None


def _shading(x: Array, marked: Mask, most: int) -> tuple[Array, Array]:
    """The outlines of at most `most` bars that cover every marked row. The nearest bars merge first."""
    starts, stops = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).T
    parted = np.sort(np.argsort(stops[:-1] - starts[1:], kind="stable")[: most - 1])
    left, right = x[starts[np.r_[0, parted + 1]]], x[stops[np.r_[parted, -1]] - 1]
    corners = np.column_stack([left, left, right, right, np.full(len(left), np.nan)])
    return corners.ravel(), np.tile([0, 1, 1, 0, np.nan], len(left)).astype(np.float32)


def _plot(traces: list[Trace], axis: dict[str, Any], unit: str, span: list[float] | None, height: int) -> Plot:
    vertical: dict[str, Any] = {"title": {"text": unit}}
    if span:
        pad = 0.06 * (span[1] - span[0])
        vertical["range"] = [span[0] - pad, span[1] + pad]
    shading = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}
    ends = [each["x"][np.isfinite(each["x"])] for each in traces]
    first, last = min(each.min(initial=np.inf) for each in ends), max(each.max(initial=-np.inf) for each in ends)
    if first < last:
        axis = axis | {"range": [float(first - (last - first) / 200), float(last + (last - first) / 200)]}
    layout = {"xaxis": axis, "yaxis": vertical, "yaxis2": shading, "showlegend": True}
    return Plot({"data": traces, "layout": layout}, height)
