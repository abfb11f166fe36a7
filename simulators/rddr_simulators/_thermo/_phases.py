"""What every model of a liquid and its vapour offers, and what follows from that."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import casadi as ca
import numpy as np

from rddr import InputError
from rddr.plugin import Array
from rddr_simulators._thermo._component import Component, HeatCapacity

R = 8.31446261815324
"""The gas constant, in J/(mol K)."""

Kind = Literal["liquid", "vapour"]


class Phase(NamedTuple):
    """One phase of a mixture."""

    compressibility: Any
    log_fugacity_coefficients: Any
    departure: Any
    """The enthalpy less that of the ideal gas, in J/mol."""


class PhaseModel:
    """A mixture. Its methods take CasADi symbols or numbers: a column of mole fractions, K and Pa."""

    def __init__(self, components: Sequence[Component]) -> None:
        self.components = tuple(components)
        self._Tc = np.array([each.critical_temperature for each in components])
        self._Pc = np.array([each.critical_pressure for each in components])
        self._omega = np.array([each.acentric_factor for each in components])

    def phase(self, x: Any, T: Any, P: Any, kind: Kind) -> Phase:
        """The liquid or the vapour."""
        raise NotImplementedError

    def enthalpy(self, x: Any, T: Any, P: Any, kind: Kind) -> Any:
        """In J/mol, from the ideal gas at 298.15 K."""
        return ca.dot(x, self.ideal_enthalpies(T)) + self.phase(x, T, P, kind).departure

    def entropy(self, x: Any, T: Any, P: Any, kind: Kind) -> Any:
        """In J/(mol K), from the ideal gas of this composition at 298.15 K and 1 Pa."""
        phase, ideal = self.phase(x, T, P, kind), ca.vcat([each.entropy(T) for each in self._heat_capacities()])
        return ca.dot(x, ideal - R * phase.log_fugacity_coefficients) - R * ca.log(P) + phase.departure / T

    def volume(self, x: Any, T: Any, P: Any, kind: Kind) -> Any:
        """In m3/mol."""
        return self.phase(x, T, P, kind).compressibility * R * T / P

    def ideal_enthalpies(self, T: Any) -> Any:
        """Of each component as an ideal gas, in J/mol."""
        return ca.vertcat(*(each.enthalpy(T) for each in self._heat_capacities()))

    def wilson(self, T: Array, P: Array) -> Array:
        """Wilson's estimate of the K-values, a row for each temperature and pressure. For numbers only."""
        return self._Pc / P[:, None] * np.exp(5.373 * (1 + self._omega) * (1 - self._Tc / T[:, None]))

    def _heat_capacities(self) -> list[HeatCapacity]:
        for each in self.components:
            if each.heat_capacity is None:
                raise InputError(f"the databank has no heat capacity for {each.name!r}. Name a similar component.")
        return [each.heat_capacity for each in self.components if each.heat_capacity]
