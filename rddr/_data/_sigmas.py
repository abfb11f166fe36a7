"""The steps of reading that concern the tags' sigmas: measuring them, and judging movement against them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rddr._base._errors import InputError, at
from rddr._data._noise import MIN_READINGS, noise
from rddr._data._periods import within
from rddr._data._record import Record
from rddr._data._remarks import Caution
from rddr._data._steadiness import unsteady

if TYPE_CHECKING:
    from rddr._data._request import CaseToRead


def with_auto_sigmas(record: Record, case: CaseToRead, required: Collection[str]) -> Record:
    """The record, with the noise of each tag whose sigma is "auto"."""
    names = [name for name, tag in case.tags.items() if tag._stated_sigma() is None]
    if not names:
        idle = Caution("keys", 'data.auto_stretch had no effect: no tag has sigma = "auto". Check it, or remove it.')
        return replace(record, cautions=[*record.cautions, idle]) if case.data.auto_stretch else record
    times, clock, rows = record.times, record.clock, ~record.left_out
    if case.data.auto_stretch:
        with at("data.auto_stretch"):
            rows = rows & within(case.data.auto_stretch, times, clock)
            if not rows.any():
                raise InputError(
                    f"no row to use is in it. Choose from {clock.show(times[0])} to {clock.show(times[-1])}."
                )
    sigmas = {}
    for name in names:
        sigma = noise(times[rows], record.readings[name].to_numpy()[rows])
        if sigma is not None:
            sigmas[name] = sigma
        elif name in required:
            raise InputError(
                f'tags.{name}: "auto" finds no noise to measure: it needs {MIN_READINGS} readings that scatter. '
                "Give sigma as a number (0 for an exact input), or choose another data.auto_stretch."
            )
    ends = f"{clock.show(times[rows][0])} to {clock.show(times[rows][-1])}, {np.count_nonzero(rows)} rows"
    stretch = (
        ends if case.data.auto_stretch else f"the whole file{'' if rows.all() else ' less the rows left out'} ({ends})"
    )
    return replace(record, auto_sigmas=sigmas, auto_stretch=stretch)


def without_unsteady(record: Record, case: CaseToRead) -> Record:
    """The record, with the rows at which any tag is moving left out."""
    kept = np.flatnonzero(~record.left_out)
    moving = np.zeros(len(record.left_out), bool)
    for name, tag in case.tags.items():
        values = record.readings[name].to_numpy()[kept]
        least, share = tag._stated_sigma() or (max(record.auto_sigmas.get(name, 0.0), tag.sigma_floor or 0.0), 0.0)
        moving[kept] |= unsteady(values, np.fmax(least, share * np.abs(values)), len(case.tags))
    notes = [*record.notes, f"Rows left out as unsteady: {np.count_nonzero(moving)}."]
    return replace(record, left_out=record.left_out | moving, notes=notes)
