"""Run one tool on one problem in a process of its own, so that its imports and its memory are its own. For Linux."""

import importlib
import os
import pickle
import platform
import re
import resource
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from _problem import FULL_WINDOW, Problem

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false"}


@dataclass(frozen=True)
class Tool:
    """A function of one of the `_with_` modules. One named `whole` takes the record at once."""

    label: str
    module: str
    function: str = "by_row"
    options: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Run:
    """The estimates; processor seconds to the first of them, and for each row; and the peak memory in MB."""

    estimates: np.ndarray
    first: float
    seconds: np.ndarray
    memory: float

    def milliseconds(self, percentile: float = 50, first_row: int = FULL_WINDOW) -> float:
        return 1e3 * np.percentile(self.seconds[first_row:], percentile)


class ToolError(Exception):
    """The tool is not installed, or has stopped with an error."""


def run(tool: Tool, problem: Problem, budget: float = np.inf) -> Run:
    """Rows stop once they have taken `budget` seconds, and three have been timed."""
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder) / "exchange"
        exchange.write_bytes(pickle.dumps((tool, problem, budget)))
        command = [sys.executable, "-c", f"import _timing; _timing._serve({str(exchange)!r})"]
        done = subprocess.run(
            command, cwd=Path(__file__).parent, env=os.environ | ONE_THREAD, capture_output=True, text=True
        )
        if done.returncode:
            messages = re.findall(r"^\w[\w.]*(?:Error|Exception)\b.*", done.stderr, re.M | re.S)
            raise ToolError(" ".join((messages or [f"exit status {done.returncode}"])[-1].split())[:200])
        return pickle.loads(exchange.read_bytes())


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


def _serve(exchange: str) -> None:
    tool, problem, budget = pickle.loads(Path(exchange).read_bytes())
    step = getattr(importlib.import_module(tool.module), tool.function)(problem, **tool.options)
    if tool.function == "whole":
        estimates, first, rows = step(problem.readings), _clock(), len(problem.readings)
        seconds = np.full(rows, np.median([_timed(step, problem.readings)[1] for _ in range(3)]) / rows)
    else:
        estimates, seconds, first = [step(problem.readings[0])], [np.nan], _clock()
        for row in problem.readings[1:]:
            estimate, taken = _timed(step, row)
            estimates.append(estimate)
            seconds.append(taken)
            if len(seconds) >= FULL_WINDOW + 3 and _clock() - first > budget:
                break
    Path(exchange).write_bytes(pickle.dumps(Run(np.array(estimates), first, np.array(seconds), peak_memory())))


def _timed(step, readings: np.ndarray) -> tuple[np.ndarray, float]:
    began = _clock()
    return step(readings), _clock() - began
