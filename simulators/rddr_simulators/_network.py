"""A flow network: at every node, what enters leaves, in total and component by component."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from pydantic import Field
from scipy import sparse

from rddr import InputError, Variable
from rddr.plugin import Balances, Settings, did_you_mean

OUTSIDE = ""


class NetworkSettings(Settings):
    """The keys of `[model]`."""

    streams: dict[str, tuple[str, str]] = Field(min_length=1)
    """Each stream's name, with the node that it leaves and the node that it enters."""
    nodes: tuple[str, ...] | None = None
    """If given, the only nodes that a stream may name, in the order in which they are tested."""
    unit: str | None = None
    components: tuple[str, ...] = ()
    complete: bool = False
    """Whether the components are all that there is, so that each stream's fractions add up to 1."""
    splitters: tuple[str, ...] = ()
    """Nodes whose outlets all have the same composition."""


class Network(Balances):
    """A flow network: steady balances of total flows, and optionally of components.

    The variables are the flow `S` of each stream, and its fraction `S[component]` of each component.

    For each node:  sum of S entering - sum of S leaving = 0,  and the same for S * S[component].
    """

    def __init__(self, table: Mapping[str, Any], folder: Path | None = None) -> None:
        settings = NetworkSettings.parse(table, "model")
        streams, components = settings.streams, settings.components
        nodes = _nodes(settings)
        incidence = _incidence(streams, nodes)
        flows, fractions = ca.SX.sym("flow", len(streams)), ca.SX.sym("fraction", len(streams), len(components))
        variables = [Variable(name, "output", unit=settings.unit) for name in streams]
        residuals, labels = [], []
        # With every component balanced and the fractions adding up to 1, the total follows.
        if not settings.complete:
            residuals.append(incidence @ flows)
            labels += [f"node {node}" for node in nodes]
        for column, component in enumerate(components):
            typical = 1 / (len(components) + (not settings.complete))
            variables += [
                Variable(f"{name}[{component}]", "output", unit="", value=typical, min=0, max=1) for name in streams
            ]
            residuals.append(incidence @ (flows * fractions[:, column]))
            labels += [f"{component} at node {node}" for node in nodes]
        if settings.complete:
            residuals.append(ca.sum2(fractions) - 1)
            labels += [f"the sum of the fractions of {name}" for name in streams]
        names = list(streams)
        for node in settings.splitters:
            first, *others = (place for place, (source, _) in enumerate(streams.values()) if source == node)
            for other in others:
                residuals.append((fractions[other, :] - fractions[first, :]).T)
                labels += [f"{component} in {names[other]} as in {names[first]}" for component in components]
        symbols, leaky = ca.vertcat(flows, ca.vec(fractions)), () if components else range(len(nodes))
        super().__init__(variables, symbols, ca.vertcat(*residuals), labels, leaky, streams)
        sources, targets = (set(side) for side in zip(*streams.values(), strict=True))
        self.notes = [
            f"Node {node} has no {'inlet' if node in sources else 'outlet'}, so its flows must add up to 0. "
            'If it stands for the outside, write "" in its place.'
            for node in nodes
            if (node in sources) != (node in targets)
        ][:10]
        if len(self.position) < len(variables):
            raise InputError("model.components: a name is given twice. Remove one.")

    def adopt_units(self, tags: Mapping[str, Any]) -> None:
        """Flows are added together, so they share one unit: the first that a tag gives. A density asks for a mass."""
        flows = [tag for name, tag in tags.items() if (tag.variable or name) in self.streams and tag.unit]
        if flows:
            unit = next((tag.unit for tag in flows if tag.density is None), "kg/h")
            self.variables = tuple(replace(each, unit=unit) if each.unit is None else each for each in self.variables)


def _nodes(settings: NetworkSettings) -> list[str]:
    """The nodes. Unless they are listed, one that has a single stream is taken for a slip."""
    streams = settings.streams
    sources = {source for source, _ in streams.values()}
    named = dict.fromkeys(node for ends in streams.values() for node in ends if node != OUTSIDE)
    known = dict.fromkeys(named if settings.nodes is None else settings.nodes)
    touching = dict.fromkeys(named, 0)
    for name, ends in streams.items():
        if ends[0] == ends[1]:
            raise InputError(f"model.streams.{name}: it starts and ends at {ends[0]!r}. Give it two different ends.")
        for node in set(ends) - {OUTSIDE}:
            if node not in known:
                raise InputError(f"model.streams.{name}: unknown node {node!r}. {did_you_mean(node, known)}")
            touching[node] += 1
    for name, ends in streams.items() if settings.nodes is None else ():
        for node in ends:
            if touching.get(node) == 1:
                raise InputError(
                    f"model.streams.{name}: unknown node {node!r}, which no other stream touches. "
                    f'{did_you_mean(node, (each for each in named if each != node))} Write "" for outside the plant.'
                )
    for key, listed in (("nodes", known), ("splitters", settings.splitters)):
        for node in listed:
            if node not in (named if key == "nodes" else sources - {OUTSIDE}):
                raise InputError(f"model.{key}: no stream leaves {node!r}. {did_you_mean(node, named)}")
    if (settings.complete or settings.splitters) and not settings.components:
        raise InputError("model.components: complete and splitters concern components. List them, or remove the key.")
    return list(known) if settings.nodes is not None else sorted(known, key=lambda node: (len(node), node))


def _incidence(streams: Mapping[str, tuple[str, str]], nodes: list[str]) -> ca.DM:
    """+1 where a stream enters a node, and -1 where it leaves."""
    position = {node: place for place, node in enumerate(nodes)}
    entries = [
        (sign, position[node], column)
        for column, ends in enumerate(streams.values())
        for sign, node in zip((-1, 1), ends, strict=True)
        if node != OUTSIDE
    ]
    signs, rows, columns = np.array(entries).T
    return ca.DM(sparse.csc_matrix((signs.astype(float), (rows, columns)), (len(nodes), len(streams))))
