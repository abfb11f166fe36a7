"""How rddr's time and memory grow with the window, the plant and the record, and how soon the command answers.

    python benchmarks/speed/scaling.py [PART ...] [--rows 300]

The records are simulated. docs/speed.md gives the method. The exit status is 1 if a target is missed. The parts
`start` and `jobs` are timed on the clock, and need two idle cores. `year` takes far the longest.
"""

import argparse
import json
import os
import pickle
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import _plants
import numpy as np
import pandas as pd
from _timing import Timing, Tool, ToolError, hardware, in_turns, print_heading, print_row

ROWS, LONG_WINDOW = 300, 100
COMMAND = Path(sysconfig.get_path("scripts")) / "rddr"
YEAR = 525_600


class Line(NamedTuple):
    what: str
    measured: str
    target: str
    met: bool | None
    detail: str


def at_most(what: str, value: float, limit: float, unit: str, detail: str) -> Line:
    return Line(what, f"{value:.3g} {unit}", f"{limit:g} {unit}", value <= limit, detail)


splitter = cache(_plants.splitter)


def windows(rows: int, *sizes: tuple[int, int]) -> list[Timing]:
    """A run of the splitter for each number of stages and length of window."""
    jobs = [
        (Tool("rddr", "_with_rddr", options={"window": window}), splitter(rows, stages=stages).problem)
        for stages, window in sizes
    ]
    runs = in_turns(jobs)
    for (stages, window), found in zip(sizes, runs, strict=True):
        if isinstance(found, ToolError):
            raise found
        if np.isnan(found.estimates).any():
            raise SystemExit(f"Some windows of {window} rows failed on {stages} stages, so their time says nothing.")
    return runs


def spread(rows: int, folder: Path) -> Iterator[Line]:
    median, slow = map(windows(rows, (22, 10))[0].milliseconds, (50, 99))
    yield at_most("The 99th-percentile window over the median", slow / median, 5, "times", _against(slow, median, "ms"))


def window(rows: int, folder: Path) -> Iterator[Line]:
    runs = windows(max(rows, LONG_WINDOW + 20), (22, LONG_WINDOW), (22, 10))
    long, short = (each.milliseconds(first_row=LONG_WINDOW) for each in runs)
    yield at_most("A window of 100 rows over one of 10", long / short, 12, "times", _against(long, short, "ms"))


def stages(rows: int, folder: Path) -> Iterator[Line]:
    tall, low = (each.milliseconds() for each in windows(rows, (177, 10), (22, 10)))
    yield at_most("177 stages over 22", tall / low, 30, "times", _against(tall, low, "ms"))


def record(rows: int, folder: Path) -> Iterator[Line]:
    # The short record holds every move once each way, so the long one is the same work ten times.
    _, frame = _table(20 * rows)
    frame.to_csv(folder / "long.csv")
    frame[: 2 * rows].to_csv(folder / "short.csv")
    yield from _growth("A record 10 times as long", folder, "reconcile", "c3-splitter")


def year(rows: int, folder: Path) -> Iterator[Line]:
    frame, planted = _plants.steam_weeks(rows * YEAR // ROWS)
    frame.to_csv(folder / "long.csv", float_format="%.6g")
    frame[: len(frame) // 10].to_csv(folder / "short.csv", float_format="%.6g")
    yield from _growth("A year of `steam-network` over a tenth, `rddr run`", folder, "run", "steam-network")
    size = (folder / "results/report.html").stat().st_size / 1e6
    yield at_most("The same: report", size, 20, "MB", f"{frame.shape[1]} tags")
    flags = pd.read_csv(folder / "results/flags.csv", dtype="category")
    missed = [(flags[tag][span] == kind).mean() < 0.5 for tag, kind, span in planted]
    detail = f"of {len(planted)} biases, drifts and frozen runs; one is found if half its rows have its flag"
    yield Line("The same: planted faults missed", str(sum(missed)), "", None, detail)


def _growth(what: str, folder: Path, way: str, case: str) -> Iterator[Line]:
    figures = []
    for name in ("short.csv", "long.csv"):
        printed = _call([sys.executable, Path(__file__).with_name("_footprint.py"), way, case, name], folder)
        figures.append([float(each) for each in printed.splitlines()[-1].split()])
    (few, many), (short, long), (low_peak, peak), (low_size, size) = zip(*figures, strict=True)
    detail = f"{many:,.0f} rows against {few:,.0f}: {_against(long, short, 's')}"
    yield at_most(f"{what}: time", long / short, 11, "times", detail)
    detail = f"{_against(peak, low_peak, 'MB')}; the result grows by {size - low_size:.3g} MB"
    growth = f"{(peak - low_peak) / (size - low_size):.3g} times the result's"
    yield Line("The same: growth of peak memory", growth, "the results", None, detail)


def start(rows: int, folder: Path) -> Iterator[Line]:
    for what, arguments, limit, repeats in (
        ("`rddr --help`", ["--help"], 0.3, 5),
        ("`rddr run c3-splitter` again, start to report", ["run", "c3-splitter"], 5, 3),
    ):
        _command(folder, *arguments)
        clock, processor = np.median([_command(folder, *arguments) for _ in range(repeats)], axis=0)
        yield at_most(what, clock, limit, "s", f"the median of {repeats}; {processor:.3g} s of processor time")


def jobs(rows: int, folder: Path) -> Iterator[Line]:
    case, frame = _table(20 * rows)
    frame.to_csv(folder / "long.csv")
    arguments = ["run", "c3-splitter", "--data", "long.csv", "--set", "reconcile.estimator=wls", "--out"]
    serial, split = _command(folder, *arguments, "serial"), _command(folder, *arguments, "split", "--jobs", "2")
    detail = (
        f"{len(frame):,} rows: {_against(split[0], serial[0], 's')}; processor {_against(split[1], serial[1], 's')}"
    )
    detail += ". " + json.loads((folder / "split/summary.json").read_text("utf-8"))["notes"][-1]
    yield Line("`--jobs 2` against serial, with `wls`: speed", f"{serial[0] / split[0]:.3g} times", "", None, detail)
    sigmas, largest = pd.Series({name: tag.sigma for name, tag in case.tags.items()}), []
    for name in ("reconciled.csv", "smoothed.csv"):
        one, two = (pd.read_csv(folder / each / name)[sigmas.index] for each in ("serial", "split"))
        largest.append(((one - two) / sigmas).abs().to_numpy().max())
    detail = "over every tag and row of `reconciled.csv` and `smoothed.csv`"
    yield at_most("The same: largest difference", np.max(largest), 0.1, "sigma", detail)


def _table(rows: int):
    """The splitter's case, and a record in its tags' units."""
    problem = splitter(rows, stages=22).problem
    case, factors, offsets = pickle.loads(problem.case)
    times = pd.date_range("2025-01-01", periods=rows, freq=pd.Timedelta(hours=problem.interval), name="time")
    return case, pd.DataFrame((problem.readings - offsets) / factors, times, list(case.tags))


def _command(folder: Path, *arguments: str) -> tuple[float, float]:
    """Seconds on the clock, and of the processors."""
    began, before = time.perf_counter(), sum(os.times()[2:4])
    _call([COMMAND, *arguments], folder)
    return time.perf_counter() - began, sum(os.times()[2:4]) - before


def _call(command: list, folder: Path) -> str:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"A run ended with status {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def _against(value: float, other: float, unit: str) -> str:
    return f"{value:.3g} {unit} against {other:.3g}"


PARTS = {each.__name__: each for each in (spread, window, stages, record, start, jobs, year)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; all by default")
    parser.add_argument(
        "--rows", type=int, default=ROWS, help="a long record has 20 times as many, and the year is scaled"
    )
    options, missed = parser.parse_args(), False
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}. Choose from: {', '.join(PARTS)}.")
    if options.rows < 20:
        parser.error("ask for at least 20 rows.")
    print(hardware())
    print_heading("What", "Measured", "Target, at most", "From")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.parts or PARTS:
            for what, measured, target, met, detail in PARTS[name](options.rows, Path(folder)):
                miss = met is not None and not met
                print_row(what, f"{measured}, a miss" if miss else measured, target, detail)
                missed |= miss
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
