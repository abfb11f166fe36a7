"""The one result type."""

from __future__ import annotations

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from rddr._case._setup import Setup


@dataclass(frozen=True, repr=False)
class Result:
    """A reconciled record. Every table has a row for each sample, indexed by `time`, and tags in their own units.

    Attributes:
        readings: What was read; NaN where nothing was.
        reconciled: Each tag's estimate from the rows up to that time.
        sigma: The standard deviations of `reconciled`.
        smoothed: Each tag as last estimated, with later rows known. None in steady mode.
        flags: "ok", "outlier", "bias", "drift", "frozen" or "missing", judged with hindsight.
        residuals: Each reading less its estimate, over the standard deviation of that difference, with hindsight.
            NaN where nothing checks the reading.
        unmeasured: The unmeasured variables and free parameters, each with `NAME.sigma`. NaN where unobservable.
        unmeasured_smoothed: The same, with later rows known. None in steady mode.
        samples: `status`, `objective`, `chi2`, `dof`, `iterations` and `seconds` of each row's solve.
        summary: What `summary.json` holds.
        kpis: Each KPI from the rows up to that time, with `NAME.sigma`. None if the case has none.
        totals: For `[accounts]`: a row for each day or month, with each KPI and each flow's total, and `NAME.sigma`.
    """

    readings: pd.DataFrame
    reconciled: pd.DataFrame
    sigma: pd.DataFrame
    smoothed: pd.DataFrame | None
    flags: pd.DataFrame
    residuals: pd.DataFrame
    unmeasured: pd.DataFrame
    samples: pd.DataFrame
    summary: dict[str, Any]
    _setup: Setup = field(compare=False)
    unmeasured_smoothed: pd.DataFrame | None = None
    kpis: pd.DataFrame | None = None
    totals: pd.DataFrame | None = None

    def save(self, folder: str | PathLike[str], *, xlsx: bool = False) -> Path:
        """Write the result files into `folder`, and return the path of the report. `xlsx` adds a workbook."""
        from rddr._reconcile._files import save

        return save(self, Path(folder), xlsx)

    def __repr__(self) -> str:
        failed = int((self.samples["status"] != "ok").sum())
        return f"<Result: {len(self.samples)} samples of {self.reconciled.shape[1]} tags, {failed} failed>"
