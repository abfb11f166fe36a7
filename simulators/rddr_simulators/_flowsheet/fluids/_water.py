"""Water and steam, by IAPWS-IF97."""

from typing import Any

import casadi as ca

from rddr_simulators._flowsheet._settings import FluidKeys
from rddr_simulators._flowsheet._sheet import EquationSet, Root
from rddr_simulators._flowsheet._stream import ENTHALPY, TEMPERATURE, Stream
from rddr_simulators._flowsheet.fluids._fluid import ZERO_CELSIUS, Fluid, StateGuess
from rddr_simulators._thermo import _if97 as if97

LIMITS = if97.STATES.limits[1]
OUTER_HEAT_CAPACITY = 3.0
"""In kJ/(kg K). The properties go on beyond their range, so that a search can pass there. A solution is refused."""
OUTER_BOILING_SLOPE = 1.0
"""In K/bar, likewise."""


class Water(Fluid):
    """A stream with no stated phase is liquid, wet or superheated, as its enthalpy has it."""

    thermal = needs_pressure = boils = True

    def __init__(self, keys: FluidKeys, place: str) -> None:
        super().__init__(keys, place)
        self.default_unit, self.molar_masses = "kg/s", [if97.MOLAR_MASS]

    def settle(self, sheet: EquationSet, stream: Stream) -> StateGuess:
        P, T, h, label = stream.P, stream.T, stream.h, f"the state of {stream.name}"
        if stream.at_saturation:
            sheet.require(f"the stream {stream.name}", if97.SATURATION_PRESSURES, P)
            [inside] = if97.SATURATION_PRESSURES.nearest(P)
            sheet.guesses[T.name()] = boiling = if97.saturation_temperature(inside) + OUTER_BOILING_SLOPE * (P - inside)
            enthalpy = if97.saturated(inside, _is_liquid(stream)).h
            sheet.zero(ca.vertcat(T - boiling, h - enthalpy), label)
            return StateGuess(enthalpy, LIMITS)
        sheet.require(f"the stream {stream.name}", if97.STATES, P, T)
        enthalpy = _one_phase(P, T, _is_liquid(stream))[0]
        sheet.zero(h - enthalpy if stream.phase else _equilibrium(P, T, h)[0], label)
        return StateGuess(enthalpy, LIMITS)

    def isentropic(self, sheet: EquationSet, name: str, inlet: Stream, P: Any, liquid: bool) -> Any:
        if inlet.phase:
            entropy = _one_phase(inlet.P, inlet.T, _is_liquid(inlet))[1]
        else:
            entropy = _equilibrium(inlet.P, inlet.T, inlet.h)[1]
        T = sheet.variable(f"{name}.isentropic_T", value=100.0, reported=False, **TEMPERATURE)
        enthalpy_there, entropy_there = _one_phase(P, T, None)
        # In wet steam dh = T ds, from either side of the jump at which the bisection ends.
        guess = enthalpy_there + (T + ZERO_CELSIUS) * (entropy - entropy_there)
        h = sheet.variable(f"{name}.isentropic_h", value=100.0, guess=guess, **ENTHALPY)
        residual, reached = _equilibrium(P, T, h)
        sheet.zero(ca.vertcat(residual, reached - entropy), f"the isentropic state at node {name}")
        sheet.roots.append(Root(T, entropy_there - entropy, LIMITS))
        sheet.assumed[h.name()] = None
        return h


def _is_liquid(stream: Stream) -> float | None:
    return None if stream.phase is None else float(stream.phase.endswith("liquid"))


def _one_phase(P: Any, T: Any, liquid: float | None) -> tuple[Any, Any]:
    """The enthalpy and the entropy."""
    p, t = if97.STATES.nearest(P, T)
    inside, heat = if97.water(p, t, liquid), OUTER_HEAT_CAPACITY * (T - t)
    return inside.h + heat, inside.s + heat / (t + ZERO_CELSIUS)


def _equilibrium(P: Any, T: Any, h: Any) -> tuple[Any, Any]:
    """As `if97.equilibrium`."""
    p, t = if97.STATES.nearest(P, T)
    heat = OUTER_HEAT_CAPACITY * (T - t)
    residual, entropy = if97.equilibrium()(p, t, h - heat)
    return residual, entropy + heat / (t + ZERO_CELSIUS)
