"""Least squares, and the estimators that fit no other family. After de Menezes (2021), appendix B."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from numpy import exp, expm1, log, log1p, where

from rddr._contracts._model import Array
from rddr._losses._formula import Formula, size


class Wls(Formula):
    """Weighted least squares: the best for Normal errors, and no defence against a bad reading."""

    name = "wls"
    family = "not robust"
    convex = True
    tuned = None

    def cost(self, u: Array) -> Array:
        return u**2 / 2

    def influence(self, u: Array) -> Array:
        return u

    def loss(self, residual: Array) -> Array:
        return 0.5 * size(residual) ** 2

    def weight(self, residual: Array) -> Array:
        return np.ones(np.shape(residual))


class ContaminatedNormal(Formula):
    """Maximum likelihood when a share p of the readings has b times the noise."""

    name = "contaminated-normal"
    family = "quasi-robust"
    tuned = "p"
    held: ClassVar = {"b": 10.0}
    p: float
    b: float

    def cost(self, u: Array) -> Array:
        p, b = self.p, self.b
        return -np.logaddexp(log(1 - p) - u**2 / 2, log(p / b) - u**2 / (2 * b**2))

    def influence(self, u: Array) -> Array:
        p, b = self.p, self.b
        odds = (1 - p) * b / p * exp(-(u**2) / 2 * (1 - 1 / b**2))
        return u * (odds + 1 / b**2) / (odds + 1)

    @classmethod
    def span(cls, constants: Mapping[str, float]) -> tuple[float, float]:
        return 1e-12, 0.9

    def check(self) -> None:
        self.require(self.p < 1 < self.b, "p below 1 and b above 1")


class Muller(Formula):
    """Least squares up to c, where the pull drops to half and stays."""

    name = "muller"
    family = "quasi-robust"

    def cost(self, u: Array) -> Array:
        c = self.c
        return where(u <= c, u**2 / 2, c * u / 2)

    def influence(self, u: Array) -> Array:
        c = self.c
        return where(u <= c, u, c / 2)

    def _breaks(self) -> tuple[float, ...]:
        return (self.c,)


class Barron(Formula):
    """Its shape a runs from least squares (2) through l1-l2 (1) and cauchy (0) towards welsch."""

    name = "barron"
    family = "adaptive"
    held: ClassVar = {"a": 1.0}
    signed = ("a",)
    a: float

    def cost(self, u: Array) -> Array:
        a, c = self.a, self.c
        if a == 2:
            return (u / c) ** 2 / 2
        logarithm = log1p((u / c) ** 2 / (2 - a))
        return (2 - a) / a * expm1(a / 2 * logarithm) if a else logarithm

    def influence(self, u: Array) -> Array:
        a, c = self.a, self.c
        return u / c**2 * (1 if a == 2 else exp((a / 2 - 1) * log1p((u / c) ** 2 / (2 - a))))

    def __init__(self, **constants: float) -> None:
        super().__init__(**constants)
        self.convex = self.a >= 1

    def check(self) -> None:
        self.require(self.a <= 2, "a of 2 or less")


class GeneralizedT(Formula):
    """Maximum likelihood for the generalised t distribution; cauchy at p = 2."""

    name = "generalized-t"
    family = "adaptive"
    tuned = "q"
    held: ClassVar = {"p": 2.0}
    p: float
    q: float

    def cost(self, u: Array) -> Array:
        p, q = self.p, self.q
        return (q + 1 / p) * log1p(u**p / q)

    def influence(self, u: Array) -> Array:
        p, q = self.p, self.q
        return (p * q + 1) * u ** (p - 1) / (q + u**p)

    @property
    def curved(self) -> bool:
        return self.p == 2

    def check(self) -> None:
        self.require(1 <= self.p <= 4, "p from 1 to 4")
