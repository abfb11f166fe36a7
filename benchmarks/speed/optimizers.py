"""Every optimiser on a full window of the example `c3-splitter`, whose record is simulated.

    python benchmarks/speed/optimizers.py [NAME ...] [--rows 3]

gauss-newton fills the window, and each optimiser goes on from there. Events are off, so that every row is the
optimiser's to solve.
"""

import argparse
import pickle
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from _problem import TimedProblem
from _timing import Timing, Tool, ToolError, hardware, in_turns, print_heading, print_row

import rddr

NAMES = ["gauss-newton", "sqp", "bfgs", "interior-point", "hybrid", "nelder-mead", "pso"]
FIRST = 12
"""The first row that is timed. By then the window has left the start behind."""
HEADINGS = "Row, s", "Simulations", "Objective over its minimum: start", "end"


class Search(NamedTuple):
    """Means over the timed rows."""

    seconds: float
    simulations: float
    start: float
    end: float

    def cells(self) -> list[str]:
        return [f"{self.seconds:.3g}", f"{self.simulations:,.0f}", f"{self.start:.1g}", f"{self.end:.1g}"]


def tables(case: rddr.Case) -> bytes:
    return pickle.dumps(case.model_dump(exclude_unset=True, exclude={"data", "reconcile"}))


def searcher(name: str, python: str = sys.executable, **settings) -> Tool:
    return Tool(name, "_with_any_version", "searching", {"optimizer": name, "first": FIRST, **settings}, python)


def timings(tools: list[Tool], problem: TimedProblem) -> list[Timing]:
    found = in_turns([(tool, problem) for tool in tools])
    for tool, each in zip(tools, found, strict=True):
        if isinstance(each, ToolError):
            raise SystemExit(f"{tool.label} stopped under {tool.python}: {each}")
    return found


def searches(tools: list[Tool], rows: int) -> list[Search]:
    case = rddr.load_case("c3-splitter")
    readings = pd.read_csv(case.folder / "plant.csv")[list(case.tags)].to_numpy()[: FIRST + rows]
    problem = TimedProblem(readings, np.empty(0), 0.25, None, tables(case))
    return [Search(*each.estimates[FIRST:].mean(axis=0)) for each in timings(tools, problem)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=NAMES[1:])
    parser.add_argument("--rows", type=int, default=3)
    arguments = parser.parse_args()
    print(hardware())
    names = [NAMES[0], *arguments.names]
    found = searches([searcher(name, events=False) for name in names], arguments.rows)
    print_heading("Optimiser", "Over `gauss-newton`'s time", *HEADINGS)
    for name, each in zip(names, found, strict=True):
        print_row(f"`{name}`", f"{each.seconds / found[0].seconds:.3g}", *each.cells())


if __name__ == "__main__":
    main()
