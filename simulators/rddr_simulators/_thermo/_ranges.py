"""Where a correlation holds, and saying which of its uses has left that range."""

from collections.abc import Sequence
from math import isnan, nan, prod
from typing import Any, NamedTuple

import casadi as ca

from rddr.plugin import Array


class Range(NamedTuple):
    """The least and the greatest value of each argument, and the words for arguments beyond them."""

    limits: tuple[tuple[float, float], ...]
    message: str

    def holds(self, *arguments: Any) -> Any:
        """1 or 0, for numbers or symbols."""
        return prod((value >= low) * (value <= high) for value, (low, high) in zip(arguments, self.limits, strict=True))

    def guard(self, *arguments: Any) -> Any:
        """0 inside the range and NaN outside, to add to a result."""
        return ca.if_else(self.holds(*arguments), 0, nan)


class Use(NamedTuple):
    """One use of a correlation in a model. `place` is how a message names it."""

    place: str
    range: Range
    arguments: Sequence[Any]


class RangeCheck:
    """The uses in one model, whose arguments are expressions of the column `symbols`."""

    def __init__(self, uses: Sequence[Use], symbols: ca.SX) -> None:
        self._uses = [(each.place, each.range) for each in uses]
        arguments = ca.vertcat(ca.SX(0, 1), *(argument for each in uses for argument in each.arguments))
        self._arguments = ca.Function("arguments", [symbols], [arguments]) if uses else None

    def complaint(self, point: Array) -> str:
        """What is wrong with the first use that is out of range; "" if none is known to be."""
        values = iter(self._arguments(point).full()[:, 0].tolist() if self._arguments else ())
        for place, limited in self._uses:
            arguments = [next(values) for _ in limited.limits]
            if not any(map(isnan, arguments)) and not limited.holds(*arguments):
                return f"{place}: {limited.message.format(*arguments)}. Check the readings and their units"
        return ""
