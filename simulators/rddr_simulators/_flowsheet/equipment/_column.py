"""A distillation column: the `column` simulator's own equations, at steady state."""

import operator
from typing import Annotated, Any, Literal, Self

import casadi as ca
import numpy as np
from pydantic import Field, model_validator

from rddr import InputError, Variable
from rddr_simulators._column import Column as Simulator
from rddr_simulators._column._equations import FLOW, ColumnEquations
from rddr_simulators._column._feed import FeedNames
from rddr_simulators._column._settings import ColumnSettings, Draw, LiquidFraction, Reduce, Stage
from rddr_simulators._flowsheet._material import OUTSIDE
from rddr_simulators._flowsheet._settings import MIXTURES
from rddr_simulators._flowsheet._stream import Stream
from rddr_simulators._flowsheet.fluids._fluid import ZERO_CELSIUS
from rddr_simulators._flowsheet.fluids._mixture import ONE_PHASE, BoilingMixture
from rddr_simulators._quantities import ONE_OR_MORE, Positive
from rddr_simulators._thermo._mixture import LEAST_GAP
from rddr_simulators._thermo._settings import MixtureSettings
from rddr_simulators.flowsheet import Node, Vessel, in_unit

FIRST_REFLUX_RATIO = 2.0
"""Where a start begins if nothing tells of the reflux."""
ALWAYS_NAMED = ("reflux_flow", "condenser_duty", "reboiler_duty")
RISE_WITH_REFLUX = (*ALWAYS_NAMED, "boilup")
DRY = "no liquid or no vapour is left on a stage, since the reflux is too small for the feeds and the draws"


class ColumnUnit(Vessel):
    """The outlets are the distillate, the bottoms, and then the side draws. It holds no material."""

    stages: Stage
    feed_stage: Annotated[tuple[Stage, ...], ONE_OR_MORE]
    """One for each inlet."""
    draws: tuple[Draw, ...] = ()
    condenser: Literal["total", "partial"] = "total"
    balances: Literal["MES", "MESH"] = "MES"
    efficiency: float | None = None
    pressure: Annotated[float, Field(gt=0), in_unit("bar")] | None = None
    pressure_drop: Annotated[float, Field(ge=0), in_unit("bar", difference=True)] | None = None
    subcooling: Annotated[float, Field(ge=0), in_unit("K", difference=True)] | None = None
    reflux_ratio: Positive | None = None
    feed_liquid_fraction: LiquidFraction | None = None
    volatilities: tuple[Positive, ...] | None = None
    reduce: Reduce | None = None

    outlet_count = (2, None)
    _needs_all_components = True

    @model_validator(mode="after")
    def _has_its_stages(self) -> Self:
        if len(self.feed_stage) != len(self.inlets):
            raise ValueError(f"feed_stage has {len(self.feed_stage)} for {len(self.inlets)} inlets. Give one for each.")
        if len(self.draws) != len(self.outlets) - 2:
            raise ValueError("each outlet after the distillate and the bottoms needs one of draws = [{ stage = 5 }].")
        return self

    def write(self, node: Node) -> None:
        table, sheet = self._table(node), ColumnEquations(embedded=True)
        column, settings = Simulator(table, sheet=sheet), ColumnSettings.parse(table)
        feeds = dict(zip(settings.all_feeds, node.inlets, strict=True))
        products = dict(zip(["D", "B", *settings.draws], node.outlets, strict=True))
        inputs = self._inputs(node, column, settings, feeds, products)
        given = ca.vcat([inputs[name] for name in sheet.inputs])
        unknowns = _unknowns(node, column, sheet)
        described = {each.name: each for each in column.variables}
        wanted = [name for name in described if name not in inputs and (name in ALWAYS_NAMED or node.wants(name))]
        wanted += [basis for name in wanted if node.wants(name) for basis in described[name].bases]
        fractions = [f"x{name}[{each}]" for name in products for each in settings.components]
        temperatures = [f"T[{stage}]" for stage in (1, self.stages, *(each.stage for each in self.draws))]
        names = [*dict.fromkeys([*wanted, *fractions, *temperatures * node.thermal])]
        results = sheet.function(ca.vertcat(*(sheet.expressions[name] for name in names), *sheet.residuals))
        values = ca.vertsplit(results(unknowns, given))
        named = dict(zip(names, values, strict=False))

        node.conserve_total()
        node.require(ca.mmin(column.flows(unknowns, given)[2:]), 0.0, DRY)
        if node.thermal:
            node.require(ca.mmin(column.gaps(unknowns, given)), LEAST_GAP, ONE_PHASE)
        node.zero(ca.vcat(values[len(names) :]), "the stages")
        for name, stream in products.items():
            z = ca.vcat([named[f"x{name}[{each}]"] for each in settings.components])
            node.zero((stream.x - stream.from_moles(z))[:-1], f"the composition of {stream.name}")
        if node.thermal:
            self._heat(node, [named[name] - ZERO_CELSIUS for name in temperatures], inputs)
            for name, stream in feeds.items() if self.feed_liquid_fraction is None else ():
                enthalpy = sheet.function(sheet.feed_enthalpies[name])(unknowns, given)
                node.zero(enthalpy / stream.molar_mass - stream.h, f"the enthalpy of {stream.name}")
        declared = {name: _name(node, described[name], named[name]) for name in dict.fromkeys(wanted)}
        ratio, fed = inputs["reflux_ratio"], sum(inputs[name] for name in feeds)

        def solve(point: Any) -> None:
            numbers, place = point[given], list(sheet.inputs).index("D")
            numbers[place] = min(numbers[place], 0.98 * point[fed][0])
            point[unknowns] = column.initial_state(numbers)

        def start(point: Any) -> None:
            if node.thermal:
                _guess_feeds(node, point, [inputs[FeedNames(name, settings).liquid_fraction] for name in feeds])
            solve(point)
            read = [
                name
                for name, (each, _) in declared.items()
                if name.startswith(RISE_WITH_REFLUX) and point.is_known(each)
            ]
            if read and not point.is_known(ratio):
                offset, change = not read[0].startswith("reflux"), point[operator.truediv(*declared[read[0]])]
                point[ratio] = np.clip((point[ratio] + offset) * change - offset, 0.05, 1e3)
                solve(point)
            for (name, stream), temperature in zip(products.items(), temperatures, strict=True):
                z = ca.vcat([named[f"x{name}[{each}]"] for each in settings.components])
                point[stream.x] = point[stream.from_moles(z)]
                if node.thermal:
                    point[stream.T] = point[named[temperature]] - ZERO_CELSIUS

        node._on_start(start)

    def _table(self, node: Node) -> dict[str, Any]:
        """The keys of the `column` simulator. Those that the flowsheet determines get any valid value."""
        keys = node.inlets[0].fluid.keys
        table = self.model_dump(exclude_none=True, exclude={"inlets", "outlets", "pressure", "feed_liquid_fraction"})
        table |= {
            "components": keys.components,
            "reflux_ratio": FIRST_REFLUX_RATIO,
            "feed_stage": self.feed_stage[0],
            "feeds": {f"F{number}": {"stage": stage} for number, stage in enumerate(self.feed_stage[1:], 2)},
            "draws": {f"S{number}": each.model_dump() for number, each in enumerate(self.draws, 1)},
        }
        if keys.thermo in MIXTURES:
            return (
                table
                | keys.model_dump(include=set(MixtureSettings.model_fields), exclude_unset=True)
                | {"pressure": 1.0}
            )
        if node.thermal or not (self.volatilities or keys.volatilities):
            raise InputError(
                'a column needs components with thermo = "PR", "SRK" or "NRTL"; or else volatilities, and a fluid with '
                "no heat balances. Give one of the two."
            )
        return table | {"volatilities": self.volatilities or keys.volatilities, "molar_masses": keys.molar_masses}

    def _inputs(
        self,
        node: Node,
        column: Simulator,
        settings: ColumnSettings,
        feeds: dict[str, Stream],
        products: dict[str, Stream],
    ) -> dict[str, Any]:
        """What stands for each input and parameter of the simulator."""
        inputs = {name: stream.F * stream.kmol_per_h for name, stream in (feeds | products).items() if name != "B"}
        for name, stream in feeds.items():
            names = FeedNames(name, settings)
            inputs |= zip(names.fractions[:-1], ca.vertsplit(stream.z), strict=False)
            if self.feed_liquid_fraction is not None or node.thermal:
                keys = {"value": 1.0, "scale": 1.0} if self.feed_liquid_fraction is None else {}
                inputs[names.liquid_fraction] = node.variable(
                    names.liquid_fraction, "", self.feed_liquid_fraction, reported=False, **keys
                )
            if node.thermal and stream.source == OUTSIDE and not (stream.phase or node._is_given(stream.T)):
                stream.phase = "saturated liquid" if self.feed_liquid_fraction in (None, 1) else None
        keys = {"value": FIRST_REFLUX_RATIO, "scale": 1.0} if self.reflux_ratio is None else {}
        inputs["reflux_ratio"] = node.variable("reflux_ratio", "", self.reflux_ratio, min=0.0, **keys)
        if node.thermal:
            top = node.outlets[0]
            inputs["pressure"] = top.P
            if (self.pressure is not None and not node._is_given(top.P)) or node.wants("pressure"):
                node.zero(top.P - node.variable("pressure", "bar", self.pressure, min=0.0), "the pressure")
                top.pressure_set = True
        for each in column.variables:
            if each.role == "parameter" and each.name not in inputs:
                stated = getattr(self, each.name, None) is not None or each.name.startswith("volatility")
                bounds = {"min": each.min, "max": each.max, "scale": each.scale}
                named = stated or node.wants(each.name)
                inputs[each.name] = node.variable(each.name, each.unit, each.value, **bounds) if named else each.value
        return inputs

    def _heat(self, node: Node, temperatures: list[Any], inputs: dict[str, Any]) -> None:
        """The products' phases, temperatures and pressures."""
        top, drop = node.outlets[0], inputs["pressure_drop"]
        phases = ["liquid" if self.condenser == "total" else "vapour", "liquid", *(each.phase for each in self.draws)]
        stages = [1, self.stages, *(each.stage for each in self.draws)]
        for stream, phase, stage, T in zip(node.outlets, phases, stages, temperatures, strict=True):
            stream.phase, stream.in_equilibrium = phase, True
            node.zero(stream.T - T, f"the temperature of {stream.name}")
            if stream is not top:
                node._follow(top, stream, drop * (stage - 1) / (self.stages - 1) if isinstance(drop, ca.SX) else None)
        for inlet in node.inlets:
            node._follow(inlet, top)


def _unknowns(node: Node, column: Simulator, sheet: ColumnEquations) -> ca.SX:
    """The simulator's states and algebraics, as variables of the flowsheet."""
    bounds = {place: column.variables[each] for place, each in enumerate(column.places("state"))}
    symbols = []
    for place, (table, _) in enumerate(each for group in sheet.unknowns.values() for each in group):
        # The size of a flow is left for the solver to find from the meters.
        value, scale = (350.0, 100.0) if table.endswith("T") else (0.2, None if table in ("V", "reset") else 1.0)
        keys = {"min": bounds[place].min, "max": bounds[place].max} if place in bounds else {}
        symbols.append(node.variable(f"unknown {place}", None, value=value, scale=scale, reported=False, **keys))
    return ca.vcat(symbols)


def _name(node: Node, variable: Variable, expression: Any) -> tuple[Any, Any]:
    """Declare one of the simulator's outputs in the flowsheet's units. Returns the variable and its expression."""
    unit, top = variable.unit, node.outlets[0]
    if unit == "K":
        unit, expression = "degC", expression - ZERO_CELSIUS
    elif unit == FLOW and not isinstance(top.kmol_per_h, ca.SX):
        unit, expression = top.basis.unit, expression / top.kmol_per_h
    bases = tuple(f"{node.name}.{each}" for each in variable.bases if node.wants(variable.name))
    reported = variable.name in ALWAYS_NAMED or variable.reported
    return node.define(variable.name, unit, expression, bases=bases, reported=reported), expression


def _guess_feeds(node: Node, values: Any, liquid_fractions: list[Any]) -> None:
    """Each feed's q, from its enthalpy between the bubble point and the dew point."""
    for stream, q in zip(node.inlets, liquid_fractions, strict=True):
        if isinstance(stream.fluid, BoilingMixture):
            *z, P, h = values[ca.vertcat(stream.z, node.outlets[0].P, stream.h * stream.molar_mass)]
            bubble, *_, dew = stream.fluid.boiling_curve(stream.name, np.array(z), P)[1]
            values[q] = np.clip((dew - h) / (dew - bubble), -0.2, 1.5)
