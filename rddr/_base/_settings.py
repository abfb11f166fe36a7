"""Frozen, validated settings, with errors worded for the author of a case file."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from rddr._base._errors import InputError, nearest

ONE_OR_MORE = BeforeValidator(lambda value: [value] if isinstance(value, str | dict | int | float) else value)
"""Marks a list that may be written as its only item."""


class Settings(BaseModel):
    """A table of a case file. An unknown key is an error that suggests the nearest one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, Mapping):
            for key in table:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}. {nearest(str(key), cls.model_fields)}")
        return table

    @classmethod
    def parse(cls, table: Mapping[str, Any], place: str = "") -> Self:
        """Validate `table`, which stands at `place` (such as "model") in the case."""
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            raise InputError(describe(error, table, place)) from None


def describe(error: ValidationError, table: Any, place: str = "") -> str:
    """The first fault of a failed validation, as `section.key: what to do`."""
    faults = error.errors()
    fault = next((each for each in faults if each["type"] == "value_error"), faults[0])
    keys = [place] if place else []
    for key in fault["loc"]:
        # pydantic also puts the names of a union's members in the location: keep only real keys.
        if isinstance(table, Mapping) and (key in table or fault["type"] == "missing"):
            keys.append(str(key))
            table = table.get(key)
        elif isinstance(table, list | tuple) and isinstance(key, int) and key < len(table):
            keys.append(f"item {key + 1}")
            table = table[key]
    if fault["type"] == "missing":
        advice = "this key is required. Add it."
    elif fault["type"] == "value_error":
        advice = fault["msg"].removeprefix("Value error, ")
    elif fault["type"] in ("model_type", "dict_type"):
        advice = f"write a table of keys here, like {{ key = value }}, not {fault['input']!r:.60}."
    else:
        advice = f"{fault['msg'].replace('Input should', 'the value should')}, not {fault['input']!r:.60}."
    return f"{'.'.join(keys)}: {advice}" if keys else advice


def check_format(tables: Mapping[str, Any], known: int) -> None:
    """Refuse a file of another format, before any of its keys is called unknown."""
    if (version := tables.get("format", known)) not in (known, str(known)):
        raise InputError(f"format: this rddr reads format {known}, not {version!r}. Upgrade rddr or mend the key.")


def dotted(table: Mapping[str, Any], parents: str = "") -> dict[str, Any]:
    """Nested tables as one, with keys such as `model.stages`, which `Case.replace` takes."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        name = f'{parents}."{key}"' if parents and "." in key else f"{parents}.{key}" if parents else key
        flat |= dotted(value, name) if isinstance(value, Mapping) and value else {name: value}
    return flat
