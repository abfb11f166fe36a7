"""Mixers, splitters and headers."""

from rddr_simulators.flowsheet import Node, Vessel


class Mixer(Vessel):
    """The inlets mix with no gain of heat, and every outlet has the mixture's state.

    sum F_in = sum F_out        sum F_in x_in = x sum F_out        sum F_in h_in = h sum F_out
    """

    def write(self, node: Node) -> None:
        node.mix()
        node.balance_heat()
        node.keep_pressure()
