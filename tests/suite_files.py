"""Small suites, run through the command."""

import pandas as pd

from rddr._cli import main

RECYCLE = """
[cases.recycle]
case = "recycle-network"
inputs = { S1 = 5, S2 = 15, S3 = 15, S4 = 5, S5 = 10, S6 = 5, S7 = 5 }
set = { reconcile.detector = "none" }
"""
TIMES = ["seconds", "cpu_seconds"]


def bench(folder, text, *options, status=0, out="out"):
    """The runs and the summary, or None for a refusal."""
    (folder / "suite.toml").write_text(text, "utf-8")
    options = options if {"--jobs", "--scheduler"} & set(options) else ("--jobs", "1", *options)
    assert main(["bench", str(folder / "suite.toml"), "--out", str(folder / out), *options]) == status
    return None if status == 2 else [pd.read_csv(folder / out / f"{name}.csv") for name in ("runs", "summary")]


def same_scores(first, second):
    pd.testing.assert_frame_equal(first.drop(columns=TIMES), second.drop(columns=TIMES), check_exact=True)
