"""Pumps and compressors."""

from typing import ClassVar

from pydantic import Field

from rddr_simulators.flowsheet import Node, Vessel


class Pump(Vessel):
    """power = F (h_out - h_in)        efficiency = (h_isentropic - h_in) / (h_out - h_in)"""

    efficiency: float | None = Field(None, gt=0, le=1)

    inlet_count = (1, 1)
    liquid: ClassVar[bool] = True

    def write(self, node: Node) -> None:
        node.mix()
        node.share_pressure()
        if node.thermal:
            inlet, outlet = node.inlets[0], node.outlets[0]
            outlet.phase = outlet.phase or ("liquid" if self.liquid else "vapour")
            node.balance_heat(node.variable("power", "kW", guess=node.heat_gain))
            actual, ideal = outlet.h - inlet.h, node.isentropic_enthalpy(self.liquid) - inlet.h
            efficiency = node.variable("efficiency", "", self.efficiency, guess=ideal / actual)
            node.assume(efficiency, 0.75)
            node.zero(efficiency * actual - ideal, "the efficiency")


class Compressor(Pump):
    """The same for a gas."""

    liquid = False
