"""Soft redescending estimators. After de Menezes (2021), appendix B, with its misprints corrected."""

from collections.abc import Mapping
from typing import ClassVar

from numpy import arctan, exp, expm1, log, log1p, maximum, minimum, pi, select, sqrt, tanh, where

from rddr._contracts._model import Array
from rddr._losses._formula import Formula, size


class Soft(Formula):
    """The pull of a reading tends to 0 as it moves away."""

    family = "soft redescending"


class Alamgir(Soft):
    """Very near least squares in the middle, then a quick fall."""

    name = "alamgir"

    def cost(self, u: Array) -> Array:
        c = self.c
        g = exp(-((u / c) ** 2))
        return 4 * c**2 * (1 + 3 * g) / (3 * (1 + g) ** 3) - 2 * c**2 / 3

    def influence(self, u: Array) -> Array:
        c = self.c
        g = exp(-((u / c) ** 2))
        return 16 * u * g**2 / (1 + g) ** 4


class BabHadiashar(Soft):
    """Least squares up to c, then a pull that falls as 1/u."""

    name = "bab-hadiashar"

    def cost(self, u: Array) -> Array:
        c = self.c
        return where(u <= c, u**2 / 2, c**2 * (log(u / c) + 1 / 2))

    def influence(self, u: Array) -> Array:
        c = self.c
        return where(u <= c, u, c**2 / u)

    def _breaks(self) -> tuple[float, ...]:
        return (self.c,)


class Bell(Soft):
    """Smooth, between cauchy and welsch."""

    name = "bell"

    def cost(self, u: Array) -> Array:
        c = self.c
        return 5 * c**2 / 4 * (1 - 1 / (1 + u**2 / (5 * c**2)) ** 2)

    def influence(self, u: Array) -> Array:
        c = self.c
        return u / (1 + u**2 / (5 * c**2)) ** 3


class BlakeZisserman(Soft):
    """Normal errors on a uniform floor of outliers."""

    name = "blake-zisserman"

    def cost(self, u: Array) -> Array:
        c = self.c
        return log((1 + c) / (exp(-(u**2)) + c)) / log(10)

    def influence(self, u: Array) -> Array:
        c = self.c
        return 2 * u * exp(-(u**2)) / ((exp(-(u**2)) + c) * log(10))

    @classmethod
    def span(cls, constants: Mapping[str, float]) -> tuple[float, float]:
        return 1e-15, 100


class Cauchy(Soft):
    """Maximum likelihood for Cauchy errors; the pull falls as 1/u."""

    name = "cauchy"

    def cost(self, u: Array) -> Array:
        c = self.c
        return c**2 / 2 * log1p((u / c) ** 2)

    def influence(self, u: Array) -> Array:
        c = self.c
        return u / (1 + (u / c) ** 2)


class Correntropy(Soft):
    """A Gaussian kernel of width c; the same estimates as welsch."""

    name = "correntropy"

    def cost(self, u: Array) -> Array:
        c = self.c
        return -expm1(-(u**2) / (2 * c**2)) / (c * sqrt(2 * pi))

    def influence(self, u: Array) -> Array:
        c = self.c
        return u / (c**3 * sqrt(2 * pi)) * exp(-(u**2) / (2 * c**2))


class Danish(Soft):
    """Least squares up to c, then a jump to almost no pull."""

    name = "danish"
    D: float

    def cost(self, u: Array) -> Array:
        c, D = self.c, self.D
        return where(u <= c, u**2 / 2, D - c / 2 * exp(-(u**2) / c))

    def influence(self, u: Array) -> Array:
        c = self.c
        return where(u <= c, u, u * exp(-(u**2) / c))

    def dependent(self) -> dict[str, float]:
        return {"D": self.c**2 / 2 + self.c / 2 * exp(-self.c)}

    def _breaks(self) -> tuple[float, ...]:
        return (self.c,)


class GemanMcClure(Soft):
    """Smooth, with a bounded cost; the pull falls as 1/u^3."""

    name = "geman-mcclure"

    def cost(self, u: Array) -> Array:
        c = self.c
        return u**2 / (c**2 + u**2)

    def influence(self, u: Array) -> Array:
        c = self.c
        return 2 * u * c**2 / (c**2 + u**2) ** 2


class Ggw(Soft):
    """The generalised Gauss weight: least squares up to c, then a smooth fall."""

    name = "ggw"
    tuned = "a"
    held: ClassVar = {"b": 1.5, "c": (0.8709, 1.06282, 1.3, 1.5)}
    a: float
    b: float

    def cost(self, u: Array) -> Array:
        a, b, c = self.a, self.b, self.c
        from scipy.special import gamma, gammainc

        t = maximum(u - c, 0) ** b / (2 * a)
        first, second = ((2 * a) ** s * gamma(s) * gammainc(s, t) / b for s in (1 / b, 2 / b))
        return minimum(u, c) ** 2 / 2 + c * first + second

    def influence(self, u: Array) -> Array:
        a, b, c = self.a, self.b, self.c
        return where(u <= c, u, u * exp(-((u - c) ** b) / (2 * a)))

    def check(self) -> None:
        self.require(1 <= self.b <= 8, "b from 1 to 8")

    def _breaks(self) -> tuple[float, ...]:
        return (self.c,)


class Insha(Soft):
    """Very near least squares in the middle; the pull falls as 1/u^7."""

    name = "insha"

    def cost(self, u: Array) -> Array:
        c = self.c
        return c**2 / 4 * (arctan((u / c) ** 2) + (u / c) ** 2 / (1 + (u / c) ** 4))

    def influence(self, u: Array) -> Array:
        c = self.c
        return u * (1 / (1 + (u / c) ** 4)) ** 2


class Jin(Soft):
    """A biweight up to c, then a pull that falls as 1/u."""

    name = "jin"
    held: ClassVar = {"a": 0.65}
    a: float

    def cost(self, u: Array) -> Array:
        a, c = self.a, self.c
        tail = c**2 * a / 6 * (6 * (1 - a) ** 2 * log(u / c) + a**2 - 3 * a + 3)
        return where(u <= c, c**2 / 6 * (1 - (1 - a * (u / c) ** 2) ** 3), tail)

    def influence(self, u: Array) -> Array:
        a, c = self.a, self.c
        return where(u <= c, a * u * (1 - a * (u / c) ** 2) ** 2, c**2 * a * (1 - a) ** 2 / u)

    def check(self) -> None:
        self.require(self.a <= 1, "a of 1 or less")

    def _breaks(self) -> tuple[float, ...]:
        return (self.c,)


class Kumar(Soft):
    """Huber up to b, then a Gaussian fall."""

    name = "kumar"
    tuned = "a"
    tied = ("b",)
    a: float
    b: float
    D: float

    def cost(self, u: Array) -> Array:
        a, b, D = self.a, self.b, self.D
        return select([u <= a, u <= b], [u**2 / 2, a * u - a**2 / 2], D - a * b / 2 * exp(1 - (u / b) ** 2))

    def influence(self, u: Array) -> Array:
        a, b = self.a, self.b
        return select([u <= a, u <= b], [u, a], a * u / b * exp(1 - (u / b) ** 2))

    def dependent(self) -> dict[str, float]:
        a, b = self.a, getattr(self, "b", 2 * self.a)
        return {"b": b, "D": 3 * a * b / 2 - a**2 / 2}

    @classmethod
    def span(cls, constants: Mapping[str, float]) -> tuple[float, float]:
        return 1e-3, constants.get("b", 1e4)

    def check(self) -> None:
        self.require(self.a <= self.b * (1 + 1e-12), "a no larger than b")

    def _breaks(self) -> tuple[float, ...]:
        return self.a, self.b


class Lorentzian(Soft):
    """The same estimates as geman-mcclure; it is not cauchy."""

    name = "lorentzian"

    def cost(self, u: Array) -> Array:
        c = self.c
        return 1 - 1 / (1 + u**2 / (2 * c**2))

    def influence(self, u: Array) -> Array:
        c = self.c
        return u / (c**2 * (1 + u**2 / (2 * c**2)) ** 2)


class MerrillSchweppe(Soft):
    """Least squares up to c, then a cost that grows as the square root."""

    name = "merrill-schweppe"

    def cost(self, u: Array) -> Array:
        c = self.c
        return where(u <= c, u**2 / 2, 2 * c**1.5 * sqrt(u) - 3 / 2 * c**2)

    def influence(self, u: Array) -> Array:
        c = self.c
        return where(u <= c, u, c**1.5 / sqrt(u))

    def _breaks(self) -> tuple[float, ...]:
        return (self.c,)


class Ramsay(Soft):
    """A weight that falls exponentially from the start."""

    name = "ramsay"

    def cost(self, u: Array) -> Array:
        c = self.c
        return (1 - (1 + c * u) * exp(-c * u)) / c**2

    def influence(self, u: Array) -> Array:
        c = self.c
        return u * exp(-c * u)

    @classmethod
    def span(cls, constants: Mapping[str, float]) -> tuple[float, float]:
        return 1e-4, 100


class Sech(Soft):
    """Smooth, with a bounded cost and an exponential fall."""

    name = "sech"

    def cost(self, u: Array) -> Array:
        c = self.c
        return 1 - 2 * exp(-c * u) / (1 + exp(-2 * c * u))

    def influence(self, u: Array) -> Array:
        c = self.c
        return c * tanh(c * u) * 2 * exp(-c * u) / (1 + exp(-2 * c * u))

    @classmethod
    def span(cls, constants: Mapping[str, float]) -> tuple[float, float]:
        return 1e-4, 100


class Welsch(Soft):
    """The default: smooth, and a reading 8 sigmas out keeps under a thousandth of its weight."""

    name = "welsch"

    def cost(self, u: Array) -> Array:
        c = self.c
        return -(c**2) / 2 * expm1(-((u / c) ** 2))

    def influence(self, u: Array) -> Array:
        c = self.c
        return u * exp(-((u / c) ** 2))

    # The default estimator runs many times a row, so it skips the general route.
    def loss(self, residual: Array) -> Array:
        return expm1(size(residual) ** 2 * (-1 / self.c**2)) * (-(self.c**2) / 2)

    def weight(self, residual: Array) -> Array:
        return exp(size(residual) ** 2 * (-1 / self.c**2))


class Wu(Soft):
    """Least squares up to c, then a pull of 1 that shrinks by the factor a with each sigma."""

    name = "wu"
    held: ClassVar = {"a": 0.5}
    a: float

    def cost(self, u: Array) -> Array:
        a, c = self.a, self.c
        return where(u <= c, u**2 / 2, expm1((u - c) * log(a)) / log(a) + c**2 / 2)

    def influence(self, u: Array) -> Array:
        a, c = self.a, self.c
        return where(u <= c, u, exp((u - c) * log(a)))

    def check(self) -> None:
        self.require(self.a < 1, "a below 1")

    def _breaks(self) -> tuple[float, ...]:
        return (self.c,)


class Xie(Soft):
    """Smooth, with a quicker fall than welsch."""

    name = "xie"

    def cost(self, u: Array) -> Array:
        c = self.c
        return tanh((u / c) ** 2 / 2)

    def influence(self, u: Array) -> Array:
        c = self.c
        g = exp(-((u / c) ** 2))
        return 4 * u * g / (c**2 * (1 + g) ** 2)


class Youssef(Soft):
    """Least squares up to c, then a jump to a Cauchy tail."""

    name = "youssef"

    def cost(self, u: Array) -> Array:
        c = self.c
        return where(u <= c, u**2 / 2, log1p(u**2) + c**2 / 2 - log1p(c**2))

    def influence(self, u: Array) -> Array:
        c = self.c
        return where(u <= c, u, 2 * u / (u**2 + 1))

    def _breaks(self) -> tuple[float, ...]:
        return (self.c,)
