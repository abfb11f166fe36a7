"""A Kalman filter on the augmented state, with the event test beside it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array
from rddr._estimation.errors import _tuning as tuning
from rddr._estimation.errors._belief import Belief
from rddr._estimation.errors._hypotheses import Events, EventSet
from rddr._estimation.errors._learning import revised_places
from rddr._estimation.errors._model import ErrorModel, Row, is_faulty
from rddr._estimation.errors._revision import MOST_MEMBERS, revised
from rddr._estimation.errors._rivals import hedged
from rddr._estimation.errors._selection import Choice
from rddr._estimation.errors._tuning import Effect, Role

_NONE = Events.none()


class Inference(NamedTuple):
    """The estimate of `z` at one row."""

    mean: Array
    covariance: Array
    """Over the likeliest set of events and its rivals."""
    likeliest: Array
    """The mean for the likeliest set alone."""
    believed: Events
    """That set, with the priors that the estimate has used."""
    cost: float
    """Half the sum of squares that those events leave of the row's innovations: its share of the window's objective."""
    chi2: float
    """Of the row's innovations, before any event that begins in it."""


def predict(model: ErrorModel, belief: Belief, row: Row, at_rest: Array | None = None) -> Belief:
    """On to `row`, before its readings.

    In the first row, `at_rest` is how states at rest depend on a leak in each, and then on the other levels.
    """
    step, clock = model.transition(row, belief.learned.variances, belief.learned.memory), belief.clock + row.span
    new, old = _new_events(model, belief, row, clock), len(belief.pending.scores)
    signatures = np.empty((model.size, old + len(new.channel)))
    model.carry(step, belief.pending.signatures, signatures[:, :old])
    signatures[:, old:] = new.kicks(model.entries, model.size)
    if clock:
        mean, covariance = model.predict(step, belief.mean, belief.covariance)
    else:
        if at_rest is not None:
            leaks = signatures[model.slope_of[: model.states]] * (model.part[new.channel] == Effect.SLOPE)
            leaks += 0.0 if row.terms is None else row.terms @ signatures[model.coefficients]
            signatures[: model.states] += at_rest @ np.concatenate((leaks, signatures[model.states : model.plant]))
        prior = signatures[:, revised_places(model, new)]
        mean, covariance = belief.mean, belief.covariance + (prior * belief.learned.priors) @ prior.T
        covariance[model.outliers, model.outliers] = np.diag(step.variances[model.outliers])
    return Belief(clock, mean, covariance, belief.pending.extended(new, signatures), *belief[4:])


def whiten(design: Array, covariance: Array, innovations: Array) -> tuple[Array, Array, Array]:
    """The design, the gain and the innovations, for innovations that are independent and have a variance of 1."""
    if not len(innovations):
        return design, design.T, innovations
    crossed = design @ covariance
    factor, failed = dpotrf(crossed @ design.T, lower=1)
    inverse = dtrtri(factor, lower=1)[0]
    innovations = inverse @ innovations
    if failed or not np.isfinite(innovations.sum()):
        raise SimulationError("the model's derivatives overflow here. Check the readings and the start values")
    return inverse @ design, (inverse @ crossed).T, innovations


def advance(model: ErrorModel, belief: Belief, row: Row, at_rest: Array | None = None) -> tuple[Belief, Inference]:
    """Take in the next row. `at_rest` is as for `predict`."""
    clock, mean, covariance, pending, before, learned, *_ = belief = predict(model, belief, row, at_rest)
    design = model.design(row)
    design, gain, innovations = whiten(design, covariance, row.target - design @ mean)
    mean, covariance = mean + gain @ innovations, covariance - gain @ gain.T
    pending = pending.observed(design, gain, innovations)
    effects = pending.recent[-1]
    overlaps = effects.take(before.members, 1).T @ effects
    overlaps[:, : before.overlaps.shape[1]] += before.overlaps
    try:
        chosen = EventSet.of(before.members, pending.events.mean, before.variances, overlaps, pending.scores)
        covariance, learned = (covariance + covariance.T) / 2, learned.reading(row.readings)
        belief = Belief(clock, mean, covariance, pending, chosen, learned, _NONE, belief.changes, belief.faults)
        choice = belief.tested(model)
        chosen = belief.weighted(model, choice.chosen)
        events = belief.events(chosen)
        left, new = innovations - effects.take(chosen.members, 1) @ chosen.sizes, events.onset == clock
        cost = float(left @ left + ((chosen.sizes - events.mean) ** 2 / (chosen.variances + 1e-300)) @ new) / 2
        if not clock:  # That the plant was not at rest is no fault of the readings.
            jumps = chosen.changed(pending, chosen.variances, model.role[events.channel] == Role.STATE)
            before = jumps._replace(sizes=0 * jumps.sizes, covariance=np.diag(jumps.variances))
        chi2 = _chi2(before, effects, innovations)
        # With no events to follow it, a large move of the plant must raise the learned variances at once.
        surprised = not model.events and len(model.learned) > 0 and chi2 > 4 * len(innovations) + 20
        if len(pending.recent) >= tuning.EPOCH or len(chosen.members) > MOST_MEMBERS + tuning.EPOCH or surprised:
            belief = revised(model, belief, choice, chosen, surprised)
            choice = belief.tested(model)
            events = belief.events(chosen := belief.weighted(model, choice.chosen))
        likeliest, covariance = chosen.applied(belief.pending, belief.mean, belief.covariance)
        belief = belief._replace(chosen=choice.chosen, faults=_faults(model, belief, choice, likeliest, covariance))
        moments = hedged(model, belief.pending, choice, likeliest, covariance)
        return belief, Inference(*moments, likeliest, events, cost, chi2)
    except np.linalg.LinAlgError:
        raise SimulationError("the readings contradict the model beyond all precision. Check them") from None


def _chi2(before: EventSet, effects: Array, innovations: Array) -> float:
    """Of a row's innovations, with some events allowed for as they were known before it."""
    if not len(before.members) or not len(innovations):
        return float(innovations @ innovations)
    effects = effects.take(before.members, 1)
    left = innovations - effects @ before.sizes
    return float(left @ np.linalg.solve(np.eye(len(left)) + effects @ before.covariance @ effects.T, left))


def _new_events(model: ErrorModel, belief: Belief, row: Row, clock: int) -> Events:
    """The events that may begin at this row."""
    # A drift shows so slowly that one onset an epoch is enough. Of a gap's noise and outliers, nothing is left.
    epochs = clock // tuning.EPOCH - belief.clock // tuning.EPOCH
    rows = (
        np.where(model.slow, tuning.EPOCH * epochs, float(row.span) ** ~model.brief)
        if clock
        else np.ones(len(model.slow))
    )
    due = model.recurring & (rows > 0) if clock else model.initial.copy()
    due &= np.concatenate((np.isnan(row.given), row.read, belief.faults[:, 0] != 0, [True]))[model.needs]
    (channels,) = due.nonzero()
    rows, meters, part = rows[channels], model.meter[channels], model.part[channels]
    odds = np.minimum(belief.learned.rates[channels] * rows, 1.0) if clock else model.at_start[channels]
    amounts, repairs = np.zeros((len(channels), 2)), part == Effect.REPAIR.value
    amounts[:, 0] = model.units(row)[channels]
    amounts[repairs] = -belief.faults[meters[repairs]]
    log_odds, largest = np.log(odds, out=np.full(len(odds), -np.inf), where=odds > 0), model.largest[channels]
    if row.hints is not None:
        sudden = (model.role[channels] == Role.METER.value) & (part != Effect.SLOPE.value) & ~repairs
        log_odds, largest = log_odds + sudden * row.hints[0, meters], np.where(sudden, row.hints[1, meters], largest)
    noises = (
        belief.mean[model.noises] + belief.pending.signatures[model.noises, belief.chosen.members] @ belief.chosen.sizes
    )
    return Events(
        channel=channels,
        onset=np.full(len(channels), clock),
        time=np.full(len(channels), row.time),
        amounts=amounts,
        mean=model.means[channels],
        variance=belief.learned.sizes[channels] ** 2,
        largest=largest,
        tails=(model.tails if clock else np.where(model.role == Role.METER, model.tails, 1.0))[channels],
        log_odds=log_odds,
        rows=rows,
        noise_before=noises[meters] * (part == Effect.NOISE.value) * (row.span == 1),
    )


def _faults(model: ErrorModel, belief: Belief, choice: Choice, mean: Array, covariance: Array) -> Array:
    """`Belief.faults`: the meters that an event has left beyond a sound offset."""
    offsets, faults = mean[model.offsets], np.zeros((model.meters, 2))
    if np.abs(offsets).max() > tuning.SOUND:
        channels = belief.pending.events.channel[choice.chosen.members]
        subjects = model.subject[channels[model.lasting[channels] & (choice.own_log_odds > model.level)]]
        changed = {change.subject for change in belief.changes if change.role == Role.METER}
        sigmas = np.sqrt(np.abs(covariance.diagonal()))
        for meter in np.flatnonzero(is_faulty(model.alpha, offsets, sigmas[model.offsets])).tolist():
            subject = model.plant + meter
            if subject in subjects or model.levels[subject].name in changed:
                slope = model.slope_of[subject]
                drifts = slope != subject and abs(mean[slope]) > model.confidence * sigmas[slope]
                faults[meter] = offsets[meter], mean[slope] if drifts else 0.0
    return faults
