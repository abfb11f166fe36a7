"""A tank."""

from typing import Any

from rddr import InputError
from rddr.plugin import to_unit
from rddr_simulators.flowsheet import Node, Vessel


class Tank(Vessel):
    """It is well mixed, so its outlets have the composition and the enthalpy of its contents.

    d(stock)/dt = accumulation = sum F_in - sum F_out        stock dx/dt = sum F_in (x_in - x),  and so for h

    Where the stock is not followed through time, the accumulation is an unknown and the contents are the inflow.
    """

    capacity: float | str | None = None
    """The stock at a `level` of 100 %."""

    inlet_count = outlet_count = (0, None)

    def write(self, node: Node) -> None:
        net = sum(each.F for each in node.inlets) - sum(each.F for each in node.outlets)
        accumulation = node.variable("accumulation", [*node.inlets, *node.outlets][0].basis.unit, guess=net)
        node.conserve_total(-accumulation)
        node.share_state()
        node.keep_pressure()
        dynamic = node.holds("stock") or node.holds("level")
        if dynamic or node.wants("stock") or node.wants("level"):
            stock, unit, per_flow = node.amount("stock")
            # What is measured is the state, so that a run starts from its reading.
            state, stock_per_state = self._level(node, stock, unit) if node.wants("level") else (stock, 1.0)
        if dynamic:
            node.rate(state, per_flow * accumulation / stock_per_state)

        def balance(content: Any, gain: Any, what: str) -> None:
            if dynamic:
                node.rate(content, per_flow * gain / stock)
            elif node.inlets:
                node.zero(gain, what)

        for outlet in node.outlets[:1]:
            # With one inlet and no state, the flow cancels. Left in, a flow of 0 would be a false solution.
            cancels = len(node.inlets) == 1 and not dynamic
            for place, component in enumerate(outlet.fluid.components[: outlet.material.independent]):
                gain = sum((1 if cancels else each.F) * (each.x[place] - outlet.x[place]) for each in node.inlets)
                balance(outlet.x[place], gain, component)
            if node.thermal:
                gain = sum(
                    (1 if cancels else each.mass / outlet.kg_per_s) * (each.h - outlet.h) for each in node.inlets
                )
                balance(outlet.h, gain, "heat")

    def _level(self, node: Node, stock: Any, unit: str | None) -> tuple[Any, float]:
        """The level in per cent, and the stock that one per cent stands for."""
        unit = unit or str(self.capacity).partition(" ")[2]  # Where the flows have no unit, nothing is converted.
        if self.capacity is None or (capacity := to_unit(self.capacity, unit)) <= 0:
            example = f"500 {unit or 't'}"
            raise InputError(f'a level needs the stock at 100 %. Give one above 0, such as capacity = "{example}".')
        level = node.variable("level", "%", guess=50)
        node.zero(stock - capacity * level / 100, "the level")
        return level, capacity / 100
