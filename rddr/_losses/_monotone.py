"""Monotone estimators: the pull of a reading is bounded, and never falls. After de Menezes (2021), appendix B."""

import numpy as np
from numpy import cos, log1p, pi, sin, sqrt, tanh, where

from rddr._contracts._model import Array
from rddr._losses._formula import Formula, log_cosh


class Monotone(Formula):
    """A convex cost, so a linear model has one minimum."""

    family = "monotone"
    convex = True


class Lav(Monotone):
    """Least absolute values, which acts like a median, with an efficiency of 64%."""

    name = "lav"
    tuned = None

    def cost(self, u: Array) -> Array:
        return u

    def influence(self, u: Array) -> Array:
        return np.ones_like(u)

    @property
    def curved(self) -> bool:
        return False


class L1L2(Monotone):
    """Charbonnier's smooth blend of squares and absolute values, with an efficiency of 96%."""

    name = "l1-l2"
    tuned = None

    def cost(self, u: Array) -> Array:
        return 2 * (sqrt(1 + u**2 / 2) - 1)

    def influence(self, u: Array) -> Array:
        return u / sqrt(1 + u**2 / 2)


class Fair(Monotone):
    """Smooth; the pull rises slowly towards c."""

    name = "fair"

    def cost(self, u: Array) -> Array:
        c = self.c
        return c**2 * (u / c - log1p(u / c))

    def influence(self, u: Array) -> Array:
        c = self.c
        return c * u / (c + u)


class Huber(Monotone):
    """Least squares up to c, and a constant pull beyond."""

    name = "huber"

    def cost(self, u: Array) -> Array:
        c = self.c
        return where(u <= c, u**2 / 2, c * u - c**2 / 2)

    def influence(self, u: Array) -> Array:
        c = self.c
        return where(u <= c, u, c)

    def _breaks(self) -> tuple[float, ...]:
        return (self.c,)


class ModifiedHuber(Monotone):
    """Huber with its corner rounded by a sine."""

    name = "modified-huber"

    def cost(self, u: Array) -> Array:
        c = self.c
        return where(u <= pi * c / 2, c**2 * (1 - cos(u / c)), c * u + c**2 * (1 - pi / 2))

    def influence(self, u: Array) -> Array:
        c = self.c
        return where(u <= pi * c / 2, c * sin(u / c), c)

    def _breaks(self) -> tuple[float, ...]:
        return (pi * self.c / 2,)


class Kong(Monotone):
    """A smooth ratio of polynomials."""

    name = "kong"

    def cost(self, u: Array) -> Array:
        c = self.c
        return u**2 / (c + u)

    def influence(self, u: Array) -> Array:
        c = self.c
        return u * (u + 2 * c) / (c + u) ** 2


class LnCosh(Monotone):
    """The same estimates as logistic."""

    name = "lncosh"

    def cost(self, u: Array) -> Array:
        c = self.c
        return log_cosh(c * u) / c

    def influence(self, u: Array) -> Array:
        c = self.c
        return tanh(c * u)


class Logistic(Monotone):
    """Maximum likelihood for logistic errors; close to Huber, and smooth."""

    name = "logistic"

    def cost(self, u: Array) -> Array:
        c = self.c
        return c**2 * log_cosh(u / c)

    def influence(self, u: Array) -> Array:
        c = self.c
        return c * tanh(u / c)


class Zhang(Monotone):
    """The same estimates as kong."""

    name = "zhang"

    def cost(self, u: Array) -> Array:
        c = self.c
        return u**2 / (2 + c * u)

    def influence(self, u: Array) -> Array:
        c = self.c
        return u * (4 + c * u) / (2 + c * u) ** 2
