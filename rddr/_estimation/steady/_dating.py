"""The engine counts rows; `summary.json` gives times."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rddr._estimation._engine import LEFT_OUT


def dated(details: dict[str, Any], times: Sequence[Any], status: np.ndarray) -> dict[str, Any]:
    """An engine's details with times as the result files write them, given each row's time and status."""
    details = dict(details)
    for key in details.keys() & {"last_row", "covariance"}:
        last = next((row for row in reversed(range(len(status))) if status[row] == "ok"), None)
        details[key] = {"time": None if last is None else times[last]} | details[key]
    if details.get("leaks"):
        given = np.flatnonzero(status != LEFT_OUT)  # the engine never sees the others
        details["leaks"] = [
            leak | {end: times[given[leak[end]]] for end in ("start", "end")} for leak in details["leaks"]
        ]
    return details
