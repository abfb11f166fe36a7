"""The steps of reading that concern the tags' sigmas: taking or measuring them, and judging movement against them."""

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
    from rddr._data._request import CaseToRead, TagToRead


def sigma_columns(case: CaseToRead) -> dict[str, TagToRead]:
    """The columns that hold sigmas, each with its tag, whose unit and delay it has."""
    columns = {tag.sigma_column: tag for tag in case.tags.values() if tag.sigma_column}
    for name in columns.keys() & case.tags.keys():
        raise InputError(f"tags.{name}: this column cannot be both a tag and a sigma_column. Remove the tag.")
    return columns


def with_given_sigmas(record: Record, case: CaseToRead) -> Record:
    """The record, with the columns of sigmas moved out of its readings. A reading that has no sigma is not used."""
    if not sigma_columns(case):
        return record
    table, cautions = record.readings, list(record.cautions)
    readings, missing = table[list(case.tags)].copy(), {name: record.missing[name] for name in case.tags}
    sigmas = np.full(readings.shape, np.nan)
    for column, (name, tag) in enumerate(case.tags.items()):
        if not tag.sigma_column:
            continue
        sigmas[:, column] = usable_sigmas(table[tag.sigma_column].to_numpy(), tag.sigma_floor)
        if lost := np.count_nonzero(lacking := np.isnan(sigmas[:, column]) & readings[name].notna().to_numpy()):
            readings.loc[lacking, name], missing[name] = np.nan, missing[name] | {"no sigma": int(lost)}
            text = f"{tag.sigma_column} gives no sigma above 0 for {lost:,} of the readings of {name}."
            cautions.append(Caution("cells", f"{text} They were not used. Check that column."))
    units = {name: unit for name, unit in record.units.items() if name in case.tags}
    return replace(record, readings=readings, missing=missing, units=units, cautions=cautions, sigmas=sigmas)


def usable_sigmas(sigmas: np.ndarray, floor: float | None) -> np.ndarray:
    """No less than the floor, and NaN for what cannot be a sigma."""
    floored = np.maximum(sigmas, floor or 0.0)
    return np.where((sigmas >= 0) & (floored > 0) & (sigmas < 1e100), floored, np.nan)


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
    measured = record.measured_sigmas
    for name, tag in case.tags.items():
        values = record.readings[name].to_numpy()[kept]
        least, share, added = tag._stated_sigma() or (tag.sigma_floor or 0.0, 0.0, 0.0)
        least = float(np.fmax(least, measured.get(name, 0.0)))
        moving[kept] |= unsteady(values, np.fmax(least, share * np.abs(values) + added), len(case.tags))
    notes = [*record.notes, f"Rows left out as unsteady: {np.count_nonzero(moving)}."]
    return replace(record, left_out=record.left_out | moving, notes=notes)
