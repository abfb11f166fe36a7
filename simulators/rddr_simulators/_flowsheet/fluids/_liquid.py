"""An oil or any other fluid of one phase, whose heat capacity is a polynomial in degC."""

from typing import Any

from rddr import InputError
from rddr_simulators._flowsheet._settings import FluidKeys
from rddr_simulators._flowsheet._sheet import EquationSet
from rddr_simulators._flowsheet._stream import Stream
from rddr_simulators._flowsheet.fluids._fluid import Fluid

KPA_PER_BAR = 100.0


class Liquid(Fluid):
    """h = integral of cp dT from 0 degC + P/density, where the case gives a density."""

    thermal = True

    def __init__(self, keys: FluidKeys, place: str) -> None:
        super().__init__(keys, place)
        self.default_unit, self.needs_pressure = "kg/s", keys.density is not None
        self._coefficients = keys.heat_capacity or ()
        if not self._coefficients[0] > 0:
            raise InputError(
                f"{place}.heat_capacity: its value at 0 degC comes first, and must be above 0. Correct it."
            )

    def enthalpy(self, stream: Stream, T: Any, P: Any) -> Any:
        heat = sum(each / power * T**power for power, each in enumerate(self._coefficients, 1))
        return heat + (KPA_PER_BAR * P / self.keys.density if self.keys.density else 0)

    def isentropic(self, sheet: EquationSet, name: str, inlet: Stream, P: Any, liquid: bool) -> Any:
        if not self.keys.density:
            raise InputError("the work on a liquid depends on its density. Give the fluid one, such as density = 850.")
        return inlet.h + KPA_PER_BAR * (P - inlet.P) / self.keys.density
