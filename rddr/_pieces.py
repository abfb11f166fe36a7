"""A long record in overlapping pieces, reconciled side by side.

Each piece begins early, and by its own first row it has mostly forgotten that it did. Whether it really has is checked
against the piece before it. Where a free parameter or an estimated bias remembers further back, the piece is thrown
away, and its rows are reconciled in order by the driver that the piece before it ended with.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from rddr._driver import Block, Driver, Pass
from rddr._engine import LEFT_OUT, Rows
from rddr._pool import Pool
from rddr._samples import Progress, Stretch
from rddr._tables import Tables

OVERLAP = 300
COMPARED = 50
AGREEMENT = 0.03
"""In standard deviations of the estimates, over the last rows of the overlap."""
SHORTEST = 4 * OVERLAP
LONGEST = 20_000


@dataclass
class _Piece:
    """What a worker makes of its rows."""

    lead: Pass | None
    """The end of the overlap."""
    live: Pass
    hindsight: Rows | None
    """From the start of the overlap, up to the rows still in the window."""
    counts: dict[str, int]
    """What the engine counted after the overlap."""
    driver: Driver


def in_pieces(
    fresh: Driver, whole: Stretch, tables: Tables, pool: Pool, progress: Progress | None
) -> tuple[Driver, dict[str, Any], str]:
    """Fill `tables` as `fresh.run(whole)` would. Returns the driver to go on with, its details, and a note."""
    rows, workers = len(whole.times), pool.size
    overlap = max(OVERLAP, 3 * fresh.setup.settings.window)
    count = max(1, min(workers * -(-rows // (workers * LONGEST)), rows // max(SHORTEST, 4 * overlap)))
    ranges = list(pairwise(np.linspace(0, rows, count + 1).astype(int).tolist()))
    tasks = [(fresh, whole.part(max(first - overlap, 0), last), min(first, overlap)) for first, last in ranges]
    pieces = pool.in_order(_reconcile, tasks) if count > 1 else map(_reconcile, tasks)

    before, settled, repeated, details = None, 0, 0, dict[str, Any]()
    for (first, last), piece in zip(ranges, pieces, strict=True):
        known = settled - max(first - overlap, 0)
        if before and not (piece.lead and _agree(before.live.part(-COMPARED, None), piece.lead)):
            piece, known, repeated = _reconcile((before.driver, whole.part(first, last), 0)), 0, repeated + 1
        hindsight = [] if piece.hindsight is None else [piece.hindsight.part(known, None)]
        tables.add(Block(piece.live, hindsight))
        before, settled, details = piece, settled + sum(map(len, hindsight)), _merged(details, piece)
        if progress:
            progress(last, rows)
    note = (
        f"Reconciled in {count} overlapping pieces." if count > 1 else "The record is too short to be worth splitting."
    )
    if repeated:
        note += f" {repeated} of them remembered further back than the overlap, and were run again in order."
    return piece.driver, details, note


def _reconcile(task: tuple[Driver, Stretch, int]) -> _Piece:
    driver, stretch, overlap = task
    try:
        lead, early = _gather(driver.run(stretch.part(0, overlap))) if overlap else (None, [])
        counted = _counts(driver)
        live, late = _gather(driver.run(stretch.part(overlap, None)))
    finally:
        driver.setup.model.close()
    counts = {key: value - counted[key] for key, value in _counts(driver).items()}
    return _Piece(
        lead and lead.part(-COMPARED, None), live, Rows.join(early + late) if early + late else None, counts, driver
    )


def _gather(blocks: Iterable[Block]) -> tuple[Pass, list[Rows]]:
    """Some rows as first estimated, and what the tables need of their hindsight."""
    passes, settled = [], []
    for live, hindsight in blocks:
        passes.append(live)
        if hindsight:
            rows = Rows.join(hindsight)
            values = rows.values[:, : rows.flags.shape[1]].copy()
            settled.append(replace(rows, values=values, sigmas=values[:, :0]))
    return Pass.join(passes), settled


def _counts(driver: Driver) -> dict[str, int]:
    return {key: value for key, value in driver.details().items() if isinstance(value, int)}


def _merged(earlier: dict[str, Any], piece: _Piece) -> dict[str, Any]:
    """The engine's details after a piece: its own, with the counts and the groups of those before it."""
    details = piece.driver.details() | {key: earlier.get(key, 0) + count for key, count in piece.counts.items()}
    if "groups" in details:
        details["groups"] = [*map(list, dict.fromkeys(map(tuple, earlier.get("groups", []) + details["groups"])))]
    return details


def _agree(one: Pass, other: Pass) -> bool:
    ours, theirs = one.rows, other.rows
    # A row without estimates shows nothing of what is remembered, unless the run begins afresh after it anyway.
    if (ours.status != theirs.status).any() or ours.status[-1] not in ("ok", LEFT_OUT):
        return False
    allowed = AGREEMENT * np.nan_to_num(ours.sigmas) + 1e-9 * np.abs(np.nan_to_num(ours.values))
    pairs = [(ours.values, theirs.values, allowed), (ours.sigmas, theirs.sigmas, allowed)]
    if one.offsets is not None and other.offsets is not None:
        pairs.append((one.offsets, other.offsets, allowed[:, : one.offsets.shape[1]]))
    return all(((np.abs(a - b) <= limit) | (np.isnan(a) & np.isnan(b))).all() for a, b, limit in pairs)
