"""The terms that a model's balances may lack, as what each would add to the states in one row."""

import numpy as np

from rddr._contracts._model import Array, Indices
from rddr._estimation.errors._model import ErrorModel
from rddr._estimation.errors._tuning import DELAYS, FAST, SLOW, Effect


def missing_rates(model: ErrorModel, levels: Array, start: Array, units: Array) -> Array:
    """By state and term: a flow in proportion to the state, or to its change since the `start`."""
    subjects = model.subject[model.terms]
    # The first kind begins as large as a leak.
    losses = levels * units * (FAST / SLOW) / np.maximum(np.abs(start), units)
    rates = np.where(model.part[model.terms] == Effect.LOSS.value, losses[subjects], (levels - start)[subjects])
    return (np.arange(model.states)[:, None] == subjects) * rates


def missing_terms(model: ErrorModel, dynamics: Array, rates: Array, history: Array) -> Array:
    """`Row.terms`: those `rates` through the interval, and what changes if an input acts late."""
    subjects, delays = model.subject[model.terms], model.delay[model.terms]
    late = dynamics[:, subjects] * (history[delays, subjects] - history[0, subjects])
    return late + (rates + dynamics[:, : model.states] @ rates) / 2


def with_newest(history: Array, newest: Array, inputs: Indices, next_readings: Array, units: Array) -> Array:
    """The levels in the latest rows, newest first. An input's next reading tells whether its change was a spike."""
    if not len(history):
        return np.tile(newest, (max(DELAYS) + 1, 1))
    history, before, ours = np.concatenate((newest[None], history[:-1])), history[0, inputs], newest[inputs]
    undone = (np.abs(ours - before) > 3 * units[inputs]) & (
        np.abs(next_readings - before) < np.abs(next_readings - ours)
    )
    history[0, inputs[undone]] = before[undone]
    return history
