"""What `summary.json` says of a run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from rddr._base._status import StatusKind
from rddr._base._times import Times
from rddr._base._wording import count, first_few
from rddr._case._setup import MOST_TAGS, Setup
from rddr._case._steady_settings import STEADY_KEYS
from rddr._case._warnings import doubts
from rddr._contracts._model import Array
from rddr._data import Record
from rddr._estimation._engine import Flag, Structure
from rddr._estimation.errors._findings import Findings
from rddr._estimation.errors._knowledge import Knowledge
from rddr._estimation.errors._parameter_findings import balance_findings, parameter_findings
from rddr._estimation.errors._verdict import crowded_nodes, judge_fit, model_doubts, name_suspects
from rddr._estimation.steady._dating import dated
from rddr._output._stamp import stamp
from rddr._reconcile._tables import Tables
from rddr._reconcile.report._wording import title_for

_LARGE = (
    f"With more than {MOST_TAGS} tags, lasting faults are found afterwards, and the estimates treat them as outliers. "
    "Split the plant into areas to have them taken off as the rows come."
)


def summarise(
    setup: Setup,
    record: Record,
    times: Array,
    tables: Tables,
    findings: Findings,
    structure: Structure,
    details: dict[str, Any],
    knowledge: Knowledge | None,
) -> dict[str, Any]:
    """As JSON data. The arguments are those of `build_result`."""
    stamps, flags, measures = Times(record.readings.index), tables.flags, tables.measures
    unsolved = Counter(measures["status"][measures["status"] != "ok"].tolist())
    columns = {tag: column for column, tag in enumerate(setup.tags)}
    groups = [[columns[tag] for tag in group if tag in columns] for group in details.get("groups", ())]
    chi2, dof, known = measures["chi2"], measures["dof"], knowledge or Knowledge()
    parameters, balances = parameter_findings(setup, known, times, stamps), balance_findings(known, times, stamps)
    doubts = model_doubts(setup, known, parameters, balances, details.get("abandoned", 0))
    doubts += crowded_nodes(setup, flags)
    groups = [*filter(None, groups)]
    fit = judge_fit(tables.residuals, flags, chi2, dof, doubts, groups, _checks(setup, dof))
    if knowledge is not None:
        details = details | _learned(setup, known) | {"balances": balances}
    if record.auto_sigmas and fit["verdict"] in ("doubtful", "poor"):
        fit["reason"] += ' A sigma of "auto" is only the noise, and allows for no error of calibration.'
    if unsolved.total() == len(flags):
        fit["reason"] = "No row was reconciled. The warnings say why."
    return stamp("run", title_for(setup.case, record.source)) | {
        "source": record.source,
        "settings": _settings(setup, record, knowledge is not None),
        "units": setup.units,
        "fit": fit,
        "suspects": name_suspects(setup, findings, flags, stamps, structure.non_redundant if doubts else ()),
        "findings": findings.as_json(setup.tags, stamps),
        "parameter_findings": parameters,
        "unobservable": list(structure.unobservable),
        "non_redundant": list(structure.non_redundant),
        "missing": record.missing,
        "notes": [
            *setup.model.notes,
            *record.notes,
            *[_LARGE] * (setup.is_large and setup.seeks_events and record.timed),
        ],
        "warnings": [*_warnings(setup, record, unsolved, structure, details), *_zeros(setup, record, flags)],
        "details": dated(details, stamps, measures["status"]),
    }


def _checks(setup: Setup, dof: np.ndarray) -> int:
    """How many of a full row's readings the model could do without. An input that may move uses up one."""
    if setup.mode == "steady":
        return int(np.nanmax(dof, initial=0))
    inputs = {place for place, variable in enumerate(setup.variables) if variable.role == "input"}
    inputs |= {place for place in setup.named.tolist() if setup.variables[place].role == "parameter"}
    inputs -= {place for place, belief in setup.beliefs.items() if belief.start_sigma == 0 and not belief.noise}
    return len(setup.tags) - len(inputs)


def _learned(setup: Setup, known: Knowledge) -> dict[str, Any]:
    """What the error model holds at the last row, in the tags' units and the model's."""
    factors = dict(zip(setup.tags, setup.factors.tolist(), strict=True))
    meters = {
        meter.name: {key: getattr(meter, key) / factors[meter.name] for key in ("noise", "offset", "offset_sigma")}
        | {"memory": meter.memory}
        for meter in known.meters
        if np.isfinite(meter.noise) and meter.name in factors
    }
    parameters = {each.name: {"value": each.value, "sigma": each.sigma} for each in known.parameters}
    return {
        "meters": meters,
        "parameters": parameters,
        "process_noise": list(known.noisy),
        "dead_times": {name: rows for name, rows in known.terms if rows},
    }


def _settings(setup: Setup, record: Record, modelled: bool) -> dict[str, Any]:
    settings = setup.settings.model_dump(mode="json") | {
        "mode": setup.mode,
        "constants": setup.estimator.constants,
        "efficiency": round(setup.estimator.efficiency, 9),
        "optimizer_options": setup.optimizer.model_dump(mode="json"),
        "compensate": modelled and setup.compensates,
        "errors": "learned" if modelled and setup.learns else "white",
        "events": modelled and setup.seeks_events,
    }
    if record.auto_sigmas:
        settings |= {"auto_sigmas": record.auto_sigmas, "auto_stretch": record.auto_stretch}
    unused = ("window", "strategy", "strategy_options") if setup.mode == "steady" else STEADY_KEYS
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
    if unconverged := details.get("unconverged"):
        yield (
            f"At {unconverged} of the rows the window had no smooth minimum, as at a kink of the model. They keep the "
            "filter's estimate, and have 0 iterations in samples.csv."
        )
    if names := list(structure.unobservable):
        listed = first_few(names, 10)
        yield (
            f"Unobservable, and so left empty: {listed}. The tags do not determine {'them' if names[1:] else 'it'}. "
            "Add a tag that does, fix the value with start and start_sigma = 0, or estimate fewer parameters."
        )
    rows = len(record.readings)
    for status, number in unsolved.most_common(4):
        if StatusKind.of(status) is not StatusKind.SKIPPED or number == rows:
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
