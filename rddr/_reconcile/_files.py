"""The result files."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from rddr._base._csv import write_csv
from rddr._output._folder import save_run
from rddr._reconcile.report._run import write_report

if TYPE_CHECKING:
    from rddr._reconcile._result import Result

TABLES = ("reconciled", "smoothed", "sigma", "flags", "unmeasured", "unmeasured_smoothed", "samples")
FILES = (*(f"{name}.csv" for name in TABLES), "covariance.csv", "summary.json", "report.html")


def save(result: Result, folder: Path) -> Path:
    """Write the result files into `folder`, and return the path of the report."""
    tables = {name: getattr(result, name) for name in TABLES} | {"covariance": _covariance(result)}

    def write(draft: Path) -> None:
        for name, table in tables.items():
            if table is not None:
                write_csv(draft / f"{name}.csv", table)
        write_report(result, draft / "report.html")

    return save_run(folder, result.summary, write, [result.summary["source"]])


def _covariance(result: Result) -> pd.DataFrame | None:
    if not (found := result.summary["details"].get("covariance")):
        return None
    return pd.DataFrame(found["matrix"], pd.Index(found["names"], name="name"), found["names"], dtype=float)
