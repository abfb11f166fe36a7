"""Where each stream starts and ends, and which fluid it carries."""

from collections import defaultdict
from collections.abc import Mapping

from rddr import InputError
from rddr.plugin import did_you_mean
from rddr_simulators._flowsheet._equipment import Equipment
from rddr_simulators._flowsheet._material import OUTSIDE
from rddr_simulators._flowsheet._settings import FlowsheetSettings

DEFAULT_FLUID = ""
"""The name of the fluid that `[model]` itself describes."""


def stream_ends(equipment: Mapping[str, Equipment]) -> dict[str, tuple[str, str]]:
    """For each stream, the equipment that it leaves and the equipment that it enters."""
    ends: dict[str, list[str]] = defaultdict(lambda: [OUTSIDE, OUTSIDE])
    for name, each in equipment.items():
        place = f"model.equipment.{name}"
        if not name.strip():
            raise InputError("model.equipment: a piece has no name. Give it one.")
        for inlets, outlets in each.paths():
            for stream, end in [(inlet, 1) for inlet in inlets] + [(outlet, 0) for outlet in outlets]:
                if not stream.strip():
                    raise InputError(f"{place}: a stream has no name. Name it, even if it comes from or goes outside.")
                if stream in equipment:
                    raise InputError(f"{place}: {stream} names both a stream and a piece of equipment. Rename one.")
                if ends[stream][end] == name or (stream in inlets and stream in outlets):
                    raise InputError(f"{place}: it lists the stream {stream!r} twice. Give each stream its own name.")
                if other := ends[stream][end]:
                    what, remedy = (("sources", "join them in a mixer"), ("destinations", "add a splitter"))[end]
                    raise InputError(
                        f"{place}: the stream {stream!r} has two {what}, {other} and {name}. "
                        f"Give each its own stream, and {remedy}."
                    )
                ends[stream][end] = name
    return {stream: (source, target) for stream, (source, target) in ends.items()}


def neighbours(equipment: Mapping[str, Equipment]) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    """For each stream, those that it becomes, and those that become it."""
    after: dict[str, list[str]] = defaultdict(list)
    before: dict[str, list[str]] = defaultdict(list)
    for each in equipment.values():
        for inlets, outlets in each.paths():
            after |= {inlet: list(outlets or inlets) for inlet in inlets}
            before |= {outlet: list(inlets or outlets) for outlet in outlets}
    return after, before


def fluid_names(settings: FlowsheetSettings, equipment: Mapping[str, Equipment], streams: list[str]) -> dict[str, str]:
    """The name of each stream's fluid."""
    (after, before), known = neighbours(equipment), set(streams)
    found: dict[str, str] = {}
    for name, fluid in settings.fluids.items():
        for stream in fluid.streams:
            if stream not in known:
                raise InputError(f"model.fluids.{name}: unknown stream {stream!r}. {did_you_mean(stream, streams)}")
            if found.get(stream, name) != name:
                raise InputError(
                    f"model.fluids.{name}: {stream} is joined to the streams of {found[stream]}, and two fluids cannot "
                    "mix. Make them components of one fluid."
                )
            waiting = [stream]
            while waiting:
                if (each := waiting.pop()) not in found:
                    found[each] = name
                    waiting += after[each] + before[each]
    return {stream: found.get(stream, DEFAULT_FLUID) for stream in streams}
