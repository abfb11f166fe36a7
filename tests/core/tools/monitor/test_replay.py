"""A replay gives the numbers of a batch run, however often it is stopped."""

import os
import pickle
import random
import shutil
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rddr
from monitored_plants import (
    SPLITTER,
    TANK,
    alarms,
    command,
    numbers,
    query,
    replay,
    splitter_record,
    tank_record,
    until,
    write_case,
)
from rddr._cli import main
from rddr._tools.monitor import _session
from rddr._tools.monitor._checkpoint import Unfit, restore
from rddr._tools.monitor._export import export
from rddr._tools.monitor._opening import open_monitor
from rddr._tools.monitor._store import visit


def assert_same_result(exported, batch, tolerance=1e-9):
    for name in ("readings", "reconciled", "sigma", "smoothed", "flags", "residuals", "unmeasured", "samples"):
        mine, theirs = getattr(exported, name), getattr(batch, name)
        if theirs is None:
            assert mine is None
            continue
        assert mine.index.tolist() == theirs.index.tolist()
        mine, theirs = (each.reset_index(drop=True).drop(columns="seconds", errors="ignore") for each in (mine, theirs))
        pd.testing.assert_frame_equal(mine, theirs, rtol=tolerance, atol=tolerance, obj=name)
    for key in ("suspects", "unobservable", "non_redundant", "warnings"):
        assert exported.summary[key] == batch.summary[key]


def change(store, sql, *parameters):
    with visit(store) as opened:
        opened.write([(sql, [parameters])])


@pytest.mark.parametrize(
    ("text", "record", "changes"),
    [
        (TANK, tank_record(40), {}),
        (TANK, tank_record(20), {"data.leave_out": {"start": "2025-01-13 06:07", "end": "2025-01-13 06:09"}}),
        (TANK, tank_record(12).set_axis(pd.Index(np.arange(12) * 30.5, name="time")), {"data.time_format": "s"}),
        (TANK, tank_record(12), {"reconcile.mode": "steady"}),
        (SPLITTER, splitter_record(30), {"data.timezone": "Europe/Berlin", "tags.F.sigma": "auto"}),
        (SPLITTER, splitter_record(9), {"data.time": "", "reconcile.estimator": "wls"}),
    ],
    ids=["dynamic", "left out", "seconds", "steady simulator", "zone and auto", "untimed"],
)
def test_a_broken_replay_equals_a_run(tmp_path, text, record, changes):
    case, store = write_case(tmp_path, text, record).replace(changes), tmp_path / "store"
    replay(case, store, 8)
    replay(case, store)
    assert_same_result(result := export(case, store), rddr.reconcile(case))
    assert not result.summary["notes"]


@pytest.mark.parametrize(
    ("text", "record", "kpi"), [(SPLITTER, splitter_record(12), "loss"), (TANK, tank_record(12), "y/u")]
)
def test_kpis_may_be_added_to_a_running_case(tmp_path, text, record, kpi):
    case, store = write_case(tmp_path, text, record), tmp_path / "store"
    replay(case, store, 5)
    replay(case := case.replace({"kpis.loss": kpi}), store)
    stored, whole = export(case, store), rddr.reconcile(case)
    assert stored.kpis[:5].isna().all(axis=None)
    np.testing.assert_allclose(stored.kpis[5:], whole.kpis[5:])
    assert stored.summary["kpis"]["loss"]["shares"] == pytest.approx(whole.summary["kpis"]["loss"]["shares"], abs=0.05)


def test_a_bias_in_an_inputs_only_meter_is_sized_and_survives_a_restart(tmp_path):
    record = tank_record(24)
    record.iloc[15:, 0] += 0.3
    case, store = write_case(tmp_path, TANK, record), tmp_path / "store"
    replay(case, store, 20)
    replay(case, store)
    assert_same_result(export(case, store), rddr.reconcile(case))
    ((tag, text),) = query(store, "SELECT tag, text FROM alarms")
    assert (tag, float(text.split()[2])) == ("U", pytest.approx(0.3, abs=0.04))


@pytest.mark.slow
@pytest.mark.parametrize("example", ["c3-splitter", "membrane", "btx", "steam-network", "hydrocarbon-column"])
def test_each_example_equals_its_run(tmp_path, example):
    case, store = rddr.load_case(example), tmp_path / "store"
    replay(case, store, 20)
    replay(case, store)
    # After a restart, a nonlinear steady row is solved from another start.
    assert_same_result(export(case, store), rddr.reconcile(case), 1e-6 if example == "btx" else 1e-9)


@pytest.mark.parametrize("example", ["c3-splitter", "membrane"])
def test_the_examples_can_be_checkpointed(tmp_path, example, monkeypatch):
    case = rddr.load_case(example)
    replay(case, tmp_path / "whole", 7)
    monkeypatch.setattr(_session, "SAVE_AFTER_SAMPLES", 3)
    replay(case, tmp_path / "broken", 4)
    assert query(tmp_path / "broken", "SELECT sample > 0, state IS NOT NULL FROM checkpoint") == [(1, 1)]
    replay(case, tmp_path / "broken", 3)
    # A steady solver starts from other values after a restart, so it agrees to its tolerance and not to the bit.
    broken, whole = (query(tmp_path / name, "SELECT estimate, sigma FROM readings") for name in ("broken", "whole"))
    np.testing.assert_allclose(np.array(broken, float), np.array(whole, float), rtol=1e-6 * (example == "membrane"))


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tank")
    case = write_case(folder, TANK, tank_record(45))
    replay(case, folder / "store")
    assert ("bias", "Z", 1) in alarms(folder / "store")
    return case, numbers(folder / "store")


@settings(max_examples=4)
@given(stops=st.lists(st.integers(0, 14), min_size=3, max_size=3), every=st.integers(1, 9))
def test_restarts_change_no_bit(unbroken, tmp_path_factory, stops, every):
    (case, expected), store = unbroken, tmp_path_factory.mktemp("broken") / "store"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_session, "SAVE_AFTER_SAMPLES", every)
        for samples in (*stops, None):
            replay(case, store, samples)
    assert numbers(store) == expected


def test_a_steady_restart_changes_no_bit(tmp_path):
    case = write_case(tmp_path, SPLITTER, splitter_record(80))
    replay(case, tmp_path / "whole")
    for samples in (3, 7, 15, 20, None):
        replay(case, tmp_path / "broken", samples)
    assert numbers(tmp_path / "broken") == numbers(tmp_path / "whole")


def killed_often(folder, case, rows, kills):
    store, chance, done = folder / "killed", random.Random(kills), 0
    arguments = case, "--no-page", "--speed", "max", "--store", str(store)
    for number in range(kills):
        with command(folder, *arguments) as process:
            if number % 5 == 4:
                time.sleep(chance.uniform(0, 3))  # perhaps while it opens the store or restores its state
            else:
                assert process.stdout.readline().startswith("Store")
                target = min(done + chance.randint(1, rows // (kills + 2)), rows)
                until(lambda target=target: query(store, "SELECT count(*) FROM samples")[0][0] >= target)
                time.sleep(chance.uniform(0, 0.02))
            assert process.poll() is None
        stored = query(store, "SELECT count(*) FROM samples")[0][0]
        assert done <= stored < rows
        done = stored
    replay(rddr.load_case(case), store)
    return store


def test_a_kill_loses_and_repeats_nothing(tmp_path):
    case = write_case(tmp_path, TANK, tank_record(120))
    replay(case, tmp_path / "whole")
    assert numbers(killed_often(tmp_path, str(case.path), 120, 1)) == numbers(tmp_path / "whole")


@pytest.mark.slow
@pytest.mark.parametrize("dynamic", [True, False])
def test_twenty_kills(tmp_path, dynamic):
    case = write_case(tmp_path, *((TANK, tank_record(4000)) if dynamic else (SPLITTER, splitter_record(15_000))))
    replay(case, tmp_path / "whole")
    rows = query(tmp_path / "whole", "SELECT count(*) FROM samples")[0][0]
    assert numbers(killed_often(tmp_path, str(case.path), rows, 20)) == numbers(tmp_path / "whole")


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        ("code = 'rddr 0.0'", "another version"),
        ("state = substr(state, 9)", "cannot be used"),
        ("state = NULL", "cannot be used"),
    ],
)
def test_a_state_that_does_not_fit_is_rebuilt(unbroken, tmp_path, damage, words):
    (case, expected), store = unbroken, tmp_path / "store"
    replay(case, store, 30)
    change(store, f"UPDATE checkpoint SET {damage}")
    replay(case, store)
    ((text,),) = query(store, "SELECT text FROM alarms WHERE kind = 'rebuilt'")
    assert words in text and "last 30 samples" in text
    assert numbers(store) | {"alarms": None} == expected | {"alarms": None}


def test_a_long_history_is_rebuilt_from_its_end(unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr(_session, "REBUILD", 12)
    (case, expected), store = unbroken, tmp_path / "store"
    replay(case, store, 22)
    change(store, "DELETE FROM checkpoint")
    replay(case, store)
    found = numbers(store)["hindsight"][: len(expected["hindsight"])]
    assert [row[:2] for row in found] == [row[:2] for row in expected["hindsight"]]
    assert np.allclose(*([row[2] for row in each] for each in (found, expected["hindsight"])), atol=0.1)


@pytest.mark.parametrize("upgraded", [True, False])
def test_a_bias_from_before_the_rebuilt_samples_is_kept(tmp_path, monkeypatch, upgraded):
    monkeypatch.setattr(_session, "REBUILD", 30)
    record = splitter_record(150)
    record.iloc[20:, 0] += 1.0
    case, store = write_case(tmp_path, SPLITTER, record), tmp_path / "store"
    replay(case, store, 130)
    if upgraded:
        change(store, "UPDATE checkpoint SET code = 'rddr 0.1.0', state = x'00'")
    else:
        case = case.replace({"tags.D.sigma": 0.12})
    replay(case, store)
    result = export(case, store)
    ((kind, start),) = [
        (each["kind"], each["start"]) for each in result.summary["findings"]["F"] if each["kind"] != "outlier"
    ]
    assert kind == "bias" and pd.Timestamp(start) in record.index[20:23]
    assert list(result.summary["suspects"]) == ["F"]
    assert result.reconciled["F"].iloc[130:].mean() == pytest.approx(10, abs=0.1)


def test_a_checkpoint_cannot_call_a_function(tmp_path):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    content = pickle.dumps(Marker())
    with pytest.raises(Unfit):
        restore(content, "driver")
    assert not (tmp_path / "made").exists()


def test_a_changed_case_is_noticed(tmp_path):
    case, store = write_case(tmp_path, SPLITTER, splitter_record(12)), tmp_path / "store"
    replay(case, store, 4)
    replay(case.replace({"title": "Another"}), store, 2)
    assert not alarms(store)
    wider = case.replace({"tags": dict(reversed(case.model_dump()["tags"].items()))}).replace({"tags.F.sigma": 0.5})
    replay(wider, store)
    assert "tags.F.sigma" in query(store, "SELECT text FROM alarms WHERE kind = 'case changed'")[0][0]
    result = export(wider, store)
    assert "changed at 2025-01-13 06:06" in result.summary["notes"][0]
    assert np.allclose(result.reconciled[:6], rddr.reconcile(case).reconciled[result.reconciled.columns][:6])
    assert np.allclose(result.reconciled[6:], rddr.reconcile(wider).reconciled[6:])
    with pytest.raises(rddr.InputError, match=r"other tags or units \(F\)"):
        replay(case.replace({"tags.F.unit": "kg/h"}), store)


def test_unmeasured_variables_may_come_and_go(tmp_path):
    replay(write_case(tmp_path, SPLITTER, splitter_record(6)), store := tmp_path / "store", 3)
    replay(renamed := write_case(tmp_path, SPLITTER.replace("loss", "rest")), store)
    assert export(renamed, store).unmeasured["rest"].notna().tolist() == [False] * 3 + [True] * 3
    assert export(write_case(tmp_path, SPLITTER), store).unmeasured["loss"].notna().tolist() == [True] * 3 + [False] * 3


def test_the_next_record_follows_on_but_another_of_the_same_period_is_refused(tmp_path):
    replay(write_case(tmp_path, SPLITTER, splitter_record(4)), store := tmp_path / "store")
    replay(write_case(tmp_path, SPLITTER, splitter_record(8)[2:]), store)
    assert query(store, "SELECT count(*) FROM samples") == [(8,)]
    with pytest.raises(rddr.InputError, match="another record"):
        replay(write_case(tmp_path, SPLITTER, splitter_record(9, seed=1)), store)


def test_a_second_monitor_is_refused(tmp_path, capsys):
    case = write_case(tmp_path, SPLITTER, splitter_record(3))
    with open_monitor(case, tmp_path / "store"):
        assert main(["monitor", str(case.path), "--no-page", "--store", str(tmp_path / "store")]) == 2
    assert "another monitor" in capsys.readouterr().err


def test_a_store_of_format_1_opens_whole(tmp_path):
    """The file was written by rddr 0.1.0, from the first 32 rows of this record. It must never be made again."""
    store = shutil.copy(Path(__file__).with_name("format-1.sqlite"), tmp_path)
    case = write_case(tmp_path, TANK, tank_record(36))
    stored = query(store, "SELECT reading, estimate, sigma FROM readings WHERE variable = 1")
    result = export(case, Path(store))
    assert np.allclose(np.c_[result.readings["Y"], result.reconciled["Y"], result.sigma["Y"]], stored, rtol=1e-12)
    assert result.reconciled["Z"].iloc[-1] == pytest.approx(4 - 2 * np.exp(-21 / 5), abs=0.1)
    assert result.readings.index.equals(pd.date_range("2025-01-13 06:00", periods=32, freq="min"))
    replay(case, Path(store))
    assert query(store, "SELECT count(*) FROM samples") == [(36,)]
    assert alarms(store)[0] == ("bias", "Z", 1)


def test_other_files_are_refused_and_left_alone(tmp_path):
    case, store = write_case(tmp_path, SPLITTER, splitter_record(3)), tmp_path / "store"
    before = (tmp_path / "plant.csv").read_bytes()
    with pytest.raises(rddr.InputError, match="not a database"):
        replay(case, tmp_path / "plant.csv")
    assert (tmp_path / "plant.csv").read_bytes() == before
    query(tmp_path / "other", "CREATE TABLE mine (x)")
    with pytest.raises(rddr.InputError, match="not a store"):
        replay(case, tmp_path / "other")
    replay(case, store)
    query(store, "PRAGMA user_version = 2")
    with pytest.raises(rddr.InputError, match="Upgrade"):
        export(case, store)


def test_the_command_replays_and_exports(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["monitor", "recycle-network", "--export", "out"]) == 2
    assert main(["monitor", "recycle-network", "--no-page", "--speed", "fast"]) == 2
    assert 'such as 60, or "max"' in capsys.readouterr().err
    assert main(["monitor", "recycle-network", "--no-page", "--speed", "1e9"]) == 0
    assert main(["monitor", "recycle-network", "--export", "out"]) == 0
    exported = pd.read_csv("out/reconciled.csv", index_col=0)
    assert np.allclose(exported, rddr.reconcile("recycle-network").reconciled, rtol=1e-9)
    assert Path("results/recycle-network.sqlite").exists() and Path("out/report.html").exists()
