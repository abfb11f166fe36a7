"""Learning how much each input changes from row to row.

An input that rests can be averaged over many rows, and one that keeps moving cannot. For each, a ladder of scales is
weighed by the marginal likelihood of the window, and by a fading memory of earlier windows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rddr._horizon._plant import Plant
from rddr._horizon._screening import Screen, Story
from rddr._model import Array, Mask
from rddr._small import largest, some

LADDER = 0.04 * 2.0 ** np.arange(18)
"""In resolutions. The lowest keeps a resting input ready to follow a slow creep."""
_LOG_LADDER, _SQUARES, _ONES = np.log(LADDER), LADDER**2, np.ones(len(LADDER))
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
        return cls(resolutions, scales, np.zeros((len(plant.learned), len(LADDER))))

    def learn(self, screen: Screen, story: Story) -> tuple["Pace", Story]:
        """The pace after this window, and the story with it. Jumps that a quicker pace explains better are dropped."""
        window, learned = screen.window, screen.window.plant.learned
        if not len(learned):
            return self, story
        # By input and row. Each of these inputs has a change in every row but a run's first.
        columns = (window.changed == learned[:, None]).nonzero()[1].reshape(len(learned), -1)[:, -RECENT:]
        count, units = columns.shape[1], self.resolutions[learned, None]
        if not count:
            return self, story
        parts = story.root.spread[columns] / units[:, :, None]
        changes = Changes(story.unknowns[columns] / units, parts @ parts.swapaxes(1, 2))
        paces, past, jumps = self.scales[learned, None] / units, self.evidence, story.jumps
        belief = _PRIOR + np.maximum(past, -STUBBORNNESS)
        try:
            likelihoods = changes.log_likelihoods(paces)
            for at in jumps[columns].any(axis=1).nonzero()[0].tolist() if some(jumps) else ():
                own, without = Changes(changes.means[at], changes.covariances[at]), jumps.copy()
                without[columns[at]] = False
                widths, price = (
                    story.scales[columns[at]] / units[at],
                    screen.jump_cost(jumps) - screen.jump_cost(without),
                )
                calm, jumping = own.without_and_with(jumps[columns[at]], widths, float(paces[at, 0]))
                jumping -= price
                stays = (jumping + belief[at]).max() > (calm + belief[at]).max()
                likelihoods[at], jumps = (jumping, jumps) if stays else (calm, without)
        except np.linalg.LinAlgError:
            return self, story
        if not largest(likelihoods) < np.inf:
            return self, story  # Rounding has swamped the information: this window teaches nothing.

        belief = np.exp(_below_best(belief + likelihoods))
        paces, scales = self.scales.copy(), story.scales.copy()
        paces[learned] = found = units[:, 0] * np.exp(belief.dot(_LOG_LADDER) / belief.dot(_ONES))
        scales[columns] = found[:, None]
        scales[jumps] = story.scales[jumps]
        lessons = np.maximum(_below_best(likelihoods) / count, -STUBBORNNESS)
        evidence = _below_best(np.maximum(FADING * past + lessons, -2 * STUBBORNNESS))
        return Pace(self.resolutions, paces, evidence), story._replace(scales=scales, jumps=jumps)


class Changes(NamedTuple):
    """The posterior of each input's recent changes, or of one input's. The unit is its resolution."""

    means: Array
    covariances: Array

    def log_likelihoods(self, pace: Array | float) -> Array:
        """By rung: the marginal likelihood with that scale for every change, over that with their present `pace`."""
        variances, directions = np.linalg.eigh(self.covariances)
        variances = np.maximum(variances, 1e-14 * variances[..., -1:] + 1e-100)
        pulls = (self.means[..., None, :] @ directions)[..., 0, :] / variances
        # What the readings alone say along each direction: the posterior with the prior taken out.
        information = np.maximum(1 / variances - pace**-2, 1e-9 / variances[..., :1])
        squares = np.empty((*np.shape(pace)[:1], len(LADDER) + 1, 1))
        squares[..., :-1, 0], squares[..., -1, :] = _SQUARES, pace**2
        shrinking = 1 + information[..., None, :] * squares
        terms = (pulls * pulls)[..., None, :] * squares / shrinking - np.log(shrinking)
        totals = terms.dot(np.full(terms.shape[-1], 0.5))
        return totals[..., :-1] - totals[..., -1:]

    def without_and_with(self, jumps: Mask, widths: Array, pace: float) -> tuple[Array, Array]:
        """One input's `log_likelihoods` if its jumps are ordinary changes, and if they keep their wide priors."""
        information = np.linalg.inv(self.covariances)
        pulls = information @ self.means
        narrowed = np.linalg.inv(information + np.diag(jumps * (pace**-2 - widths**-2)))
        means = narrowed @ pulls
        volumes = np.linalg.slogdet(narrowed)[1] - np.linalg.slogdet(self.covariances)[1]
        # A jump's price already holds its share of the evidence's penalty for a wide prior, so the widths cancel.
        cost = 0.5 * (pulls @ (self.means - means) - volumes) + jumps.sum() * np.log(pace)
        others = Changes(self.means[~jumps], self.covariances[~jumps][:, ~jumps])
        return Changes(means, narrowed).log_likelihoods(pace) - cost, others.log_likelihoods(pace)


def _below_best(scores: Array) -> Array:
    return scores - np.maximum.reduce(scores, 1, keepdims=True)
