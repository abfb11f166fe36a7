"""Reading one equation into a CasADi expression. The text is never evaluated.

relation = sum ("=" | "<=" | ">=") sum
sum      = product {("+" | "-") product}
product  = signed {("*" | "/") signed}
signed   = {"+" | "-"} atom [("^" | "**") signed]
atom     = number | name | name "(" sum {"," sum} ")" | "(" sum ")"
"""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

from rddr._base._errors import InputError, nearest

if TYPE_CHECKING:
    import casadi as ca

MAX_DEPTH = 100
MAX_LENGTH = 100_000


@cache
def _functions() -> dict[str, Callable[..., ca.SX]]:
    import casadi as ca  # `rddr.plugin` loads this module, and a black box's process loads that.

    return {
        "abs": ca.fabs,
        # The second term changes no value. It keeps an equation that jumps from being taken for a linear one.
        "sign": lambda x: ca.sign(x) + 1e-300 * ca.fabs(x),
        "min": lambda *values: reduce(ca.fmin, values),
        "max": lambda *values: reduce(ca.fmax, values),
        "pow": operator.pow,
        "ln": ca.log,
        **{name: getattr(ca, name) for name in ("sqrt", "exp", "log", "log10", "erf", "atan2")},
        **{name: getattr(ca, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
        **{name: getattr(ca, name) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    }


_ARGUMENTS = {"min": (2, MAX_LENGTH), "max": (2, MAX_LENGTH), "pow": (2, 2), "atan2": (2, 2)}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED + "⁻", "0123456789-")
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\ufeff\u00ad", "")
    | {"≤": "<=", "≥": ">="}
)
_LETTERS = r"[\w\u0300-\u036f]"
_NAME = rf"[^\W\d]{_LETTERS}*(?:\.{_LETTERS}+)*(?:\[[\w ,.-]+\])?"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{_NAME})"
    r"|(?P<sign>\*\*|[<>=]=|[-+*/^(),=<>])|(?P<stray>\S)"
)
_SPELLINGS = {"**": "^", "==": "="}


class Token(NamedTuple):
    kind: str
    text: str


def equation_tokens(text: str) -> list[Token]:
    """The numbers, names and signs of an equation, each with its `kind` and `text`, and with typography made plain."""
    text = re.sub(f"⁻?[{_RAISED}]+", lambda power: f"^({power[0].translate(_LOWERED)})", text.translate(_TYPOGRAPHY))
    return [
        Token(found.lastgroup or "", _SPELLINGS.get(found[0], found[0].replace(" ", "")))
        for found in _TOKEN.finditer(text)
    ]


class EquationReader:
    """A recursive-descent parser of one equation.

    Args:
        text: It is never run as code.
        symbol: Gives what a name stands for.
        derivative: Gives `der` of an expression.
        properties: Further functions by name, each with the range in which it holds.

    Attributes:
        limited: The range and the arguments of each call of a property that has been read.
    """

    def __init__(
        self,
        text: str,
        symbol: Callable[[str], ca.SX],
        derivative: Callable[[ca.SX], ca.SX],
        properties: Mapping[str, tuple[Callable[..., Any], Any]],
    ) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"it is longer than {MAX_LENGTH:,} characters. Split it, naming its parts.")
        self._tokens = [*equation_tokens(text), Token("end", "")]
        self._symbol, self._derivative, self._properties = symbol, derivative, properties
        self._place = self._depth = 0
        self.limited: list[tuple[Any, list[ca.SX]]] = []
        for token in self._tokens:
            if token.kind == "stray":
                raise InputError(
                    f"{token.text!r} cannot stand in an equation, which is never run as code. "
                    "Use only numbers, names, + - * / ^, round brackets, der and functions such as exp."
                )

    def expression(self) -> ca.SX:
        """The value of a text that is one side of an equation."""
        value = self._sum()
        if self._next.text in ("=", "<=", ">=", "<", ">"):
            raise InputError(f"{self._next.text!r} cannot stand here. Write only the expression, as in '100*a/b'.")
        if self._next.kind != "end":
            self._refuse()
        return value

    def relation(self) -> tuple[ca.SX, bool]:
        """An expression, and whether it is at most 0 (an inequality) or else equal to 0."""
        left = self._sum()
        sign = self._take("=", "<=", ">=")
        if not sign:
            self._refuse()
        right = self._sum()
        if self._next.kind != "end":
            self._refuse()
        if sign == ">=":
            left, right = right, left
        return _apply(operator.sub, left, right), sign != "="

    @property
    def _next(self) -> Token:
        return self._tokens[self._place]

    def _take(self, *signs: str) -> str:
        text = self._tokens[self._place].text
        if text not in signs:
            return ""
        self._place += 1
        return text

    def _sum(self) -> ca.SX:
        value = self._product()
        while sign := self._take("+", "-"):
            value = _apply(_OPERATORS[sign], value, self._product())
        return value

    def _product(self) -> ca.SX:
        value = self._signed()
        while sign := self._take("*", "/"):
            value = _apply(_OPERATORS[sign], value, self._signed())
        return value

    def _signed(self) -> ca.SX:
        if self._depth > MAX_DEPTH:
            raise InputError(f"brackets and powers nest more than {MAX_DEPTH} deep. Split it, naming its parts.")
        self._depth += 1
        negative = False
        while sign := self._take("+", "-"):
            negative ^= sign == "-"
        value = self._atom()
        if self._take("^"):
            value = _apply(operator.pow, value, self._signed())
        self._depth -= 1
        return -value if negative else value

    def _atom(self) -> ca.SX:
        kind, text = self._next
        if kind not in ("number", "name") and text != "(":
            where = f"before {text!r}" if text else "at the end"
            raise InputError(f"a number, a name or a bracket is missing {where}. Add it.")
        self._place += 1
        if kind == "number":
            return _apply(_constant, float(text))
        if kind == "name":
            return self._call(text) if self._take("(") else self._symbol(text)
        value = self._sum()
        self._close()
        return value

    def _call(self, name: str) -> ca.SX:
        functions = _functions() | {"der": self._derivative}
        if name not in functions and name not in self._properties:
            raise InputError(
                f"unknown function {name!r}. {nearest(name, [*functions, *self._properties])} To multiply, write * "
                "before the bracket. An equation is never run as code."
            )
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._close()
        least, most = _ARGUMENTS.get(name, (1 if name in functions else len(self._properties[name][1].limits),) * 2)
        if not least <= len(arguments) <= most:
            count = "one argument" if most == 1 else "two arguments" + " or more" * (most > 2)
            raise InputError(f"{name} takes {count}, not {len(arguments)}. Mend the call; write decimals with a point.")
        if name in functions:
            return _apply(functions[name], *arguments)
        return self._property(*self._properties[name], arguments)

    def _property(self, function: Callable[..., Any], valid: Any, arguments: list[ca.SX]) -> ca.SX:
        if not all(each.is_constant() for each in arguments):
            self.limited.append((valid, arguments))
            return function(*arguments)
        numbers = [float(each) for each in arguments]
        if not valid.holds(*numbers):
            raise InputError(f"{valid.message.format(*numbers)}. Check its numbers.")
        return _constant(function(*numbers))

    def _close(self) -> None:
        if self._take(")"):
            return
        if self._next.text in ("", "=", "<=", ">="):
            raise InputError("a bracket is not closed. Add the missing ')'.")
        self._refuse()

    def _refuse(self) -> NoReturn:
        """Say why the next token cannot follow a whole expression."""
        text, before = self._next.text, self._tokens[self._place - 1].text
        reasons = {
            "": "there is no '='. Write both sides, as in 'a + b = 0'.",
            ")": "a ')' has no '('. Remove it, or add the other.",
            ",": "a comma stands outside a function. Write decimals with a point, and one equation in each text.",
            **dict.fromkeys(("<", ">"), f"{text!r} cannot be used. Write a limit with {text}=, or use min or max."),
            **dict.fromkeys(("=", "<=", ">="), f"{text!r} makes a second relation. Write each in a text of its own."),
        }
        raise InputError(
            reasons.get(text) or f"an operator is missing between {before!r:.40} and {text!r:.40}. Add one, such as *."
        )


def _constant(number: Any) -> ca.SX:
    import casadi as ca

    return ca.SX(number)


def _apply(function: Callable[..., ca.SX], *arguments: Any) -> ca.SX:
    value = function(*arguments)
    if value.is_constant() and not value.is_regular():
        raise InputError(
            "a part of it has no value (a division by 0, the root or logarithm of a negative number, or a number "
            "above 1e308). Check its numbers."
        )
    return value
