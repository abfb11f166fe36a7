"""Every optimiser on the first rows of an example: `python benchmarks/speed/optimizers.py [CASE] [ROWS] [NAME ...]`.

Prints the processor time over that of gauss-newton, and the largest distance from its values and its objective.
"""

import sys
from time import process_time

import pandas as pd

import rddr

NAMES = ["sqp", "bfgs", "interior-point", "hybrid", "nelder-mead", "pso"]


def main(example: str = "c3-splitter", rows: str = "4", *names: str) -> None:
    case = rddr.load_case(example)
    frame = pd.read_csv(case.folder / str(case.data.file), nrows=int(rows))

    def run(name: str) -> tuple[rddr.Result, float]:
        rddr.reconcile(case.replace({"reconcile.optimizer": name}), frame[:1])  # Loads its library.
        began = process_time()
        result = rddr.reconcile(case.replace({"reconcile.optimizer": name}), frame)
        return result, process_time() - began

    reference, unit = run("gauss-newton")
    print(f"{'optimizer':16}{'time':>8}{'rows ok':>9}{'values, in their sigmas':>25}{'objective':>11}")
    for name in names or NAMES:
        result, seconds = run(name)
        values = ((result.reconciled - reference.reconciled).abs() / reference.sigma).max().max()
        objective = (result.samples["objective"] - reference.samples["objective"]).abs().max()
        ok = (result.samples["status"] == "ok").sum()
        print(f"{name:16}{seconds / unit:8.1f}{ok:9}{values:25.1e}{objective:11.1e}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
