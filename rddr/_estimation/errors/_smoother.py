"""A stretch of rows as a linear Gaussian model, with the believed events in it; and its smoother."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rddr._contracts._model import Array
from rddr._estimation.errors._belief import Belief
from rddr._estimation.errors._filter import whiten
from rddr._estimation.errors._hypotheses import Events, EventSet
from rddr._estimation.errors._learning import Learned
from rddr._estimation.errors._model import ErrorModel, Row, Transition


class Stage(NamedTuple):
    """One row. On reaching it, `z` gains `shift`, and `root` times independent standard variables."""

    transition: Transition
    shift: Array
    root: Array


class Horizon(NamedTuple):
    """Rows, and the arrival cost: what the earlier rows say of `z` at the first one."""

    mean: Array
    covariance: Array
    stages: list[Stage]

    @classmethod
    def of(cls, model: ErrorModel, arrival: Belief, rows: Sequence[Row], believed: Events, learned: Learned) -> Horizon:
        """`arrival` has been predicted to the first of the `rows`."""
        _, members, known = np.intersect1d(arrival.pending.events.keys(), believed.keys(), return_indices=True)
        stages, clock = [], arrival.clock - rows[0].span
        for row in rows:
            clock += row.span
            events = believed.take((believed.onset == clock) & (clock > arrival.clock))
            kicks, step = (
                events.kicks(model.entries, model.size),
                model.transition(row, learned.variances, learned.memory),
            )
            stages.append(Stage(step, kicks @ events.mean, kicks * np.sqrt(events.variance)))
        pending, variances = arrival.pending, believed.variance[known]
        earlier = EventSet.of(members, pending.events.mean, variances, pending.overlaps(members), pending.scores)
        return cls(*earlier.applied(pending, arrival.mean, arrival.covariance), stages)


def smooth(model: ErrorModel, horizon: Horizon, first: int) -> list[tuple[Array, Array]]:
    """The mean and covariance of `z` at the `first` few rows, given all of them (Durbin and Koopman, 2012, 4.4)."""
    mean, covariance, passes = horizon.mean, horizon.covariance, []
    for index, (step, shift, root) in enumerate(horizon.stages):
        if index:
            mean, covariance = model.predict(step, mean, covariance)
            mean, covariance = mean + shift, covariance + root @ root.T
        design = model.design(step.row)
        design, gain, innovations = whiten(design, covariance, step.row.target - design @ mean)
        mean, covariance = mean + gain @ innovations, covariance - gain @ gain.T
        passes.append((step, design, gain, innovations, mean, covariance))
    score, information, smoothed = np.zeros(model.size), np.zeros((model.size,) * 2), []
    for index, (step, design, gain, innovations, mean, covariance) in reversed(list(enumerate(passes))):
        if index < first:
            smoothed.append((mean + covariance @ score, covariance - covariance @ information @ covariance))
        if index:
            transition = model.carry(step, np.eye(model.size))
            seen = design @ transition
            transition -= gain @ seen
            score = innovations @ seen + score @ transition
            information = seen.T @ seen + transition.T @ information @ transition
    return smoothed[::-1]
