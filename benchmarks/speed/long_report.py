"""The report and the tables of a long record: their size, and the time to write them beside pandas' own writer.

    python benchmarks/speed/long_report.py [ROWS] [FOLDER]

The result is made up, not reconciled: 100 tags at one minute, with 3 % of outliers and 40 lasting faults of each
kind in every tag, which is more for the report to show than a real plant gives.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import rddr
from rddr._base._csv import time_texts, write_csv
from rddr._reconcile.report._run import write_report

TAGS = 100
YEAR = 525_600


def made_up_result(rows):
    names = [f"FI{number:03}" for number in range(TAGS)]
    equations = [f"{first} = {second}" for first, second in zip(names[::2], names[1::2], strict=True)]
    case = rddr.Case(model={"kind": "equations", "equations": equations}, tags={name: {"sigma": 1} for name in names})
    small = rddr.reconcile(case, pd.DataFrame(100.0, range(2), names))
    random, index = np.random.default_rng(0), pd.date_range("2025-01-01", periods=rows, freq="min", name="time")
    times, kinds = time_texts(index), ["ok", "outlier", "bias", "drift", "frozen"]
    truth = 1000 + np.cumsum(random.normal(0, 0.05, (TAGS, rows)), axis=1)
    errors, flags, findings = random.normal(size=(TAGS, rows)), {}, {name: [] for name in names}
    for name, error in zip(names, errors, strict=True):
        codes = (random.random(rows) < 0.03).astype(np.int8)
        for code in np.tile([2, 3, 4], 40):
            first = random.integers(rows - 600)
            last = first + random.integers(5, 600)
            codes[first : last + 1] = code
            span = {"kind": kinds[code], "start": times[first], "end": times[last]}
            findings[name].append(span | {"size": 8.0, "low": 7.0, "high": 9.0})
        error += 8.0 * (codes > 0)
        flags[name] = pd.Categorical.from_codes(codes, kinds)

    def table(values):
        return pd.DataFrame(values.T, index, names, copy=False)

    return replace(
        small,
        readings=table(truth + errors),
        reconciled=table(truth),
        sigma=table(np.broadcast_to(0.7, truth.shape)),
        residuals=table(errors),
        flags=pd.DataFrame(flags, index),
        unmeasured=pd.DataFrame(index=index),
        samples=pd.DataFrame({"status": "ok", "chi2": random.chisquare(50, rows), "dof": 50}, index),
        summary=small.summary | {"findings": findings, "suspects": dict.fromkeys(names, "Made up.")},
    )


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def main(rows, folder):
    result = made_up_result(rows)
    taken = seconds(write_report, result, folder / "report.html")
    print(f"Report of {rows:,} rows: {(folder / 'report.html').stat().st_size / 1e6:.1f} MB, in {taken:.1f} s of CPU")
    part = result.reconciled.iloc[:20_000]
    ours, theirs = seconds(write_csv, folder / "ours.csv", part), seconds(part.to_csv, folder / "theirs.csv")
    print(f"A table of {part.size:,} numbers: {ours:.2f} s, {theirs / ours:.1f} times as fast as pandas' to_csv")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(int(sys.argv[1]) if sys.argv[1:] else YEAR, Path(sys.argv[2] if sys.argv[2:] else scratch))
