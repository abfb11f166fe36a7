"""What an FMU's `modelDescription.xml` says, in one form for FMI 2 and FMI 3."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import fmpy
import numpy as np

from rddr import InputError
from rddr.plugin import to_unit

_REAL = ("Real", "Float64", "Float32")


@dataclass(frozen=True)
class Real:
    """A real variable, or one element of an array, which is named like `T[2]` and counted from 1.

    Attributes:
        kind: The end of the names of the functions that get and set it.
        element: Its place among the `size` values of its `reference`.
        integrated: Whether it is a continuous state.
    """

    name: str
    kind: str
    reference: int
    element: int
    size: int
    causality: str
    integrated: bool
    start: float | None
    unit: str | None
    min: float
    max: float


def read(file: str) -> tuple[Any, dict[str, Real]]:
    """FMPy's description of a co-simulation FMU, and its real variables by name."""
    try:
        description = fmpy.read_model_description(file, validate=False)
        platforms = fmpy.supported_platforms(file)
        reals = {each.name: each for each in _reals(description, _relative_quantities(file))}
    except Exception as error:
        raise InputError(f"{file} cannot be read as an FMU: {error}. Export it again.") from None
    if not description.fmiVersion.startswith(("2.", "3.")) or description.coSimulation is None:
        raise InputError(f"{file} is not an FMI 2 or FMI 3 co-simulation FMU. Export it as one.")
    if fmpy.platform not in platforms:
        raise InputError(f"{file} has no binary for {fmpy.platform}. Export it again on this kind of computer.")
    return description, reals


def _reals(description: Any, relative: dict[str, bool]) -> Iterator[Real]:
    # Other variables may have derivatives too. Only those under ModelStructure are states (FMI 2.0, 2.2.8).
    states = {each.variable.derivative.name for each in description.derivatives if each.variable.derivative}
    for each in description.modelVariables:
        if each.type not in _REAL:
            continue
        unit, low, high = (
            getattr(each, key) or getattr(each.declaredType, key, None) for key in ("unit", "min", "max")
        )
        original = getattr(each, "alias", None)  # FMI 3 gives a variable further names.
        name = getattr(original, "name", each.name)
        if unit and relative.get(name, getattr(each.declaredType, "relativeQuantity", None) in (True, "true", "1")):
            unit = _as_difference(unit)
        shape = each.shape or ()
        size, starts = math.prod(shape), (each.start or "").split()
        for element, index in enumerate(np.ndindex(*shape)):
            yield Real(
                name=each.name + f"[{','.join(str(at + 1) for at in index)}]" * bool(shape),
                kind=each.type,
                reference=each.valueReference,
                element=element,
                size=size,
                causality=each.causality if name == each.name else "local",
                integrated=each.name in states,
                start=float(starts[element % len(starts)]) if starts else None,
                unit=unit,
                min=float(low or -math.inf),
                max=float(high or math.inf),
            )


def _relative_quantities(file: str) -> dict[str, bool]:
    """The variables that say for themselves whether they are differences. FMPy reads that only from their types."""
    with zipfile.ZipFile(file) as archive:
        root = ElementTree.fromstring(archive.read("modelDescription.xml"))
    return {
        variable.attrib["name"]: part.get("relativeQuantity") in ("true", "1")
        for variable in root.iterfind("ModelVariables/*")
        for part in variable.iter()
        if "relativeQuantity" in part.attrib
    }


def _as_difference(unit: str) -> str:
    """Only temperatures and pressures have scales that start elsewhere than at 0."""
    for kind in ("K", "Pa"):
        with suppress(InputError):
            to_unit(f"1 {unit}", kind)
            return f"Δ{unit}"
    return unit
