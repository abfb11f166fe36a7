"""The result files."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from rddr._base._csv import write_csv
from rddr._output._folder import save_run
from rddr._output._workbook import write_workbook
from rddr._reconcile.report._run import TABULAR, write_report

if TYPE_CHECKING:
    from rddr._reconcile._result import Result

TABLES = ("reconciled", "smoothed", "sigma", "flags", "unmeasured", "unmeasured_smoothed", "samples", "kpis", "totals")
WORKBOOK = "report.xlsx"
_IN_WORKBOOK = ("totals", "kpis", "reconciled", "smoothed", "sigma", "flags", "unmeasured", "samples")
FILES = (*(f"{name}.csv" for name in TABLES), "covariance.csv", "summary.json", "report.html", WORKBOOK)


def save(result: Result, folder: Path, xlsx: bool = False) -> Path:
    """Write the result files into `folder`, and return the path of the report."""
    tables = {name: getattr(result, name) for name in TABLES} | {"covariance": _covariance(result)}

    def write(draft: Path) -> None:
        for name, table in tables.items():
            if table is not None:
                write_csv(draft / f"{name}.csv", table)
        write_report(result, draft / "report.html")
        if xlsx:
            whole = {name: table for name in _IN_WORKBOOK if (table := tables[name]) is not None}
            write_workbook(draft / WORKBOOK, [section(result) for section in TABULAR], whole)

    return save_run(folder, result.summary, write, [result.summary["source"]])


def _covariance(result: Result) -> pd.DataFrame | None:
    if not (found := result.summary["details"].get("covariance")):
        return None
    return pd.DataFrame(found["matrix"], pd.Index(found["names"], name="name"), found["names"], dtype=float)
