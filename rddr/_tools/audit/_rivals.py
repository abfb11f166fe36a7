"""Other models beside the case's own, and the probability of each."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from rddr._base._errors import InputError
from rddr._case._case import Case, load_case, named_path
from rddr._estimation._samples import Data, Progress
from rddr._tools.audit import _statistics as statistics
from rddr._tools.audit._advice import isolated
from rddr._tools.audit._comparison import MIN_RESULTS, LaboratoryComparison, compare
from rddr._tools.audit._settings import AuditSettings

OWN_MODEL = "This model"


def compare_rival(
    case: Case, name: str, rival: dict | str, tags: list[str], data: Data, progress: Progress | None
) -> LaboratoryComparison:
    """Another model, on the same record and laboratory tags."""
    try:
        if name == OWN_MODEL:
            raise InputError("that is the name of the case's own model. Choose another.")
        record = case._record_path() if data is None else data
        return compare(_rival_case(case, rival), AuditSettings(laboratory=tuple(tags)), record, progress)
    except InputError as error:
        raise InputError(f"audit.rivals.{name}: {str(error).removeprefix(f'{case.path}: ')}") from None


def _rival_case(case: Case, rival: dict | str) -> Case:
    if isinstance(rival, str):
        return load_case(named_path(case.folder, rival))
    model = case.model | rival
    if isinstance(rival.get("parameters"), dict):
        model["parameters"] = case.model.get("parameters", {}) | rival["parameters"]
    return case.replace({"model": model if model["kind"] == case.model["kind"] else rival})


def weigh(models: dict[str, LaboratoryComparison], settings: AuditSettings) -> pd.DataFrame:
    """The probability of each model, on the results that all predict, less those that are outliers to all."""
    own = models[OWN_MODEL]
    residuals, covariances, believed = [], [], np.zeros(own.residuals.shape, bool)
    for model in models.values():
        rows, columns = model.times.get_indexer(own.times), [model.tags.index(tag) for tag in own.tags]
        residuals.append(np.where(rows[:, None] >= 0, model.residuals[rows][:, columns], np.nan))
        covariances.append(model.measurement_covariance()[np.ix_(rows, columns, columns)])
    common = np.asarray(np.isfinite(residuals).all(axis=0))
    if common.sum(axis=0).min() < MIN_RESULTS + settings.fitted:
        raise InputError("audit.rivals: the models have too few results in common. Give them the same tag delays.")
    for each, covariance in zip(residuals, covariances, strict=True):
        for column, rows in enumerate(common.T):
            sigmas = np.sqrt(covariance[rows, column, column])
            believed[rows, column] |= ~isolated(each[rows, column], sigmas, settings.alpha)
    pairs = zip(residuals, covariances, strict=True)
    squares = np.array([statistics.weighted_squares(np.where(believed, e, np.nan), v).sum() for e, v in pairs])
    dof = believed.sum() - settings.fitted * (np.arange(len(models)) == 0)
    absolute = special.chdtrc(dof, squares)
    relative = statistics.relative_probabilities(squares, dof) if len(models) > 1 else np.array([np.nan])
    fits = np.select([absolute < settings.alpha, absolute > 1 - settings.alpha], ["inadequate", "too good"], "adequate")
    table = {"model": list(models), "chi2": squares, "dof": dof, "probability": absolute, "fit": fits}
    return pd.DataFrame(table | {"relative_probability": relative, "rejected": relative < settings.alpha})
