"""The one test: which of the pending events have happened."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rddr._contracts._model import Array, Indices, Mask
from rddr._estimation.errors._hypotheses import Events, EventSet, Hypotheses

MOST_MOVES = 40
"""A limit on the work of a row."""


class Choice(NamedTuple):
    """A set of events, and the evidence for every change of it by one.

    The tables have a row for the set without each member in turn, and a last row for the whole set. In each, a column
    is for one more event: its log odds, its size, and the variance of its prior, widened to suit that size.
    """

    chosen: EventSet
    log_odds: Array
    sizes: Array
    variances: Array
    own_log_odds: Array
    """Of each member, against the set without it."""

    def probabilities(self) -> tuple[Array, Array]:
        """In each row of the tables: of each event, and of none."""
        top = self.log_odds.max(axis=1, keepdims=True, initial=0.0)
        weights, none = np.exp(np.maximum(self.log_odds - top, -50.0)), np.exp(-top[:, 0])
        totals = weights.sum(axis=1) + none
        return weights / totals[:, None], none / totals


def choose(pending: Hypotheses, start: EventSet, recent: int, faults: Mask) -> Choice:
    """The likeliest set, by forward selection with removals and swaps.

    Args:
        pending: The hypotheses.
        start: The set of the row before, with this row's evidence.
        recent: The onset from which events are still in doubt.
        faults: The channels whose events a missing term may make needless.
    """
    best = first = _climb(pending, start)
    members, events = best.chosen.members, pending.events
    new = (members[:, None] != start.members).all(axis=1)
    if pending.recent and not new.any():
        return best
    # A new event may only be making up for a wrong choice beside it, and no single swap undoes such a pair.
    # So the search starts again: without each related event in turn; and from nothing, if the new one is not recent
    # or an epoch begins.
    young, faults = events.onset[members] >= recent, faults[events.channel] & (events.onset > 0)
    beside = young & _related(pending, best.chosen, new)
    starts = [(~beside, banned) for banned in np.sort(members[beside])[-3:, None] if np.count_nonzero(beside) > 1]
    if not (pending.recent and young[new].all()) and len(young) > 1:
        starts.append((np.zeros(len(young), bool), members[:0]))
    # A step that acts late passes for a bias and then a leak, so the search also starts again with no such fault.
    if faults[members].any():
        starts.append((~faults[members], np.flatnonzero(faults)))
    for kept, banned in starts:
        other = _climb(pending, first.chosen.changed(pending, first.chosen.variances, kept), banned).chosen
        if _log_posterior(pending, other) > _log_posterior(pending, best.chosen) + 0.01:
            best = _climb(pending, other)
    return best


def _related(pending: Hypotheses, chosen: EventSet, new: Mask) -> Mask:
    """The members that share their row, their channel or some of their evidence with a `new` one."""
    events, information = pending.events, chosen.overlaps[:, chosen.members]
    shared = 100 * information**2 > information.diagonal() * information.diagonal()[:, None]
    for column in (events.onset[chosen.members], events.channel[chosen.members]):
        shared |= column == column[:, None]
    return new @ shared


def _climb(pending: Hypotheses, chosen: EventSet, banned: Indices | None = None) -> Choice:
    for _ in range(MOST_MOVES):
        choice, (members, variances, overlaps, *_) = _weigh(pending, chosen), chosen
        if not choice.log_odds.size:
            break
        if banned is not None:
            choice.log_odds[:, banned] = -np.inf
        rows, others = np.arange(len(members) + 1), choice.log_odds.argmax(axis=1)
        reached, suited = choice.log_odds[rows, others], choice.variances[rows[:-1], members]
        gains = np.maximum(reached, 0)
        gains[:-1] -= choice.own_log_odds
        if gains[row := gains.argmax()] > 1e-3:
            kept, added = rows[:-1] != row, [row] if reached[row] > 0 else []
            members = np.concatenate((members[kept], others[added]))
            variances = np.concatenate((suited[kept], choice.variances[added, others[added]]))
            overlaps = np.concatenate((overlaps[kept], pending.overlaps(others[added])))
        elif np.count_nonzero(np.abs(np.log2(suited / variances)) > 1):
            variances = np.sqrt(suited) * np.sqrt(variances)
        else:
            break
        chosen = EventSet.of(members, pending.events.mean, variances, overlaps, pending.scores)
    return choice


def _weigh(pending: Hypotheses, chosen: EventSet) -> Choice:
    (members, _, overlaps, sizes, covariance), events = chosen, pending.events
    count, each = len(members), np.arange(len(members))
    scores, information = np.empty((2, count + 1, len(pending.scores)))
    scores[:], information[:] = pending.scores, pending.diagonal
    if count:
        moves, variances = covariance @ overlaps, covariance.diagonal()[:, None]
        scores -= sizes @ overlaps
        information[:] = np.maximum(pending.diagonal - np.einsum("ij,ij->j", overlaps, moves), 1e-13 * pending.diagonal)
        scores[:count] += moves * (sizes[:, None] / variances)
        information[:count] += moves * moves / variances

    excess, priors = scores - information * events.mean, events.variance + np.zeros(scores.shape)
    squares, shrinking = excess * excess, 1 + priors * information
    log_odds = squares * priors / shrinking - np.log(shrinking)
    # The prior has heavy tails: for a large event, a wider Gaussian that has less probability.
    if len(large := np.flatnonzero(squares > 3 * information * shrinking + 1e-200)):
        wider = (excess.take(large) / information.take(large)) ** 2
        ratio = 1 + wider * information.take(large)
        odds = squares.take(large) * wider / ratio - np.log(ratio) + 2 * _tail(events, large % len(events.mean), wider)
        better = odds > log_odds.take(large)
        for table, values in ((log_odds, odds), (priors, wider), (shrinking, ratio)):
            table.put(large[better], values[better])
    log_odds = 0.5 * (log_odds + events.mean * (scores + excess)) + events.log_odds
    own = log_odds[each, members]
    log_odds[:, members] = -np.inf
    log_odds[each, members] = own
    return Choice(chosen, log_odds, events.mean + excess * priors / shrinking, priors, own)


def _log_posterior(pending: Hypotheses, chosen: EventSet) -> float:
    events, members = pending.events, chosen.members
    scores, means = pending.scores[members], events.mean[members]
    fit = means @ scores + chosen.sizes @ (scores - chosen.overlaps[:, members] @ means)
    volume = np.linalg.slogdet(chosen.covariance)[1] - np.log(chosen.variances).sum()
    return float((fit + volume) / 2 + (events.log_odds[members] + _tail(events, members, chosen.variances)).sum())


def _tail(events: Events, chosen: Indices, variances: Array) -> Array:
    """The log of the probability of priors as wide as these."""
    beyond = variances / events.largest[chosen] ** 2
    return 0.5 * events.tails[chosen] * np.log(events.variance[chosen] / variances) - 0.5 * beyond
