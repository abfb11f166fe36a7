"""A flash drum."""

from typing import Any

import casadi as ca
import numpy as np

from rddr import InputError
from rddr_simulators._flowsheet.fluids._fluid import ZERO_CELSIUS
from rddr_simulators._flowsheet.fluids._mixture import ONE_PHASE, SHARES, BoilingMixture
from rddr_simulators._thermo._mixture import LEAST_GAP
from rddr_simulators._thermo._saturation import split
from rddr_simulators.flowsheet import Node, Vessel


class Flash(Vessel):
    """The vapour, which is the first outlet, and the liquid leave in equilibrium.

    sum F z = V y + L x        y = K(x, y, T, P) x        duty = V H + L h - sum F h_in
    """

    adiabatic: bool | None = None
    """The default is true, unless the case names its duty."""

    outlet_count = (2, 2)
    _needs_all_components = True

    def write(self, node: Node) -> None:
        vapour, liquid = node.outlets
        if not vapour.fluid.boils:
            raise InputError('a flash needs thermo = "PR", "SRK", "NRTL" or "IF97". Set that, or use a separator.')
        node.conserve()
        lead = node.share_pressure()
        for inlet in node.inlets:
            node._follow(inlet, lead)
        heated = node.wants("duty") if self.adiabatic is None else not self.adiabatic
        node.balance_heat(node.variable("duty", "kW", guess=node.heat_gain) if heated else 0)
        if not isinstance(fluid := vapour.fluid, BoilingMixture):
            vapour.phase, liquid.phase = "saturated vapour", "saturated liquid"
            return
        vapour.phase, liquid.phase = "vapour", "liquid"
        vapour.in_equilibrium = liquid.in_equilibrium = True
        phases = liquid.z.T, vapour.z.T, lead.T + ZERO_CELSIUS, lead.P
        node.require(fluid.mixture.gap(*phases), LEAST_GAP, ONE_PHASE)
        node.zero(vapour.z - ca.exp(fluid.mixture.log_k(*phases).T) * liquid.z, "equilibrium")
        node.zero(vapour.T - liquid.T, "the temperature")
        node._on_start(lambda values: _start(node, fluid, values))


def _start(node: Node, fluid: BoilingMixture, values: Any) -> None:
    vapour, liquid = node.outlets
    moles = values[sum(each.F * each.kmol_per_h * each.z for each in node.inlets)]
    z, (V, L, P) = moles / moles.sum(), values[ca.vertcat(*(e.F * e.kmol_per_h for e in node.outlets), vapour.P)]
    temperatures, enthalpies, logs = fluid.boiling_curve(node.inlets[0].name, z, P)
    if any(values.is_known(each.F) for each in node.outlets):
        share = V / (V + L)
    elif read := [each.T for each in node.outlets if values.is_known(each.T)]:
        share = np.interp(values[read[0]][0] + ZERO_CELSIUS, temperatures, SHARES)
    else:
        share = np.interp(3600 * values[sum(each.heat for each in node.inlets)][0] / moles.sum(), enthalpies, SHARES)
    share = float(np.clip(share, 0.01, 0.99))
    x, y = split(z[None], np.exp([[np.interp(share, SHARES, each) for each in logs.T]]), share)
    for stream, fractions, part in ((vapour, y, share), (liquid, x, 1 - share)):
        values[stream.x] = np.array(stream.from_moles(ca.DM(fractions[0])))
        values[stream.T] = np.interp(share, SHARES, temperatures) - ZERO_CELSIUS
        values[stream.F] = part * moles.sum() / values[stream.kmol_per_h]
