"""A store's history as the one `Result`."""

from __future__ import annotations

from collections import deque
from contextlib import closing
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._base._wording import count, moment
from rddr._case._case import Case
from rddr._case._setup import Setup
from rddr._data import Record
from rddr._data._zones import find_zone
from rddr._estimation._engine import LEFT_OUT
from rddr._estimation._samples import Stretch
from rddr._reconcile._assembly import build_result
from rddr._reconcile._driver import Block, Driver
from rddr._reconcile._result import Result
from rddr._reconcile._tables import Tables
from rddr._tools.monitor._history import History, time_index
from rddr._tools.monitor._opening import stored_sigmas
from rddr._tools.monitor._session import Session
from rddr._tools.monitor._store import Store, check_format, explained, visit


def export(case: Case, path: Path) -> Result:
    """The stored results, with the diagnosis that `rddr run` would give them. A monitor may be running meanwhile."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such store. Run the monitor first, or name its file with --store.")
    setup = Setup(case)
    with closing(setup.model), explained(path), visit(path) as store:
        store.connection.execute("BEGIN")
        check_format(store)
        if not store.last_number():
            raise InputError(f"{path}: the store has no samples yet. Let the monitor run for longer.")
        return _result(setup, store)


def _result(setup: Setup, store: Store) -> Result:
    history, sigmas = History(store, setup), stored_sigmas(store, setup)
    if setup.awaits_sigmas:
        raise InputError(f'{store.path}: the case has an "auto" sigma that the store lacks. Run the monitor with it.')
    timed = bool(store.one("SELECT timed FROM cases ORDER BY rowid DESC LIMIT 1")[0])
    times, model_times = zip(*store.all("SELECT time, model_time FROM samples ORDER BY number"), strict=True)
    readings, live = history.results(1, len(times))
    session, smoothed = Session(setup, history, timed), None
    if setup.mode == "dynamic":
        settled = history.settle(smoothed := deepcopy(live.rows))
        for number, rows in session.pending():
            for name in () if settled[number - 1] else ("values", "sigmas", "residuals", "discrepancies", "flags"):
                getattr(smoothed, name)[number - 1] = getattr(rows, name)[0]
    zone = setup.case.data.timezone
    frame = pd.DataFrame(readings, time_index(times, find_zone(zone) if zone else None), setup.tags)
    notes = [*_notes(store), *(sentence for _, sentence in session.notices)]
    left_out = live.rows.status == LEFT_OUT
    record = Record(frame, timed, _missing(store, setup), left_out, str(store.path), auto_sigmas=sigmas, notes=notes)
    record = replace(record, auto_stretch="the data file, when the store was begun" if sigmas else None)
    tables = Tables(setup, len(times))
    tables.add(Block(live, [] if smoothed is None else [smoothed]))
    tables.unmeasured_smoothed = None  # The store keeps hindsight for the tags alone.
    whole, driver, details = Stretch(np.array(model_times), readings, left_out), session.driver, session.details()
    if setup.settings.leaks and driver.state is None:
        # The episodes of leaks are not stored, and the rows are independent.
        deque((driver := Driver(setup, timed)).run(whole), 0)
        details = driver.details()
    structure = driver.structure(whole.first(live.rows.status == "ok"))
    shares, solved = driver.shares(), np.flatnonzero(live.rows.status == "ok")
    if shares is None and setup.kpis and setup.mode == "steady" and len(solved):
        # A restored engine has not seen the last sample. Its shares are then those of that sample alone.
        deque((alone := Driver(setup, timed=False)).run(whole.part(solved[-1], solved[-1] + 1)), 0)
        shares = alone.shares()
    return build_result(setup, record, whole.times, tables, structure, details, driver.knowledge(), shares)


def _missing(store: Store, setup: Setup) -> dict[str, dict[str, int]]:
    missing: dict[str, dict[str, int]] = {tag: {} for tag in setup.tags}
    query = """SELECT name, coalesce(cause, 'no reading'), count(*) FROM readings JOIN variables ON id = variable
        WHERE reading IS NULL GROUP BY 1, 2"""
    for tag, cause, number in store.all(query):
        missing[tag][cause] = number
    return missing


def _notes(store: Store) -> list[str]:
    changes = store.all("SELECT DISTINCT time FROM cases JOIN samples ON number = first_sample WHERE number > 1")
    notes = [
        f"The case changed at {moment(time)}: rows before that have the earlier one's results." for (time,) in changes
    ]
    for reason, number in store.all("SELECT reason, count(*) FROM set_aside GROUP BY 1"):
        notes.append(f"{count(number, 'sample')} set aside ({reason}): see the table set_aside in the store.")
    return notes
