"""Alarms, and what the monitor does when something around it fails."""

import gc
import sys
from datetime import datetime

import numpy as np
import pytest

from monitored_plants import FLOWS, SPLITTER, alarms, drain, numbers, query, replay, splitter_record, write_case
from rddr._base import _plugins
from rddr._contracts._source import Source
from rddr._reconcile._driver import Driver
from rddr._tools.monitor import _loop
from rddr._tools.monitor._opening import open_monitor
from rddr._tools.monitor.sources import _replay


class Scripted(Source):
    """A stranger's plugin."""

    def __init__(self, settings, case):
        self.script = []

    def read(self):
        if self.script and isinstance(self.script[0], Exception):
            raise self.script[0]
        samples, self.script = self.script, []
        return samples


@pytest.fixture
def scripted(tmp_path, monkeypatch):
    load = _plugins.load
    monkeypatch.setattr(_plugins, "load", lambda kind, name: Scripted if kind == "sources" else load(kind, name))
    with open_monitor(write_case(tmp_path, SPLITTER), tmp_path / "store") as monitor:
        yield monitor


@pytest.fixture
def clock(monkeypatch):
    """A list whose one item is the time."""
    time = [1e9]
    for module, name in ((_loop, "now"), (_loop, "monotonic"), (_replay, "monotonic")):
        monkeypatch.setattr(module, name, lambda: time[0])
    return time


def feed(monitor, *samples):
    monitor.source.script += samples
    drain(monitor)


def at(minute, year=2025):
    return datetime(year, 1, 13, 6, minute)


@pytest.mark.parametrize("estimator", ["welsch", "wls"])
def test_lasting_faults_raise_alarms_that_clear(tmp_path, estimator):
    record = splitter_record(200)
    record.iloc[10, 1] += 3
    record.iloc[30:60, 3] -= 1.5
    record.iloc[110:120, 0] = np.nan
    record.iloc[150:170, 4] = 4.01
    replay(write_case(tmp_path, SPLITTER, record).replace({"reconcile.estimator": estimator}), tmp_path / "store")
    found = [each for each in alarms(tmp_path / "store") if each[0] != "behind"]
    # Least squares compensates nothing and does not watch for frozen signals.
    more = ("frozen", "D", 0) if estimator == "welsch" else ("global test", "", 0)
    assert sorted(found) == sorted([("bias", "C", 0), ("missing", "F", 0), more])
    ((text, time),) = query(tmp_path / "store", "SELECT text, time FROM alarms WHERE kind = 'bias'")
    assert "2025-01-13T06:34" <= time < "2025-01-13T06:36" and text.endswith("t/h too low.")
    assert float(text.split()[2]) == pytest.approx(1.5, abs=0.15)


def test_a_slow_analyser_is_not_missing_between_its_results(tmp_path):
    record = splitter_record(330)
    record.iloc[np.arange(330) % 110 != 0, 4] = np.nan
    record.iloc[np.arange(330) % 12 != 0, 3] = np.nan
    replay(write_case(tmp_path, SPLITTER, record), tmp_path / "store")
    # Their first gaps cannot be told from a failure.
    assert [each for each in alarms(tmp_path / "store") if each[1]] == [("missing", "C", 0), ("missing", "D", 0)]


def test_late_repeated_and_misdated_samples(scripted):
    store, other = scripted.store.path, FLOWS | {"F": 10.1}
    feed(scripted, (at(0), FLOWS), (at(2), FLOWS), (at(2), FLOWS), (at(0), FLOWS))
    assert not alarms(store)
    feed(scripted, (at(1), FLOWS), (at(2), other), (at(1), FLOWS), (at(3, 2150), FLOWS), (7, FLOWS), (at(3), other))
    assert [time[-5:] for (time,) in query(store, "SELECT time FROM samples ORDER BY number")] == [
        "00:00",
        "02:00",
        "03:00",
    ]
    assert query(store, "SELECT kind, count FROM alarms") == [("late", 2), ("bad time", 2)]
    assert query(store, "SELECT json_extract(readings, '$.F') FROM set_aside WHERE reason = 'late'") == [(10,), (10.1,)]


def test_a_source_that_raises_is_an_outage(scripted):
    feed(scripted, OSError("the historian is down"))
    assert scripted.status() == ("outage", "The source failed: OSError: the historian is down")
    scripted.source.script = [(at(0), FLOWS | {"A": "I/O Timeout", "B": None})]
    drain(scripted)
    assert scripted.status().state == "live" and alarms(scripted.store.path) == [("outage", "", 0)]
    assert query(scripted.store.path, "SELECT cause FROM readings WHERE flag = 'missing'") == [
        ("I/O Timeout",),
        (None,),
    ]


def test_a_solve_that_raises_costs_one_sample(scripted, monkeypatch):
    process = Driver.process
    monkeypatch.setattr(
        Driver, "process", lambda self, times, *rest: 1 / 0 if times[0] == 60 else process(self, times, *rest)
    )
    feed(scripted, *((at(minute), FLOWS) for minute in range(6)))
    statuses = [status[:12] for (status,) in query(scripted.store.path, "SELECT status FROM samples")]
    assert statuses == ["ok", "failed: Zero", "ok", "ok", "ok", "ok"]
    assert alarms(scripted.store.path) == [("failed", "", 0)]


def test_data_go_stale_after_three_intervals(clock, scripted):
    feed(scripted, (at(0), FLOWS), (at(1), FLOWS))
    clock[0] += 170
    assert scripted.status().state == "live"
    clock[0] += 20
    assert scripted.status() == ("stale", "No new sample for 3.2 min. The values shown are old.")
    drain(scripted)
    feed(scripted, (at(5), FLOWS))
    assert alarms(scripted.store.path) == [("stale", "", 0)]


def test_a_replay_keeps_its_speed_pauses_and_says_when_it_is_behind(tmp_path, clock):
    with open_monitor(write_case(tmp_path, SPLITTER, splitter_record(40), speed=120), tmp_path / "store") as monitor:
        for paused, passed, stored in ((False, 0, 1), (False, 2.1, 5), (True, 0, 5), (True, 100, 5), (False, 0, 5)):
            monitor.paused = paused
            clock[0] += passed
            drain(monitor)
            assert (monitor.store.last_number(), monitor.status().state) == (stored, "paused" if paused else "live")
        for _ in range(6):  # each solve takes two intervals
            clock[0] += 1
            monitor.advance()
        assert monitor.status() == ("behind", "The solves are behind the data: about 6 samples waiting.")
        drain(monitor)
        assert alarms(tmp_path / "store") == [("behind", "", 0)]


def test_a_full_disk_stops_the_intake_and_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(_loop, "RETRY", 0)
    case, store = write_case(tmp_path, SPLITTER, splitter_record(60), speed="max"), tmp_path / "store"
    with open_monitor(case, store) as monitor:
        monitor.store.one("PRAGMA max_page_count = 1")  # SQLite's own quota, which fails as a full disk does
        drain(monitor)
        state, sentence = monitor.status()
        assert state == "store failed" and "disk is full" in sentence
        assert monitor.store.last_number() == len(monitor.alarms.recent) - 1 < 59
        monitor.store.one("PRAGMA max_page_count = 100000")
        monitor.run(until_finished=True)
    replay(case, tmp_path / "whole")
    assert numbers(store) | {"alarms": []} == numbers(tmp_path / "whole")
    assert ("store", "", 0) in alarms(store)


@pytest.mark.parametrize("rows", [400, pytest.param(100_000, marks=pytest.mark.slow)])
def test_memory_does_not_grow(scripted, rows):
    """Counts Python's objects. benchmarks/speed/monitor.py measures the whole process, and the page."""
    noise = np.random.default_rng(0).normal(0, 0.1, (rows + 260, 5)) + list(FLOWS.values())

    def held_after(first, last):
        for row in range(first, last):
            scripted.source.script = [(row, dict(zip(FLOWS, noise[row].tolist(), strict=True)))]
            scripted.advance()
        gc.collect()
        return sys.getallocatedblocks()

    before = held_after(0, 260)
    # Caches come and go by a few hundred objects. Keeping each sample would cost over ten a row.
    assert held_after(260, 260 + rows) - before < 800 + rows / 10
    assert scripted.store.last_number() == rows + 260
