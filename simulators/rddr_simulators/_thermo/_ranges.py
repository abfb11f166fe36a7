"""Where a correlation holds, and saying which of its uses has left that range."""

from collections.abc import Sequence
from math import nan, prod
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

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

    def nearest(self, *arguments: Any) -> list[Any]:
        """The arguments, each held within its limits."""
        return [ca.fmin(ca.fmax(value, low), high) for value, (low, high) in zip(arguments, self.limits, strict=True)]


class Use(NamedTuple):
    """One use of a correlation in a model. `place` is how a message names it."""

    place: str
    range: Range
    arguments: Sequence[Any]


class RangeCheck:
    """The uses in one model, whose arguments are expressions of the column `symbols`."""

    def __init__(self, uses: Sequence[Use], symbols: ca.SX) -> None:
        self._uses = [(each.place, each.range) for each in uses]
        arguments = ca.vcat([ca.SX(0, 1), *(argument for each in uses for argument in each.arguments)])
        self._arguments = ca.Function("arguments", [symbols], [ca.densify(arguments)]) if uses else None
        self._limits = np.array([limits for each in uses for limits in each.range.limits]).T
        self._use_of = np.repeat(np.arange(len(uses)), [len(each.arguments) for each in uses])

    def complaint(self, point: Array) -> str:
        """What is wrong with the first use that is out of range; "" if none is known to be."""
        if self._arguments is None:
            return ""
        values = np.array(self._arguments(point).nonzeros())
        if not len(outside := self._use_of[(values < self._limits[0]) | (values > self._limits[1])]):
            return ""
        place, valid = self._uses[outside[0]]
        return (
            f"{place}: {valid.message.format(*values[self._use_of == outside[0]])}. Check the readings and their units"
        )
