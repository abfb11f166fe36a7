"""A flowsheet that holds material, as a simulator: its degrees of freedom become the inputs."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from rddr import Equations, InputError, SimulationError, SymbolicSimulator
from rddr.plugin import Array
from rddr_simulators._flowsheet._material import OUTSIDE
from rddr_simulators._flowsheet._model import Flowsheet
from rddr_simulators._flowsheet._sheet import plain

MAX_VARIABLES = 2_000
INDEPENDENCE = 1e-7
"""The least sine of the angle between a column of the Jacobian and the others, for it to count as independent."""


class DynamicFlowsheet(SymbolicSimulator):
    """The states are what the equipment holds. Everything else follows from them and the inputs at once."""

    def __init__(self, balances: Flowsheet) -> None:
        self.balances, sheet = balances, balances.plant.sheet
        variables, symbols, residuals, _ = sheet.contents()
        if len(variables) > MAX_VARIABLES:
            raise InputError(
                f"model: a dynamic flowsheet can have {MAX_VARIABLES:,} variables, and this has {len(variables):,}. "
                'Split it into several cases, or set reconcile.mode = "steady".'
            )
        typical = np.array(list(balances.guess_values({}).values()))
        rows, self._algebraic = _dependents(balances, typical)
        model, meanings, dependent = Equations(), [], set(self._algebraic)
        for place, each in enumerate(variables):
            keys: dict[str, Any] = {key: getattr(each, key) for key in ("unit", "min", "max", "reported", "bases")}
            if each.role == "parameter":
                meanings.append(model.parameter(each.name, each.value or 0.0, **keys))
            elif place in dependent:
                unknown = model.algebraic(typical[place], max(abs(typical[place]), 0.01))
                meanings.append(model.output(each.name, unknown, **keys))
            else:
                declare = model.state if each.name in sheet.rates else model.input
                meanings.append(declare(each.name, value=typical[place], scale=each.scale, **keys))
        written = ca.vertcat(*sheet.rates.values(), residuals[rows, 0])
        expressions = ca.vertsplit(ca.densify(ca.Function("plant", [symbols], [written])(ca.vcat(meanings))))
        for name, expression in zip(sheet.rates, expressions, strict=False):
            model.rate(meanings[balances.position[name]], expression)
        for expression in expressions[len(sheet.rates) :]:
            model.zero(expression)
        super().__init__(model, balances.plant.settings.time_unit)
        self.notes, self.warnings, self.streams = balances.notes, balances.warnings, balances.streams
        self._limited = bool(sheet.uses)

    def guess_inputs(self, readings: Mapping[str, float]) -> dict[str, float]:
        guesses = self.balances.guess_values(readings)
        return {self.variables[place].name: guesses[self.variables[place].name] for place in self.places("input")}

    def initial_state(self, inputs: Array) -> Array:
        names = [self.variables[place].name for place in self.places("input", "parameter")]
        point = self.balances.plant.start(dict(zip(names, inputs.tolist(), strict=True)))
        return point[[*self.places("state"), *self._algebraic]]

    def validate(self, inputs: Array, state: Array | None) -> None:
        if self._limited and state is not None:
            point = np.empty(len(self.variables))
            point[[*self.places("input", "parameter"), *self.places("state"), *self._algebraic]] = [*inputs, *state]
            if complaint := self.balances.out_of_range(point):
                raise SimulationError(complaint)


def _dependents(balances: Flowsheet, typical: Array) -> tuple[list[int], list[int]]:
    """The independent equations, and the variables that they are solved for: as far as possible, unmeasured ones."""
    sheet, symbols = balances.plant.sheet, balances.function.sx_in(0)
    feeds = {name for name, stream in balances.plant.streams.items() if stream.source == OUTSIDE}

    def claim_to_be_input(place: int) -> tuple[bool, ...]:
        each = balances.variables[place]
        owner, _, quantity = each.name.rpartition(".")
        read = plain(each.name) in sheet.mentions.given or each.name in sheet.conversions
        return each.role == "input", read, each.reported, owner in feeds, quantity == "F"

    candidates = [
        place
        for place, each in enumerate(balances.variables)
        if each.role != "parameter" and each.name not in sheet.rates
    ]
    # Away from the start's round numbers, at which streams are alike and slopes vanish by chance.
    point = typical + (np.abs(typical) + 0.1) * np.random.default_rng(0).uniform(0.01, 0.05, len(typical))
    slopes = ca.Function("slopes", [symbols], [ca.jacobian(balances.function(symbols), symbols)])(point).full()
    slopes = np.nan_to_num(slopes) * np.abs(point)
    slopes /= np.abs(slopes).max(axis=1, keepdims=True, initial=1e-300)
    columns = _independent(slopes, sorted(candidates, key=claim_to_be_input))
    rows = _independent(slopes[:, columns].T, list(range(len(slopes))))
    for row in _independent(
        slopes[:, [*candidates, *map(balances.position.get, sheet.rates)]].T, [*rows, *range(len(slopes))]
    )[len(rows) :]:
        raise InputError(
            f"model: {balances.labels[row]} ties what the plant holds, which already follows from its rates. "
            'Remove it, or set reconcile.mode = "steady".'
        )
    return rows, sorted(columns)


def _independent(matrix: Array, order: list[int]) -> list[int]:
    """The columns that are no combination of those before them in this order."""
    basis: Array = np.zeros((len(matrix), min(matrix.shape)))
    chosen: list[int] = []
    for place in order:
        column, found = matrix[:, place], basis[:, : len(chosen)]
        rest = column - found @ (found.T @ column)
        rest -= found @ (found.T @ rest)
        if (length := np.linalg.norm(rest)) > INDEPENDENCE * np.linalg.norm(column):
            basis[:, len(chosen)] = rest / length
            chosen.append(place)
    return chosen
