"""A user's own record, whose truth is known."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from io import StringIO
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from rddr._base._errors import InputError, at, nearest
from rddr._base._files import read_text
from rddr._case._case import Case
from rddr._case._setup import Setup
from rddr._contracts._model import Mask
from rddr._data import Record, read_record
from rddr._data._formats import MAX_FILE_BYTES
from rddr._estimation._samples import model_times, read
from rddr_benchmarks._frames import at_times_of
from rddr_benchmarks._plant import TrueRun
from rddr_benchmarks._scenario import Scenario

Origin: TypeAlias = pd.DataFrame | Path
_LAYOUT = {"sheet", "encoding", "decimal", "columns", "time", "time_format", "timezone", "missing_values"}
"""The keys of `[data]` that say how a file is written, and not what to make of its readings."""
_LABELS = ("ok", "missing", "", "outlier", "bias", "drift", "frozen", "error")
"""The first three are no gross error."""


@dataclass(frozen=True, eq=False)
class RecordedPlant:
    """A case, its readings (by default its own data), their true values, and optionally their gross errors."""

    name: str
    case: Case
    true_values: Origin
    readings: Origin | None = None
    labels: Origin | None = None

    def truth(self, scenario: Scenario) -> TrueRun:
        """The rows of one run. The scenario's errors are added to the recorded readings."""
        if scenario.plant or scenario.leaks:
            key = "plant" if scenario.plant else "leaks"
            raise InputError(f"{key}: a record's plant cannot be changed. Remove the key, or simulate the case.")
        setup = Setup(self.case)
        setup.model.close()
        record = read(setup, self.readings)
        model_times(setup, record)  # A dynamic case whose record has no times is refused here.
        with at("truth"):
            values = self._true_values(setup, record)
        with at("labels"):
            faulty = None if self.labels is None else _gross_errors(self.labels, record.readings)
        if (rows := scenario.rows or len(values)) > len(values):
            raise InputError(f"rows: the record has only {len(values):,}. Ask for fewer.")
        record = replace(record, readings=record.readings.head(rows), left_out=record.left_out[:rows])
        values = values.head(rows)
        sizes = values.fillna(record.readings).ffill().bfill()
        sigmas = pd.DataFrame(setup.sigmas(sizes.to_numpy()), values.index, values.columns)
        faulty = None if faulty is None else faulty[:rows]
        return TrueRun(values, sigmas, values[[]], record.time_unit, record.auto_sigmas, None, True, record, faulty)

    @property
    def origin(self) -> str:
        """Where the readings and the truth come from, in words."""
        readings = Path(self.case.data.file or "") if self.readings is None else self.readings
        names = [each.name if isinstance(each, Path) else "the given table" for each in (readings, self.true_values)]
        return f"readings from {names[0]}, and truth from {names[1]}"

    @property
    def unscored(self) -> list[str]:
        """The tags that have no true value at all."""
        values = self.truth(Scenario()).values
        return list(values.columns[values.isna().all()])

    @property
    def files(self) -> list[Path]:
        """Those that it reads."""
        readings = self.case._data_file if self.readings is None else self.readings
        return [each for each in (readings, self.true_values, self.labels) if isinstance(each, Path)]

    def _true_values(self, setup: Setup, record: Record) -> pd.DataFrame:
        """At the record's times. The truth may lack some tags and some rows, as when it comes from a laboratory."""
        tags = {name: {"unit": tag.unit, "sigma": 1} for name, tag in self.case.tags.items()}

        def written(layout: dict[str, object]) -> Record:
            reader = self.case.replace({"tags": tags, "data": layout})
            return read_record(reader, self.true_values, required=(), time_unit=setup.time_unit)

        truth = None
        with suppress(InputError):  # It may be written like the readings, or else plainly.
            truth = written(self.case.data.model_dump(include=_LAYOUT, exclude_unset=True))
        truth = truth or written({})
        both = truth.timed and record.timed
        values = at_times_of(record.readings, truth.readings, by_time=both)
        if not (values.notna() & record.readings.notna())[~record.left_out].any(axis=None):
            raise InputError("it has no value for any reading. Give it the tags' names, and the readings' times.")
        return values


def _gross_errors(source: Origin, readings: pd.DataFrame) -> Mask:
    """From a table like the labels of `rddr simulate`."""
    if isinstance(source, Path):
        try:
            source = pd.read_csv(StringIO(read_text(source, MAX_FILE_BYTES)), sep=None, engine="python", dtype=str)
        except Exception as error:  # The parser has no one kind of error.
            raise InputError(f"{source}: cannot read it: {error}. Give a CSV file like flags.csv.") from None
    source = source.rename(columns=lambda name: str(name).strip()).dropna(how="all")
    for tag in readings.columns:
        if list(source.columns).count(tag) != 1:
            raise InputError(
                f"give one column for the tag {tag!r}. {nearest(tag, source.columns, choices=False)}".strip()
            )
    if len(source) != len(readings):
        raise InputError(f"it has {len(source):,} rows. Give one for each of the {len(readings):,} rows of readings.")
    table = source[list(readings.columns)]
    words = np.char.lower(np.char.strip(table.astype(object).fillna("").to_numpy(str)))
    for row, column in np.argwhere(~np.isin(words, _LABELS))[:1]:
        word = str(words[row, column])
        advice = nearest(word, filter(None, _LABELS))
        raise InputError(f"row {row + 1}, {readings.columns[column]}: {word!r:.40} is no label. {advice}")
    return ~np.isin(words, _LABELS[:3]) & readings.notna().to_numpy()
