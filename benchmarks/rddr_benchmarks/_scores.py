"""Scores against a known truth (de Menezes, 2021; Farias, 2009).

Arrays end in (rows, tags), and any axes before those are runs. A NaN is left out of a score, and a score with nothing
to go on is NaN.
"""

from typing import NamedTuple

import numpy as np

from rddr._case._case import HALF_WIDTH
from rddr._contracts._estimator import Estimator
from rddr._contracts._model import Array, Mask


class Score(NamedTuple):
    """How a score is named and judged."""

    title: str
    ideal: float
    """A method is better the nearer its mean is to this."""

    def distance(self, mean: float) -> float:
        """Less is better."""
        return abs(mean - self.ideal) if np.isfinite(self.ideal) else mean


SCORES = {
    "ter": Score("TER", 1),
    "rmse": Score("RMSE, sigmas", 0),
    "bias": Score("Bias, sigmas", 0),
    "sse": Score("SSE", 0),
    "coverage": Score("Band coverage", 0.95),
    "op": Score("OP", 1),
    "avti": Score("AVTI", 0),
    "opf": Score("OPF", 1),
    "opf_equivalent": Score("OPF, equivalent sets", 1),
    "fobj": Score("Fobj", 0),
    "objective": Score("Minimised objective", -np.inf),
    "sares": Score("SARES", 0),
    "seconds": Score("Seconds", 0),
    "cpu_seconds": Score("CPU seconds", 0),
    "simulations": Score("Simulations", 0),
}


def accuracy(readings: Array, estimates: Array, truth: Array, sigmas: Array) -> dict[str, Array]:
    """The scores in sigmas that any method has."""
    errors = {"rmse": rmse(estimates, truth, sigmas), "bias": bias(estimates, truth, sigmas)}
    return {"ter": ter(readings, estimates, truth, sigmas)} | errors


def ter(readings: Array, estimates: Array, truth: Array, sigmas: Array) -> Array:
    """Total error reduction, 1 - |estimate - truth| / |reading - truth|: one norm in sigmas over rows and tags."""
    before, after = _in_sigmas(readings - truth, sigmas), _in_sigmas(estimates - truth, sigmas)
    present = np.isfinite(before) & np.isfinite(after)
    return 1 - np.sqrt(_ratio(_total(np.where(present, after, 0) ** 2), _total(np.where(present, before, 0) ** 2)))


def rmse(estimates: Array, truth: Array, sigmas: Array) -> Array:
    """The root mean square error, in sigmas."""
    return np.sqrt(_mean(_in_sigmas(estimates - truth, sigmas) ** 2))


def bias(estimates: Array, truth: Array, sigmas: Array) -> Array:
    """The mean error with its sign, in sigmas."""
    return _mean(_in_sigmas(estimates - truth, sigmas))


def sse(estimates: Array, truth: Array) -> Array:
    """The sum of squared errors in a row, unweighted."""
    return _per_row((estimates - truth) ** 2)


def coverage(estimates: Array, truth: Array, spreads: Array) -> Array:
    """The share of the 95 % bands that hold the truth. `spreads` are the estimates' own standard deviations."""
    errors = np.abs(_in_sigmas(estimates - truth, spreads))
    return _mean(np.where(np.isnan(errors), np.nan, errors <= HALF_WIDTH))


def fobj(readings: Array, estimates: Array, sigmas: Array, estimator: Estimator) -> Array:
    """The estimator's loss, summed over a row's adjustments."""
    adjustments = _in_sigmas(readings - estimates, sigmas)
    return _per_row(np.where(np.isnan(adjustments), np.nan, estimator.rho(np.nan_to_num(adjustments))))


def objective(minima: Array) -> Array:
    """The mean, over the rows, of what each row's solve minimised. The last axis is the rows."""
    return _per_row(minima[..., None])


def sares(residuals: Array) -> Array:
    """The sum of a row's absolute residuals. The last axis is the model's equations."""
    return _per_row(np.abs(residuals))


def detection(flagged: Mask, faulty: Mask, solved: Mask) -> dict[str, Array]:
    """The gross errors, those found, OP (their ratio), AVTI (false flags in a row) and OPF (rows exactly right).

    `solved` says which rows have a result. An error in another row counts as missed, and the row as not right.
    """
    flagged = flagged & solved[..., None]
    errors, found = faulty.sum((-2, -1)), (flagged & faulty).sum((-2, -1))
    return {
        "errors": errors,
        "found": found,
        "op": _ratio(found, errors),
        "avti": _ratio((flagged & ~faulty).sum((-2, -1)), solved.sum(-1)),
        "opf": ((flagged == faulty).all(-1) & solved).mean(-1),
    }


def opf_equivalent(flagged: Mask, faulty: Mask, solved: Mask, signatures: Array) -> Array:
    """OPF, with credit for a flagged set whose signatures (columns) span the same space as the true set's."""
    count = flagged.shape[-1]
    pairs = np.concatenate((flagged, faulty), -1).reshape(-1, 2 * count)
    distinct, places = np.unique(pairs, axis=0, return_inverse=True)

    def rank(chosen: Mask) -> int:
        return int(np.linalg.matrix_rank(signatures[:, chosen], tol=1e-8)) if chosen.any() else 0

    alike = [
        (ours == true).all() or 0 < rank(ours) == rank(true) == rank(ours | true)
        for ours, true in zip(distinct[:, :count], distinct[:, count:], strict=True)
    ]
    return (np.array(alike)[places].reshape(solved.shape) & solved).mean(-1)


def _in_sigmas(errors: Array, sigmas: Array) -> Array:
    return errors / np.where(sigmas > 0, sigmas, np.nan)


def _total(values: Array) -> Array:
    return np.nansum(values, (-2, -1))


def _mean(values: Array) -> Array:
    return _ratio(_total(values), (~np.isnan(values)).sum((-2, -1)))


def _per_row(values: Array) -> Array:
    return _ratio(_total(values), (~np.isnan(values)).any(-1).sum(-1))


def _ratio(part: Array, whole: Array) -> Array:
    return part / np.where(whole > 0, whole, np.nan)
