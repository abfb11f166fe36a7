"""The one path from readings to estimates, for batch, online and benchmark runs alike."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from math import isfinite
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from rddr._assembly import Pass
from rddr._case import Case, located
from rddr._diagnosis._moving._watch import MovingWatch
from rddr._diagnosis._watch import Watch
from rddr._engine import FLAG_NAMES, LEFT_OUT, Engine, Flag, Rows, Samples, Structure
from rddr._errors import InputError, SimulationError, nearest
from rddr._model import Array
from rddr._samples import Progress, Stretch, as_case, per_second, read, samples_of
from rddr._setup import Setup
from rddr._threads import one_thread

_MISSING = Flag.MISSING.value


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
    """

    time: Any
    status: str
    reconciled: dict[str, float]
    unmeasured: dict[str, float]
    sigma: dict[str, float]
    flags: dict[str, str]
    chi2: float
    dof: int


class Reconciler:
    """Reconciles readings as they arrive, in constant memory. It can be pickled between steps.

    Args:
        case: A case, or what `load_case` takes. Any `sigma = "auto"` is measured on the case's data file.
    """

    def __init__(self, case: Case | str | PathLike[str]) -> None:
        setup = Setup(as_case(case))
        if setup.awaits_sigmas:
            read(setup, None)
        self._bind(setup, timed=True)

    @classmethod
    def _of(cls, setup: Setup, timed: bool) -> Reconciler:
        reconciler = cls.__new__(cls)
        reconciler._bind(setup, timed)
        return reconciler

    def _bind(self, setup: Setup, timed: bool) -> None:
        self._setup, self._engine = setup, _engine(setup)
        self._watch = _watch(setup, timed)
        self._engine.in_sequence = setup.compensates(timed)
        self._origin: Any = None
        self._latest = -np.inf
        self._first_rows: list[Samples] = []
        self._structure: Structure | None = None
        self._checked, self._hidden = np.zeros(len(setup.tags), bool), np.zeros(0, np.intp)

    def step(self, time: float | datetime | str, readings: Mapping[str, float | None]) -> Estimate:
        """Take in one row.

        Args:
            time: A date and time, or a number in the model's time unit. It must be later than the last.
            readings: By tag, in the tags' units. One that is absent, None or NaN is missing.
        """
        setup, row = self._setup, self._row(readings)
        rows = self._process(np.array([self._clock(time)]), row[None]).rows
        self._engine.settled()  # Nobody asks for hindsight here, and it must not pile up.
        tags, others, count = setup.tags, setup.unmeasured_names, len(row)
        values, sigmas = rows.values[0], rows.sigmas[0]
        sigma = dict(zip(tags, setup.differences_to_tags(sigmas[:count]).tolist(), strict=True))
        if others:  # A tag may have the name of a variable that it does not measure. The name then means the tag.
            sigma = sigma | dict(zip(others, sigmas[count:].tolist(), strict=True)) | sigma
        return Estimate(
            time=time,
            status=rows.status[0],
            reconciled=dict(zip(tags, setup.to_tags(values[:count]).tolist(), strict=True)),
            unmeasured=dict(zip(others, values[count:].tolist(), strict=True)),
            sigma=sigma,
            flags=dict(zip(tags, FLAG_NAMES.take(rows.flags[0]).tolist(), strict=True)),
            chi2=rows.chi2.item(),
            dof=int(rows.dof.item()),
        )

    def close(self) -> None:
        """Stop any process that the simulator started."""
        self._setup.model.close()

    def _row(self, readings: Mapping[str, float | None]) -> Array:
        tags = self._setup.tags
        if len(readings) and not any(tag in readings for tag in tags):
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
                raise InputError(
                    f"readings: {tag} is {value!r:.60}. Give a number, or None if it is missing."
                ) from None
        return row

    def _clock(self, time: float | datetime | str) -> float:
        """A time given to `step`, in the model's unit."""
        try:
            moment = float(time) if isinstance(time, (float, int, Real)) else pd.Timestamp(time)
            origin = moment if self._origin is None else self._origin
            elapsed = moment - origin
            now = elapsed if isinstance(elapsed, float) else elapsed.total_seconds() * per_second(self._setup)
        except (TypeError, ValueError, OverflowError):
            now = np.nan
        if not isfinite(now):
            raise InputError(f"time: cannot use {time!r:.60}. Give numbers throughout, or dates and times of one kind.")
        if now <= self._latest:
            raise InputError(f"time: {time} is not later than the row before. Give the rows in order, each once.")
        self._origin, self._latest = origin, now
        return now

    def _process(self, times: Array, readings: Array) -> Pass:
        """Reconcile consecutive rows. Times are in the model's unit, and readings in the tags'."""
        samples = samples_of(self._setup, times, readings)
        with one_thread():
            if self._watch is None and (self._structure is not None or self._setup.mode == "steady"):
                return Pass(self._estimate(samples), None)
            if len(times) == 1:
                return self._watched(samples)
            return Pass.join([self._watched(samples.row(index)) for index in range(len(times))])

    def _watched(self, sample: Samples) -> Pass:
        watch = self._watch
        if watch is None:
            rows = self._estimate(sample)
        else:
            readings, sigmas = watch.correct(sample.readings[0], sample.sigmas[0])
            rows = self._estimate(Samples(sample.times, readings[None], sigmas[None]))
            watch.learn(rows.discrepancies[0], rows.residuals[0], self._checked)
            rows.flags[0] = watch.flags(rows.flags[0])
        if self._structure is None and rows.status[0] == "ok":
            # Two rows give the interval, and an operating point at which the model is known to work.
            self._first_rows.append(sample)
            if len(self._first_rows) == 2:
                self._classify(Samples.join(self._first_rows))
        return Pass(rows, None if watch is None else watch.offsets[None])

    def _estimate(self, samples: Samples) -> Rows:
        try:
            rows = self._engine.process(samples)
        except InputError as error:
            raise located(error, self._setup.case.path) from None
        rows.flags[np.isnan(samples.readings)] = _MISSING
        if len(self._hidden):
            rows.values[:, self._hidden] = rows.sigmas[:, self._hidden] = np.nan
        return rows

    def _classify(self, samples: Samples | None) -> Structure:
        if self._structure is None:
            setup = self._setup
            try:
                self._structure = self._engine.structure(samples)
            except SimulationError:
                self._structure = Structure()
            self._checked = ~np.isin(setup.tags, list(self._structure.non_redundant))
            if setup.mode == "dynamic":  # A steady engine classifies each row for itself.
                hidden = set(self._structure.unobservable)
                self._hidden = np.flatnonzero([setup.variables[place].name in hidden for place in setup.wanted])
        return self._structure

    def _leave_out(self, count: int) -> Pass:
        """Pass over some rows. What follows them starts afresh."""
        self._engine.restart()
        tags = len(self._setup.tags)
        return Pass(Rows.blank(count, len(self._setup.wanted), tags, LEFT_OUT), None)

    def _run(self, stretch: Stretch, progress: Progress | None = None) -> tuple[Pass, list[Rows]]:
        """The rows as first estimated; and with hindsight, as far as they have left the window."""
        (times, readings, left_out), passes, hindsight, first, block = stretch, [], [], 0, 4
        breaks = np.append(np.flatnonzero(np.diff(left_out)) + 1, len(times))
        while first < len(times):
            last = int(breaks[np.searchsorted(breaks, first, side="right")])
            if left_out[first]:
                passes.append(self._leave_out(last - first))
                hindsight += [*self._engine.settled(), passes[-1].rows]
            else:
                last = min(last, first + block) if progress or self._watch or self._setup.mode == "dynamic" else last
                passes.append(self._process(times[first:last], readings[first:last]))
                settled = self._engine.settled()
                hindsight += [Rows.join(settled)] if settled else []
                # About five blocks a second keep the progress bar alive at no cost.
                block = int(np.clip(0.2 * (last - first) / (passes[-1].rows.seconds.sum() + 1e-9), 1, 4 * block))
            first = last
            if progress:
                progress(first, len(times))
        return Pass.join(passes), hindsight if self._setup.mode == "dynamic" else []


def _engine(setup: Setup) -> Engine:
    try:
        if setup.mode == "steady":
            from rddr._steady import build
        else:
            from rddr._horizon import build
        if setup.settings.strategy == "autoregressive":
            from rddr._autoregressive._engine import Autoregressive

            return Autoregressive(setup, build(setup))
        if setup.settings.strategy_options:
            raise InputError(
                'reconcile.strategy_options: these need strategy = "autoregressive". Add it, or remove them.'
            )
        return build(setup)
    except InputError as error:
        raise located(error, setup.case.path) from None


def _watch(setup: Setup, timed: bool) -> Watch | None:
    """What corrects each row before the engine sees it, and learns from the outcome."""
    moving = setup.settings.moving
    try:
        if moving and setup.mode != "steady":
            raise InputError(
                'reconcile.moving: this applies to steady reconciliation. Remove it, or set mode = "steady".'
            )
        if moving and moving.corrects:
            return MovingWatch(setup, moving)
    except InputError as error:
        raise located(error, setup.case.path) from None
    return Watch(setup.exact) if setup.compensates(timed) else None
