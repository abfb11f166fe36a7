"""A tank."""

import casadi as ca

from rddr_simulators.flowsheet import Node, Vessel


class Tank(Vessel):
    """It is well mixed, so its outlets have the composition and the enthalpy of its contents.

    d(stock)/dt = accumulation = sum F_in - sum F_out        stock dx/dt = sum F_in (x_in - x),  and so for h

    Where the stock is not followed through time, the accumulation is an unknown and the contents are the inflow.
    """

    inlet_count = outlet_count = (0, None)

    def write(self, node: Node) -> None:
        net = sum(each.F for each in node.inlets) - sum(each.F for each in node.outlets)
        accumulation = node.variable("accumulation", [*node.inlets, *node.outlets][0].basis.unit, guess=net)
        node.conserve_total(-accumulation)
        node.share_state()
        node.keep_pressure()
        if (dynamic := node.holds("stock")) or node.wants("stock"):
            stock, per_flow = node.amount("stock")
        if dynamic:
            node.rate(stock, per_flow * accumulation)
        for outlet in node.outlets[:1]:
            gains = [
                (x, sum(each.F * (each.x[place] - x) for each in node.inlets), name)
                for place, (x, name) in enumerate(zip(ca.vertsplit(outlet.x), outlet.fluid.components, strict=True))
            ][: outlet.material.independent]
            if node.thermal:
                heat = sum(each.mass * (each.h - outlet.h) for each in node.inlets)
                gains.append((outlet.h, heat / outlet.kg_per_s, "heat"))
            for content, gain, what in gains:
                if dynamic:
                    node.rate(content, per_flow * gain / stock)
                elif node.inlets:
                    node.zero(gain, what)
