"""A valve."""

from rddr_simulators.flowsheet import Node, Vessel


class Valve(Vessel):
    """The pressure falls and the enthalpy stays:  h_out = h_in."""

    def write(self, node: Node) -> None:
        node.mix()
        node.balance_heat()
        node.share_pressure()
