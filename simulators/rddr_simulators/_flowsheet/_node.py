"""One piece of equipment's place in a flowsheet: what its equations are written with."""

from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import Any

import casadi as ca

from rddr import InputError
from rddr_simulators._flowsheet._basis import size
from rddr_simulators._flowsheet._pressures import Link
from rddr_simulators._flowsheet._sheet import EquationSet, plain
from rddr_simulators._flowsheet._stream import Stream
from rddr_simulators._thermo._ranges import Range


class Node:
    """One way through a piece of equipment. Its variables are named `EQUIPMENT.name`.

    Attributes:
        name: Of the equipment.
        inlets: The streams that enter. Each has `F`, `x`, `T`, `P`, `h`, `mass` (kg/s), `heat` (kW) and `phase`.
        outlets: Those that leave.
        thermal: Whether the fluid has heat balances. If not, a stream has no `T`, `h` or `heat`.
    """

    def __init__(
        self,
        sheet: EquationSet,
        name: str,
        streams: Mapping[str, Stream],
        path: tuple[Sequence[str], Sequence[str]],
        links: list[Link],
        time_unit: str,
        side: str = "",
    ) -> None:
        self._sheet, self._streams, self._links, self._time_unit = sheet, streams, links, time_unit
        self.name, self._label = name, f"{name} ({side})" if side else name
        self.inlets, self.outlets = ([streams[each] for each in names] for names in path)
        self._first = [*self.inlets, *self.outlets][0]
        self.thermal: bool = self._first.fluid.thermal

    def side(self, side: str, inlets: Sequence[str], outlets: Sequence[str]) -> "Node":
        """Another of the equipment's `paths`. `side` names it in messages."""
        return Node(self._sheet, self.name, self._streams, (inlets, outlets), self._links, self._time_unit, side)

    def variable(self, name: str, unit: str | None, given: float | None = None, guess: Any = None, **keys: Any) -> Any:
        """An unknown, with an expression to start it from; or a parameter, if it is `given`.

        The other keywords are those of `rddr.Variable`.
        """
        if given is not None:
            return self._sheet.parameter(f"{self.name}.{name}", given, unit=unit, **keys)
        return self._sheet.variable(f"{self.name}.{name}", unit=unit, guess=guess, **keys)

    def assume(self, variable: Any, usual: float) -> None:
        """Let a start find the temperatures that are not read as if the variable had its usual value."""
        self._sheet.assumed[variable.name()] = usual

    def define(self, name: str, unit: str | None, expression: Any, **keys: Any) -> Any:
        """A variable that equals an expression."""
        return self._sheet.define(f"{self.name}.{name}", expression, unit=unit, **keys)

    def wants(self, name: str) -> bool:
        """Whether the case names this variable of the equipment, so that it must be declared."""
        return self._sheet.wants(f"{self.name}.{name}")

    def _is_given(self, variable: Any) -> bool:
        """Whether the case measures, fixes or defines a variable."""
        return plain(variable.name()) in self._sheet.mentions.given

    def zero(self, residual: Any, what: str) -> None:
        """Add an equation, or a column of them. Messages call it "`what` at node NAME"."""
        self._sheet.zero(residual, f"{what} at node {self._label}")

    def require(self, expression: Any, least: float, message: str) -> None:
        """Fail a row with this message if the expression is below `least` at its solution."""
        self._sheet.require(self.name, Range(((least, inf),), message), expression)

    def conserve(self, made: Any = None) -> None:
        """Balance the total flow and each component. `made` is a column of what reactions make of each."""
        total = 0 if made is None else ca.sum1(made)
        self._first.material.conserve(self._label, *self._names(), made=total, components_made=made)

    def conserve_total(self, made: Any = 0) -> None:
        """Balance the total flow alone."""
        self._first.material.conserve(self._label, *self._names(), made=made, components=False)

    def mix(self) -> None:
        """Balance the material, and give all the outlets one composition and one enthalpy."""
        if len(self.inlets) > 1:
            self.conserve()
        else:
            # The same balances, but linear, and they still hold where nothing flows.
            self.conserve_total()
            self._first.material.same_composition(self.outlets[0].name, self._first.name)
        self.share_state()

    def share_state(self) -> None:
        """Give the other outlets the composition and the enthalpy of the first."""
        for outlet in self.outlets[1:]:
            outlet.material.same_composition(outlet.name, self.outlets[0].name)
            if self.thermal:
                outlet.like = self.outlets[0]
                self.zero(outlet.h - outlet.like.h, f"the enthalpy of {outlet.name}")

    @property
    def heat_gain(self) -> Any:
        """The enthalpy that leaves less that which enters, in kW."""
        return sum(each.heat for each in self.outlets) - sum(each.heat for each in self.inlets)

    def balance_heat(self, added: Any = None) -> None:
        """Balance the enthalpy, with `added` kW from outside. It does nothing for a fluid with no heat balances."""
        if not self.thermal:
            return
        first, *others = self.outlets
        if added is None and len(self.inlets) == 1 and all(each.like is first for each in others):
            first.like = self._first
            self.zero(first.like.h - first.h, "heat")
        else:
            self.zero((0 if added is None else added) - self.heat_gain, "heat")

    def keep_pressure(self) -> None:
        """Let each outlet whose pressure is not given follow the first inlet that has one."""
        for place, inlet in enumerate(self.inlets):
            self._links += [Link(inlet, outlet, main=not place) for outlet in self.outlets]

    def share_pressure(self) -> Stream:
        """Let the outlets have one pressure, which is not the inlet's. Returns the one that the others follow."""
        given = self._sheet.mentions.given
        lead = next((each for each in self.outlets if plain(f"{each.name}.P") in given), self.outlets[0])
        self._links += [Link(lead, each, True) for each in self.outlets if each is not lead]
        return lead

    def isentropic_enthalpy(self, liquid: bool) -> Any:
        """What the first inlet reaches at the first outlet's pressure with no loss, in a machine for liquid or gas."""
        return self._first.fluid.isentropic(self._sheet, self.name, self._first, self.outlets[0].P, liquid)

    def _follow(self, upstream: Stream, downstream: Stream, rise: Any = None) -> None:
        """Let one stream's pressure, unless it is given, be another's plus `rise` bar."""
        self._links.append(Link(upstream, downstream, True, rise))

    def holds(self, name: str) -> bool:
        """Whether the run follows this amount through time: it does if the case names it, unless `mode` decides."""
        mode = self._sheet.mentions.mode
        return mode == "dynamic" or (mode is None and self.wants(name))

    def amount(self, name: str, **keys: Any) -> tuple[Any, str | None, float]:
        """A variable for material that is held, its unit, and what a unit of flow adds to it in a unit of time."""
        flow, time = self._first.basis.unit, self._time_unit
        tags = self._sheet.mentions.tags.get(plain(f"{self.name}.{name}"), ())
        units = [tag.unit for tag in tags if tag.unit and tag.density is None]
        unit = next(
            (
                each
                for each in [*units, (flow or "").partition("/")[0], "t", "kmol", "m3"]
                if size(f"{time}*{flow}", each)
            ),
            None,
        )
        if flow and not unit and self.holds(name):
            raise InputError(f"its flows are in {flow!r}, which is no amount per time. Write them like t/d or kmol/h.")
        per_flow = size(f"{time}*{flow}", unit) if flow and unit else None
        unit = (unit or [*units, flow][0]) if flow else None  # The flows of accounts may be amounts themselves.
        return self.variable(name, unit, **keys), unit, per_flow or 1.0

    def rate(self, variable: Any, expression: Any) -> None:
        """Make a variable a state, with this derivative in time. The flowsheet is then dynamic."""
        self._sheet.rates[variable.name()] = ca.SX(expression)

    def _on_start(self, step: Callable[[Any], None]) -> None:
        """Have the search for a start call `step(values)`, once the inlets have rough values.

        `values[expression]` evaluates anything, and `values[variables] = numbers` sets those that are not read.
        """
        self._sheet.steps.append(step)

    def _names(self) -> tuple[list[str], list[str]]:
        return [each.name for each in self.inlets], [each.name for each in self.outlets]
