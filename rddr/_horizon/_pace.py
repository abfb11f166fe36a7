"""Learning how much each input changes from row to row.

An input that rests can be averaged over many rows, and one that keeps moving cannot. For each, a ladder of scales is
weighed by the marginal likelihood of the window, and by a fading memory of earlier windows.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dposv

from rddr._horizon._plant import Plant
from rddr._horizon._problem import inverse
from rddr._horizon._screening import Screen, Story
from rddr._model import Array

LADDER = 0.04 * 2.0 ** np.arange(18)
"""In resolutions. The lowest keeps a resting input ready to follow a slow creep."""
_PRIOR = -0.7 * np.abs(np.log(LADDER / 0.15))
FADING = 0.95
STUBBORNNESS = 6.0
"""The most, in log-likelihood, that the past may count against a scale: plants change their habits."""


@dataclass(frozen=True)
class Pace:
    """The scale of each carried value's change, and the evidence so far for those that are learned."""

    resolutions: Array
    scales: Array
    evidence: Array

    @classmethod
    def initial(cls, plant: Plant, resolutions: Array) -> "Pace":
        scales = np.where(np.isnan(plant.noise), resolutions, plant.noise)
        return cls(resolutions, scales, np.zeros((len(scales), len(LADDER))))

    def learn(self, screen: Screen, story: Story) -> tuple["Pace", Story]:
        """The pace after this window, and the story with it. Jumps that a quicker pace explains better are dropped."""
        window = screen.window
        learned = np.flatnonzero(window.plant.restless & np.isnan(window.plant.noise))
        if not len(learned):
            return self, story
        spread = inverse(story.factor)
        paces, evidence = self.scales.copy(), self.evidence.copy()
        scales, jumps = story.scales.copy(), story.jumps.copy()
        for carried in learned:
            own, unit = window.changed == carried, self.resolutions[carried]
            count = int(own.sum())
            if not count:
                continue
            part, prior = spread[own] / unit, story.scales[own] / unit
            _, solved, failed = dposv(part @ part.T, np.column_stack((np.eye(count), story.unknowns[own] / unit)))
            if failed:
                continue
            # What the readings alone say of these changes: the posterior with the prior taken out.
            information, pull = solved[:, :count] - np.diag(prior**-2), solved[:, count]
            ladder = np.repeat(LADDER[:, None], count, axis=1)
            likelihood = _log_likelihood(information, pull, ladder)
            belief = _PRIOR + np.maximum(evidence[carried] - evidence[carried].max(), -STUBBORNNESS)
            if jumps[own].any():
                # A jump's price already holds its share of the evidence's penalty for a wide prior.
                refund = np.log(prior[jumps[own]]).sum() - (screen.jump_cost(jumps) - screen.jump_cost(jumps & ~own))
                jumping = _log_likelihood(information, pull, np.where(jumps[own], prior, ladder)) + refund
                if (jumping + belief).max() > (likelihood + belief).max():
                    likelihood = jumping
                else:
                    jumps[own] = False
            belief = np.exp(belief + likelihood - (belief + likelihood).max())
            paces[carried] = unit * np.exp(belief @ np.log(LADDER) / belief.sum())
            scales[own & ~jumps] = paces[carried]
            lesson = np.maximum(likelihood - likelihood.max(), -STUBBORNNESS * count) / count
            evidence[carried] = np.maximum(FADING * evidence[carried] + lesson, -2 * STUBBORNNESS)
            evidence[carried] -= evidence[carried].max()
        return replace(self, scales=paces, evidence=evidence), replace(story, scales=scales, jumps=jumps)


def _log_likelihood(information: Array, pull: Array, scales: Array) -> Array:
    """Up to a constant, for each row of `scales` as the prior standard deviations of the changes."""
    count = len(pull)
    # Bordering the matrix with the pull makes one Cholesky factorisation give the quadratic form as well.
    bordered = np.empty((len(scales), count + 1, count + 1))
    ridge = 1e-9 * np.abs(information).max() + 1e-12
    bordered[:, :count, :count] = scales[:, :, None] * (information + ridge * np.eye(count)) * scales[:, None, :]
    bordered[:, :count, :count] += np.eye(count)
    bordered[:, count, :count] = bordered[:, :count, count] = scales * pull
    bordered[:, count, count] = 1e200
    try:
        factor = np.linalg.cholesky(bordered)
    except np.linalg.LinAlgError:
        return np.zeros(len(scales))  # Rounding has swamped the information: this window teaches nothing.
    diagonal = factor.diagonal(axis1=1, axis2=2)[:, :count]
    return 0.5 * (factor[:, count, :count] ** 2).sum(axis=1) - np.log(diagonal).sum(axis=1)
