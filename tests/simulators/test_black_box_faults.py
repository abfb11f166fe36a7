import gc
import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import rddr
import tank_models
from rddr_simulators._black_box import _process
from rddr_simulators._python import build

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="looks for processes in /proc")

FAULTS = {
    "raises": r"ArithmeticError: the flash does not converge \(faulty.py, line \d+\)",
    "hangs": "time limit of 1 s",
    "dies": "exit status 7",
    "nan": "NaN",
}
LEVEL, SOUND, HARMFUL = np.array([1.0]), np.array([0.6, 4, 0.4]), np.array([0.9, 4, 0.4])


def table(fault, folder):
    options = {"fault": fault, "register": str(folder / "processes")}
    return {"target": f"{tank_models.FOLDER / 'faulty.py'}:Faulty", "options": options, "time_limit": 1}


def running(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def left_behind(folder):
    processes, deadline = (folder / "processes").read_text().split(), time.monotonic() + 10
    assert processes
    while any(map(running, processes)) and time.monotonic() < deadline:
        time.sleep(0.02)
    return list(filter(running, processes))


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_costs_one_call(fault, tmp_path):
    with closing(build(table(fault, tmp_path), tank_models.FOLDER)) as tank:
        for _ in range(3):
            with pytest.raises(rddr.SimulationError, match=FAULTS[fault]):
                tank.step(LEVEL, HARMFUL, 5.0)
            assert tank.step(LEVEL, SOUND, 5.0) == pytest.approx([tank_models.level(1, 0.6, 5)], rel=1e-5)
    assert len((tmp_path / "processes").read_text().splitlines()) == (2 if fault in ("hangs", "dies") else 1)
    assert not left_behind(tmp_path)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_costs_only_the_affected_rows(fault, tmp_path):
    readings, truth = tank_models.record(14)
    readings["F"] = truth["F"].where(truth.index != 9, 0.9)
    case = rddr.Case(model={"kind": "python", **table(fault, tmp_path)}, tags=tank_models.TAGS | {"F": {"sigma": 0}})
    rddr.reconcile(case, readings).save(tmp_path)
    status, levels = pd.read_csv(tmp_path / "samples.csv")["status"], pd.read_csv(tmp_path / "reconciled.csv")["h"]
    failed = status != "ok"
    # An input acts on its own row, and on the step to the next.
    assert failed[9] and set(status.index[failed]) <= {9, 10}
    assert status[failed].str.contains(FAULTS[fault].split(" \\(")[0]).all()
    assert levels[failed].isna().all()
    assert (levels - truth["h"])[~failed].abs().max(skipna=False) < 4 * tank_models.SIGMAS["h"]
    assert not left_behind(tmp_path)


@pytest.mark.parametrize("ending", ["child.wait()", "time.sleep(1)"])
def test_a_wrappers_child_is_ended_without_process_groups(ending, tmp_path, monkeypatch):
    """As on Windows, where a batch file starts the model. The child holds the pipes open, and outlives the second."""
    monkeypatch.setattr(_process, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    wrapper = f"""import subprocess, sys, time
child = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(60)"])
open("processes", "w").write(str(child.pid)); print("{{}}", flush=True); {ending}"""
    process, began = _process.Process([sys.executable, "-S", "-c", wrapper], tmp_path), time.monotonic()
    process.ask({}, 30)
    with pytest.raises(rddr.SimulationError, match="time limit" if "wait" in ending else "died"):
        process.ask({}, 0.3 if "wait" in ending else 30)
    assert not left_behind(tmp_path) and time.monotonic() - began < 20


def test_a_forgotten_simulator_leaves_no_process(tmp_path):
    tank = build(table("hangs", tmp_path), tmp_path)
    assert all(map(running, (tmp_path / "processes").read_text().split()))
    del tank
    gc.collect()
    assert not left_behind(tmp_path)


@pytest.mark.parametrize("ending", ["pass", "signal.alarm(1); tank.step([1], [0.9, 4, 0.4], 5)"])
def test_no_process_outlives_a_program_that_ends_or_is_killed_during_a_hang(ending, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    keys = table("hangs", tmp_path) | {"time_limit": 600}
    code = f"import pathlib, signal, rddr_simulators._python as p; tank = p.build({keys!r}, pathlib.Path()); {ending}"
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == (0 if ending == "pass" else -14)
    assert not left_behind(tmp_path)
    assert not list(tmp_path.glob("rddr-*"))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_and_forked_processes_get_their_own_answers(tmp_path):
    with closing(build(table("nan", tmp_path), tmp_path)) as tank:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(lambda h: tank.outputs(np.array([h]), SOUND)[0], np.arange(100.0)))
        assert found == pytest.approx(0.4 * np.sqrt(np.arange(100)))
        child = multiprocessing.get_context("fork").Process(target=tank.outputs, args=(LEVEL, SOUND))
        child.start()
        child.join()
        assert child.exitcode == 0 and tank.outputs(LEVEL, SOUND) == [0.4]
    assert len((tmp_path / "processes").read_text().splitlines()) == 2
    assert not left_behind(tmp_path)
