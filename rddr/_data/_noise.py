"""An instrument's noise, from its readings alone."""

from __future__ import annotations

import numpy as np

from rddr._numerics._stuck import is_frozen

MIN_READINGS = 10
_MAX_ORDER = 6
_MAX_DIFFERENCES = 10_000
_SPIKE = 3.0  # sigmas


def noise(times: np.ndarray, values: np.ndarray) -> float | None:
    """The standard deviation of the white noise in a signal, or None if it has too few changing readings.

    A difference of order k cancels any polynomial of lower degree, so it keeps the noise and loses smooth movement.
    The order rises until the estimate stops falling. Steps and spikes spoil only a few differences, which Qn ignores.
    """
    present = ~np.isnan(values)
    times, values = times[present], values[present]
    step = resolution(values)
    changes = np.abs(np.diff(values))
    live = ~is_frozen(values)
    if not _is_coarse(changes, step) and np.mean(changes == 0 if len(changes) else 0) > 0.3:
        live = np.r_[True, changes > 0]  # an analyser that holds its last result
    times, values = times[live], values[live]
    if len(values) < MIN_READINGS or np.abs(np.diff(values, 2)).max() <= 1e-13 * np.abs(values).max():
        return None  # too few, or a constant or a counter
    floor = (step or 0.0) / np.sqrt(12)
    best = np.inf
    for order in range(1, min(_MAX_ORDER, len(values) // 5) + 1):
        estimate = max(_at_order(times, values, order, step or 0.0), floor)
        if estimate > 0.9 * best:
            # The first order still holds some of any movement; later ones scatter more.
            best = estimate if order == 2 else best
            break
        best = estimate
    return float(best) if best > 1e-13 * np.abs(values).max() else None


def seems_held(values: np.ndarray) -> bool:
    """Whether a tag repeats each result until the next, as an analyser does. A coarse sensor's repeats are true."""
    head = values[:_MAX_DIFFERENCES]
    changes = np.abs(np.diff(head := head[~np.isnan(head)]))
    moves = np.flatnonzero(changes)
    return len(moves) >= MIN_READINGS and np.median(np.diff(moves)) >= 2 and not _is_coarse(changes, resolution(head))


def qn(sample: np.ndarray) -> float:
    """The scale estimate of Rousseeuw and Croux (1993): the first quartile of the distances between pairs."""
    ordered, count = np.sort(sample), len(sample)
    half = count // 2 + 1
    rank = half * (half - 1) // 2 + count * (count + 1) // 2
    low, high = 0.0, float(np.min(ordered[half - 1 :] - ordered[: count - half + 1]))
    for _ in range(18):
        middle = (low + high) / 2
        if np.searchsorted(ordered, ordered + middle, side="right").sum() >= rank:
            high = middle
        else:
            low = middle
    return 2.2191 * high * count / (count + (1.4 if count % 2 else 3.8))


def resolution(values: np.ndarray) -> float | None:
    """The step between the values that an instrument can show, or None if no such step shows in these."""
    present = values[~np.isnan(values)]
    gaps = np.diff(np.unique(present))
    gaps = gaps[gaps > 1e-12 * np.abs(present).max(initial=0)]
    if not len(gaps) or np.count_nonzero(np.diff(present)) < 5:
        return None
    # A converter's step, once rounded for the file, varies a little; and averaging leaves some values in between.
    changes = np.abs(np.diff(present))
    changes = changes[changes >= gaps.min()]
    for guess in (np.quantile(changes, 0.25, method="lower"), gaps.min()):
        near = changes[np.abs(changes / guess - 1) < 0.1]
        step = float(np.mean(near)) if len(near) and guess > 1.5 * gaps.min() else float(guess)
        multiples = changes / step
        if np.mean((np.abs(multiples - np.round(multiples)) < 0.1) & (multiples > 0.5)) > 0.9:
            return float(f"{step:.6g}")
    # Failing that, the last decimal that was written.
    digits = int(np.ceil(-np.log10(gaps.min() * 1.001)))
    for decimals in range(digits, digits + 3):
        scaled = present * 10.0 ** min(decimals, 300)
        if np.abs(scaled).max() < 1e9 and np.allclose(scaled, np.round(scaled), rtol=0, atol=1e-4):
            return 10.0**-decimals
    return None


def _is_coarse(changes: np.ndarray, step: float | None) -> bool:
    """Whether an instrument often moves by just one step of its resolution."""
    return step is not None and bool(np.mean(changes[changes > 0] < 1.5 * step) > 0.4)


def _at_order(times: np.ndarray, values: np.ndarray, order: int, step: float) -> float:
    starts, differences = _differences(times, values, order)
    scale = _scale(differences, step)
    # A spike or a step spoils the differences around the largest one too, by less than would show in them.
    for _ in range(2):
        large = starts[np.abs(differences - np.median(differences)) > _SPIKE * max(scale, step / 2)]
        spoilt = np.isin(starts, large[:, None] + np.arange(-((order + 1) // 2), (order + 1) // 2 + 1))
        if not spoilt.any() or np.mean(spoilt) > 0.5:
            break
        scale = _scale(differences[~spoilt], step)
    return scale


def _differences(times: np.ndarray, values: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Divided differences, which allow for uneven times, scaled so that each has the variance of one reading."""
    starts = np.arange(len(values) - order)
    starts = starts[starts // 100 % (len(starts) // _MAX_DIFFERENCES + 1) == 0]
    rows = starts[:, None] + np.arange(order + 1)
    moments = times[rows] - times[starts, None]
    moments /= moments[:, -1:]
    weights = 1 / np.prod(moments[:, :, None] - moments[:, None, :] + np.eye(order + 1), axis=2)
    return starts, np.sum(weights * (values[rows] - values[starts, None]), axis=1) / np.linalg.norm(weights, axis=1)


def _scale(differences: np.ndarray, step: float) -> float:
    scale = qn(differences)
    if scale > 4 * step:
        return scale
    # Ranks jump when readings take few values, so use the root mean square of all but the spikes.
    centred = differences - np.median(differences)
    return float(np.std(centred[np.abs(centred) <= max(_SPIKE * scale, 2 * step, np.abs(centred).min())]))
