"""The dashboard's plots. A variable's is the report's own, drawn from the last stored samples."""

from __future__ import annotations

import json
from collections.abc import Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from scipy.special import chdtri

from rddr._case._moving_settings import CHART_WINDOW
from rddr._estimation._engine import Flag
from rddr._estimation.steady.moving._charts import BIAS_LIMIT, bias_index
from rddr._output._figures import AMBER, BLUE, GREY, POINTS, RED, dots, line, time_axis
from rddr._output._page import Plot
from rddr._reconcile.report._history import tag_plot, unmeasured_plot
from rddr._tools.monitor._alarms import TEST_LEVEL, Latest
from rddr._tools.monitor._history import time_index
from rddr._tools.monitor._store import Store

if TYPE_CHECKING:
    from rddr._reconcile._result import Result

MOST_BARS = 14
Figure = dict[str, Any]


def tag_chart(store: Store, variable: int, name: str, unit: str, span: int) -> Figure:
    """Readings, estimate, band and flags."""
    table = _last(store, span, "reading, estimate, sigma, residual, flag", "readings", variable)
    if table.empty:
        return blank("Waiting for the first sample.")
    columns = {"readings": "reading", "reconciled": "estimate", "sigma": "sigma", "residuals": "residual"}
    frames = {key: {name: table[column].astype(float)} for key, column in columns.items()}
    frames["readings"] = pd.DataFrame(frames["readings"])
    part = SimpleNamespace(**frames, flags={name: table["flag"]}, smoothed=None, summary={"units": {name: unit}})
    return _figure(tag_plot(cast("Result", part), name, POINTS), f"{variable} {span}")


def inferred_chart(store: Store, variable: int, name: str, unit: str, span: int) -> Figure:
    """An estimate and its band."""
    table = _last(store, span, "estimate, sigma", "inferred", variable).astype(float)
    if table["estimate"].isna().all():
        return blank("Waiting for the first sample." if table.empty else "The readings do not determine this variable.")
    part = SimpleNamespace(unmeasured=table.set_axis([name, f"{name}.sigma"], axis=1), summary={"units": {name: unit}})
    return _figure(unmeasured_plot(cast("Result", part), name, POINTS), f"{variable} {span}")


def global_chart(store: Store, span: int) -> Figure:
    """Each sample's chi-square, against the limit for its own degrees of freedom."""
    table = _last(store, span, "chi2, dof").astype(float)
    table = table.where(table["dof"] > 0)
    if table["chi2"].isna().all():
        return blank("No sample has been tested yet.")
    (x, axis), chi2 = time_axis(table.index), table["chi2"].to_numpy()
    limit = chdtri(table["dof"].to_numpy(), TEST_LEVEL)
    top, fails = 2.5 * np.nanmax(limit), chi2 > limit
    traces = [
        dots(x, np.where(fails, np.nan, chi2), "passes", GREY),
        dots(x, np.where(fails & (chi2 <= top), chi2, np.nan), "fails", RED),
        dots(x, np.where(chi2 > top, top, np.nan), "off the scale", RED, symbol="diamond", size=7),
        line(x, limit, f"{100 * (1 - TEST_LEVEL):.0f} % limit", BLUE, dash="dot", shape="hvh"),
    ]
    layout = {"xaxis": axis, "yaxis": {"title": {"text": "chi-square"}, "range": [0, 1.05 * top]}}
    return _figure(Plot({"data": traces, "layout": layout}), str(span))


def bias_indices(recent: Sequence[Latest], tags: int) -> np.ndarray:
    """Each tag's index over the last samples; NaN where too few of its readings were checked."""
    adjustments = [
        np.where(
            np.isfinite(each.errors) & (each.flags != Flag.FROZEN), each.entry.readings - each.estimates[:tags], np.nan
        )
        for each in recent[-CHART_WINDOW:]
    ]
    return bias_index(np.array(adjustments)) if adjustments else np.full(tags, np.nan)


def bias_chart(recent: Sequence[Latest], tags: Sequence[str]) -> Figure:
    """The highest bias indices, kept in the case's order so that the bars do not jump about."""
    indices = bias_indices(recent, len(tags))
    if np.isnan(indices).all():
        return blank("The index needs 20 checked readings of a tag.")
    shown = np.sort(np.argsort(-indices)[: min(MOST_BARS, int(np.isfinite(indices).sum()))])
    bars = {
        "type": "bar",
        "x": [tags[column] for column in shown],
        "y": indices[shown].round(2).tolist(),
        "marker": {"color": [AMBER if each > BIAS_LIMIT else "#b9c2cc" for each in indices[shown]]},
    }
    limit = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": BIAS_LIMIT, "y1": BIAS_LIMIT}
    layout = {
        "xaxis": {"type": "category", "fixedrange": True},
        "yaxis": {"title": {"text": "bias index"}, "range": [0, 1.1 * max(1.5 * BIAS_LIMIT, np.nanmax(indices))]},
        "shapes": [limit | {"line": {"color": BLUE, "width": 1.5, "dash": "dot"}}],
        "bargap": 0.35,
        "margin": {"r": 30},
    }
    return _figure(Plot({"data": [bars], "layout": layout}), "bias")


def blank(text: str) -> Figure:
    note = {
        "text": text,
        "showarrow": False,
        "xref": "paper",
        "yref": "paper",
        "x": 0.5,
        "y": 0.5,
        "font": {"size": 14},
    }
    hidden = {"visible": False}
    return _figure(Plot({"data": [], "layout": {"xaxis": hidden, "yaxis": hidden, "annotations": [note]}}), "blank")


def _last(store: Store, span: int, columns: str, table: str = "", variable: int = 0) -> pd.DataFrame:
    """Found by the primary keys alone, so the time that it takes does not grow with the history."""
    join = f"CROSS JOIN {table} ON sample = number AND variable = {variable:d}" if table else ""
    rows = store.all(f"SELECT time, {columns} FROM samples {join} ORDER BY number DESC LIMIT ?", span)[::-1]
    return pd.DataFrame([row[1:] for row in rows], time_index([row[0] for row in rows]), columns.split(", "))


def _figure(plot: Plot, subject: str) -> Figure:
    """Users' text escaped, the report's look, and a zoom that lasts while the subject does."""
    figure = json.loads(plot.json())
    figure["data"] = [trace for trace in figure["data"] if not isinstance(trace["x"], dict) or trace["x"]["bdata"]]
    figure["layout"] |= {"template": _TEMPLATE, "uirevision": subject}
    # A range that changed with each sample would undo the zoom.
    if ends := (axis := figure["layout"]["xaxis"]).pop("range", None):
        axis["autorangeoptions"] = dict(zip(("minallowed", "maxallowed"), ends, strict=True))
    return figure


_AXIS = {
    "gridcolor": "#eef1f4",
    "linecolor": "#c9d0d8",
    "zeroline": False,
    "automargin": True,
    "exponentformat": "e",
    "title": {"font": {"size": 12}, "standoff": 8},
}
_TEMPLATE = {
    "layout": {
        "font": {
            "family": 'system-ui, "Segoe UI", Roboto, Helvetica, Arial, sans-serif',
            "size": 12,
            "color": "#5d6875",
        },
        "margin": {"l": 60, "r": 12, "t": 28, "b": 40},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "hovermode": "closest",
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}
