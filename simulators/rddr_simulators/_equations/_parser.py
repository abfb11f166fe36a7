"""Reading the `[model]` table of an `equations` case."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
from pydantic import Field, field_validator

from rddr import InputError
from rddr.plugin import EquationReader, Settings, did_you_mean, equation_tokens
from rddr_simulators._thermo._if97 import FUNCTIONS
from rddr_simulators._thermo._ranges import Use

MAX_EQUATIONS = 50_000
MAX_CHARACTERS = 5_000_000


def one_a_line(value: Any) -> Any:
    """A list of texts, which may be written as one text with comments."""
    if not isinstance(value, str):
        return value
    return [text for line in value.splitlines() if (text := line.partition("#")[0].strip())]


class EquationSettings(Settings):
    """The keys of `kind = "equations"`."""

    equations: tuple[str, ...]
    """A list, or one text with an equation on each line, in which `#` begins a comment."""
    inputs: tuple[str, ...] = ()
    """What is set from outside, and any measured variable that is in no equation."""
    parameters: dict[str, float] = Field(default_factory=dict)
    """Constants. A tag can measure one, and `estimate` can set it free."""
    units: dict[str, str] = Field(default_factory=dict)
    """Such as `{ h = "m" }`; tags are converted to these. Any other variable has its first tag's unit."""
    guesses: dict[str, float] = Field(default_factory=dict)
    """Optional values that searches start from. They choose among several roots."""
    time_unit: str = "s"
    """Of `der`, and of a numeric time column."""

    _lines = field_validator("equations", "inputs", mode="before")(one_a_line)


@dataclass(frozen=True)
class Relation:
    """An equation, `residual = 0`, or an inequality, `residual <= 0`."""

    number: int
    """Its place in the case's list, from 1."""
    text: str
    residual: ca.SX

    @property
    def place(self) -> str:
        """How a message names it."""
        return _place(self.number, self.text)

    @property
    def label(self) -> str:
        """How a list of balances names it."""
        return f"equation {self.number} ({self.text if len(self.text) < 60 else self.text[:57] + '...'})"


@dataclass(frozen=True)
class Parsed:
    """A model's text as CasADi expressions. Symbols are scalars, by name.

    Attributes:
        settings: The table itself: `inputs`, the values of the `parameters`, `units` and `guesses`.
        variables: Every name that is not a parameter: the inputs, and then the others as they first appear.
        derivatives: The symbol of `der(name)`, for each state. A steady model has none.
        notes: For `Model.notes`.
        uses: Of the properties that have a range.
    """

    settings: EquationSettings
    equations: tuple[Relation, ...]
    inequalities: tuple[Relation, ...]
    variables: dict[str, ca.SX]
    parameters: dict[str, ca.SX]
    derivatives: dict[str, ca.SX]
    notes: tuple[str, ...]
    uses: tuple[Use, ...]


def parse(table: Mapping[str, Any], declare: Callable[[str], ca.SX] = ca.SX.sym) -> Parsed:
    """Read the table, or raise an `InputError` that names the equation or key at fault.

    `declare` gives the symbol of a variable, when an equation first names it.
    """
    settings = EquationSettings.parse(table, "model")
    _check(settings)
    names = _Names(settings, declare)
    uses: list[Use] = []
    equations: list[Relation] = []
    inequalities: list[Relation] = []
    for number, text in enumerate(settings.equations, 1):
        try:
            reader = EquationReader(text, names.symbol, names.derivative, FUNCTIONS)
            residual, unequal = reader.relation()
            if residual.is_constant():
                raise InputError("it says nothing about any variable. Correct it or remove it.")
        except InputError as error:
            raise InputError(f"{_place(number, text)}: {error}") from None
        (inequalities if unequal else equations).append(Relation(number, text, residual))
        uses += [Use(_place(number, text), *each) for each in reader.limited]
    known = names.variables | names.parameters
    if "dt" in names.variables and "dt" not in settings.inputs:
        _refuse_quotients(equations, known)
    for key, given in (("units", settings.units), ("guesses", settings.guesses)):
        for name in given:
            if name not in known:
                raise InputError(f"model.{key}: the equations have no {name!r}. {did_you_mean(name, known)}")
    return Parsed(
        settings,
        tuple(equations),
        tuple(inequalities),
        names.variables,
        names.parameters,
        names.derivatives,
        tuple(names.notes),
        tuple(uses),
    )


def _check(settings: EquationSettings) -> None:
    if not settings.equations:
        raise InputError('model.equations: there are none. Add one, such as "F1 = F2 + F3".')
    if len(settings.equations) > MAX_EQUATIONS or sum(map(len, settings.equations)) > MAX_CHARACTERS:
        raise InputError(
            f"model.equations: the limits are {MAX_EQUATIONS:,} equations and {MAX_CHARACTERS:,} characters. "
            "Split the plant into several cases."
        )
    seen = set()
    for key, names in (("inputs", settings.inputs), ("parameters", settings.parameters)):
        for name in names:
            if [tuple(token) for token in equation_tokens(name)] != [("name", name)]:
                raise InputError(
                    f"model.{key}: {name!r:.60} cannot be a name in an equation. Use letters, digits and _, "
                    "starting with a letter."
                )
            if name in seen:
                raise InputError(f"model.{key}: {name} is already an input. Declare it once.")
            seen.add(name)


def _refuse_quotients(equations: list[Relation], known: Mapping[str, ca.SX]) -> None:
    """Read as a quotient of two unknowns, a textbook's dC/dt would make a valid steady model that says nothing."""
    for equation in equations:
        for name in re.findall(r"(?<![\w.])d(\w+)\s*/\s*dt(?![\w.\[])", equation.text):
            if name in known:
                raise InputError(
                    f"{equation.place}: write der({name}) for d{name}/dt. If you do mean a quotient, rename dt."
                )


def _place(number: int, text: str) -> str:
    return f"model.equations, equation {number} ({text if len(text) <= 80 else text[:77] + '...'!r})"


class _Names:
    """The symbols of one model, made as its equations mention them."""

    def __init__(self, settings: EquationSettings, declare: Callable[[str], ca.SX]) -> None:
        self._declare = declare
        self.parameters = {name: ca.SX.sym(name) for name in settings.parameters}
        self.variables = {name: ca.SX.sym(name) for name in settings.inputs}
        self.derivatives: dict[str, ca.SX] = {}
        self.notes: dict[str, None] = {}
        self._inputs = set(settings.inputs)
        self._circle = {name for name in ("pi", "π") if not _is_claimed(name, settings)}

    def symbol(self, name: str) -> ca.SX:
        if name in self.parameters:
            return self.parameters[name]
        if name in self._circle:
            self.notes[f"{name} is the number 3.14159. To make it a variable, give it a value in model.guesses."] = None
            return ca.SX(math.pi)
        if name not in self.variables:
            self.variables[name] = self._declare(name)
        return self.variables[name]

    def derivative(self, expression: ca.SX) -> ca.SX:
        """By the chain rule, so that a balance can be written on `der(V*C)`."""
        moving = [symbol for symbol in ca.symvar(expression) if symbol.name() not in self.parameters]
        if not moving:
            raise InputError("der holds only parameters or numbers. Remove the state from model.parameters.")
        for name in (symbol.name() for symbol in moving):
            if name in self._inputs:
                raise InputError(f"{name} is an input, so it has no der. Remove it from model.inputs, or from der.")
            if name not in self.variables:
                raise InputError(f"der cannot hold der. Add an equation such as 'v = {name}', and write der(v).")
            self.derivatives.setdefault(name, ca.SX.sym(f"der({name})"))
        rates = [self.derivatives[symbol.name()] for symbol in moving]
        return rates[0] if expression.is_symbolic() else ca.jtimes(expression, ca.vcat(moving), ca.vcat(rates))


def _is_claimed(name: str, settings: EquationSettings) -> bool:
    """Whether the model declares `name`, defines it or integrates it."""
    if name in settings.inputs or name in settings.units or name in settings.guesses:
        return True
    spelt = (" ".join(token.text for token in equation_tokens(text)) for text in settings.equations if name in text)
    return any(text.startswith(f"{name} = ") or f"der ( {name} )" in text for text in spelt)
