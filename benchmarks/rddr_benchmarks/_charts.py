"""Plots for suites and studies. Past a few methods, each has a row with its name, and no colour of its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rddr._output._figures import BLUE, GREY, INK, PALETTE, RED, Trace, dots, line
from rddr._output._page import Plot, cell

MOST_LINES = 6
"""With more methods than this, lines cannot be told apart by colour."""
MOST_METHODS = 60
TRUTH = "true"
LOWEST_TER = -1.0
"""An axis of TER ends here, so that one method that diverges does not squeeze the rest into a point."""


def axes(across: str, up: str, **more: Any) -> dict[str, Any]:
    """The layout of one plot with a legend."""
    return {"xaxis": {"title": {"text": across}} | more, "yaxis": {"title": {"text": up}}, "showlegend": True}


def dot_plot(panels: Mapping[str, pd.DataFrame], stressed: Sequence[bool] = (), floor: float = -np.inf) -> Plot:
    """Panels side by side, with a row for each name. One whose figures span a factor of 20 is logarithmic.

    Args:
        panels: By the axis's title, tables with the same index of names, a `mean`, and optionally a `high`.
        stressed: The rows to draw in blue; by default all.
        floor: In the first panel, a figure below this is drawn at it, in red and with its value.
    """
    names = list(next(iter(panels.values())).index)
    places, traces = list(range(len(names))), list[Trace]()
    layout: dict[str, Any] = {"showlegend": False, "yaxis": _rows(names), "margin": {"t": 8}}
    for number, (title, table) in enumerate(panels.items()):
        means, suffix = table["mean"].astype(float), str(number + 1) * bool(number)
        off = means < (-np.inf if number else floor)
        colours = np.where(off, RED, np.where(stressed if len(stressed) else True, BLUE, GREY))
        bars = (table.get("high", means) - means).mask(off, 0).fillna(0)
        traces.append(
            {"x": means.mask(off, floor).tolist(), "y": places, "xaxis": f"x{suffix}", "mode": "markers+text"}
            | {"marker": {"size": 8, "color": colours.tolist(), "symbol": np.where(off, 7, 0).tolist()}}
            | {"text": [f"{value:.3g}" * far for value, far in zip(means, off, strict=True)]}
            | {"hovertext": [f"{name}: {value:.4g}" for name, value in means.items()], "hoverinfo": "text"}
            | {"error_x": {"array": bars.tolist(), "thickness": 1, "width": 0, "color": GREY}}
            | {"textposition": "middle right"}
        )
        wide = means.min() > 0 and means.max() > 20 * means.min() and (number or floor == -np.inf)
        span = [number / len(panels) + 0.03 * bool(number), (number + 1) / len(panels) - 0.01]
        layout[f"xaxis{suffix}"] = {"title": {"text": title}, "domain": span, "anchor": "y"}
        layout[f"xaxis{suffix}"] |= {"type": "log", "dtick": 1} if wide else {}
        # Figures that are all but equal must look so.
        if means.max() - means.min() + 2 * bars.max() < (margin := 0.02 * abs(means.mean())):
            layout[f"xaxis{suffix}"]["range"] = [means.mean() - margin, means.mean() + margin]
    return Plot({"data": traces, "layout": layout}, 70 + 20 * len(names))


def curves(scores: pd.DataFrame, across: str, up: str) -> Plot:
    """From rows of a `method`, a `size`, a `mean` and a `high`: a line for each method, or with many a row of cells."""
    names = list(scores["method"].unique())[:MOST_METHODS]
    if len(names) <= MOST_LINES:
        traces = []
        for colour, name in zip(PALETTE, names, strict=False):
            points = scores[scores["method"] == name].sort_values("size")
            bars = {"array": (points["high"] - points["mean"]).tolist(), "thickness": 1, "width": 2}
            traces.append(
                {"x": points["size"].tolist(), "y": points["mean"].tolist(), "error_y": bars, "name": name}
                | {"mode": "lines+markers", "line": {"color": colour, "width": 1.5}}
            )
        return Plot({"data": traces, "layout": axes(across, up)}, 300)
    return cells(scores.pivot(index="method", columns="size", values="mean").loc[names], across, up)


def cells(grid: pd.DataFrame, across: str, up: str, decimals: int = 2) -> Plot:
    """A table of numbers, each shaded by its size."""
    trace = {"type": "heatmap", "z": grid.to_numpy(float).tolist(), "xgap": 1, "ygap": 1, "hoverinfo": "skip"}
    trace |= {"text": grid.map(lambda each: "" if pd.isna(each) else f"{each:z.{decimals}f}").to_numpy().tolist()}
    trace |= {"texttemplate": "%{text}", "colorscale": [[0, "#f4f7fb"], [1, "#7fb0e6"]], "showscale": False}
    trace |= {"zmin": max(grid.min(axis=None), LOWEST_TER), "zmax": grid.max(axis=None)}
    trace |= {"textfont": {"color": INK}}
    ticks = {"tickvals": list(range(grid.shape[1])), "ticktext": [cell(each) for each in grid.columns]}
    rows = _rows(list(grid.index)) | {"title": {"text": up}, "showgrid": False}
    layout = {"xaxis": {"title": {"text": across}, "showgrid": False} | ticks, "yaxis": rows, "margin": {"t": 8}}
    return Plot({"data": [trace], "layout": layout}, 70 + 20 * len(grid))


def series(table: pd.DataFrame, up: str, marks: Mapping[str, str] | None = None, height: int = 260) -> Plot:
    """A line for each column against the index. Those in `marks` are dots of that colour, and the truth is dashed."""
    x, marks = table.index.to_numpy(float), marks or {}
    colours = (each for each in PALETTE if each not in marks.values())
    traces = []
    for name, column in table.items():
        y = column.to_numpy(float)
        if name in marks:
            traces.append(dots(x, y, name, marks[name], size=4 if column.count() > 60 else 7))
        else:
            traces.append(line(x, y, name, INK, dash="dash") if name == TRUTH else line(x, y, name, next(colours)))
    return Plot({"data": traces, "layout": axes(str(table.index.name).capitalize(), up)}, height)


def _rows(names: Sequence[Any]) -> dict[str, Any]:
    texts = [name if len(name) <= 50 else f"{name[:24]}…{name[-25:]}" for name in map(str, names)]
    return {"tickvals": list(range(len(names))), "ticktext": texts, "range": [len(names) - 0.5, -0.5]}
