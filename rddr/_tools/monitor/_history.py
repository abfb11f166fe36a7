"""Samples and their results, into the store's columns and out again."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._base._wording import first_few
from rddr._case._setup import Setup
from rddr._contracts._model import Array
from rddr._estimation._engine import FLAG_NAMES, LEFT_OUT, Flag, Rows
from rddr._reconcile._driver import Pass
from rddr._tools.monitor._store import Statement, Store

_FLAG_CODE = f"CASE flag {' '.join(f'WHEN {name!r} THEN {code}' for code, name in enumerate(FLAG_NAMES))} END"
LONGEST_GAP = 10_000
_MEASURES = ("objective", "chi2", "dof", "iterations", "seconds")


@dataclass(frozen=True)
class Entry:
    """One sample as it was read, in the tags' units."""

    number: int
    time: str | float
    """ISO 8601, or the data's own number."""
    model_time: float
    received: float
    readings: Array
    causes: Sequence[str | None]
    left_out: bool = False
    bookmark: str | None = None


class History:
    """A store's samples, in the order of a case's tags. A store keeps the tags and units that it began with."""

    def __init__(self, store: Store, setup: Setup) -> None:
        self.store, self._setup = store, setup
        self._tags = len(setup.tags)
        inferred = [setup.variables[place] for place in setup.unmeasured]
        self.variables = [(tag, setup.units[tag], 1) for tag in setup.tags]
        self.variables += [(each.name, each.unit or "", 0) for each in inferred]
        self.variables += [(f"{name} (KPI)", unit, 0) for name, unit in setup.kpis.units.items()]
        stored = {tuple(key): number for number, *key in store.all("SELECT id, name, unit, measured FROM variables")}
        stored = stored if store.last_number() else {}
        if stored and (odd := {key for key in stored.keys() ^ set(self.variables) if key[2]}):
            raise InputError(
                f"{store.path}: this store was made for a case with other tags or units "
                f"({first_few(sorted({name for name, *_ in odd}), 6)}). "
                "Restore the case, or begin another with --store."
            )
        # Unmeasured variables may come and go, with the case or with a release.
        self.ids = [stored.setdefault(each, len(stored)) for each in self.variables]
        self._columns = np.full(len(stored), -1)
        self._columns[self.ids] = np.arange(len(self.ids))

    def declaration(self) -> list[Statement]:
        rows = [(number, *each) for number, each in zip(self.ids, self.variables, strict=True)]
        return [
            ("DELETE FROM variables WHERE NOT EXISTS (SELECT 1 FROM samples)", [()]),
            ("INSERT OR IGNORE INTO variables VALUES (?, ?, ?, ?)", rows),
        ]

    def statements(self, entry: Entry, done: Pass) -> list[Statement]:
        """What stores a sample and its first estimates. SQLite takes NaN for NULL."""
        setup, rows, tags, number = self._setup, done.rows, self._tags, entry.number
        offsets = np.zeros(tags) if done.offsets is None else done.offsets[0]
        columns = (
            entry.readings,
            setup.to_tags(rows.values[0, :tags]),
            setup.differences_to_tags(rows.sigmas[0, :tags]),
            rows.residuals[0],
            (rows.discrepancies[0] - offsets) / setup.factors,
            offsets / setup.factors,
            FLAG_NAMES[rows.flags[0]],
        )
        inferred = zip(repeat(number), self.ids[tags:], rows.values[0, tags:].tolist(), rows.sigmas[0, tags:].tolist())
        sample = (number, entry.time, entry.model_time, entry.received, rows.status[0])
        sample += (*(float(getattr(rows, name)[0]) for name in _MEASURES), entry.bookmark)  # type: ignore[assignment]
        return [
            ("INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", [sample]),
            (
                "INSERT INTO readings VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                list(zip(repeat(number), self.ids, *(each.tolist() for each in columns), entry.causes)),
            ),
            ("INSERT INTO inferred VALUES (?, ?, ?, ?)", list(inferred)),
        ]

    def settlement(self, number: int, rows: Rows) -> Statement:
        """What stores the last estimates of one sample."""
        setup = self._setup
        columns = (
            setup.to_tags(rows.values[0, : self._tags]),
            rows.residuals[0],
            rows.discrepancies[0] / setup.factors,
            FLAG_NAMES[rows.flags[0]],
        )
        cells = list(zip(repeat(number), self.ids, *(each.tolist() for each in columns)))
        return "INSERT OR IGNORE INTO hindsight VALUES (?, ?, ?, ?, ?, ?)", cells

    def entries(self, first: int, last: int) -> Iterator[Entry]:
        """The samples `first` to `last` inclusive."""
        query = "SELECT number, time, model_time, received, status, bookmark FROM samples WHERE number BETWEEN ? AND ?"
        for number, time, model_time, received, status, bookmark in self.store.all(query, first, last):
            readings, causes = np.full(self._tags, np.nan), [None] * self._tags
            for variable, reading, cause in self.store.all(
                "SELECT variable, reading, cause FROM readings WHERE sample = ?", number
            ):
                column = self._columns[variable]
                readings[column], causes[column] = np.nan if reading is None else reading, cause
            yield Entry(number, time, model_time, received, readings, causes, status == LEFT_OUT, bookmark)

    def last_read(self, column: int, before: int) -> list[int]:
        """The last few samples with a reading of one tag, newest first."""
        query = """SELECT number FROM samples CROSS JOIN readings ON sample = number AND variable = ?
            WHERE number BETWEEN ? AND ? AND reading IS NOT NULL ORDER BY number DESC LIMIT 4"""
        return [number for (number,) in self.store.all(query, self.ids[column], before - LONGEST_GAP, before)]

    def standing_fault(self, column: int, before: int, count: int) -> tuple[float, Flag, Array, Array, Array] | None:
        """A tag's bias or drift, if its last reading before a sample had one.

        Returns:
            The model's time at which its flags began, and the last flag. Then the numbers, the readings and their
            errors in the latest `count` samples of it, newest first.
        """
        rows = "FROM samples CROSS JOIN readings ON sample = number AND variable = ?1 WHERE number"
        query = f"SELECT number {rows} < ?2 AND flag = 'ok' AND status = 'ok' ORDER BY number DESC LIMIT 1"
        (sound,) = self.store.one(query, self.ids[column], before) or (0,)
        query = f"""SELECT model_time, {_FLAG_CODE}, number, reading, reading - estimate {rows} > ?2 AND number < ?3
            AND flag IN ('bias', 'drift') AND estimate IS NOT NULL AND reading IS NOT NULL ORDER BY number"""
        if not (first := self.store.one(f"{query} LIMIT 1", self.ids[column], sound, before)):
            return None
        latest = np.array(self.store.all(f"{query} DESC LIMIT ?4", self.ids[column], sound, before, count), float).T
        return first[0], Flag(int(latest[1, 0])), latest[2], latest[3], latest[4]

    def results(self, first: int, last: int) -> tuple[Array, Pass]:
        """The readings of the samples `first` to `last`, and their first estimates in the model's units."""
        setup, tags = self._setup, self._tags
        rows = Rows.blank(last - first + 1, len(self.ids), tags)
        query = f"SELECT status, {', '.join(_MEASURES)} FROM samples WHERE number BETWEEN ? AND ?"
        table = np.array(self.store.all(query, first, last), dtype=object).reshape(-1, 1 + len(_MEASURES))
        rows.status[:] = table[:, 0]
        for name, column in zip(_MEASURES, table[:, 1:].astype(float).T, strict=True):
            getattr(rows, name)[:] = column
        names = ["reading", "estimate", "sigma", "residual", "discrepancy", "compensation", _FLAG_CODE]
        readings, values, sigmas, rows.residuals, discrepancies, offsets, flags = self._cells(
            "readings", names, first, last, tags
        )
        rows.values, rows.sigmas = self._cells("inferred", ["estimate", "sigma"], first, last, len(self.ids))
        rows.values[:, :tags], rows.sigmas[:, :tags] = setup.to_model(values), setup.differences_to_model(sigmas)
        rows.discrepancies, rows.flags = (discrepancies + offsets) * setup.factors, flags.astype(np.int8)
        return readings, Pass(rows, offsets * setup.factors)

    def settle(self, rows: Rows) -> np.ndarray:
        """Write the last estimates over the first ones of the whole history. Returns which samples have them."""
        setup, names = self._setup, ["estimate", "residual", "discrepancy", _FLAG_CODE]
        values, residuals, discrepancies, flags = self._cells("hindsight", names, 1, len(rows), self._tags)
        settled = np.isfinite(flags[:, 0])
        rows.values[settled, : self._tags], rows.residuals[settled] = (
            setup.to_model(values[settled]),
            residuals[settled],
        )
        rows.discrepancies[settled], rows.flags[settled] = discrepancies[settled] * setup.factors, flags[settled]
        return settled

    def _cells(self, table: str, names: list[str], first: int, last: int, width: int) -> Array:
        """Some columns of a table, as [column, sample, variable]."""
        cells = np.full((len(names), last - first + 1, width), np.nan)
        query = f"SELECT sample, variable, {', '.join(names)} FROM {table} WHERE sample BETWEEN ? AND ?"
        cursor = self.store.connection.execute(query, (first, last))
        while len(part := np.array(cursor.fetchmany(20_000), dtype=float)):
            rows, columns = part[:, 0].astype(int) - first, self._columns[part[:, 1].astype(int)]
            cells[:, rows[columns >= 0], columns[columns >= 0]] = part[columns >= 0, 2:].T
        return cells


def time_index(times: Sequence[Any], zone: Any = None) -> pd.Index:
    """Stored times as the reader would have given them. Those with offsets are put in `zone`, or the last one's."""
    if not (len(times) and isinstance(times[0], str)):
        return pd.Index(list(times), name="time")
    last = pd.Timestamp(times[-1]).tzinfo
    index = pd.to_datetime(list(times), format="ISO8601", utc=last is not None).rename("time")
    return index if last is None else index.tz_convert(zone or last)
