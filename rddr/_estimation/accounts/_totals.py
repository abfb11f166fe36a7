"""Totals by day or by month, with their sigmas."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from rddr._base._errors import InputError
from rddr._case._setup import Setup
from rddr._contracts._model import Array
from rddr._estimation.accounts._books import Books
from rddr._estimation.accounts._periods import Periods


def totals(setup: Setup, periods: Periods, books: Books) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Each flow's totals and each KPI, with `NAME.sigma`; and by name, the unit and the last total's shares.

    A KPI is that of the totals if the readings are amounts, and otherwise that of the means.
    """
    assert setup.case.accounts
    (labels, members), (rows, size), flows = periods.groups(), books.point.shape, _flows(setup, periods)
    columns: dict[str, Array] = {}
    described = {}

    def add(name: str, unit: str, values: Array, sigmas: Array, shares: Array) -> None:
        columns[name], columns[f"{name}.sigma"] = np.where(np.isnan(sigmas), np.nan, values), sigmas
        known = np.isfinite(sigmas[-1])
        described[name] = {
            "unit": unit,
            "shares": dict(zip(setup.tags, shares[-1].tolist(), strict=True)) if known else {},
        }

    if kpis := setup.kpis:
        weights = members * periods.lengths
        weights = (weights / weights.sum(axis=1, keepdims=True))[:, :, None].repeat(len(kpis.places), 2)
        if setup.case.accounts.readings == "amounts":
            weights[:, :, np.isin(kpis.places, list(flows))] = members[:, :, None]
        values, sigmas, shares = books.kpis(weights)
        for index, name in enumerate(kpis.names):
            taken = any(setup.variables[place].name == name for place in flows)
            add(
                f"{name} (KPI)" if taken else name,
                kpis.units[name],
                values[:, index],
                sigmas[:, index],
                shares[:, index],
            )
    for place, (unit, amounts) in flows.items():
        group, row = members.nonzero()
        matrix = sparse.csr_array((amounts[row], (group, row * size + place)), (len(labels), rows * size))
        add(setup.variables[place].name, unit, matrix @ books.point.ravel(), *books.spread(matrix))
    return pd.DataFrame(columns, pd.Index(labels, name="period")), described


def _flows(setup: Setup, periods: Periods) -> dict[int, tuple[str, Array]]:
    """The variables to add up, by place: the unit of the total, and each period's weight."""
    assert setup.case.accounts
    named, streams = setup.case.accounts.totals, getattr(setup.model, "streams", {})
    places = [setup._place(name, "accounts.totals") for name in named or streams]
    places += [] if named else [*setup.stocks.values()] if streams else np.unique(setup.wanted).tolist()
    found = {}
    for place in places:
        variable = setup.variables[place]
        unit = None if place in setup.stocks or variable.role == "parameter" else periods.total_unit(variable.unit)
        if unit is not None and (amounts := periods.amounts(variable.unit, unit)) is not None:
            found[place] = unit, amounts
        elif named:
            raise InputError(
                f"accounts.totals: {variable.name} is not a flow that adds up. Check its unit, or remove it."
            )
    return found
