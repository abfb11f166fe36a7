"""What a monitor knew before some sample, for a state that must be rebuilt from that sample on."""

from __future__ import annotations

import numpy as np

from rddr._case._setup import Setup
from rddr._estimation._engine import Flag
from rddr._estimation.errors._changes import Change
from rddr._estimation.errors._knowledge import Knowledge, Meter
from rddr._estimation.errors._tuning import Effect, Role
from rddr._tools.monitor._history import History

SAMPLES = 40
"""Of a faulty meter, from which its offset is taken."""


def known_before(setup: Setup, history: History, first: int, saved: Knowledge | None) -> Knowledge:
    """The faults that stood just before the sample `first`, from the stored results; and the events up to then.

    `saved` is the checkpoint's. A store of rddr 0.1.0 has none, so its events begin with the standing faults.
    """
    if first == 1:
        return Knowledge()
    (entry,) = history.entries(first, first)
    known = saved or Knowledge(since=entry.model_time)
    changes = [change for change in known.changes if change.time < entry.model_time]
    meters = {meter.name: meter._replace(faulty=False) for meter in known.meters}
    for column, tag in enumerate(setup.tags):
        if not (fault := history.standing_fault(column, first, SAMPLES)):
            continue
        onset, flag, numbers, readings, errors = fault
        sigma = float(np.median(setup.sigmas(np.tile(readings[:, None], len(setup.tags)))[:, column]))
        drifts, half = flag == Flag.DRIFT and len(errors) >= SAMPLES // 2, len(errors) // 2
        slope = np.median((errors[:half] - errors[-half:]) / (numbers[:half] - numbers[-half:])) if drifts else 0.0
        offset = np.median(errors + slope * (first - numbers))
        sizes = setup.factors[column] * np.array(
            (sigma, offset, sigma / 2, slope, abs(slope) / 2 + drifts * sigma / SAMPLES)
        )
        noise = meters[tag][-2:] if tag in meters else ()
        meters[tag] = Meter(tag, *sizes.tolist(), True, *noise)  # type: ignore[call-arg]
        if not any(change.subject == tag and change.role == Role.METER for change in changes):
            part, size = (Effect.SLOPE, slope) if drifts else (Effect.LEVEL, offset)
            changes.append(Change(tag, Role.METER, part, onset, False, 0.0, 1.0, float(size / sigma), 0.5, ()))
    return known._replace(meters=tuple(meters.values()), changes=tuple(changes), parameters=())
