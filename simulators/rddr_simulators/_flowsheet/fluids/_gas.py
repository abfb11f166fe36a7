"""An ideal gas, such as air or flue gas."""

from typing import Any

import casadi as ca
import numpy as np

from rddr_simulators._flowsheet._settings import FluidKeys
from rddr_simulators._flowsheet._sheet import EquationSet
from rddr_simulators._flowsheet._stream import Stream
from rddr_simulators._flowsheet.fluids._fluid import ZERO_CELSIUS, Fluid, isentropic_temperature
from rddr_simulators._thermo import identities
from rddr_simulators._thermo._correlations import hot_gases
from rddr_simulators._thermo._mixture import substances
from rddr_simulators._thermo._phases import R


class IdealGas(Fluid):
    """h = sum of z h_i(T) / M,  s = sum of z s_i(T) - R ln P.  Its composition may be fixed."""

    thermal = True

    def __init__(self, keys: FluidKeys, place: str) -> None:
        super().__init__(keys, place)
        names = list(keys.composition or keys.components)
        found = substances(names, keys.substances, f"{place}.{'composition' if keys.composition else 'components'}")[0]
        self.default_unit, self.notes = "kg/s", [identities(names, found)]
        self.molar_masses, self._fixed = [each.molar_mass for each in found], None
        if keys.composition:
            shares = np.array(list(keys.composition.values()))
            self._fixed = shares / shares.sum()
            self.molar_masses = [float(self._fixed @ self.molar_masses)]
            if min(abs(shares.sum() - 1), abs(shares.sum() / 100 - 1)) > 0.005:
                self.warnings = [f"{place}.composition adds up to {shares.sum():g}, and was scaled to 1. Check it."]
        T, gases = ca.SX.sym("T"), hot_gases(found)
        self._enthalpies, self._entropies = (
            ca.Function(name, [T], [ca.vcat([getattr(each, name)(T + ZERO_CELSIUS) for each in gases])])
            for name in ("enthalpy", "entropy")
        )

    def enthalpy(self, stream: Stream, T: Any, P: Any) -> Any:
        return ca.dot(self._z(stream), self._enthalpies(T)) / stream.molar_mass

    def isentropic(self, sheet: EquationSet, name: str, inlet: Stream, P: Any, liquid: bool) -> Any:
        def gain(T: Any) -> Any:
            return ca.dot(self._z(inlet), self._entropies(T) - self._entropies(inlet.T)) - R * ca.log(P / inlet.P)

        return self.enthalpy(inlet, isentropic_temperature(sheet, name, gain), P)

    def _z(self, stream: Stream) -> ca.SX:
        return stream.z if self._fixed is None else ca.SX(self._fixed.tolist())
