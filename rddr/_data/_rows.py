"""Signals with their own times as the rows of one table. Nothing is filled in."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._base._wording import first_few
from rddr._data._numbers import set_aside
from rddr._data._remarks import Remarks
from rddr._data._sheet import MAX_CELLS
from rddr._data._signals import Signal
from rddr._data._times import Clock
from rddr._data._zones import near_clock_change

_MAX_CAUSES = 12
# A delayed reading joins a row that is within this share of the usual step, so that jitter makes no new rows.
_SAME_ROW = 0.02


def in_order(signals: Mapping[str, Signal], clock: Clock, repeated: str | None, remarks: Remarks) -> dict[str, Signal]:
    """Each signal sorted, with one reading a time."""
    plans: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray] | None] = {}
    ordered = dict(signals)
    repeats, blended = 0, []
    for tag, signal in signals.items():
        if id(signal.times) not in plans:
            plans[id(signal.times)] = None
            if np.any(np.diff(signal.times) <= 0):
                order = np.argsort(signal.times, kind="stable")
                plans[id(signal.times)] = (order, *np.unique(signal.times[order], return_index=True))
        if (plan := plans[id(signal.times)]) is None:
            continue
        order, times, starts = plan
        values = signal.values[order]
        if len(times) < len(values):
            repeats = max(repeats, len(values) - len(times))
            low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
            if repeated is None and np.any(low < high):
                row = int(np.argmax(low < high))
                raise InputError(
                    f"{tag} has different readings, {low[row]:.10g} and {high[row]:.10g}, at {clock.show(times[row])}. "
                    + _advice(signal.times, times[low < high], len(times), clock)
                )
            if np.count_nonzero(low < high) > max(1, len(times) / 2):
                blended.append(tag)
            values = pd.Series(values).groupby(signal.times[order]).agg(repeated or "first").to_numpy()
        causes = None if signal.causes is None else signal.causes[order][starts]
        if causes is not None:
            causes[~np.isnan(values)] = None
        ordered[tag] = replace(signal, times=times, values=values, causes=causes)
    if blended:
        remarks.warn(
            "rows",
            f"Most times have several different readings of {first_few(blended)}, which data.repeated merges. "
            "Check that they are of one instrument, and that the times are exported in full.",
        )
    if repeats:
        remarks.acted.add("repeated")
        remarks.note(
            f"Rows that repeat a time were merged{f', keeping the {repeated}' if repeated else ''}: {repeats}."
        )
    return ordered


def _advice(times: np.ndarray, conflicts: np.ndarray, distinct: int, clock: Clock) -> str:
    """Merging is right only for a few repeats. Many mean that something else tells the rows apart."""
    merge = 'Say which counts: data.repeated = "first", "last" or "mean".'
    if clock.dated and clock.zone is None and near_clock_change(conflicts).all():
        return f'If daylight saving ended then, name the zone, as in data.timezone = "Europe/Berlin". If not: {merge}'
    if len(conflicts) <= max(1, distinct / 2):
        return merge
    if np.any(np.diff(times) < 0):
        return (
            "The times start again, as for another run or instrument. Name the columns that tell those apart in "
            'data.series, or give each its own file. For steady mode, data.time = "" numbers the rows.'
        )
    return (
        "Most times are repeated so. If another column tells the series apart, list it with that of the tags in "
        "data.series. If the times have lost their seconds, export them in full. If the rows are repeats of one "
        "measurement, set data.repeated."
    )


def without_holds(signal: Signal) -> Signal:
    """Only the first of each run of equal values."""
    previous = pd.Series(signal.values).ffill().shift().to_numpy()
    values, causes = set_aside(signal.values, signal.causes, signal.values == previous, "held result")
    return replace(signal, values=values, causes=causes)


def to_rows(
    signals: Mapping[str, Signal], delays: Mapping[str, float], interval: float | None, remarks: Remarks
) -> tuple[np.ndarray, np.ndarray, dict[str, dict[str, int]]]:
    """The times of the rows, the readings with a row for each tag, and the counts of the missing ones by cause."""
    signals = dict(signals)
    prompt = {tag: signal for tag, signal in signals.items() if not delays.get(tag)}
    times = _union([signal.times for signal in prompt.values()])
    if len(prompt) < len(signals):
        times = _move_delayed(signals, prompt, delays, times, remarks)
    if interval and len(times):
        times = _thin(signals, times, interval, remarks)
    if len(times) * len(signals) > MAX_CELLS:
        raise InputError(
            f"the tags have {len(times):,} different times, which makes more than the limit of {MAX_CELLS:,} cells. "
            'Bring them onto common rows, as with data.interval = "1 min".'
        )
    table = np.empty((len(signals), len(times)))
    missing = {}
    for values, (tag, signal) in zip(table, signals.items(), strict=True):
        if len(signal.times) == len(times):
            values[:] = signal.values
        else:
            values[:] = np.nan
            values[np.searchsorted(times, signal.times)] = signal.values
        missing[tag] = _count_causes(signal, len(times))
    sampled = sum(len(signal.times) for signal in signals.values())
    if not interval and sampled < table.size / 2:
        remarks.note(
            "Most tags are sampled at different moments, so each row holds few readings. "
            'To bring them together, set data.interval, such as "1 min".'
        )
    return times, table, missing


def _union(arrays: list[np.ndarray]) -> np.ndarray:
    distinct = list({id(array): array for array in arrays}.values())
    return distinct[0] if len(distinct) == 1 else np.unique(np.concatenate([np.zeros(0), *distinct]))


def _select(signal: Signal, rows: np.ndarray, times: np.ndarray) -> Signal:
    return Signal(times, signal.values[rows], None if signal.causes is None else signal.causes[rows], signal.unit)


def _move_delayed(
    signals: dict[str, Signal],
    prompt: dict[str, Signal],
    delays: Mapping[str, float],
    times: np.ndarray,
    remarks: Remarks,
) -> np.ndarray:
    """Put each delayed reading at the time that it describes, and return the times of all rows."""
    stamps = _union([signal.times[~np.isnan(signal.values)] for tag, signal in signals.items() if tag not in prompt])
    # A row that only reported a late result describes nothing at its own time.
    used = _union([signal.times[~np.isnan(signal.values)] for signal in prompt.values()])
    if len(idle := np.setdiff1d(stamps, used)):
        times = np.setdiff1d(times, idle)
        for tag, signal in prompt.items():
            kept = np.flatnonzero(np.isin(signal.times, times))
            signals[tag] = _select(signal, kept, signal.times[kept])
    slack = _SAME_ROW * np.median(np.diff(times)) if len(times) > 1 else 0.0
    for tag in [tag for tag in signals if tag not in prompt]:
        signal = signals[tag]
        moved = (
            np.round(signal.times - delays[tag], 9) if signal.times.max(initial=0) < 1e9 else signal.times - delays[tag]
        )
        present = ~np.isnan(signal.values)
        kept = present
        if len(times):
            after = np.searchsorted(times, moved - slack).clip(max=len(times) - 1)
            on_row = np.abs(times[after] - moved) <= slack
            on_row[1:] &= ~(on_row[:-1] & (after[1:] == after[:-1]))
            snapped = np.where(on_row, times[after], moved)
            moved = snapped if np.all(np.diff(snapped) > 0) else moved
            kept = (present | np.isin(moved, times)) & (moved >= times[0])
        if early := np.count_nonzero(present & ~kept):
            remarks.note(f"Delayed readings of {tag} that describe a time before the first row are not used: {early}.")
        signals[tag] = _select(signal, np.flatnonzero(kept), moved[kept])
    return _union([times, *(signal.times for signal in signals.values())])


def _thin(signals: dict[str, Signal], times: np.ndarray, interval: float, remarks: Remarks) -> np.ndarray:
    """Keep, for each multiple of the interval, each tag's nearest reading. An average would have another sigma."""
    unused = 0
    for tag, signal in signals.items():
        slots = np.floor(signal.times / interval + 0.5) * interval
        absent = np.isnan(signal.values)
        order = np.lexsort((np.abs(signal.times - slots), absent, slots))
        grid, firsts = np.unique(slots[order], return_index=True)
        signals[tag] = _select(signal, order[firsts], grid if times[-1] > 1e9 else np.round(grid, 9))
        unused += int(np.sum(~absent) - np.sum(~absent[order[firsts]]))
    remarks.note(
        f"Each row holds each tag's nearest reading within half of data.interval; {unused} others are not used."
    )
    return _union([signal.times for signal in signals.values()])


def _count_causes(signal: Signal, rows: int) -> dict[str, int]:
    absent = np.isnan(signal.values)
    if len(absent) == rows and not absent.any():
        return {}
    texts = Counter(() if signal.causes is None else filter(None, signal.causes[absent]))
    counts = dict(texts.most_common(_MAX_CAUSES))
    others = {
        "other text": texts.total() - sum(counts.values()),
        "empty": int(absent.sum()) - texts.total(),
        "not sampled": rows - len(absent),
    }
    return dict(Counter(counts) + Counter(others))
