"""A diagram of a flow network, with the suspects marked."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from typing import TYPE_CHECKING

import numpy as np

from rddr._output._figures import AMBER, BLUE, GREY, INK, RED, Trace
from rddr._output._page import Plot, Section, Text
from rddr._reconcile.report._wording import leaking

if TYPE_CHECKING:
    from rddr._reconcile._result import Result

MAX_STREAMS = 60
STYLES = {
    "suspect": {"color": RED, "width": 3.5},
    "cannot be told from a suspect": {"color": AMBER, "width": 3},
    "measured": {"color": BLUE, "width": 1.5},
    "unmeasured": {"color": GREY, "width": 1.5, "dash": "dot"},
}
Streams = dict[str, tuple[str, str]]


def diagram(result: Result) -> Section:
    """The whole network or, of a large one, the part around the suspects."""
    if not (streams := getattr(result._setup.model, "streams", None)):
        return Section("Network", [])
    kinds, labels = _kinds(result, streams)
    leaks = leaking(result)
    seeds = [*leaks, *(node for name, kind in kinds.items() if kind == "suspect" for node in streams[name])]
    shown = streams if len(streams) <= MAX_STREAMS else _around(streams, seeds)
    if not shown:
        return Section("Network", [Text(f"Its {len(streams)} streams are too many to draw, and none is suspect.")])
    # Each stream to or from outside gets a loose end of its own.
    ends = {name: (start or f"\0>{name}", end or f"\0<{name}") for name, (start, end) in shown.items()}
    spots = _layout(ends)
    traces = _streams(ends, spots, kinds, labels)
    for label, colour in (("node", INK), ("leak", RED)):
        if nodes := [node for node in spots if node[0] != "\0" and (node in leaks) == (label == "leak")]:
            x, y = np.array([spots[node] for node in nodes]).T
            marker = {"size": 36, "color": "white", "line": {"color": colour, "width": 4 if label == "leak" else 1.5}}
            text = {"text": nodes, "textfont": {"color": INK, "size": 11}, "hoverinfo": "text"}
            traces.append(
                {"mode": "markers+text", "name": label, "x": x, "y": y, "marker": marker, "showlegend": label == "leak"}
                | text
            )
    layout = {"xaxis": {"visible": False}, "yaxis": {"visible": False}, "showlegend": True, "hovermode": "closest"}
    layout["margin"] = {"l": 10, "r": 10}
    note = f"{len(shown)} of {len(streams)} streams: those nearest to the suspects."
    plot = Plot({"data": traces, "layout": layout}, int(np.clip(150 * len(spots) ** 0.5 - 50, 260, 900)))
    notes = [Text(note, "quiet")] * (len(shown) < len(streams))
    return Section("Network", [*notes, plot])


def _kinds(result: Result, streams: Streams) -> tuple[dict[str, str], dict[str, str]]:
    """How to draw each stream, and its label: its name, and its suspect tags if they are named otherwise."""
    setup, suspects = result._setup, set(result.summary["suspects"])
    alike = {tag for group in result.summary["details"].get("groups", ()) if suspects & set(group) for tag in group}
    kinds, labels, order = dict.fromkeys(streams, "unmeasured"), {name: name for name in streams}, list(STYLES)
    for tag, place in zip(setup.tags, setup.measured, strict=True):
        variable = setup.variables[place].name
        name = variable if variable in streams else variable.rpartition("[")[0]
        if name not in streams and (name := f"{variable.rpartition('.')[0]}.F") not in streams:
            continue  # It measures no stream, but a piece of equipment or a name in an equation.
        kind = order[0 if tag in suspects else 1 if tag in alike else 2 if name == variable else 3]
        kinds[name] = min(kinds[name], kind, key=order.index)
        labels[name] += f" ({tag})" if tag in suspects and tag != name else ""
    return kinds, labels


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


def _layout(ends: Streams) -> dict[str, np.ndarray]:
    """Distances on the page that follow distances along the streams, by stress majorisation, with feeds to the left."""
    from scipy.sparse.csgraph import shortest_path

    nodes = {node: place for place, node in enumerate(dict.fromkeys(node for each in ends.values() for node in each))}
    lengths = np.zeros((len(nodes), len(nodes)))
    pairs = np.array([(nodes[start], nodes[end]) for start, end in ends.values()])
    lengths[tuple(pairs.T)] = [0.7 if "\0" in start + end else 1.0 for start, end in ends.values()]
    distances = shortest_path(lengths, directed=False)
    distances[np.isinf(distances)] = distances[np.isfinite(distances)].max() + 1
    weights = (distances + np.eye(len(nodes))) ** -2 - np.eye(len(nodes))
    inverse, random = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights), np.random.default_rng(0)
    layouts = random.standard_normal((12, len(nodes), 2))
    for _ in range(120):
        apart = np.linalg.norm(layouts[:, :, None] - layouts[:, None], axis=3) + 1e-9
        pulls = weights * distances / apart
        layouts = inverse @ (pulls.sum(axis=2)[:, :, None] * layouts - pulls @ layouts)
    spots = layouts[(weights * (apart - distances) ** 2).sum(axis=(1, 2)).argmin()]
    spots = spots @ np.linalg.svd(spots, full_matrices=False)[2].T
    spots[:, 0] *= np.sign((spots[pairs[:, 1], 0] - spots[pairs[:, 0], 0]).sum()) or 1
    spots[:, 1] += np.where(np.ptp(spots[:, 1]) < 0.2, -spots[:, 1], 0)
    return dict(zip(nodes, spots, strict=True))


def _streams(ends: Streams, spots: dict[str, np.ndarray], kinds: dict[str, str], labels: dict[str, str]) -> list[Trace]:
    """For each kind of stream: its lines, each with an arrowhead, and its labels."""
    parallel, seen = Counter(map(frozenset, ends.values())), Counter[frozenset[str]]()
    paths = {}
    for name, (start, end) in ends.items():
        pair, along = frozenset((start, end)), spots[end] - spots[start]
        # Streams between the same two nodes bow away from each other.
        bow = 0.25 * (seen[pair] - (parallel[pair] - 1) / 2) * (1 if start < end else -1)
        seen[pair] += 1
        middle = spots[start] + 0.45 * along + bow * np.array([-along[1], along[0]])
        paths[name] = [
            spots[start],
            middle,
            middle + (1.0 if end[0] == "\0" else 0.45) * (spots[end] - middle),
            spots[end],
            [np.nan] * 2,
        ]
    traces: list[Trace] = []
    for kind, style in reversed(STYLES.items()):
        if names := [name for name in ends if kinds[name] == kind]:
            x, y = np.concatenate([paths[name] for name in names]).T
            heads = {
                "symbol": "arrow",
                "angleref": "previous",
                "color": style["color"],
                "size": [0, 0, 13, 0, 0] * len(names),
            }
            line = {
                "x": x,
                "y": y,
                "line": style,
                "marker": heads | {"opacity": 1, "line": {"width": 0}},
                "hoverinfo": "skip",
            }
            traces.append({"mode": "lines+markers", "name": kind} | line)
            text = {
                "text": [labels[name] for name in names],
                "textposition": [_beside(spots[ends[name][1]] - spots[ends[name][0]]) for name in names],
                "cliponaxis": False,
                "textfont": {"color": style["color"], "size": 11},
            }
            traces.append({"mode": "text", "x": x[1::5], "y": y[1::5], "showlegend": False, "hoverinfo": "skip"} | text)
    return traces


def _beside(along: np.ndarray) -> str:
    """Where a label keeps clear of a stream in this direction, and of the nodes at its ends."""
    across, up = along
    if abs(up) < 0.4 * abs(across):
        return "top center"
    if abs(across) < 0.4 * abs(up):
        return "middle right"
    return "top left" if across * up > 0 else "top right"
