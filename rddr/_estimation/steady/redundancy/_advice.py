"""Which meters to improve or add, to halve a KPI's sigma.

A better meter and a new one are both one more observation, and so a change of rank one in the covariance. The change
that gains most is made, again and again.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from rddr._base._errors import InputError
from rddr._base._wording import amount, first_few
from rddr._base.units import conversion
from rddr._contracts._model import Array, as_array
from rddr._estimation.steady._kpis import is_determined, linearise
from rddr._estimation.steady.gross_errors._evidence import Evidence

if TYPE_CHECKING:
    from rddr._case._setup import Setup

MOST_ENTRIES = 4e6
MOST_HALVINGS = 3
"""Of one meter's sigma."""
MOST_METERS = 12
LEAST_GAIN = 0.005
"""A change must take this share off the variance."""
NEW_METER = 0.02
"""The sigma supposed for a new meter, as a share of its value, where the plant has none like it."""
NEW_THERMOMETER = 1.0
METERED = ("K", "bar", "kg/s", "kmol/s", "m3/s", "Nm3/h", "kg/kg", "mol/mol", "m")
"""A unit of each kind of quantity that an instrument reads."""
FLOWS = METERED[2:6]


def advise(evidence: Evidence, setup: Setup, own: Array) -> dict[str, list[str]]:
    """For each KPI, sentences: its sigma and what would halve it, or what would determine it."""
    kpis, projection, tags = setup.kpis, evidence.projection, len(setup.tags)
    if not kpis or len(setup.wanted) * projection.count > MOST_ENTRIES:
        return {}
    values = evidence.values(evidence.errors)
    (found,), (slopes,) = linearise(kpis, evidence, values, evidence.errors)
    sigmas = projection.sigmas[0, :tags] / own
    new = new_meters(setup, values[0], sigmas)
    root, advice = projection.root(), {}
    candidates = {column: sigmas[column] for column in np.flatnonzero(sigmas > 0).tolist()}
    candidates |= {column: sigma for column, sigma in new.items() if sigma > 0}
    for name, value, slope, uses in zip(kpis.names, found, slopes, kpis.uses, strict=True):
        if np.isnan(value):
            advice[name] = [_to_determine(evidence, setup, slope, uses, list(new))]
        else:
            advice[name] = list(_to_halve(setup, slope @ root[kpis.columns], root, candidates, kpis.units[name]))
    return advice


def _to_halve(setup: Setup, kpi: Array, root: Array, candidates: dict[int, float], unit: str) -> Iterator[str]:
    """`kpi` and `root` are rows of a root of the covariance, and `candidates` has the sigma of each meter by column."""
    tags, columns, first = len(setup.tags), np.array(list(candidates), np.intp), float(np.linalg.norm(kpi))
    if first < 1e-12:
        yield "No meter's error bears on it."
        return
    stated, exists = np.array(list(candidates.values())), columns < tags
    roots, halvings = np.vstack((root[columns], kpi)), np.where(exists, 0, -1)
    changed: list[int] = []
    while (variance := roots[-1] @ roots[-1]) > (first / 2) ** 2 * 1.01:
        # Halving a sigma is as good as three more meters like it.
        noise = np.where(halvings < 0, stated**2, stated**2 / 4.0**halvings / 3)
        totals = (roots[:-1] ** 2).sum(axis=1) + noise
        allowed = (halvings < MOST_HALVINGS) & ((len(changed) < MOST_METERS) | np.isin(range(len(columns)), changed))
        gains = allowed * (roots[:-1] @ roots[-1]) ** 2 / totals
        if gains[best := int(gains.argmax())] < LEAST_GAIN * variance:
            break
        roots -= np.outer(roots @ roots[best], roots[best] / (totals[best] + np.sqrt(totals[best] * noise[best])))
        halvings[best] += 1
        changed += [best] * (best not in changed)
    reached = amount(float(np.sqrt(variance)), unit)
    if not changed:
        yield f"Its sigma from one row is {amount(first, unit)}. No one meter would lessen it much."
        return
    goal = (
        f"To halve it at least, to {reached}"
        if variance <= (first / 2) ** 2 * 1.01
        else f"It cannot be halved. For {reached}"
    )
    yield f"Its sigma from one row is {amount(first, unit)}. {goal}:"
    for each in changed:
        column, sigma = columns[each], stated[each] / 2.0 ** halvings[each]
        if exists[each]:
            tag, factor = setup.tags[column], abs(setup.factors[column])
            was, wanted = stated[each] / factor, amount(sigma / factor, setup.units[tag])
            yield f"Improve {tag} from a sigma of {was:.3g} to {wanted}."
        else:
            variable = setup.variables[setup.wanted[column]]
            yield f"Add a meter on {variable.name}, with a sigma of {amount(sigma, variable.unit or '')}."


def _to_determine(evidence: Evidence, setup: Setup, slope: Array, uses: np.ndarray, meterable: list[int]) -> str:
    reduction, columns = evidence.projection.reduction, setup.kpis.columns
    names = [setup.variables[place].name for place in setup.wanted]
    if not (hidden := [names[column] for column in columns[uses & ~reduction.observable[columns]]]):
        return "It has no value at these readings. Look for a division by 0, or a function outside its range."
    slack, enough = as_array(reduction.slack), []
    for column in meterable if slope.any() else ():
        if length := slack[column] @ slack[column]:
            left = slack[columns] - np.outer(slack[columns] @ slack[column], slack[column] / length)
            enough += [names[column]] * bool(
                is_determined(slope, left * (np.abs(left) > 1e-9 * np.abs(slack[columns])))
            )
    remedy = f"A meter on one of these would: {first_few(enough, 6)}." if enough else "Add tags that do."
    return f"It is undetermined, because the tags do not determine {first_few(hidden, 6)}. {remedy}"


def new_meters(setup: Setup, values: Array, sigmas: Array) -> dict[int, float]:
    """The unmeasured variables that can be metered, by column, each with the sigma of meters of its kind."""
    tags, streams = len(setup.tags), getattr(setup.model, "streams", {})
    variables = [setup.variables[place] for place in setup.wanted]
    of_units = {unit: _kind(unit) for unit in {each.unit for each in variables}}
    kinds = [
        "flow" if each.name in streams else "fraction" if (each.min, each.max) == (0, 1) else of_units[each.unit]
        for each in variables
    ]
    sizes = np.where(np.array(kinds) == "K", 1.0, np.abs(values))
    usual = {}
    for kind in set(kinds):
        like = (np.array(kinds[:tags]) == kind) & (sigmas > 0) & (sizes[:tags] > 0) & bool(kind)
        default = NEW_THERMOMETER if kind == "K" else NEW_METER
        usual[kind] = float(np.median(sigmas[like] / sizes[:tags][like])) if like.any() else default
    found = {}
    for column, place in enumerate(setup.unmeasured.tolist(), tags):
        variable, kind = variables[column], kinds[column]
        if (can := getattr(setup.beliefs.get(place), "can_meter", None)) is None:
            # In a plant of streams, any other flow is an accumulation or an extent of reaction.
            can = bool(kind) and variable.role != "parameter" and not (streams and kind in FLOWS)
            can = can and not re.search(r"(?<![a-z])(loss|leak)|efficiency|conversion", variable.name.lower())
        if can:
            found[column] = usual[kind] * sizes[column]
    return found


def _kind(unit: str | None) -> str:
    """The member of `METERED` that a unit can be turned into; "" for none."""
    for other in METERED if unit and unit != "%" else ():
        with suppress(InputError):
            conversion(unit or "", other)
            return other
    return ""
