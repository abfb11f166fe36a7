"""The `[model]` table of a membrane stage."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from rddr import InputError
from rddr.plugin import Settings, did_you_mean, to_unit

MAX_COMPONENTS = 50
MAX_TRAINS = 50


class MembraneSettings(Settings):
    """The keys of `[model]`."""

    components: tuple[str, ...] = Field(min_length=2, max_length=MAX_COMPONENTS)
    """Up to 50. They must be all that the gas holds."""
    trains: tuple[str, ...] = Field((), max_length=MAX_TRAINS)
    """Up to 50 parallel trains, whose retentate flows add up to `R`."""
    unit: str = "kNm3/h"
    """Of the flows; any molar unit."""
    pressure_loss: float | None = Field(None, ge=0)
    """From feed to retentate, in bar. It adds the energy balance, which the next keys are for."""
    substances: dict[str, str] = Field(default_factory=dict)
    """What a label of your own stands for."""
    kij: float | None = Field(None, gt=-1, lt=1, strict=True)
    """One Peng-Robinson parameter for every pair."""
    heat_capacities: tuple[Annotated[float, Field(gt=0, strict=True)], ...] | None = None
    """Of each ideal gas, in J/(mol K), in place of the databank's."""

    @field_validator("components", "trains")
    @classmethod
    def _are_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if not name.strip() or len(name) > 100:
                raise ValueError("give each a name of 1 to 100 characters.")
            if names.count(name) > 1:
                raise ValueError(f"{name!r} is listed twice. Remove one.")
        return names

    @field_validator("unit")
    @classmethod
    def _is_a_molar_flow(cls, unit: str) -> str:
        try:
            to_unit(f"1 {unit.strip() or '%'}", "kmol/h")  # A blank would pass for a bare number.
        except InputError:
            raise ValueError(f'the balances are molar, and {unit!r} is not. Use "kmol/h" or "kNm3/h", say.') from None
        return unit

    @field_validator("pressure_loss", mode="before")
    @classmethod
    def _in_bar(cls, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            raise ValueError(f'write a number in bar, or text such as "100 kPa", not {value!r:.60}.')
        try:
            return to_unit(value, "bar", difference=True)
        except InputError as error:
            raise ValueError(str(error)) from None

    @model_validator(mode="after")
    def _is_one_stage(self) -> Self:
        for key in ("substances", "kij", "heat_capacities"):
            if self.pressure_loss is None and key in self.model_fields_set:
                raise ValueError(f"{key} is for the energy balance, which needs pressure_loss. Add that, or remove it.")
        for name in self.substances:
            if name not in self.components:
                raise ValueError(
                    f"substances names {name!r}, which is no component. {did_you_mean(name, self.components)}"
                )
        if self.heat_capacities is not None and len(self.heat_capacities) != len(self.components):
            raise ValueError(
                f"heat_capacities has {len(self.heat_capacities)} values for {len(self.components)} components. "
                "Give one for each."
            )
        return self
