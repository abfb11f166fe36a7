"""Traces for series of any length. A long one is thinned so that its peaks and gaps still show."""

from typing import Any

import numpy as np
import pandas as pd

from rddr._contracts._model import Array, Indices

POINTS = 2000
"""The most points of one trace, by default: two for each pixel across a plot."""

BLUE, GREY, RED, AMBER, PURPLE, TEAL = "#1f5fa8", "#8b95a1", "#c8372d", "#d98a00", "#8250b5", "#0d8f8f"
INK = "#1c2530"
PALETTE = (BLUE, AMBER, TEAL, PURPLE, RED, "#5a8f29", "#b5508c", "#7a5c3e", GREY, "#4aa3df", INK, "#b3a800")

Trace = dict[str, Any]


def time_axis(times: pd.Index) -> tuple[Array, dict[str, Any]]:
    """The positions of an index of times, and the layout of their axis."""
    if not isinstance(times, pd.DatetimeIndex):
        return times.to_numpy(float), {"type": "linear"}
    # plotly knows no time zones: give it the clock on the wall, in milliseconds.
    return times.tz_localize(None).to_numpy("M8[ms]").astype(float), {"type": "date"}


def thin(values: Array, points: int = POINTS) -> Indices:
    """At most `points` places, in order: those of the least and the greatest value of each of equal stretches.

    A stretch with no value keeps one place, so that a line breaks there.
    """
    if len(values) <= points:
        return np.arange(len(values))
    stretches = _stretches(values, points // 2)
    absent = np.isnan(stretches)
    first = np.arange(len(stretches)) * stretches.shape[1]
    least, greatest = np.where(absent, np.inf, stretches).argmin(1), np.where(absent, -np.inf, stretches).argmax(1)
    return np.union1d(first + least, first + greatest)


def line(x: Array, y: Array, name: str, colour: str = BLUE, points: int = POINTS, **style: Any) -> Trace:
    """A line, broken where `y` is NaN. `style` goes to plotly's `line`."""
    kept = thin(y, points)
    style = {"color": colour, "width": 1.5} | style
    return {"mode": "lines", "name": name, "x": _packed(x[kept]), "y": _packed(y[kept]), "line": style}


def dots(x: Array, y: Array, name: str, colour: str = GREY, points: int = POINTS, **style: Any) -> Trace:
    """A marker for each `y` that is not NaN. `style` goes to plotly's `marker`."""
    kept = np.flatnonzero(~np.isnan(y))
    if len(kept) > points:
        kept = thin(y, points)
        kept = kept[~np.isnan(y[kept])]
    style = {"color": colour, "size": 4} | style
    return {"mode": "markers", "name": name, "x": _packed(x[kept]), "y": _packed(y[kept]), "marker": style}


def band(x: Array, low: Array, high: Array, name: str, colour: str = BLUE, points: int = POINTS) -> Trace:
    """The area between two series, broken where they are NaN. Thinned, it encloses the whole of both."""
    if len(x) > points // 2:
        times = _stretches(x, points // 2)
        low, high = np.fmin.reduce(_stretches(low, points // 2), 1), np.fmax.reduce(_stretches(high, points // 2), 1)
        x = np.nanmean(times, axis=1)
    edges = np.flatnonzero(np.diff(np.isfinite(low) & np.isfinite(high), prepend=False, append=False))
    runs = [slice(start, stop) for start, stop in edges.reshape(-1, 2)]
    outline_x = np.concatenate([[], *(np.r_[x[run], x[run][::-1], np.nan] for run in runs)])
    outline_y = np.concatenate([[], *(np.r_[high[run], low[run][::-1], np.nan] for run in runs)])
    return area(_packed(outline_x), _packed(outline_y), name, colour, 0.18)


def area(x: Any, y: Any, name: str, colour: str, opacity: float) -> Trace:
    """Filled outlines, parted by NaN."""
    red, green, blue = bytes.fromhex(colour[1:])
    return {
        "mode": "lines",
        "name": name,
        "x": x,
        "y": y,
        "fill": "toself",
        "fillcolor": f"rgba({red},{green},{blue},{opacity})",
        "line": {"width": 0},
        "hoverinfo": "skip",
    }


def _stretches(values: Array, count: int) -> Array:
    """The values in at most `count` rows of equal length, the last filled up with NaN."""
    length = -(-len(values) // max(count, 1))
    return np.append(values, np.full(-len(values) % length, np.nan)).reshape(-1, length)


def _packed(values: Array) -> Any:
    """The values in half the bytes, where that loses nothing that a zoomed plot could show."""
    known = values[np.isfinite(values)]
    # A few far-apart marks would save nothing, and rounding would move them off their rows.
    if len(known) < 100 or np.abs(known).max() > 1e30:
        return values
    error = np.abs(known.astype(np.float32) - known).max()
    steps = np.abs(np.diff(known))
    return values.astype(np.float32) if error <= 1e-3 * np.median(steps[steps > 0] if steps.any() else 0) else values
