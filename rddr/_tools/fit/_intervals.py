"""The ends of the intervals, checked against the objective itself.

A standard deviation describes the objective only if that is a parabola. On a plateau it can look small, or absurd.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array
from rddr._tools.fit._problem import Objective, ParameterTrial
from rddr._tools.fit._rank import Rank
from rddr._tools.fit._search import default_optimizer, descend

END_TOLERANCE_FACTOR = 1.25
"""An end stands if the objective puts it within this factor of its distance."""
PLATEAU_DISTANCE_RATIO = 3.0
"""Distances that differ by more than this factor show a plateau, not a minimum."""
SKEWED_DISTANCE_RATIO = 10.0
"""The same, where the readings close the interval at both ends."""
PLATEAU_EFFECT_SHARE = 0.02
"""On a plateau, a parameter has less than this share of the effect that it has at the estimate."""
NEAR_SHARE = 0.7
"""Of a parameter's magnitude. Farther out a simulator is slow to fail, so a wide interval is approached from within."""


class Interval(NamedTuple):
    """The distances from the estimate to the ends."""

    below: float
    above: float
    flat: bool


class LikelihoodProfile:
    """The objective along one parameter, with the others refitted. Heights are the root of its rise, over the root of
    that of a parabola at `half_width`."""

    def __init__(self, objective: Objective, best: ParameterTrial, linear: Rank, index: int, half_width: float) -> None:
        self.objective, self.best, self.index, self.half_width = objective, best, index, half_width
        variance = linear.covariance[index, index]
        self._direction, self.target = linear.covariance[index] / variance, half_width**2 / variance / 2
        self._held = ~linear.free | (np.arange(len(linear.free)) == index)
        self._curved = False
        self.linear_ends = {sign: self._linear_end(sign) for sign in (-1, 1)}
        # For each side, the direction of the latest refitted point.
        self._valley = {
            sign: (point - best.parameters) / (sign * end) for sign, (end, point) in self.linear_ends.items() if end
        }

    def room(self, sign: int) -> float:
        bound = self.objective.lower if sign < 0 else self.objective.upper
        return abs(bound - self.best.parameters)[self.index]

    def _linear_end(self, sign: int) -> tuple[float, Array]:
        """The distance to the end if the model were linear, and the parameters there.

        It is nearer than `half_width` where a bound stops a parameter.
        """
        end, objective, centre = min(self.half_width, self.room(sign)), self.objective, self.best.parameters
        point = centre + sign * end * self._direction
        if not end or not ((point < objective.lower) | (point > objective.upper))[~self._held].any():
            return end, point

        def refitted(distance: float) -> tuple[float, Array]:
            moved = centre + sign * distance * np.eye(len(centre))[self.index]
            return objective.promised(self.best.extrapolated(moved), self._held)

        end = _end(lambda distance: self._height(refitted(distance)[0]), end, self.room(sign), self.half_width, 0.01)
        return end, refitted(end)[1]

    def height(self, sign: int, distance: float) -> float:
        objective, centre, index = self.objective, self.best.parameters, self.index
        # With a time constant below 0, or far out of range, a model can take minutes to fail.
        signed = objective.dynamic & (centre * objective.start > 0)
        for direction in (self._valley[sign], np.eye(len(centre))[index]):
            point = centre + sign * distance * direction
            flipped = signed & (point * centre <= 0)
            if self._curved and signed[index] and not 0 < point[index] / centre[index] < 10:
                return 0.0  # The valley goes on and on, so this end is left open.
            flipped[index] = False
            with suppress(SimulationError):
                trial = objective.at(np.where(flipped, centre / 5, point), None, self.best.parts)
                break
        else:
            return np.inf
        before, least = trial.objective, trial.objective
        if before > self.best.objective + self.target / 2:
            least = objective.promised(trial, self._held)[0]
        if before - least > self.target / 2:  # Too much to take the linear model's word for.
            optimizer = default_optimizer(0.2, max_iterations=8)
            trial = descend(objective, trial, optimizer, (self.target / 2) ** 0.5, self._held).trial
            least, self._valley[sign] = trial.objective, (trial.parameters - centre) / (sign * distance)
            self._curved |= before - least > self.target / 2 and not flipped.any()
        return self._height(least)

    def _height(self, objective: float) -> float:
        return float(np.sqrt(max(objective - self.best.objective, 0.0) / self.target))


def intervals(profiles: list[LikelihoodProfile]) -> list[Interval]:
    """Where each profile rises to 1."""
    straight = len(profiles) > 1 and _straight(profiles)
    return [_interval(each, straight) for each in profiles]


def _straight(profiles: list[LikelihoodProfile]) -> bool:
    """Whether the model is as good as linear at two opposite points that take the parameters to their ends at once.

    That spares a trial at each end of each interval.
    """
    objective, best = profiles[0].objective, profiles[0].best
    places, widths = [each.index for each in profiles], np.array([each.half_width for each in profiles])
    if (widths > NEAR_SHARE * objective.magnitudes(best.parameters)[places]).any():
        return False
    changes, target = np.zeros((2, len(best.parameters))), min(each.target for each in profiles)
    for each in profiles:
        ends = np.array([point for _, point in each.linear_ends.values()]) - best.parameters
        changes += ends if changes[0, each.index] <= changes[1, each.index] else ends[::-1]
    # Parameters that move together would take each other several times too far.
    changes /= max(np.median(np.abs(changes[:, places]).max(axis=0) / widths), 1.0)
    usual = np.sqrt(2 * target) * len(profiles) ** 0.25
    for change in changes:
        try:
            trial = objective.at(best.parameters + change, None, best.parts)
        except SimulationError:
            return False
        expected = best.extrapolated(trial.parameters)
        heights = np.sqrt(2 * np.maximum(np.array([trial.objective, expected.objective]) - best.objective, 0))
        # The share by which a linear model misses grows with the distance, so a farther point is the harder test.
        allowed = (END_TOLERANCE_FACTOR - 1) * max(usual, heights.min())
        if max(np.linalg.norm(trial.residuals - expected.residuals), np.ptp(heights)) > allowed:
            return False
    return True


def _interval(profile: LikelihoodProfile, straight: bool) -> Interval:
    objective, centre, index, half_width = profile.objective, profile.best.parameters, profile.index, profile.half_width
    ends, open_ends, ratios, near = [], [], [], NEAR_SHARE * objective.magnitudes(centre)[index]
    for sign in (-1, 1):
        room, end = profile.room(sign), profile.linear_ends[sign][0]
        expected = half_width if end == room else end
        if end and not straight:
            first = profile.height(sign, min(end, near))
            if not (end < near and 1 / END_TOLERANCE_FACTOR < first * expected / end < END_TOLERANCE_FACTOR):
                end = _end(partial(profile.height, sign), min(end, near), room, half_width, first=first)
        ends.append(end)
        if end != room:
            open_ends.append(end)
            ratios.append(end / expected)
    sizes = np.array([*ratios, *([] if objective.at_bound(centre).any() else [1.0])])
    limit = SKEWED_DISTANCE_RATIO if len(open_ends) == 2 else PLATEAU_DISTANCE_RATIO
    flat = not open_ends or np.isinf(ends).any() or sizes.max() > limit * sizes.min()
    if flat and len(open_ends) == 2 and (factors := 1 + np.array([-ends[0], ends[1]]) / centre[index]).min() > 0:
        # The objective of a factor, such as that of Arrhenius, is a parabola in its logarithm.
        sizes = np.abs([*np.log(factors), half_width / centre[index]])
        flat = not sizes.max() < END_TOLERANCE_FACTOR**2 * sizes.min()
    return Interval(ends[0], ends[1], bool(flat))


def dip(objective: Objective, best: ParameterTrial, linear: Rank, index: int, misfit: float) -> float:
    """How far the minimum is below a plateau at the parameter's start; 0 unless that is less than the `misfit`.

    Whatever the model leaves unexplained, such as a biased meter, can dig a hollow at the edge of a plateau.
    """
    change, variance = objective.start[index] - best.parameters[index], linear.covariance[index, index]
    if change**2 / variance < PLATEAU_DISTANCE_RATIO**2:
        return 0.0
    try:
        trial = objective.at(best.parameters + change * np.eye(len(best.parameters))[index], None, best.parts)
    except SimulationError:
        return 0.0
    level = np.linalg.norm(trial.slopes[:, index]) < PLATEAU_EFFECT_SHARE * np.linalg.norm(best.slopes[:, index])
    depth = trial.objective - best.objective
    return depth if level and 0 < depth < misfit else 0.0


def _end(
    height: Callable[[float], float],
    distance: float,
    room: float,
    half_width: float,
    tolerance: float = 0.05,
    first: float | None = None,
) -> float:
    """The distance at which `height` passes 1; `room` if it does not before that. `first` is that at `distance`."""
    inside, outside, heights = 0.0, np.inf, {}
    for _ in range(25):
        found, first = height(distance) if first is None else first, None
        if abs(found - 1) < tolerance:
            return distance
        heights[distance] = found
        inside, outside = (distance, outside) if found < 1 else (inside, distance)
        if inside == room or (np.isinf(outside) and inside > 1e3 * half_width):
            return room
        if inside > (1 - 2 * tolerance) * outside:
            break
        if inside and np.isfinite(outside):
            share = (1 - heights[inside]) / (heights[outside] - heights[inside])
            distance = inside * (outside / inside) ** np.clip(share, 0.2, 0.8)
        else:
            farthest = room if inside > 0.8 * room else (inside + room) / 2
            distance = min(distance / np.clip(found, 0.2, 5) * (1.03 if found < 1 else 0.97), farthest)
    return min((inside + outside) / 2, room)
