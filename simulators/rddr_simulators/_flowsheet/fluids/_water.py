"""Water and steam, by IAPWS-IF97."""

from typing import Any

import casadi as ca

from rddr_simulators._flowsheet._settings import FluidKeys
from rddr_simulators._flowsheet._sheet import Root, Sheet
from rddr_simulators._flowsheet._stream import ENTHALPY, TEMPERATURE, Stream
from rddr_simulators._flowsheet.fluids._fluid import ZERO_CELSIUS, Fluid, StateGuess
from rddr_simulators._thermo import _if97 as if97
from rddr_simulators._thermo._ranges import Use

LIMITS = if97.STATES.limits[1]


class Water(Fluid):
    """A stream with no stated phase is liquid, wet or superheated, as its enthalpy has it."""

    thermal = needs_pressure = boils = True

    def __init__(self, keys: FluidKeys, place: str) -> None:
        super().__init__(keys, place)
        self.default_unit, self.molar_masses = "kg/s", [if97.MOLAR_MASS]

    def settle(self, sheet: Sheet, stream: Stream) -> StateGuess:
        P, T, h, label = stream.P, stream.T, stream.h, f"the state of {stream.name}"
        liquid = _is_liquid(stream)
        if stream.at_saturation:
            sheet.uses.append(Use(f"the stream {stream.name}", if97.SATURATION_PRESSURES, [P]))
            sheet.guesses[T.name()] = boiling = if97.saturation_temperature(P)
            enthalpy = if97.water(P, boiling, liquid).h
            sheet.zero(ca.vertcat(T - boiling, h - enthalpy), label)
            return StateGuess(enthalpy, LIMITS)
        sheet.uses.append(Use(f"the stream {stream.name}", if97.STATES, [P, T]))
        enthalpy = if97.water(P, T, liquid).h
        sheet.zero(if97.equilibrium()(P, T, h)[0] if liquid is None else h - enthalpy, label)
        return StateGuess(enthalpy, LIMITS)

    def isentropic(self, sheet: Sheet, name: str, inlet: Stream, P: Any, liquid: bool) -> Any:
        if inlet.phase:
            entropy = if97.water(inlet.P, inlet.T, _is_liquid(inlet)).s
        else:
            entropy = if97.equilibrium()(inlet.P, inlet.T, inlet.h)[1]
        T = sheet.variable(f"{name}.isentropic_T", **TEMPERATURE, value=100.0, reported=False)
        there = if97.water(P, T)
        # In wet steam dh = T ds, from either side of the jump at which the bisection ends.
        guess = there.h + (T + ZERO_CELSIUS) * (entropy - there.s)
        h = sheet.variable(f"{name}.isentropic_h", **ENTHALPY, value=100.0, guess=guess)
        residual, reached = if97.equilibrium()(P, T, h)
        sheet.zero(ca.vertcat(residual, reached - entropy), f"the isentropic state at node {name}")
        sheet.roots.append(Root(T, there.s - entropy, LIMITS))
        sheet.intermediates.append(h.name())
        sheet.uses.append(Use(f"the isentropic state in {name}", if97.STATES, [P, T]))
        return h


def _is_liquid(stream: Stream) -> float | None:
    return None if stream.phase is None else float(stream.phase.endswith("liquid"))
