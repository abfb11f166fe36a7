"""A long record in overlapping pieces, reconciled side by side.

Each piece begins early, and by its own first row it has mostly forgotten that it did. Whether it really has is checked
against the piece before it. Where a free parameter or an estimated bias remembers further back, the piece is thrown
away, and its rows are reconciled in order by the reconciler that the piece before it ended with.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from rddr._assembly import Pass
from rddr._engine import LEFT_OUT, Rows
from rddr._pool import Pool
from rddr._reconciler import Reconciler
from rddr._samples import Progress, Stretch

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
    hindsight: list[Rows]
    """From the start of the overlap, up to the rows still in the window."""
    counts: dict[str, int]
    """What the engine counted after the overlap."""
    reconciler: Reconciler


def in_pieces(
    reconciler: Reconciler, whole: Stretch, pool: Pool, progress: Progress | None
) -> tuple[Reconciler, Pass, list[Rows], dict[str, Any], str]:
    """As `reconciler._run(whole)`, with the reconciler to go on with, the engine's details, and a note for the user."""
    rows, workers = len(whole.times), pool.size
    overlap = max(OVERLAP, 3 * reconciler._setup.settings.window)
    count = max(1, min(workers * -(-rows // (workers * LONGEST)), rows // max(SHORTEST, 4 * overlap)))
    ranges = list(pairwise(np.linspace(0, rows, count + 1).astype(int).tolist()))
    tasks = [(reconciler, whole.part(max(first - overlap, 0), last), min(first, overlap)) for first, last in ranges]
    advance = progress and (lambda done, _: progress(ranges[done - 1][1], rows))
    pieces: list[_Piece] = pool.map(_reconcile, tasks, advance) if count > 1 else [_reconcile(tasks[0])]

    hindsight, repeated = list(pieces[0].hindsight), 0
    for index, (first, last) in enumerate(ranges[1:], 1):
        before, piece = pieces[index - 1], pieces[index]
        if piece.lead is not None and _agree(before.live.part(-COMPARED, None), piece.lead):
            if piece.hindsight:
                known = sum(map(len, hindsight)) - (first - overlap)
                hindsight.append(Rows.join(piece.hindsight).part(known, None))
        else:
            pieces[index] = _reconcile((before.reconciler, whole.part(first, last), 0))
            hindsight, repeated = hindsight + pieces[index].hindsight, repeated + 1
    every = [piece.reconciler._engine.details() for piece in pieces]
    details = every[-1] | {key: sum(piece.counts[key] for piece in pieces) for key in pieces[0].counts}
    if "groups" in details:
        details["groups"] = [*map(list, dict.fromkeys(tuple(group) for each in every for group in each["groups"]))]
    note = (
        f"Reconciled in {count} overlapping pieces." if count > 1 else "The record is too short to be worth splitting."
    )
    if repeated:
        note += f" {repeated} of them remembered further back than the overlap, and were run again in order."
    return pieces[-1].reconciler, Pass.join([piece.live for piece in pieces]), hindsight, details, note


def _reconcile(task: tuple[Reconciler, Stretch, int]) -> _Piece:
    reconciler, stretch, overlap = task
    try:
        lead, early = reconciler._run(stretch.part(0, overlap)) if overlap else (None, [])
        counted = _counts(reconciler)
        live, hindsight = reconciler._run(stretch.part(overlap, None))
    finally:
        reconciler.close()
    counts = {key: value - counted[key] for key, value in _counts(reconciler).items()}
    return _Piece(lead and lead.part(-COMPARED, None), live, early + hindsight, counts, reconciler)


def _counts(reconciler: Reconciler) -> dict[str, int]:
    return {key: value for key, value in reconciler._engine.details().items() if isinstance(value, int)}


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
