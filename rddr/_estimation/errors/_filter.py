"""A Kalman filter on the augmented state, with the event test beside it. Each row makes a new belief."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Indices, Mask
from rddr._estimation.errors import _tuning as tuning
from rddr._estimation.errors._changes import Change, changes_of
from rddr._estimation.errors._hypotheses import Events, Hypotheses, posterior
from rddr._estimation.errors._learning import Learned, learn, revised_places
from rddr._estimation.errors._model import ErrorModel, Row, is_faulty
from rddr._estimation.errors._selection import Choice, choose, rivals
from rddr._estimation.errors._tuning import Effect, Role

MOST_MEMBERS = 16
"""Beyond this many chosen events, the oldest are accepted. It bounds the work of a row."""
MOST_CHANGES = 2000


class Belief(NamedTuple):
    """All that the filter knows after a row."""

    clock: int
    """Usual intervals since the first row; -1 before it."""
    mean: Array
    covariance: Array
    """Of `z`, if none of the pending events has happened."""
    pending: Hypotheses
    members: Indices
    variances: Array
    """The likeliest set of pending events, and their priors."""
    learned: Learned
    accepted: Events
    """The events that this row made part of `mean` and `covariance`."""
    changes: tuple[Change, ...]
    """The lasting events that have been accepted."""
    faults: Array
    """For each meter, the offset and the slope that a repair would undo; 0 if it is sound."""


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
    """Half the chi-square of the row's innovations with those events: its share of the window's objective."""
    chi2: float
    """Of the row's innovations, before any event that begins in it."""


def first_belief(model: ErrorModel, mean: Array, covariance: Array, units: Array) -> Belief:
    """Before the first row. `mean` and `covariance` are those of the plant's levels, less the revised priors."""
    learned, size, plant = Learned.first(model), model.size, model.plant
    whole, variances = np.zeros((size, size)), np.zeros(size)
    whole[:plant, :plant] = covariance
    variances[model.noises] = learned.noises(model)
    ramps = model.learned[(model.role[model.learned] == Role.INPUT) & (model.part[model.learned] == Effect.SLOPE)]
    steady = learned.variances[model.variance_of[ramps]] / (1 - tuning.SLOPE_MEMORY**2)
    variances[model.entries[ramps, 0]] = steady * units[model.subject[ramps]] ** 2
    none, faults = Events.none(), np.zeros((model.meters, 2))
    pending = Hypotheses.of(none, np.zeros((size, 0)), np.zeros(0), np.zeros((0, 0)))
    mean = np.concatenate((mean, np.zeros(size - plant)))
    return Belief(-1, mean, whole + np.diag(variances), pending, none.channel, none.mean, learned, none, (), faults)


def predict(model: ErrorModel, belief: Belief, row: Row, at_rest: Array | None = None) -> Belief:
    """On to `row`, before its readings.

    In the first row, `at_rest` is how states at rest depend on a leak in each, and then on the other levels.
    """
    step, clock = model.transition(row, belief.learned.variances, belief.learned.memory), belief.clock + row.span
    new = _new_events(model, belief, row, clock)
    kicks = new.kicks(model.entries, model.size)
    if clock:
        mean, covariance = model.predict(step, belief.mean, belief.covariance)
    else:
        if at_rest is not None:
            leaks = kicks[model.slope_of[: model.states]] * (model.part[new.channel] == Effect.SLOPE)
            kicks[: model.states] += at_rest @ np.concatenate((leaks, kicks[model.states : model.plant]))
        prior = kicks[:, revised_places(model, new)]
        mean, covariance = belief.mean, belief.covariance + (prior * belief.learned.priors) @ prior.T
        covariance[model.outliers, model.outliers] = np.diag(step.variances[model.outliers])
    pending = belief.pending.extended(model.carry(step, belief.pending.signatures), new, kicks)
    return belief._replace(clock=clock, mean=mean, covariance=covariance, pending=pending, accepted=Events.none())


def whiten(design: Array, covariance: Array, innovations: Array) -> tuple[Array, Array, Array]:
    """The design, the gain and the innovations, for innovations that are independent and have a variance of 1."""
    if not len(innovations):
        return design, design.T, innovations
    factor, failed = dpotrf(design @ covariance @ design.T, lower=1)
    both = dtrtrs(factor, np.column_stack((design, innovations)), lower=1)[0]
    if failed or not np.isfinite(both.sum()):
        raise SimulationError("the model's derivatives overflow here. Check the readings and the start values")
    return both[:, :-1], covariance @ both[:, :-1].T, both[:, -1]


def update(model: ErrorModel, belief: Belief, row: Row) -> tuple[Belief, Inference]:
    """Take in the readings of the row that `belief` has been predicted to."""
    design = model.design(row)
    design, gain, innovations = whiten(design, belief.covariance, row.target - design @ belief.mean)
    covariance, pending = belief.covariance - gain @ gain.T, belief.pending.observed(design, gain, innovations)
    before, chi2 = belief, _chi2(belief.pending, pending, innovations, belief.members, belief.variances)
    belief = belief._replace(
        mean=belief.mean + gain @ innovations,
        covariance=(covariance + covariance.T) / 2,
        pending=pending,
        learned=belief.learned.reading(row.readings),
    )
    try:
        choice = _choose(model, belief)
        cost = chi2 / 2
        if len(choice.members) and choice.members is not before.members:
            variances = _believed(model, pending, choice).variance
            cost = _chi2(before.pending, pending, innovations, choice.members, variances) / 2
        if not belief.clock:  # That the plant was not at rest is no fault of the readings.
            moving = model.role[pending.events.channel[choice.members]] == Role.STATE
            chi2 = _chi2(before.pending, pending, innovations, choice.members[moving], choice.variances[moving])
        # With no events to follow it, a large move of the plant must raise the learned variances at once.
        surprised = not model.events and len(model.learned) > 0 and chi2 > 4 * len(innovations) + 20
        if len(pending.recent) >= tuning.EPOCH or len(choice.members) > MOST_MEMBERS + tuning.EPOCH or surprised:
            belief = _revise(model, belief, choice, surprised)
            choice = _choose(model, belief)
        return _infer(model, belief, choice, cost, chi2)
    except np.linalg.LinAlgError:
        raise SimulationError("the readings contradict the model beyond all precision. Check them") from None


def given(belief: Belief, members: Indices, variances: Array, overlaps: Array | None = None) -> tuple[Array, Array]:
    """The mean and covariance of `z`, if these pending events have happened."""
    if not len(members):
        return belief.mean, belief.covariance
    pending, signatures = belief.pending, belief.pending.signatures[:, members]
    information = (pending.overlaps(members) if overlaps is None else overlaps)[:, members]
    sizes, covariance = posterior(information, pending.scores[members], pending.events.mean[members], variances)
    return belief.mean + signatures @ sizes, belief.covariance + signatures @ covariance @ signatures.T


def standing_events(model: ErrorModel, belief: Belief) -> tuple[list[Change], Indices]:
    """What has happened, by the accepted events and the likeliest set.

    Returns:
        The lasting events, in order of time; and the subjects that have a missing term, at odds that chance does not
        give in a long record.
    """
    choice = _choose(model, belief)
    pending = changes_of(model, belief, choice, np.arange(len(choice.members)))
    proven = belief.pending.events.channel[choice.members[choice.own_log_odds > -2 * np.log(model.alpha)]]
    lacking = np.unique(model.subject[proven[model.part[proven] == Effect.TERM]])
    return sorted((*belief.changes, *pending), key=lambda change: change.time), lacking


def _choose(model: ErrorModel, belief: Belief) -> Choice:
    events = belief.pending.events
    faults = model.lasting[events.channel] & (events.onset > 0) & (len(model.terms) > 0)
    return choose(belief.pending, belief.members, belief.variances, belief.clock - tuning.EPOCH // 2, faults)


def _chi2(before: Hypotheses, pending: Hypotheses, innovations: Array, members: Indices, variances: Array) -> float:
    """Of a row's innovations, with these events allowed for as they were known `before` it."""
    if not len(members) or not len(innovations):
        return float(innovations @ innovations)
    information, means = before.overlaps(members)[:, members], pending.events.mean[members]
    sizes, covariance = posterior(information, before.scores[members], means, variances)
    effects = pending.recent[-1][:, members]
    left = innovations - effects @ sizes
    return float(left @ np.linalg.solve(np.eye(len(left)) + effects @ covariance @ effects.T, left))


def _new_events(model: ErrorModel, belief: Belief, row: Row, clock: int) -> Events:
    """The events that may begin at this row."""
    rates, sizes = belief.learned.rates_and_sizes(model)
    meter, of_meter = np.maximum(model.subject - model.plant, 0), model.role == Role.METER
    repair, rows = model.part == Effect.REPAIR, np.full(len(rates), float(row.span))
    if clock:
        # A drift shows so slowly that one onset an epoch is enough.
        slow = model.life > 16 * tuning.EPOCH
        rows[slow] *= (
            tuning.EPOCH * (clock // tuning.EPOCH != belief.clock // tuning.EPOCH) / min(row.span, tuning.EPOCH)
        )
        odds, due = np.minimum(rates * rows, 1.0), (rows > 0) & ((rates > 0) | (model.variance_of >= 0))
    else:
        odds, due = model.at_start, model.at_start > 0
        due[model.revised] = True
    due &= np.where(repair, belief.faults[meter, 0] != 0, (model.part != Effect.OUTLIER) | row.read[meter])
    due &= of_meter | (model.delay > 0) | np.isnan(np.append(row.given, np.nan)[np.minimum(model.subject, model.plant)])
    amounts = np.where(repair[:, None], -belief.faults[meter], model.units(row)[:, None] * (1.0, 0.0))
    hints, largest = np.zeros(len(rates)), model.largest
    if row.hints is not None:
        hints, largest = np.where(
            of_meter & (model.part != Effect.SLOPE) & ~repair, row.hints[:, meter], (hints, largest)
        )
    before = belief.mean[model.noises] + belief.pending.signatures[model.noises][:, belief.members] @ _sizes(belief)
    before = np.where(model.part == Effect.NOISE, before[meter], 0.0) * (row.span == 1)
    channels, tails = np.arange(len(rates)), model.tails if clock else np.where(of_meter, model.tails, 1.0)
    onsets, times, log_odds = np.full(len(rates), clock), np.full(len(rates), row.time), np.log(odds + 1e-300) + hints
    log_odds[odds == 0] = -np.inf
    return Events(
        channels,
        onsets,
        times,
        amounts,
        1.0 * (repair | (model.delay > 0)),
        sizes**2,
        largest,
        tails,
        log_odds,
        rows,
        before,
    ).take(due)


def _sizes(belief: Belief) -> Array:
    pending, members = belief.pending, belief.members
    if not len(members):
        return np.zeros(0)
    information = pending.overlaps(members)[:, members]
    return posterior(information, pending.scores[members], pending.events.mean[members], belief.variances)[0]


def _believed(model: ErrorModel, pending: Hypotheses, choice: Choice) -> Events:
    """The members. The test says which readings are outliers, and the estimator's loss what weight they keep."""
    events, variances = pending.events.take(choice.members), choice.variances.copy()
    if len(outliers := np.flatnonzero(model.part[events.channel] == Effect.OUTLIER)):
        information = np.maximum(1 / choice.covariance.diagonal() - 1 / variances, 1e-9 / variances)[outliers]
        weights = np.clip(model.estimator.weight(choice.sizes[outliers] * np.sqrt(information)), 1e-100, 1.0)
        variances[outliers] = np.minimum(variances[outliers], (1 / weights - 1) / information)
    return events._replace(variance=variances)


def _infer(model: ErrorModel, belief: Belief, choice: Choice, cost: float, chi2: float) -> tuple[Belief, Inference]:
    believed = _believed(model, belief.pending, choice)
    likeliest, covariance = given(belief, choice.members, believed.variance, choice.overlaps)
    faults = _faults(model, belief, choice, likeliest, covariance)
    shifts, weights, banded = rivals(model, belief.pending, choice)
    distances = np.abs(model.errors(shifts)).max(axis=0, initial=0.0) / tuning.FAR
    mean = likeliest + shifts @ (weights / (1 + distances**4))
    belief = belief._replace(members=choice.members, variances=choice.variances, faults=faults)
    return belief, Inference(mean, covariance + (shifts * banded) @ shifts.T, likeliest, believed, cost, chi2)


def _faults(model: ErrorModel, belief: Belief, choice: Choice, mean: Array, covariance: Array) -> Array:
    offsets, faults = mean[model.offsets], np.zeros((model.meters, 2))
    faulty = is_faulty(model.alpha, offsets, np.sqrt(np.abs(covariance.diagonal()[model.offsets])))
    if np.count_nonzero(faulty):
        channels = belief.pending.events.channel[choice.members]
        subjects = model.subject[channels[model.lasting[channels] & (choice.own_log_odds > -np.log(model.alpha))]]
        changed = {change.subject for change in belief.changes if change.role == Role.METER}
        for meter in np.flatnonzero(faulty).tolist():
            subject = model.plant + meter
            if subject in subjects or model.levels[subject].name in changed:
                slope = model.slope_of[subject]
                drifts = slope != subject and mean[slope] ** 2 > model.confidence**2 * covariance[slope, slope]
                faults[meter] = offsets[meter], mean[slope] if drifts else 0.0
    return faults


def _revise(model: ErrorModel, belief: Belief, choice: Choice, at_once: bool) -> Belief:
    """The end of an epoch. With `at_once`, variances that have risen also apply to the rows just past."""
    pending, events, before = belief.pending, belief.pending.events, belief.learned
    learned, believed = learn(model, before, pending, choice), _believed(model, pending, choice)
    probabilities = choice.probabilities()[0]
    done = np.flatnonzero(_decided(model, belief.clock, events, choice, probabilities))
    accepted = choice.members[done]
    changes = changes_of(model, belief, choice, done)

    # Accepting an event and revising a prior both add variance along a signature.
    added, means, revised = np.zeros(len(events.mean)), np.zeros(len(events.mean)), revised_places(model, events)
    added[revised] = learned.priors - before.priors
    if at_once:
        risen = np.append(np.maximum(learned.variances - before.variances, 0), 0)[model.variance_of[events.channel]]
        added += risen * events.rows * (events.onset > max(belief.clock - tuning.EPOCH, 0))
    added[accepted] += believed.variance[done]
    means[accepted] = believed.mean[done]
    swept = np.flatnonzero((added != 0) | (means != 0))
    overlaps = pending.overlaps(swept)
    sizes, covariance = posterior(overlaps[:, swept], pending.scores[swept], means[swept], added[swept])

    kept, rows = _thinned(model, belief.clock, events)
    rows = np.where(kept, rows, events.rows)
    kept |= (probabilities > 0.02).any(axis=0) & (belief.clock - events.onset < 2 * model.life[events.channel])
    # A step in an input may yet prove to be a bias of its meter, and a bias a step that acts late.
    levels, lasting = model.part[events.channel] == Effect.LEVEL, model.lasting[events.channel]
    for member in choice.members[levels[choice.members]].tolist():
        other = (model.role[events.channel] == Role.INPUT) if lasting[member] else lasting
        kept |= levels & other & (np.abs(events.onset - events.onset[member]) <= lasting[member])
    kept[choice.members], kept[accepted], kept[revised] = True, False, True
    places = np.flatnonzero(kept)
    events = events._replace(rows=rows, log_odds=events.log_odds + np.log(rows / events.rows))
    rest, overlaps, signatures = pending.among(places), overlaps[:, places], pending.signatures[:, swept]
    moves, information = covariance @ overlaps, rest.earlier
    information -= overlaps.T @ moves
    waiting = np.delete(np.arange(len(choice.members)), done)
    return belief._replace(
        mean=belief.mean + signatures @ sizes,
        covariance=belief.covariance + signatures @ covariance @ signatures.T,
        pending=Hypotheses.of(
            events.take(places), rest.signatures - signatures @ moves, rest.scores - sizes @ overlaps, information
        ),
        members=places.searchsorted(choice.members[waiting]),
        variances=choice.variances[waiting],
        learned=learned.counting(model, believed.take(done), choice.sizes[done]),
        accepted=believed.take(done),
        changes=(*belief.changes, *changes)[-MOST_CHANGES:],
    )


def _decided(model: ErrorModel, clock: int, events: Events, choice: Choice, probabilities: Array) -> Mask:
    """The members to accept: those that are sure once half their life is over, and any at the end of it."""
    channels, ages = events.channel[choice.members], clock - events.onset[choice.members]
    sure = (probabilities[:-1] * (events.channel == channels[:, None])).sum(axis=1) > tuning.SURE
    # An event that a missing term is needed for may have a simpler explanation, once the term has failed.
    sure &= (model.part[channels] == Effect.OUTLIER) | ~(model.part[channels] == Effect.TERM).any()
    done = ages >= model.life[channels] * np.where(sure, 0.5, 2)
    waiting = np.flatnonzero(~done)
    done[waiting[np.argsort(-ages[waiting] / model.life[channels[waiting]])[:-MOST_MEMBERS]]] = True
    # A subject's changes are recorded in order of time.
    subjects, lasting = model.subject[channels], model.lasting[channels]
    return done | (lasting & ((subjects == subjects[:, None]) & (ages <= ages[:, None]) & done & lasting).any(axis=1))


def _thinned(model: ErrorModel, clock: int, events: Events) -> tuple[Mask, Array]:
    """Which onsets stay as they grow older, and for how many rows each then stands: a few in every doubling of age."""
    ages, life = clock - events.onset, model.life[events.channel]
    slow = life > 16 * tuning.EPOCH
    spacing = 2.0 ** np.floor(np.log2(np.maximum(ages / np.where(slow, 3, 2), 1)))
    first = events.onset == 0
    kept = (ages < np.where(first, 2 * np.maximum(life, 8 * tuning.EPOCH), life)) & (events.onset % spacing == 0)
    return kept, np.where(first, events.rows, np.maximum(events.rows, spacing))
