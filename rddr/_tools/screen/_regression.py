"""The empirical model: a few lagged signals, chosen and fitted on the training rows."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from rddr._contracts._model import Array, Mask
from rddr._tools.screen._pursuit import Term, delayed, pursue

FOLDS = 5
MOST_TERMS = 100
"""That cross-validation chooses: as many as the thesis used."""
MAX_IDLE_TERMS = 8
"""Terms that bring no gain, before the search ends."""
LEAST_ERROR_FALL = 0.01
"""The least fall of the cross-validated squared error that is worth more terms."""


@dataclass(frozen=True)
class Regression:
    """`target = intercept + sum of coefficient * term`, in the signals' own units.

    Attributes:
        columns: Each term at every row.
        fitted: The rows that gave the coefficients.
        held_out: At the training rows, the residual of a model that was chosen and fitted without that stretch.
    """

    terms: list[Term]
    coefficients: Array
    intercept: float
    columns: Array
    fitted: Mask
    held_out: Array

    @property
    def predictions(self) -> Array:
        """At every row; NaN where a term is missing."""
        return self.intercept + self.columns @ self.coefficients


def regress(signals: Array, target: Array, rows: Mask, candidates: Mask, lags: int, count: int | None) -> Regression:
    """Fit `count` terms, or as many as cross-validation finds useful.

    Args:
        signals: A column for each, on evenly spaced rows, with NaN where missing.
        rows: The training rows. The target is known at each.
        candidates: Which signals may be used.
    """
    end, places = np.flatnonzero(rows)[-1] + 1, np.flatnonzero(candidates)
    centred = signals[:end, places]
    centred -= np.nanmean(centred[rows[:end]], axis=0)
    np.nan_to_num(centred, copy=False)  # While terms are being chosen, a missing reading counts as the mean.
    count, held_out = _cross_validate(centred, target[:end], rows[:end], lags, count)
    chosen = islice(pursue(centred, target[:end], rows[:end], lags), count)
    terms = [Term(int(places[term.signal]), term.lag) for term, _ in chosen]

    columns = np.array([delayed(signals[:, signal], lag) for signal, lag in terms]).reshape(-1, len(target)).T
    fitted = rows & np.isfinite(columns).all(axis=1)
    if fitted.sum() < rows.sum() / 2:  # Gaps in many different tags leave too few whole rows.
        fitted = rows
    means, scales = np.nanmean(columns[fitted], axis=0), np.nanstd(columns[fitted], axis=0).clip(1e-100)
    design, level = np.nan_to_num((columns[fitted] - means) / scales), target[fitted].mean()
    coefficients = np.linalg.lstsq(design, target[fitted] - level, rcond=None)[0] / scales
    held_out = np.where(fitted, np.r_[held_out, np.full(len(target) - end, np.nan)], np.nan)
    return Regression(terms, coefficients, float(level - means @ coefficients), columns, fitted, held_out)


def _cross_validate(signals: Array, target: Array, rows: Mask, lags: int, count: int | None) -> tuple[int, Array]:
    """The number of terms, and their held-out residuals. Folds are unbroken, as neighbouring rows are alike."""
    folds = np.array_split(np.flatnonzero(rows), FOLDS)
    others = [rows & ~np.isin(np.arange(len(rows)), fold) for fold in folds]
    searches = [pursue(signals, target, kept, lags) for kept in others]
    residual = np.full(len(target), np.nan)
    for fold, kept in zip(folds, others, strict=True):
        residual[fold] = target[fold] - target[kept].mean()
    best, best_residual = 0, residual.copy()
    for size in range(1, (min(MOST_TERMS, rows.sum() // 10) if count is None else count) + 1):
        for fold, search in zip(folds, searches, strict=True):
            if step := next(search, None):
                residual[fold] = step[1][fold]
        if count is not None or np.nansum(residual**2) < (1 - LEAST_ERROR_FALL) * np.nansum(best_residual**2):
            best, best_residual = size, residual.copy()
        elif size - best >= MAX_IDLE_TERMS:
            break
    return best, best_residual
