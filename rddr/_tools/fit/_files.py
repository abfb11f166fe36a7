"""The files of a fit."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from rddr._base._csv import time_texts, write_csv
from rddr._base._files import write_text
from rddr._output._folder import save_run
from rddr._tools.fit._fitted_case import case_text
from rddr._tools.fit._report import write_report

if TYPE_CHECKING:
    from rddr._tools.fit._result import Fitted

FILES = ("parameters.csv", "correlations.csv", "reconciled.csv", "summary.json", "fitted.toml", "report.html")


def save(fitted: Fitted, folder: Path) -> Path:
    """Write the files into `folder`, and return the path of the report."""
    records = [record["name"] for record in fitted.summary["records"]]
    return save_run(folder, fitted.summary, lambda draft: _write(fitted, draft, folder), records)


def _write(fitted: Fitted, folder: Path, home: Path) -> None:
    write_csv(folder / "parameters.csv", fitted.parameters)
    write_csv(folder / "correlations.csv", fitted.correlations)
    reconciled = fitted.reconciled
    if reconciled.index.nlevels > 1:
        records = reconciled.index.get_level_values(0)
        times = [time for name in records.unique() for time in time_texts(reconciled.loc[name].index.infer_objects())]
        reconciled = reconciled.set_axis(times)
        reconciled.insert(len(reconciled.columns), "record", list(records), allow_duplicates=True)
    write_csv(folder / "reconciled.csv", reconciled)
    warning = "" if fitted.summary["status"] == "ok" else "# The fit that gave these values did not converge.\n"
    write_text(folder / "fitted.toml", warning + case_text(fitted.case, home))
    write_report(fitted, folder / "report.html")
