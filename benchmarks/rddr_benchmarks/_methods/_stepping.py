"""Taking an `rddr.Method` through the rows of a run."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from rddr._base._errors import SimulationError
from rddr._base._status import StatusKind
from rddr._case._setup import Setup
from rddr._contracts._method import Method
from rddr._contracts._model import Array
from rddr._estimation._engine import LEFT_OUT
from rddr._estimation._samples import Stretch


class Stepped(NamedTuple):
    """What a method said of each row. `sigma` and `flagged` are NaN where it said nothing."""

    status: np.ndarray
    estimates: Array
    sigma: Array
    flagged: Array


def follow(method: Method, setup: Setup, rows: Stretch) -> Stepped:
    """Give it each row in turn. It gets copies, and never sees a later row."""
    found = Stepped(np.full(len(rows.times), LEFT_OUT, object), *np.full((3, *rows.readings.shape), np.nan))
    sigmas = setup.sigmas(rows.readings)
    for row in np.flatnonzero(~rows.left_out):
        readings = rows.readings[row]
        try:
            given = method.step(float(rows.times[row]), readings.copy(), sigmas[row].copy())
            estimates = _by_tag(given, "what step returns", setup.tags)
            if (lacking := ~np.isfinite(estimates) & np.isfinite(readings) & ~setup.exact).any():
                raise SimulationError(f"the method gave no estimate of {setup.tags[lacking.argmax()]}, which was read")
        except SimulationError as error:
            found.status[row] = StatusKind.FAILED.because(error)
            continue
        found.status[row], found.estimates[row] = "ok", np.where(np.isfinite(estimates), estimates, np.nan)
        for name in ("sigma", "flagged"):
            if (extra := getattr(method, name)) is not None:
                getattr(found, name)[row] = _by_tag(extra, name, setup.tags)
    return found


def _by_tag(given: Any, name: str, tags: list[str]) -> Array:
    """A row or a column of numbers, in the order of the tags. A dict or a Series is read by their names."""
    if hasattr(given, "keys"):
        given = [given.get(tag, np.nan) for tag in tags]
    values = np.asarray(given, float).ravel()
    if given is None or len(values) != len(tags):
        raise ValueError(f"{name} should have a number for each of the {len(tags)} tags, and is {given!r:.60}")
    return values
