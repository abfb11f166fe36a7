"""A stream's variables."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi as ca

from rddr import InputError
from rddr_simulators._flowsheet._basis import MASS_FRACTION, MOLE_FRACTION, Basis, size
from rddr_simulators._flowsheet._material import Material
from rddr_simulators._flowsheet._sheet import EquationSet, plain

if TYPE_CHECKING:
    from rddr_simulators._flowsheet.fluids._fluid import Fluid

ATMOSPHERE = 1.01325
TEMPERATURE: dict[str, Any] = {"unit": "degC", "scale": 100.0}
ENTHALPY: dict[str, Any] = {"unit": "kJ/kg", "scale": 300.0, "reported": False}
TRACE = 1e-12
"""Added to each fraction, so that a stream whose analysers all read 0 still has properties."""


class Stream:
    """The symbols of one stream.

    Attributes:
        F: The flow, in `basis.unit`.
        x: A column of fractions, on the same basis.
        T: In degC. None where the fluid has no heat balances.
        h: The enthalpy, in kJ/kg. None likewise.
        phase: "liquid", "vapour", "saturated liquid" or "saturated vapour"; None lets the state decide.
        like: A stream that has its composition and enthalpy, and so at one pressure its temperature too.
        pressure_set: Whether its equipment has an equation for its pressure.
        in_equilibrium: Whether its equipment has it in equilibrium with another phase.
    """

    def __init__(
        self, sheet: EquationSet, name: str, fluid: Fluid, material: Material, basis: Basis, source: str
    ) -> None:
        self._sheet, self.name, self.fluid, self.material, self.basis = sheet, name, fluid, material, basis
        self.source = source
        self.F, self.x = material.flow(name), material.fractions(name)
        self.T: Any = None
        self.h: Any = None
        if fluid.thermal:
            self.T = sheet.variable(f"{name}.T", value=25.0, **TEMPERATURE)
            self.h = sheet.variable(f"{name}.h", value=100.0, **ENTHALPY)
        self.phase: str | None = None
        self.like: Stream | None = None
        self.pressure_set = self.in_equilibrium = False
        if not fluid.thermal and sheet.wants(f"{name}.T"):
            raise InputError(
                f"model: {name}.T needs heat balances, and the fluid of {name} has no properties. Give it a thermo or "
                "a heat_capacity."
            )
        if fluid.molar_masses:
            self._offer_bases()

    @cached_property
    def P(self) -> ca.SX:
        """In bar absolute. A stream has a pressure only where something asks for it."""
        return self._sheet.variable(f"{self.name}.P", unit="bar", value=ATMOSPHERE, min=0.0, scale=1.0)

    @property
    def at_saturation(self) -> bool:
        """Whether its temperature tells its pressure."""
        return self.in_equilibrium or (self.phase or "").startswith("saturated")

    @cached_property
    def z(self) -> ca.SX:
        """The mole fractions. Without molar masses they are `x`."""
        if not (self.fluid.molar_masses and self.x.numel()):
            return self.x
        moles = (self.x + TRACE) / (ca.DM(self.fluid.molar_masses) if self.basis.kg_per_s else 1)
        return moles / ca.sum1(moles)

    @cached_property
    def molar_mass(self) -> Any:
        """In kg/kmol."""
        masses = self.fluid.molar_masses
        return ca.dot(self.z, ca.DM(masses)) if self.x.numel() else masses[0]

    @cached_property
    def kg_per_s(self) -> Any:
        """What one unit of `F` is."""
        return self.basis.kg_per_s or self.basis.kmol_per_s * self.molar_mass

    @property
    def kmol_per_h(self) -> Any:
        """What one unit of `F` is. A flow that cannot be turned into moles counts as kmol/h."""
        if self.basis.kg_per_s and self.fluid.molar_masses:
            return 3600 * self.basis.kg_per_s / self.molar_mass
        return 3600 * self.basis.kmol_per_s if self.basis.kmol_per_s else 1.0

    @property
    def mass(self) -> ca.SX:
        """The flow in kg/s."""
        return self.F * self.kg_per_s

    @property
    def heat(self) -> ca.SX:
        """The enthalpy that it carries, in kW."""
        return self.mass * self.h

    def from_moles(self, z: Any) -> Any:
        """Mole fractions, on the basis of `x`."""
        if not (self.fluid.molar_masses and self.basis.kg_per_s):
            return z
        masses = z * ca.DM(self.fluid.molar_masses)
        return masses / ca.sum1(masses)

    def _offer_bases(self) -> None:
        by_mass = bool(self.basis.kg_per_s)
        self._offer("F", "", "mass", "kg/h", lambda: 3600 * self.mass, not by_mass)
        self._offer("F", "", "mole", "kmol/h", lambda: self.F * self.kmol_per_h, by_mass)
        for place, each in enumerate(self.fluid.components):

            def mass_fraction(place: int = place) -> ca.SX:
                return self.z[place] * self.fluid.molar_masses[place] / self.molar_mass

            def mole_fraction(place: int = place) -> ca.SX:
                return self.z[place]

            self._offer("x", f"[{each}]", "mass", MASS_FRACTION, mass_fraction, not by_mass)
            self._offer("x", f"[{each}]", "mole", MOLE_FRACTION, mole_fraction, by_mass)

    def _offer(self, letter: str, index: str, word: str, unit: str, expression: Any, other_basis: bool) -> None:
        """Declare a quantity by mass or by moles, if the case names it or has a tag that only it can take."""
        sheet, own, name = self._sheet, f"{self.name}.{letter}{index}", f"{self.name}.{letter}_{word}{index}"
        tags = sheet.mentions.tags.get(plain(own), ()) if other_basis else ()
        foreign = [tag for tag in tags if tag.unit and not size(tag.unit, sheet.variables[own].unit or "")]
        if foreign or sheet.wants(name):
            sheet.define(name, expression(), unit=unit, reported=False)
            sheet.conversions[name] = own, len(sheet.labels) - 1
        if foreign:
            sheet.amend(own, bases=(name,))
            sheet.amend(name, role=sheet.variables[own].role)
