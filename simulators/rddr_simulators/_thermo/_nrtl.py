"""The non-random two-liquid model (Renon and Prausnitz, 1968), under an ideal gas.

y_i P = x_i gamma_i Psat_i        tau_ij = a_ij + b_ij/T        G_ij = exp(-alpha_ij tau_ij)
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from rddr.plugin import Array
from rddr_simulators._thermo._component import Component, Curve
from rddr_simulators._thermo._phases import Kind, Phase, PhaseModel, R


class Boiling(NamedTuple):
    """A pure liquid."""

    log_pressure: Curve
    """ln(Psat/Pc), as a function of -Tc/T."""
    latent_heat: Curve
    """In J/mol, as a function of T."""


class Nrtl(PhaseModel):
    """The liquid's enthalpy is the ideal gas's, less the latent heats, plus the heat of mixing.

    Args:
        components: From `look_up`.
        liquids: One for each.
        a: A matrix, as are `b` and `alpha`.
    """

    def __init__(
        self, components: Sequence[Component], liquids: Sequence[Boiling], a: Array, b: Array, alpha: Array
    ) -> None:
        super().__init__(components)
        self._liquids, self._a, self._b, self._alpha = liquids, ca.DM(a), ca.DM(b), ca.DM(alpha)

    def phase(self, x: Any, T: Any, P: Any, kind: Kind) -> Phase:
        if kind == "vapour":
            return Phase(1 + 0 * T, 0 * x, 0 * T)
        log_gamma, mixing = self.activity(x, T)
        pure = zip(self._liquids, self._Tc, self._Pc, strict=True)
        log_pressures = ca.vcat([each.log_pressure(-Tc / T) + np.log(Pc) for each, Tc, Pc in pure])
        latent = ca.dot(x, ca.vcat([each.latent_heat(T) for each in self._liquids]))
        return Phase(P * ca.dot(x, self._volumes(T)) / (R * T), log_gamma + log_pressures - ca.log(P), mixing - latent)

    def activity(self, x: Any, T: Any) -> tuple[Any, Any]:
        """The logarithms of the activity coefficients, and the excess enthalpy in J/mol."""
        tau = self._a + self._b / T
        G = ca.exp(-self._alpha * tau)
        shares = ca.mtimes(G.T, x)
        mean = ca.mtimes((tau * G).T, x) / shares
        excess = tau - ca.repmat(mean.T, tau.shape[0], 1)
        # H = -R T^2 d(x . mean)/dT
        heat = R * ca.dot(x, ca.mtimes((self._b * G * (1 - self._alpha * excess)).T, x) / shares)
        return mean + ca.mtimes(G * excess, x / shares), heat

    def _volumes(self, T: Any) -> Any:
        """By Rackett's equation, with the factor of Yamada and Gunn."""
        power = 1 + (1 - ca.fmin(T / ca.DM(self._Tc), 0.95)) ** (2 / 7)
        return ca.DM(R * self._Tc / self._Pc) * ca.exp(ca.DM(np.log(0.29056 - 0.08775 * self._omega)) * power)
