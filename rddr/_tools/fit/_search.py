"""Finding the best parameters: a convex fit first, then the case's estimator at the residuals' own scale."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rddr._base import _plugins
from rddr._base._errors import SimulationError
from rddr._case._case import DEFAULT_OPTIMIZER
from rddr._case._setup import Setup
from rddr._contracts._estimator import Estimator
from rddr._contracts._model import Array, Mask
from rddr._contracts._optimizer import Optimizer
from rddr._estimation.steady._loss import Loss
from rddr._losses import make_estimator
from rddr._numerics._robust_scale import huber_variance
from rddr._numerics._starts import elsewhere
from rddr._tools.fit._problem import FitProblem, Objective, ParameterTrial
from rddr._tools.fit._rank import rank

FIRST_BOX_SHARE = 0.8
"""A parameter's first box, as a share of its magnitude. Without one, a poor start leaps to where nothing matters."""
PASSES = 25
ROUGH_GAIN = 0.05
GROSS_ERROR_SCALES = 10.0
"""A first residual of this many times their scale is worth a second search, which gives it almost no say."""
OUTLIER = 3.5
"""A robust fit sets aside a reading that is this many times the residuals' scale out."""
ROUNDS = 5
"""Of setting readings aside. Each may narrow the scale."""
FOLLOWED_STARTS = 3
"""Of the other starts, the best few are fitted from."""


class Widened(Estimator):
    """An estimator for residuals that are `scale` times their sigmas, which it would otherwise mostly reject."""

    def __init__(self, estimator: Estimator, scale: float) -> None:
        self._estimator, self._scale, self.name, self.convex = estimator, scale, estimator.name, estimator.convex

    def rho(self, residual: Array) -> Array:
        return self._scale**2 * self._estimator.rho(residual / self._scale)

    def psi(self, residual: Array) -> Array:
        return self._scale * self._estimator.psi(residual / self._scale)

    def psi_derivative(self, residual: Array) -> Array:
        return self._estimator.psi_derivative(residual / self._scale)

    def loss(self, residual: Array) -> Array:
        return self._scale**2 * self._estimator.loss(residual / self._scale)

    def weight(self, residual: Array) -> Array:
        return self._estimator.weight(residual / self._scale)


class Found(NamedTuple):
    trial: ParameterTrial
    status: str
    scale: float
    """Of the residuals, in sigmas, and at least 1."""


def default_optimizer(tolerance: float, **options: int) -> Optimizer:
    """The optimiser for the steps that only prepare or check the fit."""
    return _plugins.load("optimizers", DEFAULT_OPTIMIZER)(tolerance=tolerance, **options)


def first_trial(setup: Setup, objective: Objective) -> ParameterTrial:
    """At the start values, or at others if the model has no solution there.

    Their residuals may be wide, but no wild reading may drag the model out of its range.
    """
    estimator = Widened(make_estimator("huber"), GROSS_ERROR_SCALES) if setup.robust else None
    start, nothing = objective.start, [None] * len(objective.parts)
    try:
        trial = objective.at(start, estimator, nothing, rough=True)
        if not any(each.working for each in trial.parts):
            for part in objective.parts:
                for reason in part.failures.values():
                    raise SimulationError(reason)
        return trial
    except SimulationError:
        for part in objective.parts:
            part.failures = {}
        for moved in np.unique(np.vstack((np.eye(len(start), dtype=bool), np.ones(len(start), bool))), axis=0):
            trials = []
            for parameters in other_starts(objective, start, moved):
                with suppress(SimulationError):
                    trials.append(objective.at(parameters, estimator, nothing, rough=True))
            if trials:
                return min(trials, key=lambda each: each.objective)
        raise


def other_starts(objective: Objective, ended: Array, stuck: Mask) -> Iterator[Array]:
    """With the `stuck` parameters at other sizes, or other shares of their range; the rest as they began and ended."""
    start = objective.start
    for moved in elsewhere(start, objective.lower, objective.upper, objective.magnitudes(start)):
        # A parameter of a dynamic model keeps its sign: with the other, a simulation can take minutes to fail.
        if not (objective.dynamic and (moved * start < 0)[stuck].any()):
            yield from np.unique([np.where(stuck, moved, rest) for rest in (start, ended)], axis=0)


def search(setup: Setup, objective: Objective, first: ParameterTrial) -> Found:
    """Fit from a first trial. The parts' `kept` is left without the outliers."""
    optimizer, native = setup.optimizer, setup.optimizer.solves_linearised
    if native and "tolerance" in type(optimizer).model_fields.keys() - setup.settings.optimizer_options.keys():
        optimizer = optimizer.model_copy(update={"tolerance": 1e-8 if objective.smooth else 1e-5})
    dof = sum(part.innovations(each).dof for part, each in zip(objective.parts, first.parts, strict=True))
    found, gentle = _roughly(setup, objective, first, dof, None if native else optimizer)
    found = _from_elsewhere(objective, found, gentle, dof)
    trial, estimator = found.trial, found.trial.loss.estimator
    again = [part.reconsider(each, estimator) for part, each in zip(objective.parts, trial.parts, strict=True)]
    if any(again):
        near = [new or old for new, old in zip(again, trial.parts, strict=True)]
        found = _approach(
            objective, Found(objective.at(trial.parameters, estimator, near, rough=True), "", found.scale), gentle, dof
        )
    trial, _, scale = _without_outliers(setup.estimator, objective, found, dof) if setup.robust else found
    trial, unit = objective.at(trial.parameters, trial.loss.estimator, trial.parts), scale
    while True:
        trial, status, _ = descend(objective, trial, optimizer, unit)
        # Where the sigmas are far wider than the residuals, a tolerance in sigmas would leave the minimum unfound.
        before, unit = unit, max(np.sqrt(2 * trial.objective / max(dof, 1)), 1e-5)
        if not (native and objective.smooth and status == "ok" and unit < before / 5):
            return Found(trial, status, scale)


def _without_outliers(estimator: Estimator, objective: Objective, found: Found, dof: int) -> Found:
    """Rough fits by the case's estimator. Outliers are taken out, so that they neither pull nor widen the scale."""
    trial, _, scale = found
    trial = objective.at(trial.parameters, Widened(estimator, scale), trial.parts, rough=True)
    if not estimator.convex and np.abs(trial.residuals).max() > 5 * scale:
        # A convex fit may have believed a spike in an input, and blamed all the readings that follow it.
        with suppress(SimulationError):
            fresh = objective.at(trial.parameters, trial.loss.estimator, [None] * len(trial.parts), rough=True)
            trial = min(trial, fresh, key=lambda each: each.objective)
    for _ in range(ROUNDS):
        trial, before = improve(objective, trial, scale), dof
        for part, each in zip(objective.parts, trial.parts, strict=True):
            outliers = np.abs(each.residuals[: part.kept.size]).reshape(part.kept.shape) > OUTLIER * scale
            part.kept, dof = part.kept & ~outliers, dof - int(outliers.sum())
        if dof == before:
            break
        trial = objective.at(trial.parameters, trial.loss.estimator, trial.parts, rough=True)
        if (narrower := _scale(trial, dof)) < scale:
            scale = narrower
            trial = objective.at(trial.parameters, Widened(estimator, scale), trial.parts, rough=True)
    return Found(trial, "", scale)


def _from_elsewhere(objective: Objective, found: Found, estimator: Estimator | None, dof: int) -> Found:
    """Try other starts for a fit that has ended on a bound or a flat spot while the readings disagree."""
    trial = found.trial
    magnitudes = objective.magnitudes(trial.parameters)
    linear = rank(trial.weighted_slopes, magnitudes, objective.exact)
    flat = linear.idle.any(axis=0) | (found.scale * np.sqrt(linear.covariance.diagonal()) > magnitudes)
    if found.scale == 1 or not (stuck := flat | objective.at_bound(trial.parameters)).any():
        return found
    starts = []
    for parameters in other_starts(objective, trial.parameters, stuck):
        with suppress(SimulationError):
            starts.append(objective.at(parameters, trial.loss.estimator, [None] * len(trial.parts), rough=True))
    # The best of those that are not on the same flat spot.
    starts = [each for each in starts if abs(each.objective - trial.objective) > 1e-3 * found.scale**2]
    for start in sorted(starts, key=lambda each: each.objective)[:FOLLOWED_STARTS]:
        with suppress(SimulationError):
            other = _approach(objective, Found(start, "", _scale(start, dof)), estimator, dof)
            if found.trial.loss.total(other.trial.residuals) < found.trial.objective - other.scale**2:
                found = other
        if found.scale == 1:
            break
    return found


def _roughly(
    setup: Setup, objective: Objective, first: ParameterTrial, dof: int, explorer: Optimizer | None
) -> tuple[Found, Estimator | None]:
    """A start for the case's estimator, and the gentler one that found it."""
    huber, cauchy, scale = (
        make_estimator("huber") if setup.robust else None,
        make_estimator("cauchy"),
        _scale(first, dof),
    )
    if not setup.robust or np.abs(first.residuals).max() < GROSS_ERROR_SCALES * scale:
        return _approach(objective, Found(first, "", scale), huber, dof, explorer), huber
    # With errors in all variables, one wild reading can turn a convex fit right round.
    rivals = []
    for estimator in (cauchy, huber):
        assert estimator is not None
        try:
            fresh = objective.at(first.parameters, Widened(estimator, scale), [None] * len(first.parts), rough=True)
            rivals.append((_approach(objective, Found(fresh, "", scale), estimator, dof, explorer), estimator))
        except SimulationError:
            if estimator is huber and not rivals:
                raise
    judge = Loss(Widened(cauchy, min(found.scale for found, _ in rivals)), first.loss.judged)
    return min(rivals, key=lambda rival: float(judge.total(rival[0].trial.residuals)))


def _approach(
    objective: Objective, found: Found, estimator: Estimator | None, dof: int, explorer: Optimizer | None = None
) -> Found:
    """Rough fits, until the residuals' scale stops shrinking. An `explorer` makes the first."""
    trial, _, scale = found
    for _ in range(10):
        if estimator is not None:
            trial = objective.at(trial.parameters, Widened(estimator, scale), trial.parts, rough=True)
        trial = (
            descend(objective, trial, explorer, scale, wide=True).trial
            if explorer
            else improve(objective, trial, scale)
        )
        before, scale, explorer = scale, _scale(trial, dof), None
        if scale > 0.6 * before:
            break
    return Found(trial, "", scale)


def improve(objective: Objective, trial: ParameterTrial, scale: float) -> ParameterTrial:
    """A fit to within a third of a standard deviation."""
    if trial.objective - objective.promised(trial)[0] < ROUGH_GAIN * scale**2:
        return trial
    return descend(objective, trial, default_optimizer(ROUGH_GAIN), scale).trial


def descend(
    objective: Objective,
    trial: ParameterTrial,
    optimizer: Optimizer,
    scale: float,
    held: Mask | None = None,
    wide: bool = False,
) -> Found:
    """Run an optimiser in a box about the parameters, and again in a larger one for as long as it ends at an edge.

    A `wide` search has the whole range of each parameter that is bounded on both sides.
    """
    magnitudes = objective.magnitudes(trial.parameters)
    reach = np.where(wide & np.isfinite(objective.upper - objective.lower), np.inf, FIRST_BOX_SHARE * magnitudes)
    sought, status, last_free = np.ones(len(reach), bool) if held is None else ~held, "ok", None
    last_gain = 0.0
    for _ in range(PASSES):
        here = trial.parameters
        free, _, covariance = rank(trial.weighted_slopes * sought, objective.magnitudes(here), objective.exact)
        if not free.any() or (last_free is not None and free.sum() <= last_free):
            return Found(trial, status, scale)
        box = np.maximum(here - reach, objective.lower), np.minimum(here + reach, objective.upper)
        # Far from the minimum, the distance to it is a better unit than the standard deviation.
        distance = np.abs(covariance @ ((trial.loss.weights(trial.residuals) * trial.residuals) @ trial.slopes))
        units = np.maximum(scale * np.sqrt(covariance.diagonal()), distance / 3)
        units = np.minimum(units, np.minimum(reach, magnitudes + distance) / 3)
        problem = FitProblem(objective, trial, free, units[free], box, scale)
        solution, before = optimizer.minimise(problem), trial.objective
        with suppress(SimulationError):
            problem.trial(solution.point)  # It may have been found in another process.
        trial, status = problem.best, solution.status
        gain, edge = (before - trial.objective) / scale**2, np.abs(trial.parameters - here) > 0.99 * reach
        last_free = None
        if solution.limit:
            return Found(trial, status, scale)
        if status != "ok" and (reach > 1e-3 * magnitudes).any():
            reach = np.minimum(reach, magnitudes) / 8
        elif edge.any() and gain > min(0.1, 2 * last_gain):  # Small gains that do not grow lead out onto a plateau.
            reach, last_gain = np.where(edge, 8, 1) * reach, gain
        else:
            last_free = free.sum()  # Done, unless the new values have given another parameter an effect.
    return Found(trial, "the parameters keep moving. Give them bounds, priors or better start values", scale)


def _scale(trial: ParameterTrial, dof: int) -> float:
    """How wide the residuals are, whatever a few outliers do. It is 1 unless they are clearly wider than that."""
    count = len(trial.parameters)
    if dof <= count:
        return 1.0
    variance = huber_variance(trial.residuals[:-count], dof - count, least=1.0)
    return float(variance**0.5) if variance > 1.7 else 1.0
