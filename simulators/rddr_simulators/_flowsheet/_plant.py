"""Writing a whole flowsheet onto a sheet: the streams, the equipment, the pressures, the states, the equations."""

from collections.abc import Mapping
from functools import cached_property

import casadi as ca

from rddr import InputError, Variable
from rddr.plugin import did_you_mean
from rddr_simulators._equations._parser import parse
from rddr_simulators._flowsheet._basis import MASS_FRACTION, MOLE_FRACTION, Basis, flow_unit, size
from rddr_simulators._flowsheet._equipment import read_equipment
from rddr_simulators._flowsheet._material import Material
from rddr_simulators._flowsheet._node import Node
from rddr_simulators._flowsheet._pressures import Link, tie_pressures
from rddr_simulators._flowsheet._settings import FlowsheetSettings, FluidKeys
from rddr_simulators._flowsheet._sheet import EquationSet, Mentions, plain
from rddr_simulators._flowsheet._start import StartSearch
from rddr_simulators._flowsheet._stream import Stream
from rddr_simulators._flowsheet._topology import DEFAULT_FLUID, fluid_names, neighbours, stream_ends
from rddr_simulators._flowsheet.fluids import make_fluid
from rddr_simulators._flowsheet.fluids._fluid import StateGuess


class FlowsheetEquations:
    """A flowsheet's equations, for what one case mentions.

    Attributes:
        ends: For each stream's flow, the equipment that it leaves and the equipment that it enters.
        leaky: The places of the balances that a leak can break with no other.
    """

    def __init__(self, settings: FlowsheetSettings, mentions: Mentions) -> None:
        self.settings, self.sheet = settings, EquationSet(mentions)
        self._equipment = {name: read_equipment(name, table) for name, table in settings.equipment.items()}
        ends = stream_ends(self._equipment)
        self.ends = {f"{name}.F": each for name, each in ends.items()}
        self.streams: dict[str, Stream] = {}
        carried = fluid_names(settings, self._equipment, list(ends))
        materials = [
            self._add_fluid(fluid, {name: ends[name][0] for name in ends if carried[name] == fluid})
            for fluid in dict.fromkeys(carried.values())
        ]
        for name, phase in settings.phases.items():
            if name not in self.streams:
                raise InputError(f"model.phases: unknown stream {name!r}. {did_you_mean(name, self.streams)}")
            self.streams[name].phase = phase
        self._links = self._add_equipment()
        for each in materials:
            each.close()
        self._states = self._add_states(tie_pressures(self.sheet, self.streams, self._links))
        self._add_equations()
        self.sheet.sort(self._rank)
        simple = not any(each.fluid.thermal or each.fluid.components for each in self.streams.values())
        self.leaky = [place for each in materials for place in each.places] if simple else []

    @cached_property
    def start(self) -> StartSearch:
        """What finds rough values from readings."""
        return StartSearch(self.sheet, self.streams, neighbours(self._equipment), self._links, self._states)

    def _rank(self, name: str) -> int:
        """Results list the case's own names first, then the equipment's, then the streams'."""
        owner = name.partition("[")[0].rpartition(".")[0]
        return 2 if owner in self.streams else int(owner in self._equipment)

    def _add_fluid(self, name: str, sources: Mapping[str, str]) -> Material:
        sheet, place = self.sheet, "model" if name == DEFAULT_FLUID else f"model.fluids.{name}"
        keys: FluidKeys = self.settings if name == DEFAULT_FLUID else self.settings.fluids[name]
        fluid = make_fluid(keys, place)
        sheet.notes += fluid.notes
        sheet.warnings += fluid.warnings
        flows = {plain(f"{stream}.F") for stream in sources}
        tags = [tag for variable, each in sheet.mentions.tags.items() if variable in flows for tag in each]
        default = fluid.default_unit
        if default and Basis.of(default).kg_per_s:
            # A fluid with no flow meter of its own is shown like the others.
            metered = (tag for name, each in sheet.mentions.tags.items() if name.endswith(".F") for tag in each)
            default = flow_unit(metered, default, moles=False)
        basis = Basis.of(keys.unit or flow_unit(tags, default, moles=bool(fluid.molar_masses)))
        if fluid.default_unit and not (basis.kg_per_s or (basis.kmol_per_s and fluid.molar_masses)):
            kinds = "mass or molar" if fluid.molar_masses else "mass"
            raise InputError(f"{place}.unit: {basis.unit!r} is no {kinds} flow. Write one like {fluid.default_unit!r}.")
        needed = any(
            each._needs_all_components and any(stream in sources for path in each.paths() for stream in path[0])
            for each in self._equipment.values()
        )
        if needed and keys.complete is False:
            raise InputError(f"{place}.complete: a column or a flash needs all of the components. Remove the key.")
        complete = bool(fluid.components and (keys.complete or keys.thermo or keys.molar_masses or needed))
        fraction_unit = "" if not fluid.molar_masses else MASS_FRACTION if basis.kg_per_s else MOLE_FRACTION
        names = {stream: (f"{stream}.F", f"{stream}.x") for stream in sources}
        material = Material(sheet, names, basis.unit, fluid.components, complete, fraction_unit=fraction_unit)
        for stream, source in sources.items():
            self.streams[stream] = Stream(sheet, stream, fluid, material, basis, source)
        if fraction_unit == MASS_FRACTION:
            self._warn_of_bare_fractions(sources, basis)
        return material

    def _warn_of_bare_fractions(self, streams: Mapping[str, str], basis: Basis) -> None:
        for variable, tags in self.sheet.mentions.tags.items():
            stream, _, component = variable.partition(".x[")
            bare = (not tag.unit or (size(tag.unit, MOLE_FRACTION) and size(tag.unit, MASS_FRACTION)) for tag in tags)
            if component and stream in streams and any(bare):
                self.sheet.warnings.append(
                    f"{variable} is taken by mass, since the flows are in {basis.unit}. "
                    'Give the tags of fractions a unit that says which is meant: "wt%" or "mol%", say.'
                )
                return

    def _add_equipment(self) -> list[Link]:
        if not size(self.settings.time_unit, "s"):
            raise InputError(f'model.time_unit: {self.settings.time_unit!r} is no unit of time. Write one like "h".')
        links: list[Link] = []
        for name, each in self._equipment.items():
            try:
                each.write(Node(self.sheet, name, self.streams, each.paths()[0], links, self.settings.time_unit))
            except InputError as error:
                raise InputError(f"model.equipment.{name}: {str(error).removeprefix('model: ')}") from None
        return links

    def _add_states(self, pressures: Mapping[str, str]) -> dict[str, StateGuess]:
        """Tie each stream's temperature to its enthalpy."""
        sheet, states = self.sheet, {}
        for name, stream in self.streams.items():
            if not stream.fluid.thermal:
                continue
            like = stream.like
            if like and not stream.phase and pressures.get(name) == pressures.get(like.name):
                sheet.direct += sheet.zero(stream.T - like.T, f"the temperature of {name}, as of {like.name}")
                sheet.guesses[stream.T.name()] = like.T
            else:
                stream.phase = stream.phase or stream.fluid.keys.phase
                states[name] = stream.fluid.settle(sheet, stream)
        return states

    def _add_equations(self) -> None:
        sheet, settings = self.sheet, self.settings
        if not settings.equations:
            if key := next((key for key in ("parameters", "units") if getattr(settings, key)), None):
                raise InputError(
                    f"model.{key}: they are for the names in model.equations. Add those, or remove the key."
                )
            return
        own = {plain(name): name for name in sheet.variables}
        if taken := [name for name in (*settings.parameters, *settings.units) if name in own]:
            raise InputError(
                f"model: {taken[0]} is the flowsheet's own variable, so it takes no entry in parameters or units. "
                f'To fix it, add an equation such as "{taken[0]} = 1".'
            )

        def declare(name: str) -> ca.SX:
            if name in own:
                return sheet.symbols[own[name]]
            owner = name.partition(".")[0]
            if owner in self.streams or owner in self._equipment or (owner != name and name not in settings.units):
                raise InputError(f"the flowsheet has no variable {name!r}. {did_you_mean(name, sheet.variables)}")
            return sheet.variable(name, unit=settings.units.get(name))

        keys = {key: getattr(settings, key) for key in ("equations", "parameters", "units")}
        parsed = parse(keys, declare)
        for name, symbol in parsed.parameters.items():
            value = settings.parameters[name]
            sheet.add(Variable(name, "parameter", unit=settings.units.get(name), value=value), symbol)
        for name, symbol in parsed.derivatives.items():
            sheet.add(Variable(symbol.name(), "output", value=0.0, reported=False), symbol)
            if sheet.mentions.mode == "steady":
                sheet.zero(symbol, f"the steady state of {name}")
            else:
                sheet.rates[name] = symbol
        for relation in parsed.equations:
            sheet.direct += sheet.zero(relation.residual, relation.label)
        for number, relation in enumerate(parsed.inequalities):
            margin = sheet.variable(f"margin {number}", guess=-relation.residual, min=0, reported=False)
            sheet.zero(relation.residual + margin, relation.label)
        sheet.uses += parsed.uses
        sheet.notes += parsed.notes
