"""The `[model]` table of a flowsheet."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from rddr_simulators._equations._parser import one_a_line
from rddr_simulators._quantities import ONE_OR_MORE, Positive, in_unit
from rddr_simulators._thermo._settings import MixtureSettings

MAX_EQUIPMENT = 5_000
MIXTURES = ("PR", "SRK", "NRTL")

Phase = Annotated[
    Literal["liquid", "vapour", "saturated liquid", "saturated vapour"],
    BeforeValidator(lambda value: value.replace("vapor", "vapour") if isinstance(value, str) else value),
]


class FluidKeys(MixtureSettings):
    """What flows. docs/flowsheets.md describes each key."""

    components: tuple[str, ...] = ()
    thermo: Literal["PR", "SRK", "NRTL", "IF97", "ideal-gas"] | None = None  # type: ignore[assignment]
    complete: bool | None = None
    composition: dict[str, Annotated[float, Field(ge=0)]] | None = Field(None, min_length=1)
    heat_capacity: Annotated[tuple[Annotated[float, in_unit("kJ/(kg K)")], ...] | None, ONE_OR_MORE] = Field(
        None, min_length=1, max_length=8
    )
    density: Annotated[float, Field(gt=0), in_unit("kg/m3")] | None = None
    volatilities: tuple[Positive, ...] | None = None
    molar_masses: tuple[Positive, ...] | None = None
    phase: Phase | None = None
    unit: str | None = None

    @model_validator(mode="after")
    def _is_one_fluid(self) -> Self:
        if self.thermo:
            reason = f"is for a fluid with no thermo: {self.thermo} gives the properties. Remove one of them."
            self._refuse("heat_capacity density volatilities molar_masses", reason)
        if self.thermo in MIXTURES:
            if len(self.components) < 2:
                raise ValueError(f"{self.thermo} needs two components or more. List them in components.")
            self._check_mixture()
        else:
            self._refuse("kij pairs", 'belongs to thermo = "PR", "SRK" or "NRTL". Set that, or remove the key.')
        if self.thermo == "IF97":
            self._refuse("components", 'cannot go with "IF97", which is pure water. Remove them.')
        if self.thermo != "ideal-gas":
            self._refuse("composition", 'is that of an ideal gas. Set thermo = "ideal-gas", or remove it.')
        elif bool(self.components) == bool(self.composition) or not sum((self.composition or {"": 1}).values()):
            raise ValueError("give an ideal gas its components, or a fixed composition such as { N2 = 79, O2 = 21 }.")
        if self.heat_capacity is None:
            self._refuse(
                "density", "goes with a heat_capacity. Give that too; or for a flow by volume, give its tag one."
            )
        if self.complete is not None and not self.components:
            raise ValueError("complete concerns components. List them, or remove the key.")
        if self.complete is False and self.thermo:
            raise ValueError(f"{self.thermo} needs all of the components. Remove the key complete.")
        self._check_counts("volatilities", "molar_masses")
        return self


class OtherFluid(FluidKeys):
    """A fluid other than that of `[model]` itself."""

    streams: Annotated[tuple[str, ...], ONE_OR_MORE] = Field(min_length=1)
    """Any of its streams. It fills whatever they are joined to."""


class FlowsheetSettings(FluidKeys):
    """A plant. docs/flowsheets.md describes each key."""

    equipment: dict[str, dict[str, Any]]
    fluids: dict[str, OtherFluid] = Field(default_factory=dict)
    phases: dict[str, Phase] = Field(default_factory=dict)
    equations: tuple[str, ...] = ()
    parameters: dict[str, float] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)
    time_unit: str = "h"

    _lines = field_validator("equations", mode="before")(one_a_line)

    @field_validator("equipment")
    @classmethod
    def _is_a_plant(cls, equipment: dict[str, Any]) -> dict[str, Any]:
        if not equipment:
            raise ValueError(
                'there is none. Add some, such as M1 = { kind = "mixer", inlets = [...], outlets = [...] }.'
            )
        if len(equipment) > MAX_EQUIPMENT:
            raise ValueError(f"the limit is {MAX_EQUIPMENT:,} pieces. Split the plant into several cases.")
        return equipment
