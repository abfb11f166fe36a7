"""A reactor whose stoichiometry is known."""

from collections.abc import Sequence
from typing import Annotated, Self

import casadi as ca
import numpy as np
from pydantic import Field, model_validator

from rddr import InputError
from rddr.plugin import Array, did_you_mean
from rddr_simulators.flowsheet import Node, Vessel, in_unit


class Reactor(Vessel):
    """n_out = n_in + sum of coefficient * extent        duty = H_out - H_in + sum of heat * extent"""

    reactions: tuple[dict[str, float], ...] = Field(min_length=1)
    """Each one's coefficients by component, negative for what it consumes."""
    heats: tuple[Annotated[float, in_unit("kJ/kmol")], ...] | None = None
    """Of each reaction, between ideal gases at 25 degC. Without them there is no heat balance."""
    adiabatic: bool = False

    @model_validator(mode="after")
    def _has_its_heats(self) -> Self:
        if (self.heats or self.adiabatic) and len(self.heats or ()) != len(self.reactions):
            raise ValueError("a heat balance needs heats, one for each reaction. Give them in kJ/kmol.")
        return self

    def write(self, node: Node) -> None:
        inlet = node.inlets[0]
        fluid, basis = inlet.fluid, inlet.basis
        coefficients = self._coefficients(fluid.components, fluid.molar_masses)
        # Flows by mass take the molar masses. Without those, the coefficients are on the flows' own basis.
        by_mass = bool(basis.kg_per_s and fluid.molar_masses)
        to_flow = np.array(fluid.molar_masses) / (3600 * (basis.kg_per_s or 1)) if by_mass else 1.0
        unit = "kmol/h" if by_mass else basis.unit
        extents = ca.vcat([node.variable(f"extent[{k + 1}]", unit, value=0.0) for k in range(len(self.reactions))])
        made = ca.mtimes(ca.DM(coefficients * to_flow).T, extents)
        node.conserve(made)
        node.share_state()
        node.keep_pressure()
        for place, component in enumerate(fluid.components):
            if node.wants(name := f"conversion[{component}]"):
                node.define(name, "", -made[place] / sum(each.F * each.x[place] for each in node.inlets))
        if self.heats:
            if not (node.thermal and fluid.molar_masses):
                raise InputError(
                    "heats need a fluid with enthalpies and molar masses. Give it a thermo, or remove them."
                )
            absorbed = ca.dot(ca.DM(self.heats), extents) * (1 if by_mass else inlet.kmol_per_h) / 3600
            duty = 0 if self.adiabatic else node.variable("duty", "kW", guess=node.heat_gain + absorbed)
            node.balance_heat(duty - absorbed)

    def _coefficients(self, components: tuple[str, ...], molar_masses: Sequence[float]) -> Array:
        for name in (name for each in self.reactions for name in each if name not in components):
            advice = did_you_mean(name, components) if components else "List the components."
            raise InputError(f"reactions: unknown component {name!r}. {advice}")
        table = np.array([[each.get(name, 0.0) for name in components] for each in self.reactions])
        for number, masses in enumerate(table * np.array(molar_masses) if molar_masses else (), 1):
            if abs(masses.sum()) > 1e-3 * np.abs(masses).sum():
                raise InputError(
                    f"reaction {number} makes {masses.sum():.4g} kg of mass in each kmol. Check its coefficients: "
                    "those of reactants are negative."
                )
        return table
