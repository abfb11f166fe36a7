"""What a fit found, as tables and as the content of `summary.json`."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from rddr._case._setup import Setup
from rddr._contracts._model import Array
from rddr._output._stamp import stamp
from rddr._reconcile.report._wording import title_for
from rddr._tools.fit._estimates import Estimates
from rddr._tools.fit._records import Prepared


def tables_of(setup: Setup, sources: list[Prepared], found: Estimates) -> list[pd.DataFrame]:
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


def summary_of(
    setup: Setup,
    sources: list[Prepared],
    found: Estimates,
    table: pd.DataFrame,
    misses: pd.DataFrame,
    outliers: pd.DataFrame,
) -> dict[str, Any]:
    """`table` has the parameters, and `misses` the readings less the model, without the outliers."""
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
    return stamp("fit", title_for(setup.case, sources[0].name)) | {
        "status": found.status,
        "settings": {
            "mode": setup.mode,
            "estimator": setup.estimator.name,
            "constants": setup.estimator.constants,
            "optimizer": setup.settings.optimizer,
            "priors": {name: sigma for name, sigma in zip(names, found.priors, strict=True) if np.isfinite(sigma)},
        },
        "records": [{"name": source.name, "rows": sum(len(part.rows) for part in source.parts)} for source in sources],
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
