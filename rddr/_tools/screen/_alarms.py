"""The outlier, bias and trend alarms of one signal (Câmara, 2018, equations 3.3 to 3.15), and their limits."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage, special

from rddr._contracts._model import Array, Mask
from rddr._numerics._series import lagged_products, run_lengths
from rddr._numerics._stuck import is_frozen

KINDS = ("outlier", "bias", "trend")
Limits = Literal["calibrated", "independent"]
SIGMAS = 3.0
NOMINAL = float(2 * special.ndtr(-SIGMAS))
"""The share of normal rows at which each alarm should be on: 0.27 %."""
MAX_ALARM_RATIO = 2.0
"""Three sigmas stay the outlier limit unless they are expected to give this many times the nominal alarms."""


@dataclass(frozen=True)
class SignalAlarms:
    """One signal, watched.

    Attributes:
        mean: In training, like `sigma`.
        limits: For each kind of alarm. That of the trend is a change per reading, and NaN if each window sets its own.
        alarms: For each kind and row: 1 above the limit, -1 below it, 0 between, and NaN with nothing to judge.
        memory: How many readings tell as much as one independent value.
        frozen: The rows of a stuck signal.
        lasting: Those, and the rows of stretches with more alarms than chance gives.
    """

    mean: float
    sigma: float
    limits: Array
    alarms: Array
    memory: float
    frozen: Mask
    lasting: Mask


def watch(
    series: Array, training: Mask, scored: Mask, window: int, limits: Limits, held_out: Array | None = None
) -> SignalAlarms:
    """Learn a signal's limits on the training rows, and give its alarms at the scored rows.

    Args:
        window: In readings of this signal, so that a slow one is judged too.
        held_out: For a residual, which is smaller in training than it will be afterwards: a fair sample of it.
    """
    normal = series[training & np.isfinite(series)]
    sample = normal if held_out is None else held_out[np.isfinite(held_out)]
    mean, sigma = float(normal.mean()), float(normal.std(ddof=1))
    present = np.isfinite(series[scored])
    values = series[scored][present] - mean
    statistics = _statistics(values, window)
    if limits == "calibrated":
        found = _calibrate(sample - sample.mean(), sigma, window)
        reach = found[:, None]
    else:
        found = np.array([SIGMAS * sigma, SIGMAS * sigma / np.sqrt(window), np.nan])
        reach = np.array(np.broadcast_arrays(found[0], found[1], _trend_limit(values, statistics, window)))
    reach = np.maximum(reach, 1e-10 * abs(mean) + 1e-100)  # Rounding must not raise the alarm of a constant.
    alarms, frozen = np.full((len(KINDS), len(present)), np.nan), np.zeros(len(present), bool)
    alarms[:, present] = np.sign(statistics) * (np.abs(statistics) > reach)
    # An instrument that sticks inside its usual range raises none of the alarms. A set point often stands still.
    if held_out is None and run_lengths(normal).max() < len(normal) / 20:
        frozen[present] = is_frozen(np.concatenate((normal, series[scored][present])))[len(normal) :]
    lasting = frozen.copy()
    memory = _memory(sample - sample.mean(), 1)[0]
    for first, last in _episodes(np.abs(statistics) / reach, window, min(memory, len(sample) / 20)):
        start, end = np.flatnonzero(present)[[first, last]]
        lasting[start : end + 1] = True
    return SignalAlarms(mean, sigma, found, alarms, memory, frozen, lasting)


def _statistics(values: Array, window: int) -> Array:
    """Each value, and the mean and the slope of the window that it ends."""
    places = np.arange(window) - (window - 1) / 2
    means, slopes = _moving(values, np.full(window, 1 / window)), _moving(values, places / (places @ places))
    return np.array([values, means, slopes])


def _moving(values: Array, weights: Array) -> Array:
    whole = np.correlate(values, weights) if len(values) >= len(weights) else np.empty(0)
    return np.r_[np.full(len(values) - len(whole), np.nan), whole]


def _trend_limit(values: Array, statistics: Array, window: int) -> Array:
    """Student's limit for the slope of independent readings, from their scatter about each window's own line."""
    (_, means, slopes), spread = statistics, window * (window**2 - 1) / 12
    squares = _moving(values**2, np.ones(window))
    scatter = np.maximum(squares - window * means**2 - spread * slopes**2, 1e-14 * squares) / (window - 2)
    return special.stdtrit(window - 2, 1 - NOMINAL / 2) * np.sqrt(scatter / spread)


def _calibrate(centred: Array, sigma: float, window: int) -> Array:
    """Limits from how each statistic varied in training, as prediction intervals for autocorrelated data.

    Such data holds fewer independent values than rows. That leaves its mean and its variance less certain, which
    Student's t allows for, with Satterthwaite's degrees of freedom.
    """
    limits = []
    for kind, statistic in zip(KINDS, _statistics(centred, window), strict=True):
        known = statistic[np.isfinite(statistic)]
        for_mean, for_variance = _memory(known, 1 if kind == "outlier" else window)
        of_mean = 0 if kind == "trend" else min(for_mean / len(known), 0.3)
        scale = np.sqrt(np.mean(known**2) * (1 + of_mean) / (1 - of_mean))
        dof = max(len(known) / for_variance, 4)
        limits.append(scale * special.stdtrit(dof, 1 - NOMINAL / 2))
        if kind == "outlier" and scale and 2 * special.stdtr(dof, -SIGMAS * sigma / scale) < MAX_ALARM_RATIO * NOMINAL:
            limits[-1] = SIGMAS * sigma
    return np.array(limits)


def _memory(centred: Array, least: int) -> tuple[float, float]:
    """How many rows tell as much as one independent value: of the mean, and of the variance."""
    sums = lagged_products(centred)[: len(centred) // 2]
    if not sums[0] > 0:
        return 1.0, 1.0
    correlations = sums[1:] / sums[0]
    # Past its first zero, an estimated autocorrelation is mostly noise.
    kept = correlations[: least - 1 + int(np.argmax(np.r_[correlations[least - 1 :], 0] <= 0))]
    for_mean, for_variance = max(1 + 2 * float(kept.sum()), 1.0), 1 + 2 * float(kept @ kept)
    # Taken about the sample's own mean, every correlation is too low by about for_mean over the rows.
    shortness = 1 / max(1 - 4 * for_mean / len(centred), 0.4)
    return for_mean * shortness, for_variance * shortness


def _episodes(excess: Array, window: int, memory: float) -> list[tuple[int, int]]:
    """The first and last readings of clusters of alarms that are too long, or too far out, to be chance.

    Args:
        excess: Each statistic over its limit.
        memory: The readings for which one chance excursion can last.
    """
    on = np.flatnonzero((excess > 1).any(axis=0))
    # A median, so that a spike does not count, however high.
    far = ndimage.median_filter(excess[0], 5, mode="constant") > 1.7 if len(on) else excess[0]
    clusters = np.split(on, np.flatnonzero(np.diff(on) > 2 * max(window, memory)) + 1)
    return [_core(each) for each in clusters if len(each) > 2 * (window + memory) or far[each].any()]


def _core(cluster: np.ndarray) -> tuple[int, int]:
    """A cluster's ends, less a few alarms that lie beside it by chance and would misplace its start."""
    gaps, counts = np.diff(cluster) - 1, np.arange(1, len(cluster))
    stray = min(len(cluster) // 10, 10)
    first = max(counts[(gaps > counts) & (counts <= stray)], default=0)
    last = max(counts[(gaps[::-1] > counts) & (counts <= stray)], default=0)
    return int(cluster[first]), int(cluster[-1 - last])
