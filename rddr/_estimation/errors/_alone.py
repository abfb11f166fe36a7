"""The event test on one meter at a time, for a plant that is too large to test all at once."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rddr._case._setup import Setup
from rddr._contracts._model import Array, Mask
from rddr._estimation.errors._belief import Belief
from rddr._estimation.errors._episodes import Episode, meter_episodes
from rddr._estimation.errors._filter import advance
from rddr._estimation.errors._knowledge import Knowledge, knowledge_of
from rddr._estimation.errors._model import ErrorModel, Level, Row
from rddr._estimation.errors._tuning import SOUND, Role

RUN = 10
"""Only a meter whose residuals lean beyond a sound offset over so many readings is tested."""


def leans(residuals: Array) -> Mask:
    """For each stretch of `RUN` rows, whether the standardised residuals lean beyond a sound offset."""
    sums = sliding_window_view(np.nan_to_num(residuals).clip(-2 * SOUND, 2 * SOUND), RUN, axis=0).sum(axis=-1)
    return np.abs(sums) >= RUN * (SOUND + 0.5)


def episodes_alone(setup: Setup, times: Array, discrepancies: Array, residuals: Array) -> list[Episode]:
    """A meter's lasting faults, from its disagreements with each row's robust fit. Sizes are in the units of those."""
    known = np.isfinite(residuals) & (residuals != 0)
    times, scores = times[known], residuals[known].clip(-1e5, 1e5)
    if len(scores) < RUN or not leans(scores).any():
        return []
    model, none, one = ErrorModel(setup, [Level("", Role.METER)], alone=True), np.zeros(0), np.ones(1)
    belief, blank = Belief.first(model, none, np.zeros((0, 0)), none), np.zeros((0, 0))
    for time, score in zip(times.tolist(), scores[:, None], strict=True):
        row = Row(time, 1, none, none, blank, none, none, np.zeros((1, 0)), one[None], score, score, 0 * one)
        belief = advance(model, belief, row)[0]
    found = knowledge_of(model, belief, one, Knowledge())
    sigma = float(np.median(discrepancies[known] / residuals[known]))
    episodes = meter_episodes(found.changes, found.meters[0].offset, found.meters[0].offset_sigma, model.alpha)
    return [each._replace(size=sigma * each.size, sigma=sigma * each.sigma) for each in episodes]
