"""Times that are out of place: out of order, or far from all the others."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rddr._base._wording import count
from rddr._data._dates import DAY
from rddr._data._remarks import Remarks
from rddr._data._times import EARLIEST, Clock

# Times are apart from the record if the gap is this many times its length, and this long.
_SPANS, _LEAST_GAP = 20, 7 * DAY
_MOST_STRAYS = 0.2
# A row that is out of order by up to this many usual steps only arrived late.
_LATE_STEPS = 10


def without_strays(
    times: np.ndarray, series: np.ndarray | None, clock: Clock, place: Callable[[int], str], remarks: Remarks
) -> np.ndarray:
    """The times, with NaN for those of a clock that was unset or had jumped. `series` numbers a long table's tags."""
    rows = np.flatnonzero(~np.isnan(times))
    rows = rows if series is None else rows[np.argsort(series[rows], kind="stable")]
    together = np.ones(max(len(rows) - 1, 0), bool) if series is None else np.diff(series[rows]) == 0
    if clock.dated and (far := _far(times[rows])).any():
        steps = np.diff(times[rows])
        onward = 1 if np.sign(steps[together]).sum() >= 0 else -1
        back = together & (onward * steps < 0) & (far[1:] != far[:-1])
        unset = far & (times[rows] < EARLIEST)
        # A far time that keeps to the order of the rows may be right, as after a long stop.
        wrong = far & (unset | np.isin(runs := np.cumsum(np.r_[0, far[1:] != far[:-1]]), runs[_ends(back)]))
        for which, fate in ((wrong, "is not used. Mend its time"), (far & ~wrong, "is used. If it is wrong, mend it")):
            if which.any():
                first = int(rows[which].min())
                others = f" The same goes for {count(int(which.sum()) - 1, 'more row')}." * (int(which.sum()) > 1)
                remarks.warn(
                    "times",
                    f"The time of {place(first)}, {clock.show(times[first])}, is far from the others. That row "
                    f"{fate}, or delete it.{others}",
                )
        if wrong.any():
            times = times.copy()
            times[rows[wrong]] = np.nan
            rows = rows[~wrong]
            together = np.ones(len(rows) - 1, bool) if series is None else np.diff(series[rows]) == 0
    steps = np.where(together, np.diff(times[rows]), 0)
    if np.any(steps < 0) and not np.any(steps > 0):
        remarks.note("The rows were newest first, and were sorted.")
    elif np.any(steps < 0):
        against = steps < 0 if np.sign(steps).sum() >= 0 else steps > 0
        leaps = against & (np.abs(steps) > _LATE_STEPS * np.median(np.abs(steps[steps != 0])))
        first = int(rows[1:][leaps if leaps.any() else against].min())
        text = f"The rows are not in time order at {place(first)}, and were sorted."
        if leaps.any():
            remarks.warn("times", f"{text} Check that the times there are right.")
        else:
            remarks.note(text)
    return times


def _ends(steps: np.ndarray) -> np.ndarray:
    return np.r_[steps, False] | np.r_[False, steps]


def _far(times: np.ndarray) -> np.ndarray:
    """Which times a great gap parts from the bulk of the record."""
    ordered = np.sort(times)
    if len(times) < 3 or ordered[-1] - ordered[0] < _LEAST_GAP:
        return np.zeros(len(times), bool)
    spare = max(1, int(_MOST_STRAYS * len(times)))
    length = np.min(ordered[len(times) - spare - 1 :] - ordered[: spare + 1])
    cuts = np.flatnonzero(np.diff(ordered) > max(_SPANS * length, _LEAST_GAP)) + 1
    bulk = max(np.split(ordered, cuts), key=len)
    unset = (times < EARLIEST) & (np.diff(ordered).max() > EARLIEST) & (ordered[-1] > EARLIEST)
    return unset if unset.any() and bulk[0] < EARLIEST else unset | (times < bulk[0]) | (times > bulk[-1])
