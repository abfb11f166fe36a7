"""What an FMU's `modelDescription.xml` says, in one form for FMI 2 and FMI 3."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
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
        with zipfile.ZipFile(file) as archive:
            root = ElementTree.fromstring(archive.read("modelDescription.xml"))
        reals = {each.name: each for each in _reals(description, root)}
    except Exception as error:
        raise InputError(f"{file} cannot be read as an FMU: {error}. Export it again.") from None
    if not description.fmiVersion.startswith(("2.", "3.")) or description.coSimulation is None:
        raise InputError(f"{file} is not an FMI 2 or FMI 3 co-simulation FMU. Export it as one.")
    if fmpy.platform not in platforms:
        raise InputError(f"{file} has no binary for {fmpy.platform}. Export it again on this kind of computer.")
    return description, reals


def _reals(description: Any, root: ElementTree.Element) -> Iterator[Real]:
    # Other variables may have derivatives too. Only those under ModelStructure are states (FMI 2.0, 2.2.8).
    states = {each.variable.derivative.name for each in description.derivatives if each.variable.derivative}
    # FMPy drops a variable's own `relativeQuantity`, and its older versions drop the aliases of FMI 3.
    written = {each.get("name"): each for each in root.iterfind("ModelVariables/*")}
    for each in description.modelVariables:
        if each.type not in _REAL or each.name not in written:
            continue
        declared, xml = each.declaredType, written[each.name]
        unit, low, high = (getattr(each, key) or getattr(declared, key, None) for key in ("unit", "min", "max"))
        relative = next(filter(None, (part.get("relativeQuantity") for part in xml.iter())), None)
        if unit and (relative or getattr(declared, "relativeQuantity", None)) in (True, "true", "1"):
            unit = _as_difference(unit)
        shape = each.shape or ()
        size, starts = math.prod(shape), (each.start or "").split()
        names = [each.name, *(alias.attrib["name"] for alias in xml.iterfind("Alias"))]
        for name, (element, index) in product(names, enumerate(np.ndindex(*shape))):
            yield Real(
                name=name + f"[{','.join(str(at + 1) for at in index)}]" * bool(shape),
                kind=each.type,
                reference=each.valueReference,
                element=element,
                size=size,
                causality=each.causality if name == each.name else "local",
                integrated=name in states,
                start=float(starts[element % len(starts)]) if starts else None,
                unit=unit,
                min=float(low or -math.inf),
                max=float(high or math.inf),
            )


def _as_difference(unit: str) -> str:
    """Only temperatures and pressures have scales that start elsewhere than at 0."""
    for kind in ("K", "Pa"):
        with suppress(InputError):
            to_unit(f"1 {unit}", kind)
            return f"Δ{unit}"
    return unit
