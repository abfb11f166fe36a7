"""Learning the variances and the meters' memory.

Noise is many small events, so the scores of the pending hypotheses give the gradient of the marginal likelihood by
each variance, `Σ (s² - I) / 2`, and Fisher's information (Koopman and Shephard, 1992). Each epoch takes one step of
recursive maximum likelihood with what it has added to both.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rddr._contracts._model import Array, Mask
from rddr._estimation.errors import _tuning as tuning
from rddr._estimation.errors._hypotheses import Events, EventSet, Hypotheses
from rddr._estimation.errors._model import ErrorModel
from rddr._estimation.errors._tuning import Role

if TYPE_CHECKING:
    from rddr._estimation.errors._learning import Learned


class Sums(NamedTuple):
    """What some hypotheses say of the variances, and of the memories."""

    gradient: Array
    fisher: Array
    trace: Array
    memory_gradient: Array
    memory_fisher: Array

    @classmethod
    def of(cls, model: ErrorModel, events: Events, scores: Array, information: Array) -> Sums:
        shares = (model.variance_of[events.channel] == np.arange(len(model.learned))[:, None]) * events.rows
        # An error in a memory is a change of the noise, in proportion to the noise a row earlier.
        noises = np.flatnonzero(events.noise_before)
        meters = model.meter[events.channel[noises]]
        regressors = (meters == np.arange(model.meters)[:, None]) * events.noise_before[noises]
        return cls(
            0.5 * shares @ (scores**2 - information.diagonal()),
            0.5 * shares @ (information * information) @ shares.T,
            shares @ information.diagonal(),
            regressors @ scores[noises],
            np.einsum("ij,ij->i", regressors @ information.take(noises, 0).take(noises, 1), regressors),
        )


def with_variances(model: ErrorModel, learned: Learned, pending: Hypotheses, choice: EventSet) -> Learned:
    """After an epoch, with the members of `choice` allowed for."""
    new, whole = _sums(model, pending, choice)
    # The first epochs were weighed with variances that were mere guesses, so they are forgotten sooner.
    kept = min(tuning.FORGETTING, learned.epochs / (learned.epochs + 0.7))
    information, compressed = kept * learned.information + new.fisher, learned.straight > tuning.STRAIGHT
    variances, covariance = _stepped(model, learned, new.gradient, information, kept, compressed)

    # What the step leaves of the gradient gathers. It raises a variance that is far too small, or switches one on.
    on, role = learned.variances > 0, model.role[model.learned]
    explained, of_model = information[:, on] @ covariance, (role == Role.STATE) | (role == Role.PARAMETER)
    evidence = kept * learned.evidence + new.gradient - explained @ new.gradient[on]
    left = information.diagonal() - ~on * np.einsum("ij,ij->i", explained, information[:, on])
    left = np.maximum(left, 0) + 1 / model.sizes[model.learned] ** 4
    scores = evidence / np.sqrt(left) / np.where(of_model, tuning.FAILURES, 1) / tuning.EVIDENCE
    scores[role == Role.PARAMETER] /= 2  # Noise on the states follows the readings as well, and does less harm.
    if scores.max() > 1:
        # That the inputs move more than was thought is likelier than anything else.
        subjects = model.subject[model.learned]
        raised = (
            (scores > 1) & (role == Role.INPUT) & (scores >= (scores * (subjects == subjects[:, None])).max(axis=1))
        )
        variances += evidence / left * (raised if raised.any() else scores == scores.max())
        evidence = 0 * evidence
    # What is known of a variance is known relative to it, and to the others that it is seen among.
    seen = 2 * whole.fisher.diagonal() / (np.abs(whole.trace) + 1e-100)
    shrinking = 1 / np.maximum(1 + (variances - learned.variances) * seen, 0.5)

    memory_information = kept * learned.memory_information + np.maximum(new.memory_fisher, 0)
    memory = learned.memory + np.clip(new.memory_gradient / (memory_information + 10), -0.3, 0.3)
    # Noise with a long memory is hard to tell from the plant, so it is not taken to add up to much more than sigma.
    changes = learned._replace(variances=variances, memory=np.zeros(model.meters)).noises(model)
    longest = np.sqrt(1 - changes / np.maximum(1.2, 2 * changes))
    return learned._replace(
        variances=variances,
        evidence=np.where(of_model, evidence, np.maximum(evidence, 0)),
        information=information * shrinking * shrinking[:, None],
        memory=np.clip(memory, 0, np.minimum(longest, np.where(compressed, tuning.FIRST_MEMORY, 0.98))),
        memory_information=memory_information,
    )


def _sums(model: ErrorModel, pending: Hypotheses, choice: EventSet) -> tuple[Sums, Sums]:
    """What this epoch has added, and the whole of what the pending hypotheses say."""
    events, members = pending.events, choice.members
    # Older lasting events have been thinned by their evidence, so those that are left are no fair sample.
    oldest = model.lasting[events.channel] * (events.onset - 3 * tuning.EPOCH).max(initial=0)
    chosen = np.flatnonzero((model.variance_of[events.channel] >= 0) & (events.onset > oldest))
    now = choice.allowed_for(chosen, pending.scores, pending.information(chosen))
    whole = Sums.of(model, events.take(chosen), *now)
    old, known = chosen[: chosen.searchsorted(len(pending.earlier))], members < len(pending.earlier)
    members, variances = members[known], choice.variances[known]
    earlier = EventSet.of(members, events.mean, variances, pending.earlier[members], pending.earlier_scores)
    then = earlier.allowed_for(old, pending.earlier_scores, pending.earlier.take(old, 0).take(old, 1))
    new = Sums(*map(np.subtract, whole, Sums.of(model, events.take(old), *then)))
    # An event that has been found since can take information away, which no row does.
    lengths = np.sqrt(whole.fisher.diagonal()) + 1e-100
    strengths, directions = np.linalg.eigh(new.fisher / lengths / lengths[:, None])
    directions = directions * lengths[:, None] * np.sqrt(np.maximum(strengths, 0))
    return new._replace(fisher=directions @ directions.T), whole


def _stepped(
    model: ErrorModel, learned: Learned, gradient: Array, information: Array, kept: float, compressed: Mask
) -> tuple[Array, Array]:
    """The variances after a damped step of Fisher's scoring, and the covariance of those that are switched on."""
    role, meters = model.role[model.learned], model.meter[model.learned]
    variances, of_meter, noises = learned.variances.copy(), role == Role.METER, learned.noises(model)[meters]
    # An epoch may change a variance by about its own size; but it is slow to take a meter's noise beyond its sigma.
    on = variances > 0
    reach = (variances * np.select([of_meter & (noises > 0.7) & (gradient > 0), of_meter], [0.15, 1.0], 3.0))[on]
    scales = reach * reach[:, None]
    covariance = np.linalg.inv(information[on][:, on] * scales + np.eye(len(reach))) * scales
    # What the readings cannot tell, as of a meter that is hardly checked, returns to where it began.
    pull = of_meter * 2 * (kept - 1) * np.log(noises / tuning.FIRST_NOISE**2 + 1e-100) / (variances + 1e-100)
    variances[on] = np.maximum(variances[on] + covariance @ (gradient + pull)[on], variances[on] / 2)
    # A compressed signal is smooth between its kinks, but no nearer to the truth for that.
    least = np.where(compressed, 1 - tuning.FIRST_MEMORY**2, 0.01)[meters]
    least = np.where(of_meter, least, (tuning.STILLEST / tuning.LARGE * model.sizes[model.learned]) ** 2)
    shown = variances**2 * information.diagonal() > 0.1
    return np.where(of_meter | (role == Role.INPUT), np.maximum(variances, least), variances * shown), covariance
