"""The enthalpy of the gas, by Peng-Robinson."""

from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from rddr import InputError
from rddr_simulators._membrane._settings import MembraneSettings
from rddr_simulators._thermo import Cubic, HeatCapacity, identities, look_up

BAR = 1e5
ZERO_CELSIUS = 273.15
TEMPERATURES = -100.0, 400.0
PRESSURES = 1e-3, 1000.0
"""Where the equation of state is used, in degC and bar."""
OUTER_HEAT_CAPACITY = 40.0


class Gas:
    """The components of a stage.

    Attributes:
        notes: What the components are, and where their properties are from.
    """

    def __init__(self, settings: MembraneSettings) -> None:
        try:
            components, kij = look_up([settings.substances.get(each, each) for each in settings.components])
        except InputError as error:
            raise InputError(
                f'model.components: {error} To keep its name, add substances = {{ "C6+" = "hexane" }}, say.'
            ) from None
        if settings.heat_capacities:
            components = [
                replace(each, heat_capacity=HeatCapacity([value]))
                for each, value in zip(components, settings.heat_capacities, strict=True)
            ]
        source = "kij from the ChemSep table in thermo" + ", and 0 for the pairs that it lacks" * bool(
            np.isnan(kij).any()
        )
        if settings.kij is not None:
            kij, source = settings.kij * (1 - np.eye(len(components))), f"kij = {settings.kij:g} for every pair"
        self._cubic = Cubic(components, "PR", np.nan_to_num(kij))
        self.notes = (
            f"T_P is inferred from an adiabatic energy balance of three gas streams: PR with {source}.",
            identities(settings.components, components),
        )

    def enthalpy(self, y: Any, T: Any, p: Any) -> Any:
        """In J/mol, from mole fractions, degC and bar.

        It goes on as a straight line beyond `TEMPERATURES`. So the energy balance has a root whatever a broken
        thermometer reads, and never stands in the way of the mass balances.
        """
        inside, pressure = (ca.fmin(ca.fmax(x, low), high) for x, (low, high) in ((T, TEMPERATURES), (p, PRESSURES)))
        # Only the reconciled fractions add up to 1, and the equation of state has no root for an analyser's zeros.
        mixture = (y + 1e-12) / ca.sum1(y + 1e-12)
        enthalpy = self._cubic.enthalpy(mixture, inside + ZERO_CELSIUS, pressure * BAR, "vapour")
        return enthalpy + OUTER_HEAT_CAPACITY * (T - inside)
