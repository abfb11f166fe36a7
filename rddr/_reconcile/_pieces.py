"""A long record in overlapping pieces, reconciled side by side.

Each piece begins early, and by its own first row it has mostly forgotten that it did. Whether it really has is checked
against the run before it. Where a free parameter or a learned variance remembers further back, that run goes on, in
order, until the two agree or the piece ends.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from rddr._base._pool import Pool
from rddr._case._setup import Setup
from rddr._estimation._engine import Rows
from rddr._estimation._samples import Progress, Stretch
from rddr._reconcile._driver import Block, Driver, Pass
from rddr._reconcile._tables import Tables

OVERLAP = 300
"""The least, in rows. It is also the distance between the places at which a piece can take over."""
READINGS = 20
"""Of a tag, before a piece knows as much of it as its estimates can show."""
COMPARED = 50
AGREEMENT = 0.03
"""In standard deviations of the estimates, over the compared rows."""
SHORTEST = 4
"""Overlaps in a piece."""
LONGEST = 20_000
"""Rows in a piece, unless that would be too short."""
IN_ORDER = (
    "The record was reconciled in order, on one process: the meters' offsets and events remember every row. With "
    'errors = "white" and events = false it can be split.'
)


def _counts(driver: Driver) -> dict[str, int]:
    """What an engine has counted."""
    return {key: value for key, value in driver.details().items() if isinstance(value, int)}


@dataclass
class _Piece:
    """What a worker makes of its rows, from the start of the overlap."""

    start: int
    rows: Block
    marks: dict[int, dict[str, int]]
    """Its counts before each row of the record at which it could take over."""
    driver: Driver


def in_pieces(
    fresh: Driver, whole: Stretch, tables: Tables, pool: Pool, progress: Progress | None
) -> tuple[Driver, dict[str, Any], str]:
    """Fill `tables` as `fresh.run(whole)` would. Returns the driver to go on with, its details, and a note."""
    rows, needed = len(whole.times), _readings_needed(fresh.setup)
    read = np.isfinite(whole.readings[:, ~fresh.setup.exact]) & ~whole.left_out[:, None]
    totals = read.sum(axis=0)
    rarest = int(totals[totals > 0].min(initial=rows))
    overlap = max(OVERLAP, 3 * fresh.setup.settings.window, -(-(needed + 1) * rows // rarest) * bool(needed))
    count = min(pool.size * -(-rows // (pool.size * LONGEST)), rows // (SHORTEST * overlap))
    remembers = fresh.knowledge() is not None and (fresh.setup.learns or fresh.setup.seeks_events)
    if count < 2 or remembers:
        for block in fresh.run(whole, progress):
            tables.add(block)
        if remembers:
            return fresh, fresh.details(), IN_ORDER
        reason = "too short" if rows < 2 * SHORTEST * OVERLAP else "too short, for its window or its rarest tag,"
        return fresh, fresh.details(), f"The record is {reason} to be worth splitting."

    ranges = list(pairwise(np.linspace(0, rows, count + 1).astype(int).tolist()))
    starts = [max(first - overlap, 0) for first, _ in ranges]
    tasks = [
        (fresh, whole.part(start, last), start, first) for start, (first, last) in zip(starts, ranges, strict=True)
    ]
    run, repeated = _Run(fresh, tables), 0
    for (_, last), piece in zip(ranges, pool.in_order(_reconcile, tasks), strict=True):
        informed = _informed(read, piece.start, needed)
        for row, end in pairwise([*piece.marks, last]):
            if row >= informed and run.hand_over(piece, row):
                break
            run.go_on(whole.part(row, end))
            repeated += end - row
            if progress:
                progress(end, rows)
        if progress:
            progress(last, rows)
    note = f"Reconciled in {count} overlapping pieces."
    if repeated:
        note += f" {repeated:,} rows remembered further back than the overlap, and were run again in order."
    return run.driver, run.details(), note


class _Run:
    """The serial run, as far as it has been put together."""

    def __init__(self, fresh: Driver, tables: Tables) -> None:
        self.driver, self._tables = fresh, tables
        self._latest: list[Pass] = []
        self._counts: dict[str, int] = {}
        """What the engine has counted, beyond what the present driver knows of."""
        self._groups: list[list[str]] = []

    def go_on(self, stretch: Stretch) -> None:
        """Reconcile the next rows here."""
        with closing(self.driver.setup.model):
            self._add(_gather(self.driver.run(stretch)))

    def hand_over(self, piece: _Piece, row: int) -> bool:
        """Take the rest of a piece from `row` on, if by then it has come to agree with this run."""
        ours, theirs, (live, hindsight) = _counts(self.driver), piece.marks[row], piece.rows
        at, known = row - piece.start, self._tables.settled - piece.start
        if row and not (_agree(self._latest[0], live.part(at - COMPARED, at))):
            return False
        if self._tables.smoothed is not None and not 0 <= known <= sum(map(len, hindsight)):
            return False  # Their windows differ, and some row would be settled twice or never.
        self._groups = self.details().get("groups", [])
        self._counts = {key: self._counts.get(key, 0) + count - theirs[key] for key, count in ours.items()}
        self._add(Block(live.part(at, None), [rows.part(known, None) for rows in hindsight]))
        self.driver = piece.driver
        return True

    def details(self) -> dict[str, Any]:
        """The engine's, over all the pieces."""
        details = self.driver.details()
        if "groups" in details:
            details["groups"] = [*map(list, dict.fromkeys(map(tuple, self._groups + details["groups"])))]
        return details | {key: details[key] + count for key, count in self._counts.items()}

    def _add(self, block: Block) -> None:
        self._tables.add(block)
        self._latest = [Pass.join([*self._latest, block.live.part(-COMPARED, None)]).part(-COMPARED, None)]


def _readings_needed(setup: Setup) -> int:
    """Of each tag, before a run knows as much of it as one that began earlier."""
    if (moving := setup.settings.moving) and moving.corrects:
        return max(moving.window, moving.chart_window)
    return READINGS if setup.mode == "dynamic" or setup.compensates else 0


def _informed(read: np.ndarray, start: int, needed: int) -> int:
    """The row by which a run from `start` has had enough readings of every tag that it has missed some of."""
    row = start
    for column in np.flatnonzero(read[:start].any(axis=0)) if needed else ():
        # A tag that never reads again can show nothing of what is remembered.
        if len(later := np.flatnonzero(read[start:, column])[:needed]):
            row = max(row, start + int(later[-1]) + 1)
    return row


def _reconcile(task: tuple[Driver, Stretch, int, int]) -> _Piece:
    driver, stretch, start, first = task
    blocks, marks = [], {}
    with closing(driver.setup.model):
        if first > start:
            blocks.append(_gather(driver.run(stretch.part(0, first - start))))
        for at in range(first - start, len(stretch.times), OVERLAP):
            marks[start + at] = _counts(driver)
            blocks.append(_gather(driver.run(stretch.part(at, at + OVERLAP))))
    return _Piece(start, _gather(blocks), marks, driver)


def _gather(blocks: Iterable[Block]) -> Block:
    """As one block."""
    passes, settled = [], []
    for live, hindsight in blocks:
        passes.append(live)
        settled += hindsight
    if not settled:
        return Block(Pass.join(passes), [])
    return Block(Pass.join(passes), [Rows.join(settled)])


def _agree(one: Pass, other: Pass) -> bool:
    ours, theirs = one.rows, other.rows
    # A row without estimates shows nothing of what is remembered.
    if (ours.status != theirs.status).any() or ours.status[-1] != "ok":
        return False
    allowed = AGREEMENT * np.nan_to_num(ours.sigmas) + 1e-9 * np.abs(np.nan_to_num(ours.values))
    pairs = [(ours.values, theirs.values, allowed), (ours.sigmas, theirs.sigmas, allowed)]
    if one.offsets is not None and other.offsets is not None:
        pairs.append((one.offsets, other.offsets, allowed[:, : one.offsets.shape[1]]))
    return all(((np.abs(a - b) <= limit) | (np.isnan(a) & np.isnan(b))).all() for a, b, limit in pairs)
