"""What a record suggests is wrong with its case, though the two can be run."""

from collections.abc import Iterator

import numpy as np

from rddr._base._errors import InputError
from rddr._base._wording import first_few
from rddr._base.units import conversion
from rddr._case._setup import Setup
from rddr._data import Record
from rddr._data._noise import seems_held
from rddr._data._words import folded

_FIRST_ROWS = 1000


def doubts(setup: Setup, record: Record) -> list[str]:
    """A sentence on each, with its remedy."""
    return [*setup.model.warnings, *_units(setup, record), *_holds(setup, record)]


def _units(setup: Setup, record: Record) -> Iterator[str]:
    for name, written in record.units.items():
        unit = setup.units[name]
        if not unit or folded(unit) == folded(written):
            continue
        try:
            differs = not np.allclose(conversion(written, unit), (1, 0))
        except InputError:
            continue  # a row of units is free text, and often wrong
        if differs:
            whose = "case" if setup.case.tags[name].unit else "tag has no unit, and the model"
            yield f"Check the unit of {name}: the file says {written}, but the {whose} says {unit}, which is used."


def _holds(setup: Setup, record: Record) -> Iterator[str]:
    table = record.readings[:_FIRST_ROWS].to_numpy()
    # An exact input, such as a set point, rightly stands until it changes.
    repeating = np.flatnonzero((table[1:] == table[:-1]).any(axis=0) & ~setup.exact)
    if names := [setup.tags[column] for column in repeating if seems_held(table[:, column])]:
        yield (
            f"Each result of {first_few(names)} is repeated for several rows, and so counts several times. If the "
            "historian holds it until the next, as for an analyser, list the tag in data.held."
        )
