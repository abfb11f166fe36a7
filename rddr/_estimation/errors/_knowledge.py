"""What a run has found out about its meters and its model, by name. It outlives the run, and any edit of the case."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rddr._contracts._model import Array
from rddr._estimation.errors import _tuning as tuning
from rddr._estimation.errors._belief import Belief
from rddr._estimation.errors._changes import Change, changes_of
from rddr._estimation.errors._model import ErrorModel
from rddr._estimation.errors._tuning import Role


class Meter(NamedTuple):
    """In the model's unit of what it measures. A slope is per usual interval."""

    name: str
    sigma: float
    """As the case stated it."""
    offset: float
    offset_sigma: float
    slope: float = 0.0
    slope_sigma: float = 0.0
    faulty: bool = False
    noise: float = np.nan
    memory: float = np.nan


class Parameter(NamedTuple):
    """One that the run has estimated."""

    name: str
    value: float
    sigma: float
    assumed: bool
    rivals: tuple[str, ...] = ()
    """The meters whose offset the readings can hardly tell from it."""


class Knowledge(NamedTuple):
    """At one time."""

    meters: tuple[Meter, ...] = ()
    parameters: tuple[Parameter, ...] = ()
    changes: tuple[Change, ...] = ()
    """The lasting events so far, in order of time."""
    noisy: tuple[str, ...] = ()
    """The states and parameters that the evidence has given process noise."""
    terms: tuple[tuple[str, float], ...] = ()
    """The inputs that act late, each with its dead time in usual intervals; and with 0, the states that lack a term."""
    since: float = -np.inf
    """The time from which the rows have been tested. It is later than the first only in a monitor's older store."""

    def faults_only(self) -> Knowledge:
        """For a run that starts afresh."""
        return self._replace(meters=tuple(meter for meter in self.meters if meter.faulty))

    def offsets(self, tags: Sequence[str]) -> Array:
        """Of the faulty meters; 0 for the others."""
        known = {meter.name: meter.offset for meter in self.meters if meter.faulty}
        return np.array([known.get(tag, 0.0) for tag in tags])


def knowledge_of(model: ErrorModel, belief: Belief, sigmas: Array, earlier: Knowledge) -> Knowledge:
    """`sigmas` holds each meter's latest, and `earlier` is what the run began with."""
    mean, covariance = belief.chosen.applied(belief.pending, belief.mean, belief.covariance)
    deviations, learned, meters = np.sqrt(np.abs(covariance.diagonal())), belief.learned, []
    noises = np.where(model.white, np.nan, np.sqrt(learned.noises(model) + tuning.LEAST_NOISE**2))
    for meter, sigma in enumerate(sigmas.tolist()):
        if sigma > 0:
            level, (offset, slope) = model.plant + meter, belief.faults[meter]
            values = 1.0, mean[level], deviations[level], slope, deviations[model.slope_of[level]] * (slope != 0)
            memory = np.nan if model.white[meter] else float(learned.memory[meter])
            scaled = (sigma * np.array(values)).tolist()
            meters.append(Meter(model.levels[level].name, *scaled, bool(offset), sigma * float(noises[meter]), memory))  # type: ignore[call-arg]
    parameters, names = [], [level.name for level in model.levels]
    for place in np.flatnonzero(model.roles == Role.PARAMETER).tolist():
        # A rival would take up most of the parameter's error by itself.
        squares = covariance[place, model.offsets] ** 2
        shared = squares > 0.5 * np.maximum((deviations[place] * deviations[model.offsets]) ** 2, squares.sum())
        alike = tuple(names[model.plant + meter] for meter in np.flatnonzero(shared[: len(sigmas)]))
        numbers = float(mean[place]), float(deviations[place])
        parameters.append(Parameter(names[place], *numbers, model.levels[place].assumed, alike))
    switched = model.subject[model.learned[learned.variances > 0]].tolist()
    noisy = [model.levels[each].name for each in switched if model.roles[each] in (Role.STATE, Role.PARAMETER)]
    subjects, sizes, delays = model.subject[model.terms], mean[model.coefficients], model.delay[model.terms]
    choice = belief.tested(model)
    pending = changes_of(model, belief, choice, np.ones(len(choice.chosen.members), bool))
    changes = sorted((*belief.changes, *pending), key=lambda change: change.time)
    proven = belief.pending.events.channel[choice.chosen.members[choice.own_log_odds > model.level]]
    # Over many rows, the errors of an input's estimate pass for a small share of it that acts late.
    lacking = [
        each
        for each in np.unique(model.subject[np.intersect1d(proven, model.terms)]).tolist()
        if each < model.states or sizes[subjects == each].sum() > 0.5
    ]
    terms = tuple((names[each], float((sizes * delays)[subjects == each].sum())) for each in lacking)
    all_noisy = tuple(dict.fromkeys((*earlier.noisy, *noisy)))
    return Knowledge(tuple(meters), tuple(parameters), tuple(changes), all_noisy, terms, earlier.since)


def recalling(model: ErrorModel, belief: Belief, known: Knowledge, sigmas: Array) -> Belief:
    """A run's first belief, with the faults and the noise that are known."""
    mean, variances, faults = belief.mean.copy(), np.zeros(model.size), belief.faults.copy()
    learned = belief.learned._replace(variances=belief.learned.variances.copy(), memory=belief.learned.memory.copy())
    places = {level.name: place for place, level in enumerate(model.levels) if level.role == Role.METER}
    for each in known.meters:
        if (level := places.get(each.name)) is None or level - model.plant >= len(sigmas):
            continue
        meter, slope = level - model.plant, model.slope_of[level]
        sigma = sigmas[meter] if sigmas[meter] > 0 else each.sigma
        if each.faulty and slope != level:
            mean[[level, slope]] = faults[meter] = each.offset / sigma, each.slope / sigma
            variances[[level, slope]] = (each.offset_sigma / sigma) ** 2, (each.slope_sigma / sigma) ** 2
        if np.isfinite(each.noise) and not model.white[meter]:
            noise = max((each.noise / sigma) ** 2 - tuning.LEAST_NOISE**2, tuning.LEAST_NOISE**2)
            learned.variances[model.subject[model.learned] == level] = noise * (1 - each.memory**2)
            learned.memory[meter] = each.memory
    return belief._replace(
        mean=mean,
        covariance=belief.covariance + np.diag(variances),
        learned=learned,
        changes=known.changes,
        faults=faults,
    )
