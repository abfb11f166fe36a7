"""The databank's correlations that only some models need, as curves."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import permutations
from math import log
from typing import Any

import numpy as np

from rddr import InputError
from rddr.plugin import Array
from rddr_simulators._thermo._component import Component, Curve, HeatCapacity
from rddr_simulators._thermo._databank import cached
from rddr_simulators._thermo._nrtl import Boiling

NRTL_TABLE = "ChemSep NRTL"
REDUCED_TEMPERATURES = 0.35, 0.95
"""Between which a liquid's curves are fitted."""
GAS_TEMPERATURES = 200.0, 2000.0


def liquids(components: Sequence[Component]) -> tuple[list[Boiling], Array, Array]:
    """The pure liquids, and NRTL's b and alpha: NaN for a pair that has none."""
    record = cached("liquids", [each.cas for each in components], lambda: _fetch_liquids(components))
    curves = [Boiling(*(Curve(**curve) for curve in each)) for each in record["liquids"]]
    return curves, np.array(record["b"], dtype=float), np.array(record["alpha"], dtype=float)


def hot_gases(components: Sequence[Component]) -> list[HeatCapacity]:
    """Heat capacities that hold up to a furnace's temperature, where the databank has such."""
    record = cached("gases", [each.cas for each in components], lambda: [asdict(_gas(each)) for each in components])
    return [HeatCapacity(**each) for each in record]


def _fetch_liquids(components: Sequence[Component]) -> dict[str, Any]:
    from thermo.interaction_parameters import IPDB

    record: dict[str, Any] = {"liquids": [[asdict(curve) for curve in _liquid(each)] for each in components]}
    for key, parameter in (("b", "bij"), ("alpha", "alphaij")):
        record[key] = [[0.0] * len(components) for _ in components]
        for (i, one), (j, other) in permutations(enumerate(components), 2):
            asked = NRTL_TABLE, [one.cas, other.cas], parameter
            record[key][i][j] = IPDB.get_ip_specific(*asked) if IPDB.has_ip_specific(*asked) else None
    return record


def _liquid(component: Component) -> Boiling:
    from chemicals import Tb
    from thermo import EnthalpyVaporization, VaporPressure

    Tc, Pc = component.critical_temperature, component.critical_pressure
    constants = {"Tb": Tb(component.cas), "Tc": Tc, "Pc": Pc, "omega": component.acentric_factor}
    pressure, latent = (kind(CASRN=component.cas, **constants) for kind in (VaporPressure, EnthalpyVaporization))
    if not (pressure.method and latent.method):
        raise InputError(f"the databank has no vapour pressure for {component.name!r}. Name a similar component.")

    def span(correlation: Any) -> Array:
        return Tc * np.clip(np.array(correlation.T_limits[correlation.method]) / Tc, *REDUCED_TEMPERATURES)

    return Boiling(
        Curve.fit(lambda u: log(pressure.T_dependent_property(-Tc / u) / Pc), *(-Tc / span(pressure)).tolist()),
        Curve.fit(latent.T_dependent_property, *span(latent).tolist()),
    )


def _gas(component: Component) -> HeatCapacity:
    from thermo import HeatCapacityGas

    gas = HeatCapacityGas(CASRN=component.cas, MW=component.molar_mass)
    if not gas.method:
        raise InputError(f"the databank has no heat capacity for {component.name!r}. Name a similar component.")
    reaching = (each for each in (gas.method, "TRCIG", "WEBBOOK_SHOMATE") if each in gas.T_limits)
    gas.method = max(reaching, key=lambda each: min(gas.T_limits[each][1], GAS_TEMPERATURES[1]))
    return HeatCapacity.fit(gas.T_dependent_property, *np.clip(gas.T_limits[gas.method], *GAS_TEMPERATURES).tolist())
