"""The unit of a fluid's flows, and whether they count mass or moles."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from rddr import InputError
from rddr.plugin import to_unit

MASS_FRACTION, MOLE_FRACTION = "kg/kg", "mol/mol"


def size(unit: str | None, other: str) -> float | None:
    """One `unit` in the other unit; None if they are of different kinds."""
    try:
        return to_unit(f"1 {unit}", other, difference=True) if unit else None
    except InputError:
        return None


class Basis(NamedTuple):
    """A unit of flow, with its size in kg/s or else in kmol/s. One of volume has neither."""

    unit: str | None
    kg_per_s: float | None
    kmol_per_s: float | None

    @classmethod
    def of(cls, unit: str | None) -> "Basis":
        return cls(unit, size(unit, "kg/s"), size(unit, "kmol/s"))


def flow_unit(tags: Iterable[Any], default: str | None, *, moles: bool) -> str | None:
    """The first unit of these flow tags that the balances can be written in. A tag with a density asks for a mass.

    A fluid with a `default` has properties, so it needs a mass, or else moles if those are allowed.
    """
    tags = [tag for tag in tags if tag.unit]
    for tag in tags:
        basis = Basis.of(tag.unit)
        if tag.density is None and (default is None or basis.kg_per_s or (moles and basis.kmol_per_s)):
            return str(tag.unit)
    return default or ("kg/h" if tags else None)
