"""The one reader of plant records."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from rddr._data._formats import MAX_FILE_BYTES, read_sheet
from rddr._data._long import long_roles, read_long
from rddr._data._noise import MIN_READINGS, noise
from rddr._data._periods import condition_tag, holds, within
from rddr._data._rows import in_order, to_rows, without_holds
from rddr._data._settings import DataSettings
from rddr._data._sheet import frame_sheet
from rddr._data._signals import Columns, match_names
from rddr._data._steadiness import unsteady
from rddr._data._times import Clock
from rddr._data._wide import read_wide
from rddr._data._words import folded
from rddr._errors import InputError, nearest
from rddr._files import read_bytes
from rddr._units import conversion

if TYPE_CHECKING:
    from rddr._case import Case, Tag

Source: TypeAlias = str | PathLike[str] | bytes | pd.DataFrame


@dataclass(frozen=True)
class Record:
    """Readings, and what was done to get them."""

    readings: pd.DataFrame
    """A column of floats for each tag, NaN where missing. The index, "time", strictly increases."""
    timed: bool
    """False if the index is only the row numbers."""
    missing: dict[str, dict[str, int]]
    """For each tag, the number of missing readings by cause."""
    left_out: np.ndarray
    """The rows that are not to be reconciled."""
    source: str
    time_unit: str | None = None
    """The unit of a numeric index, where the file or the case gives one. Otherwise it is the model's."""
    units: dict[str, str] = field(default_factory=dict)
    """The units that the file itself gives."""
    auto_sigmas: dict[str, float] = field(default_factory=dict)
    auto_stretch: str | None = None
    notes: list[str] = field(default_factory=list)


def read_record(
    case: Case, source: Source | None = None, *, required: Collection[str] | None = None, time_unit: str | None = None
) -> Record:
    """The readings of a case's tags.

    Args:
        case: The tags, and the `[data]` keys.
        source: A file, its content, or a table. The default is the case's own file.
        required: The tags that must be in the data; by default all. The others are missing if they are not.
        time_unit: The model's unit of time, which is that of numeric times unless the data says otherwise.
    """
    if source is None:
        if not case.data.file:
            raise InputError(
                f'{case.path or "the case"}: name the readings, with file = "plant.csv" under [data] or --data.'
            )
        source = case.folder / case.data.file
        if not source.exists():
            source = case.folder / case.data.file.replace("\\", "/")
    with _at(_name(source)):
        needed = case.tags if required is None else required
        record, times, clock = _read(source, case.data, case.tags, needed, (case.model.get("time_unit"), time_unit))
        record.notes.extend(_unit_doubts(case.tags, record.units))
        record = _with_auto_sigmas(record, case, times, clock, needed)
        return _without_unsteady(record, case) if case.data.skip_unsteady else record


def read_table(source: Source, settings: DataSettings | None = None) -> Record:
    """The readings of every tag in a file, with no case. Columns that hold no numbers are passed over."""
    with _at(_name(source)):
        return _read(source, settings or DataSettings(), None, (), (None, None))[0]


def _name(source: Source) -> str:
    if not isinstance(source, str | PathLike | bytes | pd.DataFrame):
        raise InputError(f"the readings should be a file's path or a pandas DataFrame, not a {type(source).__name__}.")
    return "the data" if isinstance(source, bytes | pd.DataFrame) else str(Path(source))


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(f"{place}:") else f"{place}: {error}") from None


def _read(
    source: Source,
    settings: DataSettings,
    tags: Mapping[str, Tag] | None,
    required: Collection[str],
    time_units: tuple[str | None, str | None],
) -> tuple[Record, np.ndarray, Clock]:
    """`time_units` are the model's unit as the case writes it, and as the model has it."""
    conditions = [item for item in settings.leave_out if isinstance(item, str)]
    watched = [condition_tag(condition) for condition in conditions]
    known = list(tags or ())
    extra = [name for name in watched if tags and not match_names([name], known)]
    wanted = None if tags is None else list(dict.fromkeys(known + extra))
    if isinstance(source, pd.DataFrame):
        sheet = frame_sheet(source, settings)
    else:
        content = source if isinstance(source, bytes) else read_bytes(Path(source), MAX_FILE_BYTES)
        sheet = read_sheet(content, settings, wanted or ())
        del content
    notes = list(sheet.notes)
    columns = Columns(sheet, settings, wanted, required, notes)
    roles = long_roles(columns)
    signals = read_long(columns, *roles) if roles else read_wide(columns)
    clock = columns.clock or Clock(timed=False)
    signals = in_order(signals, clock, settings.repeated, notes)

    def find(name: str, key: str) -> str:
        names = list(signals)
        if not (found := match_names([name], names)):
            raise InputError(
                f"data.{key}: there is no tag {name!r}. {nearest(name, [*names, *filter(None, sheet.names)])}"
            )
        return names[found[name][0]]

    conditioned = {name: signals[find(name, "leave_out")] for name in watched}
    for name in settings.held:
        if name in signals or name not in known:
            signals[find(name, "held")] = without_holds(signals[find(name, "held")])
    blank = [name for name, signal in signals.items() if name not in extra and np.isnan(signal.values).all()]
    used = [name for name in signals if (name not in blank if tags is None else name in tags)]
    if not set(used) - set(blank):
        raise InputError("no tag has a number among its readings. Check the export, and any column of qualities.")
    if blank:
        notes.append(f"No readings at all: {', '.join(blank[:20])}{', ...' if len(blank) > 20 else '.'}")

    # With dates, a bare number has a unit only if the case itself writes one.
    unit = time_units[0] if clock.dated else time_units[1] or time_units[0]
    delays = {
        name: _span(f"tags.{name}.delay", tag.delay, clock, unit) for name, tag in (tags or {}).items() if tag.delay
    }
    interval = None if settings.interval is None else _span("data.interval", settings.interval, clock, unit)
    if interval == 0:
        raise InputError('data.interval: write a time above 0, such as "1 min".')
    times, table, missing = to_rows({name: signals[name] for name in used}, delays, interval, notes)
    readings = pd.DataFrame(table.T, clock.index(times), used, copy=False)
    if tags is not None and used != known:
        readings = readings.reindex(columns=known)
        missing = {name: missing.get(name, {"not in the data": len(times)}) for name in known}

    left_out = np.zeros(len(times), bool)
    units = {name: (tags[find(name, "leave_out")].unit or "") for name in watched if tags and name not in extra}
    for item in settings.leave_out:
        with _at("data.leave_out"):
            rows = holds(item, conditioned, units, times) if isinstance(item, str) else within(item, times, clock)
        described = (
            f"where {item}" if isinstance(item, str) else f"from {item.start or 'the start'} to {item.end or 'the end'}"
        )
        notes.append(f"Rows left out {described}: {np.count_nonzero(rows)}.")
        left_out |= rows
    if left_out.all():
        raise InputError("data.leave_out: this leaves out every row. It should describe the rows that are not wanted.")
    file_units = {name: signals[name].unit for name in used if signals[name].unit}
    return (
        Record(readings, clock.timed, missing, left_out, _name(source), clock.unit, file_units, notes=notes),
        times,
        clock,
    )


def _span(key: str, value: float | str, clock: Clock, unit: str | None) -> float:
    with _at(key):
        span = clock.span(value, unit)
        if not 0 <= span < 1e15:
            raise InputError(
                f'write a time that is not negative and is within the record, such as "10 min", not {value!r}.'
            )
        return span


def _unit_doubts(tags: Mapping[str, Tag], units: Mapping[str, str]) -> Iterator[str]:
    for name, written in units.items():
        unit = tags[name].unit
        if unit is None or folded(unit) == folded(written):
            continue
        try:
            differs = not np.allclose(conversion(written, unit), (1, 0))
        except InputError:
            continue  # a row of units is free text, and often wrong
        if differs:
            yield f"Check the unit of {name}: the file says {written}, but the case says {unit}, which is used."


def _with_auto_sigmas(record: Record, case: Case, times: np.ndarray, clock: Clock, required: Collection[str]) -> Record:
    names = [name for name, tag in case.tags.items() if "auto" in (tag.sigma, tag.half_width)]
    if not names:
        return record
    rows = ~record.left_out
    if case.data.auto_stretch:
        with _at("data.auto_stretch"):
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


def _without_unsteady(record: Record, case: Case) -> Record:
    kept = np.flatnonzero(~record.left_out)
    moving = np.zeros(len(record.left_out), bool)
    for name, tag in case.tags.items():
        values = record.readings[name].to_numpy()[kept]
        number, share = tag._stated_sigma() or (record.auto_sigmas.get(name, 0.0), 0.0)
        sigma = np.abs(values) * share if share else number
        moving[kept] |= unsteady(values, sigma, len(case.tags))
    notes = [*record.notes, f"Rows left out as unsteady: {np.count_nonzero(moving)}."]
    return replace(record, left_out=record.left_out | moving, notes=notes)
