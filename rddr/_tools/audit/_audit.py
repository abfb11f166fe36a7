"""The audit of a case: every test, for each laboratory tag and for each rival model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from rddr._base._errors import InputError, at
from rddr._case._case import Case
from rddr._contracts._model import Array, Indices
from rddr._estimation._samples import Data, Progress
from rddr._reconcile.report._wording import title_for
from rddr._tools.audit import _statistics as statistics
from rddr._tools.audit._advice import ACTIONS, Action, Advice, advise, attenuation, isolated
from rddr._tools.audit._bias import POLICIES, replay
from rddr._tools.audit._comparison import MIN_RESULTS, NO_INPUTS, LaboratoryComparison, compare
from rddr._tools.audit._rivals import OWN_MODEL, compare_rival, weigh
from rddr._tools.audit._settings import AuditSettings
from rddr._tools.audit._statistics import Count, Statistic

WINDOW = 20
"""Results in the moving probability."""


@dataclass(frozen=True)
class Output:
    """What is found of one laboratory tag.

    Attributes:
        results: A row for each result that has a prediction.
        tests: "t", "F" and "chi2", on all of those.
        cleaned: The same without the isolated outliers, which the advice also leaves out.
        sigma: Of a prediction of the laboratory's result, on average.
        sources: A row for each source of its variance.
        policies: A row for each way of updating the bias.
    """

    tag: str
    unit: str
    results: pd.DataFrame
    tests: dict[str, Statistic]
    cleaned: dict[str, Statistic]
    count: Count
    sigma: float
    sources: pd.DataFrame
    policies: pd.DataFrame
    advice: Advice


@dataclass(frozen=True)
class Audit:
    """All that is found. `chi2` is over all the tags, and `models` has a row for this model and each rival."""

    title: str
    settings: AuditSettings
    comparison: LaboratoryComparison
    outputs: list[Output]
    chi2: Statistic
    models: pd.DataFrame
    notes: list[str]

    @property
    def action(self) -> Action:
        """The most that any tag calls for."""
        return max((output.advice.action for output in self.outputs), key=ACTIONS.index)

    @property
    def failures(self) -> int:
        """The number of samples for which the model had no solution."""
        return sum(status not in ("ok", NO_INPUTS) for status in self.comparison.status)


def audit(case: Case, data: Data = None, progress: Progress | None = None) -> Audit:
    """Judge the case's model against the laboratory results in its record, or in `data`."""
    with at(case.path):
        settings = AuditSettings.parse(case.audit, "audit")
    own = compare(case, settings, data, progress)
    with at(case.path):
        if settings.fitted > np.isfinite(own.residuals).sum(axis=0).min() - MIN_RESULTS + 1:
            raise InputError("audit.fitted: that leaves too few results to judge. Use a longer record.")
        rivals = {
            name: compare_rival(case, name, each, own.tags, data, progress) for name, each in settings.rivals.items()
        }
        models = weigh({OWN_MODEL: own} | rivals, settings)
    outputs = [_judge(own, column, settings) for column in range(len(own.tags))]
    squares = statistics.weighted_squares(own.residuals, own.measurement_covariance()).sum()
    chi2 = statistics.chi2_test(squares, int(np.isfinite(own.residuals).sum()) - settings.fitted, settings.alpha)
    notes = own.notes + [
        f"{output.tag} has only {len(output.results)} results, so only a large fault would show."
        for output in outputs
        if len(output.results) < 20
    ]
    return Audit(title_for(case, own.source), settings, own, outputs, chi2, models, notes)


def _judge(comparison: LaboratoryComparison, column: int, settings: AuditSettings) -> Output:
    rows, alpha = np.isfinite(comparison.residuals[:, column]), settings.alpha
    residuals, slopes = comparison.residuals[rows, column], comparison.slopes[rows, column]
    variances = comparison.measurement_covariance()[rows, column, column]
    by_inputs, by_parameters = np.split(slopes, [len(comparison.inputs)], axis=1)
    predicted = variances + np.einsum("ri,ij,rj->r", by_parameters, comparison.covariance, by_parameters).clip(0)
    flags, aside = statistics.gross_errors(residuals, predicted, alpha), isolated(residuals, variances**0.5, alpha)

    sampled, delay = comparison.elapsed[rows], comparison.delays[column]
    replays = {policy: replay(residuals, sampled, delay, policy, alpha) for policy in POLICIES}
    squares, seen = pd.Series(residuals**2 / variances), np.arange(1, len(residuals) + 1)
    results = pd.DataFrame(
        {
            "result": comparison.results[rows, column],
            "prediction": comparison.predictions[rows, column],
            "residual": residuals,
            "sigma": np.sqrt(predicted),
            "gross_error": flags.astype(int),
            "isolated": aside.astype(int),
            "probability_moving": special.chdtrc(WINDOW, squares.rolling(WINDOW).sum().to_numpy()),
            "probability_cumulative": special.chdtrc(seen, squares.cumsum().to_numpy()),
            **{f"bias_{policy}": bias for policy, (bias, _) in replays.items() if policy != "never"},
        },
        comparison.times[rows],
    )
    # A bad sample misleads an update, as it would in the plant; but it is no fair test of the prediction.
    left = {policy: (residuals - bias)[~aside] for policy, (bias, _) in replays.items()}
    policies = pd.DataFrame(
        {"policy": policy, "rms": np.sqrt(np.mean(each**2)), "mean": each.mean(), "updates": replays[policy][1]}
        for policy, each in left.items()
    )
    causes = np.c_[comparison.readings[rows], by_parameters]
    causes = causes * (np.ptp(causes, axis=0) > 1e-9 * np.abs(causes).max(axis=0))
    unit, kept = comparison.units[column], ~aside
    expected = attenuation(comparison.readings[rows][kept], by_inputs[kept], comparison.input_variances[rows][kept])
    return Output(
        tag=comparison.tags[column],
        unit=unit,
        results=results,
        tests=_tests(residuals, variances, settings),
        cleaned=_tests(residuals[~aside], variances[~aside], settings),
        count=statistics.count_test(int(np.count_nonzero(flags)), len(flags), alpha),
        sigma=float(predicted[kept].mean() ** 0.5),
        sources=_sources(comparison, column, np.flatnonzero(rows)[kept], alpha),
        policies=policies,
        advice=advise(residuals[kept], variances[kept] ** 0.5, causes[kept], expected, comparison.inputs, unit, alpha),
    )


def _tests(residuals: Array, variances: Array, settings: AuditSettings) -> dict[str, Statistic]:
    size, alpha = len(residuals), settings.alpha
    return {
        "t": statistics.t_test(residuals, alpha),
        "F": statistics.f_test(residuals.var(ddof=1) / variances.mean(), size, alpha),
        "chi2": statistics.chi2_test(np.sum(residuals**2 / variances), max(size - settings.fitted, 1), alpha),
    }


def _sources(comparison: LaboratoryComparison, column: int, rows: Indices, alpha: float) -> pd.DataFrame:
    """The prediction's variance with each source taken away, the greatest fall first."""
    by_inputs, slopes = np.split(comparison.slopes[rows, column], [len(comparison.inputs)], axis=1)
    from_inputs = by_inputs**2 * comparison.input_variances[rows]
    of_laboratory = comparison.variances[rows, column].mean()
    of_parameters, without = statistics.variances_without(slopes, comparison.covariance)
    total = of_laboratory + from_inputs.mean(axis=0).sum() + of_parameters
    falls = [(comparison.tags[column], "laboratory", of_laboratory)]
    falls += [(name, "input", fall) for name, fall in zip(comparison.inputs, from_inputs.mean(axis=0), strict=True)]
    falls += [
        (name, "parameter", of_parameters - left)
        for name, left, variance in zip(comparison.parameters, without, comparison.covariance.diagonal(), strict=True)
        if variance
    ]
    table = []
    for name, kind, fall in sorted(falls, key=lambda source: -source[2]):
        left = max(total - fall, 0.0)
        side = statistics.f_test(total / max(left, 1e-100), len(slopes), alpha).side
        table.append((name, kind, fall / total, np.sqrt(left), side))
    return pd.DataFrame(table, columns=["source", "kind", "share", "sigma_without", "index"])
