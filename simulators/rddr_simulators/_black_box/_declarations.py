"""The variables of a black box, as it describes them and as a case amends them."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, field_validator

from rddr import InputError, Simulator, Variable
from rddr.plugin import Role, Settings, did_you_mean

ROLES: dict[str, Role] = {"states": "state", "inputs": "input", "parameters": "parameter", "outputs": "output"}


class Declaration(Settings):
    """The keyword arguments of a `Variable`."""

    unit: str | None = None
    value: float | None = None
    min: float | None = None
    max: float | None = None
    scale: float | None = Field(None, gt=0)
    reported: bool | None = None
    bases: tuple[str, ...] | None = None
    sigma: float | None = Field(None, ge=0)


class Declarations(Settings):
    """Variables by role: each a list of names, or a table of names to values or to `Declaration`s."""

    states: dict[str, Declaration] = Field(default_factory=dict)
    inputs: dict[str, Declaration] = Field(default_factory=dict)
    parameters: dict[str, Declaration] = Field(default_factory=dict)
    outputs: dict[str, Declaration] = Field(default_factory=dict)
    time_unit: str | None = None

    @field_validator(*ROLES, mode="before")
    @classmethod
    def _in_full(cls, given: Any) -> Any:
        if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
            return {name: {} for name in given}
        if isinstance(given, Mapping):
            return {name: {"value": each} if isinstance(each, int | float) else each for name, each in given.items()}
        raise ValueError('write a list of names, like ["F", "T"], or a table, like { F = { unit = "kg/h" }, k = 2 }.')

    def names(self) -> dict[str, list[str]]:
        """The names under each role."""
        return {key: list(getattr(self, key)) for key in ROLES}


class Description(Declarations):
    """The answer to `describe`."""

    protocol: Literal[1] = 1
    offers: tuple[Literal["initial_state", "step", "steady_state", "outputs"], ...] = ("step",)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class BlackBoxSettings(Declarations):
    """The keys that `program`, `python` and `fmu` share."""

    time_limit: float = Field(30.0, gt=0)
    difference_step: float = Field(Simulator.difference_step, ge=1e-9, le=0.1)


def variables(description: Description, amendments: Declarations) -> tuple[Variable, ...]:
    """The described variables, with what the case says of them written over."""
    found: dict[str, Variable] = {}
    for key, role in ROLES.items():
        described, amended = getattr(description, key), getattr(amendments, key)
        for name in amended:
            if name not in described:
                raise InputError(f"model.{key}: the simulator has no {role} {name!r}. {did_you_mean(name, described)}")
        for name, declaration in described.items():
            given = declaration.model_dump(exclude_none=True)
            given |= amended.get(name, declaration).model_dump(exclude_none=True)
            if name in found:
                raise InputError(f"model.{key}: {name} is among the {found[name].role}s too. Declare it once.")
            found[name] = variable = Variable(name, role, **given)
            if role == "parameter" and variable.value is None:
                raise InputError(f"model.parameters: {name} has no value. Give one, as in {{ {name} = 1.5 }}.")
            if variable.min > variable.max:
                raise InputError(f"model.{key}.{name}: min is above max. Correct one of them.")
    if not description.states and not description.outputs:
        raise InputError("model: the simulator has no states and no outputs. Declare what it computes.")
    return tuple(found.values())
