"""Hard redescending estimators. After de Menezes (2021), appendix B, with its misprints corrected."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from numpy import cos, maximum, minimum, pi, select, sin, sqrt, tanh, where

from rddr._contracts._estimator import gauss_legendre
from rddr._contracts._model import Array
from rddr._losses._formula import Formula, log_cosh, root


class Hard(Formula):
    """A reading has no pull beyond the last break, which is `c` unless the estimator says otherwise."""

    family = "hard redescending"

    def _breaks(self) -> tuple[float, ...]:
        return (self.c,)


class Asad(Hard):
    """A biweight in the fourth power, flatter in the middle."""

    name = "asad"

    def cost(self, u: Array) -> Array:
        c = self.c
        t = minimum(u / c, 1)
        return (c * t) ** 2 / 45 * (3 * t**8 - 10 * t**4 + 15)

    def influence(self, u: Array) -> Array:
        c = self.c
        return where(u <= c, 2 / 3 * u * (1 - (u / c) ** 4) ** 2, 0)


class Andrews(Hard):
    """One arch of a sine."""

    name = "andrews"

    def cost(self, u: Array) -> Array:
        c = self.c
        return c**2 * (1 - cos(minimum(u / c, pi)))

    def influence(self, u: Array) -> Array:
        c = self.c
        return where(u <= pi * c, c * sin(u / c), 0)

    def _breaks(self) -> tuple[float, ...]:
        return (pi * self.c,)


class Biweight(Hard):
    """Tukey's bisquare: smooth, with no pull beyond c."""

    name = "biweight"

    def cost(self, u: Array) -> Array:
        c = self.c
        t = minimum(u / c, 1)
        return c**2 / 6 * (1 - (1 - t**2) ** 3)

    def influence(self, u: Array) -> Array:
        c = self.c
        return where(u <= c, u * (1 - (u / c) ** 2) ** 2, 0)


class Collins(Hard):
    """Least squares up to q, then a hyperbolic tangent down to r."""

    name = "collins"
    tuned = "a"
    held: ClassVar = {"r": (3.5, 4.0, 4.5, 5.0)}
    a: float
    r: float
    q: float
    D: float

    def cost(self, u: Array) -> Array:
        a, r, q, D = self.a, self.r, self.q, self.D
        return select([u <= q, u <= r], [u**2 / 2, D - 2 * log_cosh(a / 2 * (r - u))], D)

    def influence(self, u: Array) -> Array:
        a, r, q = self.a, self.r, self.q
        return select([u <= q, u <= r], [u, a * tanh(a / 2 * (r - u))], 0)

    def dependent(self) -> dict[str, float]:
        a, r = self.a, self.r
        q = root(lambda q: q - a * math.tanh(a * (r - q) / 2), 0, r)
        return {"q": q, "D": q**2 / 2 + 2 * float(log_cosh(np.array(a * (r - q) / 2)))}

    def _breaks(self) -> tuple[float, ...]:
        return self.q, self.r


class Hampel(Hard):
    """Three straight lines: least squares to a, a constant pull to b, and down to none at c."""

    name = "hampel"
    tuned = "a"
    tied = ("b", "c")
    a: float
    b: float

    def cost(self, u: Array) -> Array:
        a, b, c = self.a, self.b, self.c
        top = a * b - a**2 / 2 + a * (c - b) / 2
        return select(
            [u <= a, u <= b, u <= c], [u**2 / 2, a * u - a**2 / 2, top - a * (c - u) ** 2 / (2 * (c - b))], top
        )

    def influence(self, u: Array) -> Array:
        a, b, c = self.a, self.b, self.c
        return select([u <= a, u <= b, u <= c], [u, a, a * (c - u) / (c - b)], 0)

    def dependent(self) -> dict[str, float]:
        return {"b": 2 * self.a, "c": 4 * self.a}

    @classmethod
    def span(cls, constants: Mapping[str, float]) -> tuple[float, float]:
        b, c = constants.get("b"), constants.get("c")
        return b / 3.999 if b and not c else 1e-3, b or (c / 2.001 if c else 1e4)

    def check(self) -> None:
        self.require(self.a * (1 - 1e-12) <= self.b < self.c, "a no larger than b, and b below c")

    def _breaks(self) -> tuple[float, ...]:
        return self.a, self.b, self.c


class HyperbolicTangent(Hard):
    """Collins with a free slope. A and B are shape constants, not the moments of other libraries."""

    name = "hyperbolic-tangent"
    tuned = "A"
    held: ClassVar = {"B": (0.70, 0.8234, 0.90, 0.95), "k": (4.0, 4.5, 5.0, 5.5), "r": (4.0, 4.0, 5.0, 5.5)}
    A: float
    B: float
    k: float
    r: float
    q: float
    D: float

    def cost(self, u: Array) -> Array:
        A, B, r, q, D = self.A, self.B, self.r, self.q, self.D
        return select([u <= q, u <= r], [u**2 / 2, D - 2 * A / B * log_cosh(self._slope() * (r - u))], D)

    def influence(self, u: Array) -> Array:
        A, k, r, q = self.A, self.k, self.r, self.q
        return select([u <= q, u <= r], [u, sqrt(A * (k - 1)) * tanh(self._slope() * (r - u))], 0)

    def dependent(self) -> dict[str, float]:
        A, B, k, r, h = self.A, self.B, self.k, self.r, self._slope()
        q = root(lambda q: q - math.sqrt(A * (k - 1)) * math.tanh(h * (r - q)), 0, r)
        return {"q": q, "D": q**2 / 2 + 2 * A / B * float(log_cosh(np.array(h * (r - q))))}

    def _slope(self) -> float:
        self.require(self.k > 1, "k above 1")
        return self.B * math.sqrt((self.k - 1) / self.A) / 2

    def _breaks(self) -> tuple[float, ...]:
        return self.q, self.r


class Lqq(Hard):
    """Linear, quadratic, quadratic: a smooth pull with a gentle descent."""

    name = "lqq"
    tuned = "b"
    held: ClassVar = {"c": (0.8, 0.9823, 1.2, 1.4), "s": 1.5}
    signed = ("D1",)
    a: float
    b: float
    s: float

    def cost(self, u: Array) -> Array:
        a, b, c, s = self.a, self.b, self.c, self.s
        inner, t = maximum(minimum(u, b + c) - c, 0), np.clip(u - b - c, 0, a)
        tail = (c + b - b * s / 2) * t + (s - 1) / a * (t**3 / 6 - a * t**2 / 2)
        return minimum(u, b + c) ** 2 / 2 - s * inner**3 / (6 * b) + tail

    def influence(self, u: Array) -> Array:
        a, b, c, s = self.a, self.b, self.c, self.s
        t = u - b - c
        tail = c + b - b * s / 2 + (s - 1) / a * (t**2 / 2 - a * t)
        return select([u <= c, u <= b + c, u <= a + b + c], [u, u - s / (2 * b) * (u - c) ** 2, tail], 0)

    def dependent(self) -> dict[str, float]:
        b, c, s = self.b, self.c, self.s
        self.require(1 < s <= 2, "s above 1, and no larger than 2")
        a = (b * s - 2 * b - 2 * c) / (1 - s)
        D1 = ((-(b**3) - (a + 3 * c) * b**2 - 3 * c * (a + c) * b - 3 * a * c**2 - c**3) * s + (b + c) ** 3) / (6 * a)
        D2 = (1 - s) * a**2 / 3 + (1 - s / 2) * a * b + (1 / 2 - s / 6) * b**2 + a * c + b * c + c**2 / 2
        return {"a": a, "D1": D1, "D2": D2}

    def _breaks(self) -> tuple[float, ...]:
        return self.c, self.b + self.c, self.a + self.b + self.c


class AsadQadir1(Hard):
    """A biweight in the sixth power."""

    name = "asad-qadir-1"

    def cost(self, u: Array) -> Array:
        c = self.c
        t = minimum(u / c, 1)
        return (c * t) ** 2 / 56 * (14 - 7 * t**6 + 2 * t**12)

    def influence(self, u: Array) -> Array:
        c = self.c
        return where(u <= c, u / 2 * (1 - (u / c) ** 6) ** 2, 0)


class AsadQadir2(Hard):
    """A biweight in the eighth power."""

    name = "asad-qadir-2"

    def cost(self, u: Array) -> Array:
        c = self.c
        t = minimum(u / c, 1)
        return (c * t) ** 2 / 180 * (45 - 18 * t**8 + 5 * t**16)

    def influence(self, u: Array) -> Array:
        c = self.c
        return where(u <= c, u / 2 * (1 - (u / c) ** 8) ** 2, 0)


class Optimal(Hard):
    """A polynomial fit to the estimator of least bias at its efficiency."""

    name = "optimal"
    tuned = "e"
    held: ClassVar = {"c": (0.00081, 0.00082006, 0.00049, 0.00033), "d": (0.005, 0.0050349, 0.003, 0.002)}
    tied = ("a",)
    signed = ("a",)
    a: float
    b: float
    d: float
    e: float

    def cost(self, u: Array) -> Array:
        a, b, c, d, e = self.a, self.b, self.c, self.d, self.e
        t = minimum(u, b)
        return where(u <= a, u**2 / 2, t**2 / 2 - c * t**4 / 4 + d * t**6 / 6 - e * t**8 / 8)

    def influence(self, u: Array) -> Array:
        a, b, c, d, e = self.a, self.b, self.c, self.d, self.e
        return select([u <= a, u <= b], [u, u - c * u**3 + d * u**5 - e * u**7], 0)

    def dependent(self) -> dict[str, float]:
        c, d, e = self.c, self.d, self.e
        # Where the polynomial never meets the straight line, it starts at 0.
        a = math.sqrt(2 * c / (d + math.sqrt(d**2 - 4 * c * e))) if d**2 >= 4 * c * e else 0.0
        b = math.sqrt(root(lambda x: 1 - c * x + d * x**2 - e * x**3, 0, d / e + e ** (-1 / 3)))
        return {"a": a, "b": b}

    @classmethod
    def span(cls, constants: Mapping[str, float]) -> tuple[float, float]:
        return 1e-7, 10

    def check(self) -> None:
        self.require(0 <= self.a < self.b, "a from 0 to b")

    def _breaks(self) -> tuple[float, ...]:
        return self.a, self.b


class Qadir(Hard):
    """The same estimates as biweight."""

    name = "qadir"

    def cost(self, u: Array) -> Array:
        c = self.c
        t = minimum(u / c, 1)
        return (c * t) ** 2 / 96 * (t**4 - 3 * t**2 + 3)

    def influence(self, u: Array) -> Array:
        c = self.c
        return where(u <= c, u / 16 * (1 - (u / c) ** 2) ** 2, 0)


class Smith(Hard):
    """A weight that falls as a parabola to 0 at c."""

    name = "smith"

    def cost(self, u: Array) -> Array:
        c = self.c
        t = minimum(u / c, 1)
        return c**2 / 4 * (1 - (1 - t**2) ** 2)

    def influence(self, u: Array) -> Array:
        c = self.c
        return where(u <= c, u * (1 - (u / c) ** 2), 0)


class Talwar(Hard):
    """Least squares that drops every reading beyond c."""

    name = "talwar"

    def cost(self, u: Array) -> Array:
        c = self.c
        return minimum(u, c) ** 2 / 2

    def influence(self, u: Array) -> Array:
        c = self.c
        return where(u <= c, u, 0)


class Uk(Hard):
    """Asad's weight, sharpened by a sine."""

    name = "uk"

    def cost(self, u: Array) -> Array:
        c = self.c
        # The integral of the influence has no closed form.
        nodes, shares = gauss_legendre()
        end = minimum(u, c)
        return end * (self.influence(np.multiply.outer(end, nodes)) @ shares)

    def influence(self, u: Array) -> Array:
        c = self.c
        g = (1 - (u / c) ** 4) ** 2
        return where(u <= c, 3 / 2 * u * g * sin(2 / 3 * g), 0)


class Yang1(Hard):
    """Least squares up to c, then a parabola down to a."""

    name = "yang-1"
    held: ClassVar = {"a": (3.0, 3.5, 4.0, 4.5)}
    a: float
    D: float

    def cost(self, u: Array) -> Array:
        a, c, D = self.a, self.c, self.D
        return select([u <= c, u <= a], [u**2 / 2, D - c * (a - u) ** 3 / (3 * (a - c) ** 2)], D)

    def influence(self, u: Array) -> Array:
        a, c = self.a, self.c
        return select([u <= c, u <= a], [u, c * (a - u) ** 2 / (a - c) ** 2], 0)

    def dependent(self) -> dict[str, float]:
        return {"D": self.c**2 / 2 + self.c * (self.a - self.c) / 3}

    @classmethod
    def span(cls, constants: Mapping[str, float]) -> tuple[float, float]:
        return 1e-3, constants["a"] * (1 - 1e-9)

    def check(self) -> None:
        self.require(self.c < self.a, "c below a")

    def _breaks(self) -> tuple[float, ...]:
        return self.c, self.a


class Yang2(Hard):
    """Huber that drops every reading beyond a."""

    name = "yang-2"
    held: ClassVar = {"a": (3.0, 3.5, 4.0, 4.5)}
    a: float

    def cost(self, u: Array) -> Array:
        a, c = self.a, self.c
        return where(u <= c, u**2 / 2, c * minimum(u, a) - c**2 / 2)

    def influence(self, u: Array) -> Array:
        a, c = self.a, self.c
        return select([u <= c, u <= a], [u, c], 0)

    @classmethod
    def span(cls, constants: Mapping[str, float]) -> tuple[float, float]:
        return 1e-3, constants["a"] * (1 - 1e-9)

    def check(self) -> None:
        self.require(self.c < self.a, "c below a")

    def _breaks(self) -> tuple[float, ...]:
        return self.c, self.a
