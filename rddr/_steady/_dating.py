"""The engine counts rows; `summary.json` gives times."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def dated(details: dict[str, Any], times: Sequence[Any], status: np.ndarray) -> dict[str, Any]:
    """An engine's details with times as the result files write them, given each row's time and status."""
    details = dict(details)
    for key in details.keys() & {"last_row", "covariance"}:
        solved = np.flatnonzero(status == "ok")
        details[key] = {"time": times[solved[-1]] if len(solved) else None} | details[key]
    return details
