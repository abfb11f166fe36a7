"""Readings that each carry their own unit, as where a dashboard writes 987 kW and then 1.003 MW."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._base._wording import first_few
from rddr._base.units import conversion
from rddr._data._numbers import FRACTION
from rddr._data._remarks import Remarks
from rddr._data._signals import Signal


def in_one_unit(signals: Mapping[str, Signal], stated: Mapping[str, str] | None, remarks: Remarks) -> dict[str, Signal]:
    """Each signal in the unit that the case has `stated` for its tag, or else in that of the file."""
    counts = {
        tag: Counter(signal.cell_units[pd.notna(signal.cell_units) & ~np.isnan(signal.values)])
        for tag, signal in signals.items()
        if signal.cell_units is not None
    }
    commonest = [unit for unit, _ in sum(counts.values(), Counter()).most_common()]
    scaled = [unit for own in counts.values() if len(own) > 1 for unit in own]
    converted, chosen = dict(signals), {}
    for tag, own in counts.items():
        if not own:
            continue
        signal, first = signals[tag], own.most_common(1)[0][0]
        given = [unit for unit in ((stated or {}).get(tag), signal.unit) if unit and _link(first, unit)]
        target = given[0] if given else "%" if first == FRACTION and stated is None else first
        # Where the export picks a prefix for each number, a column that keeps to one does so by chance.
        if not given and any(_link(first, unit) for unit in scaled):
            target = chosen[tag] = next(unit for unit in commonest if _link(first, unit))
        values = signal.values.copy()
        for unit in own:
            if not (link := _link(unit, target)):
                raise InputError(
                    f"{tag} has readings in {unit} and in {target}, which do not convert. Export it in one unit."
                )
            rows = signal.cell_units == unit
            values[rows] = values[rows] * link[0] + link[1]
        if FRACTION in own and target == FRACTION:
            remarks.note(f'{tag} has no unit, so a cell that shows 95 % is read as 0.95. For 95, give it unit = "%".')
        elif set(own) != {target} and tag not in chosen:
            remarks.note(f"The readings of {tag} in {', '.join(own)} were converted to {target}.")
        converted[tag] = replace(signal, values=values, unit=target, cell_units=None)
    if chosen:
        remarks.warn(
            "cells",
            "The unit changes from one reading to another, so these were put in the file's commonest: "
            f"{first_few([f'{tag} in {unit}' for tag, unit in chosen.items()])}. Give each tag the unit of its sigma.",
        )
    return converted


def _link(unit: str, to: str) -> tuple[float, float] | None:
    """Only a temperature is shifted, since a cell's "bar" is as often gauge as absolute."""
    try:
        factor, offset = conversion(unit, to)
    except InputError:
        return None
    return factor, offset if offset and _link(unit, "ΔK") else 0.0
