"""What a flowsheet asks of a fluid. The base class is one with no properties, which has material balances alone."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rddr import InputError
from rddr_simulators._flowsheet._settings import FluidKeys
from rddr_simulators._flowsheet._sheet import EquationSet, Root
from rddr_simulators._flowsheet._stream import TEMPERATURE, Stream

ZERO_CELSIUS = 273.15
TEMPERATURES = (-260.0, 3000.0)
"""Between which a start seeks a temperature, in degC."""


class StateGuess(NamedTuple):
    """For a start: a stream's enthalpy as it rises with its temperature.

    `flash(values, by_enthalpy)` first sets any unknowns of the fluid's own, from the temperature or the enthalpy.
    """

    enthalpy: Any
    limits: tuple[float, float] = TEMPERATURES
    flash: Callable[[Any, bool], None] | None = None


class Fluid:
    """Temperatures are in degC, pressures in bar, and enthalpies in kJ/kg.

    Attributes:
        molar_masses: Of each component or, with none, of the fluid. Empty if they are not known.
        default_unit: Of the flows, if no tag gives one. A fluid that has one needs flows by mass or by moles.
    """

    thermal = needs_pressure = boils = False
    default_unit: str | None = None

    def __init__(self, keys: FluidKeys, place: str) -> None:
        self.keys, self.components = keys, keys.components
        self.molar_masses: Sequence[float] = keys.molar_masses or ()
        self.notes: Sequence[str] = ()
        self.warnings: Sequence[str] = ()
        if self.molar_masses:
            self.default_unit = "kmol/h"

    def enthalpy(self, stream: Stream, T: Any, P: Any) -> Any:
        """Of a fluid that has one phase."""
        raise NotImplementedError

    def settle(self, sheet: EquationSet, stream: Stream) -> StateGuess:
        """Write the equations between a stream's temperature, pressure and enthalpy."""
        if stream.at_saturation:
            raise InputError(
                f"model: {stream.name} cannot be saturated, since its fluid has one phase. Give it a thermo such as "
                '"IF97" or "PR", or remove the phase; use a cooler in place of a condenser.'
            )
        enthalpy = self.enthalpy(stream, stream.T, stream.P if self.needs_pressure else None)
        sheet.zero(stream.h - enthalpy, f"the state of {stream.name}")
        return StateGuess(enthalpy)

    def isentropic(self, sheet: EquationSet, name: str, inlet: Stream, P: Any, liquid: bool) -> Any:
        """The enthalpy that `inlet` reaches at the pressure P with no loss, in the equipment `name`.

        `liquid` is the phase that the equipment is made for.
        """
        raise NotImplementedError


def isentropic_temperature(sheet: EquationSet, name: str, entropy_gain: Callable[[Any], Any]) -> Any:
    """An unknown temperature at which there is no gain in entropy."""
    T = sheet.variable(f"{name}.isentropic_T", **TEMPERATURE, value=100.0, reported=False)
    sheet.zero(gain := entropy_gain(T), f"the isentropic state at node {name}")
    sheet.roots.append(Root(T, gain, TEMPERATURES))
    return T
