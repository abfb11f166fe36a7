"""Where to draw the nodes and streams of a plant, from left to right: a layered layout, after Sugiyama."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping
from graphlib import TopologicalSorter
from itertools import pairwise

import numpy as np

from rddr._contracts._model import Array

SWEEPS = 12
Ends = Mapping[str, tuple[str, str]]


def lay_out(ends: Ends) -> tuple[dict[str, Array], dict[str, Array]]:
    """The place of each node, and each stream's points from its start to its end. "" is outside the plant.

    Nodes stand in the even columns. A stream has a point of its own in each column that it passes, so there is room
    for its label in an odd one. A feed or a product ends one column from its node.
    """
    inner = {name: each for name, each in ends.items() if all(each)}
    order = _order(ends)
    before: dict[str, set[str]] = {node: set() for node in order}
    for each in inner.values():
        first, last = sorted(each, key=order.index)
        before[last] |= {first} - {last}
    ranks: dict[str, int] = {}
    for node in TopologicalSorter(before).static_order():
        ranks[node] = max((ranks[each] + 2 for each in before[node]), default=0)
    column: dict[Hashable, int] = {node: ranks[node] for node in order}
    paths: dict[str, list[Hashable]] = {}
    for name, (start, end) in ends.items():
        if name in inner and start != end:
            passed = list(range(ranks[start], ranks[end], 1 if ranks[end] > ranks[start] else -1))[1:]
        else:
            passed = [ranks[start] + 1 if start else ranks[end] - 1]
        column |= {(name, each): each for each in passed}
        paths[name] = [each for each in (start, *((name, each) for each in passed), end) if each]
    heights = _heights(column, [pair for path in paths.values() for pair in pairwise(path)])
    spots = {each: np.array([column[each], heights[each]]) for each in column}
    return {node: spots[node] for node in order}, {name: np.array([spots[p] for p in paths[name]]) for name in paths}


def _order(ends: Ends) -> list[str]:
    """The nodes, so that only the streams that close a recycle run backwards."""
    following = defaultdict(list)
    for start, end in ends.values():
        following[start].append(end)
    finished: list[str] = []
    seen = {""}

    def visit(node: str) -> None:
        if node not in seen:
            seen.add(node)
            for each in following[node]:
                visit(each)
            finished.append(node)

    for node in [*following[""], *list(following)]:
        visit(node)
    return finished[::-1]


def _heights(column: Mapping[Hashable, int], links: list[tuple[Hashable, Hashable]]) -> dict[Hashable, float]:
    """Each point as near to its neighbours as it can be, and at least 1 from the others of its column."""
    from scipy.optimize import isotonic_regression

    columns, neighbours = defaultdict(list), defaultdict(list)
    for each, number in column.items():
        columns[number].append(each)
    for one, other in links:
        neighbours[one].append(other)
        neighbours[other].append(one)
    heights = {each: float(place) for members in columns.values() for place, each in enumerate(members)}
    for sweep in range(SWEEPS):
        side = (-1, 1)[sweep % 2]
        for number in sorted(columns, reverse=side > 0):
            wished = {}
            for each in columns[number]:
                near = [other for other in neighbours[each] if column[other] == number + side or sweep >= SWEEPS - 4]
                wished[each] = float(np.mean([heights[other] for other in near or neighbours[each]]))
            members = sorted(columns[number], key=lambda each: (wished[each], heights[each]))
            steps = np.arange(len(members))
            spaced = isotonic_regression([wished[each] for each in members] - steps).x + steps
            heights |= dict(zip(members, spaced.tolist(), strict=True))
    return heights
