"""`rddr check`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from rddr._cli._arguments import CaseArgument, DataOption, SetOption, open_case
from rddr._cli._console import complain, say, say_table
from rddr._errors import InputError, SimulationError

if TYPE_CHECKING:
    from rddr._engine import Structure
    from rddr._setup import Setup

NEGLIGIBLE = 0.5
"""A reduction error below this many sigmas hardly changes which readings are flagged."""


def command(case: CaseArgument, data: DataOption = None, changes: SetOption = None) -> None:
    """Validate a case, and say what is observable and redundant."""
    from rddr._reconciler import examine
    from rddr._report._wording import UNOBSERVABLE_REMEDY, count, some

    loaded = open_case(case, changes)
    try:
        setup, structure = examine(loaded, data)
    except SimulationError as error:
        raise InputError(f"{loaded.path}: the model cannot be solved: {str(error).rstrip('.')}.") from None
    say(f"{loaded.title or case}: the case is valid.")
    say(f"Model: {loaded.model['kind']}, {setup.mode}, with {count(len(setup.tags), 'tag')}.")
    if data is None and loaded.data.file is None:
        say("Data: none was named, so none was checked. Name a record with --data FILE.")
    errors, verdict = _reduction(setup, data)
    say()
    say_table(_tag_table(setup, structure, errors))
    say()
    hidden = list(structure.unobservable)
    known = [name for place in setup.unmeasured if (name := setup.variables[place].name) not in set(hidden)]
    if known:
        say(f"Observable, though unmeasured: {some(known)}.")
    say(f"Unobservable: {some(hidden, 50)}. {UNOBSERVABLE_REMEDY}" if hidden else "Every variable is observable.")
    if structure.non_redundant:
        say(f"Nothing checks {some(structure.non_redundant)}, so a fault there would go unseen.")
    for remark in filter(None, (*structure.remarks, verdict, *setup.model.notes)):
        say(remark)


def _tag_table(setup: Setup, structure: Structure, errors: dict[str, float]) -> list[list[str]]:
    from rddr._report._page import cell
    from rddr._report._wording import sigma_text

    extra = {row["tag"]: dict(row) for row in structure.table}
    for tag, error in errors.items():
        extra.setdefault(tag, {})["reduction error (sigmas)"] = f"{error:+.3f}"
    keys = [key for key in dict.fromkeys(key for row in extra.values() for key in row) if key != "tag"]
    unchecked = set(structure.non_redundant)
    rows = [["Tag", "Measures", "Unit", "Sigma", "Class", *(key.replace("_", " ").capitalize() for key in keys)]]
    for tag, place, exact in zip(setup.tags, setup.measured, setup.exact, strict=True):
        kind = "exact" if exact else "non-redundant" if tag in unchecked else "redundant"
        more = [cell(extra.get(tag, {}).get(key)) for key in keys]
        rows.append([tag, setup.variables[place].name, setup.units[tag], sigma_text(setup, tag), kind, *more])
    return rows


def _reduction(setup: Setup, data: Path | None) -> tuple[dict[str, float], str]:
    """Each tag's error against the full model, and a sentence on the worst."""
    from math import isfinite

    from rddr._check import reduction_errors

    try:
        found = reduction_errors(setup, data)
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
        "That is negligible." if size < NEGLIGIBLE else "It would pass for a bias: use more points, or the full model."
    )
    return errors, f"Reduction error: at steady state, at most {size:.2g} sigma from the full model ({worst}). {advice}"
