"""Pressures. One that the case gives is free of the others. Any other follows the stream that feeds it.

Where that has none, as after a pump or at a feed, it follows the stream that it feeds.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

from rddr_simulators._flowsheet._material import OUTSIDE
from rddr_simulators._flowsheet._sheet import EquationSet, plain
from rddr_simulators._flowsheet._stream import ATMOSPHERE, Stream


class Link(NamedTuple):
    """Two streams that have one pressure unless the case says otherwise. A `main` link is tried before the others."""

    upstream: Stream
    downstream: Stream
    main: bool
    rise: Any = None


def tie_pressures(sheet: EquationSet, streams: Mapping[str, Stream], links: list[Link]) -> dict[str, str]:
    """Write the equations. Returns, for each stream with a pressure, a name that those of the same pressure share."""
    touching = defaultdict(list)
    for link in links:
        touching[link.upstream.name].append(link)
        touching[link.downstream.name].append(link)
    fed = {link.downstream.name for link in links}
    origins: dict[str, str] = {}
    for zone in _zones(streams, touching):
        if not any(each.fluid.needs_pressure or "P" in vars(each) or sheet.wants(f"{each.name}.P") for each in zone):
            continue
        given = [each for each in zone if plain(each.P.name()) in sheet.mentions.given or each.pressure_set]
        if not given:
            # Equipment that changes the pressure, or boils the fluid, leaves it for the readings to determine.
            found = [each for each in zone if each.at_saturation or (each.source != OUTSIDE and each.name not in fed)]
            given = found[:1] or zone[:1]
            if not found:
                _assume_atmosphere(sheet, zone[0])
        origins |= _spread(sheet, given, touching)
    return origins


def _zones(streams: Mapping[str, Stream], touching: Mapping[str, list[Link]]) -> list[list[Stream]]:
    """The groups of streams that links join."""
    zones, seen = [], set()
    for name, stream in streams.items():
        if name not in seen:
            seen.add(name)
            zones.append(zone := [stream])
            for member in zone:
                for other in (end for link in touching[member.name] for end in link[:2]):
                    if other.name not in seen:
                        seen.add(other.name)
                        zone.append(other)
    return zones


def _spread(sheet: EquationSet, given: list[Stream], touching: Mapping[str, list[Link]]) -> dict[str, str]:
    origins: dict[str, str] = {}
    # Downstream by the main links, downstream by the others, and only then upstream.
    waiting: tuple[list[tuple[Stream, Stream, Any]], ...] = [], [], []

    def reach(stream: Stream, origin: str) -> None:
        origins[stream.name] = origin
        for upstream, downstream, main, rise in touching[stream.name]:
            if upstream is stream:
                waiting[not main].append((stream, downstream, rise))
            else:
                waiting[2].append((stream, upstream, None if rise is None else -rise))

    for stream in given:
        reach(stream, stream.name)
    while any(waiting):
        leader, follower, rise = next(filter(None, waiting)).pop()
        if follower.name not in origins:
            residual = follower.P - leader.P - (0 if rise is None else rise)
            sheet.zero(residual, f"the pressure of {follower.name}, which follows {leader.name}")
            reach(follower, origins[leader.name] if rise is None else follower.name)
    return origins


def _assume_atmosphere(sheet: EquationSet, stream: Stream) -> None:
    sheet.zero(stream.P - ATMOSPHERE, f"the assumed pressure of {stream.name}")
    (sheet.warnings if stream.fluid.boils else sheet.notes).append(
        f"Nothing gives the pressure of {stream.name} or of the streams joined to it, so 1 atm is assumed. "
        f'Add a tag, or an equation such as "{stream.name}.P = 5" (bar absolute).'
    )
