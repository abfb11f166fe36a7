"""Heaters, boilers, coolers and condensers: one side of an exchange of heat."""

from typing import ClassVar

from rddr_simulators.flowsheet import Node, Vessel


class Heater(Vessel):
    """duty = sum F_out h_out - sum F_in h_in"""

    sign: ClassVar[int] = 1

    def write(self, node: Node) -> None:
        node.mix()
        node.keep_pressure()
        if node.thermal:
            node.balance_heat(self.sign * node.variable("duty", "kW", guess=self.sign * node.heat_gain))


class Cooler(Heater):
    """Its duty is the heat that it removes."""

    sign = -1


class Condenser(Cooler):
    """A cooler that delivers saturated liquid, unless the case states another phase."""

    def write(self, node: Node) -> None:
        super().write(node)
        node.outlets[0].phase = node.outlets[0].phase or "saturated liquid"
