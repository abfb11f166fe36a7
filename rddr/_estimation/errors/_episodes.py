"""From a subject's lasting events to the episodes that a report tells of."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rddr._estimation.errors import _tuning as tuning
from rddr._estimation.errors._changes import Change
from rddr._estimation.errors._knowledge import Parameter
from rddr._estimation.errors._model import is_faulty
from rddr._estimation.errors._tuning import Effect


class Episode(NamedTuple):
    """From `start` until just before `end`, in the model's time. `size` is what it had reached by then."""

    kind: str
    start: float
    end: float
    size: float
    sigma: float
    rivals: tuple[str, ...] = ()


def meter_episodes(changes: Sequence[Change], offset: float, sigma: float, alpha: float) -> list[Episode]:
    """A meter's biases and drifts, in its sigmas, given its changes and the `offset` that it has now."""
    episodes, drifting = list[Episode](), False
    for change, end, reached, spread in _stretches(changes, offset, sigma):
        began = change.before + change.size * (change.part != Effect.SLOPE)
        moved = abs(reached - began) > tuning.SOUND / 2
        drifting = change.part == Effect.SLOPE or (drifting and change.part == Effect.LEVEL and moved)
        last = episodes[-1] if episodes and episodes[-1].end == change.time else None
        if not is_faulty(alpha, np.array((reached, drifting * began)), np.array((spread, change.before_sigma))).any():
            continue
        episode = Episode("drift" if drifting and moved else "bias", change.time, end, reached, spread, change.rivals)
        # A new slope, or a step that a sound meter might make, only corrects the course of the same fault.
        if last and (change.part == Effect.SLOPE or abs(change.size) < tuning.SOUND):
            episode = episodes.pop()._replace(end=end, size=reached, sigma=spread)
            faded = abs(reached - last.size) > max(tuning.SOUND, 0.4 * abs(last.size))
            episode = episode._replace(kind="drift") if faded else episode
        episodes.append(episode)
    return episodes


def parameter_episodes(changes: Sequence[Change], now: Parameter, value: float, alpha: float) -> list[Episode]:
    """How an assumed parameter differed from the case's `value` at the start, and how any has changed since."""
    confidence, episodes = -ndtri(alpha / 100), list[Episode]()
    rivals = next((each.rivals for each in changes if each.at_start and each.part == Effect.LEVEL), now.rivals)
    changes = [change for change in changes if not (change.at_start and change.part == Effect.LEVEL)]
    first = (changes[0].time, changes[0].before, changes[0].before_sigma) if changes else (np.inf, now.value, now.sigma)
    if now.assumed and abs(first[1] - value) > confidence * first[2]:
        episodes.append(Episode("offset", -np.inf, first[0], first[1] - value, first[2], rivals))
    for change, end, reached, spread in _stretches(changes, now.value, now.sigma):
        if change.part == Effect.LEVEL:
            episodes.append(Episode("step", change.time, end, change.size, change.size_sigma, change.rivals))
            continue
        size = reached - change.before
        spread = min(abs(size) * change.size_sigma / abs(change.size), np.hypot(spread, change.before_sigma))
        if episodes and (last := episodes[-1]).kind == "drift" and last.size * size > 0:
            episodes[-1] = last._replace(end=end, size=last.size + size, sigma=np.hypot(last.sigma, spread))
        elif abs(size) > 2 * spread:
            episodes.append(Episode("drift", change.time, end, size, spread, change.rivals))
    return episodes


def _stretches(changes: Sequence[Change], level: float, sigma: float) -> list[tuple[Change, float, float, float]]:
    """Each change, with the time of the next one, and the level and its sigma just before that."""
    ends = [(each.time, each.before, each.before_sigma) for each in changes[1:]] + [(np.inf, level, sigma)]
    return [(change, *end) for change, end in zip(changes, ends, strict=False)]
