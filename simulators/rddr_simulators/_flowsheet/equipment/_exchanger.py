"""A heat exchanger."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import casadi as ca
from pydantic import Field

from rddr_simulators.flowsheet import Equipment, Node, in_unit

CLOSEST_APPROACH = 0.01
"""In K. Below it the mean shrinks but stays above 0, so that readings which cross can still be balanced."""


class Exchanger(Equipment):
    """duty = F_cold (h_out - h_in) = F_hot (h_in - h_out) = UA (dT1 - dT2) / ln(dT1/dT2)"""

    hot: tuple[str, str]
    """Its inlet and its outlet."""
    cold: tuple[str, str]
    flow: Literal["counter-current", "co-current"] = "counter-current"
    UA: Annotated[float, Field(gt=0), in_unit("kW/K")] | None = None

    def paths(self) -> list[tuple[Sequence[str], Sequence[str]]]:
        return [(self.cold[:1], self.cold[1:]), (self.hot[:1], self.hot[1:])]

    def write(self, node: Node) -> None:
        cold, hot = (node.side(side, *path) for side, path in zip(("cold", "hot"), self.paths(), strict=True))
        for side in (cold, hot):
            side.mix()
            side.keep_pressure()
        if not (cold.thermal or hot.thermal):
            return
        duty = node.variable("duty", "kW", guess=cold.heat_gain if cold.thermal else -hot.heat_gain)
        cold.balance_heat(duty)
        hot.balance_heat(-duty)
        if cold.thermal and hot.thermal:
            facing = cold.outlets + cold.inlets if self.flow == "counter-current" else cold.inlets + cold.outlets
            mean = log_mean(hot.inlets[0].T - facing[0].T, hot.outlets[0].T - facing[1].T)
            node.zero(node.variable("UA", "kW/K", self.UA, guess=duty / mean) * mean - duty, "heat transfer")


def log_mean(first: Any, second: Any) -> Any:
    """The logarithmic mean of two temperature differences."""
    a, b = (ca.log(ca.fmax(each, CLOSEST_APPROACH)) for each in (first, second))
    crossing = sum(ca.fmax(1 - each / CLOSEST_APPROACH, 0) for each in (first, second))
    half = (a - b) / 2
    # The geometric mean times sinh(u)/u, which has a series where the differences are equal.
    near = ca.fabs(half) < 1e-3
    away = ca.if_else(near, 1, half)
    return ca.exp((a + b) / 2) * ca.if_else(near, 1 + half**2 / 6, ca.sinh(away) / away) / (1 + ca.log1p(crossing))
