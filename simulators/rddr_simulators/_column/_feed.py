"""A feed, and the state in which it arrives."""

from typing import Any

import casadi as ca

from rddr_simulators._column._equations import FLOW, FRACTION, ColumnEquations, complete
from rddr_simulators._column._settings import ColumnSettings
from rddr_simulators._thermo._mixture import BOILING_RANGE, Mixture, two_phase_enthalpy


class FeedNames:
    """The names of a feed's variables: z[propene] and feed_temperature for F, zF2[propene] and so on for F2."""

    def __init__(self, flow: str, settings: ColumnSettings) -> None:
        suffix = "" if flow == "F" else f"[{flow}]"
        self.composition = "z" if flow == "F" else f"z{flow}"
        self.fractions = [f"{self.composition}[{each}]" for each in settings.components]
        self.temperature, self.liquid_fraction = f"feed_temperature{suffix}", f"feed_liquid_fraction{suffix}"


class FeedStream:
    """The symbols of one feed.

    Attributes:
        q: The share that joins the liquid: above 1 if it is subcooled, below 0 if superheated.
        enthalpy: In kJ/kmol, where the column needs it.
        gap: Between the compressibilities of its phases, if it is flashed.
    """

    def __init__(
        self, sheet: ColumnEquations, name: str, settings: ColumnSettings, mixture: Mixture | None, P: Any
    ) -> None:
        feed, names = settings.all_feeds[name], FeedNames(name, settings)
        massive = bool(mixture or settings.molar_masses)
        self.stage, self.names = feed.stage, names
        self.flow = sheet.input(name, unit=FLOW, min=0.0, bases=(f"{name}_mass",) * massive)
        self.z = complete(
            ca.horzcat(
                *(
                    sheet.input(each, unit=FRACTION, min=0.0, max=1.0, scale=1.0, bases=(by_mass(each),) * massive)
                    for each in names.fractions[:-1]
                )
            )
        )
        self.enthalpy = self.gap = ca.SX(0, 1)
        if mixture and feed.temperature is not None:
            T = sheet.parameter(names.temperature, feed.temperature, unit="K", min=0.0)
            saturation = sheet.algebraics(f"{name} T", 1, scale=10.0)
            vaporised = sheet.algebraics(f"{name} vaporised", 1, scale=1.0)
            # The feed is saturated at its own temperature, or else all liquid and colder, or all vapour and hotter.
            sheet.zero(vaporised - ca.fmin(ca.fmax(vaporised + (T - saturation) / BOILING_RANGE, 0), 1))
            x, y, saturated, latent = self._flash(sheet, name, mixture, vaporised, saturation, P)
            self.enthalpy = two_phase_enthalpy(mixture, x, y, T, P, vaporised)[0]
            self.q = 1 - vaporised + (saturated - self.enthalpy) / latent
            sheet.output(names.liquid_fraction, self.q, unit="")
            return
        given = 1.0 if feed.liquid_fraction is None else feed.liquid_fraction
        self.q = sheet.parameter(names.liquid_fraction, given, unit="", scale=1.0)
        if mixture and (settings.balances == "MESH" or sheet.embedded):
            vaporised = ca.fmin(ca.fmax(1 - self.q, 0), 1)
            T = sheet.algebraics(f"{name} T", 1, scale=10.0)
            _, _, saturated, latent = self._flash(sheet, name, mixture, vaporised, T, P)
            self.enthalpy = saturated + (1 - vaporised - self.q) * latent
            sheet.feed_enthalpies[name] = self.enthalpy

    def _flash(
        self, sheet: ColumnEquations, name: str, mixture: Mixture, vaporised: Any, T: Any, P: Any
    ) -> tuple[Any, ...]:
        log_k = sheet.algebraics(f"{name} log K", 1, self.z.numel(), scale=1.0)
        x, y, residuals = mixture.flash(self.z, log_k, vaporised, T, P)
        sheet.zeros(residuals)
        self.gap = mixture.gap(x, y, T, P)
        return x, y, *two_phase_enthalpy(mixture, x, y, T, P, vaporised)


def by_mass(name: str) -> str:
    """The name of the same quantity on a mass basis: F_mass for F, z_mass[propene] for z[propene]."""
    head, bracket, rest = name.partition("[")
    return f"{head}_mass{bracket}{rest}"
