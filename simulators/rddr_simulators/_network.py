"""A flow network: the simplest flowsheet, written stream by stream, with material balances alone."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import Field

from rddr import InputError
from rddr.plugin import Balances, Settings, did_you_mean
from rddr_simulators._flowsheet._basis import flow_unit
from rddr_simulators._flowsheet._material import OUTSIDE, Material
from rddr_simulators._flowsheet._sheet import EquationSet


class NetworkSettings(Settings):
    """The keys of `[model]`."""

    streams: dict[str, tuple[str, str]] = Field(min_length=1)
    """Each with the node that it leaves and the node that it enters. `""` is outside the plant."""
    nodes: tuple[str, ...] | None = None
    """The only nodes allowed, in the order of testing. Without it, a node with a single stream is refused."""
    unit: str | None = None
    """Of the flows. By default, that of the first flow tag without a `density`."""
    components: tuple[str, ...] = ()
    """Adds the fractions `stream[component]`, and their balances."""
    complete: bool = False
    """Whether each stream's fractions add up to 1."""
    splitters: tuple[str, ...] = ()
    """Nodes whose outlets share one composition."""


class Network(Balances):
    """A flow network: steady balances of total flows, and optionally of components.

    The variables are the flow `S` of each stream, and its fraction `S[component]` of each component.

    For each node:  sum of S entering - sum of S leaving = 0,  and the same for S * S[component].
    """

    def __init__(self, table: Mapping[str, Any], folder: Path | None = None) -> None:
        settings = NetworkSettings.parse(table, "model")
        streams, components = settings.streams, settings.components
        nodes, sheet = _nodes(settings), EquationSet()
        if len(set(components)) < len(components):
            raise InputError("model.components: a name is given twice. Remove one.")
        names = {name: (name, name) for name in streams}
        material = Material(sheet, names, settings.unit, components, settings.complete, totals=False)
        inlets, outlets = defaultdict(list), defaultdict(list)
        for name, (source, target) in streams.items():
            outlets[source].append(name)
            inlets[target].append(name)
        for node in nodes:
            material.conserve(node, inlets[node], outlets[node])
        for first, *others in (outlets[node] for node in settings.splitters):
            for other in others:
                material.same_composition(other, first)
        material.close()
        super().__init__(*sheet.contents(), () if components else material.places, streams)
        sources, targets = (set(side) for side in zip(*streams.values(), strict=True))
        self.notes = [
            f"Node {node} has no {'inlet' if node in sources else 'outlet'}, so its flows must add up to 0. "
            'If it stands for the outside, write "" in its place.'
            for node in nodes
            if (node in sources) != (node in targets)
        ][:10]

    def for_case(self, case: Any) -> "Network":
        """Flows are added together, so they share one unit: the first that a tag gives. A density asks for a mass."""
        flows = [tag for name, tag in case.tags.items() if (tag.variable or name) in self.streams]
        if unit := flow_unit(flows, None, moles=True):
            self.variables = tuple(replace(each, unit=unit) if each.unit is None else each for each in self.variables)
        return self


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
