"""The `[model]` table of a column."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from rddr.plugin import Settings
from rddr_simulators._quantities import Positive, in_unit
from rddr_simulators._thermo._settings import MAX_COMPONENTS, MixtureSettings

MAX_STAGES = 300
MAX_COMPOSITIONS = 4000
"""Of stages times components."""
MAX_POINTS = 20
TAKEN = {*"FDBLVMPTy", "boilup", "duty", "efficiency", "holdup", "pressure", "subcooling", "volatility"}
"""Names that no feed or draw may have."""


Stage = Annotated[int, Field(strict=True)]
LiquidFraction = Annotated[float, Field(ge=-2, le=3, strict=True)]
Temperature = Annotated[float, Field(gt=0), in_unit("K")]
Holdup = Annotated[float, Field(gt=0), in_unit("kmol")]
Flow = Annotated[float, Field(gt=0), in_unit("kmol/h")]
Length = Annotated[float, Field(gt=0), in_unit("m")]
Duty = Annotated[float, in_unit("kW")]


class Feed(Settings):
    """A stream into a stage. It is a saturated liquid unless one of the other keys is given."""

    stage: Stage
    temperature: Temperature | None = None
    liquid_fraction: LiquidFraction | None = None


class Draw(Settings):
    """A side product."""

    stage: Stage
    phase: Literal["liquid", "vapour"] = "liquid"

    @field_validator("phase", mode="before")
    @classmethod
    def _either_spelling(cls, value: Any) -> Any:
        return "vapour" if value == "vapor" else value


class Reduce(Settings):
    """How to replace each run of plain trays by a polynomial."""

    method: Literal["moments", "collocation"] = "moments"
    points: int = Field(5, ge=1, le=MAX_POINTS, strict=True)


class ColumnSettings(MixtureSettings):
    """A column, in the model's units."""

    volatilities: tuple[Positive, ...] | None = None
    """Constant relative volatilities, in place of `thermo`. They give no temperatures."""
    molar_masses: tuple[Positive, ...] | None = None
    """In kg/kmol. With `volatilities`, they allow tags in mass units."""

    stages: int = Field(ge=3, le=MAX_STAGES, strict=True)
    """With the condenser and the reboiler."""
    condenser: Literal["total", "partial"] = "total"
    """With `"partial"`, the distillate is vapour."""
    efficiency: float = Field(1.0, ge=0.01, le=1, strict=True)
    """Murphree's, on the trays."""
    pressure: Annotated[float, Field(gt=0), in_unit("bar")] | None = None
    """At the condenser, in bar."""
    pressure_drop: Annotated[float, Field(ge=0), in_unit("bar", difference=True)] = 0.0
    """From there to the reboiler, in bar."""
    subcooling: Annotated[float, Field(ge=0), in_unit("K", difference=True)] | None = None
    """Of the reflux and distillate, in K."""

    feed_stage: Stage
    """Counted from the condenser."""
    feed_temperature: Temperature | None = None
    """In K. The feed is flashed at its stage's pressure, so after a valve give the fraction instead."""
    feed_liquid_fraction: LiquidFraction | None = None
    """By default 1. Above 1 is subcooled, and below 0 superheated."""
    feeds: dict[str, Feed] = Field(default_factory=dict)
    """More feeds: `{ F2 = { stage = 8, temperature = "40 degC" } }`, or with `liquid_fraction`."""
    draws: dict[str, Draw] = Field(default_factory=dict)
    """Side products: `{ S1 = { stage = 25, phase = "vapour" } }`."""

    reflux_ratio: Positive | None = None
    """Give one. Flows are in kmol/h."""
    reflux_flow: Flow | None = None
    """Give one. Flows are in kmol/h."""
    boilup: Flow | None = None
    """Either takes the place of the input `D`. Duties are in kW."""
    reboiler_duty: Annotated[float, Field(gt=0), in_unit("kW")] | None = None
    """Either takes the place of the input `D`. Duties are in kW."""

    holdup: Holdup = 1.0
    """Of each tray, in kmol."""
    condenser_holdup: Holdup | None = None
    """By default, `holdup`."""
    reboiler_holdup: Holdup | None = None
    """By default, `holdup`."""

    balances: Literal["MES", "MESH"] = "MES"
    """Or `"MESH"`, which the next five keys are for."""
    duties: dict[int, Duty] = Field(default_factory=dict)
    """Heat added to trays: `{ 5 = "-300 kW" }`."""
    tray_area: Annotated[float, Field(gt=0), in_unit("m2")] | None = None
    """In m2. Without it, a tray holds `holdup` up to its weir."""
    weir_height: Length = 0.05
    """In m."""
    weir_length: Length | None = None
    """In m; by default 0.7 diameters."""
    level_gain: Positive = 2.0
    """Per cent of flow for each per cent of a drum's holdup."""

    reduce: Reduce | None = None
    """A reduced model: `{ method = "moments", points = 5 }`."""

    @property
    def all_feeds(self) -> dict[str, Feed]:
        """The main feed, F, and then the others."""
        main = Feed.model_construct(
            stage=self.feed_stage, temperature=self.feed_temperature, liquid_fraction=self.feed_liquid_fraction
        )
        return {"F": main} | self.feeds

    @field_validator("components")
    @classmethod
    def _are_several(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if len(names) < 2:
            raise ValueError(f"name 2 to {MAX_COMPONENTS} components, not {len(names)}.")
        return names

    @field_validator("feeds", "draws")
    @classmethod
    def _are_streams(cls, streams: dict[str, Any]) -> dict[str, Any]:
        for name in streams:
            if not re.fullmatch(r"[^\W\d_][^\W_]*", name):
                raise ValueError(f"{name!r} cannot name a stream. Use a letter and then letters or digits, as in F2.")
            if name in TAKEN or name[0] in "xz":
                raise ValueError(f"{name} would clash with the column's own variables. Choose a name such as F2 or S1.")
        return streams

    @model_validator(mode="after")
    def _is_one_column(self) -> Self:
        self._check_choices()
        self._check_sizes()
        self._check_streams()
        return self

    def _check_choices(self) -> None:
        if (self.reflux_ratio is None) == (self.reflux_flow is None):
            raise ValueError(
                "give reflux_ratio or reflux_flow, and only one. If a tag measures it, give its usual value here."
            )
        if self.boilup is not None:
            self._refuse("reboiler_duty", "and boilup each fix the vapour flow. Remove one; a tag can measure it.")
        if self.condenser == "partial":
            self._refuse("subcooling", "needs a total condenser. Remove it or the key condenser.")
        if self.balances == "MES":
            self._refuse("duties", 'need energy balances. Set balances = "MESH", or remove them.')
        if self.volatilities is None:
            self._refuse("molar_masses", "go with volatilities; here the databank gives them. Remove the key.")
            if self.pressure is None:
                raise ValueError('give the pressure, such as pressure = "18 bar", or else constant volatilities.')
            return
        self._refuse(
            "thermo kij pairs substances",
            "belongs to an equation of state, which volatilities replace. Remove one of them.",
        )
        advice = "needs temperatures, which constant volatilities do not give. Remove it or them."
        self._refuse("subcooling reboiler_duty", advice)
        if self.balances == "MESH":
            raise ValueError(f'balances = "MESH" {advice}')
        if any(feed.temperature is not None for feed in self.all_feeds.values()):
            raise ValueError(f"a feed's temperature {advice} A liquid fraction can take its place.")

    def _check_sizes(self) -> None:
        count = len(self.components)
        if self.stages * count > MAX_COMPOSITIONS:
            raise ValueError(f"stages times components is above the limit of {MAX_COMPOSITIONS}. Lump some components.")
        self._check_counts("volatilities", "molar_masses")
        self._check_mixture()

    def _check_streams(self) -> None:
        places = [("feed_stage", self.feed_stage, self.stages)]
        places += [(f"feeds.{name}.stage", feed.stage, self.stages) for name, feed in self.feeds.items()]
        places += [(f"draws.{name}.stage", draw.stage, self.stages - 1) for name, draw in self.draws.items()]
        places += [("the stage of a duty", stage, self.stages - 1) for stage in self.duties]
        for key, stage, last in places:
            if not 2 <= stage <= last:
                raise ValueError(
                    f"{key} is {stage}. Choose from 2 to {last}: 1 is the condenser and {self.stages} the reboiler."
                )
        for name, feed in self.all_feeds.items():
            if feed.temperature is not None and feed.liquid_fraction is not None:
                raise ValueError(f"the feed {name} has both a temperature and a liquid fraction. Remove one.")
            if name in self.draws:
                raise ValueError(f"{name} names both a feed and a draw. Rename one.")
