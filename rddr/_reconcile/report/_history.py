"""The plot of one variable against time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from rddr._case._case import HALF_WIDTH
from rddr._contracts._model import Array, Mask
from rddr._estimation._engine import OUTLIER_CUTOFF, Flag
from rddr._output._figures import BLUE, GREY, INK, RED, Trace, area, band, dots, line, thin, time_axis
from rddr._output._page import Plot
from rddr._reconcile.report._flags import COLOURS, flag_codes

if TYPE_CHECKING:
    import pandas as pd

    from rddr._reconcile._result import Result

FEW_ROWS = 40
RESIDUAL_PLOT_SPAN = 100
"""Where a plot spans this many typical misses, the readings hide behind the estimate, and residuals are drawn below."""
RESIDUAL_RANGE = 6.0


def tag_plot(result: Result, tag: str, points: int) -> Plot:
    """Readings, estimate, band and flags, with at most about `points` points in a trace."""
    x, axis = time_axis(result.readings.index)
    readings, values, sigmas = (
        each[tag].to_numpy(float) for each in (result.readings, result.reconciled, result.sigma)
    )
    flags = flag_codes(result.flags[tag])
    flagged = (flags != Flag.OK) & (flags != Flag.MISSING)
    miss = _median(np.abs(readings - values))
    span = _span(values, sigmas, readings, miss)
    beyond = (readings < span[0]) | (readings > span[1]) if span else np.zeros(len(x), bool)
    size = 6 if len(x) <= FEW_ROWS else 4
    traces = [dots(x, np.where(flagged | beyond, np.nan, readings), "reading", GREY, points, size=size)]
    traces += _estimate(x, values, sigmas, points)
    if result.smoothed is not None and len(x) <= points // 2:
        hindsight = line(x, result.smoothed[tag].to_numpy(float), "with hindsight", INK, width=1)
        traces.append(hindsight | {"visible": "legendonly"})
    traces += _flag_marks(x, np.where(beyond, np.nan, readings), flags, points, size)
    # An unflagged reading is off the scale where its row has no estimate, as in a shutdown.
    for colour, chosen in ((GREY, beyond & ~flagged), (RED, beyond & flagged)):
        if span and chosen.any():
            traces.append(_off_scale(x, np.where(chosen, readings, np.nan), span, colour, points // 8))
    layout = _layout(x, axis, result.summary["units"][tag], span)
    layout["yaxis2"] = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}
    residuals = np.clip(result.residuals[tag].to_numpy(float), -RESIDUAL_RANGE, RESIDUAL_RANGE)
    if not (span and span[1] - span[0] > RESIDUAL_PLOT_SPAN * miss and np.isfinite(residuals).any()):
        return Plot({"data": traces, "layout": layout}, 250)
    points = points if len(x) <= points else points // 3
    for colour, chosen in ((GREY, ~flagged), (RED, flagged)):
        marks = dots(x, np.where(chosen, residuals, np.nan), "residual, in sigmas", colour, points, size=3)
        traces.append(marks | {"yaxis": "y3", "showlegend": False})
    layout["yaxis"]["domain"], layout["xaxis"]["anchor"] = [0.34, 1], "y3"
    layout["yaxis3"] = {
        "domain": [0, 0.28],
        "title": {"text": "residual"},
        "range": [-1.1 * RESIDUAL_RANGE, 1.1 * RESIDUAL_RANGE],
        "tickvals": [-OUTLIER_CUTOFF, 0, OUTLIER_CUTOFF],
    }
    return Plot({"data": traces, "layout": layout}, 340)


def unmeasured_plot(result: Result, name: str, points: int) -> Plot:
    """An unmeasured variable's `estimate_plot`."""
    return estimate_plot(result.unmeasured, name, result.summary["units"][name], points)


def estimate_plot(table: pd.DataFrame, name: str, unit: str, points: int) -> Plot:
    """An estimate and its band, from a table that has `NAME.sigma` too."""
    x, axis = time_axis(table.index)
    values, sigmas = table[name].to_numpy(), table[f"{name}.sigma"].to_numpy()
    layout = _layout(x, axis, unit, _span(values, sigmas, values, 0.0))
    return Plot({"data": _estimate(x, values, sigmas, points), "layout": layout}, 210)


def _estimate(x: Array, values: Array, sigmas: Array, points: int) -> list[Trace]:
    estimate = line(x, values, "estimate", BLUE, points)
    if len(x) <= FEW_ROWS:
        estimate |= {"mode": "lines+markers", "marker": {"size": 3}}
    if not (sigmas > 0).any():
        return [estimate]
    return [band(x, values - HALF_WIDTH * sigmas, values + HALF_WIDTH * sigmas, "95 % band", BLUE, points), estimate]


def _flag_marks(x: Array, readings: Array, flags: np.ndarray, points: int, size: int) -> list[Trace]:
    """Each kind is thinned by itself, so that a stretch with a flag of that kind always keeps a mark."""
    traces, kinds = [], [flag for flag in COLOURS if (flags == flag).any()]
    for flag in kinds:
        marked, name, colour = flags == flag, flag.name.lower(), COLOURS[flag]
        cross = {"symbol": "x-thin", "size": 7, "line": {"color": colour, "width": 1.6}}
        style: dict[str, Any] = cross if flag is Flag.OUTLIER else {"size": size}
        traces.append(dots(x, np.where(marked, readings, np.nan), name, colour, points // 2, **style))
        if flag is not Flag.OUTLIER:
            shade = area(*_shading(x, marked, points // 10), name, colour, 0.1)
            if len(x) > points:  # Some hours of a year are less than a pixel wide.
                shade["line"] = {"width": 1.5, "color": colour}
            traces.append(shade | {"yaxis": "y2", "showlegend": False})
    return traces


def _off_scale(x: Array, readings: Array, span: list[float], colour: str, points: int) -> Trace:
    """Marks at the edge of the plot, which give the real reading when pointed at."""
    kept = np.flatnonzero(~np.isnan(readings))
    if len(kept) > points:
        kept = np.intersect1d(kept, thin(readings, points))
    marks = dots(x[kept], np.clip(readings[kept], span[0], span[1]), "off the scale", colour, symbol="diamond", size=8)
    return marks | {"text": [f"{each:.6g}" for each in readings[kept]], "hoverinfo": "x+text+name"}


def _span(values: Array, sigmas: Array, readings: Array, miss: float) -> list[float] | None:
    """The range to show: one absurd reading, or the wide band of the first rows, must not flatten the rest."""
    known = values[np.isfinite(values)]
    if not len(known):
        return None
    margin = 1.5 * HALF_WIDTH * _median(sigmas)
    low, high = known.min() - margin, known.max() + margin
    reach = max(2 * (high - low), 20 * miss)
    near = readings[(readings > low - reach) & (readings < high + reach)]
    low, high = near.min(initial=low), near.max(initial=high)
    return [float(low), float(high)] if high - low > 1e-9 * abs(high) else None


def _median(values: Array) -> float:
    """Of an even sample of the known values; 0 if there are none."""
    known = values[np.isfinite(values)]
    return float(np.median(known[:: len(known) // 5000 + 1])) if len(known) else 0.0


def _shading(x: Array, marked: Mask, most: int) -> tuple[Array, Array]:
    """The outlines of a bar over each run of marked rows, or over the `most` longest."""
    starts, stops = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).T
    longest = np.argsort(starts - stops)[:most]
    left, right = x[starts[longest]], x[stops[longest] - 1]
    corners = np.column_stack([left, left, right, right, np.full(len(left), np.nan)])
    return corners.ravel(), np.tile([0, 1, 1, 0, np.nan], len(left)).astype(np.float32)


def _layout(x: Array, axis: dict[str, Any], unit: str, span: list[float] | None) -> dict[str, Any]:
    vertical: dict[str, Any] = {"title": {"text": unit}}
    if span:
        vertical["range"] = _padded(span[0], span[1], 0.06)
    return {"xaxis": axis | {"range": _padded(x.min(), x.max(), 0.005)}, "yaxis": vertical, "showlegend": True}


def _padded(low: float, high: float, share: float) -> list[float]:
    return [low - share * (high - low), high + share * (high - low)]
