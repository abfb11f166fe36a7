"""The variables and equations of a plant, as they are written down."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import casadi as ca

from rddr import InputError, Variable
from rddr_simulators._thermo._ranges import Range, Use


def plain(name: str) -> str:
    """A variable's name as an equation reads it, with no spaces."""
    return name.replace(" ", "")


@dataclass(frozen=True)
class Mentions:
    """What a case says of the variables, by their `plain` names. The equations depend on it.

    Attributes:
        tags: Those of each measured variable.
        given: The variables that are measured, have a prior, or stand alone on the left of an equation.
        named: Those, and any other that the case names.
        mode: Of the reconciliation, if the case states one.
    """

    tags: dict[str, list[Any]] = field(default_factory=dict)
    given: frozenset[str] = frozenset()
    named: frozenset[str] = frozenset()
    mode: str | None = None

    def is_exact(self, name: str) -> bool:
        """Whether a tag with no error gives this variable."""
        return any(0 in (tag.sigma, tag.half_width) for tag in self.tags.get(plain(name), ()))


class Root(NamedTuple):
    """For a start: `residual` rises with `variable`, and is 0 somewhere between the limits."""

    variable: ca.SX
    residual: ca.SX
    limits: tuple[float, float]


class EquationSet:
    """Variables, equations, and the means to a first guess of each variable.

    Attributes:
        rates: The derivative in time of each state. A steady plant has none.
        guesses: For a start: an expression for a variable, by its name.
        roots: For a start: the variables that are found by bisection.
        assumed: The variables that a start takes as known while it seeks the enthalpies: at a usual value, or else
            at their guesses.
        direct: The places of the equations that a start solves as soon as they hold one unknown.
        conversions: For a variable on another basis: the name of the one that it converts, and their equation's place.
        steps: What a start calls to solve equipment that has a method of its own.
    """

    def __init__(self, mentions: Mentions | None = None) -> None:
        self.mentions = mentions or Mentions()
        self.variables: dict[str, Variable] = {}
        self.symbols: dict[str, ca.SX] = {}
        self.residuals: list[ca.SX] = []
        self.labels: list[str] = []
        self.rates: dict[str, ca.SX] = {}
        self.uses: list[Use] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.guesses: dict[str, ca.SX] = {}
        self.roots: list[Root] = []
        self.assumed: dict[str, float | None] = {}
        self.direct: list[int] = []
        self.conversions: dict[str, tuple[str, int]] = {}
        self.steps: list[Callable[[Any], None]] = []

    def variable(self, name: str, *, guess: Any = None, **declaration: Any) -> ca.SX:
        """Declare an unknown. The other keywords are those of `rddr.Variable`."""
        if guess is not None:
            self.guesses[name] = ca.SX(guess)
        return self.add(Variable(name, "input" if self.mentions.is_exact(name) else "output", **declaration))

    def parameter(self, name: str, value: float, **declaration: Any) -> ca.SX:
        """Declare a value that the case gives, and may measure or estimate."""
        return self.add(Variable(name, "parameter", value=value, **declaration))

    def add(self, variable: Variable, symbol: ca.SX | None = None) -> ca.SX:
        """The symbol of a new variable."""
        if variable.name in self.variables:
            raise InputError(f"model: {variable.name} names two variables. Rename a stream, component or parameter.")
        self.variables[variable.name] = variable
        self.symbols[variable.name] = symbol = ca.SX.sym(variable.name) if symbol is None else symbol
        return symbol

    def amend(self, name: str, **changes: Any) -> None:
        """Change a variable's declaration."""
        self.variables[name] = replace(self.variables[name], **changes)

    def define(self, name: str, expression: Any, **declaration: Any) -> ca.SX:
        """Declare a variable that equals an expression."""
        symbol = self.variable(name, guess=expression, **declaration)
        self.zero(symbol - expression, f"the definition of {name}")
        return symbol

    def wants(self, name: str) -> bool:
        """Whether the case names this variable."""
        return plain(name) in self.mentions.named

    def zero(self, residuals: Any, labels: str | Iterable[str]) -> range:
        """Add a column of equations, with one label for all or one for each. Returns their places."""
        residuals, first = ca.SX(residuals), len(self.labels)
        self.residuals.append(residuals)
        self.labels += [labels] * residuals.numel() if isinstance(labels, str) else labels
        return range(first, len(self.labels))

    def require(self, place: str, valid: Range, *arguments: Any) -> None:
        """Refuse a solution at which these expressions are out of range."""
        self.uses.append(Use(place, valid, arguments))

    def sort(self, rank: Callable[[str], int]) -> None:
        """Order the variables by the rank of their names."""
        self.variables = {name: self.variables[name] for name in sorted(self.variables, key=rank)}

    def contents(self) -> tuple[Sequence[Variable], ca.SX, ca.SX, list[str]]:
        """The first arguments of `Balances`."""
        residuals = ca.vcat([ca.SX(0, 1), *self.residuals])
        return (
            list(self.variables.values()),
            ca.vcat([self.symbols[name] for name in self.variables]),
            residuals,
            self.labels,
        )
