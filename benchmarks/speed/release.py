"""This version beside release 0.1.0: a large column, the searches that follow no gradient, and a long steady record.

    python benchmarks/speed/release.py PYTHON [column] [searches] [year] [--rows 80] [--searched-rows 2] [--weeks 52]

PYTHON is the interpreter of a virtualenv that has the release, with its extra `pso`. The two versions take turns on one
core, with default settings, on simulated records. The release's searches take some tens of seconds a row.
"""

import argparse
import pickle
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from subprocess import check_output
from tempfile import TemporaryDirectory
from time import process_time
from unittest.mock import patch

import _plants
import numpy as np
from _problem import FULL_WINDOW, TimedProblem
from _timing import Tool, hardware, print_heading, print_row
from _with_rddr import by_row

from optimizers import HEADINGS, searcher, searches, tables, timings
from rddr._derivatives.symbolic._simulator import ExactSensitivities


def column(python: str, rows: int) -> None:
    plant = _plants.debutaniser(rows)
    case, factors, offsets = pickle.loads(plant.problem.case)
    problem = replace(plant.problem, readings=(plant.problem.readings - offsets) / factors, case=tables(case))
    tools = [Tool("release", "_with_any_version", python=python), Tool("this one", "_with_any_version")]
    found = timings(tools, problem)
    times = [[each.milliseconds(), 1e3 * each.seconds[FULL_WINDOW:].mean(), each.seconds[1:].sum()] for each in found]
    print_heading("60 stages, 5 components", "Median row, ms", "Mean row, ms", f"All {rows} rows, s", "TER")
    for tool, each, own in zip(tools, found, times, strict=True):
        print_row(tool.label, *(f"{time:.3g}" for time in own), f"{plant.ter(each.estimates * factors + offsets):.3f}")
    print_row("Times as fast (target 3)", *(f"{ratio:.2f}" for ratio in np.divide(*times)), "")
    print_heading("A median row of this version, ms", "Simulator", "Filter, tests and the rest")
    for label, each in (("60 stages, 5 components", plant), ("22 stages, 2 components", _plants.splitter(300))):
        print_row(label, *(f"{time:.3g}" for time in _shares(each.problem)))


def _shares(problem: TimedProblem) -> np.ndarray:
    step, seconds = by_row(problem), []

    def timed(method):
        def call(*arguments):
            began, found = process_time(), method(*arguments)
            seconds[-1] += process_time() - began, began - process_time()
            return found

        return call

    with ExitStack() as stack:
        for name in ("observe", "step", "step_like"):
            stack.enter_context(patch.object(ExactSensitivities, name, timed(getattr(ExactSensitivities, name))))
        for row in problem.readings:
            seconds.append(np.array([0.0, -process_time()]))
            step(row)
            seconds[-1][1] += process_time()
    return 1e3 * np.median(seconds[FULL_WINDOW:], axis=0)


def without_gradients(python: str, rows: int) -> None:
    """With events on, the search starts almost at the minimum. With them off it has as far to go as the release's."""
    print_heading("`c3-splitter`", "Version", "Times as fast (target 10)", *HEADINGS)
    for name in ("pso", "nelder-mead"):
        found = searches([searcher(name, python), searcher(name), searcher(name, events=False)], rows)
        for label, each in zip(("release", "this one", "this one, events off"), found, strict=True):
            print_row(f"`{name}`", label, f"{found[0].seconds / each.seconds:.3g}", *each.cells())


def long_record(python: str, weeks: int) -> None:
    frame = _plants.steam_weeks(weeks * 7 * 1440)[0]
    with TemporaryDirectory() as folder:
        frame.to_csv(Path(folder, "long.csv"), float_format="%.6g")
        script = [Path(__file__).absolute().with_name("_footprint.py"), "run", "steam-network", "long.csv"]
        printed = [check_output([each, *script], cwd=folder, text=True) for each in (python, sys.executable)]
    seconds = [float(each.splitlines()[-1].split()[1]) for each in printed]
    print_heading("`steam-network` at one minute", "Release, s", "This one, s", "Times as fast (target 5)")
    print_row(f"{weeks} weeks", *(f"{each:.3g}" for each in (*seconds, seconds[0] / seconds[1])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", type=Path)
    parser.add_argument("parts", nargs="*", default=["column", "searches", "year"])
    parser.add_argument("--rows", type=int, default=80)
    parser.add_argument("--searched-rows", type=int, default=2)
    parser.add_argument("--weeks", type=int, default=52)
    arguments = parser.parse_args()
    if not arguments.python.is_file() or set(arguments.parts) - {"column", "searches", "year"}:
        sys.exit(f"Give the release's interpreter, and then any of `column`, `searches` and `year`.\n\n{__doc__}")
    print(hardware())
    if "column" in arguments.parts:
        column(str(arguments.python.absolute()), arguments.rows)
    if "searches" in arguments.parts:
        without_gradients(str(arguments.python.absolute()), arguments.searched_rows)
    if "year" in arguments.parts:
        long_record(str(arguments.python.absolute()), arguments.weeks)


if __name__ == "__main__":
    main()
