"""A wrong time, or an edit of what times mean, never stops the monitor for good."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import rddr
from monitored_plants import FLOWS, SPLITTER, TANK, alarms, drain, query, replay, tank_record, write_case
from rddr._base import _plugins
from rddr._tools.monitor._export import export
from rddr._tools.monitor._opening import open_monitor
from rddr._tools.monitor._store import visit

START = datetime(2025, 1, 13, 6)
HALF_DAY, CENTURY = 720, 52_600_000


@pytest.fixture
def feed(tmp_path, monkeypatch):
    """Starts a monitor and gives it batches of samples at these minutes. Returns the minutes in its store."""
    load, waiting = _plugins.load, []

    class Listed(rddr.Source):
        def read(self):
            return waiting.pop(0) if waiting else []

    monkeypatch.setattr(_plugins, "load", lambda kind, name: Listed if kind == "sources" else load(kind, name))

    def run(*batches, time=lambda minute: START + timedelta(minutes=minute)):
        waiting.extend(
            [(time(at), FLOWS | {"F": 10 + at * 1e-10}) for at in np.ravel(each).tolist()] for each in batches
        )
        with open_monitor(write_case(tmp_path, SPLITTER), tmp_path / "store") as monitor:
            drain(monitor)
        stored = query(tmp_path / "store", "SELECT reading FROM readings WHERE variable = 0")
        return [round((reading - 10) * 1e10) for (reading,) in stored]

    return run


def kinds(folder):
    return sorted(kind for kind, *_ in alarms(folder / "store") if kind not in ("stale", "behind"))


@pytest.mark.parametrize(
    ("batches", "wrong"),
    [
        ([0, 1, 2, HALF_DAY, 4, 5], 1),
        ([[0, 1, 2, HALF_DAY, 4, 5]], 1),
        ([0, HALF_DAY, 2, 3], 1),
        ([0, 1, 2, 30, 4, 2 * HALF_DAY, 6], 2),
        ([0, 1, [2, HALF_DAY, HALF_DAY + 1, HALF_DAY + 2, 6, 7]], 3),
        ([CENTURY, 1, 2], 1),
        ([[HALF_DAY, 1, 2, 3]], 1),
        ([0, 1, CENTURY, CENTURY + 1, 10 * CENTURY, 5], 3),
    ],
)
def test_times_far_ahead_are_set_aside(feed, tmp_path, batches, wrong):
    expected = [at for each in batches for at in np.ravel(each) if at < 10]
    assert feed(*batches) == expected
    assert feed(*batches) == expected  # as a file is read again after a restart
    assert query(tmp_path / "store", "SELECT reason FROM set_aside") == [("bad time",)] * wrong
    assert query(tmp_path / "store", "SELECT kind, count FROM alarms") == [("bad time", wrong)]


def test_numbers_leap_too(feed):
    assert feed(0, 1, 2, 500, 4, 5, time=float) == [0, 1, 2, 4, 5]


@pytest.mark.parametrize("minutes", [[0, 1, 2, 900, 901], [0, 1, 2, 3, *range(60, 500, 60)]])
def test_a_true_gap_or_a_slower_pace_loses_nothing(feed, tmp_path, minutes):
    assert feed(*minutes[:4]) == minutes[:3] + [3] * (minutes[3] == 3)
    assert feed(*minutes) == minutes
    assert not kinds(tmp_path) and not query(tmp_path / "store", "SELECT * FROM set_aside")


def test_a_gap_that_this_machine_has_seen_needs_no_second_sample(feed, tmp_path):
    start = datetime.now(UTC) - timedelta(minutes=900)
    feed(0, 1, 2, time=(time := lambda minute: start + timedelta(minutes=minute)))
    with visit(tmp_path / "store") as store:
        store.write([("UPDATE samples SET received = received - 898 * 60", [()])])
    assert feed(900, time=time) == [0, 1, 2, 900]


@pytest.mark.parametrize("before", [[0, 1, 2, HALF_DAY, HALF_DAY + 1], [HALF_DAY]])
def test_a_clock_that_comes_back_is_followed(feed, tmp_path, before):
    minutes = [*before, 5, 6, 7, 8]
    assert feed(*minutes) == minutes
    assert feed(*minutes, 9) == [*minutes, 9]
    assert "clock reset" in kinds(tmp_path) and not query(tmp_path / "store", "SELECT * FROM set_aside")
    assert np.diff([at for (at,) in query(tmp_path / "store", "SELECT model_time FROM samples")])[-5:] == pytest.approx(
        60
    )
    result = export(write_case(tmp_path, SPLITTER), tmp_path / "store")
    assert len(result.reconciled) == len(minutes) + 1 and result.save(tmp_path / "out").exists()


def test_old_samples_that_come_again_do_not_turn_the_clock_back(feed):
    assert feed([0, 1, 2, 900, 901], [20, 21, 22, 902]) == [0, 1, 2, 900, 901, 902]


def test_a_plant_that_is_ahead_of_this_machine_is_believed_in_the_end(feed):
    assert feed(minutes := list(range(CENTURY, CENTURY + 12))) == minutes


@pytest.mark.parametrize("source", ["follow", "replay"])
@pytest.mark.parametrize(
    ("key", "value", "dated"),
    [
        ("model.time_unit", "h", True),
        ("model.time_unit", "s", False),
        ("data.timezone", "Asia/Tokyo", True),
        ("data.time_format", "min", False),
    ],
)
def test_another_meaning_of_time_is_refused_until_it_is_undone(tmp_path, source, key, value, dated):
    record, store = tank_record(4), tmp_path / "store"
    record = record if dated else record.set_axis([0, 60, 120, 180]).rename_axis("time")
    changes = {} if dated else {"data.time_format": "s"}
    replay(write_case(tmp_path, TANK, record[:3]).replace(changes), store)
    keys = {"speed": "max"} if source == "replay" else {}
    case = write_case(tmp_path, TANK, record, source=source, **keys).replace(changes)
    with (
        pytest.raises(rddr.InputError, match=f"{key} has changed.*--store"),
        open_monitor(case.replace({key: value}), store),
    ):
        pass
    with open_monitor(case, store) as monitor:
        drain(monitor)
    assert query(store, "SELECT model_time FROM samples") == [pytest.approx((minute,)) for minute in range(4)]
