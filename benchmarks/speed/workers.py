"""Time one long suite on one worker and on two, through the command, and compare the scores.

    python benchmarks/speed/workers.py [--runs 40]

It needs two idle cores. It exits with 1 if two workers are less than 1.7 times as fast, or any score differs.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

SUITE = """
cases = ["c3-splitter"]
grid.estimator = ["wls", "welsch"]
scenarios.outliers = { outliers = 0.03 }
"""
COMMAND = [sys.executable, "-c", "from rddr._cli import main; raise SystemExit(main())", "bench", "suite.toml"]


def measure(folder: Path, jobs: int, runs: int) -> tuple[float, float, pd.DataFrame]:
    """The seconds on the clock and of the processors, with starting up and writing included, and the scores."""
    began, before = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run([*COMMAND, "--jobs", str(jobs), "--runs", str(runs)], cwd=folder, check=True, capture_output=True)
    seconds, processor = time.perf_counter() - began, sum(os.times()[2:4]) - before
    return seconds, processor, pd.read_csv(folder / "results" / "runs.csv").drop(columns=["seconds", "cpu_seconds"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=40)
    runs = parser.parse_args().runs
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "suite.toml").write_text(SUITE)
        one, two = (measure(Path(name), jobs, runs) for jobs in (1, 2))
    for label, (seconds, processor, _) in (("one worker", one), ("two workers", two)):
        print(f"{label:12} {seconds:6.1f} s, with {processor:6.1f} s of processor time")
    ratio, same = one[0] / two[0], one[2].equals(two[2])
    print(f"Two workers are {ratio:.2f} times as fast. The scores {'are identical' if same else 'differ'}.")
    if one[1] < 0.9 * one[0]:
        print("The machine was busy with other work, so this ratio says little.")
    return 0 if ratio >= 1.7 and same else 1


if __name__ == "__main__":
    sys.exit(main())
