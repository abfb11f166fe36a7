"""What `summary.json` says of the KPIs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from rddr._base._times import Times
from rddr._base._wording import first_few
from rddr._case._setup import Setup
from rddr._contracts._model import Array
from rddr._estimation._engine import Structure


def describe(setup: Setup, table: Array, stamps: Times, structure: Structure, shares: Array | None) -> dict[str, Any]:
    """Each KPI at the last row that has it. `table` has each one's values and sigmas, and `shares` a row for each."""
    kpis, described = setup.kpis, {}
    for index, name in enumerate(kpis.names):
        known, entry = np.flatnonzero(np.isfinite(table[:, 2 * index])), dict[str, Any]()
        entry |= {"expression": setup.case.kpis[name].expression, "unit": kpis.units[name]}
        entry |= {"time": None, "value": None, "sigma": None, "shares": {}}
        if len(known):
            value, sigma = table[known[-1], 2 * index : 2 * index + 2].tolist()
            entry |= {"time": stamps[int(known[-1])], "value": value, "sigma": sigma}
            if shares is not None and np.isfinite(shares[index]).all():
                entry["shares"] = dict(zip(setup.tags, shares[index].tolist(), strict=True))
        described[name] = entry | {"advice": list(structure.advice.get(name, ()))}
    return described


def warnings(setup: Setup, table: Array, solved: np.ndarray, structure: Structure) -> Iterator[str]:
    """A sentence on each KPI that is empty in rows that were solved."""
    for index, name in enumerate(setup.kpis.names):
        if not (empty := np.count_nonzero(np.isnan(table[solved, 2 * index]))):
            continue
        if name in structure.undetermined:
            yield f"The KPI {name} is left empty. {why_undetermined(setup, structure, name)}"
        else:
            yield (
                f"The KPI {name} is left empty in {empty:,} of {len(table):,} rows. There the readings do not "
                "determine it, or it has no value (a division by 0, or a function outside its range)."
            )


def why_undetermined(setup: Setup, structure: Structure, name: str) -> str:
    """With the remedy."""
    if name in structure.advice:
        return " ".join(structure.advice[name])
    operands = [
        setup.variables[place].name for place in setup.kpis.places[setup.kpis.uses[setup.kpis.names.index(name)]]
    ]
    hidden = first_few([each for each in operands if each in structure.unobservable], 6)
    return f"It is undetermined, because the tags do not determine {hidden}. Add tags that do."
