"""The ends of the intervals, checked against the objective itself.

A standard deviation describes the objective only if that is a parabola. On a plateau it can look small, or absurd.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rddr._base._errors import SimulationError
from rddr._tools.fit._problem import Objective, ParameterTrial
from rddr._tools.fit._rank import Rank
from rddr._tools.fit._search import default_optimizer, descend

END_TOLERANCE_FACTOR = 1.25
"""An end stands if the objective puts it within this factor of its distance."""
PLATEAU_DISTANCE_RATIO = 3.0
"""Distances that differ by more than this factor show a plateau, not a minimum."""
PLATEAU_EFFECT_SHARE = 0.02
"""On a plateau, a parameter has less than this share of the effect that it has at the estimate."""


class Interval(NamedTuple):
    """The distances from the estimate to the ends."""

    below: float
    above: float
    flat: bool


def interval(objective: Objective, best: ParameterTrial, linear: Rank, index: int, half_width: float) -> Interval:
    """Where the objective, with the other parameters refitted, rises as much as a parabola would at `half_width`."""
    centre, variance = best.parameters, linear.covariance[index, index]
    target, held = half_width**2 / variance / 2, ~linear.free | (np.arange(len(centre)) == index)
    bound = objective.at_bound(centre).any()

    # With a time constant below 0, or far out of range, a model can take minutes to fail.
    signed, curved = objective.dynamic & (centre * objective.start > 0), False

    def height(sign: int, distance: float, refit: bool = True) -> float:
        """The root of the rise, as a share of the target's."""
        nonlocal curved
        for direction in (linear.covariance[index] / variance, np.eye(len(centre))[index]):
            point = centre + sign * distance * direction
            flipped = signed & (point * centre <= 0)
            if curved and signed[index] and not 0 < point[index] / centre[index] < 10:
                return 0.0  # The valley goes on and on, so this end is left open.
            flipped[index] = False
            try:
                trial = objective.at(np.where(flipped, centre / 5, point), None, best.parts)
                break
            except SimulationError:
                continue
        else:
            return np.inf
        if refit and trial.objective > best.objective + target / 2 and not held.all():
            before = trial.objective
            trial = descend(
                objective, trial, default_optimizer(0.02, max_iterations=8), (target / 2) ** 0.5, held
            ).trial
            curved |= before - trial.objective > target / 2 and not flipped.any()
        return float(np.sqrt(max(trial.objective - best.objective, 0.0) / target))

    ends, limited, size = [], [], 0.7 * objective.magnitudes(centre)[index]
    for sign, room in ((-1, centre[index] - objective.lower[index]), (1, objective.upper[index] - centre[index])):
        end = min(half_width, room)
        # Far out, a simulator is slow to fail, so a wide interval is approached from within.
        if end and not (
            end < size
            and 1 / END_TOLERANCE_FACTOR < height(sign, end, refit=False) * half_width / end < END_TOLERANCE_FACTOR
        ):
            end = _end(partial(height, sign), min(end, size), room, half_width)
        ends.append(end)
        limited.append(end == room)
    open_ends = [end for end, stopped in zip(ends, limited, strict=True) if not stopped]
    sizes = np.array([*open_ends, *([] if bound else [half_width])])
    flat = not open_ends or np.isinf(ends).any() or sizes.max() > PLATEAU_DISTANCE_RATIO * sizes.min()
    if flat and len(open_ends) == 2 and (ratios := 1 + np.array([-ends[0], ends[1]]) / centre[index]).min() > 0:
        # The objective of a factor, such as that of Arrhenius, is a parabola in its logarithm.
        sizes = np.abs([*np.log(ratios), half_width / centre[index]])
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


def _end(height: Callable[[float], float], distance: float, room: float, half_width: float) -> float:
    """The distance at which `height` passes 1, to about 5 %; `room` if it does not before that."""
    inside, outside = 0.0, np.inf
    for _ in range(25):
        found = height(distance)
        if abs(found - 1) < 0.05:
            return distance
        inside, outside = (distance, outside) if found < 1 else (inside, distance)
        if inside == room or (np.isinf(outside) and inside > 1e3 * half_width):
            return room
        if inside > 0.9 * outside:
            break
        if inside and np.isfinite(outside):
            distance = (inside * outside) ** 0.5
        else:
            farthest = room if inside > 0.8 * room else (inside + room) / 2
            distance = min(distance / np.clip(found, 0.2, 5) * (1.03 if found < 1 else 0.97), farthest)
    return min((inside + outside) / 2, room)
