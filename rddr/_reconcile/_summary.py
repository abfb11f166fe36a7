"""What `summary.json` says of a run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from rddr._base._times import Times
from rddr._base._wording import count, first_few
from rddr._case._setup import Setup
from rddr._case._steady_settings import SteadySettings
from rddr._case._warnings import doubts
from rddr._data import Record
from rddr._estimation._engine import Flag, Structure
from rddr._estimation.errors._findings import Findings
from rddr._estimation.errors._verdict import judge_fit, name_suspects
from rddr._estimation.steady._dating import dated
from rddr._output._stamp import stamp
from rddr._reconcile._tables import Tables
from rddr._reconcile.report._wording import title_for


def summarise(
    setup: Setup, record: Record, tables: Tables, findings: Findings, structure: Structure, details: dict[str, Any]
) -> dict[str, Any]:
    """As JSON data. `details` are the engine's own."""
    times, flags, measures = Times(record.readings.index), tables.flags, tables.measures
    unsolved = Counter(measures["status"][measures["status"] != "ok"].tolist())
    columns = {tag: column for column, tag in enumerate(setup.tags)}
    groups = [[columns[tag] for tag in group if tag in columns] for group in details.get("groups", ())]
    chi2, dof, upsets = measures["chi2"], measures["dof"], details.get("upsets", 0)
    fit = judge_fit(tables.residuals, flags, chi2, dof, upsets, [*filter(None, groups)], _checks(setup, dof))
    if record.auto_sigmas and fit["verdict"] in ("doubtful", "poor"):
        fit["reason"] += ' A sigma of "auto" is only the noise, and allows for no error of calibration.'
    if unsolved.total() == len(flags):
        fit["reason"] = "No row was reconciled. The warnings say why."
    return stamp("run", title_for(setup.case, record.source)) | {
        "source": record.source,
        "settings": _settings(setup, record),
        "units": setup.units,
        "fit": fit,
        "suspects": name_suspects(setup.tags, findings, flags, setup.units, times),
        "findings": findings.as_json(setup.tags, times),
        "unobservable": list(structure.unobservable),
        "non_redundant": list(structure.non_redundant),
        "missing": record.missing,
        "notes": [*setup.model.notes, *record.notes],
        "warnings": [*_warnings(setup, record, unsolved, structure, details), *_zeros(setup, record, flags)],
        "details": dated(details, times, measures["status"]),
    }


def _checks(setup: Setup, dof: np.ndarray) -> int:
    """How many of a full row's readings the model could do without. An input that may move uses up one."""
    if setup.mode == "steady":
        return int(np.nanmax(dof, initial=0))
    inputs = {place for place, variable in enumerate(setup.variables) if variable.role == "input"}
    inputs |= {place for place in setup.named.tolist() if setup.variables[place].role == "parameter"}
    inputs -= {place for place, belief in setup.beliefs.items() if belief.start_sigma == 0 and not belief.noise}
    return len(setup.tags) - len(inputs)


def _settings(setup: Setup, record: Record) -> dict[str, Any]:
    settings = setup.settings.model_dump(mode="json") | {
        "mode": setup.mode,
        "constants": setup.estimator.constants,
        "efficiency": round(setup.estimator.efficiency, 9),
        "optimizer_options": setup.optimizer.model_dump(mode="json"),
        "compensate": setup.compensates(record.timed),
    }
    if record.auto_sigmas:
        settings |= {"auto_sigmas": record.auto_sigmas, "auto_stretch": record.auto_stretch}
    unused = ("window", "strategy", "strategy_options") if setup.mode == "steady" else SteadySettings.model_fields
    return {
        key: value for key, value in settings.items() if key not in unused or key in setup.settings.model_fields_set
    }


def _warnings(
    setup: Setup, record: Record, unsolved: Counter[str], structure: Structure, details: dict[str, Any]
) -> Iterator[str]:
    yield from doubts(setup, record)
    if setup.mode == "steady":
        yield from (note for note in record.notes if "set data.interval" in note)
    if abandoned := details.get("abandoned"):
        yield f"The simulation could not go on at {abandoned} of the rows, and the run began afresh there."
    if names := list(structure.unobservable):
        listed = first_few(names, 10)
        yield (
            f"Unobservable, and so left empty: {listed}. The tags do not determine {'them' if names[1:] else 'it'}. "
            "Add a tag that does, fix the value with start and start_sigma = 0, or estimate fewer parameters."
        )
    rows = len(record.readings)
    for status, number in unsolved.most_common(4):
        if not status.startswith("skipped") or number == rows:
            yield f"{number} of {rows} rows {status.rstrip('.')}."


def _zeros(setup: Setup, record: Record, flags: np.ndarray) -> Iterator[str]:
    """One warning for all the readings that had no sigma, since a plant that stops gives zeros on every flow."""
    if not setup.proportional:
        return
    counts = np.count_nonzero((flags == Flag.MISSING.value) & (record.readings.to_numpy() == 0), axis=0)
    if tags := [f"{setup.tags[column]} ({count(counts[column], 'row')})" for column in np.flatnonzero(counts)]:
        yield (
            f"A percentage gives no sigma for a reading of 0, so such readings were not used: {first_few(tags, 10)}. "
            f"Give {'these tags' if tags[1:] else 'the tag'} a sigma_floor."
        )
