"""The best parameters, and how far they can be trusted."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from rddr._base._errors import SimulationError
from rddr._case._setup import Setup
from rddr._contracts._model import Array, Mask
from rddr._tools.fit._intervals import LikelihoodProfile, dip, intervals
from rddr._tools.fit._part import Innovations
from rddr._tools.fit._problem import Objective, ParameterTrial
from rddr._tools.fit._rank import rank
from rddr._tools.fit._residual_tests import ALPHA, Scatter, widen
from rddr._tools.fit._search import Found, default_optimizer, descend, improve, search


@dataclass(frozen=True)
class Estimates:
    """Arrays run over the parameters. Those that are undetermined have NaN in the covariance."""

    trial: ParameterTrial
    status: str
    scale: float
    covariance: Array
    low: Array
    high: Array
    statuses: list[str]
    priors: Array
    widening: Array
    """Each standard deviation over the one that the sigmas alone would give."""
    rank: int
    idle: Array
    """Changes of the parameters that the readings do not show, one in each row."""
    rejected: list[Mask]
    """For each part, by row and tag."""
    scatter: list[Scatter]
    chi2: float
    dof: int
    p_value: float

    @property
    def sigmas(self) -> Array:
        return np.sqrt(self.covariance.diagonal())


def estimate(setup: Setup, objective: Objective, first: ParameterTrial) -> Estimates:
    """Fit. The statistics are those of least squares on the readings that the estimator keeps, less its efficiency."""
    present = [part.kept for part in objective.parts]
    trial, status, scale = search(setup, objective, first)
    parts, count, plain = objective.parts, len(trial.parameters), trial
    rejected = [before & ~part.kept for before, part in zip(present, parts, strict=True)]
    if setup.robust:
        plain = objective.at(trial.parameters, None, trial.parts)
        plain = improve(objective, plain, scale)
    magnitudes = objective.magnitudes(plain.parameters)
    linear, alone = (rank(slopes, magnitudes, objective.exact) for slopes in (plain.slopes, plain.slopes[:-count]))
    each = [part.innovations(found) for part, found in zip(parts, plain.parts, strict=True)]
    errors, shares, slopes, dofs = zip(*each, strict=True)
    innovations = Innovations(np.concatenate(errors), np.concatenate(shares), np.concatenate(slopes), sum(dofs))
    chi2 = 2 * plain.objective
    dof = int(innovations.dof + np.count_nonzero(objective.precisions) - linear.free.sum())
    p_value = float(chdtrc(dof, chi2)) if dof > 0 else np.nan
    covariance, quantiles, scatter = widen(linear.covariance, innovations, p_value < ALPHA)
    widening = np.sqrt(covariance.diagonal() / linear.covariance.diagonal())
    covariance /= setup.estimator.efficiency if setup.robust else 1.0

    tangled, flat = linear.idle.any(axis=0), np.zeros(count, bool)
    low, high = np.full((2, count), np.nan)
    profiles = []
    for index in np.flatnonzero(~tangled).tolist():
        half_width = quantiles[index] * np.sqrt(covariance[index, index])
        if p_value < ALPHA and (depth := dip(objective, plain, linear, index, (chi2 - dof) / 2)):
            half_width = np.sqrt(half_width**2 + 3 * depth * linear.covariance[index, index])
        profiles.append(LikelihoodProfile(objective, plain, linear, index, half_width))
    for index, found in zip(np.flatnonzero(~tangled).tolist(), intervals(profiles), strict=True):
        below, above, flat[index] = found
        # A plateau is where it is; any other interval goes with the robust estimate.
        centre = (plain if flat[index] else trial).parameters[index]
        low[index], high[index] = np.clip(
            [centre - below, centre + above], objective.lower[index], objective.upper[index]
        )
    back = flat & (low <= objective.start) & (objective.start <= high)
    (trial, status, _), held = _restore(objective, Found(trial, status, scale), back, chi2 / max(dof, 1))
    # The others of those follow the ones that are held, along a valley.
    valleys = linear.covariance / np.where(flat, linear.covariance.diagonal(), np.inf)[:, None] * (back & ~held)
    valleys = (np.eye(count) + valleys * held[:, None])[flat & (held | ~back) & ~alone.idle.any(axis=0)]

    unknown = tangled | flat
    covariance[unknown] = covariance[:, unknown] = widening[unknown] = np.nan
    at_bound = objective.at_bound(trial.parameters)
    from_prior = linear.covariance.diagonal() * objective.precisions**2 > 0.5
    reasons = [unknown, at_bound, from_prior | alone.idle.any(axis=0)]
    statuses = np.select(reasons, ["undetermined", "at bound", "from prior"], "ok").tolist()
    idle = np.vstack((alone.idle, valleys))
    return Estimates(
        trial=trial,
        status=status,
        scale=scale,
        covariance=covariance,
        low=low,
        high=high,
        statuses=statuses,
        priors=1 / objective.precisions,
        widening=widening,
        rank=count - len(idle),
        idle=idle,
        rejected=rejected,
        scatter=scatter,
        chi2=chi2,
        dof=dof,
        p_value=p_value,
    )


def _restore(objective: Objective, found: Found, wanted: Mask, variance: float) -> tuple[Found, Mask]:
    """Put parameters back at their start values, for as long as the others can make up for it; and which they are.

    Where on a plateau the search stopped is chance, so the user's own value stands. That is not so if it fits much
    worse by the residuals' own `variance`, as where the sigmas are far too wide.
    """
    held = np.zeros(len(wanted), bool)
    for index in np.flatnonzero(wanted):
        trial, more = found.trial, held | (np.arange(len(held)) == index)
        with suppress(SimulationError):
            start = objective.at(np.where(more, objective.start, trial.parameters), trial.loss.estimator, trial.parts)
            other = descend(objective, start, default_optimizer(1e-4), found.scale, more)
            rise = other.trial.objective - trial.objective
            if rise < 10 * variance + 1e-8 and (not held.any() or rise < found.scale**2):
                found, held = other, more
    return found, held if held.any() else wanted
