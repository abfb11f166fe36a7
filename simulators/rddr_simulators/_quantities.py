"""Types for the keys of a `[model]` table."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from rddr import InputError
from rddr.plugin import to_unit

ONE_OR_MORE = BeforeValidator(lambda value: [value] if isinstance(value, str | int | float) else value)
"""Marks a list that may be written as its only item."""


def in_unit(unit: str, difference: bool = False) -> BeforeValidator:
    """Read a number in `unit`, or text with a unit of its own."""

    def convert(value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            raise ValueError(f'write a number in {unit}, or text such as "2 {unit}", not {value!r:.60}.')
        try:
            return to_unit(value, unit, difference=difference)
        except InputError as error:
            raise ValueError(str(error)) from None

    return BeforeValidator(convert)


Positive = Annotated[float, Field(gt=0, strict=True)]
