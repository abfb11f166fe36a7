"""The one reader of plant records."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from rddr._base._errors import InputError, at, nearest
from rddr._base._files import read_bytes
from rddr._base._wording import first_few
from rddr._data._cell_units import in_one_unit
from rddr._data._columns import Columns
from rddr._data._formats import MAX_FILE_BYTES, read_sheet
from rddr._data._idle_keys import warn_of_idle_keys
from rddr._data._long import read_long
from rddr._data._names import match_names
from rddr._data._periods import condition_tag, rows_left_out
from rddr._data._record import Record
from rddr._data._remarks import Remarks
from rddr._data._roles import long_roles
from rddr._data._rows import in_order, to_rows, without_holds
from rddr._data._settings import DataSettings
from rddr._data._sheet import Sheet, frame_sheet
from rddr._data._sigmas import sigma_columns, with_auto_sigmas, with_given_sigmas, without_unsteady
from rddr._data._times import Clock
from rddr._data._wide import read_wide

if TYPE_CHECKING:
    from rddr._data._request import CaseToRead, TagToRead

Origin: TypeAlias = str | PathLike[str] | bytes | pd.DataFrame
"""A file, its content, or a table."""

ModelUnits = tuple[str | None, str | None]
"""The model's unit of time as the case writes it, and as the model has it."""


def read_record(
    case: CaseToRead,
    source: Origin | None = None,
    *,
    required: Collection[str] | None = None,
    time_unit: str | None = None,
    whole: bool = True,
) -> Record:
    """The readings of a case's tags.

    Args:
        case: The tags, and the `[data]` keys.
        source: The default is the case's own file.
        required: The tags that must be in the data; by default all. The others are missing if they are not.
        time_unit: The model's unit of time, which is that of numeric times unless the data says otherwise.
        whole: False for some lines of a file, whose times cannot be judged against each other.
    """
    source, needed = case._record_path() if source is None else source, case.tags if required is None else required
    with at(_name(source)):
        tags, units = {**case.tags, **sigma_columns(case)}, (case.model.get("time_unit"), time_unit)
        columns = filter(None, (case.tags[name].sigma_column for name in needed))
        record = with_given_sigmas(_read(source, case.data, tags, {*needed, *columns}, units, whole), case)
        record = with_auto_sigmas(record, case, needed)
        return without_unsteady(record, case) if case.data.skip_unsteady else record


def read_table(source: Origin, settings: DataSettings | None = None) -> Record:
    """The readings of every tag in a file, with no case. Columns that hold no numbers are passed over."""
    with at(_name(source)):
        return _read(source, settings or DataSettings(), None, (), (None, None))


def _read(
    source: Origin,
    settings: DataSettings,
    tags: Mapping[str, TagToRead] | None,
    required: Collection[str],
    units: ModelUnits,
    whole: bool = True,
) -> Record:
    known = list(tags or ())
    watched = [condition_tag(item) for item in settings.leave_out if isinstance(item, str)]
    extra = [name for name in watched if tags and not match_names([name], known)]
    tag_units = None if tags is None else {name: tag.unit or "" for name, tag in tags.items()}
    wanted = None if tag_units is None else {**tag_units, **dict.fromkeys(extra)}
    remarks = Remarks()
    sheet = _sheet(source, settings, wanted or (), remarks)
    columns = Columns(sheet, settings, wanted, required, remarks, whole)
    roles = long_roles(columns)
    signals = in_one_unit(read_long(columns, roles) if roles else read_wide(columns), tag_units, remarks)
    clock = columns.clock or Clock(timed=False)
    signals = in_order(signals, clock, settings.repeated, remarks)

    def find(name: str, key: str) -> str:
        names = list(signals)
        if not (found := match_names([name], names)):
            raise InputError(
                f"data.{key}: there is no tag {name!r}. {nearest(name, [*names, *filter(None, sheet.names)])}"
            )
        return names[found[name][0]]

    conditioned = {name: signals[find(name, "leave_out")] for name in watched}
    stated = {name: (tags[find(name, "leave_out")].unit or "") for name in watched if tags and name not in extra}
    for name in settings.held:
        if name in signals or name not in known:
            before = signals[find(name, "held")]
            signals[find(name, "held")] = after = without_holds(before)
            remarks.acted |= set() if after.values is before.values else {"held"}
    blank = [name for name, signal in signals.items() if name not in extra and np.isnan(signal.values).all()]
    used = [name for name in signals if (name not in blank if tags is None else name in tags)]
    if not set(used) - set(blank) and not columns.only_times:
        raise InputError(
            "no tag has a number among its readings. Check the export, and any column of qualities. The table was "
            f"read so: {'; '.join(f'{role}: {text}' for role, text in remarks.layout.items() if role != 'table')}."
        )
    if blank and not columns.only_times:
        if tags is None:
            remarks.note(f"No readings at all: {first_few(blank, 20)}.")
        else:
            remarks.warn("rows", f"No readings at all: {first_few(blank, 20)}. Check the export, or remove these tags.")
    delays, interval = _spans(settings, tags or {}, clock, units)
    times, table, missing = to_rows({name: signals[name] for name in used}, delays, interval, remarks)
    readings = pd.DataFrame(table.T, clock.index(times), used, copy=False)
    if tags is not None and used != known:
        readings = readings.reindex(columns=known)
        missing = {name: missing.get(name, {"not in the data": len(times)}) for name in known}
    with at("data.leave_out"):
        left_out = rows_left_out(settings.leave_out, conditioned, stated, times, clock, remarks)
    file_units = {name: signals[name].unit for name in used if signals[name].unit}
    warn_of_idle_keys(settings, remarks)
    return Record(
        readings,
        clock.timed,
        missing,
        left_out,
        _name(source),
        clock.unit,
        file_units,
        notes=remarks.notes,
        cautions=remarks.cautions,
        layout=remarks.layout,
        headers=sheet.headers,
    )


def _sheet(source: Origin, settings: DataSettings, tags: Collection[str], remarks: Remarks) -> Sheet:
    if isinstance(source, pd.DataFrame):
        remarks.acted |= {"sheet", "encoding", "decimal"}  # these describe the case's own file
        return frame_sheet(source, settings)
    return read_sheet(
        source if isinstance(source, bytes) else read_bytes(Path(source), MAX_FILE_BYTES), settings, tags, remarks
    )


def _spans(
    settings: DataSettings, tags: Mapping[str, TagToRead], clock: Clock, units: ModelUnits
) -> tuple[dict[str, float], float | None]:
    """The tags' delays and the interval, as the clock counts."""
    # With dates, a bare number has a unit only if the case itself writes one.
    unit = units[0] if clock.dated else units[1] or units[0]
    delays = {name: _span(f"tags.{name}.delay", tag.delay, clock, unit) for name, tag in tags.items() if tag.delay}
    interval = None if settings.interval is None else _span("data.interval", settings.interval, clock, unit)
    if interval == 0:
        raise InputError('data.interval: write a time above 0, such as "1 min".')
    return delays, interval


def _name(source: Origin) -> str:
    if not isinstance(source, str | PathLike | bytes | pd.DataFrame):
        raise InputError(f"the readings should be a file's path or a pandas DataFrame, not a {type(source).__name__}.")
    return "the data" if isinstance(source, bytes | pd.DataFrame) else str(Path(source))


def _span(key: str, value: float | str, clock: Clock, unit: str | None) -> float:
    with at(key):
        span = clock.span(value, unit)
        if not 0 <= span < 1e15:
            raise InputError(
                f'write a time that is not negative and is within the record, such as "10 min", not {value!r}.'
            )
        return span
