"""The one path from readings to estimates, for batch, online and benchmark runs alike."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache
from numbers import Real
from os import PathLike
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from rddr._assembly import Pass, assemble
from rddr._case import Case, load_case, located
from rddr._data import Record, read_record
from rddr._diagnosis._moving._watch import MovingWatch
from rddr._diagnosis._watch import Watch
from rddr._engine import FLAG_NAMES, LEFT_OUT, Engine, Flag, Rows, Samples, Structure
from rddr._errors import InputError, SimulationError, nearest
from rddr._model import Array, Mask
from rddr._pool import Pool
from rddr._result import Result
from rddr._setup import Setup
from rddr._units import conversion

Data: TypeAlias = pd.DataFrame | str | PathLike[str] | None
Progress = Callable[[int, int], None]

HUGE = 1e100
"""A reading beyond this is as absurd as one of this size, which does not overflow when squared."""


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


class Stretch(NamedTuple):
    """Consecutive rows of a record. Times are in the model's unit, and readings in the tags'."""

    times: Array
    readings: Array
    left_out: Mask

    def part(self, first: int, last: int | None) -> Stretch:
        """A slice of the rows."""
        return Stretch(self.times[first:last], self.readings[first:last], self.left_out[first:last])


class Reconciler:
    """Reconciles readings as they arrive, in constant memory. It can be pickled between steps.

    Args:
        case: A case, or what `load_case` takes. Any `sigma = "auto"` is measured on the case's data file.
    """

    def __init__(self, case: Case | str | PathLike[str]) -> None:
        setup = Setup(_as_case(case))
        if setup.awaits_sigmas:
            _read(setup, None)
        self._bind(setup, timed=True)

    @classmethod
    def _of(cls, setup: Setup, timed: bool) -> Reconciler:
        reconciler = cls.__new__(cls)
        reconciler._bind(setup, timed)
        return reconciler

    def _bind(self, setup: Setup, timed: bool) -> None:
        self._setup, self._engine = setup, _engine(setup)
        self._watch = _watch(setup, timed)
        self._origin: Any = None
        self._latest = -np.inf
        self._first_rows: list[Samples] = []
        self._structure: Structure | None = None
        self._checked, self._hidden = np.zeros(len(setup.tags), bool), np.zeros(len(setup.wanted), bool)

    def step(self, time: float | datetime | str, readings: Mapping[str, float | None]) -> Estimate:
        """Take in one row.

        Args:
            time: A date and time, or a number in the model's time unit. It must be later than the last.
            readings: By tag, in the tags' units. One that is absent, None or NaN is missing.
        """
        setup, row = self._setup, self._row(readings)
        done = self._process(np.array([self._clock(time)]), row[None])
        self._engine.settled()  # Nobody asks for hindsight here, and it must not pile up.
        rows, tags = done.rows, len(setup.tags)
        names = [setup.variables[place].name for place in setup.unmeasured]
        sigmas = np.concatenate((setup.differences_to_tags(rows.sigmas[0, :tags]), rows.sigmas[0, tags:]))
        return Estimate(
            time=time,
            status=rows.status[0],
            reconciled=dict(zip(setup.tags, setup.to_tags(rows.values[0, :tags]).tolist(), strict=True)),
            unmeasured=dict(zip(names, rows.values[0, tags:].tolist(), strict=True)),
            sigma=dict(reversed(list(zip(setup.tags + names, sigmas.tolist(), strict=True)))),
            flags={tag: FLAG_NAMES[flag] for tag, flag in zip(setup.tags, rows.flags[0].tolist(), strict=True)},
            chi2=float(rows.chi2[0]),
            dof=int(rows.dof[0]),
        )

    def close(self) -> None:
        """Stop any process that the simulator started."""
        self._setup.model.close()

    def _row(self, readings: Mapping[str, float | None]) -> Array:
        tags = self._setup.tags
        if len(readings) and not any(tag in readings for tag in tags):
            name = str(next(iter(readings.keys())))
            raise InputError(f"readings: the case has no tag {name!r}. {nearest(name, tags)}")
        row = np.full(len(tags), np.nan)
        for column, tag in enumerate(tags):
            value = readings.get(tag)
            try:
                row[column] = np.nan if value is None or value is pd.NA else float(value)
            except (TypeError, ValueError):
                raise InputError(
                    f"readings: {tag} is {value!r:.60}. Give a number, or None if it is missing."
                ) from None
        return row

    def _clock(self, time: float | datetime | str) -> float:
        """A time given to `step`, in the model's unit."""
        try:
            moment = float(time) if isinstance(time, Real) else pd.Timestamp(time)
            origin = moment if self._origin is None else self._origin
            elapsed = moment - origin
            now = elapsed if isinstance(elapsed, float) else elapsed.total_seconds() * _per_second(self._setup)
        except (TypeError, ValueError):
            now = np.nan
        if not np.isfinite(now):
            raise InputError(f"time: cannot use {time!r:.60}. Give numbers throughout, or dates and times of one kind.")
        if now <= self._latest:
            raise InputError(f"time: {time} is not later than the row before. Give the rows in order, each once.")
        self._origin, self._latest = origin, now
        return now

    def _process(self, times: Array, readings: Array) -> Pass:
        """Reconcile consecutive rows. Times are in the model's unit, and readings in the tags'."""
        samples = _samples(self._setup, times, readings)
        with _one_thread():
            if self._watch is None and (self._structure is not None or self._setup.mode == "steady"):
                return Pass(self._estimate(samples), None)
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
        rows.flags[np.isnan(samples.readings)] = Flag.MISSING.value
        if self._hidden.any():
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
                self._hidden = np.array([setup.variables[place].name in hidden for place in setup.wanted])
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


def reconcile(
    case: Case | str | PathLike[str],
    data: Data = None,
    *,
    progress: Progress | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Reconcile a whole record.

    Args:
        case: A case, or what `load_case` takes.
        data: A table with a column for each tag and the time in a column or the index, or a file. The default is the
            case's own file.
        progress: Called now and then with the rows done and the rows in all.
        jobs: Split a long record over this many processes. The script must then guard its work with
            `if __name__ == "__main__"`.
        scheduler: Or over the workers of the Dask scheduler at this address.
    """
    setup = Setup(_as_case(case))
    try:
        record = _read(setup, data)
        if jobs in (None, 1) and scheduler is None:
            return reconcile_record(setup, record, progress)
        with Pool(jobs, scheduler) as pool:
            return reconcile_record(setup, record, progress, pool)
    finally:
        setup.model.close()


def reconcile_record(
    setup: Setup, record: Record, progress: Progress | None = None, pool: Pool | None = None
) -> Result:
    """`reconcile`, for a caller that runs one bound case on several records."""
    reconciler = Reconciler._of(setup, record.timed)
    whole = Stretch(model_times(setup, record), record.readings.to_numpy(), record.left_out)
    # A leak's episodes, and a filter's blocks, are counted from the first row.
    if pool is None or setup.settings.leaks or setup.settings.prefilter:
        live, hindsight = reconciler._run(whole, progress)
        details = reconciler._engine.details()
    else:
        from rddr._pieces import in_pieces

        reconciler, live, hindsight, details, note = in_pieces(reconciler, whole, pool, progress)
        record = replace(record, notes=[*record.notes, note])
    solved = np.flatnonzero(live.rows.status == "ok")[:100]
    structure = reconciler._classify(
        _samples(setup, whole.times[solved], whole.readings[solved]) if len(solved) else None
    )
    smoothed = Rows.join(hindsight + reconciler._engine.pending()) if setup.mode == "dynamic" else None
    return assemble(setup, record, live, smoothed, structure, details)


def examine(case: Case, data: Data = None) -> tuple[Setup, Structure]:
    """Bind a case and classify its variables, near the first rows of its data if it has any."""
    setup = Setup(case)
    try:
        _watch(setup, timed=True)
        samples = None
        if data is not None or case.data.file:
            record = _read(setup, data)
            kept = np.flatnonzero(~record.left_out)[:100]
            samples = _samples(setup, model_times(setup, record)[kept], record.readings.to_numpy()[kept])
        return setup, _engine(setup).structure(samples)
    except InputError as error:
        raise located(error, case.path) from None
    finally:
        setup.model.close()


def model_times(setup: Setup, record: Record) -> Array:
    """A record's times, in the model's unit."""
    index = record.readings.index
    if setup.mode == "dynamic" and not record.timed:
        raise InputError(
            f"{record.source}: a dynamic model needs to know when each row was read. Add a time column and name it "
            'with time = "..." under [data], or set mode = "steady" under [reconcile].'
        )
    if isinstance(index, pd.DatetimeIndex):
        return np.asarray((index - index[0]).total_seconds()) * _per_second(setup)
    return index.to_numpy(float) * conversion(record.time_unit or setup.time_unit, setup.time_unit)[0]


def _as_case(case: Case | str | PathLike[str]) -> Case:
    if not isinstance(case, Case | str | PathLike):
        raise InputError(f"the case should be an rddr.Case or a path, not a {type(case).__name__}. Try Case(**tables).")
    return case if isinstance(case, Case) else load_case(case)


def _read(setup: Setup, data: Data) -> Record:
    record = read_record(setup.case, data, time_unit=setup.time_unit)
    setup.use_sigmas(record.auto_sigmas)
    return record


def _samples(setup: Setup, times: Array, readings: Array) -> Samples:
    sigmas = setup.sigmas(readings)
    if not (readings.min() > -HUGE and readings.max() < HUGE and np.isfinite(sigmas.max())):
        readings = np.where(np.isfinite(readings) & np.isfinite(sigmas), np.clip(readings, -HUGE, HUGE), np.nan)
        sigmas = setup.sigmas(readings)
    return Samples(times, setup.to_model(readings), setup.differences_to_model(sigmas))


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


def _per_second(setup: Setup) -> float:
    return conversion("s", setup.time_unit)[0]


@contextmanager
def _one_thread() -> Iterator[None]:
    """NumPy's and SciPy's BLAS each have their own threads, which fight over matrices as small as ours."""
    busy = [(library, count) for library in _blas_libraries() if (count := library.get_num_threads()) > 1]
    for library, _ in busy:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, count in busy:
            library.set_num_threads(count)


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers
