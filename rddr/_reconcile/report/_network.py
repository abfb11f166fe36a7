"""A diagram of a plant from left to right, with its flows and its suspects."""

from __future__ import annotations

from collections import defaultdict, deque
from typing import TYPE_CHECKING

import numpy as np

from rddr._contracts._model import Array
from rddr._output._figures import AMBER, BLUE, GREY, INK, RED, Trace
from rddr._output._page import Plot, Section, Text, cell
from rddr._reconcile.report._balance import stream_of, values_at
from rddr._reconcile.report._layers import lay_out
from rddr._reconcile.report._wording import last_estimated, leaking

if TYPE_CHECKING:
    from rddr._reconcile._result import Result

MAX_STREAMS = 60
MAX_COLUMNS = 21
"""That fit across the page."""
LEVEL = 0.4
"""Columns to each side of a label, in which its stream runs level."""
STYLES = {
    "suspect": {"color": RED, "width": 3.5},
    "cannot be told from a suspect": {"color": AMBER, "width": 3},
    "measured": {"color": BLUE, "width": 1.5},
    "unmeasured": {"color": GREY, "width": 1.5, "dash": "dot"},
}
Streams = dict[str, tuple[str, str]]


def diagram(result: Result) -> Section:
    """The whole plant or, of a large one, the part around the suspects."""
    if not (streams := getattr(result._setup.model, "streams", None)):
        return Section("Flowsheet", [])
    kinds, labels = _kinds(result, streams)
    leaks = leaking(result)
    seeds = [*leaks, *(node for name, kind in kinds.items() if kind == "suspect" for node in streams[name])]
    shown = streams if len(streams) <= MAX_STREAMS else _around(streams, seeds)
    if not shown:
        return Section("Flowsheet", [Text(f"Its {len(streams)} streams are too many to draw, and none is suspect.")])
    spots, paths = lay_out(shown)
    traces = _streams(shown, paths, kinds, labels)
    for label, colour in (("node", INK), ("leak", RED)):
        if nodes := [node for node in spots if (node in leaks) == (label == "leak")]:
            x, y = np.array([spots[node] for node in nodes]).T
            line = {"color": colour, "width": 4 if label == "leak" else 1.5}
            marker = {"size": 34, "symbol": "square", "color": "white", "line": line}
            inside = ["middle center" if len(node) < 6 else "top center" for node in nodes]
            text = {"text": nodes, "textposition": inside, "textfont": {"color": INK, "size": 11}, "hoverinfo": "text"}
            traces.append(
                {"mode": "markers+text", "name": label, "x": x, "y": y, "marker": marker, "showlegend": label == "leak"}
                | text
            )
    points = np.concatenate(list(paths.values()))
    (left, low), (right, high) = points.min(axis=0) - 0.7, points.max(axis=0) + 0.7
    across = {"visible": False, "range": [left, min(right, left + MAX_COLUMNS)]}
    layout = {"xaxis": across, "yaxis": {"visible": False, "range": [high, low]}, "showlegend": True, "dragmode": "pan"}
    layout |= {"hovermode": "closest", "margin": {"l": 10, "r": 10, "b": 10}}
    note = "Reconciled flows" + ", at the last sample" * (len(result.readings) > 1) + "."
    note += f" {len(shown)} of {len(streams)} streams: those nearest to the suspects." * (len(shown) < len(streams))
    note += " Drag to see the rest." * bool(right - left > MAX_COLUMNS)
    plot = Plot({"data": traces, "layout": layout}, int(np.clip(64 * (high - low) + 40, 200, 1400)))
    return Section("Flowsheet", [Text(note, "quiet"), plot])


def _kinds(result: Result, streams: Streams) -> tuple[dict[str, str], dict[str, list[str]]]:
    """How to draw each stream; and its labels: any suspect tags that are named otherwise, its name, and its flow."""
    setup, suspects = result._setup, set(result.summary["suspects"])
    alike = {tag for group in result.summary["details"].get("groups", ()) if suspects & set(group) for tag in group}
    kinds, order = dict.fromkeys(streams, "unmeasured"), list(STYLES)
    blamed: dict[str, list[str]] = defaultdict(list)
    for tag, place in zip(setup.tags, setup.named, strict=True):
        name, quantity = stream_of(setup.variables[place].name, streams)
        if name:
            kind = order[0 if tag in suspects else 1 if tag in alike else 2 if quantity == "F" else 3]
            kinds[name] = min(kinds[name], kind, key=order.index)
            blamed[name] += [tag] * (tag in suspects and tag != name)
    values = {} if (row := last_estimated(result)) is None else values_at(result, row)
    flows = {name: f"{cell(each.estimate)} {each.unit}" for name, each in values.items() if np.isfinite(each.estimate)}
    return kinds, {name: [", ".join(blamed[name]), name.removesuffix(".F"), flows.get(name, "")] for name in streams}


def _around(streams: Streams, seeds: list[str]) -> Streams:
    touching = defaultdict(list)
    for name, ends in streams.items():
        for node in filter(None, ends):
            touching[node].append(name)
    shown: Streams = {}
    waiting = deque(seeds)
    while waiting and len(shown) < MAX_STREAMS:
        for name in touching.pop(waiting.popleft(), [])[: MAX_STREAMS - len(shown)]:
            shown[name] = streams[name]
            waiting += streams[name]
    return shown


def _streams(
    ends: Streams, paths: dict[str, Array], kinds: dict[str, str], labels: dict[str, list[str]]
) -> list[Trace]:
    """For each kind of stream: its lines, each with an arrowhead, and its names above them and its flows below."""
    lines, heads, places = {}, {}, {}
    for name, path in paths.items():
        start, end = ends[name]
        own = path[bool(start) : len(path) - bool(end)]
        along = np.array([LEVEL if path[-1, 0] >= path[0, 0] else -LEVEL, 0])
        level = [point for each in own for point in (each - along, each + along)]
        lines[name] = [*path[: bool(start)], *level, *path[len(path) - bool(end) :], [np.nan] * 2]
        heads[name] = [0] * (bool(start) + len(level) - 1) + [11] + [0] * (bool(end) + 1)
        places[name] = own[len(own) // 4 * 2]
    traces: list[Trace] = []
    for kind, style in reversed(STYLES.items()):
        if names := [name for name in ends if kinds[name] == kind]:
            x, y = np.concatenate([lines[name] for name in names]).T
            marker = {"symbol": "arrow", "angleref": "previous", "color": style["color"], "opacity": 1}
            marker |= {"size": [size for name in names for size in heads[name]], "line": {"width": 0}}
            line = {"x": x, "y": y, "line": style, "marker": marker, "hoverinfo": "skip"}
            traces.append({"mode": "lines+markers", "name": kind} | line)
            x, y = np.array([places[name] for name in names]).T
            for part, (shift, colour) in enumerate(((-0.42, RED), (-0.2, style["color"]), (0.2, INK))):
                text = {"text": [labels[name][part] for name in names], "textfont": {"color": colour, "size": 11}}
                traces.append({"mode": "text", "x": x, "y": y + shift, "showlegend": False, "hoverinfo": "skip"} | text)
    return traces
