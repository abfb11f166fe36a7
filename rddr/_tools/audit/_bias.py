"""Bias updates, replayed as the plant would have met them."""

import numpy as np

from rddr._contracts._model import Array
from rddr._tools.audit._statistics import t_test

POLICIES = {"never": "Never", "always": "At every result", "significant": "When the t test finds a bias"}
FEWEST, MOST = 3, 20
"""Of the results since the last update that the t test is made on."""


def replay(residuals: Array, sampled: Array, delay: float, policy: str, alpha: float) -> tuple[Array, int]:
    """The bias in force when each sample was taken, and the number of updates.

    Args:
        residuals: Of the model as it stands, with no update.
        sampled: The times of the samples.
        delay: From a sample to its result, before which that cannot be used.
    """
    after, first, updates = np.zeros(len(residuals) + 1), 0, 0
    for last in range(1, len(after)):
        after[last] = after[last - 1]
        recent = residuals[max(first, last - MOST) : last] - after[last]
        if policy == "always" or (policy == "significant" and len(recent) >= FEWEST and t_test(recent, alpha).side):
            after[last] += recent.mean()
            first, updates = last, updates + 1
    arrived = np.minimum(np.searchsorted(sampled + delay, sampled, side="right"), np.arange(len(sampled)))
    return after[arrived], updates
