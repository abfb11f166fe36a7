"""rddr beside do-mpc, GEKKO and difflow on the same equations and records: time, accuracy and memory.

    python -m venv .venv-peers && .venv-peers/bin/pip install -e . -r benchmarks/speed/requirements.txt
    .venv-peers/bin/python benchmarks/speed/peers.py [PROBLEM ...] [--rows 300] [--budget 25]

The records are simulated. docs/speed.md gives the method. The exit status is 1 if a tool could not run.
"""

import argparse
import sys
from importlib import metadata

import _plants
import numpy as np
from _problem import FULL_WINDOW
from _timing import Timing, Tool, ToolError, hardware, in_turns, print_heading, print_row

ROBUST = Tool("rddr, robust default", "_with_rddr")
PLAIN = Tool("rddr, least squares", "_with_rddr", options={"estimator": "wls"})
DO_MPC = [Tool("do-mpc", "_with_do_mpc"), Tool("do-mpc, tuned", "_with_do_mpc", options={"tuned": True})]
DYNAMIC = [ROBUST, PLAIN, *DO_MPC, Tool("GEKKO", "_with_gekko")]
STEADY = [
    PLAIN,
    ROBUST,
    Tool("difflow, `reconcile`", "_with_difflow"),
    Tool("difflow, `jit`", "_with_difflow", "compiled"),
    Tool("rddr, least squares, whole record", "_with_rddr", "whole", PLAIN.options),
    Tool("difflow, `jit` and `vmap`, whole record", "_with_difflow", "whole"),
]
PROBLEMS = {
    "splitter": (_plants.splitter, DYNAMIC, 1),
    "heater": (_plants.heater, DYNAMIC, 1),
    "steam-network": (_plants.steam_network, STEADY, 10),
    "membrane": (_plants.membrane, STEADY, 10),
}
"""Each one's record, its tools with the yardstick first, and its length as a multiple of `--rows`."""


def compare(name: str, rows: int, budget: float) -> bool:
    """Print one problem's table, and tell whether every tool ran."""
    simulate, tools, length = PROBLEMS[name]
    plant, steady, runs = simulate(rows * length), tools is STEADY, {}
    headings = ["Row, ms", "Over rddr's", "First estimate, s", "Peak MB", "Rows", "TER"]
    print_heading(f"`{name}`", *headings, *["From least squares, sigmas"] * steady)
    outcomes = in_turns([(tool, plant.problem) for tool in tools], budget / 6 if steady else budget)
    for tool, found in zip(tools, outcomes, strict=True):
        if isinstance(found, ToolError):
            print_row(tool.label, f"did not run: {found}")
            continue
        runs[tool.label] = found
        # A whole record is compared with a whole record, and a row with a row.
        yardstick = runs.get(next(each.label for each in tools if _is_whole(each) == _is_whole(tool)))
        ratio = f"{found.milliseconds() / yardstick.milliseconds():,.2f}" if yardstick else ""
        cells = [f"{found.milliseconds():.3g}", ratio, f"{found.first:.1f}", f"{found.memory:.0f}"]
        cells += _accuracy(plant, found, yardstick)
        if steady:
            cells.append(_distance(plant, found, runs.get(PLAIN.label)) if tool is not ROBUST else "")
        print_row(tool.label, *cells)
    return len(runs) == len(tools)


def _is_whole(tool: Tool) -> bool:
    return tool.function == "whole"


def _accuracy(plant: _plants.TimedPlant, found: Timing, yardstick: Timing | None) -> list[str]:
    rows, failed = len(found.estimates), np.isnan(found.estimates).any(axis=1).sum()
    ter = f"{plant.ter(found.estimates):.3f}"
    if yardstick and rows < len(yardstick.estimates):
        ter += f" (rddr {plant.ter(yardstick.estimates[:rows]):.3f})"
    return [f"{rows}, {failed} failed" if failed else str(rows), ter]


def _distance(plant: _plants.TimedPlant, found: Timing, plain: Timing | None) -> str:
    """Over the rows with no negative estimate: difflow has no bounds, and rddr holds a fraction at 0."""
    if plain is None:
        return ""
    rows = min(len(found.estimates), len(plain.estimates))
    distances = np.abs(found.estimates[:rows] - plain.estimates[:rows]) / plant.problem.sigmas
    negative = (found.estimates[:rows] < 0).any(axis=1)
    note = f" ({negative.mean():.0%} of rows go negative)" if negative.any() else ""
    return f"{np.nanmax(distances[~negative]):.1g}{note}"


def _version(package: str) -> str:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"no {package}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=f"of {', '.join(PROBLEMS)}; all by default")
    parser.add_argument("--rows", type=int, default=300, help="of a dynamic record; a steady one has 10 times as many")
    parser.add_argument("--budget", type=float, default=25, help="processor seconds for a tool; a sixth if steady")
    options = parser.parse_args()
    if unknown := set(options.problems) - set(PROBLEMS):
        parser.error(f"there is no problem {min(unknown)!r}. Choose from: {', '.join(PROBLEMS)}.")
    if options.rows <= FULL_WINDOW:
        parser.error(f"the first {FULL_WINDOW} rows are not timed. Ask for more.")
    print(f"{hardware()}; {', '.join(map(_version, ['rddr', 'casadi', 'do-mpc', 'gekko', 'difflow', 'jax']))}")
    complete = [compare(name, options.rows, options.budget) for name in options.problems or PROBLEMS]
    return 0 if all(complete) else 1


if __name__ == "__main__":
    sys.exit(main())
