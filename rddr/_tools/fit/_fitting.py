"""From a case and its records to a `Fitted`."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from rddr._base._errors import InputError, SimulationError, at
from rddr._base._threads import one_thread
from rddr._base._wording import first_few
from rddr._case._case import Case
from rddr._case._setup import Setup
from rddr._contracts._model import Indices
from rddr._estimation._samples import Data, Progress, as_case
from rddr._tools.fit._estimates import estimate
from rddr._tools.fit._fitted_case import with_values
from rddr._tools.fit._problem import Objective, ParameterTrial
from rddr._tools.fit._records import Prepared, prepare
from rddr._tools.fit._result import Fitted
from rddr._tools.fit._search import first_trial
from rddr._tools.fit._settings import FitSettings, records_of
from rddr._tools.fit._summary import summary_of, tables_of
from rddr._tools.fit._wording import conclusions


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
    records = records_of(case, data)
    with at(case.path):
        settings = FitSettings.parse(case.fit, "fit")
        try:
            setup = Setup(case.replace({"reconcile.estimate": settings.estimate}) if settings.estimate else case)
        except InputError as error:
            key = "fit.estimate" if settings.estimate else "reconcile.estimate"
            raise InputError(str(error).replace("reconcile.estimate", key)) from None
    with closing(setup.model), one_thread(), np.errstate(all="ignore"):
        return _fit(case, setup, records, progress)


def _fit(case: Case, setup: Setup, records: list[Data], progress: Progress | None) -> Fitted:
    places = _places(setup)
    variables = [setup.variables[place] for place in places]
    spreads = [setup.beliefs[place].start_sigma if place in setup.beliefs else None for place in places]
    try:
        sources = [prepare(setup, places, each, number) for number, each in enumerate(records, 1)]
        parts = [part for source in sources for part in source.parts]
        objective = Objective(parts, variables, np.array([1 / (each or np.inf) for each in spreads]), progress)
        first = _first(setup, objective, sources)
    except SimulationError as error:
        with at(case.path):
            raise InputError(f"the model fails with the parameters at their start values: {error}.") from None
    found = estimate(setup, objective, first)

    names = pd.Index([each.name for each in variables], name="name")
    table = pd.DataFrame(
        {"value": found.trial.parameters, "sigma": found.sigmas, "low": found.low, "high": found.high}, names
    ).assign(unit=[each.unit or "" for each in variables], start=objective.start, status=found.statuses)
    correlations = pd.DataFrame(found.covariance / np.outer(found.sigmas, found.sigmas), names, list(names))
    readings, reconciled, outliers = tables_of(setup, sources, found)
    summary = summary_of(setup, sources, found, table, (readings - reconciled).mask(outliers), outliers)
    summary["conclusions"] = [each.text for each in conclusions(summary)]
    files = [Path(each) for each in records if isinstance(each, str | PathLike)]
    fitted = with_values(case, setup, table, found.covariance, files)
    fitted = fitted if summary["title"] == case.title else fitted.replace({"title": summary["title"]})
    return Fitted(table, correlations, readings, reconciled, outliers, fitted, summary)


def _places(setup: Setup) -> Indices:
    """Of the parameters to fit. `start_sigma = 0` fixes one, as it does in a run."""
    places = [*dict.fromkeys(map(setup._place, setup.settings.estimate))]
    places = [place for place in places if place not in setup.beliefs or setup.beliefs[place].start_sigma != 0]
    with at(setup.case.path):
        if not places:
            known = [each.name for each in setup.variables if each.role == "parameter"]
            advice = f"The model's are {first_few(known, 30)}." if known else "This model has none: add one."
            fixed = "Those named are fixed by start_sigma = 0. " * bool(setup.settings.estimate)
            raise InputError(f"reconcile.estimate: name the parameters to fit. {fixed}{advice}")
        for tag in np.flatnonzero(np.isin(setup.measured, places) & setup.exact):
            name = setup.variables[setup.measured[tag]].name
            raise InputError(f"tags.{setup.tags[tag]}: this gives {name} exactly, so it cannot be fitted. Remove one.")
    return np.array(places, dtype=np.intp)


def _first(setup: Setup, objective: Objective, sources: list[Prepared]) -> ParameterTrial:
    trial = first_trial(setup, objective)
    if not any(each.working for each in trial.parts):
        raise InputError(
            f"{sources[0].name}: no row has enough readings to check the model, so they say nothing of its "
            "parameters. Add a tag for a variable that the model computes; `rddr check` shows what is redundant."
        )
    return trial
