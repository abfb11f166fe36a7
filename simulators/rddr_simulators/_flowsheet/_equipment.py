"""What a kind of equipment is, and finding the kinds by name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import model_validator

from rddr import InputError
from rddr.plugin import Settings, did_you_mean
from rddr_simulators._quantities import ONE_OR_MORE

if TYPE_CHECKING:
    from rddr_simulators._flowsheet._node import Node

Streams = Annotated[tuple[str, ...], ONE_OR_MORE]
Path = tuple[Sequence[str], Sequence[str]]


class Equipment(Settings):
    """The keys of one piece of equipment, and its equations. Register a subclass in the group `rddr.equipment`."""

    _needs_all_components: ClassVar[bool] = False
    """Whether its streams' fractions must add up to 1."""

    def paths(self) -> list[Path]:
        """The inlets and the outlets of each way through it. The streams of one way are of one fluid."""
        raise NotImplementedError

    def write(self, node: Node) -> None:
        """Add its variables and equations. Raise `rddr.InputError` for a fluid that it cannot take."""
        raise NotImplementedError


class Vessel(Equipment):
    """Equipment with one way through it, from `inlets` to `outlets`."""

    inlets: Streams = ()
    outlets: Streams = ()

    inlet_count: ClassVar[tuple[int, int | None]] = (1, None)
    """The least and the most."""
    outlet_count: ClassVar[tuple[int, int | None]] = (1, None)

    def paths(self) -> list[Path]:
        return [(self.inlets, self.outlets)]

    @model_validator(mode="after")
    def _has_its_streams(self) -> Self:
        for key, (least, most) in (("inlets", self.inlet_count), ("outlets", self.outlet_count)):
            if not least <= (count := len(getattr(self, key))) <= (count if most is None else most):
                wanted = f"{least}" if least == most else f"{least} or more" if count < least else f"at most {most}"
                raise ValueError(f"{key} names {count} streams, and this kind takes {wanted}. Correct the list.")
        if not (self.inlets or self.outlets):
            raise ValueError("it has no stream. Give it inlets or outlets.")
        return self


def read_equipment(name: str, table: Mapping[str, Any]) -> Equipment:
    """One entry of `[model.equipment]`."""
    keys, place = dict(table), f"model.equipment.{name}"
    kind = keys.pop("kind", None)
    if not isinstance(kind, str) or kind not in _kinds():
        fault = "give its kind" if kind is None else f"unknown kind {kind!r:.60}"
        raise InputError(f"{place}: {fault}. {did_you_mean(str(kind or ''), _kinds())}")
    try:
        found = _kinds()[kind].load()
    except Exception as error:
        raise InputError(
            f"{place}: the plugin {kind!r} ({_kinds()[kind].value}) does not load: {type(error).__name__}: {error}. "
            "Reinstall its package, or tell its author."
        ) from error
    if not (isinstance(found, type) and issubclass(found, Equipment)):
        raise InputError(f"{place}: the plugin {kind!r} is no rddr_simulators.flowsheet.Equipment. Tell its author.")
    return found.parse(keys, place)


@cache
def _kinds() -> dict[str, EntryPoint]:
    return {point.name: point for point in sorted(entry_points(group="rddr.equipment"), key=lambda point: point.name)}
