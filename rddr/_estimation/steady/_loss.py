"""The objective of a row."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from rddr._contracts._estimator import Estimator
from rddr._contracts._model import Array, Mask
from rddr._estimation.steady.redundancy._algebra import squares
from rddr._losses import make_estimator

LEAST_WEIGHT, MOST_WEIGHT = 1e-9, 1e6
CURVATURE_STEP = 1e-3
"""A curvature is found from the weight of an error that is larger by this share."""
NEWTON_SIGMAS = 0.5
"""After a step of fewer sigmas than this, Newton's is tried. It is taken if it is downhill, and under twice this."""
USUAL_ERROR = 10.0
"""Beyond this many sigmas, a gross error is taken to be less likely as the square of its size."""


@dataclass(frozen=True)
class Loss:
    """The objective: the estimator's loss on the readings, and least squares on the other observations."""

    estimator: Estimator | None
    """None for least squares throughout."""
    judged: Mask
    rough: bool = False
    """Whether the fit is only a start for another."""

    @property
    def convex(self) -> bool:
        return self.estimator is None or self.estimator.convex

    @cached_property
    def rejects_outright(self) -> bool:
        """Whether the loss levels off far out, so that every choice of readings to reject is a minimum."""
        return self.estimator is not None and bool(np.ptp(self.estimator.loss(np.array([20.0, 200.0]))) < 1)

    def relaxed(self) -> Loss:
        """The convex loss whose fit this one starts from."""
        return self if self.convex else Loss(_huber(), self.judged, rough=True)

    def total(self, errors: Array) -> Array:
        if self.estimator is None:
            return squares(errors) * 0.5
        losses = self.estimator.loss(errors)
        return (losses if self._all_judged else np.where(self.judged, losses, errors**2 / 2)).sum(axis=-1)

    def price(self, errors: Array) -> Array:
        """What rival minima are judged by.

        A loss that levels off charges no more for 200 sigma than for 5. On its own it would explain mere noise by a
        huge error in a small stream, which the balances hardly see.
        """
        if not self.rejects_outright:
            return self.total(errors)
        return self.total(errors) + 2 * np.log(np.maximum(np.abs(errors) / USUAL_ERROR, 1)).sum(axis=-1)

    def weights(self, errors: Array) -> Array:
        if self.estimator is None:
            return np.ones(errors.shape)
        weights = self.estimator.weight(errors)
        return weights if self._all_judged else np.where(self.judged, weights, 1.0)

    def bounded_weights(self, errors: Array) -> Array:
        """The weights, kept where a matrix made of them can be factorised."""
        return np.minimum(np.maximum(self.weights(errors), LEAST_WEIGHT), MOST_WEIGHT)

    def curvatures(self, errors: Array, weights: Array) -> Array:
        """The second derivatives, given the weights. A thousandth of those is mixed in, so that none is quite 0."""
        return weights + 0.999 / CURVATURE_STEP * (self.bounded_weights((1 + CURVATURE_STEP) * errors) - weights)

    @cached_property
    def _all_judged(self) -> bool:
        return np.count_nonzero(self.judged) == len(self.judged)


@cache
def _huber() -> Estimator:
    return make_estimator("huber", None, None)
