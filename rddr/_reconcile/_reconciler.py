"""Reconciling readings as they arrive."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from math import isfinite
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from rddr._base._errors import InputError, nearest
from rddr._case._case import Case
from rddr._case._setup import Setup
from rddr._contracts._model import Array
from rddr._data._sigmas import usable_sigmas
from rddr._estimation._engine import FLAG_NAMES, Rows
from rddr._estimation._samples import as_case, per_second, read
from rddr._reconcile._driver import Driver


@dataclass(frozen=True)
class Estimate:
    """One row, from the readings up to it. Tags are in their own units; what is not known is NaN.

    Attributes:
        time: As it was given.
        status: "ok", or why there is no estimate.
        reconciled: By tag.
        unmeasured: By unmeasured variable or free parameter.
        sigma: The standard deviations of both.
        flags: By tag, as they seem now. Later rows may change the verdict.
        chi2: The global test's statistic.
        dof: Its degrees of freedom.
        kpis: By name.
        kpi_sigma: Their standard deviations. `sigma` has them too, unless a tag or a variable has the same name.
    """

    time: Any
    status: str
    reconciled: dict[str, float]
    unmeasured: dict[str, float]
    sigma: dict[str, float]
    flags: dict[str, str]
    chi2: float
    dof: int
    kpis: dict[str, float] = field(default_factory=dict)
    kpi_sigma: dict[str, float] = field(default_factory=dict)


class Reconciler:
    """Reconciles readings as they arrive, in constant memory. It can be pickled between steps.

    Args:
        case: A case, or what `load_case` takes. Any `sigma = "auto"` is measured on the case's data file.
    """

    def __init__(self, case: Case | str | PathLike[str]) -> None:
        setup = Setup(as_case(case))
        if setup.awaits_sigmas:
            read(setup, None)
        self._driver = Driver(setup, timed=True, hindsight=False)
        self._second, self._sound = per_second(setup), dict.fromkeys(setup.tags, "ok")
        self._origin: Any = None
        self._latest = -np.inf

    def step(self, time: float | datetime | str, readings: Mapping[str, float | None]) -> Estimate:
        """Take in one row.

        Args:
            time: A date and time, or a number in the model's time unit. It must be later than the last.
            readings: By tag, in the tags' units. One that is absent, None or NaN is missing. A `sigma_column`
                is given like a tag.
        """
        setup = self._driver.setup
        row, sigmas = _with_sigmas(setup, readings)
        block = self._driver.process(np.array([self._clock(time)]), row, sigmas)
        return _estimate(setup, time, block.live.rows, self._sound)

    def close(self) -> None:
        """Stop any process that the simulator started."""
        self._driver.setup.model.close()

    def _clock(self, time: float | datetime | str) -> float:
        """A time given to `step`, in the model's unit."""
        try:
            moment = float(time) if isinstance(time, (float, int, Real)) else pd.Timestamp(time)
            origin = moment if self._origin is None else self._origin
            elapsed = moment - origin
            now = elapsed if isinstance(elapsed, float) else elapsed.total_seconds() * self._second
        except (TypeError, ValueError, OverflowError):
            now = np.nan
        if not isfinite(now):
            raise InputError(f"time: cannot use {time!r:.60}. Give numbers throughout, or dates and times of one kind.")
        if now <= self._latest:
            raise InputError(f"time: {time} is not later than the row before. Give the rows in order, each once.")
        self._origin, self._latest = origin, now
        return now


def reconcile_row(setup: Setup, readings: Mapping[str, float | None]) -> Estimate:
    """One row on its own, for a caller that has bound the case."""
    block = Driver(setup, timed=False).process(np.zeros(1), *_with_sigmas(setup, readings))
    return _estimate(setup, 0, block.live.rows, dict.fromkeys(setup.tags, "ok"))


def _with_sigmas(setup: Setup, readings: Mapping[str, float | None]) -> tuple[Array, Array | None]:
    """One row, and the sigmas that come with it."""
    row = _row(setup.tags, readings)[None]
    if not (setup.proportional and setup.in_columns.any()):
        return row, None
    sigmas = np.full(row.shape, np.nan)
    for column, (name, tag) in enumerate(setup.case.tags.items()):
        if (key := tag.sigma_column) and np.isfinite(row[0, column]):
            sigmas[:, column] = usable_sigmas(_row([key], {key: readings.get(key)}), tag.sigma_floor)
            if np.isnan(sigmas[0, column]):
                raise InputError(f"readings: {name} has no sigma. Give {key} a number above 0, or leave both out.")
    return row, sigmas


def _row(tags: list[str], readings: Mapping[str, float | None]) -> Array:
    if tags[0] not in readings and len(readings) and not any(tag in readings for tag in tags):
        name = str(next(iter(readings.keys())))
        raise InputError(f"readings: the case has no tag {name!r}. {nearest(name, tags)}")
    try:
        return np.fromiter(map(readings.get, tags), float, len(tags))
    except (TypeError, ValueError, OverflowError):
        row = np.empty(len(tags))  # One at a time, to say which is not a number.
    for column, tag in enumerate(tags):
        value = readings.get(tag)
        try:
            row[column] = np.nan if value is None or value is pd.NA else float(value)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"readings: {tag} is {value!r:.60}. Give a number, or None if it is missing.") from None
    return row


def _estimate(setup: Setup, time: Any, rows: Rows, sound: dict[str, str]) -> Estimate:
    """`sound` holds the flags of a row that has no fault."""
    tags, count, wanted = setup.tags, len(setup.tags), len(setup.wanted)
    (values,), (sigmas,), flags = rows.values.tolist(), rows.sigmas.tolist(), sound.copy()
    if setup.converts:
        values[:count] = setup.to_tags(rows.values[0, :count]).tolist()
        sigmas[:count] = setup.differences_to_tags(rows.sigmas[0, :count]).tolist()
    for column in rows.flags.nonzero()[1].tolist():
        flags[tags[column]] = FLAG_NAMES[rows.flags.item(column)]
    reconciled, sigma = dict(zip(tags, values, strict=False)), dict(zip(tags, sigmas, strict=False))
    unmeasured, kpis, kpi_sigma = {}, {}, {}
    for column, name in enumerate(setup.unmeasured_names, count):
        unmeasured[name] = values[column]
        # A tag may have the name of a variable that it does not measure. The name then means the tag.
        sigma.setdefault(name, sigmas[column])
    for column, name in enumerate(setup.kpis.names, wanted):
        kpis[name], kpi_sigma[name] = values[column], sigmas[column]
        sigma.setdefault(name, sigmas[column])
    chi2, dof = rows.chi2.item(), int(rows.dof.item())
    return Estimate(time, rows.status[0], reconciled, unmeasured, sigma, flags, chi2, dof, kpis, kpi_sigma)
