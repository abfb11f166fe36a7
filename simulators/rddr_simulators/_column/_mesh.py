"""MESH: energy balances, holdups that vary over a weir, and level control of both drums."""

from math import pi
from typing import Any

import casadi as ca

from rddr_simulators._column._equations import FLOW, times
from rddr_simulators._column._settings import ColumnSettings
from rddr_simulators._column._stages import Stages
from rddr_simulators._thermo._mixture import Mixture

FRANCIS = 1.84 * 3600
"""The flow over a straight weir is this times its length times the crest to the power 3/2, in m and m3/h."""


class Weir:
    """The outlet of trays whose liquid takes `volume` m3/kmol. Without an area, `holdup` fills them to the weir."""

    def __init__(self, settings: ColumnSettings, holdup: Any, volume: Any) -> None:
        area = settings.tray_area or holdup * volume / settings.weir_height
        length = settings.weir_length or 0.7 * (4 * area / pi) ** 0.5
        self._height, self._depth, self._capacity = settings.weir_height, volume / area, FRANCIS * length / volume

    def flow(self, M: Any) -> Any:
        """The liquid that leaves a tray that holds M."""
        return self._capacity * ca.fmax(M * self._depth - self._height, 0) ** 1.5

    def holdup(self, L: Any) -> Any:
        """The reverse of `flow`."""
        return (self._height + (L / self._capacity) ** (2 / 3)) / self._depth


class Mesh(Stages):
    """The liquid flows follow from the holdups, and the vapour flows from the energy balances."""

    def _evaluate_stages(self, mixture: Mixture) -> ca.SX:
        log_k, self._slope, self._heat = mixture.with_energy(self.x, self.y_star, self.T, self.P)
        self._h = ca.SX(self._heat.liquid)
        if self.settings.subcooling is not None:
            x, y, T, P, subcooling = self.x[0, :], self.y_star[0, :], self.T[0], self.P[0], self.subcooling[0]
            self._h[0] = mixture.heat(x, y, T - subcooling, P).liquid
            self._slope[0, :] = mixture.enthalpy_slope(x, y, T, P, subcooling)
        return log_k

    def balance(self) -> None:
        """Add the balances to the sheet."""
        sheet, grid, inputs = self.sheet, self.grid, self.sheet.inputs
        h, H, slope = self._h, self._heat.vapour(self.y), self._slope
        self._find_flows(self._heat.volume)

        feeds, ones = self.feeds.values(), ca.SX.ones(grid.size)
        dM_dt = self.net_inflow(ones, ones, [1] * len(feeds))
        x = self.x[:, :-1]
        M_dx_dt = self.net_inflow(x, self.y[:, :-1], [feed.z[:, :-1] for feed in feeds]) - times(dM_dt, x)
        sheet.rates(self.M, dM_dt)
        sheet.rates(x, times(1 / self.M, M_dx_dt))

        # A boiling liquid's enthalpy is fixed by x, so d(M h)/dt is known and the balance is an equation for V.
        stored = h * dM_dt + ca.sum2(slope[:, :-1] * M_dx_dt) - slope[:, -1] * ca.sum2(M_dx_dt)
        needed = stored - self.net_inflow(h, H, [feed.enthalpy for feed in feeds])
        for stage, duty in self.settings.duties.items():
            scale = abs(duty) or 1.0
            needed[grid.index[stage]] -= 3600 * sheet.parameter(f"duty[{stage}]", duty, unit="kW", scale=scale)
        # In units of a typical latent heat, these rows are flows like the others.
        sheet.zeros(needed[1:-1] / 3e4)
        if "reboiler_duty" in inputs:
            sheet.zero((needed[-1] - 3600 * inputs["reboiler_duty"]) / 3e4)
        self.heat_flows = -needed[0], needed[-1]

    def _find_flows(self, volume: ca.SX) -> None:
        sheet, inputs, settings = self.sheet, self.sheet.inputs, self.settings
        sizes = {0: settings.condenser_holdup, self.grid.size - 1: settings.reboiler_holdup}
        self.M = ca.vertcat(
            *(
                sheet.states(
                    "M", [f"M[{label}]"], unit="kmol", min=0.0, scale=sizes.get(j) or settings.holdup, reported=whole
                )
                for j, (label, whole) in enumerate(self.labels())
            )
        )
        self.V = ca.vertcat(0, sheet.algebraics("V", self.grid.size - 1, scale=1e-3))
        if "D" in inputs:
            # With both of the drum's outflows set, its level is held by the vapour that the reboiler sends up.
            self.D = inputs["D"]
            sheet.zero(self.V[1] - self._control_level("condenser", 0, -1))
        else:
            self.D = self.distillate(self._control_level("condenser", 0, 1))
        if "boilup" in inputs:
            sheet.zero(self.V[-1] - inputs["boilup"])
        self.B = self._control_level("reboiler", -1, 1)
        trays = Weir(settings, self.holdups[1:-1], volume[1:-1]).flow(self.M[1:-1])
        self.L = ca.vertcat(self.reflux(self.D), trays, 0)

    def _control_level(self, drum: str, point: int, action: int) -> ca.SX:
        """The flow that a proportional-integral controller sets, to keep a drum at its holdup.

        It acts on ratios, so that it needs no nominal flow and never asks for a negative one. The reset time makes
        the loop critically damped.
        """
        gain, target = self.settings.level_gain, self.holdups[point]
        reset = self.sheet.states("reset", [f"{drum}_level_reset"], unit=FLOW, min=0.0, scale=1e-3, reported=False)
        flow = reset * (self.M[point] / target) ** (action * gain)
        self.sheet.rate(reset, (flow - reset) * gain * reset / (4 * target))
        return flow
