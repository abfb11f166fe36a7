"""The same numbers from one process, from several, and from a real Dask cluster that loses a worker."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from rddr._base import _pool
from rddr_benchmarks._journal import Journal
from suite_files import RECYCLE, bench, same_scores

SUITE = (
    RECYCLE
    + """
[grid]
estimator = ["wls", "welsch"]
[scenarios]
biased = { biases = {}, sizes = [3, 5, 7, 9] }
drifting = { drifts = {}, rows = 12 }
"""
)
# Left to itself Dask looks up an outside address, to learn its own. These processes cannot.
LAUNCH = """
import runpy, sys
def guard(event, arguments):
    address = arguments[1] if event in ("socket.connect", "socket.bind") else None
    if isinstance(address, tuple) and address[0] != "127.0.0.1":
        raise OSError("only 127.0.0.1")
sys.addaudithook(guard)
runpy.run_module("distributed.cli.dask_" + sys.argv.pop(1), run_name="__main__")
"""
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return bench(tmp_path_factory.mktemp("alone"), SUITE, "--runs", "3")[0]


@pytest.fixture
def cluster(tmp_path):
    """The address of a scheduler, and the processes of its two workers."""
    distributed = pytest.importorskip("distributed")
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-c", LAUNCH, *arguments, *LOCAL]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        file = tmp_path / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", str(file))
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        options = "--no-nanny", "--nthreads", "1", "--local-directory", str(tmp_path)
        workers = [start("worker", address, *options) for _ in range(2)]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers


def test_two_processes(tmp_path, alone):
    same_scores(bench(tmp_path, SUITE, "--runs", "3", "--jobs", "2")[0], alone)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_midway(tmp_path, alone, cluster, monkeypatch):
    (address, workers), add = cluster, Journal.add

    def add_and_kill(*arguments):
        add(*arguments)
        workers[0].kill()

    monkeypatch.setattr(Journal, "add", add_and_kill)
    same_scores(bench(tmp_path, SUITE, "--runs", "3", "--scheduler", address)[0], alone)
    assert workers[0].wait(10) != 0 and workers[1].poll() is None


def test_a_scheduler_that_does_not_answer(tmp_path, monkeypatch, capsys):
    pytest.importorskip("distributed")
    monkeypatch.setattr(_pool, "SCHEDULER_WAIT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        bench(tmp_path, SUITE, "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}", status=2)
    assert "no Dask scheduler answers" in capsys.readouterr().err
