"""Equations whose unknowns come in tables, a row for each point of the grid."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from rddr import Equations
from rddr.plugin import Indices

FLOW, FRACTION = "kmol/h", "mol/mol"


class ColumnEquations(Equations):
    """It remembers where each table lies in the state vector, so that a first guess can be filled in by name.

    Attributes:
        embedded: Whether they are for a flowsheet, which needs the enthalpy of each feed.
        expressions: Of the states and the outputs, by name.
        residuals: The rates and the algebraic equations, which are all 0 at a steady state.
    """

    def __init__(self, embedded: bool = False) -> None:
        super().__init__()
        self.embedded = embedded
        self.expressions: dict[str, ca.SX] = {}
        self.residuals: list[ca.SX] = []
        self.feed_enthalpies: dict[str, ca.SX] = {}
        self.unknowns: dict[str, list[tuple[str, ca.SX]]] = {"states": [], "algebraics": []}
        self.inputs: dict[str, ca.SX] = {}
        """The inputs and the parameters, in their order."""

    def input(self, name: str, **declaration: Any) -> ca.SX:
        self.inputs[name] = super().input(name, **declaration)
        return self.inputs[name]

    def parameter(self, name: str, value: float, **declaration: Any) -> ca.SX:
        self.inputs[name] = super().parameter(name, value, **declaration)
        return self.inputs[name]

    def output(self, name: str, expression: Any, **declaration: Any) -> ca.SX:
        self.expressions[name] = super().output(name, expression, **declaration)
        return self.expressions[name]

    def rate(self, state: ca.SX, expression: Any) -> None:
        super().rate(state, expression)
        self.residuals.append(expression)

    def zero(self, expression: Any) -> None:
        super().zero(expression)
        self.residuals.append(expression)

    def states(self, table: str, names: Sequence[str], **declaration: Any) -> ca.SX:
        """Declare one more row of a table of states."""
        symbols = [self.state(name, **declaration) for name in names]
        self.expressions.update(zip(names, symbols, strict=True))
        self.unknowns["states"] += [(table, symbol) for symbol in symbols]
        return ca.horzcat(*symbols)

    def algebraics(self, table: str, rows: int, columns: int = 1, *, scale: float) -> ca.SX:
        """Declare a table of algebraic unknowns."""
        symbols = [self.algebraic(0.0, scale) for _ in range(rows * columns)]
        self.unknowns["algebraics"] += [(table, symbol) for symbol in symbols]
        return ca.reshape(ca.vertcat(*symbols), columns, rows).T

    def rates(self, states: ca.SX, expressions: ca.SX) -> None:
        """Give the derivatives of a table of states."""
        for state, expression in zip(cells(states), cells(expressions), strict=True):
            self.rate(state, expression)

    def zeros(self, expressions: ca.SX) -> None:
        """Add a table of algebraic equations."""
        for expression in cells(expressions):
            self.zero(expression)

    def name(self, name: str, expression: Any, **declaration: Any) -> None:
        """Declare an output, unless the column's choices have made it a state, an input or a parameter."""
        if name not in self.expressions and name not in self.inputs:
            self.output(name, expression, **declaration)

    def tables(self) -> dict[str, Indices]:
        """Each table's places in the state vector, row by row."""
        order = np.array([table for group in self.unknowns.values() for table, _ in group])
        return {table: np.flatnonzero(order == table) for table in dict.fromkeys(order.tolist())}

    def function(self, result: ca.SX) -> ca.Function:
        """An expression as a function of the state vector and the inputs."""
        state = ca.vertcat(*(symbol for group in self.unknowns.values() for _, symbol in group))
        return ca.Function("check", [state, ca.vertcat(*self.inputs.values())], [result])


def cells(table: ca.SX) -> list[ca.SX]:
    """The entries of a table, row by row."""
    return ca.densify(table.T).nonzeros()


def complete(fractions: ca.SX) -> ca.SX:
    """Rows of fractions with the last one added, which makes each sum to 1."""
    return ca.horzcat(fractions, 1 - ca.sum2(fractions))


def times(column: ca.SX, table: ca.SX) -> ca.SX:
    """Each row of a table, multiplied by its own number."""
    return ca.repmat(column, 1, table.shape[1]) * table
