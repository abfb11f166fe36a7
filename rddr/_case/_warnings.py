"""What a record suggests is wrong with its case, though the two can be run."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations

import numpy as np

from rddr._base._errors import InputError
from rddr._base._wording import first_few
from rddr._base.units import conversion, looks_like_unit
from rddr._case._setup import Setup
from rddr._data import Record
from rddr._data._noise import seems_held
from rddr._data._words import folded

_FIRST_ROWS = 1000
_MOST_UNITS = 30


def doubts(setup: Setup, record: Record) -> list[str]:
    """A sentence on each, with its remedy."""
    return [
        *setup.model.warnings,
        *record.warnings,
        *_units(setup, record),
        *_mixed_units(setup, record),
        *_holds(setup, record),
    ]


def _units(setup: Setup, record: Record) -> Iterator[str]:
    for name, written in record.units.items():
        unit = setup.units[name]
        if not unit or folded(unit) == folded(written):
            continue
        try:
            differs = not np.allclose(conversion(written, unit), (1, 0))
        except InputError:
            differs = looks_like_unit(written) and written not in ("-", "1")  # a row of units is free text
        if differs:
            whose = "case" if setup.case.tags[name].unit else "tag has no unit, and the model"
            yield f"Check the unit of {name}: the file says {written}, but the {whose} says {unit}, which is used."


def _mixed_units(setup: Setup, record: Record) -> Iterator[str]:
    """Where neither the tags nor the model have units, nothing converts t/h to kg/h."""
    tags = {written: name for name, written in record.units.items() if not setup.units[name]}
    for one, other in combinations(list(tags)[:_MOST_UNITS], 2):
        with suppress(InputError):
            if looks_like_unit(one) and looks_like_unit(other) and not np.isclose(conversion(one, other)[0], 1):
                yield (
                    f"The file gives {tags[one]} in {one} and {tags[other]} in {other}, but the case gives them no "
                    "units, so they are not converted. Give each tag its unit."
                )
                return


def _holds(setup: Setup, record: Record) -> Iterator[str]:
    table = record.readings[:_FIRST_ROWS].to_numpy()
    # An exact input, such as a set point, rightly stands until it changes.
    repeating = np.flatnonzero((table[1:] == table[:-1]).any(axis=0) & ~setup.exact)
    if names := [setup.tags[column] for column in repeating if seems_held(table[:, column])]:
        yield (
            f"Each result of {first_few(names)} is repeated for several rows, and so counts several times. If the "
            "historian holds it until the next, as for an analyser, list the tag in data.held."
        )
