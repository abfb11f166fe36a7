"""The material balances of one fluid: at every node, what enters leaves, in total and component by component."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from rddr_simulators._flowsheet._sheet import EquationSet

OUTSIDE = ""


class _Balance(NamedTuple):
    node: str
    inlets: Sequence[str]
    outlets: Sequence[str]
    made: Any
    components: bool
    components_made: Any


class Material:
    """For each node:  sum of F entering - sum of F leaving + made = 0,  and the same for each F x[component].

    Args:
        names: For each stream, the name of its flow and the stem of its fractions' names.
        complete: Whether each stream's fractions add up to 1. One balance then follows from the others.
        totals: Whether that is the last component's balance, which is then left out, or else the total.

    Attributes:
        places: After `close`, those of the total balances among the sheet's equations.
    """

    def __init__(
        self,
        sheet: EquationSet,
        names: Mapping[str, tuple[str, str]],
        unit: str | None,
        components: Sequence[str] = (),
        complete: bool = False,
        *,
        fraction_unit: str = "",
        totals: bool = True,
    ) -> None:
        self._sheet, self._components, self._complete = sheet, components, complete
        self._totals = totals or not complete
        self.independent = len(components) - (complete and totals)
        self._position = {stream: place for place, stream in enumerate(names)}
        self._flows = [sheet.variable(flow, unit=unit) for flow, _ in names.values()]
        # A complete analysis is of bulk components. Otherwise only the readings tell how small a fraction is.
        scale = 1.0 if complete and totals else None
        typical = 1 / (len(components) + (not complete))
        self._fractions = [
            [
                sheet.variable(f"{stem}[{each}]", unit=fraction_unit, value=typical, min=0, max=1, scale=scale)
                for _, stem in names.values()
            ]
            for each in components
        ]
        self._balances: list[_Balance] = []
        self._alike: list[tuple[str, str]] = []
        self.places = range(0)

    def flow(self, stream: str) -> ca.SX:
        """A stream's flow."""
        return self._flows[self._position[stream]]

    def fractions(self, stream: str) -> ca.SX:
        """A stream's fractions, as a column."""
        return ca.vcat([ca.SX(0, 1), *(each[self._position[stream]] for each in self._fractions)])

    def conserve(
        self,
        node: str,
        inlets: Sequence[str],
        outlets: Sequence[str],
        *,
        made: Any = 0,
        components: bool = True,
        components_made: Any = None,
    ) -> None:
        """Balance a node's total flow and, unless told not to, each component."""
        self._balances.append(_Balance(node, inlets, outlets, made, components, components_made))

    def same_composition(self, stream: str, other: str) -> None:
        """Give `stream` the composition of `other`."""
        self._alike.append((stream, other))

    def close(self) -> None:
        """Write the equations, all nodes at once."""
        sheet, flows, kept = self._sheet, ca.vcat(self._flows), self._components[: self.independent]
        if self._totals:
            made = ca.SX(len(self._balances), 1)
            for place, each in enumerate(self._balances):
                if isinstance(each.made, ca.SX):
                    made[place] = each.made
            labels = [f"node {each.node}" for each in self._balances]
            self.places = sheet.zero(self._incidence(self._balances) @ flows + made, labels)
        if kept and (nodes := [each for each in self._balances if each.components]):
            incidence, made = self._incidence(nodes), ca.SX(len(nodes), len(self._components))
            for place, each in enumerate(nodes):
                if each.components_made is not None:
                    made[place, :] = each.components_made.T
            for column, component in enumerate(kept):
                residuals = incidence @ (flows * ca.vcat(self._fractions[column])) + made[:, column]
                sheet.zero(residuals, [f"{component} at node {each.node}" for each in nodes])
        if self._complete:
            sums = ca.sum2(ca.hcat([ca.vcat(each) for each in self._fractions]))
            sheet.zero(sums - 1, [f"the sum of the fractions of {name}" for name in self._position])
        for stream, other in self._alike if kept else ():
            differences = (self.fractions(stream) - self.fractions(other))[: len(kept)]
            sheet.zero(differences, [f"{component} in {stream} as in {other}" for component in kept])

    def _incidence(self, balances: Sequence[_Balance]) -> ca.DM:
        """+1 where a stream enters a node, and -1 where it leaves."""
        entries = [
            (sign, row, self._position[stream])
            for row, each in enumerate(balances)
            for sign, streams in ((1, each.inlets), (-1, each.outlets))
            for stream in streams
        ]
        signs, rows, columns = np.array(entries, dtype=int).reshape(-1, 3).T
        return ca.DM(sparse.csc_matrix((signs.astype(float), (rows, columns)), (len(balances), len(self._flows))))
