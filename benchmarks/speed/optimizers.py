"""Every optimiser on a full window of an example: `python benchmarks/speed/optimizers.py [CASE] [ROWS] [NAME ...]`.

gauss-newton fills the window, and each optimiser goes on from there for ROWS rows. Events are off, so that every row
is the optimiser's to solve. Prints the processor time over that of gauss-newton, and the largest distance from its
values and its objective.
"""

import pickle
import sys
from time import process_time

import numpy as np

import rddr
from rddr._base import _plugins
from rddr._case._setup import Setup
from rddr._estimation._engine import Rows
from rddr._estimation._samples import read, stretch_of
from rddr._reconcile._driver import Driver

NAMES = ["sqp", "bfgs", "interior-point", "hybrid", "nelder-mead", "pso"]
PATIENCE = 300
"""Seconds for one solve. A row that takes longer is not ok."""


def main(example: str = "c3-splitter", rows: str = "1", *names: str) -> None:
    setup = Setup(rddr.load_case(example, {"reconcile.events": False}))
    record, first = stretch_of(setup, read(setup, None)), setup.settings.window + 2
    driver = Driver(setup, timed=True)
    driver.process(*record.part(0, first)[:2])

    def run(name: str) -> tuple[Rows, float]:
        optimizer = _plugins.load("optimizers", name).parse({"max_seconds": PATIENCE})
        rddr.reconcile(setup.case.replace({"reconcile.optimizer": name}), read(setup, None).readings[:1])  # Loads it.
        copy = pickle.loads(pickle.dumps(driver))
        copy.process(*record.part(first, first + 1)[:2])  # Compiles the model again.
        copy.setup.optimizer, began = optimizer, process_time()
        found = copy.process(*record.part(first + 1, first + 1 + int(rows))[:2]).live.rows
        return found, process_time() - began

    reference, unit = run("gauss-newton")
    print(f"gauss-newton takes {1e3 * unit / int(rows):.1f} ms a row")
    print(f"{'optimizer':16}{'time':>8}{'rows ok':>9}{'values, in their sigmas':>25}{'objective':>11}")
    for name in names or NAMES:
        found, seconds = run(name)
        values = np.nanmax(np.abs(found.values - reference.values) / reference.sigmas, initial=0.0)
        objective = np.nanmax(np.abs(found.objective - reference.objective), initial=0.0)
        print(
            f"{name:16}{seconds / unit:8.1f}{(found.status == 'ok').sum():9}{values:25.1e}{objective:11.1e}", flush=True
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
