"""From a record's tables to the `Result`: diagnosis and the summary."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from rddr._data import Record
from rddr._diagnosis._findings import Findings, History, lasting_faults
from rddr._diagnosis._verdict import judge_fit, name_suspects
from rddr._engine import FLAG_NAMES, Flag, Structure
from rddr._report._wording import title_for
from rddr._result import FORMAT, Result
from rddr._setup import Setup
from rddr._steady._dating import dated
from rddr._steady._settings import SteadySettings
from rddr._tables import Tables
from rddr._times import Times
from rddr._wording import some


def build_result(setup: Setup, record: Record, tables: Tables, structure: Structure, details: dict[str, Any]) -> Result:
    """The result of a record.

    Args:
        setup: The case.
        record: Its readings.
        tables: With every row settled. The result takes them over.
        structure: What the tags determine.
        details: The engine's own.
    """
    tables.convert()
    findings = _diagnose(setup, record, tables, structure)
    del tables.discrepancies  # The names of the flags take their place in memory.
    summary = _summary(setup, record, tables, findings, structure, details)
    index, tags, names = record.readings.index, record.readings.columns, setup.unmeasured_names
    if setup.mode == "dynamic":
        tables.unmeasured[:, np.isin(names, list(structure.unobservable)).repeat(2)] = np.nan
    columns = [f"{name}{suffix}" for name in names for suffix in ("", ".sigma")]

    def by_tag(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, index, tags.copy(), dtype=values.dtype, copy=False)

    return Result(
        readings=record.readings,
        reconciled=by_tag(tables.reconciled),
        sigma=by_tag(tables.sigma),
        smoothed=None if tables.smoothed is None else by_tag(tables.smoothed),
        flags=by_tag(FLAG_NAMES[tables.flags.T].T),
        residuals=by_tag(tables.residuals),
        unmeasured=pd.DataFrame(tables.unmeasured, index, columns, copy=False),
        samples=pd.DataFrame(tables.measures, index, copy=False),
        summary=summary,
        _setup=setup,
    )


def _diagnose(setup: Setup, record: Record, tables: Tables, structure: Structure) -> Findings:
    """Every episode, with the lasting ones written into the flags."""
    estimates = tables.reconciled if tables.smoothed is None else tables.smoothed
    readings = record.readings.to_numpy()
    unchecked, gaps, lasting = set(structure.non_redundant), record.left_out.any(), {}
    for column in np.flatnonzero(~setup.exact).tolist():
        history = History(
            readings[:, column],
            estimates[:, column],
            tables.discrepancies[:, column],
            tables.residuals[:, column],
            tables.flags[:, column],
        )
        if gaps:
            history.readings = np.where(record.left_out, np.nan, history.readings)
        lasting[column] = lasting_faults(history, setup.tags[column] not in unchecked, record.timed)
    return Findings.gather(lasting, tables.discrepancies, tables.residuals, tables.flags)


def _summary(
    setup: Setup, record: Record, tables: Tables, findings: Findings, structure: Structure, details: dict[str, Any]
) -> dict[str, Any]:
    times, flags, measures = Times(record.readings.index), tables.flags, tables.measures
    unsolved = Counter(measures["status"][measures["status"] != "ok"].tolist())
    columns = {tag: column for column, tag in enumerate(setup.tags)}
    groups = [[columns[tag] for tag in group if tag in columns] for group in details.get("groups", ())]
    fit = judge_fit(
        tables.residuals, flags, measures["chi2"], measures["dof"], details.get("upsets", 0), [*filter(None, groups)]
    )
    if unsolved.total() == len(flags):
        fit["reason"] = "No row was reconciled. The warnings say why."
    return {
        "format": FORMAT,
        "version": _version(),
        "command": "run",
        "title": title_for(setup.case, record.source),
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
    if setup.mode == "steady":
        yield from (note for note in record.notes if "set data.interval" in note)
    if count := details.get("abandoned"):
        yield f"The simulation could not go on at {count} of the rows, and the run began afresh there."
    if names := list(structure.unobservable):
        listed = some(names, 10)
        yield (
            f"Unobservable, and so left empty: {listed}. The tags do not determine {'them' if names[1:] else 'it'}. "
            "Add a tag that does, fix the value with start and start_sigma = 0, or estimate fewer parameters."
        )
    rows = len(record.readings)
    for status, count in unsolved.most_common(4):
        if not status.startswith("skipped") or count == rows:
            yield f"{count} of {rows} rows {status.rstrip('.')}."


def _zeros(setup: Setup, record: Record, flags: np.ndarray) -> Iterator[str]:
    """One warning for all the readings that had no sigma, since a plant that stops gives zeros on every flow."""
    if not setup.proportional:
        return
    counts = np.count_nonzero((flags == Flag.MISSING.value) & (record.readings.to_numpy() == 0), axis=0)
    if tags := [f"{setup.tags[column]} ({counts[column]:,})" for column in np.flatnonzero(counts)]:
        yield (
            f"A percentage gives no sigma for a reading of 0, so such readings were not used: {some(tags, 10)}. "
            f"Give {'these tags' if tags[1:] else 'the tag'} a sigma_floor."
        )


@cache
def _version() -> str:
    return version("rddr")
