"""The sets of events that would do nearly as well as the likeliest, and the estimate that allows for them."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from rddr._contracts._model import Array
from rddr._estimation.errors import _tuning as tuning
from rddr._estimation.errors._hypotheses import Events, Hypotheses
from rddr._estimation.errors._model import ErrorModel
from rddr._estimation.errors._selection import Choice
from rddr._estimation.errors._tuning import Effect, Role

MOST_RIVALS = 24
"""A limit on the work of a row."""
IN_BAND = 0.25
"""The probability at which a 95 % band just reaches a rival."""


def look_alikes(
    model: ErrorModel, events: Events, choice: Choice, probabilities: Array, margin: float = 2
) -> list[tuple[int, int]]:
    """For the lasting members, the events in other subjects that the readings cannot tell from them.

    Returns:
        Pairs of a member and the likeliest event of a subject. Between a meter and the model, the priors can only
        guess, so the readings alone must tell them apart, by `margin` times the log odds that are significant.
    """
    pairs, members = [], choice.chosen.members
    # That a plant is not at rest in the first row is too common to need a rival.
    channels = events.channel[members]
    faults = model.lasting[channels] & ~(model.jumps[channels] & (events.onset[members] == 0))
    for member in np.flatnonzero(faults & (choice.own_log_odds > model.level)).tolist():
        own, evidence = members[member], choice.log_odds[member]
        near = np.flatnonzero(probabilities[member] > model.alpha ** (2 * margin))
        near = near[(model.lasting | (model.role == Role.STATE))[events.channel[near]]]
        near = near[np.argsort(-evidence[near], kind="stable")]
        subjects, ours = model.subject[events.channel[near]], model.subject[events.channel[own]]
        across = (model.roles[subjects] == Role.METER) != (model.roles[ours] == Role.METER)
        alike = evidence[near] - events.log_odds[near] > evidence[own] - events.log_odds[own] - margin * model.level
        likely = np.bincount(subjects, probabilities[member, near], len(model.roles))[subjects] > model.alpha
        named = np.flatnonzero((likely | (across & alike)) & (subjects != ours))
        firsts = np.sort(named[np.unique(subjects[named], return_index=True)[1]]) if len(named) else named
        pairs += [(member, other) for other in near[firsts].tolist()]
    return pairs


def hedged(
    model: ErrorModel, pending: Hypotheses, choice: Choice, mean: Array, covariance: Array
) -> tuple[Array, Array]:
    """The mean and covariance of `z` over the rivals, from those of the likeliest set."""
    (others, none), (members, _, overlaps, own_sizes, own_covariance) = choice.probabilities(), choice.chosen
    banded, count = others.copy(), len(members)
    for pair in look_alikes(model, pending.events, choice, others):
        banded[pair] = max(banded[pair], IN_BAND)
    banded[np.arange(count), members] = 0.0
    cells = np.flatnonzero(banded > 1e-3)
    cells = cells[np.argsort(-banded.take(cells), kind="stable")[:MOST_RIVALS]]
    (rows, columns), dropped = np.divmod(cells, max(banded.shape[1], 1)), np.flatnonzero(none[:count] > 1e-3)
    if not len(rows := np.concatenate((rows, dropped))):
        return mean, covariance
    columns, sizes = np.concatenate((columns, members[dropped])), np.append(choice.sizes.take(cells), 0.0 * dropped)
    weights, in_band = (np.concatenate((table.take(cells), none[dropped])) for table in (others, banded))
    shifts = pending.signatures.take(columns, 1) * sizes
    if count:
        # The other members make room for the new event, and then take up the share of the one that has left.
        changes, (left,) = -(own_covariance @ overlaps.take(columns, 1)) * sizes, np.nonzero(rows < count)
        gone = rows[left]
        shares = (own_sizes[gone] + changes[gone, left]) / own_covariance[gone, gone]
        changes[:, left] -= own_covariance[:, gone] * shares
        shifts += pending.signatures.take(members, 1) @ changes
    # An error counts against that of the readings, so a mistake costs most where the meters prove to be sound.
    offsets, of_offsets = mean[model.offsets], shifts[model.offsets]
    costs = (model.meters + offsets @ offsets) / (model.meters + ((offsets + of_offsets.T) ** 2).sum(axis=1))
    costs[model.part[pending.events.channel[columns]] == Effect.REPAIR] = 1.0  # The earlier readings stay wrong.
    weights = np.sqrt(weights * in_band)  # The odds between look-alikes are less sure than they seem.
    weights *= costs / (1 + np.bincount(rows, weights * (costs - 1))[rows])
    # Half of a wild reading is of no use to anyone, so the odds of a rival that is far away are sharpened.
    distances = np.abs(model.errors(shifts) - of_offsets).max(axis=0) / (2 * tuning.LARGE)
    weights = expit(logit(np.minimum(weights, 1.0)) * (1 + distances**4))
    return mean + shifts @ weights, covariance + (shifts * np.maximum(in_band, np.minimum(weights, IN_BAND))) @ shifts.T
