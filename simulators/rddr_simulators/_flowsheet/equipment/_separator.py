"""A separator of any sort: a flotation cell, a cyclone, a decanter."""

from rddr_simulators.flowsheet import Node, Vessel


class Separator(Vessel):
    """Nothing is assumed of how it separates. The outlets leave at one temperature.

    sum F_in = sum F_out        sum F_in x_in = sum F_out x_out        sum F_in h_in = sum F_out h_out
    """

    def write(self, node: Node) -> None:
        if node.outlets[0].x.numel():
            node.conserve()
            for outlet in node.outlets[1:] if node.thermal else ():
                node.zero(outlet.T - node.outlets[0].T, f"the temperature of {outlet.name}")
        else:
            node.mix()
        node.balance_heat()
        node.keep_pressure()
