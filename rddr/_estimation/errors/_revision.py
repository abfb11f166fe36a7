"""The end of an epoch: variances are learned, events accepted and hypotheses thinned."""

from __future__ import annotations

import numpy as np

from rddr._contracts._model import Array, Mask
from rddr._estimation.errors._belief import Belief
from rddr._estimation.errors._changes import changes_of
from rddr._estimation.errors._hypotheses import Events, EventSet, Hypotheses
from rddr._estimation.errors._learning import learn, revised_places
from rddr._estimation.errors._model import ErrorModel
from rddr._estimation.errors._rivals import look_alikes
from rddr._estimation.errors._selection import Choice
from rddr._estimation.errors._tuning import EPOCH, SURE, Effect, Role

MOST_MEMBERS, MOST_CHANGES = 16, 2000
"""Limits on work and memory. Beyond so many chosen events, the oldest are accepted."""
LIKELY, REFUTED = 0.02, -1.0
"""For thinning: the probability from which a hypothesis stays, and the log Bayes factor below which it goes."""


def revised(model: ErrorModel, belief: Belief, choice: Choice, weighted: EventSet, at_once: bool) -> Belief:
    """The belief for the next epoch. With `at_once`, variances that have risen also apply to the rows just past."""
    pending, events, before, members = belief.pending, belief.pending.events, belief.learned, choice.chosen.members
    learned, probabilities = learn(model, before, pending, choice.chosen), choice.probabilities()[0]
    pairs = look_alikes(model, events, choice, probabilities, margin=4)  # Acceptance cannot be undone.
    doubted = model.lasting[events.channel[members]] & (choice.own_log_odds < model.level)
    doubted[[own for own, _ in pairs]] = True
    done = _decided(model, belief.clock, events.take(members), events, probabilities, doubted)
    accepted = belief.events(weighted).take(done)

    # Accepting an event and revising a prior both add variance along a signature.
    added, means, priors = np.zeros(len(events.mean)), np.zeros(len(events.mean)), revised_places(model, events)
    added[priors] = learned.priors - before.priors
    if at_once:
        risen = np.append(np.maximum(learned.variances - before.variances, 0), 0)[model.variance_of[events.channel]]
        added += risen * events.rows * (events.onset > max(belief.clock - EPOCH, 0))
    added[members[done]] += accepted.variance
    means[members[done]] = accepted.mean
    places = np.flatnonzero((added != 0) | (means != 0))
    swept = EventSet.of(places, means, added[places], pending.overlaps(places), pending.scores)

    kept, events = _thinned(model, belief.clock, events, choice, probabilities)
    kept[[other for own, other in pairs if not done[own]]] = True
    kept[members], kept[priors] = ~done, True
    places = np.flatnonzero(kept)
    moves = pending.signatures.take(swept.members, 1) @ swept.covariance @ swept.overlaps.take(places, 1)
    evidence = swept.allowed_for(places, pending.scores, pending.information(places))
    rest = Hypotheses.of(events.take(places), pending.signatures.take(places, 1) - moves, *evidence)
    waiting = places.searchsorted(members[~done])
    chosen = EventSet.of(waiting, rest.events.mean, choice.chosen.variances[~done], rest.earlier[waiting], rest.scores)
    new = changes_of(model, belief, choice, done) if model.lasting[accepted.channel].any() else []
    learned, changes = learned.counting(model, accepted, choice.chosen.sizes[done]), (*belief.changes, *new)
    moments = swept.applied(pending, belief.mean, belief.covariance)
    return Belief(belief.clock, *moments, rest, chosen, learned, accepted, changes[-MOST_CHANGES:], belief.faults)


def _decided(
    model: ErrorModel, clock: int, members: Events, events: Events, probabilities: Array, doubted: Mask
) -> Mask:
    """The members to accept: those that are sure once half their life is over, and later all but the `doubted`."""
    channels, ages = members.channel, clock - members.onset
    sure = (probabilities[:-1] * (events.channel == channels[:, None])).sum(axis=1) > SURE
    # An event that a missing term is needed for may have a simpler explanation, once the term has failed.
    sure &= (model.part[channels] == Effect.OUTLIER) | ~(model.part[channels] >= Effect.TERM).any()
    done = (ages >= model.life[channels] * np.where(sure, 0.5, 2)) & ~doubted
    waiting = np.flatnonzero(~done)
    done[waiting[np.argsort(-ages[waiting] / model.life[channels[waiting]])[:-MOST_MEMBERS]]] = True
    # A subject's changes are recorded in order of time.
    subjects, lasting = model.subject[channels], model.lasting[channels]
    return done | (lasting & ((subjects == subjects[:, None]) & (ages <= ages[:, None]) & done & lasting).any(axis=1))


def _thinned(
    model: ErrorModel, clock: int, events: Events, choice: Choice, probabilities: Array
) -> tuple[Mask, Events]:
    """Which onsets stay: two in every doubling of age, each of which then stands for its neighbours, and the likely."""
    channel, onset, members = events.channel, events.onset, choice.chosen.members
    ages, life, lasting, first = clock - onset, model.life[channel], model.lasting[channel], onset == 0
    spacing = 2 ** np.log2(np.maximum(ages / 2, 1)).astype(int)
    kept = (ages < np.where(first, 2 * np.maximum(life, 8 * EPOCH), life)) & (onset % spacing == 0)
    rows = np.where(kept & ~first, np.maximum(events.rows, spacing), events.rows)
    # Should the readings change their mind on a refuted event, a later onset will do. Variances need a fair sample.
    spare = (lasting & (ages >= 2 * EPOCH)) | ((model.variance_of[channel] < 0) & (onset % EPOCH > 0) & (ages > 0))
    kept &= ~(spare & (choice.log_odds < events.log_odds + REFUTED).all(axis=0)) | first
    kept |= (probabilities > LIKELY).any(axis=0) & (lasting | (ages < 2 * life))
    # A step in an input may yet prove to be a bias of its meter, and a bias a step that acts late.
    levels = model.part[channel] == Effect.LEVEL
    for member in members[levels[members]].tolist():
        other = (model.role[channel] == Role.INPUT) if lasting[member] else lasting
        kept |= levels & other & (np.abs(onset - onset[member]) <= lasting[member])
    return kept, events._replace(rows=rows, log_odds=events.log_odds + np.log(rows / events.rows))
