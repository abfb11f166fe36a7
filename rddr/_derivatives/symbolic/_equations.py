"""Writing a model down, one variable and one equation at a time."""

from typing import Any

import casadi as ca

from rddr._base._errors import InputError
from rddr._contracts._model import Variable


class Equations:
    """A semi-explicit differential-algebraic model of index 1, in CasADi's `SX` symbols.

        model = Equations()
        inflow, level = model.input("F", unit="m3/s"), model.state("h", unit="m", value=1)
        outflow = model.output("Q", model.parameter("k", 0.1) * casadi.sqrt(level), unit="m3/s")
        model.rate(level, inflow - outflow)

    The keyword arguments are those of `Variable`.
    """

    def __init__(self) -> None:
        self._variables: list[Variable] = []
        self._expressions: list[ca.SX] = []
        self._rates: dict[str, ca.SX] = {}
        self._algebraics: list[tuple[ca.SX, float, float]] = []
        self._constraints: list[ca.SX] = []

    def input(self, name: str, **declaration: Any) -> ca.SX:
        """Declare something that is set from outside, and moves."""
        return self._declare(Variable(name, "input", **declaration), ca.SX.sym(name))

    def parameter(self, name: str, value: float, **declaration: Any) -> ca.SX:
        """Declare a constant, which a case may measure or estimate."""
        return self._declare(Variable(name, "parameter", value=value, **declaration), ca.SX.sym(name))

    def state(self, name: str, **declaration: Any) -> ca.SX:
        """Declare something that accumulates. It needs a `rate`."""
        return self._declare(Variable(name, "state", **declaration), ca.SX.sym(name))

    def output(self, name: str, expression: Any, **declaration: Any) -> ca.SX:
        """Name an expression, so that a tag can measure it."""
        return self._declare(Variable(name, "output", **declaration), ca.SX(expression))

    def algebraic(self, guess: float, scale: float = 1.0) -> ca.SX:
        """Declare an unknown that the equations given to `zero` determine. Name it with `output` to report it.

        Args:
            guess: Where the first search for it starts.
            scale: A change over which the equations stay roughly linear in it.
        """
        symbol = ca.SX.sym(f"algebraic{len(self._algebraics)}")
        self._algebraics.append((symbol, guess, scale))
        return symbol

    def rate(self, state: ca.SX, expression: Any) -> None:
        """Give a state's derivative in time."""
        self._rates[state.name()] = ca.SX(expression)

    def zero(self, expression: Any) -> None:
        """Add the algebraic equation `expression = 0`."""
        self._constraints.append(ca.SX(expression))

    def _declare(self, variable: Variable, expression: ca.SX) -> ca.SX:
        self._variables.append(variable)
        self._expressions.append(expression)
        return expression

    def _function(self) -> ca.Function:
        """(states, algebraics, inputs) -> (rates, constraints, every variable)."""
        declared = list(zip(self._variables, self._expressions, strict=True))
        states = [symbol for variable, symbol in declared if variable.role == "state"]
        inputs = [symbol for variable, symbol in declared if variable.role in ("input", "parameter")]
        if lacking := [state.name() for state in states if state.name() not in self._rates]:
            raise InputError(f"model: the state {lacking[0]} has no rate. Give it one.")
        if len(self._constraints) != len(self._algebraics):
            raise InputError(
                f"model: there are {len(self._constraints)} algebraic equations for {len(self._algebraics)} unknowns. "
                "Give as many of one as of the other."
            )
        rates = [self._rates[state.name()] for state in states]
        return ca.Function(
            "model",
            [_column(states), _column([symbol for symbol, _, _ in self._algebraics]), _column(inputs)],
            [_column(rates), _column(self._constraints), _column(self._expressions)],
        )


def _column(items: list[ca.SX]) -> ca.SX:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *items))
