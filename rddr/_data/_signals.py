"""One tag's readings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Signal:
    """One tag's readings in the file's order. Tags that were read from the same rows share one array of times."""

    times: np.ndarray
    values: np.ndarray
    causes: np.ndarray | None
    """The text, or the other reason, behind each missing value; None where the cell was empty."""
    unit: str = ""
    cell_units: np.ndarray | None = None
    """The unit that each reading was written with, if any was."""
