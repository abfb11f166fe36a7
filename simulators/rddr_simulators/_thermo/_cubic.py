"""The Peng-Robinson and Soave-Redlich-Kwong equations of state, with van der Waals mixing.

    P = R T / (v - b) - a / ((v + delta1 b) (v + delta2 b))

The symbols are those of Michelsen and Mollerup, Thermodynamic Models.
"""

from collections.abc import Sequence
from math import pi, sqrt
from typing import Any, Literal, NamedTuple

import casadi as ca
import numpy as np

from rddr import InputError
from rddr.plugin import Array
from rddr_simulators._thermo._component import Component

R = 8.31446261815324
"""The gas constant, in J/(mol K)."""


class Form(NamedTuple):
    """What sets one cubic equation apart. The omegas are unrounded: five digits put a bubble point off by 0.005 K."""

    omega_a: float
    omega_b: float
    delta1: float
    delta2: float
    m: tuple[float, float, float]
    """The slope of Soave's alpha function, as a polynomial in the acentric factor."""


FORMS = {
    "PR": Form(0.4572355289213822, 0.07779607390388846, 1 + sqrt(2), 1 - sqrt(2), (0.37464, 1.54226, -0.26992)),
    "SRK": Form(1 / (9 * (2 ** (1 / 3) - 1)), (2 ** (1 / 3) - 1) / 3, 1.0, 0.0, (0.480, 1.574, -0.176)),
}


class Phase(NamedTuple):
    """One phase of a mixture."""

    compressibility: Any
    log_fugacity_coefficients: Any
    departure: Any
    """The enthalpy less that of the ideal gas, in J/mol."""


class Cubic:
    """A mixture. Its methods take CasADi symbols or numbers: a column of mole fractions, K and Pa.

    Args:
        components: From `look_up`, or with constants of the caller's own.
        form: "PR" or "SRK".
        kij: The symmetric matrix of interaction parameters. The default is 0.
    """

    def __init__(self, components: Sequence[Component], form: str = "PR", kij: Array | None = None) -> None:
        self.components, self._form = tuple(components), FORMS[form]
        self._Tc = Tc = np.array([each.critical_temperature for each in components])
        self._Pc = Pc = np.array([each.critical_pressure for each in components])
        self._omega = np.array([each.acentric_factor for each in components])
        m = np.polynomial.polynomial.polyval(self._omega, self._form.m)
        critical = np.sqrt(self._form.omega_a / Pc) * R * Tc
        # sqrt(a_i) = intercept - slope sqrt(T)
        self._intercept, self._slope = ca.DM(critical * (1 + m)), ca.DM(critical * m / np.sqrt(Tc))
        self._b = ca.DM(self._form.omega_b * R * Tc / Pc)
        self._kij = ca.sparsify(ca.DM(np.zeros((len(Tc), len(Tc))) if kij is None else kij))

    def phase(self, x: Any, T: Any, P: Any, kind: Literal["liquid", "vapour"]) -> Phase:
        """The phase at the smallest or the largest root. Where there is one root, both kinds have it."""
        delta1, delta2 = self._form.delta1, self._form.delta2
        root_T, RT = ca.sqrt(T), R * T
        root_a = self._intercept - self._slope * root_T
        shares = x * root_a
        partners = ca.sum1(shares) - ca.mtimes(self._kij, shares)
        a, b = ca.dot(shares, partners), ca.dot(x, self._b)
        A, B = a * (P / RT / RT), b * (P / RT)
        u, w = delta1 + delta2, delta1 * delta2
        Z = _root((u - 1) * B - 1, A + B * ((w - u) * B - u), -B * (A + w * B * (1 + B)), kind)
        attraction = ca.log((Z + delta1 * B) / (Z + delta2 * B)) / ((delta1 - delta2) * b * RT)
        log_phi = self._b * ((Z - 1 + a * attraction) / b) - ca.log(Z - B) - 2 * attraction * root_a * partners
        T_da_dT = -root_T * ca.dot(x * self._slope, partners)
        return Phase(Z, log_phi, RT * (Z - 1 + (T_da_dT - a) * attraction))

    def k_values(self, x: Any, y: Any, T: Any, P: Any) -> Any:
        """The ratios y/x that equal fugacities ask of this liquid and this vapour."""
        liquid, vapour = self.phase(x, T, P, "liquid"), self.phase(y, T, P, "vapour")
        return ca.exp(liquid.log_fugacity_coefficients - vapour.log_fugacity_coefficients)

    def enthalpy(self, x: Any, T: Any, P: Any, kind: Literal["liquid", "vapour"]) -> Any:
        """In J/mol, from the ideal gas at 298.15 K."""
        return ca.dot(x, self.ideal_enthalpies(T)) + self.phase(x, T, P, kind).departure

    def ideal_enthalpies(self, T: Any) -> Any:
        """Of each component as an ideal gas, in J/mol."""
        enthalpies = []
        for each in self.components:
            if each.heat_capacity is None:
                raise InputError(f"the databank has no heat capacity for {each.name!r}. Name a similar component.")
            enthalpies.append(each.heat_capacity.enthalpy(T))
        return ca.vertcat(*enthalpies)

    def wilson(self, T: Array, P: Array) -> Array:
        """Wilson's estimate of the K-values, a row for each temperature and pressure. For numbers only."""
        return self._Pc / P[:, None] * np.exp(5.373 * (1 + self._omega) * (1 - self._Tc / T[:, None]))


def _root(c2: Any, c1: Any, c0: Any, kind: str) -> Any:
    """The smallest or largest real root of Z^3 + c2 Z^2 + c1 Z + c0, in closed form so that it is no unknown."""
    shift = c2 / 3
    p = shift * shift - c1 / 3
    q = shift * (c1 / 2 - shift * shift) - c0 / 2
    discriminant = q * q - p * p * p
    # Both branches are always evaluated, so each is kept finite, with its slope, where it does not apply.
    radius = ca.sqrt(ca.fmax(p, 1e-30))
    angle = ca.acos(ca.fmin(ca.fmax(q / (radius * radius * radius), -1 + 1e-15), 1 - 1e-15))
    of_three = 2 * radius * ca.cos((angle + (2 * pi if kind == "liquid" else 0)) / 3)
    cube_root = (ca.fabs(q) + ca.sqrt(ca.fmax(discriminant, 1e-60))) ** (1 / 3)
    Z = ca.if_else(discriminant < 0, of_three, ca.sign(q) * (cube_root + p / cube_root)) - shift
    if kind == "liquid":
        # At a low pressure the liquid's root is the small difference of large terms. A Newton step restores its digits.
        Z -= (((Z + c2) * Z + c1) * Z + c0) / ((3 * Z + 2 * c2) * Z + c1)
    return Z
