"""MES: constant holdups and constant molar overflow, so no energy balances (de Menezes, 2021)."""

import casadi as ca

from rddr_simulators._column._equations import times
from rddr_simulators._column._stages import Stages


class Mes(Stages):
    """The flows follow at once from the feeds, the draws and the specifications."""

    def balance(self) -> None:
        """Add the balances to the sheet."""
        self._find_flows()
        self.M = self.holdups
        x, y = self.x[:, :-1], self.y[:, :-1]
        net = self.net_inflow(x, y, [feed.z[:, :-1] for feed in self.feeds.values()])
        self.sheet.rates(x, times(1 / self.M, net))

    def _find_flows(self) -> None:
        inputs, size = self.sheet.inputs, self.grid.size
        liquid = self.fed([feed.q for feed in self.feeds.values()])
        vapour = self.fed([1 - feed.q for feed in self.feeds.values()])
        gain, cooling, latent = self._heat_effects()
        if "D" in inputs:
            self.D = inputs["D"]
        else:
            boilup = inputs["boilup"] if "boilup" in inputs else 3600 * inputs["reboiler_duty"] / latent + vapour[-1]
            self.D = self.distillate(boilup + ca.sum1((vapour - self.drawn["vapour"])[:-1]), gain)
        self.B = sum(feed.flow for feed in self.feeds.values()) - self.D - ca.sum1(sum(self.drawn.values()))
        L = [self.reflux(self.D)]
        V = [ca.SX(0), L[0] + self.D]
        for j in range(1, size - 1):
            condensed = gain * L[0] if j == 1 else 0
            L.append(L[-1] + liquid[j] + condensed - self.drawn["liquid"][j])
            V.append(V[-1] - vapour[j] + condensed + self.drawn["vapour"][j])
        self.L, self.V = ca.vertcat(*L, 0), ca.vertcat(*V)
        if cooling is not None:
            self.heat_flows = cooling[0] * V[1] - cooling[1] * L[0] - cooling[2] * self.D, latent * (V[-1] - vapour[-1])

    def _heat_effects(self) -> tuple[ca.SX, ca.SX | None, ca.SX]:
        """What stands in for energy balances.

        Returns:
            The vapour that a kmol of cold reflux condenses; the enthalpies of the overhead vapour, the reflux and
            the distillate; and the latent heat in the reboiler.
        """
        gain, settings = ca.SX(0), self.settings
        needed = settings.subcooling is not None or settings.reboiler_duty is not None
        if not self.mixture or not (needed or self.mixture.has_enthalpies):
            return gain, None, gain
        overhead = self.grid.up.upstream[0]
        ends = sorted({0, *overhead.nonzero()[0].tolist(), self.grid.size - 1})
        heat = self.mixture.heat(self.x[ends, :], self.y_star[ends, :], self.T[ends], self.P[ends])
        vapours, h = heat.vapour(self.y[ends, :]), heat.liquid[0]
        H = ca.dot(ca.SX(overhead[ends].tolist()), vapours)
        if settings.subcooling is not None:
            h = self.mixture.heat(self.x[0, :], self.y_star[0, :], self.T[0] - self.subcooling[0], self.P[0]).liquid
            # As an unknown of its own it is one column of the Jacobian, where the top stages would be many.
            gain = self.sheet.algebraics("gain", 1, scale=1.0)
            self.sheet.zero(gain - (heat.liquid[0] - h) / (H - heat.liquid[0]))
        return gain, ca.vertcat(H, h, h if settings.condenser == "total" else vapours[0]), heat.latent[-1]
