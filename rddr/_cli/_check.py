"""`rddr check`."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rddr._base._errors import InputError, SimulationError, nearest
from rddr._cli._arguments import CaseArgument, DataOption, SetOption, open_case
from rddr._cli._console import complain, say, say_layout, say_table

if TYPE_CHECKING:
    from rddr._case._setup import Setup
    from rddr._contracts._model import Array
    from rddr._estimation._engine import Structure
    from rddr._estimation._samples import Data

REMEDY = "Add a tag that tells of each, fix its value with start and start_sigma = 0, or estimate fewer parameters."
NEGLIGIBLE_REDUCTION_SIGMAS = 0.5
"""A reduction error below this many sigmas hardly changes which readings are flagged."""


def command(
    case: CaseArgument,
    data: DataOption = None,
    changes: SetOption = None,
    kpi: Annotated[str | None, typer.Option("--kpi", metavar="NAME", help="Advise on this KPI alone.")] = None,
) -> None:
    """Validate a case, and say what is observable and redundant."""
    from rddr._base._wording import count, first_few, moments
    from rddr._case._check import check_inputs, typical_readings
    from rddr._case._start import MissingReadingError
    from rddr._case._warnings import doubts
    from rddr._reconcile._batch import examine
    from rddr._reconcile.report._wording import unchecked

    loaded = open_case(case, changes)
    if kpi is not None and kpi not in loaded.kpis:
        remedy = nearest(kpi, loaded.kpis) if loaded.kpis else "Add it under [kpis]."
        raise InputError(f"--kpi: the case has no KPI {kpi!r}. {remedy}")
    has_data = data is not None or bool(loaded.data.file)
    valid = f"{loaded.title or case}: the case is valid."
    try:
        setup, structure, record = examine(loaded, data)
    except SimulationError as error:
        if has_data or not isinstance(error, MissingReadingError):
            raise InputError(f"{loaded.path}: the model cannot be solved: {str(error).rstrip('.')}.") from None
        say(f"{valid} What is observable depends on the inputs, so name a record with --data FILE to learn that.")
        return
    readings, extent = None, "none was named, so none was checked. Name a record with --data FILE"
    if record is not None:
        check_inputs(setup, record)
        readings, extent = (
            typical_readings(setup, record),
            f"{count(len(record.readings), 'sample')} in {record.source}",
        )
        if record.timed:
            extent += ", from {} to {}".format(*moments(record.readings.index[[0, -1]]))
    errors, verdict = _reduction(setup, readings)

    say(valid)
    say(f"Model: {loaded.model['kind']}, {setup.mode}, with {count(len(setup.tags), 'tag')}.")
    say(f"Data: {extent}.")
    if record is not None:
        say_layout(record.layout)
    say()
    say_table(_tag_table(setup, structure, readings, errors))
    say()
    hidden = set(structure.unobservable)
    known = [name for name in setup.unmeasured_names if name not in hidden]
    if known and _classified(setup, structure):
        say(f"Observable, though unmeasured: {first_few(known)}.")
    if hidden:
        say(f"Unobservable: {first_few(structure.unobservable, 50)}. {REMEDY}")
    remarks = [unchecked(setup, structure.non_redundant), *structure.remarks, verdict, *setup.model.notes]
    for remark in filter(None, remarks + ([] if record is None else record.notes)):
        say(remark)
    for name, (first, *steps) in _advice(setup, structure, data, [kpi] if kpi else setup.kpis.names).items():
        say(f"KPI {name}: {first}")
        for step in steps:
            say(f"  {step}")
    for doubt in setup.model.warnings if record is None else doubts(setup, record):
        complain(f"Warning: {doubt}")


def _advice(setup: Setup, structure: Structure, data: Data, names: list[str]) -> dict[str, list[str]]:
    """For each of these KPIs, what would halve its sigma. A dynamic model is judged at its steady state."""
    from rddr._reconcile._batch import examine
    from rddr._reconcile._kpis import why_undetermined

    advice, dynamic = structure.advice, setup.mode == "dynamic"
    if dynamic and names:
        with suppress(InputError, SimulationError):
            tables: dict[str, Any] = {"reconcile": {"mode": "steady", "estimate": setup.settings.estimate}}
            tables["variables"] = {
                name: belief.model_dump(exclude={"max_change"}) for name, belief in setup.case.variables.items()
            }
            steady = examine(setup.case.replace(tables), data)[1]
            advice = {
                name: [f"At steady state, {first[0].lower()}{first[1:]}", *rest]
                for name, (first, *rest) in steady.advice.items()
                if name not in steady.undetermined
            }
    none = ["There is no advice for this model. rddr run gives each meter's share of the variance."]
    return {
        name: [why_undetermined(setup, structure, name)]
        if name in structure.undetermined
        else [*advice.get(name, none)]
        for name in names
    }


def _classified(setup: Setup, structure: Structure) -> bool:
    """A steady model that could not be solved leaves only a remark."""
    return setup.mode != "steady" or bool(structure.table)


def _tag_table(setup: Setup, structure: Structure, readings: Array | None, errors: dict[str, float]) -> list[list[str]]:
    from rddr._output._page import cell
    from rddr._reconcile.report._wording import sigma_text

    extra = {row["tag"]: dict(row) for row in structure.table}
    for tag, median in () if readings is None else zip(setup.tags, setup.to_tags(readings), strict=True):
        extra[tag] = {"median": median} | extra.get(tag, {})
    for tag, error in errors.items():
        extra.setdefault(tag, {})["reduction error (sigmas)"] = f"{round(error, 3) + 0.0: .3f}"
    keys = [key for key in dict.fromkeys(key for row in extra.values() for key in row) if key != "tag"]
    unchecked, checked = set(structure.non_redundant), "redundant" if _classified(setup, structure) else "unknown"
    rows = [["Tag", "Measures", "Unit", "Sigma", "Class", *(key.replace("_", " ").capitalize() for key in keys)]]
    for tag, place, exact in zip(setup.tags, setup.named, setup.exact, strict=True):
        kind = "exact" if exact else "non-redundant" if tag in unchecked else checked
        more = [cell(extra.get(tag, {}).get(key)) for key in keys]
        rows.append([tag, setup.variables[place].name, setup.units[tag], sigma_text(setup, tag), kind, *more])
    return rows


def _reduction(setup: Setup, readings: Array | None) -> tuple[dict[str, float], str]:
    """Each tag's error against the full model, and a sentence on the worst."""
    from math import isfinite

    from rddr._case._check import reduction_errors

    try:
        found = reduction_errors(setup, readings)
    except SimulationError as error:
        complain(f"Warning: the reduction's error cannot be measured: {error}")
        return {}, ""
    pairs = [] if found is None else zip(setup.tags, found.tolist(), strict=True)
    errors = {tag: error for tag, error in pairs if isfinite(error)}
    if not errors:
        return {}, ""
    worst = max(errors, key=lambda tag: abs(errors[tag]))
    size = abs(errors[worst])
    advice = (
        "That is negligible."
        if size < NEGLIGIBLE_REDUCTION_SIGMAS
        else "It would pass for a bias: use more points, or the full model."
    )
    return errors, f"Reduction error: at steady state, at most {size:.2g} sigma from the full model ({worst}). {advice}"
