"""Finding the biases and drifts in one tag's discrepancies, with hindsight."""

from typing import NamedTuple

import numpy as np

from rddr._contracts._model import Array
from rddr._estimation._engine import Flag

SHORTEST = 5
"""Fewer gross errors in a row than this are outliers."""
SMALLEST = 1.5
"""In sigmas. A lesser offset is within what a stated accuracy usually covers."""
EVIDENCE = 16.0
"""The log-likelihood that an episode must gain over plain noise."""
_BLOCK = 8
_CLIP = 3.0


class Episode(NamedTuple):
    """Readings `first` to `last` inclusive. The size of a drift is the offset that it ends at."""

    kind: Flag
    first: int
    last: int
    size: float
    sigma: float


def find_episodes(sizes: Array, scores: Array) -> list[Episode]:
    """The lasting errors in a series of discrepancies, which has no gaps. `scores` are the same in sigmas."""
    if not (stretches := _stretches(scores)):
        return []
    sigmas, found = sigmas_of(sizes, scores), list[Episode]()
    for first, last in stretches:
        floor = found[-1].last + 1 if found else 0
        margin = max(2 * _BLOCK, (last - first) // 2)
        low, high = max(floor, first - margin), min(len(sizes), last + 2 * _BLOCK)
        if last - max(first, floor) >= SHORTEST:
            within = _explain(sizes[low:high], sigmas[low:high], max(first, floor) - low, last - low)
            found += [each._replace(first=each.first + low, last=each.last + low) for each in within]
    return found


def sigmas_of(sizes: Array, scores: Array) -> Array:
    """The standard deviations of discrepancies. One of 0 does not tell its own, and gets the median."""
    with np.errstate(invalid="ignore", divide="ignore"):
        sigmas = np.abs(sizes / scores)
    usable = sigmas > 0
    if usable.all():
        return sigmas
    return np.where(usable, sigmas, np.median(sigmas[usable]) if usable.any() else 1.0)


def _stretches(scores: Array) -> list[tuple[int, int]]:
    """Where the scores lean one way, as half-open ranges. Short lulls are bridged."""
    if len(scores) < SHORTEST:
        return []
    sums, stretches = np.zeros(len(scores) + 1), []
    scores.clip(-_CLIP, _CLIP, sums[1:]).cumsum(out=sums[1:])
    windows = [(SHORTEST, 2.4), (3 * _BLOCK, 1.1) if len(scores) >= 3 * _BLOCK else (len(scores), SMALLEST)]
    leaning: dict[int, list[tuple[int, int]]] = {1: [], -1: []}
    for width, level in windows:
        totals = sums[width:] - sums[:-width]
        for at in (np.abs(totals) > width * level).nonzero()[0].tolist():
            leaning[1 if totals[at] > 0 else -1].append((at, at + width))
    for sign, spans in leaning.items():
        merged: list[list[int]] = []
        for first, last in sorted(spans):
            if merged and first <= merged[-1][1]:
                merged[-1][1] = max(merged[-1][1], last)
            else:
                merged.append([first, last])
        for first, last in merged:
            start, stop = _best_range(np.clip(sign * scores[first:last], -_CLIP, _CLIP) - 0.75)
            stretches.append((first + start, first + stop))
    return sorted(stretches)


def _best_range(gains: Array) -> tuple[int, int]:
    """The half-open range with the greatest sum."""
    sums = np.concatenate(([0.0], np.cumsum(gains)))
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    return int(np.argmin(sums[: stop + 1])), stop


def _cost(scores: Array) -> Array:
    return 0.5 * np.minimum(np.abs(scores), _CLIP + 0.5) ** 2


def _fit(sizes: Array, sigmas: Array, first: int, last: int, sloped: bool) -> tuple[Array, Array]:
    """A robust level or line through a range: its value, and that value's standard deviation, at every place."""
    places = np.arange(len(sizes)) - (first + last - 1) / 2
    basis = np.column_stack((np.ones(len(sizes)), places / (last - first)))[:, : 1 + sloped]
    inside, scores = basis[first:last] / sigmas[first:last, None], (sizes / sigmas)[first:last]
    half = (first + last) // 2
    rise = 2 * (np.median(sizes[half:last]) - np.median(sizes[first:half])) if sloped else 0.0
    coefficients = np.array([np.median(sizes[first:last]), rise])[: 1 + sloped]
    for _ in range(5):
        misses = np.minimum(np.abs(scores - inside @ coefficients), 1e6)
        weights = 1 / (1 + (misses / _CLIP) ** 4) + 1e-30
        covariance = np.linalg.pinv(inside.T @ (weights[:, None] * inside))
        coefficients = covariance @ (inside.T @ (weights * np.clip(scores, -1e12, 1e12)))
    # Neighbouring discrepancies share the error of the estimate, which averaging does not remove.
    misses = np.clip(scores - inside @ coefficients, -_CLIP, _CLIP)
    correlation = np.clip(misses[1:] @ misses[:-1] / (misses @ misses + 1e-12), 0.1, 0.9)
    inflation = max(1.0, float(np.mean(misses**2))) * (1 + correlation) / (1 - correlation)
    return basis @ coefficients, np.sqrt(inflation * ((basis @ covariance) * basis).sum(axis=1))


def _explain(sizes: Array, sigmas: Array, first: int, last: int) -> list[Episode]:
    """The episodes in a suspect range: a level, a line, or parts of their own on each side of a step."""
    if last - first < SHORTEST:
        return []
    (level, level_sigma), (line, line_sigma) = (_fit(sizes, sigmas, first, last, sloped) for sloped in (False, True))
    level_cost, line_cost = (_cost((sizes - curve) / sigmas)[first:last].sum() for curve in (level, line))
    if (cut := _step(sizes[first:last], sigmas[first:last], min(level_cost, line_cost))) is not None:
        cut += first
        later = _explain(sizes[cut:], sigmas[cut:], 0, last - cut)
        later = [each._replace(first=each.first + cut, last=each.last + cut) for each in later]
        return _explain(sizes[:cut], sigmas[:cut], first, cut) + later

    start, end = line[first], line[last - 1]
    drifting = level_cost - line_cost > 6 and abs(end - start) > 0.4 * max(abs(start), abs(end))
    curve, curve_sigma = (line, line_sigma) if drifting else (level, level_sigma)
    curve = np.where(curve * level > 0, curve, 0.0)
    gains = _cost(sizes / sigmas) - _cost((sizes - curve) / sigmas)
    first, last = _best_range(gains)
    if last - first < SHORTEST or gains[first:last].sum() < EVIDENCE:
        return []
    if np.abs(curve / sigmas)[first:last].max() < SMALLEST:
        return []
    if drifting and abs(start) < abs(end):
        # A drift that grew from nothing began where its line meets 0, long before it could be seen.
        origin = int(np.argmax(curve != 0))
        first = origin if gains[origin:first].sum() > -3 else first
    kind = Flag.DRIFT if drifting else Flag.BIAS
    return [Episode(kind, first, last - 1, float(curve[last - 1]), float(curve_sigma[last - 1]))]


def _step(sizes: Array, sigmas: Array, to_beat: float) -> int | None:
    """Where the series steps from one course to another, if that explains it clearly better than one course does."""
    count = len(sizes)
    if count < 2 * SHORTEST or to_beat < 0.5 * count + EVIDENCE:
        return None
    medians = np.median(np.lib.stride_tricks.sliding_window_view(sizes, SHORTEST), axis=1)
    changes = np.abs(medians[SHORTEST:] - medians[:-SHORTEST]) / sigmas[SHORTEST : count - SHORTEST + 1]
    if changes.max() < 3:
        return None
    near = int(changes.argmax()) + SHORTEST
    costs = {}
    for cut in range(max(near - 3, 2), min(near + 4, count - 1)):
        sides = np.concatenate([_fit(sizes, sigmas, *part, True)[0][slice(*part)] for part in ((0, cut), (cut, count))])
        costs[cut] = float(_cost((sizes - sides) / sigmas).sum())
    best = min(costs, key=costs.__getitem__)
    return best if costs[best] < to_beat - EVIDENCE else None
