"""A CSV file that is still being written."""

import os
import shutil
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rddr
from monitored_plants import SPLITTER, alarms, drain, query, splitter_record, write_case
from rddr._tools.monitor._export import export
from rddr._tools.monitor._opening import open_monitor
from rddr._tools.monitor.sources import _follow

RECORD = splitter_record(12)
HEADER, *LINES = RECORD.to_csv(lineterminator="\n").splitlines(keepends=True)


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.setattr(_follow, "PATIENCE", -1)
    return write_case(tmp_path, SPLITTER, source="follow")


def append(path, *texts):
    with path.open("ab") as file:
        file.writelines(text if isinstance(text, bytes) else text.encode() for text in texts)


def stored(store):
    return [reading for (reading,) in query(store, "SELECT reading FROM readings WHERE variable = 4")]


def last_column(*rows):
    return RECORD["D"].iloc[list(rows) or slice(None)].tolist()


def test_a_half_written_line_waits_for_its_end(case, tmp_path):
    file, store = tmp_path / "plant.csv", tmp_path / "store"
    with open_monitor(case, store) as monitor:
        drain(monitor)
        assert monitor.status().state == "outage" and "plant.csv" in monitor.status().sentence
        append(file, HEADER)
        drain(monitor)
        assert monitor.status().state == "waiting"
        append(file, LINES[0], LINES[1][:-3])
        drain(monitor)
        assert stored(store) == last_column(0) and "unfinished" in monitor.source._remark
        append(file, LINES[1][-3:])
        drain(monitor)
        assert stored(store) == last_column(0, 1) and not monitor.source._remark


@pytest.mark.parametrize("running", [True, False])
@pytest.mark.parametrize("how", ["rename", "copy and truncate", "replace"])
def test_rotation_loses_and_repeats_nothing(case, tmp_path, how, running):
    file, store = tmp_path / "plant.csv", tmp_path / "store"

    def rotate():
        append(file, *LINES[3:5], LINES[5][:25])
        if how != "replace":
            (os.rename if how == "rename" else shutil.copy)(file, tmp_path / "plant.csv.1")
        # The new file has its columns in another order.
        RECORD.iloc[1 if how == "replace" else 5 :, ::-1].to_csv(file)

    append(file, HEADER, *LINES[:3])
    with open_monitor(case, store) as monitor:
        drain(monitor)
        if running:
            rotate()
            drain(monitor)
    if not running:
        rotate()
    with open_monitor(case, store) as monitor:
        drain(monitor)
    assert stored(store) == last_column()
    assert alarms(store) == [("rotated", "", 0)]


@pytest.mark.parametrize(
    "names",
    [
        ("plant.csv.3", "plant.csv.2", "plant.csv.1"),
        ("plant-2025-01-09.csv", "plant-2025-01-10.csv", "plant-2025-01-11.csv"),
        ("old9_plant.csv", "old10_plant.csv", "old11_plant.csv"),
        (None, "plant.csv.2", "plant.csv.1"),
        ("plant.csv.3", None, "plant.csv.1"),
    ],
)
def test_rotations_while_it_is_stopped_give_every_sample_or_an_alarm(case, tmp_path, names):
    file, store = tmp_path / "plant.csv", tmp_path / "store"
    append(file, HEADER, *LINES[:2])
    with open_monitor(case, store) as monitor:
        drain(monitor)
    for part, name in enumerate(names):
        append(file, LINES[3 * part + 2])
        file.rename(tmp_path / name) if name else file.unlink()
        append(file, HEADER, *LINES[3 * part + 3 : 3 * part + 5])
    (RECORD[9:] + 1).to_csv(tmp_path / "plant_2.csv")  # another unit's
    with open_monitor(case, store) as monitor:
        drain(monitor)
    gone = [] if all(names) else [2] if names[1] else [3, 4, 5]
    assert stored(store) == last_column(*(row for row in range(11) if row not in gone))
    assert (("lost", "", 0) in alarms(store)) == bool(gone)


def long_lines(record):
    return record.stack().rename_axis(["time", "tag"]).rename("value").to_csv().splitlines(keepends=True)


@pytest.mark.parametrize("stops", [(), (0,), (1,), (2,), (0, 1, 2, 3)])
def test_a_row_that_a_rotation_splits_is_joined(case, tmp_path, stops):
    (header, *lines), file, store = long_lines(RECORD), tmp_path / "plant.csv", tmp_path / "store"
    with ExitStack() as stack:
        for step, part in enumerate(([header, *lines[:17]], [header, *lines[17:19]], lines[19:23], lines[23:])):
            if step == 1:
                file.rename(tmp_path / "plant.csv.1")
            append(file, *part)
            if not step or step - 1 in stops:
                stack.close()
                monitor = stack.enter_context(open_monitor(case, store))
            drain(monitor)
    assert query(store, "SELECT reading FROM readings") == [(each,) for each in RECORD[:-1].to_numpy().ravel()]
    assert not query(store, "SELECT * FROM set_aside")


@pytest.mark.parametrize("long", [True, False])
@pytest.mark.parametrize("size", [1, 1000])
def test_lines_dated_far_ahead_cost_only_their_own_readings(case, tmp_path, long, size):
    header, *lines = long_lines(RECORD[:9]) if long else (HEADER, *LINES[:8])
    expected, store = RECORD[:8].copy(), tmp_path / "store"
    for row, hour in ((3, " 18:"), (5, " 22:")):
        line = 5 * row + 2 if long else row
        lines[line] = lines[line].replace(" 06:", hour)
        expected.iloc[row, 2 if long else slice(None)] = np.nan
    append(tmp_path / "plant.csv", header)
    with open_monitor(case, store) as monitor:
        for first in range(0, len(lines), size):
            append(tmp_path / "plant.csv", *lines[first : first + size])
            drain(monitor)
    found = np.array(query(store, "SELECT reading FROM readings"), dtype=float).reshape(-1, 5)
    np.testing.assert_array_equal(found, expected.dropna(how="all"))
    assert query(store, "SELECT reason FROM set_aside") == [("bad time",)] * 2


def test_bad_and_late_lines_spoil_no_other(case, tmp_path):
    file, store = tmp_path / "plant.csv", tmp_path / "store"
    append(file, HEADER, *LINES[:3], LINES[3].strip() + LINES[4], *LINES[6:8])
    with open_monitor(case, store) as monitor:
        drain(monitor)
        append(file, LINES[5], LINES[8])
        drain(monitor)
    append(file, HEADER, "logger restarted\n", LINES[9])
    with open_monitor(case, store) as monitor:
        drain(monitor)
    assert stored(store) == last_column(0, 1, 2, 6, 7, 8, 9)
    assert alarms(store) == [("bad line", "", 0), ("late", "", 0)]
    assert query(store, "SELECT time FROM set_aside") == [("2025-01-13T06:05:00",)]


def test_lines_are_kept_while_none_can_be_read(case, tmp_path):
    file, store = tmp_path / "plant.csv", tmp_path / "store"
    append(file, HEADER, *LINES[:3])
    with open_monitor(case, store) as monitor:
        drain(monitor)
        append(file, *(line.replace("\n", ",7\n") for line in LINES[3:]))
        drain(monitor)
        assert monitor.status().state == "outage" and "a line has more cells" in monitor.status().sentence
        file.write_text(HEADER + "".join(LINES))
        drain(monitor)
    assert stored(store) == last_column()


def test_a_wrong_header_is_named_and_can_be_mended(case, tmp_path):
    (tmp_path / "plant.csv").write_text(HEADER.replace("D", "Q") + "".join(LINES))
    with open_monitor(case, tmp_path / "store") as monitor:
        drain(monitor)
        assert monitor.status().state == "outage" and "'D'" in monitor.status().sentence
        (tmp_path / "plant.csv").write_text("Mended\n" + HEADER + "".join(LINES))
        drain(monitor)
    assert stored(tmp_path / "store") == last_column()


def test_a_file_that_stopped_long_ago_is_stale_at_once(case, tmp_path):
    append(tmp_path / "plant.csv", HEADER, *LINES)
    os.utime(tmp_path / "plant.csv", (1.7e9, 1.7e9))
    with open_monitor(case, tmp_path / "store") as monitor:
        drain(monitor)
        assert monitor.status().state == "stale"


def test_a_long_file_is_taken_up_where_it_was_left(case, tmp_path):
    # Only dates in the middle of the file show that the day comes first.
    record = splitter_record(1900).set_axis(pd.date_range("2025-02-01", periods=1900, freq="30min", name="time"))
    header, *lines = record.to_csv(date_format="%d/%m/%Y %H:%M").splitlines(keepends=True)
    append(tmp_path / "plant.csv", header, *lines[:1800])
    source = _follow.Follow({}, case)
    source.read()
    append(tmp_path / "plant.csv", *lines[1800:1810])
    last = source.read()[-1]
    append(tmp_path / "plant.csv", *lines[1810:])
    source = _follow.Follow({}, case)
    source._resume(last.time, last.bookmark)
    assert [sample.time for sample in source.read()] == record.index[1800:].tolist()


FORMS = {
    "plain": RECORD.to_csv().encode(),
    "european": (
        "Plant export\r\n" + RECORD.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", lineterminator="\r\n")
    ).encode("utf-8-sig"),
    "utf-16": RECORD.to_csv(sep="\t", lineterminator="\r\n").encode("utf-16"),
    "long": RECORD.stack().rename_axis(["time", "tag"]).rename("value").to_csv().encode(),
}


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=3)
@given(cuts=st.lists(st.floats(0.01, 1), min_size=4, max_size=4, unique=True))
def test_the_numbers_do_not_depend_on_how_the_file_arrives(tmp_path_factory, form, cuts):
    folder, content = tmp_path_factory.mktemp("follow"), FORMS[form]
    case, ends = write_case(folder, SPLITTER, source="follow"), [0, *sorted(int(cut * len(content)) for cut in cuts)]
    with open_monitor(case, folder / "store") as monitor:
        for start, end in zip(ends, [*ends[1:], None], strict=True):
            append(folder / "plant.csv", content[start:end])
            drain(monitor)
    # The last row of a long table may yet get more readings.
    expected = rddr.reconcile(case, RECORD).reconciled[: -1 if form == "long" else None]
    found = export(case, folder / "store").reconciled
    assert found.index.equals(pd.DatetimeIndex(expected.index)) and np.allclose(found, expected, rtol=1e-9)
    assert not query(folder / "store", "SELECT * FROM alarms WHERE kind != 'outage'")


def test_a_delay_is_refused(case, tmp_path):
    with (
        pytest.raises(rddr.InputError, match=r"tags\.D\.delay"),
        open_monitor(case.replace({"tags.D.delay": "5 min"}), tmp_path / "store"),
    ):
        pass


@pytest.mark.parametrize("restarts", [False, True])
def test_a_later_header_stays_in_force_after_it_has_left_the_view(case, tmp_path, restarts):
    record = splitter_record(60)
    turned = record[record.columns[::-1]]
    lines = (record[:15].to_csv() + turned[15:40].to_csv() + record[40:].to_csv()).splitlines(keepends=True)
    source, samples, events = None, [], []
    for first in range(0, len(lines), 4):
        append(tmp_path / "plant.csv", *lines[first : first + 4])
        if source is None or restarts:
            source = _follow.Follow({}, case)
            source._context = 400
            source._forget()
            if samples:
                source._resume(samples[-1].time, samples[-1].bookmark)
        samples += source.read()
        events += source._events()
    found = pd.DataFrame.from_dict({each.time: each.readings for each in samples}, orient="index")
    assert list(found.index) == list(record.index) and np.allclose(found[record.columns], record)
    assert {kind for kind, _ in events} == {"file"} and "another header" in events[0][1]
