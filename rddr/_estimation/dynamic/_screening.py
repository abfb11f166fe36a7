"""Telling a real move of the plant from bad readings, on the linearised window.

A robust estimator cannot: it takes the readings that show a step for gross errors, and may never return. So before
the optimiser runs, rival stories are priced against each other, in units of log-likelihood: "these readings are wrong"
against "that input jumped". One wild reading is cheaper than a jump; two that agree, in one row or in two, are dearer.
The cheapest story fixes which changes are free of their prior, and gives the optimiser its start.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrs

from rddr._contracts._model import Array, Mask
from rddr._estimation.dynamic._window import Trajectory, Window
from rddr._numerics._reductions import largest, lengths, some
from rddr._numerics._reweighting import Curvature, Root, factorise

# Readings are priced as a mixture: good; 3 % that are five times as wide; and a few that may be anything.
OUTLIER_WIDTH = 5.0
OUTLIER_HEIGHT = 0.03 / OUTLIER_WIDTH
WILD_COST = 9.0
JUMP_COST = 10.5
FURTHER_JUMP_COST = 6.0
"""Of a jump in the same row as another or the next: operators move several things at once, and ramps go on."""
BIAS_COST = 15.0
"""Of a common offset in a run of one tag's readings. It is dearer than a jump until the states contradict that."""
REJECTED = 3.0
LOOKBACK = 5
"""How many rows back a move may have begun unnoticed."""
DOUBTFUL = 8.0
"""Up to this many resolutions, a step that only one row has shown looks just like two outliers that agree."""
UNTHINKABLE = 2e3
"""Beyond this many, it is an error code such as -9999 until the next row agrees."""

_WILD_HEIGHT = np.exp(-WILD_COST)


def _mixture(residuals: Array) -> tuple[Array, Array]:
    squares = np.minimum(abs(residuals), 100.0) ** 2
    return np.exp(-0.5 * squares), OUTLIER_HEIGHT * np.exp(-0.5 / OUTLIER_WIDTH**2 * squares)


def reading_cost(residuals: Array) -> float:
    """The price of these residuals, in sigmas, as errors of the readings."""
    good, outlier = _mixture(residuals)
    return float(-np.log(good + outlier + _WILD_HEIGHT).sum())


def mixture_weights(residuals: Array) -> Array:
    good, outlier = _mixture(residuals)
    return (good + outlier / OUTLIER_WIDTH**2) / (good + outlier + _WILD_HEIGHT)


def convex_weights(residuals: Array) -> Array:
    return 1 / np.maximum(np.abs(residuals), 1.0)


class Story(NamedTuple):
    """One account of the window's readings."""

    unknowns: Array
    scales: Array
    jumps: Mask
    residuals: Array
    root: Root

    @property
    def chi2(self) -> float:
        return float(
            np.sum(np.minimum(np.abs(self.residuals), 1e100) ** 2) + np.sum((self.unknowns / self.scales) ** 2)
        )


class Doubt(NamedTuple):
    """A rival account of the newest row that cannot be ruled out yet."""

    unknowns: Array
    probability: float
    near: bool
    """Whether it is so near that the mean of both accounts is a fair estimate."""
    size: float
    """How far apart they are, in resolutions."""


class Screen:
    """The stories that can be told of one linearised window. With `wls` there is only one: every reading counts.

    Args:
        window: With the estimate that `trajectory` belongs to.
        trajectory: Its linearisation.
        young: Whether the run has just begun, so that nothing is known yet of how its inputs move.
    """

    def __init__(self, window: Window, trajectory: Trajectory, young: bool) -> None:
        self.window, self.trajectory, self._robust = window, trajectory, window.plant.setup.robust
        self._young = young and largest(trajectory.residuals) < 1e4  # A first reading of -9999 is no move.
        self._jacobian, self.base = trajectory.jacobian, trajectory.residuals
        self._curvature = Curvature(trajectory.jacobian)
        self._weights: Callable[[Array], Array] = mixture_weights if self._robust else np.ones_like

    def predict(self, before: Array) -> tuple[Story, float]:
        """Take in the newest row, trusting each reading by its innovation; and the chi-square of the innovations.

        `before` is a root of the covariance of the carried values at the row before, if the window holds one.
        """
        window, tags, row = self.window, self.window.plant.tags, self.window.rows[-1]
        if len(window.rows) == 1:
            shared = self._jacobian * window.scales
        else:
            anchor = window.rows[-2].anchor
            assert anchor is not None
            reached, first = anchor.transition.dot(before), window.row_of.searchsorted(len(window.rows) - 1)
            reached[row.given] = 0.0
            of_past = row.inverse_sigmas[:, None] * self.trajectory.values_by_carried[-1, :tags].dot(reached)
            shared = np.concatenate((of_past, self._jacobian[-tags:, first:] * window.scales[first:]), axis=1)
        covariance, scaled = factorise(shared.T, np.ones(shared.shape[1]), 1.0), self.base.copy()
        innovations = np.minimum(np.maximum(self.base[-tags:], -1e100), 1e100)
        scaled[-tags:] = innovations / lengths(covariance.T)
        story = self._descend(window.unknowns, window.scales, window.jumps, self._weights(scaled), self._weights)
        return story, float(innovations.dot(dpotrs(covariance, innovations)[0]))

    def fit(self, story: Story, convex: bool = False) -> Story:
        """Descend from `story` to a minimum nearby, roughly."""
        weigh = convex_weights if convex and self._robust else self._weights
        return self._descend(story.unknowns, story.scales, story.jumps, None, weigh)

    def _descend(
        self, unknowns: Array, scales: Array, jumps: Mask, weights: Array | None, weigh: Callable[[Array], Array]
    ) -> Story:
        precisions, residuals, convex = 1 / (scales * scales), self._residuals(unknowns), weigh is convex_weights
        weights = weigh(residuals) if weights is None else weights
        for _ in range(15):
            factor = self._curvature.factorise(weights, precisions)
            if len(unknowns):
                slope = (weights * residuals).dot(self._jacobian) + precisions * unknowns
                unknowns = unknowns - dpotrs(factor, slope)[0]
            residuals, before = self._residuals(unknowns), weights
            weights = weigh(residuals)
            if not some(abs(weights - before) > (0.1 * weights if convex else 0.05 * weights + 0.02)):
                break
        return Story(unknowns, scales, jumps, residuals, Root(factor))

    def told(self, story: Story) -> Window:
        """The window, with `story` as its estimate."""
        return self.window.but(unknowns=story.unknowns, scales=story.scales, jumps=story.jumps)

    def cost(self, story: Story) -> float:
        priors = np.where(story.jumps, 0.0, story.unknowns / story.scales)
        readings = reading_cost(story.residuals) - self._bias_savings(story)
        return readings + 0.5 * float(priors @ priors) + self.jump_cost(story.jumps)

    def _bias_savings(self, story: Story) -> float:
        """What is saved by pricing the rejected readings of an input's meter as one offset."""
        rejected, savings = self.rejected(story), 0.0
        residuals = story.residuals.reshape(rejected.shape)
        for tag in np.flatnonzero((rejected.sum(axis=0) > 2) & self.window.plant.of_input).tolist():
            if tag in self.window.plant.input_of:
                continue  # `_biases` weighs an input's only meter, over more rows.
            run = residuals[rejected[:, tag], tag]
            savings += max(reading_cost(run) - reading_cost(run - np.median(run)) - BIAS_COST, 0.0)
        return savings

    def jump_cost(self, jumps: Mask) -> float:
        if not some(jumps):
            return 0.0
        rows = self.window.row_of[jumps]
        events = 0 if self._young else 1 + int((np.diff(rows) > 1).sum())
        return events * JUMP_COST + (len(rows) - events) * FURTHER_JUMP_COST

    def at_odds(self, story: Story) -> bool:
        """Whether a reading of the newest row is rejected."""
        return largest(story.residuals[-self.window.plant.tags :]) > REJECTED

    def rejected(self, story: Story) -> Mask:
        """By row and tag."""
        return np.abs(story.residuals).reshape(len(self.window.rows), -1) > REJECTED

    def find_jumps(self, story: Story, paces: Array, resolutions: Array) -> tuple[Story, Doubt | None]:
        """The cheapest story that dropping or adding jumps leads to, and any doubt about it.

        Args:
            story: To improve on.
            paces: For each carried value, the scale of a change that is not a jump.
            resolutions: For each, the change that is about one sigma of a reading.
        """
        window = self.window
        if not self._robust or not (some(story.jumps) or self.at_odds(story)):
            return story, None
        may_jump = (window.changed >= 0) & window.plant.restless[window.changed]
        if not some(may_jump):
            return story, None
        calm, doubt = paces[window.changed], None
        story = self._drop_jumps(story, calm)
        for first in self._suspect_rows(story):
            # An input that nobody read shows only through the states, a row after it has moved.
            freed = may_jump & (window.row_of >= first - self._unread(first - 1)[window.changed])
            size = min(np.abs(story.residuals[first * window.plant.tags :]).max(), 1e6)
            wide = np.maximum(10 * size * resolutions[window.changed], story.scales)
            trial = story._replace(scales=np.where(freed, wide, story.scales), jumps=story.jumps | freed)
            trial = self._prune(self.fit(self.fit(trial, convex=True)), freed, calm, resolutions[window.changed])
            if (trial.jumps != story.jumps).any():
                jumped = self.fit(trial)
                story, loser = sorted((story, self._drop_jumps(jumped, calm)), key=self.cost)
                unchanged = (story.jumps == loser.jumps).all()
                loser = jumped if unchanged else loser
                apart = (np.abs(story.unknowns - loser.unknowns) / resolutions[window.changed])[freed].max()
                doubt = None
                near = apart < DOUBTFUL and not unchanged
                open_to_doubt = near or (0 < apart < UNTHINKABLE and not self.rejected(loser)[-1].any())
                if first == len(window.rows) - 1 and open_to_doubt and (story.jumps != loser.jumps).any():
                    # The prices are rough, so the odds are taken at their square root.
                    probability = 0.5 + 0.5 * np.tanh((self.cost(story) - self.cost(loser)) / 4)
                    doubt = Doubt(loser.unknowns, probability, near, apart)
        return story, doubt

    def _unread(self, index: int) -> Mask:
        """The carried values that no reading of a row depends on."""
        row = self.window.rows[max(index, 0)]
        assert row.anchor is not None
        return np.count_nonzero(row.anchor.by_carried[: self.window.plant.tags][row.inverse_sigmas > 0], axis=0) == 0

    def _residuals(self, unknowns: Array) -> Array:
        if unknowns is self.window.unknowns:
            return self.base
        return self.base + self._jacobian.dot(unknowns - self.window.unknowns)

    def _suspect_rows(self, story: Story) -> list[int]:
        """Where the runs of rejected readings that reach the newest row began, if a jump could pay for itself."""
        if not self.at_odds(story):
            return []
        window = self.window
        rejected, read = self.rejected(story)[::-1][:LOOKBACK], window.inverse_sigmas[::-1][:LOOKBACK] > 0
        running = np.logical_and.accumulate(rejected | ~read) & rejected & rejected[0]
        runs = {int(column.nonzero()[0][-1]) + 1 for column in running.T[rejected[0]] if some(column)}
        recent = story.residuals.reshape(len(window.rows), -1)[::-1]
        cheapest = FURTHER_JUMP_COST if self._young or story.jumps.any() else JUMP_COST - 2
        return [
            len(window.rows) - length
            for length in sorted(runs)
            if reading_cost(recent[:length][np.abs(recent[:length]) > 2]) > cheapest
            or np.abs(recent[0]).max() > DOUBTFUL
        ]

    def _prune(self, story: Story, freed: Mask, calm: Array, resolutions: Array) -> Story:
        """Give their prior back to the freed changes that explain little, the least useful first."""
        spread = story.root.spread
        covariance, unknowns = spread @ spread[freed].T, story.unknowns.copy()
        columns, scales, jumps = np.flatnonzero(freed), story.scales.copy(), story.jumps.copy()
        for _ in columns:
            variances = np.maximum(covariance[columns, np.arange(len(columns))], 0) + calm[columns] ** 2
            gains = np.where(jumps[columns], 0.5 * unknowns[columns] ** 2 / variances, np.inf)
            least = int(gains.argmin())
            if gains[least] > FURTHER_JUMP_COST:
                break
            column, link = columns[least], covariance[:, least].copy()
            unknowns -= link * unknowns[column] / variances[least]
            covariance -= np.outer(link, link[columns]) / variances[least]
            scales[column], jumps[column] = calm[column], False
        scales = np.where(freed & jumps, np.maximum(30 * resolutions, 10 * np.abs(unknowns)), scales)
        return story._replace(unknowns=unknowns, scales=scales, jumps=jumps)

    def _drop_jumps(self, story: Story, calm: Array) -> Story:
        """Try without each recent jump, and without all of one input's, which is how a spike looks."""
        window = self.window
        recent = story.jumps & (window.row_of >= len(window.rows) - 2 * LOOKBACK)
        if not some(recent):
            return story
        singles = [np.arange(len(recent)) == column for column in np.flatnonzero(recent)]
        groups = [recent & (window.changed == carried) for carried in np.unique(window.changed[recent])]
        for dropped in [group for group in groups if group.sum() > 1] + singles:
            if story.jumps[dropped].all():
                trial = story._replace(
                    unknowns=np.where(dropped, 0.0, story.unknowns),
                    scales=np.where(dropped, calm, story.scales),
                    jumps=story.jumps & ~dropped,
                )
                story = min(story, self.fit(trial), key=self.cost)
        return story
