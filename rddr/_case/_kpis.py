"""Key performance indicators: expressions of a model's variables.

They are worked out from the estimates, and never enter the model. So a KPI that has no value cannot fail a row, and a
ratio does not make linear balances nonlinear.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from math import pi
from typing import Any

import numpy as np

from rddr._base import _plugins
from rddr._base._errors import InputError, at, nearest
from rddr._case._case import Kpi
from rddr._contracts._model import Array, Indices, Mask, Variable
from rddr._derivatives._syntax import EquationReader

MAX_KPIS = 200


class Kpis:
    """The `[kpis]` table, bound to a model's variables.

    Attributes:
        places: Of the variables that any of them is made of: the operands.
        columns: Where the operands are among `Setup.wanted`.
        uses: For each KPI, which operands it has.
    """

    def __init__(self, table: Mapping[str, Kpi], variables: Sequence[Variable], tags: Mapping[str, str]) -> None:
        if len(table) > MAX_KPIS:
            raise InputError(f"kpis: the limit is {MAX_KPIS}. Write the others as equations of the model.")
        self.names, self.units = list(table), {name: kpi.unit or "" for name, kpi in table.items()}
        self.places: Indices = np.empty(0, np.intp)
        self.columns: Indices = np.empty(0, np.intp)
        self.uses: Mask = np.empty((0, 0), bool)
        if table:
            self._read(table, variables, tags)

    def __len__(self) -> int:
        return len(self.names)

    def _read(self, table: Mapping[str, Kpi], variables: Sequence[Variable], tags: Mapping[str, str]) -> None:
        import casadi as ca

        position = {each.name.replace(" ", ""): place for place, each in enumerate(variables)}
        symbols: dict[int, ca.SX] = {}
        earlier: dict[str, ca.SX] = {}

        def symbol(name: str) -> ca.SX:
            if name in position:
                return symbols.setdefault(position[name], ca.SX.sym(name))
            if name in earlier:
                return earlier[name]
            if name in tags:
                raise InputError(f"{name} is a tag. Write the variable that it measures, {tags[name]}.")
            if name in ("pi", "π"):
                return ca.SX(pi)
            raise InputError(f"the model has no variable {name!r}. {nearest(name, [*position, *earlier])}")

        def derivative(_: ca.SX) -> ca.SX:
            raise InputError("a KPI cannot hold der. Name the rate in an equation of the model, and use that name.")

        for name, kpi in table.items():
            with at(f"kpis.{name}"):
                if name == "time" or name.endswith(".sigma"):
                    raise InputError("kpis.csv needs that name for another column. Rename the KPI.")
                reader = EquationReader(kpi.expression, symbol, derivative, _Properties())
                value = reader.expression()
                if value.is_constant():
                    raise InputError("it holds no variable of the model. Correct it or remove it.")
            if kpi.unit is None and value.is_symbolic():
                self.units[name] = variables[position[value.name()]].unit or ""
            earlier[name] = value + sum(valid.guard(*arguments) for valid, arguments in reader.limited)
        operands, values = ca.vcat(list(symbols.values())), ca.vcat(list(earlier.values()))
        self.places = np.array(list(symbols), np.intp)
        self.uses = np.array([[ca.depends_on(value, each) for each in symbols.values()] for value in earlier.values()])
        results = ca.densify(ca.vertcat(values, ca.vec(ca.jacobian(values, operands).T)))
        self._function = ca.Function("kpis", [operands], [results])

    def linearise(self, operands: Array) -> tuple[Array, Array]:
        """For rows of the operands: the KPIs, and their slopes as [row, KPI, operand]. NaN and 0 for no value."""
        results = self._function(operands.T).full().T
        values, slopes = results[:, : len(self)], results[:, len(self) :].reshape(-1, *self.uses.shape)
        lacking = ~np.isfinite(values + slopes.sum(axis=2)) | np.isnan(operands) @ self.uses.T
        return np.where(lacking, np.nan, values), np.where(lacking[:, :, None], 0.0, slopes)

    def append(self, values: Array, sigmas: Array, slopes: Array, covariance: Array) -> tuple[Array, Array]:
        """One row's wanted variables and their sigmas, with the KPIs after them.

        `slopes` are those of the wanted variables, by some unknowns that have this `covariance`.
        """
        if not self:
            return values, sigmas
        (own,), (by_operands,) = self.linearise(values[None, self.columns])
        moves = by_operands @ slopes[self.columns]
        spread = np.sqrt(np.abs(np.einsum("ij,ij->i", moves @ covariance, moves)))
        return np.append(values, own), np.append(sigmas, np.where(np.isnan(own), np.nan, spread))


class _Properties(Mapping[str, Any]):
    """The functions that plugins offer. They are slow to load, and few KPIs call one."""

    @cached_property
    def _all(self) -> dict[str, Any]:
        tables = (_plugins.load("properties", name) for name in _plugins.registered("properties"))
        return {name: each for table in tables for name, each in table.items()}

    def __getitem__(self, name: str) -> Any:
        return self._all[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._all)

    def __len__(self) -> int:
        return len(self._all)
