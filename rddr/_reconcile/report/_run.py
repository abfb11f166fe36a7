"""The report of a run: the KPIs and the findings first, then the evidence."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from rddr._output._page import write_page
from rddr._reconcile.report._balance import balance
from rddr._reconcile.report._findings import findings
from rddr._reconcile.report._fit import global_test
from rddr._reconcile.report._instruments import instruments
from rddr._reconcile.report._kpis import kpis, totals
from rddr._reconcile.report._moving import bias_chart, objective_chart
from rddr._reconcile.report._network import diagram
from rddr._reconcile.report._profiles import profiles
from rddr._reconcile.report._series import tags, unmeasured
from rddr._reconcile.report._settings import settings
from rddr._reconcile.report._vdi2048 import vdi2048
from rddr._reconcile.report._wording import extent

if TYPE_CHECKING:
    from rddr._reconcile._result import Result

SECTIONS = [
    kpis,
    totals,
    findings,
    diagram,
    balance,
    instruments,
    tags,
    unmeasured,
    profiles,
    global_test,
    objective_chart,
    bias_chart,
    vdi2048,
    settings,
]
TABULAR = [kpis, totals, findings, balance, global_test, vdi2048, settings]
"""Those that a workbook has."""


def write_report(result: Result, path: Path) -> Path:
    """Write the page, and return its path."""
    source = result.summary.get("source")
    subtitle = f"{Path(source).name}: {extent(result)}" if source and Path(source).suffix else extent(result)
    title = result.summary["title"] or "Reconciliation"
    return write_page(path, title, [section(result) for section in SECTIONS], subtitle)
