"""The Peng-Robinson and Soave-Redlich-Kwong equations of state, with van der Waals mixing.

    P = R T / (v - b) - a / ((v + delta1 b) (v + delta2 b))

The symbols are those of Michelsen and Mollerup, Thermodynamic Models.
"""

from collections.abc import Sequence
from math import pi, sqrt
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from rddr.plugin import Array
from rddr_simulators._thermo._component import Component
from rddr_simulators._thermo._phases import Kind, Phase, PhaseModel, R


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


class Cubic(PhaseModel):
    """A mixture whose phases both follow the equation.

    Args:
        components: From `look_up`, or with constants of the caller's own.
        form: "PR" or "SRK".
        kij: The symmetric matrix of interaction parameters. The default is 0.
    """

    def __init__(self, components: Sequence[Component], form: str = "PR", kij: Array | None = None) -> None:
        super().__init__(components)
        self._form, Tc, Pc = FORMS[form], self._Tc, self._Pc
        m = np.polynomial.polynomial.polyval(self._omega, self._form.m)
        critical = np.sqrt(self._form.omega_a / Pc) * R * Tc
        # sqrt(a_i) = intercept - slope sqrt(T)
        self._intercept, self._slope = ca.DM(critical * (1 + m)), ca.DM(critical * m / np.sqrt(Tc))
        self._b = ca.DM(self._form.omega_b * R * Tc / Pc)
        self._kij = ca.sparsify(ca.DM(np.zeros((len(Tc), len(Tc))) if kij is None else kij))

    def phase(self, x: Any, T: Any, P: Any, kind: Kind) -> Phase:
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
