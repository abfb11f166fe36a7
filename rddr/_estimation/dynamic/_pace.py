"""Learning how much each input changes from row to row.

An input that rests can be averaged over many rows, and one that keeps moving cannot. For each, a ladder of scales is
weighed by the marginal likelihood of the window, and by a fading memory of earlier windows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyev

from rddr._contracts._model import Array, Mask
from rddr._estimation.dynamic._plant import Plant
from rddr._estimation.dynamic._screening import Screen, Story
from rddr._numerics._reductions import largest, least, some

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
        first = least(columns)
        parts = story.root.spread_from(int(first))[columns - first] / units[:, :, None]
        changes = Changes(story.unknowns[columns] / units, parts @ parts.swapaxes(1, 2))
        paces, past, jumps = self.scales[learned, None] / units, self.evidence, story.jumps
        belief = _PRIOR + np.maximum(past, -STUBBORNNESS)
        try:
            likelihoods = changes.log_likelihoods(paces)
            for at in jumps[columns].any(axis=1).nonzero()[0].tolist() if some(jumps) else ():
                without = jumps.copy()
                without[columns[at]] = False
                widths, price = (
                    story.scales[columns[at]] / units[at],
                    screen.jump_cost(jumps) - screen.jump_cost(without),
                )
                calm, jumping = changes.without_and_with(at, jumps[columns[at]], widths, float(paces[at, 0]))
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
    """The posterior of each input's recent changes. The unit is its resolution."""

    means: Array
    covariances: Array

    def log_likelihoods(self, pace: Array | float) -> Array:
        """By input and rung: the marginal likelihood with that scale for every change, over that with `pace`."""
        variances, pulls = np.empty((2, *self.means.shape))
        for at, covariance in enumerate(self.covariances):
            variances[at], directions, _ = dsyev(covariance.T)
            pulls[at] = self.means[at].dot(directions)
        variances = np.maximum(variances, 1e-14 * variances[:, -1:] + 1e-100)
        pulls /= variances
        # What the readings alone say along each direction: the posterior with the prior taken out.
        information = np.maximum(1 / variances - 1 / pace**2, 1e-9 / variances[:, :1])
        squares = np.empty((len(pulls), len(LADDER) + 1, 1))
        squares[:, :-1, 0], squares[:, -1] = _SQUARES, pace**2
        shrinking = 1 + information[:, None] * squares
        totals = np.add.reduce((pulls * pulls)[:, None] * squares / shrinking - np.log(shrinking), 2)
        return 0.5 * (totals[:, :-1] - totals[:, -1:])

    def without_and_with(self, at: int, jumps: Mask, widths: Array, pace: float) -> tuple[Array, Array]:
        """One input's `log_likelihoods` if its jumps are ordinary changes, and if they keep their wide priors."""
        means, covariance = self.means[at], self.covariances[at]
        information = np.linalg.inv(covariance)
        pulls, narrowed = information @ means, np.linalg.inv(information + np.diag(jumps * (pace**-2 - widths**-2)))
        calm = Changes((narrowed @ pulls)[None], narrowed[None])
        volumes = np.linalg.slogdet(narrowed)[1] - np.linalg.slogdet(covariance)[1]
        # A jump's price already holds its share of the evidence's penalty for a wide prior, so the widths cancel.
        cost = 0.5 * (pulls @ (means - calm.means[0]) - volumes) + jumps.sum() * np.log(pace)
        others = Changes(means[None, ~jumps], covariance[~jumps][None, :, ~jumps])
        jumping = np.zeros(len(LADDER)) if jumps.all() else others.log_likelihoods(pace)[0]
        return calm.log_likelihoods(pace)[0] - cost, jumping


def _below_best(scores: Array) -> Array:
    return scores - np.maximum.reduce(scores, 1, keepdims=True)
