"""The constants of a pure component."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import casadi as ca
import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial

REFERENCE_TEMPERATURE = 298.15
"""Where the ideal gas has no enthalpy, in K."""
MAX_DEGREE = 25


@dataclass(frozen=True)
class Curve:
    """A polynomial between two values of its argument, and straight lines beyond them.

    Attributes:
        coefficients: From the constant up, in a variable that runs from -1 at `low` to 1 at `high`.
    """

    coefficients: Sequence[float]
    low: float = 50.0
    high: float = 1000.0

    @classmethod
    def fit(cls, function: Callable[[float], float], low: float, high: float) -> Self:
        """The shortest polynomial that follows a function to 1e-9, or else the longest allowed."""
        points = chebyshev.chebpts2(60)
        values = np.array([function(each) for each in np.interp(points, [-1, 1], [low, high])], dtype=float)
        for degree in range(MAX_DEGREE + 1):
            series = chebyshev.chebfit(points, values, degree)
            if np.abs(chebyshev.chebval(points, series) / values - 1).max() < 1e-9:
                break
        return cls(chebyshev.cheb2poly(series).tolist(), low, high)

    def __call__(self, argument: Any) -> Any:
        u = 2 * (argument - self.low) / (self.high - self.low) - 1
        inside, total = ca.fmin(ca.fmax(u, -1), 1), 0.0
        for coefficient in self.coefficients[::-1]:
            total = total * inside + float(coefficient)
        below, above = polynomial.polyval([-1, 1], polynomial.polyder(self.coefficients)).tolist()
        return total + below * ca.fmin(u + 1, 0) + above * ca.fmax(u - 1, 0)


class HeatCapacity(Curve):
    """Of the ideal gas, in J/(mol K), as a curve in K. `HeatCapacity([35.7])` is a constant one."""

    def entropy(self, temperature: Any) -> Any:
        """Of the ideal gas at constant pressure, in J/(mol K): Gauss's rule for the integral of cp over ln T."""
        half = ca.log(temperature / REFERENCE_TEMPERATURE) / 2
        rule = zip(*(each.tolist() for each in legendre.leggauss(6)), strict=True)
        return half * sum(weight * self(REFERENCE_TEMPERATURE * ca.exp(half * (1 + point))) for point, weight in rule)

    def enthalpy(self, temperature: Any) -> Any:
        """Of the ideal gas, in J/mol."""
        return self._integral(temperature) - self._integral(REFERENCE_TEMPERATURE)

    def _integral(self, temperature: Any) -> Any:
        half = (self.high - self.low) / 2
        u = (temperature - self.low) / half - 1
        inside, total = ca.fmin(ca.fmax(u, -1), 1), 0.0
        for coefficient in polynomial.polyint(self.coefficients)[::-1]:
            total = total * inside + float(coefficient)
        slopes = polynomial.polyder(self.coefficients)
        for edge, beyond in ((-1, ca.fmin(u + 1, 0)), (1, ca.fmax(u - 1, 0))):
            value, slope = (float(polynomial.polyval(edge, each)) for each in (self.coefficients, slopes))
            total += beyond * (value + slope / 2 * beyond)
        return half * total


@dataclass(frozen=True)
class Component:
    """What a cubic equation of state needs to know of a substance, in kg/kmol, K and Pa."""

    name: str
    molar_mass: float
    critical_temperature: float
    critical_pressure: float
    acentric_factor: float
    heat_capacity: HeatCapacity | None = None
    cas: str = ""
    substance: str = ""
    """The databank's name for it."""
    polar: bool = False
