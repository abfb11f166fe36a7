"""Time the reader beside `pandas.read_csv` on a clean, simulated year of 100 tags at one minute.

    python benchmarks/speed/reading.py [--days 365] [--repeats 3]

The exit status is 1 if the reader takes more than twice as long.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import rddr
from rddr._data import read_record

TAGS = [f"FI{number}" for number in range(100, 200)]


def write_year(path: Path, days: int) -> None:
    """One day's readings, repeated under each date: formatting 50 million numbers would take longer than the test."""
    values = np.random.default_rng(0).normal(np.geomspace(1, 1000, len(TAGS)), 0.1, (1440, len(TAGS)))
    rows = [f" {n // 60:02}:{n % 60:02}:00," + ",".join(f"{v:.6g}" for v in row) + "\n" for n, row in enumerate(values)]
    with path.open("w") as file:
        file.write(",".join(["time", *TAGS]) + "\n")
        for day in pd.date_range("2023-01-01", periods=days).strftime("%Y-%m-%d"):
            file.writelines(day + row for row in rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    case = rddr.Case(model={"kind": "equations"}, tags={tag: {"sigma": 0.1} for tag in TAGS})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "year.csv"
        write_year(path, options.days)
        readers = {
            "pandas": lambda: pd.read_csv(path, parse_dates=["time"], index_col="time"),
            "rddr": lambda: read_record(case, path).readings,
        }
        seconds = dict.fromkeys(readers, np.inf)
        digests = {}
        for _ in range(options.repeats):
            for name, reader in readers.items():
                start = time.process_time()
                frame = reader()
                seconds[name] = min(seconds[name], time.process_time() - start)
                digests[name] = (frame.shape, frame.index[-1], [frame[tag].sum() for tag in TAGS])
                del frame
        print(f"{options.days * 1440:,} rows of {len(TAGS)} tags, {path.stat().st_size / 1e6:.0f} MB")
    if digests["rddr"] != digests["pandas"]:
        raise SystemExit("The two readers gave different tables.")
    ratio = seconds["rddr"] / seconds["pandas"]
    print(f"CPU time, best of {options.repeats}: pandas {seconds['pandas']:.2f} s, rddr {seconds['rddr']:.2f} s")
    print(f"Ratio: {ratio:.2f} (target: at most 2)")
    return int(ratio > 2)


if __name__ == "__main__":
    raise SystemExit(main())
