"""The contract for models that are only balances."""

from collections.abc import Mapping, Sequence
from typing import Any

from rddr._contracts._model import Array, Model, Variable


class Balances(Model):
    """A steady model given as equations that the variables must satisfy, with no inputs and outputs singled out.

    There may be any number of equations, and some may follow from others. An inequality is an equation with a
    variable of its own that has `min=0` and `reported=False`.

    Args:
        variables: The parameters, and all else with the role "output".
        symbols: A column of CasADi `SX` symbols, one for each variable.
        residuals: A column of expressions that are 0 when the balances close. That of a node is inflow less outflow.
        labels: For each residual, how messages name it. The report lists those of a "node NAME" as imbalances.
        leaky: The places among the residuals of those that a leak can break.
        streams: For the report's diagram: each flow's variable, with the nodes that it leaves and enters.
    """

    held_if_unread: Sequence[str] = ()
    """Variables that the balances may hardly determine, such as a liquid's pressure. In a row that lacks the reading
    of one, it stays near its last value; a fit would otherwise explain noise by an absurd change in it."""

    stocks: Mapping[str, str] = {}
    """For `[accounts]`: each amount that the plant holds, with the flow that adds to it."""

    def __init__(
        self,
        variables: Sequence[Variable],
        symbols: Any,
        residuals: Any,
        labels: Sequence[str],
        leaky: Sequence[int] = (),
        streams: Mapping[str, tuple[str, str]] | None = None,
    ) -> None:
        import casadi as ca

        self.variables = tuple(variables)
        self.function = ca.Function("balances", [symbols], [ca.densify(residuals)])
        self.labels = tuple(labels)
        self.leaky = tuple(leaky)
        self.streams = dict(streams or {})

    def guess_values(self, known: Mapping[str, float]) -> dict[str, float]:
        """Rough values of the other variables, given those that are read, fixed or given a start; both by name.

        A `SimulationError` says that these have no solution, and fails the row.
        """
        return {}

    def out_of_range(self, point: Array) -> str:
        """Why the model does not hold at these values of the variables, with the remedy; "" if it does.

        It is asked of every solution, and wherever a residual is not a number.
        """
        return ""
