"""What every model declares: named variables with units and bounds."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from math import inf
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Role = Literal["state", "input", "parameter", "output"]


@dataclass(frozen=True)
class Variable:
    """One quantity of a model. A tag can measure any of them.

    Attributes:
        name: As a case file writes it, such as "T[14]".
        role: A "state" is carried through time. An "input" is set from outside and moves. A "parameter" is constant
            unless the case measures or estimates it. An "output" follows from the others.
        unit: "" is a pure number. None is undeclared: the variable then takes its tags' unit.
        value: A parameter's value. For the others, a typical value to start a search from.
        min: The lower bound.
        max: The upper bound.
        scale: The order of magnitude, where the value is no guide to it.
        reported: Whether `unmeasured.csv` lists it when it has no tag.
        bases: Variables that hold the same quantity on another basis, such as mass for moles. A tag measures the
            first of them that its unit fits, if it does not fit this one.
        sigma: How far a parameter's value may be wrong, as a standard deviation; 0 marks a constant. The default is a
            few per cent.
    """

    name: str
    role: Role
    _: KW_ONLY
    unit: str | None = None
    value: float | None = None
    min: float = -inf
    max: float = inf
    scale: float | None = None
    reported: bool = True
    bases: tuple[str, ...] = ()
    sigma: float | None = None

    def __post_init__(self) -> None:
        # Arrays are made of these, and an array of integers can hold neither a fraction nor infinity.
        for key in ("value", "min", "max", "scale"):
            if (number := getattr(self, key)) is not None and type(number) is not float and isinstance(number, Real):
                object.__setattr__(self, key, float(number))


@dataclass(frozen=True)
class Profile:
    """Variables that the report draws against position, such as the temperatures down a column."""

    title: str
    axis: str
    lines: Mapping[str, Sequence[tuple[float, str]]]
    """For each line's label, its (position, variable name) points."""


class Model:
    """The part common to simulators and to models that are only balances."""

    variables: Sequence[Variable] = ()
    notes: Sequence[str] = ()
    """Assumptions that the user should know of. `rddr check` and the report show them."""
    warnings: Sequence[str] = ()
    """Reasons to doubt the model, each with its remedy. `rddr run` prints them too."""
    report_profiles: Sequence[Profile] = ()
    """What the report draws against position."""

    @cached_property
    def position(self) -> dict[str, int]:
        """Each variable's place in `variables`, by name."""
        return {variable.name: place for place, variable in enumerate(self.variables)}

    def places(self, *roles: Role) -> Indices:
        """The places in `variables` of those with one of these roles, in the declared order."""
        return np.array([place for place, each in enumerate(self.variables) if each.role in roles], dtype=np.intp)

    def for_case(self, case: Any) -> "Model":
        """The model to use for an `rddr.Case`: this one, unless its equations or units depend on the case's tags."""
        return self

    def one_row(self) -> AbstractContextManager[None]:
        """Encloses the calls for one row of readings. A model whose failures are costly may give up within it."""
        return nullcontext()

    def close(self) -> None:
        """Release processes or files. The model must open them again if it is used afterwards."""


def as_array(matrix: Any) -> Array:
    """A dense matrix, from a dense or a sparse one."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
