"""Rough values of all of a flowsheet's variables, from the readings alone.

One kind of variable is found at a time: pressures, flows, compositions, enthalpies. For each kind, the equations that
hold nothing else unknown are fitted by the least change from the nearest stream that is read.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rddr import SimulationError
from rddr.plugin import Array, Indices, close_equations
from rddr_simulators._flowsheet._pressures import Link
from rddr_simulators._flowsheet._sheet import EquationSet, Root
from rddr_simulators._flowsheet._stream import Stream
from rddr_simulators._flowsheet.fluids._fluid import StateGuess

Mask = NDArray[np.bool_]
Neighbours = tuple[Mapping[str, list[str]], Mapping[str, list[str]]]

KEPT_FLOW = 0.5
"""The share of a flow that one step must leave. A stream that starts at 0 has no composition or temperature."""
FREE_SCALE = 1e3
"""Of a variable with no guess, so that it moves before those that have one."""
TEMPERATURE_REACH = 400.0


class Values:
    """A point in the making. It is indexed by expressions.

    Attributes:
        known: The variables that are read or fixed, which nothing changes.
        settled: Those, and the ones that equipment has solved for.
    """

    def __init__(self, position: Mapping[str, int], point: Array, known: Mask) -> None:
        self._position, self.point, self.known, self.settled = position, point, known, known.copy()

    def places(self, variables: Any) -> Indices:
        return np.array([self._position[each.name()] for each in ca.vertsplit(variables)], dtype=np.intp)

    def is_known(self, variable: Any) -> bool:
        return bool(self.known[self.places(variable)].all())

    def __getitem__(self, expression: Any) -> Array:
        symbols = ca.vcat([ca.SX(0, 1), *ca.symvar(ca.SX(expression))])
        return ca.Function("value", [symbols], [ca.SX(expression)])(self.point[self.places(symbols)]).full().ravel()

    def __setitem__(self, variables: Any, numbers: Any) -> None:
        places = self.places(variables)
        self.put(places, np.ravel(numbers))
        self.settled[places] = True

    def put(self, places: Indices, numbers: Array) -> None:
        """Set those of these variables that are not known, where there is a number for them."""
        self.point[places] = np.where(self.known[places] | ~np.isfinite(numbers), self.point[places], numbers)


class StartSearch:
    """The search for one flowsheet."""

    def __init__(
        self,
        sheet: EquationSet,
        streams: Mapping[str, Stream],
        neighbours: Neighbours,
        links: Sequence[Link],
        states: Mapping[str, StateGuess],
    ) -> None:
        self._pressure_neighbours: Neighbours = defaultdict(list), defaultdict(list)
        for upstream, downstream, _, _ in links:
            self._pressure_neighbours[0][upstream.name].append(downstream.name)
            self._pressure_neighbours[1][downstream.name].append(upstream.name)
        variables, self._symbols, residuals, _ = sheet.contents()
        self._sheet, self._streams, self._neighbours, self._states = sheet, streams, neighbours, states
        self._position = position = {each.name: place for place, each in enumerate(variables)}
        self._typical = np.array([1.0 if each.value is None else each.value for each in variables])
        self._lower, self._upper = (np.array([getattr(each, end) for each in variables]) for end in ("min", "max"))
        self._parameters = np.array([each.role == "parameter" for each in variables])
        # In reverse mode, one equation that gives no number would spoil the slopes of the others.
        jacobian = ca.jacobian(residuals, self._symbols, {"allow_reverse": False})
        self._linearised = ca.Function("start", [self._symbols], [ca.densify(residuals), jacobian])
        self._holds = sparse.csr_array(ca.DM.ones(jacobian.sparsity()).sparse())
        self._x = {
            name: self._places(f"{name}.x[{each}]" for each in stream.fluid.components)
            for name, stream in streams.items()
        }
        self._flows, self._pressures, self._temperatures, self._enthalpies = (
            self._mask(f"{name}.{letter}" for name in streams if f"{name}.{letter}" in position) for letter in "FPTh"
        )
        self._fractions = np.isin(np.arange(len(variables)), np.concatenate(list(self._x.values())))
        self._heat_rows = (self._holds @ self._enthalpies > 0) | (self._holds @ self._fractions == 0)
        self._guessed = self._places(sheet.guesses)
        self._guesses = self._function(list(sheet.guesses.values()))
        own = self._flows | self._pressures | self._temperatures | self._enthalpies | self._fractions
        self._loose = ~own & ~self._mask(sheet.guesses) & [each.reported for each in variables]
        self._h, self._T = (self._places(f"{name}.{letter}" for name in states) for letter in "hT")
        self._enthalpy_at_T = self._function([each.enthalpy for each in states.values()])
        self._boiling = np.array([streams[name].at_saturation for name in states], bool)
        rising = [Root(streams[name].T, each.enthalpy - streams[name].h, each.limits) for name, each in states.items()]
        self._temperature_at_h, self._roots = self._bisection(rising), self._bisection(sheet.roots)
        # A dynamic run asks for the same start many times.
        self._remembered = lru_cache(8)(self._search)

    def __call__(self, given: Mapping[str, float]) -> Array:
        """Every variable, in the sheet's order."""
        return self._remembered(frozenset(given.items())).copy()

    def _search(self, stated: frozenset[tuple[str, float]]) -> Array:
        given = dict(stated)
        point, known = self._typical.copy(), self._parameters | self._mask(given)
        point[self._places(given)] = list(given.values())
        values = Values(self._position, point, known)
        with np.errstate(all="ignore"):
            self._take_what_is_stated(values)
            self._spread(values, "P", values.known, self._pressure_neighbours)
            self._fit(values, self._pressures | self._loose, values.known, 1.0)
            self._find_flows(values)
            self._find_compositions(values)
            self._find_temperatures(values)
            # A second pass carries the first one's results round the recycles.
            for step in self._sheet.steps * 2:
                with suppress(SimulationError):  # The solver may still find its way, and reports it if not.
                    step(values)
                self._find_compositions(values)
                self._spread_temperatures(values)
            self._find_temperatures(values)
            for _ in range(3):
                self._apply_guesses(values)
            self._fit(values, self._loose, np.ones(len(point), bool), 1.0)
        return np.clip(values.point, self._lower, self._upper)

    def _take_what_is_stated(self, values: Values) -> None:
        """Solve the equations that define one variable outright, and convert the readings on other bases."""
        direct = np.isin(np.arange(self._holds.shape[0]), self._sheet.direct)
        while (rows := direct & (self._holds @ ~values.known == 1)).any():
            found = (rows @ self._holds > 0) & ~values.known
            self._fit(values, found, values.known, 1.0, rows)
            values.known |= found
        pairs = [pair for name, pair in self._sheet.conversions.items() if values.known[self._position[name]]]
        converted = self._mask(name for name, _ in pairs) & ~values.known
        rows = np.isin(np.arange(len(direct)), [row for _, row in pairs])
        # A conversion depends on the fractions that are not read, and those on the converted ones.
        for _ in range(8 if pairs else 0):
            self._fit(values, converted, np.ones(len(converted), bool), 1.0, rows)
            self._spread_fractions(values, values.known | converted)
        values.known |= converted
        values.settled |= values.known
        self._spread_fractions(values, values.known)
        self._spread_temperatures(values)

    def _spread_fractions(self, values: Values, read: Mask) -> None:
        for component in dict.fromkeys(each for stream in self._streams.values() for each in stream.fluid.components):
            self._spread(values, f"x[{component}]", read)
        for name, places in self._x.items():
            if self._streams[name].material.independent < len(places) and len(rest := places[~read[places]]):
                shares, left = values.point[rest] + 1e-6, 1 - values.point[places[read[places]]].sum()
                values.point[rest] = max(left, 1e-6) * shares / shares.sum()

    def _spread_temperatures(self, values: Values) -> None:
        self._spread(values, "T", values.settled)

    def _spread(self, values: Values, quantity: str, read: Mask, first: Neighbours | None = None) -> None:
        """Give each stream the value of the nearest one upstream that is read, or failing that of any other."""
        place = {name: self._position[key] for name in self._streams if (key := f"{name}.{quantity}") in self._position}
        reached = [name for name in place if read[place[name]]]
        seen = set(reached)
        for directions in (each for pair in (first, self._neighbours) if pair for each in (pair[:1], pair)):
            for name in reached:
                for other in (each for direction in directions for each in direction[name]):
                    if other in place and other not in seen:
                        values.point[place[other]] = values.point[place[name]]
                        seen.add(other)
                        reached.append(other)

    def _find_flows(self, values: Values) -> None:
        read = np.abs(values.point[self._flows & values.known])
        typical = float(np.median(read[read > 0])) if read.any() else 1.0
        unread = self._flows & ~values.known
        values.point[unread] = typical
        self._fit(values, unread | self._loose, values.known, typical)

    def _find_compositions(self, values: Values) -> None:
        if (unread := self._fractions & ~values.settled).any():
            self._fit(values, unread | self._loose, values.known | self._fractions | self._flows, 0.3)
            values.point[unread] = np.maximum(values.point[unread], 1e-6)

    def _find_temperatures(self, values: Values) -> None:
        if not self._states:
            return
        self._apply_guesses(values)
        self._flash(values, self._states, by_enthalpy=False)
        values.put(self._h, self._enthalpy_at_T(values.point).full()[:, 0])
        fixed = (values.settled[self._T] | self._boiling) & ~values.known[self._h]
        unread = self._enthalpies.copy()
        unread[self._h[fixed]] = False
        trusted = values.known | self._flows | self._fractions | self._pressures | self._enthalpies
        for _ in range(2 if self._sheet.roots else 1):
            trusted[self._roots(values, np.ones(len(self._sheet.roots), bool))] = True
            self._apply_guesses(values)
            usual = {name: value for name, value in self._sheet.assumed.items() if value is not None}
            values.put(self._places(usual), np.array(list(usual.values())))
            # Heat balances may also be what determines a flow, such as a turbine's extraction.
            self._fit(
                values,
                unread | self._flows | self._loose,
                trusted | self._mask(self._sheet.assumed),
                100.0,
                self._heat_rows,
            )
            self._flash(values, [name for name, done in zip(self._states, fixed, strict=True) if not done], True)
            self._temperature_at_h(values, ~fixed)

    def _flash(self, values: Values, streams: Iterable[str], by_enthalpy: bool) -> None:
        for name in streams:
            if flash := self._states[name].flash:
                flash(values, by_enthalpy)

    def _apply_guesses(self, values: Values) -> None:
        values.put(self._guessed, self._guesses(values.point).full()[:, 0])

    def _fit(self, values: Values, unknown: Mask, trusted: Mask, scale: float, rows: Mask | None = None) -> None:
        """Fit the unknowns to the equations that hold only them and trusted variables.

        `scale` is the size of a usual move. That of a flow is a share of itself, so that it stays above 0.
        """
        unknown = unknown & ~values.known
        usable = self._holds @ ~(unknown | trusted) == 0
        rows = usable if rows is None else rows & usable
        chosen, columns = np.flatnonzero(rows & (self._holds @ unknown > 0)), np.flatnonzero(unknown)
        if not len(chosen):
            return
        scales, flows = np.where(self._loose, FREE_SCALE * scale, scale)[columns], self._flows[columns]

        def linearise(point: Array) -> tuple[Array, Any]:
            values.point[columns] = point
            residuals, jacobian = self._linearised(values.point)
            return residuals.full()[chosen, 0], sparse.csr_array(jacobian.sparse())[chosen][:, columns]

        def limits(point: Array) -> tuple[Array, Array, Array]:
            lower = np.where(flows, KEPT_FLOW * point, self._lower[columns])
            return np.where(flows, 0.3 * abs(point) + 1e-100, scales), lower, self._upper[columns]

        values.point[columns] = close_equations(linearise, values.point[columns], limits, tolerance=1e-5, iterations=12)

    def _bisection(self, roots: Sequence[Root]) -> Any:
        """A function that finds some of these roots, all at once, and returns their variables' places."""
        function, places = (
            self._function([each.residual for each in roots]),
            self._places(e.variable.name() for e in roots),
        )
        least, most = np.array([each.limits for each in roots]).reshape(-1, 2).T

        def solve(values: Values, wanted: Mask) -> Indices:
            wanted, point = wanted & ~values.known[places], values.point
            low = np.clip(point[places] - TEMPERATURE_REACH, least, most)
            high = np.clip(point[places] + TEMPERATURE_REACH, least, most)
            for _ in range(20 if wanted.any() else 0):
                point[places[wanted]] = (middle := (low + high) / 2)[wanted]
                above = function(point).full()[:, 0] > 0
                low, high = np.where(above, low, middle), np.where(above, middle, high)
            return places

        return solve

    def _function(self, expressions: list[Any]) -> ca.Function:
        return ca.Function("guess", [self._symbols], [ca.densify(ca.vcat([ca.SX(0, 1), *expressions]))])

    def _places(self, names: Iterable[str]) -> Indices:
        return np.array([self._position[name] for name in names], dtype=np.intp)

    def _mask(self, names: Iterable[str]) -> Mask:
        mask = np.zeros(len(self._position), bool)
        mask[self._places(names)] = True
        return mask
