"""What each tag of a record looks like, how the tags go together, and how often they need sampling."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rddr._base._wording import first_few
from rddr._data._noise import noise, resolution, seems_held
from rddr._data._record import Record
from rddr._data._steadiness import unsteady
from rddr._numerics._series import stretches
from rddr._numerics._stuck import is_frozen
from rddr._tools.profile import _statistics as statistics

MAX_CORRELATED_TAGS = 300
_PAIRS = 8
_ROUND_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 28800, 43200, 86400)


@dataclass(frozen=True)
class TagProfile:
    """One tag. Times are in the record's unit, or in seconds if it has dates. Stretches are (first row, last row)."""

    name: str
    count: int
    step: float
    """The usual time between its readings."""
    quantiles: np.ndarray
    """The least reading, the three quartiles and the greatest."""
    mean: float
    deviation: float
    beyond_whiskers: int
    sigma: float | None
    resolution: float | None
    held: bool
    """Whether each result is repeated until the next."""
    gaps: np.ndarray
    frozen: np.ndarray
    moving: np.ndarray
    conformity: dict[str, tuple[float, float]]
    windows: np.ndarray
    variances: np.ndarray
    autocorrelation: np.ndarray
    partial: np.ndarray
    correlation_time: float
    """How long the plant's movement takes to lose its memory; NaN if no movement shows above the noise."""


@dataclass(frozen=True)
class Pair:
    """Two correlated tags. At a positive lag, `second` follows `first`."""

    first: str
    second: str
    lags: np.ndarray
    correlation: np.ndarray


@dataclass(frozen=True)
class RecordProfile:
    """A whole record. `steady` holds the stretches in which no tag moves."""

    record: Record
    times: np.ndarray
    window: int
    lags: int
    tags: list[TagProfile]
    steady: np.ndarray
    correlations: np.ndarray
    pairs: list[Pair]
    step: float
    suggested_step: float | None

    @property
    def notes(self) -> list[str]:
        """The reader's, and one on the tags that seem held."""
        held = first_few([tag.name for tag in self.tags if tag.held])
        note = f"These seem to repeat each result until the next, and belong in a case's data.held: {held}."
        return self.record.notes + [note] * bool(held)


def describe(
    record: Record, window: int, lags: int, advance: Callable[[int, int], None] | None = None
) -> RecordProfile:
    """Profile the rows that are not left out. `window` is the block of the conformity indices."""
    times, names = record.elapsed, list(record.readings)

    def column(name: str) -> np.ndarray:
        return np.where(record.left_out, np.nan, record.readings[name].to_numpy())

    tags, moving = [], record.left_out.copy()
    for number, name in enumerate(names):
        if not np.isnan(values := column(name)).all():
            tags.append(_describe_tag(name, times, values, window, lags, len(names)))
            for first, last in tags[-1].moving:
                moving[first : last + 1] = True
        if advance:
            advance(number + 1, len(names))
    step = _median([tag.step for tag in tags])
    correlated = [tag.name for tag in tags[:MAX_CORRELATED_TAGS]]
    stride = len(times) // 50_000 + 1
    thinned = [_evenly(times, column(name), step)[::stride].copy() for name in correlated]
    correlations = statistics.correlation_matrix(np.column_stack(thinned))
    pairs = []
    strength = np.triu(np.nan_to_num(np.abs(correlations)), 1)
    for place in np.argsort(-strength, axis=None, kind="stable")[:_PAIRS]:
        if strength.flat[place] > 0:
            first, second = (correlated[each] for each in divmod(place, len(correlated)))
            one, other = _evenly(times, column(first), step), _evenly(times, column(second), step)
            most = min(lags, 2 * len(one) // 3)
            before, after = (statistics.correlation_spectrum(*both, most) for both in ((other, one), (one, other)))
            pairs.append(Pair(first, second, np.arange(-most, most + 1), np.r_[before[:0:-1], after]))
    suggested = _suggested_step(tags, step, record.clock.dated or record.time_unit == "s")
    return RecordProfile(record, times, window, lags, tags, stretches(~moving), correlations, pairs, step, suggested)


def _median(steps: list[float] | np.ndarray) -> float:
    known = np.asarray(steps)[~np.isnan(steps)]
    return float(np.median(known)) if len(known) else np.nan


def _evenly(times: np.ndarray, values: np.ndarray, step: float) -> np.ndarray:
    """The readings at their nearest multiples of `step`, with NaN between. Very long gaps are shortened."""
    if np.isnan(step):
        return values
    slots = np.round((times - times[0]) / step)
    # Times that jitter or creep would otherwise collide, and leave holes that are not there.
    jumps = np.diff(times) / step
    jumps = np.round(jumps) if np.all(jumps > 0.5) else np.diff(slots)
    if jumps.sum() > 4 * len(times) + 10_000:
        jumps = np.minimum(jumps, max(10**6 // np.count_nonzero(jumps > 4).clip(1), 4))
    places = np.r_[0, np.cumsum(jumps)].astype(int)
    even = np.full(places[-1] + 1, np.nan)
    even[places[~np.isnan(values)]] = values[~np.isnan(values)]
    return even


def _describe_tag(name: str, times: np.ndarray, values: np.ndarray, window: int, lags: int, tags: int) -> TagProfile:
    rows = np.flatnonzero(~np.isnan(values))
    readings, step = values[rows], _median(np.diff(times[rows]))
    quantiles = np.quantile(readings, (0, 0.25, 0.5, 0.75, 1))
    whisker = 1.5 * (quantiles[3] - quantiles[1])
    quantum, sigma = resolution(readings), noise(times, values)
    # A signal with no noise is a set point or a switch, which rightly stands still.
    stuck = is_frozen(readings) if sigma else np.zeros(len(rows), bool)
    edges = np.r_[0, rows, len(times) - 1]
    late = np.diff(times[edges]) > np.r_[0.99, np.full(len(rows) - 1, 1.5), 0.99] * step

    even = _evenly(times[rows], np.where(stuck, np.nan, readings), step)
    longest = max(len(even) // 2, 2)
    windows = np.union1d(np.arange(2, 14), np.geomspace(14, max(longest, 14), 12).astype(int))
    windows = windows[windows <= longest]
    autocorrelation = statistics.correlation_spectrum(even, even, min(lags, 2 * len(even) // 3))
    return TagProfile(
        name=name,
        count=len(rows),
        step=step,
        quantiles=quantiles,
        mean=float(readings.mean()),
        deviation=float(readings.std(ddof=1)) if len(rows) > 1 else np.nan,
        beyond_whiskers=int(np.sum((readings < quantiles[1] - whisker) | (readings > quantiles[3] + whisker))),
        sigma=sigma,
        resolution=quantum,
        held=seems_held(readings),
        gaps=np.column_stack([edges[:-1][late], edges[1:][late]]),
        frozen=rows[stretches(stuck) - [1, 0]],
        moving=stretches(unsteady(values, sigma or 0.0, tags)),
        conformity={pairs: statistics.conformity(even, window, pairs) for pairs in ("all", "neighbours", "first")},
        windows=windows,
        variances=statistics.variance_spectrum(even, windows),
        autocorrelation=autocorrelation,
        partial=statistics.partial_autocorrelation(autocorrelation),
        correlation_time=statistics.correlation_lag(even) * step,
    )


def _suggested_step(tags: list[TagProfile], step: float, in_seconds: bool) -> float | None:
    """The longest round time that follows every moving tag, and is no shorter than the present step."""
    limits = [_longest_step(tag) for tag in tags if np.isfinite(tag.correlation_time)]
    if not limits:
        return None
    limit = min(limits)
    decade = 10 ** np.floor(np.log10(limit))
    rounds = _ROUND_SECONDS if in_seconds and limit >= 1 else (decade, 2 * decade, 5 * decade)
    return max(step, max((each for each in rounds if each <= limit), default=limit))


def _longest_step(tag: TagProfile) -> float:
    """A tenth of the correlation time. That alone would miss rare sharp moves, which the variance spectrum shows."""
    doubled = tag.windows[tag.variances > 2 * tag.variances[0]] if len(tag.windows) else tag.windows
    return min(tag.correlation_time / 10, doubled[0] / 2 * tag.step if len(doubled) else np.inf)
