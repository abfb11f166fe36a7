"""Time tools side by side, each in a process of its own, so that its imports and its memory are its own. For Linux.

They take turns on one core. A machine's speed can change twofold within seconds, and each must meet the same changes.
"""

import importlib
import os
import platform
import re
import resource
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, Pipe
from pathlib import Path

import numpy as np
from _problem import FULL_WINDOW, TimedProblem

TURNS = 30
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false"}


@dataclass(frozen=True)
class Tool:
    """A function of one of the `_with_` modules. One named `whole` takes the record at once."""

    label: str
    module: str
    function: str = "by_row"
    options: dict = field(default_factory=dict)
    python: str = sys.executable


@dataclass(frozen=True)
class Timing:
    """The estimates; processor seconds to the first of them, and for each row; and the peak memory in MB."""

    estimates: np.ndarray
    first: float
    seconds: np.ndarray
    memory: float

    def milliseconds(self, percentile: float = 50, first_row: int = FULL_WINDOW) -> float:
        return 1e3 * np.percentile(self.seconds[first_row:], percentile)


class ToolError(Exception):
    """The tool is not installed, or has stopped with an error."""


def in_turns(jobs: list[tuple[Tool, TimedProblem]], budget: float = np.inf) -> list[Timing | ToolError]:
    """Each job's run, or why it has none. A turn ends early once it has taken its share of `budget` seconds."""
    workers = [_Worker(tool, problem, budget) for tool, problem in jobs]
    for _ in range(TURNS):
        for worker in workers:
            worker.ask("turn")
    return [worker.finish() for worker in workers]


class _Worker:
    def __init__(self, tool: Tool, *job) -> None:
        self._pipe, theirs = Pipe()
        self._errors = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self._process = subprocess.Popen(
            [tool.python, "-c", f"import _timing; _timing._serve({theirs.fileno()})"],
            cwd=Path(__file__).parent,
            env=os.environ | ONE_THREAD,
            stdout=subprocess.DEVNULL,
            stderr=self._errors,
            pass_fds=[theirs.fileno()],
        )
        theirs.close()
        self.ask((tool, *job))

    def ask(self, message):
        """Its answer; None once it has died, which `finish` reports."""
        with suppress(EOFError, OSError):
            self._pipe.send(message)
            return self._pipe.recv()

    def finish(self) -> Timing | ToolError:
        with self._pipe, self._errors:
            found, status = self.ask("finish"), self._process.wait()
            self._errors.seek(0)
            messages = re.findall(r"^\w[\w.]*(?:Error|Exception)\b.*", self._errors.read(), re.M | re.S)
        return found or ToolError(" ".join((messages or [f"exit status {status}"])[-1].split())[:200])


def peak_memory() -> float:
    """In MB: of this process or its largest child. `getrusage` would count the process that started this one."""
    own = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    return max(own, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss) / 1024


def hardware() -> str:
    named = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}, "
        f"Python {platform.python_version()}"
    )


def print_row(*cells) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_heading(*cells: str) -> None:
    print()
    print_row(*cells)
    print("|" + "---|" * len(cells))


def _clock() -> float:
    """Processor seconds, with those of finished children: GEKKO solves in one."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def _serve(handle: int) -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    pipe = Connection(handle)
    tool, problem, budget = pipe.recv()
    step, rows = getattr(importlib.import_module(tool.module), tool.function)(problem, **tool.options), problem.readings
    whole = tool.function == "whole"
    estimates, seconds, first = step(rows) if whole else [step(rows[0])], [np.nan], _clock()
    pipe.send("ready")
    while pipe.recv() == "turn":
        ends = _clock() + budget / TURNS
        if whole:
            seconds.append(_timed(step, rows)[1] / len(rows))
        for row in rows[len(estimates) :][: -(-len(rows) // TURNS)]:
            estimate, taken = _timed(step, row)
            estimates.append(estimate)
            seconds.append(taken)
            if _clock() > ends:
                break
        pipe.send("done")
    pipe.send(Timing(np.array(estimates), first, np.array(seconds), peak_memory()))


def _timed(step, readings: np.ndarray) -> tuple[np.ndarray, float]:
    began = _clock()
    return step(readings), _clock() - began
