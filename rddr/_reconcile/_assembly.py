"""From a record's tables to the `Result`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from rddr._base._times import Times
from rddr._case._setup import Setup
from rddr._contracts._model import Array
from rddr._data import Record
from rddr._estimation._engine import FLAG_NAMES, Structure
from rddr._estimation.errors._alone import episodes_alone
from rddr._estimation.errors._episodes import meter_episodes
from rddr._estimation.errors._findings import Findings, TagRecord, lasting_faults
from rddr._estimation.errors._knowledge import Knowledge, Meter
from rddr._estimation.errors._tuning import Role
from rddr._reconcile import _kpis
from rddr._reconcile._result import Result
from rddr._reconcile._summary import summarise
from rddr._reconcile._tables import Tables


def build_result(
    setup: Setup,
    record: Record,
    times: Array,
    tables: Tables,
    structure: Structure,
    details: dict[str, Any],
    knowledge: Knowledge | None,
    shares: Array | None,
    opening: int = 0,
) -> Result:
    """The result of a record.

    Args:
        setup: The case.
        record: Its readings.
        times: Of its rows, in the model's unit.
        tables: With every row settled. The result takes them over.
        structure: What the tags determine.
        details: The engine's own.
        knowledge: What the error model has found, if there is one.
        shares: See `Engine.shares`.
        opening: How many first rows hold only the opening stocks of accounts.
    """
    tables.convert()
    findings = _diagnose(setup, record, times, tables, knowledge)
    index, tags, names = record.readings.index, record.readings.columns, setup.unmeasured_names
    smoothed, hidden = tables.unmeasured_smoothed, np.isin(names, list(structure.unobservable))
    hidden, split = np.append(hidden, np.isin(setup.kpis.names, list(structure.undetermined))).repeat(2), 2 * len(names)
    if smoothed is not None:
        smoothed[:, hidden] = np.nan
    if setup.mode == "dynamic" or (knowledge and len(setup.estimated)):
        tables.unmeasured[:, hidden] = np.nan
    summary = summarise(setup, record, times, tables, findings, structure, details, knowledge)
    del tables.discrepancies  # The names of the flags take their place in memory.
    kpis = tables.unmeasured[:, split:]
    if setup.kpis:
        summary["kpis"] = _kpis.describe(setup, kpis, Times(index), structure, shares)
        summary["warnings"] += _kpis.warnings(
            setup, kpis[opening:], tables.measures["status"][opening:] == "ok", structure
        )

    def with_sigmas(values: np.ndarray, names: list[str]) -> pd.DataFrame:
        return pd.DataFrame(values, index, [name + suffix for name in names for suffix in ("", ".sigma")], copy=False)

    def by_tag(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, index, tags.copy(), dtype=values.dtype, copy=False)

    return Result(
        readings=record.readings,
        reconciled=by_tag(tables.reconciled),
        sigma=by_tag(tables.sigma),
        smoothed=None if tables.smoothed is None else by_tag(tables.smoothed),
        flags=by_tag(FLAG_NAMES[tables.flags.T].T),
        residuals=by_tag(tables.residuals),
        unmeasured=with_sigmas(tables.unmeasured[:, :split], names),
        samples=pd.DataFrame(tables.measures, index, copy=False),
        summary=summary,
        _setup=setup,
        unmeasured_smoothed=None if smoothed is None else with_sigmas(smoothed[:, :split], names),
        kpis=with_sigmas(kpis, setup.kpis.names) if setup.kpis else None,
    )


def _diagnose(setup: Setup, record: Record, times: Array, tables: Tables, knowledge: Knowledge | None) -> Findings:
    """Every episode, with the lasting ones written into the flags."""
    estimates = tables.reconciled if tables.smoothed is None else tables.smoothed
    readings, known, lasting = record.readings.to_numpy(), knowledge or Knowledge(), {}
    sigmas = np.broadcast_to(
        setup.sigmas(readings if setup.proportional else readings[:1], record.sigmas), readings.shape
    )
    meters, tested_from = {meter.name: meter for meter in known.meters}, len(times)
    if knowledge is not None:
        tested_from = int(times.searchsorted(knowledge.since))
    for column in np.flatnonzero(~setup.exact).tolist():
        tag = setup.tags[column]
        read = np.where(record.left_out, np.nan, readings[:, column])
        changes = [change for change in known.changes if change.subject == tag and change.role == Role.METER]
        now = meters.get(tag, Meter(tag, 1.0, 0.0, 1.0))
        own = TagRecord(times, read, sigmas[:, column], estimates[:, column], tables.flags[:, column], now.memory)
        episodes = meter_episodes(changes, now.offset / now.sigma, now.offset_sigma / now.sigma, setup.settings.alpha)
        if setup.is_large and setup.seeks_events and record.timed:
            with np.errstate(all="ignore"):
                scaled = tables.discrepancies[:, column] / sigmas[:, column]
                episodes = episodes_alone(setup, times, scaled, tables.residuals[:, column])
        lasting[column] = lasting_faults(own, episodes, tested_from, record.timed)
    return Findings.gather(lasting, tables.discrepancies, tables.residuals, tables.flags)
