"""From a case and its records to a `Fitted`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import rddr
from rddr._case import Case, located
from rddr._engine import Samples
from rddr._errors import InputError, SimulationError
from rddr._fit._dynamic import DynamicRows
from rddr._fit._estimates import Estimates, estimate
from rddr._fit._part import Part
from rddr._fit._problem import Objective, Trial
from rddr._fit._result import Fitted
from rddr._fit._search import first_trial
from rddr._fit._steady import SteadyRows
from rddr._fit._updating import with_values
from rddr._model import Array, Indices, Mask
from rddr._samples import Data, Progress, as_case, model_times, read, samples_of
from rddr._settings import Settings
from rddr._setup import Setup
from rddr._threads import one_thread

FORMAT = 1
ABSURD = 1e5
"""A robust fit never looks at a reading this many sigmas, and quartile ranges, from its tag's median."""


class FitSettings(Settings):
    """The `[fit]` table of a case."""

    estimate: tuple[str, ...] = ()
    """In place of `[reconcile] estimate`."""
    files: tuple[str, ...] = ()
    """In place of `[data] file`."""


class _Source(NamedTuple):
    name: str
    readings: pd.DataFrame
    absurd: Mask
    parts: list[Part]
    notes: list[str]


def fit(
    case: Case | str | PathLike[str], data: Data | Sequence[Data] = None, *, progress: Progress | None = None
) -> Fitted:
    """Estimate the parameters in `[reconcile] estimate` from whole records, with errors in all variables.

    Args:
        case: A case, or what `load_case` takes.
        data: A table or a file, as for `reconcile`, or a list of them. The default is the case's own.
        progress: Called with the trials of the parameters so far, and a guess at how many there will be.
    """
    case = as_case(case)
    try:
        settings, records = FitSettings.parse(case.fit, "fit"), records_of(case, data)
        try:
            setup = Setup(case.replace({"reconcile.estimate": settings.estimate}) if settings.estimate else case)
        except InputError as error:
            key = "fit.estimate" if settings.estimate else "reconcile.estimate"
            raise InputError(str(error).replace("reconcile.estimate", key)) from None
    except InputError as error:
        raise located(error, case.path) from None
    try:
        with one_thread(), np.errstate(all="ignore"):
            return _fit(case, setup, records, progress)
    finally:
        setup.model.close()


def records_of(case: Case, data: Data | Sequence[Data]) -> list[Data]:
    """The records to fit: those given, else the files in `[fit]`, else the one in `[data]`."""
    given = list(data) if isinstance(data, list | tuple) else [] if data is None else [data]
    try:
        records = given or [case.folder / name for name in FitSettings.parse(case.fit, "fit").files] or [None]
    except InputError as error:
        raise located(error, case.path) from None
    paths = Counter(Path(each).resolve() for each in records if isinstance(each, str | PathLike))
    for path, times in paths.items():
        if times > 1:
            raise InputError(f"{path}: this record is named twice, which would count its readings twice. Remove one.")
    return records


def _fit(case: Case, setup: Setup, records: list[Data], progress: Progress | None) -> Fitted:
    places = _places(setup)
    variables = [setup.variables[place] for place in places]
    spreads = [setup.beliefs[place].start_sigma if place in setup.beliefs else None for place in places]
    try:
        sources = [_source(setup, places, each, number) for number, each in enumerate(records, 1)]
        parts = [part for source in sources for part in source.parts]
        objective = Objective(parts, variables, np.array([1 / (each or np.inf) for each in spreads]), progress)
        first = _first(setup, objective, sources)
    except SimulationError as error:
        advice = f"the model fails with the parameters at their start values: {error}."
        raise located(InputError(advice), case.path) from None
    found = estimate(setup, objective, first)

    names = pd.Index([each.name for each in variables], name="name")
    table = pd.DataFrame(
        {"value": found.trial.parameters, "sigma": found.sigmas, "low": found.low, "high": found.high}, names
    ).assign(unit=[each.unit or "" for each in variables], start=objective.start, status=found.statuses)
    correlations = pd.DataFrame(found.covariance / np.outer(found.sigmas, found.sigmas), names, list(names))
    readings, reconciled, outliers = _tables(setup, sources, found)
    summary = _summary(setup, sources, found, table, (readings - reconciled).mask(outliers), outliers)
    summary["trials"] = objective.trials
    files = [Path(each) for each in records if isinstance(each, str | PathLike)]
    fitted = with_values(case, setup, table, found.covariance, files)
    return Fitted(table, correlations, readings, reconciled, outliers, fitted, summary)


def _places(setup: Setup) -> Indices:
    """Of the parameters to fit. `start_sigma = 0` fixes one, as it does in a run."""
    places = [*dict.fromkeys(map(setup._place, setup.settings.estimate))]
    places = [place for place in places if place not in setup.beliefs or setup.beliefs[place].start_sigma != 0]
    try:
        if not places:
            known = [each.name for each in setup.variables if each.role == "parameter"]
            advice = f"The model's are {', '.join(known[:30])}." if known else "This model has none: add one."
            raise InputError(f"reconcile.estimate: name the parameters to fit, without start_sigma = 0. {advice}")
        for tag in np.flatnonzero(np.isin(setup.measured, places) & setup.exact):
            name = setup.variables[setup.measured[tag]].name
            raise InputError(f"tags.{setup.tags[tag]}: this gives {name} exactly, so it cannot be fitted. Remove one.")
    except InputError as error:
        raise located(error, setup.case.path) from None
    return np.array(places, dtype=np.intp)


def _source(setup: Setup, places: Indices, data: Data, number: int) -> _Source:
    record = read(setup, data)
    table, times = record.readings, model_times(setup, record)
    samples = samples_of(setup, times, table.to_numpy())
    absurd = np.zeros(table.shape, bool)
    if setup.robust:
        low, middle, high = pd.DataFrame(samples.readings).quantile([0.25, 0.5, 0.75]).to_numpy()
        typical = np.fmax(high - low, pd.DataFrame(samples.sigmas).median().to_numpy())
        absurd = (np.abs(samples.readings - middle) > ABSURD * typical) & ~setup.exact
    readings, rows = np.where(absurd, np.nan, samples.readings), np.flatnonzero(~record.left_out)
    if not np.isfinite(readings[rows][:, ~setup.exact]).any():
        raise InputError(f"{record.source}: no reading is left to fit. Check the tags, and leave_out under [data].")
    # As in a run, a dynamic model starts afresh after rows that are left out.
    stretches = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if setup.mode == "dynamic" else [rows]
    kind = DynamicRows if setup.mode == "dynamic" else SteadyRows
    try:
        parts: list[Part] = [
            kind(setup, places, each, Samples(times[each], readings[each], samples.sigmas[each])) for each in stretches
        ]
    except InputError as error:
        raise located(error, setup.case.path) from None
    name = f"record {number}" if isinstance(data, pd.DataFrame) else record.source
    return _Source(name, table, absurd, parts, record.notes)


def _first(setup: Setup, objective: Objective, sources: list[_Source]) -> Trial:
    trial = first_trial(setup, objective)
    if not any(each.working for each in trial.parts):
        for part in objective.parts:
            for reason in part.failures.values():
                raise SimulationError(reason)
        raise InputError(
            f"{sources[0].name}: no row has enough readings to check the model, so they say nothing of its "
            "parameters. Add a tag for a variable that the model computes; `rddr check` shows what is redundant."
        )
    return trial


def _tables(setup: Setup, sources: list[_Source], found: Estimates) -> list[pd.DataFrame]:
    """The readings, the reconciled values and the outliers of all the records."""
    solutions, rejections, tables = iter(found.trial.parts), iter(found.rejected), []
    for source in sources:
        values, outliers, like = np.full(source.readings.shape, np.nan), source.absurd.copy(), source.readings
        for part in source.parts:
            values[part.rows] = setup.to_tags(next(solutions).values)
            outliers[part.rows] |= next(rejections)
        tables.append([like, *(pd.DataFrame(each, like.index, like.columns) for each in (values, outliers))])
    if len(sources) == 1:
        return tables[0]
    names = [source.name for source in sources]
    return [pd.concat(each, keys=names, names=["record", "time"]) for each in zip(*tables, strict=True)]


def _summary(
    setup: Setup, sources: list[_Source], found: Estimates, table: pd.DataFrame, misses: pd.DataFrame, outliers: Any
) -> dict[str, Any]:
    names, parts = list(table.index), [part for source in sources for part in source.parts]
    idle = found.idle.tolist()
    drifting = [name for name in names if getattr(setup.beliefs.get(setup.model.position[name]), "noise", None)]
    notes = [*setup.model.notes, *(note for source in sources for note in source.notes)]
    notes += [note for part in parts for note in part.notes]
    notes += [f"{name} is fitted as a constant: its noise applies only to a run." for name in drifting]
    if setup.mode == "dynamic" and setup.settings.correlations:
        notes.append("The correlations between tags apply only in steady mode, and were not used.")
    failures = [
        {"record": source.name, "time": source.readings.index[part.rows[row]], "reason": reason}
        for source in sources
        for part in source.parts
        for row, reason in part.failures.items()
    ]
    tags = {
        tag: {"unit": setup.units[tag], "rms": _rms(misses[tag].to_numpy()), "outliers": int(outliers[tag].sum())}
        | asdict(scatter)
        for tag, scatter, exact in zip(setup.tags, found.scatter, setup.exact, strict=True)
        if not exact
    }
    return {
        "format": FORMAT,
        "version": rddr.__version__,
        "command": "fit",
        "title": setup.case.title,
        "status": found.status,
        "settings": {
            "mode": setup.mode,
            "estimator": setup.estimator.name,
            "constants": setup.estimator.constants,
            "optimizer": setup.settings.optimizer,
            "priors": {name: sigma for name, sigma in zip(names, found.priors, strict=True) if np.isfinite(sigma)},
        },
        "records": [{"name": source.name, "rows": len(source.readings)} for source in sources],
        "parameters": table.to_dict("index"),
        "covariance": {"names": names, "matrix": found.covariance.tolist()},
        "rank": found.rank,
        "undetermined": [{n: change for n, change in zip(names, row, strict=True) if change} for row in idle],
        "objective": found.trial.objective,
        "chi2": found.chi2,
        "dof": found.dof,
        "p_value": found.p_value,
        "residual_scale": found.scale,
        "widening": dict(zip(names, found.widening.tolist(), strict=True)),
        "tags": tags,
        "failures": failures,
        "notes": list(dict.fromkeys(notes)),
    }


def _rms(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else np.nan
