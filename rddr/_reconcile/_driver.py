"""The one path from readings to estimates, for batch, online and benchmark runs alike."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple

import numpy as np

from rddr._base._errors import InputError, SimulationError, at
from rddr._base._threads import one_thread
from rddr._case._setup import Setup
from rddr._contracts._model import Array
from rddr._estimation._engine import LEFT_OUT, Engine, Flag, Rows, Samples, Structure
from rddr._estimation._samples import Progress, Stretch, samples_of
from rddr._estimation.errors._frozen import Repeats
from rddr._estimation.errors._knowledge import Knowledge
from rddr._estimation.steady.moving._watch import MovingWatch
from rddr._numerics._reductions import some

BLOCK_CELLS = 100_000
"""Of the rows that an engine is given at once: enough to spread the cost of a call, and few enough to stay in cache."""
BLOCK_SECONDS = 0.2
"""Of solving, between two reports of progress."""
_MISSING, _AS_IT_IS = Flag.MISSING.value, nullcontext()


class Pass(NamedTuple):
    """Rows as first estimated, and the offsets of the meters that were faulty in them, if any."""

    rows: Rows
    offsets: Array | None

    @classmethod
    def join(cls, parts: Sequence[Pass]) -> Pass:
        """One after another."""
        rows = Rows.join([part.rows for part in parts])
        if all(part.offsets is None for part in parts):
            return cls(rows, None)
        offsets = [np.zeros(part.rows.flags.shape) if part.offsets is None else part.offsets for part in parts]
        return cls(rows, np.concatenate(offsets))

    def part(self, first: int, last: int | None) -> Pass:
        """A slice of the rows."""
        return Pass(self.rows.part(first, last), None if self.offsets is None else self.offsets[first:last])


class Block(NamedTuple):
    """What some more rows bring."""

    live: Pass
    hindsight: list[Rows]
    """The rows that have now left the window, as last estimated. Each comes once, in order; in steady mode none do."""


class DriverState(NamedTuple):
    """All that a driver carries from row to row."""

    engine: Any
    repeats: Repeats | None
    structure: Structure | None
    first_rows: tuple[Samples, ...]
    hidden_sigmas: Array


class Driver:
    """Takes rows through the check for frozen signals and the engine. It can be pickled between any two calls.

    Args:
        setup: The case, with its sigmas settled.
        timed: Whether the rows follow one another in time.
        hindsight: Whether the caller reads the rows that have left the window, or the details.
    """

    def __init__(self, setup: Setup, timed: bool, hindsight: bool = True) -> None:
        self.setup, timed = setup, timed or bool(setup.settings.compensate)
        with at(setup.case.path):
            self._engine, self._moving = _engine(setup, timed, hindsight), _moving(setup)
        self._engine.hindsight = hindsight
        self._repeats = Repeats.none(len(setup.tags)) if (setup.compensates and timed) or self._moving else None
        # An input does stay at its last value, and a steady row has nothing but its own readings.
        inputs = np.isin(setup.named, setup.model.places("input", "parameter"))
        self._holding = ~inputs & (setup.mode == "dynamic" and setup.learns)
        self._row_by_row = bool(self._repeats or self._engine.state or setup.mode == "dynamic")
        self._first_rows: tuple[Samples, ...] = ()
        self._adopt(None)

    @property
    def state(self) -> DriverState | None:
        """None if the method keeps none, and must be rebuilt from the latest rows."""
        if self._engine.state is None or self._moving:
            return None
        return DriverState(self._engine.state, self._repeats, self._structure, self._first_rows, self._hidden_sigmas)

    @state.setter
    def state(self, state: DriverState) -> None:
        self._adopt(state.structure)
        self._engine.state, self._repeats, _, self._first_rows, self._hidden_sigmas = state

    def process(self, times: Array, readings: Array, sigmas: Array | None = None) -> Block:
        """Reconcile consecutive rows. The arguments are as in `Stretch`."""
        samples = samples_of(self.setup, times, readings, sigmas)
        with _AS_IT_IS if self._engine.small and len(times) == 1 else one_thread():
            if not self._row_by_row:
                live = Pass(self._estimate(samples), None)
            elif len(times) == 1 or (self._together and not len(self._hidden)):
                live = self._watched(samples)
            else:
                live = Pass.join([self._watched(samples.row(index)) for index in range(len(times))])
        return Block(live, self._engine.settled())

    def leave_out(self, readings: Array) -> Block:
        """Pass over some rows. What follows them starts afresh."""
        self._engine.restart()
        rows = Rows.blank(len(readings), self.setup.width, len(self.setup.tags), LEFT_OUT)
        rows.flags[np.isnan(readings)] = _MISSING
        return Block(Pass(rows, None), [*self._engine.settled(), rows] if self.setup.mode == "dynamic" else [])

    def run(self, stretch: Stretch, progress: Progress | None = None) -> Iterator[Block]:
        """Reconcile any number of rows, a block at a time."""
        times, readings, left_out, sigmas = stretch
        ends = np.append(np.flatnonzero(np.diff(left_out)) + 1, len(times))
        most = max(1, BLOCK_CELLS // len(self.setup.wanted))
        # A row that is solved alone is many small objects until it has been joined to the others.
        paced = bool(progress or self._row_by_row)
        first, length = 0, 4 if paced else most
        while first < len(times):
            end = int(ends[np.searchsorted(ends, first, side="right")])
            if left_out[first]:
                last = min(end, first + most)
                block = self.leave_out(readings[first:last])
            else:
                last = min(end, first + length)
                block = self.process(
                    times[first:last], readings[first:last], sigmas if sigmas is None else sigmas[first:last]
                )
                if paced:
                    rate = (last - first) / (block.live.rows.seconds.sum() + 1e-9)
                    length = max(1, int(min(BLOCK_SECONDS * rate, 4 * length, most)))
            yield block
            first = last
            if progress:
                progress(first, len(times))

    def pending(self) -> list[Rows]:
        """The rows still in the window, as they are estimated now."""
        return self._engine.pending()

    def knowledge(self) -> Knowledge | None:
        """See `Engine.knowledge`."""
        with np.errstate(all="ignore"):
            return self._engine.knowledge()

    def recall(self, knowledge: Knowledge) -> None:
        """See `Engine.recall`."""
        self._engine.recall(knowledge)

    def shares(self) -> Array | None:
        """See `Engine.shares`."""
        with np.errstate(all="ignore"), one_thread(), suppress(SimulationError):
            return self._engine.shares() if self.setup.kpis else None
        return None

    def details(self) -> dict[str, Any]:
        """The engine's own results so far."""
        return self._engine.details()

    def examine(self, near: Stretch | None) -> Structure:
        """Classify the variables, near the first of some rows if there are any. Raises `SimulationError`."""
        return self._engine.structure(self._samples(near))

    def structure(self, solved: Stretch) -> Structure:
        """The classification that the run has used; or if it needed none, that near some rows that it solved."""
        return self._structure or self._classify(self._samples(solved))

    def _samples(self, rows: Stretch | None) -> Samples | None:
        return samples_of(self.setup, rows.times, rows.readings, rows.sigmas) if rows and len(rows.times) else None

    def _watched(self, samples: Samples) -> Pass:
        """A single row; or several, once nothing here depends on the estimates of each."""
        used, moving, repeated = samples, self._moving, None
        if self._repeats and some(
            found := np.array([self._repeats.take(row, self._holding) for row in samples.readings])
        ):
            repeated = found & ~self.setup.exact
            used = Samples(samples.times, np.where(repeated.any(axis=1), np.nan, samples.readings), samples.sigmas)
        if moving:
            readings, sigmas = moving.correct(used.readings[0], used.sigmas[0])
            used = Samples(samples.times, readings[None], sigmas[None])
        rows = self._estimate(used)
        offsets = moving.learn(rows, self._checked) if moving else self._engine.offsets
        if repeated is not None:
            rows.flags[repeated[:, 1]], rows.flags[repeated[:, 0]] = Flag.OK, Flag.FROZEN
        if rows.status[0] == "ok":
            self._observe(samples, rows)
        return Pass(rows, None if offsets is None else np.where((rows.status == "ok")[:, None], offsets, 0.0))

    def _observe(self, sample: Samples, rows: Rows) -> None:
        """Classify the variables; again if the readings begin to tell of one that was unobservable."""
        if self._structure is None:
            # Two rows give the interval, and an operating point at which the model is known to work.
            self._first_rows += (sample,)
            if len(self._first_rows) < 2:
                return
        elif not len(self._hidden):
            return
        if self._structure is None or (rows.sigmas[0, self._hidden] < self._hidden_sigmas / 2).any():
            self._classify(Samples.join(self._first_rows))
            self._hidden_sigmas = rows.sigmas[0, self._hidden]
        self._hidden_sigmas = np.maximum(self._hidden_sigmas, rows.sigmas[0, self._hidden])
        rows.values[:, self._hidden] = rows.sigmas[:, self._hidden] = np.nan

    def _estimate(self, samples: Samples) -> Rows:
        try:
            rows = self._engine.process(samples)
        except InputError:
            with at(self.setup.case.path):  # Not around the call: that would cost every row.
                raise
        if not samples.complete:
            rows.flags[np.isnan(samples.readings)] = _MISSING
        return rows

    def _classify(self, samples: Samples | None) -> Structure:
        try:
            structure = self._engine.structure(samples)
        except SimulationError:
            structure = self._structure or Structure()
        self._adopt(structure)
        return structure

    def _adopt(self, structure: Structure | None) -> None:
        setup, self._structure = self.setup, structure
        self._together = structure is not None and setup.mode == "steady" and not self._moving
        unchecked = set(structure.non_redundant if structure else setup.tags)
        self._checked = np.array([tag not in unchecked for tag in setup.tags])
        # A steady engine classifies each row for itself, but for the parameters that it carries.
        carries = setup.mode == "dynamic" or (self._engine.state is not None and len(setup.estimated))
        hidden = set(structure.unobservable if structure and carries else ())
        lost = [name in structure.undetermined for name in setup.kpis.names] if structure and hidden else []
        self._hidden = np.flatnonzero([setup.variables[place].name in hidden for place in setup.wanted] + lost)
        self._hidden_sigmas = np.zeros(len(self._hidden))


def _engine(setup: Setup, timed: bool, hindsight: bool) -> Engine:
    if setup.case.accounts:
        raise InputError("accounts: they take a whole record at once. Use rddr run, or remove the table.")
    if setup.mode == "steady":
        from rddr._estimation import steady

        engine = steady.build(setup, timed, hindsight)
    else:
        from rddr._estimation import dynamic

        engine = dynamic.build(setup)
    if setup.settings.strategy == "autoregressive":
        from rddr._estimation.autoregressive._engine import Autoregressive

        return Autoregressive(setup, engine)
    if setup.settings.strategy_options:
        raise InputError('reconcile.strategy_options: these need strategy = "autoregressive". Add it, or remove them.')
    return engine


def _moving(setup: Setup) -> MovingWatch | None:
    """What corrects each row before the engine sees it, and learns from the outcome."""
    moving = setup.settings.moving
    if moving and setup.mode != "steady":
        raise InputError('reconcile.moving: this applies to steady reconciliation. Remove it, or set mode = "steady".')
    return MovingWatch(setup, moving) if moving and moving.corrects else None
