"""A mixture that can boil: Peng-Robinson, Soave-Redlich-Kwong or NRTL."""

from typing import Any

import casadi as ca
import numpy as np

from rddr import SimulationError
from rddr.plugin import Array
from rddr_simulators._flowsheet._settings import FluidKeys
from rddr_simulators._flowsheet._sheet import EquationSet
from rddr_simulators._flowsheet._stream import TEMPERATURE, Stream
from rddr_simulators._flowsheet.fluids._fluid import ZERO_CELSIUS, Fluid, StateGuess, isentropic_temperature
from rddr_simulators._thermo._mixture import BAR, BOILING_RANGE, LEAST_GAP, Mixture, two_phase_enthalpy
from rddr_simulators._thermo._ranges import Range
from rddr_simulators._thermo._saturation import Saturation, saturate, split

SHARES = np.array([0.0, 0.25, 0.5, 0.75, 1.0])
"""Of vapour, between which a start interpolates."""
ONE_PHASE = "its liquid and vapour are not distinct, as above the critical point"


class BoilingMixture(Fluid):
    """A stream with no stated phase is flashed: it has a share of vapour, a saturation temperature and K-values."""

    thermal = needs_pressure = boils = True

    def __init__(self, keys: FluidKeys, place: str) -> None:
        super().__init__(keys, place)
        self.mixture = mixture = Mixture(keys, place)
        self.default_unit, self.molar_masses = "kmol/h", mixture.molar_masses
        self.notes, self.warnings = mixture.notes, mixture.warnings
        z, T, P = ca.SX.sym("z", len(self.components)), ca.SX.sym("T"), ca.SX.sym("P")
        arguments = z, T + ZERO_CELSIUS, BAR * P
        self._enthalpy = {
            phase: ca.Function("enthalpy", [z, T, P], [mixture.model.enthalpy(*arguments, phase)], {"cse": True})
            for phase in ("liquid", "vapour")
        }
        self._curves: dict[bytes, tuple[Array, Array, Array]] = {}

    def enthalpy(self, stream: Stream, T: Any, P: Any) -> Any:
        return self._enthalpy[stream.phase or "liquid"](stream.z, T, P) / stream.molar_mass

    def settle(self, sheet: EquationSet, stream: Stream) -> StateGuess:
        name, label, T = stream.name, f"the state of {stream.name}", stream.T + ZERO_CELSIUS
        if stream.phase in self._enthalpy:
            sheet.zero(stream.h - (enthalpy := self.enthalpy(stream, stream.T, stream.P)), label)
            return StateGuess(enthalpy)
        log_k = ca.vcat(
            [sheet.variable(f"{name}.log_K[{c}]", value=0.5, scale=1.0, reported=False) for c in self.components]
        )
        if stream.phase:
            vaporised, boiling = ca.SX(stream.phase.endswith("vapour")), stream.T
        else:
            vaporised = sheet.variable(f"{name}.vapour_fraction", unit="", value=0.0, scale=1.0, reported=False)
            boiling = sheet.variable(f"{name}.saturation_T", **TEMPERATURE, value=80.0, reported=False)
            # It is saturated at its own temperature, or else all liquid and colder, or all vapour and hotter.
            sheet.zero(vaporised - ca.fmin(ca.fmax(vaporised + (stream.T - boiling) / BOILING_RANGE, 0), 1), label)
        x, y, residuals = self.mixture.flash(stream.z.T, log_k.T, vaporised, boiling + ZERO_CELSIUS, stream.P)
        enthalpy = two_phase_enthalpy(self.mixture, x, y, T, stream.P, vaporised)[0] / stream.molar_mass
        gap = self.mixture.gap(x, y, boiling + ZERO_CELSIUS, stream.P)
        sheet.require(f"the stream {name}", Range(((LEAST_GAP, np.inf),), ONE_PHASE), gap)
        sheet.zero(ca.vertcat(residuals.T, stream.h - enthalpy), label)

        def flash(values: Any, by_enthalpy: bool) -> None:
            given = values[ca.vertcat(stream.z, stream.P, T, stream.h * stream.molar_mass)]
            z, (P, temperature, heat) = given[:-3], given[-3:]
            temperatures, enthalpies, logs = self.boiling_curve(name, z, P)
            if stream.phase:
                share = float(vaporised)
            else:
                share = np.interp(*((heat, enthalpies) if by_enthalpy else (temperature, temperatures)), SHARES)
                values[vaporised] = share
            values[boiling] = np.interp(share, SHARES, temperatures) - ZERO_CELSIUS
            values[log_k] = [np.interp(share, SHARES, each) for each in logs.T]

        return StateGuess(enthalpy, flash=flash)

    def boiling_curve(self, stream: str, z: Array, P: float) -> tuple[Array, Array, Array]:
        """The temperature (K), molar enthalpy and log K at each of `SHARES`."""
        if (key := np.round([*z, np.log(P)], 3).tobytes()) not in self._curves:
            if len(self._curves) > 10_000:
                self._curves.clear()
            rows, pressure = [], np.array([P])
            point: Saturation | None = None
            for share in SHARES:
                point = saturate(self.mixture, z[None], pressure, share, point)
                if not point.found[0]:
                    raise SimulationError(
                        f"the stream {stream} has no bubble point or no dew point at {P:.4g} bar. Check its pressure, "
                        f'or state its phase, as in phases = {{ {stream} = "vapour" }}'
                    )
                heat = two_phase_enthalpy(self.mixture, *split(z[None], point.K, share), point.T, pressure, share)[0]
                rows.append((point.T[0], heat[0], np.log(point.K[0])))
            temperatures, enthalpies, logs = map(np.array, zip(*rows, strict=True))
            self._curves[key] = temperatures, enthalpies, logs
        return self._curves[key]

    def isentropic(self, sheet: EquationSet, name: str, inlet: Stream, P: Any, liquid: bool) -> Any:
        """The stream is taken to keep one phase."""
        phase: Any = "liquid" if liquid else "vapour"
        model, z = self.mixture.model, inlet.z
        if liquid:
            volume = model.volume(z, inlet.T + ZERO_CELSIUS, BAR * inlet.P, phase)
            return inlet.h + BAR * volume * (P - inlet.P) / inlet.molar_mass

        def entropy(T: Any, P: Any) -> Any:
            return model.entropy(z, T + ZERO_CELSIUS, BAR * P, phase)

        T = isentropic_temperature(sheet, name, lambda T: entropy(T, P) - entropy(inlet.T, inlet.P))
        return (
            inlet.h + (self._enthalpy[phase](z, T, P) - self._enthalpy[phase](z, inlet.T, inlet.P)) / inlet.molar_mass
        )
