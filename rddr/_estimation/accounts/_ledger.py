"""The balances of every period as one model, and the case that goes with it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from rddr._base._errors import InputError
from rddr._case._case import Case
from rddr._case._setup import Setup
from rddr._contracts._balances import Balances
from rddr._contracts._model import Array, Mask
from rddr._estimation._engine import Samples
from rddr._estimation.accounts._periods import Periods

MOST_VARIABLES = 30_000


class Ledger(Balances):
    """A copy of each variable for each row, row after row. For each stock:  closing - opening = accumulation.

    Attributes:
        read: The readings that are observations. An exact one is a constant instead, which keeps the model linear.
        absent: For each row and variable, whether it does not exist. Before the first period there are only the
            stocks and what is read, such as their levels.
    """

    def __init__(self, setup: Setup, periods: Periods, samples: Samples) -> None:
        assert isinstance(setup.model, Balances)
        self._setup, self._period, self._first = setup, setup.model, periods.first
        rows, size = len(samples.times), len(setup.variables)
        if rows * size > MOST_VARIABLES:
            raise InputError(
                f"accounts: {rows:,} periods of {size:,} variables are more than the limit of {MOST_VARIABLES:,} in "
                "all. Take a shorter record, or longer periods."
            )
        present = np.isfinite(samples.readings)
        self.read: Mask = present & (samples.sigmas > 0)
        self.absent: Mask = np.zeros((rows, size), bool)
        self.absent[: periods.first] = ~np.isin(range(size), [*setup.stocks, *setup.measured[present[0]]])
        wanted = set(setup.wanted.tolist())
        variables = [
            replace(each, name=_copy(each.name, row), reported=place in wanted or each.role == "parameter", bases=())
            for row in range(rows)
            for place, each in enumerate(setup.variables)
        ]
        for place in np.flatnonzero(self.absent).tolist():
            variables[place] = replace(variables[place], role="parameter", value=0.0, reported=True)
        for row, tag in np.argwhere(present & ~self.read).tolist():
            place = row * size + setup.measured[tag]
            variables[place] = replace(variables[place], role="parameter", value=samples.readings[row, tag])
        symbols = ca.SX.sym("x", size, rows)
        residuals = [setup.model.function(symbols[:, row]) for row in range(periods.first, rows)]
        labels = [f"{label} in row {row + 1}" for row in range(periods.first, rows) for label in setup.model.labels]
        if periods.first:
            opening = setup.model.function(symbols[:, 0])
            needs_more = ca.which_depends(opening, symbols[np.flatnonzero(self.absent[0]), 0], 1, True)
            for place in np.flatnonzero(np.logical_not(needs_more)).tolist():
                residuals.append(opening[place])
                labels.append(f"{setup.model.labels[place]} in row 1")
        for stock, accumulation in setup.stocks.items():
            held, added = setup.variables[stock], setup.variables[accumulation]
            if (amounts := periods.amounts(added.unit, held.unit)) is None:
                raise InputError(
                    f"accounts.readings: {added.name}, in {added.unit}, does not add up to {held.name}, in "
                    f'{held.unit}. Flows such as t/d are "means", and flows such as t are "amounts".'
                )
            for row in np.flatnonzero(periods.tied).tolist():
                gain = symbols[stock, row] - symbols[stock, row - 1]
                residuals.append(gain / amounts[row] - symbols[accumulation, row])
                labels.append(f"the change of {held.name} in row {row + 1}")
        super().__init__(variables, ca.vec(symbols), ca.vcat(residuals), labels)

    def bind(self) -> Setup:
        """With a tag for each observation, in the order of `read`."""
        setup, size = self._setup, len(self._setup.variables)
        tags = {
            _copy(setup.tags[tag], row): {"variable": self.variables[row * size + setup.measured[tag]].name, "sigma": 1}
            for row, tag in np.argwhere(self.read).tolist()
        }
        rows = range(self._first, len(self.read))
        priors: dict[str, Any] = {
            _copy(setup.variables[place].name, row): {"start_sigma": belief.start_sigma}
            for place, belief in setup.beliefs.items()
            for row in (rows if place not in setup.stocks else range(1))
            if belief.start_sigma is not None
        }
        free = [_copy(setup.variables[place].name, row) for place in setup.estimated for row in rows]
        method = setup.settings.model_dump(exclude_unset=True) | {"estimate": free}
        return Setup(Case(model={"kind": "accounts"}, tags=tags, variables=priors, reconcile=method), self)

    def guess_values(self, known: Mapping[str, float]) -> dict[str, float]:
        guesses, names = dict[str, float](), list(self._period.position)
        for row in range(self._first, len(self.read)):
            own = {name: known[_copy(name, row)] for name in names if _copy(name, row) in known}
            guesses |= {_copy(name, row): value for name, value in self._period.guess_values(own).items()}
        return guesses

    def out_of_range(self, point: Array) -> str:
        rows = point.reshape(self.absent.shape)[self._first :]
        return next(filter(None, map(self._period.out_of_range, rows)), "")


def _copy(name: str, row: int) -> str:
    return f"{name} in row {row + 1}"
