"""What a fit returns."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from rddr._case._case import Case


@dataclass(frozen=True, eq=False)
class Fitted:
    """Parameters fitted to whole records.

    Attributes:
        parameters: By name: `value`, `sigma`, the 95 % interval from `low` to `high`, `unit`, `start` and `status`.
        correlations: Of the parameters; NaN for one that is undetermined.
        readings: A column for each tag, in its unit. With several records, the index is (record, time).
        reconciled: The same, as the fitted model has them.
        outliers: The same shape: whether a robust fit set the reading aside.
        case: The case with the fitted values.
        summary: As in `summary.json`.
    """

    parameters: pd.DataFrame
    correlations: pd.DataFrame
    readings: pd.DataFrame
    reconciled: pd.DataFrame
    outliers: pd.DataFrame
    case: Case
    summary: dict[str, Any]

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the tables, `summary.json`, `fitted.toml` and the report into `folder`. Returns the report's path."""
        from rddr._tools.fit._files import save

        return save(self, Path(folder))
