"""From an engine's rows to the `Result`: units, diagnosis and the summary."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rddr._check import refusal, typical_readings
from rddr._csv import time_texts
from rddr._data import Record
from rddr._diagnosis._findings import History, as_json, diagnose
from rddr._diagnosis._verdict import judge_fit, name_suspects
from rddr._engine import FLAG_NAMES, OUTLIER_CUTOFF, Flag, Rows, Structure
from rddr._model import Array
from rddr._report._wording import title_for
from rddr._result import FORMAT, Result
from rddr._setup import Setup
from rddr._simulator import Simulator
from rddr._steady._dating import dated
from rddr._steady._settings import SteadySettings


class Pass(NamedTuple):
    """Rows as first estimated, and the lasting errors that were taken off their readings, if any."""

    rows: Rows
    offsets: Array | None

    @classmethod
    def join(cls, parts: Sequence[Pass]) -> Pass:
        rows = Rows.join([part.rows for part in parts])
        if all(part.offsets is None for part in parts):
            return cls(rows, None)
        offsets = [np.zeros(part.rows.flags.shape) if part.offsets is None else part.offsets for part in parts]
        return cls(rows, np.concatenate(offsets))

    def part(self, first: int, last: int | None) -> Pass:
        """A slice of the rows."""
        return Pass(self.rows.part(first, last), None if self.offsets is None else self.offsets[first:last])


def assemble(
    setup: Setup, record: Record, live: Pass, smoothed: Rows | None, structure: Structure, details: dict[str, Any]
) -> Result:
    """The result of a record.

    Args:
        setup: The case.
        record: Its readings.
        live: Each row from the rows up to it.
        smoothed: Each row with hindsight; None in steady mode.
        structure: What the tags determine.
        details: The engine's own.
    """
    rows, index, tags = live.rows, record.readings.index, len(setup.tags)
    final, readings = smoothed or rows, record.readings.to_numpy()
    estimates = setup.to_tags(final.values[:, :tags])
    discrepancies, residuals, flags = _uncorrected(final, live)
    discrepancies = setup.differences_to_tags(discrepancies)
    unused = rows.flags >= int(Flag.FROZEN)
    flags[unused] = rows.flags[unused]
    if record.left_out.any():
        flags[np.isnan(readings)] = Flag.MISSING
        readings = np.where(record.left_out[:, None], np.nan, readings)

    unchecked, findings = set(structure.non_redundant), {}
    for column, tag in enumerate(setup.tags):
        history = History(
            readings[:, column], estimates[:, column], discrepancies[:, column], residuals[:, column], flags[:, column]
        )
        findings[tag] = [] if setup.exact[column] else diagnose(history, tag not in unchecked, record.timed)
    times = time_texts(index) if isinstance(index, pd.DatetimeIndex) else index.tolist()
    columns = {tag: column for column, tag in enumerate(setup.tags)}
    groups = [[columns[tag] for tag in group if tag in columns] for group in details.get("groups", ())]
    fit = judge_fit(residuals, flags, rows.chi2, rows.dof, details.get("upsets", 0), [*filter(None, groups)])
    if not (rows.status == "ok").any():
        fit["reason"] = "No row was reconciled. The warnings say why."
    summary = {
        "format": FORMAT,
        "version": _version(),
        "title": title_for(setup.case, record.source),
        "source": record.source,
        "settings": _settings(setup, record),
        "units": setup.units,
        "fit": fit,
        "suspects": name_suspects(findings, flags, setup.units, times),
        "findings": {tag: as_json(found, times) for tag, found in findings.items()},
        "unobservable": list(structure.unobservable),
        "non_redundant": list(structure.non_redundant),
        "missing": record.missing,
        "notes": [*setup.model.notes, *record.notes],
        "warnings": list(_warnings(setup, record, rows, structure, details)),
        "details": dated(details, times, rows.status),
    }

    def by_tag(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, index, setup.tags, dtype=values.dtype, copy=False)

    measures = {name: getattr(rows, name) for name in ("status", "objective", "chi2", "dof", "iterations", "seconds")}
    measures |= {name: measures[name].astype(int) for name in ("dof", "iterations")}
    return Result(
        readings=record.readings,
        reconciled=by_tag(estimates if smoothed is None else setup.to_tags(rows.values[:, :tags])),
        sigma=by_tag(setup.differences_to_tags(rows.sigmas[:, :tags])),
        smoothed=None if smoothed is None else by_tag(estimates),
        flags=by_tag(FLAG_NAMES[flags]),
        residuals=by_tag(residuals),
        unmeasured=_unmeasured(setup, rows, index, structure),
        samples=pd.DataFrame(measures, index),
        summary=summary,
        _setup=setup,
    )


def _uncorrected(final: Rows, live: Pass) -> tuple[Array, Array, np.ndarray]:
    """The discrepancies, residuals and flags of the readings as they were read."""
    flags = np.asfortranarray(final.flags == int(Flag.OUTLIER)).view(np.int8)
    if live.offsets is None or not live.offsets.any():
        return final.discrepancies, final.residuals, flags
    corrected, discrepancies = live.offsets != 0, final.discrepancies + live.offsets
    with np.errstate(divide="ignore", invalid="ignore"):
        residuals = np.where(corrected, discrepancies * (final.residuals / final.discrepancies), final.residuals)
    flags[corrected] = np.where(np.abs(residuals[corrected]) > OUTLIER_CUTOFF, Flag.OUTLIER, Flag.OK)
    return discrepancies, residuals, flags


def _unmeasured(setup: Setup, rows: Rows, index: pd.Index, structure: Structure) -> pd.DataFrame:
    names, tags = setup.unmeasured_names, len(setup.tags)
    table = np.stack((rows.values[:, tags:], rows.sigmas[:, tags:]), axis=2)
    if setup.mode == "dynamic":
        table[:, np.isin(names, list(structure.unobservable))] = np.nan
    columns = [f"{name}{suffix}" for name in names for suffix in ("", ".sigma")]
    return pd.DataFrame(table.reshape(len(index), len(columns)), index, columns, copy=False)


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


def _warnings(setup: Setup, record: Record, rows: Rows, structure: Structure, details: dict[str, Any]) -> Iterator[str]:
    if isinstance(setup.model, Simulator) and (reason := refusal(setup, typical_readings(setup, record))):
        yield reason
    if setup.mode == "steady":
        yield from (note for note in record.notes if "set data.interval" in note)
    if count := details.get("abandoned"):
        yield f"The simulation could not go on at {count} of the rows, and the run began afresh there."
    if names := list(structure.unobservable):
        listed = ", ".join(names[:10]) + f" and {len(names) - 10} more" * (len(names) > 10)
        yield (
            f"Unobservable, and so left empty: {listed}. The tags do not determine {'them' if names[1:] else 'it'}. "
            "Add a tag that does, fix the value with start and start_sigma = 0, or estimate fewer parameters."
        )
    for status, count in Counter(rows.status[rows.status != "ok"].tolist()).most_common(4):
        if not status.startswith("skipped") or count == len(rows):
            yield f"{count} of {len(rows)} rows {status.rstrip('.')}."
    zeros = (rows.flags == int(Flag.MISSING)) & (record.readings.to_numpy() == 0)
    for column in np.flatnonzero(zeros.any(axis=0)):
        yield (
            f"{setup.tags[column]} reads 0 in {zeros[:, column].sum()} of the rows, where a percentage gives no sigma, "
            "so those readings were not used. Give the tag a sigma_floor."
        )


@cache
def _version() -> str:
    return version("rddr")
