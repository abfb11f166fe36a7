"""From a record's tables to the `Result`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from rddr._case._setup import Setup
from rddr._data import Record
from rddr._estimation._engine import FLAG_NAMES, Structure
from rddr._estimation.errors._echoes import without_echoes
from rddr._estimation.errors._findings import Finding, Findings, History, lasting_faults
from rddr._reconcile._result import Result
from rddr._reconcile._summary import summarise
from rddr._reconcile._tables import Tables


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
    summary = summarise(setup, record, tables, findings, structure, details)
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
    unchecked, gaps = set(structure.non_redundant), record.left_out.any()

    def diagnose(column: int) -> list[Finding]:
        history = History(
            readings[:, column],
            estimates[:, column],
            tables.discrepancies[:, column],
            tables.residuals[:, column],
            tables.flags[:, column],
        )
        if gaps:
            history.readings = np.where(record.left_out, np.nan, history.readings)
        return lasting_faults(history, setup.tags[column] not in unchecked, record.timed)

    columns, settings = np.flatnonzero(~setup.exact).tolist(), setup.settings
    corrected = setup.compensates(record.timed) or (settings.moving and settings.moving.bias_compensation)
    if setup.mode == "steady" and record.timed and (settings.detector or not setup.robust) and not corrected:
        lasting = without_echoes(diagnose, columns, tables.discrepancies, tables.residuals, tables.flags)
    else:
        lasting = {column: diagnose(column) for column in columns}
    return Findings.gather(lasting, tables.discrepancies, tables.residuals, tables.flags)
