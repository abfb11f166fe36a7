"""Learning how much each input changes from row to row.

An input that rests can be averaged over many rows, and one that keeps moving cannot. For each, a ladder of scales is
weighed by the marginal likelihood of the window, and by a fading memory of earlier windows.
"""

from dataclasses import dataclass, replace

import numpy as np

from rddr._horizon._plant import Plant
from rddr._horizon._problem import inverse
from rddr._horizon._screening import Screen, Story
from rddr._model import Array

LADDER = 0.04 * 2.0 ** np.arange(18)
"""In resolutions. The lowest keeps a resting input ready to follow a slow creep."""
_LOG_LADDER = np.log(LADDER)
_PRIOR = -0.7 * np.abs(np.log(LADDER / 0.15))
RECENT = 10
"""The rows that the scale is learned from, and given to. In a longer window, older rows keep theirs."""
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
        # By input and row. Each of these inputs has a change in every row but a run's first.
        columns = np.nonzero(window.changed == learned[:, None])[1].reshape(len(learned), -1)[:, -RECENT:]
        count, units = columns.shape[1], self.resolutions[learned, None]
        if not count:
            return self, story
        parts, priors = inverse(story.factor)[columns] / units[:, :, None], story.scales[columns] / units
        ladder = LADDER[:, None].repeat(count, axis=1)
        jumps = story.jumps.copy()
        belief = _PRIOR + np.maximum(self.evidence[learned], -STUBBORNNESS)
        try:
            # What the readings alone say of these changes: the posterior with the prior taken out.
            information = np.asarray(np.linalg.inv(parts @ parts.swapaxes(1, 2)), dtype=np.float64)
            pulls = (information @ (story.unknowns[columns] / units)[:, :, None])[:, :, 0]
            information -= np.eye(count) / priors[:, None, :] ** 2
            likelihoods = _log_likelihoods(information, pulls, ladder)
            for at in np.flatnonzero(jumps[columns].any(axis=1)).tolist():
                jumped, without = jumps[columns[at]], jumps.copy()
                without[columns[at]] = False
                # A jump's price already holds its share of the evidence's penalty for a wide prior.
                refund = np.log(priors[at, jumped]).sum() - (screen.jump_cost(jumps) - screen.jump_cost(without))
                scales = np.where(jumped, priors[at], ladder)
                jumping = _log_likelihoods(information[at, None], pulls[at, None], scales)[0] + refund
                if (jumping + belief[at]).max() > (likelihoods[at] + belief[at]).max():
                    likelihoods[at] = jumping
                else:
                    jumps = without
        except np.linalg.LinAlgError:
            return self, story  # Rounding has swamped the information: this window teaches nothing.

        belief = np.exp(_below_best(belief + likelihoods))
        paces, evidence, scales = self.scales.copy(), self.evidence.copy(), story.scales.copy()
        paces[learned] = units[:, 0] * np.exp(belief @ _LOG_LADDER / belief.sum(axis=1))
        scales[columns] = np.where(jumps[columns], scales[columns], paces[learned, None])
        lessons = np.maximum(_below_best(likelihoods) / count, -STUBBORNNESS)
        evidence[learned] = _below_best(np.maximum(FADING * evidence[learned] + lessons, -2 * STUBBORNNESS))
        return Pace(self.resolutions, paces, evidence), replace(story, scales=scales, jumps=jumps)


def _below_best(scores: Array) -> Array:
    return scores - scores.max(axis=1, keepdims=True)


def _log_likelihoods(information: Array, pulls: Array, scales: Array) -> Array:
    """By input and rung, up to a constant, with `scales` as the prior standard deviations of the changes."""
    inputs, (rungs, count) = len(pulls), scales.shape
    identity = np.eye(count)
    ridges = 1e-9 * np.abs(information).max(axis=(1, 2), keepdims=True) + 1e-12
    # Bordering the matrix with the pull makes one Cholesky factorisation give the quadratic form as well.
    bordered = np.empty((inputs, rungs, count + 1, count + 1))
    bordered[..., :count, :count] = (information + ridges * identity)[:, None] + identity / scales[..., None] ** 2
    bordered[..., count, :count] = bordered[..., :count, count] = pulls[:, None]
    bordered[..., count, count] = 1e200
    factor = np.linalg.cholesky(bordered)
    diagonal = factor.diagonal(axis1=2, axis2=3)[..., :count]
    return 0.5 * (factor[..., count, :count] ** 2).sum(axis=2) - np.log(diagonal * scales).sum(axis=2)
