"""Each meter's share in the variance of an estimate that rests on many rows.

A filter's error is a sum of independent errors: those of its start, and those that enter at each row. One pass forward
gives the gains, and the adjoint pass back gives the weight of each. The latest rows stand for all the earlier ones.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rddr._contracts._model import Array, Indices
from rddr._estimation.errors._belief import Belief
from rddr._estimation.errors._filter import predict, whiten
from rddr._estimation.errors._model import ErrorModel, Row

FEWEST_ROWS, MOST_ROWS = 20, 300
MOST_WORK = 2e9
"""Rows, times the cube of the augmented state's size."""
UNKNOWN_OFFSET = 100.0
"""The variance, in squared sigmas, with which a faulty meter's offset begins."""


def meter_shares(
    model: ErrorModel, belief: Belief, rows: Sequence[Row], start: Array, slopes: Array, followers: Indices
) -> Array:
    """For some quantities, each meter's share of the variance. The rest is that of the model and of the start.

    Args:
        model: The error model.
        belief: After the last row.
        rows: The latest.
        start: The covariance of the plant's levels before the first row.
        slopes: Of each quantity, by the augmented state.
        followers: For each of the plant's levels, the meter with which its moves are counted; -1 for none.
    """
    count = min(belief.clock + 1, int(np.clip(MOST_WORK / model.size**3, FEWEST_ROWS, MOST_ROWS)))
    order, learned = np.arange(-count, 0) % len(rows), belief.learned
    steps = [model.transition(row, learned.variances, learned.memory) for row in rows]
    designs, identity = [model.design(row) for row in rows], np.eye(model.size)
    blank = Belief.first(model, np.zeros(model.plant), start, rows[-1].units)._replace(learned=learned)
    first = predict(model, blank, rows[order[0]]).covariance.copy()
    first[model.offsets, model.offsets] += np.diag(UNKNOWN_OFFSET * (belief.faults[:, 0] != 0))
    covariance, gains = first, []
    for number, index in enumerate(order):
        if number:
            covariance = model.predict(steps[index], np.zeros(model.size), covariance)[1]
        design, gain, _ = whiten(designs[index], covariance, np.zeros(len(designs[index])))
        covariance = covariance - gain @ gain.T
        covariance = (covariance + covariance.T) / 2
        gains.append((gain, design))
    transitions, parts = [model.carry(step, identity) for step in steps], np.zeros(slopes.shape)
    for number, (gain, design) in reversed(list(enumerate(gains))):
        slopes = slopes - slopes @ gain @ design
        parts += slopes * (slopes * steps[order[number]].variances if number else slopes @ first)
        slopes = slopes @ transitions[order[number]]
    meters, owners = np.arange(model.meters), np.full(model.size, -1)
    owners[model.slope_of] = owners[: len(model.levels)] = np.concatenate((followers, meters))
    owners[model.noises] = owners[model.outliers] = meters
    return parts @ (owners[:, None] == meters) / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
