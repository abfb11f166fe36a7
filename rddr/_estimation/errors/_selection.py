"""The one test: which of the pending events have happened, and which others would do nearly as well."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rddr._contracts._model import Array, Indices, Mask
from rddr._estimation.errors._hypotheses import Events, Hypotheses, posterior
from rddr._estimation.errors._model import ErrorModel
from rddr._estimation.errors._tuning import Role

MOST_MOVES = 40
MOST_RIVALS = 24
"""Limits on the work of a row."""


class Choice(NamedTuple):
    """A set of events, and the evidence for every change of it by one.

    The tables have a row for the set without each member in turn, and a last row for the whole set. In each, a column
    is for one more event.
    """

    members: Indices
    variances: Array
    """Of the members' priors, widened to suit their sizes."""
    overlaps: Array
    sizes: Array
    covariance: Array
    log_odds: Array
    other_sizes: Array
    other_variances: Array

    @property
    def own_log_odds(self) -> Array:
        """Of each member, against the set without it."""
        return self.log_odds[np.arange(len(self.members)), self.members]

    def only(self, kept: Mask) -> Choice:
        """Some of the members, for `allowing_for`."""
        return self._replace(members=self.members[kept], variances=self.variances[kept], overlaps=self.overlaps[kept])

    def probabilities(self) -> tuple[Array, Array]:
        """In each row of the tables: of each event, and of none."""
        top = self.log_odds.max(axis=1, keepdims=True, initial=0.0)
        weights, none = np.exp(np.maximum(self.log_odds - top, -50.0)), np.exp(-top[:, 0])
        totals = weights.sum(axis=1) + none
        return weights / totals[:, None], none / totals


def allowing_for(
    choice: Choice, events: Events, scores: Array, chosen: Indices, information: Array
) -> tuple[Array, Array]:
    """The scores and the `information` of some hypotheses, if the members have happened."""
    members, overlaps = choice.members, choice.overlaps[:, chosen]
    sizes, covariance = posterior(choice.overlaps[:, members], scores[members], events.mean[members], choice.variances)
    return scores[chosen] - sizes @ overlaps, information - overlaps.T @ (covariance @ overlaps)


def choose(pending: Hypotheses, members: Indices, variances: Array, recent: int, faults: Mask) -> Choice:
    """The likeliest set, from the one of the row before.

    Args:
        pending: The hypotheses.
        members: The set to start from, with the `variances` of its priors.
        recent: The onset from which events are still in doubt.
        faults: The events that a missing term may make needless.
    """
    search = _Search(pending)
    best = search.climb(members, variances)
    if np.isin(best.members, members).all():
        return best
    # A new event may only be making up for a wrong choice beside it, and no single swap undoes such a pair.
    # So the search starts again: without each recent event in turn; and from nothing, if the new one is not recent.
    young = pending.events.onset[best.members] >= recent
    starts = [
        (~young, np.array([banned])) for banned in np.sort(best.members[young])[-3:] if np.count_nonzero(young) > 1
    ]
    if not young[~np.isin(best.members, members)].all() and len(young) > 1:
        starts.append((np.zeros(len(young), bool), members[:0]))
    # A step that acts late passes for a bias and then a leak, so the search also starts again with no such fault.
    if faults[best.members].any():
        starts.append((~faults[best.members], np.flatnonzero(faults)))
    first = best
    for kept, banned in starts:
        other = search.climb(first.members[kept], first.variances[kept], banned)
        if search.log_posterior(other) > search.log_posterior(best) + 0.01:
            best = search.climb(other.members, other.variances)
    return best


class _Search:
    """Forward selection, with removals and swaps."""

    def __init__(self, pending: Hypotheses) -> None:
        self._pending = pending
        self._overlaps: dict[int, Array] = {}

    def climb(self, members: Indices, variances: Array, banned: Indices | None = None) -> Choice:
        for _ in range(MOST_MOVES):
            choice = self._weigh(members, variances)
            if not choice.log_odds.size:
                break
            if banned is not None:
                choice.log_odds[:, banned] = -np.inf
            rows, others = np.arange(len(members) + 1), choice.log_odds.argmax(axis=1)
            reached = choice.log_odds[rows, others]
            gains = np.maximum(reached, 0) - np.append(choice.own_log_odds, 0.0)
            suited = choice.other_variances[rows[:-1], members]
            if gains[row := gains.argmax()] > 1e-3:
                kept, added = rows[:-1] != row, [row] if reached[row] > 0 else []
                members = np.concatenate((members[kept], others[added]))
                variances = np.concatenate((suited[kept], choice.other_variances[added, others[added]]))
            elif np.count_nonzero((suited > 2 * variances) | (2 * suited < variances)):
                variances = np.sqrt(suited) * np.sqrt(variances)
            else:
                break
        return choice

    def log_posterior(self, choice: Choice) -> float:
        events, members = self._pending.events, choice.members
        scores, means, information = self._pending.scores[members], events.mean[members], choice.overlaps[:, members]
        fit = means @ scores + choice.sizes @ (scores - information @ means)
        volume = np.linalg.slogdet(choice.covariance)[1] - np.log(choice.variances).sum()
        return float((fit + volume) / 2 + (events.log_odds[members] + self._tail(members, choice.variances)).sum())

    def _weigh(self, members: Indices, variances: Array) -> Choice:
        pending, events, count = self._pending, self._pending.events, len(members)
        if new := [each for each in members.tolist() if each not in self._overlaps]:
            self._overlaps.update(zip(new, pending.overlaps(np.array(new)), strict=True))
        overlaps = np.array([self._overlaps[each] for each in members.tolist()]).reshape(count, len(pending.scores))
        sizes, covariance = posterior(overlaps[:, members], pending.scores[members], events.mean[members], variances)
        moves, spreads = covariance @ overlaps, covariance.diagonal()[:, None]
        scores, information = np.empty((2, count + 1, len(pending.scores)))
        scores[:] = pending.scores - sizes @ overlaps
        information[:] = np.maximum(pending.diagonal - np.einsum("ij,ij->j", overlaps, moves), 1e-13 * pending.diagonal)
        scores[:count] += moves * (sizes[:, None] / spreads)
        information[:count] += moves * moves / spreads

        excess, priors = scores - information * events.mean, events.variance + np.zeros(scores.shape)
        squares, shrinking = excess * excess, 1 + priors * information
        log_odds = squares * priors / shrinking - np.log(shrinking)
        # The prior has heavy tails: for a large event, a wider Gaussian that has less probability.
        if len((large := np.nonzero(squares > 3 * information * shrinking + 1e-200))[0]):
            wider = (excess[large] / information[large]) ** 2
            ratio = 1 + wider * information[large]
            with_wider = squares[large] * wider / ratio - np.log(ratio) + 2 * self._tail(large[1], wider)
            better = with_wider > log_odds[large]
            large = large[0][better], large[1][better]
            log_odds[large], priors[large], shrinking[large] = with_wider[better], wider[better], ratio[better]
        log_odds = 0.5 * (log_odds + events.mean * (scores + excess)) + events.log_odds
        own = log_odds[np.arange(count), members]
        log_odds[:, members] = -np.inf
        log_odds[np.arange(count), members] = own
        others = events.mean + excess * priors / shrinking
        return Choice(members, variances, overlaps, sizes, covariance, log_odds, others, priors)

    def _tail(self, chosen: Indices, variances: Array) -> Array:
        events = self._pending.events
        beyond = variances / events.largest[chosen] ** 2
        return 0.5 * events.tails[chosen] * np.log(events.variance[chosen] / variances) - 0.5 * beyond


def look_alikes(model: ErrorModel, events: Events, choice: Choice, probabilities: Array) -> list[tuple[int, int]]:
    """For the lasting members, the events in other subjects that the readings cannot tell from them.

    Returns:
        Pairs of a member and the likeliest event of a subject. Between a meter and the model, the priors can only
        guess, so the readings alone must tell them apart.
    """
    pairs = []
    for member in np.flatnonzero(model.lasting[events.channel[choice.members]]).tolist():
        own, evidence = choice.members[member], choice.log_odds[member]
        if evidence[own] < -np.log(model.alpha):
            continue
        near = np.flatnonzero(probabilities[member] > 1e-5)
        near = near[model.lasting[events.channel[near]]]
        near = near[np.argsort(-evidence[near], kind="stable")]
        subjects, ours = model.subject[events.channel[near]], model.subject[events.channel[own]]
        across = (model.roles[subjects] == Role.METER) != (model.roles[ours] == Role.METER)
        alike = evidence[near] - events.log_odds[near] > evidence[own] - events.log_odds[own] + 2 * np.log(model.alpha)
        likely = np.bincount(subjects, probabilities[member, near], len(model.roles))[subjects] > model.alpha
        named = np.flatnonzero((likely | (across & alike)) & (subjects != ours))
        pairs += [
            (member, int(near[each])) for each in np.sort(named[np.unique(subjects[named], return_index=True)[1]])
        ]
    return pairs


def rivals(model: ErrorModel, pending: Hypotheses, choice: Choice) -> tuple[Array, Array, Array]:
    """The likeliest other sets.

    Returns:
        A column for each, with the change that it makes to `z`; their probabilities; and their weights in the band,
        which must reach every look-alike.
    """
    (others, none), count = choice.probabilities(), len(choice.members)
    banded = others.copy()
    for pair in look_alikes(model, pending.events, choice, others):
        banded[pair] = max(banded[pair], 0.25)
    banded[np.arange(count), choice.members] = 0.0
    rows, columns = np.divmod(np.flatnonzero(banded > 1e-3), max(banded.shape[1], 1))
    best = np.argsort(-banded[rows, columns], kind="stable")[:MOST_RIVALS]
    rows, columns, dropped = rows[best], columns[best], np.flatnonzero(none[:count] > 1e-3)
    sizes = np.concatenate((choice.other_sizes[rows, columns], np.zeros(len(dropped))))
    weights = [np.concatenate((table[rows, columns], none[dropped])) for table in (others, banded)]
    rows, columns = np.concatenate((rows, dropped)), np.concatenate((columns, choice.members[dropped]))
    # The other members make room for the new event, and then take up the share of the one that has left.
    changes = -(choice.covariance @ choice.overlaps[:, columns]) * sizes
    (left,) = np.nonzero(rows < count)
    gone = rows[left]
    changes[:, left] -= choice.covariance[:, gone] * (
        (choice.sizes[gone] + changes[gone, left]) / choice.covariance[gone, gone]
    )
    return (
        pending.signatures[:, choice.members] @ changes + pending.signatures[:, columns] * sizes,
        weights[0],
        weights[1],
    )
