"""A turbine, or one stage of it."""

from pydantic import Field

from rddr_simulators.flowsheet import Node, Vessel


class Turbine(Vessel):
    """power = F (h_in - h_out)        efficiency = (h_in - h_out) / (h_in - h_isentropic)

    A second outlet is an extraction at the exhaust's state.
    """

    efficiency: float | None = Field(None, gt=0, le=1)

    inlet_count = (1, 1)

    def write(self, node: Node) -> None:
        node.mix()
        node.share_pressure()
        if node.thermal:
            inlet, outlet = node.inlets[0], node.outlets[0]
            node.balance_heat(-node.variable("power", "kW", guess=-node.heat_gain))
            actual, ideal = inlet.h - outlet.h, inlet.h - node.isentropic_enthalpy(liquid=False)
            efficiency = node.variable("efficiency", "", self.efficiency, guess=actual / ideal)
            node.assume(efficiency, 0.85)
            node.zero(efficiency * ideal - actual, "the efficiency")
