"""What a run learns from past rows: variances, the meters' memory, the priors, and the events' rates and sizes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rddr._contracts._model import Array, Indices, Mask
from rddr._estimation.errors import _tuning as tuning
from rddr._estimation.errors._hypotheses import Events, EventSet, Hypotheses
from rddr._estimation.errors._model import ErrorModel
from rddr._estimation.errors._tuning import Effect, Role
from rddr._estimation.errors._variances import with_variances

_SPARE = np.geomspace(tuning.LEAST_NOISE, tuning.SPARE_OFFSET, 4).repeat(4)
_SIGMAS = np.tile(np.geomspace(*tuning.PARAMETER_SIGMAS, 4), 4)
_WEIGHTS = np.outer(*[np.arange(4, 0, -1) / 10] * 2).ravel()
"""The pairs of priors among which the readings choose. The narrower are the likelier."""


class Learned(NamedTuple):
    """What a run has learned. Variances are in the units of their subjects, in the order of `ErrorModel.learned`."""

    variances: Array
    evidence: Array
    """The gradient by each variance that has not been acted on."""
    information: Array
    memory: Array
    memory_information: Array
    priors: Array
    """The variances of the offsets and the assumed parameters, in the order of `ErrorModel.revised`."""
    counts: Array
    """Of each channel's accepted events; `log_sizes` sums their sizes over the usual one, and `rows` the rows."""
    log_sizes: Array
    rates: Array
    sizes: Array
    """Of each channel's next event."""
    latest: Array
    """Each meter's last two readings."""
    straight: Array
    """The share of its recent readings that lie on a straight line with the two before them."""
    rows: float
    epochs: int

    @classmethod
    def first(cls, model: ErrorModel) -> Learned:
        role, part = model.role[model.learned], model.part[model.learned]
        # With no events to follow a step, an input starts as free as its meter can show.
        of_input = np.where((part == Effect.SLOPE) | model.events, tuning.STILLEST, 1.0) ** 2
        of_meter = (tuning.FIRST_NOISE**2 - tuning.LEAST_NOISE**2) * (1 - tuning.FIRST_MEMORY**2)
        variances = np.select([role == Role.INPUT, role == Role.METER], [of_input, of_meter])
        memory, channels = np.where(model.white, 0.0, tuning.FIRST_MEMORY), np.zeros(len(model.role))
        blank = (
            np.zeros((len(variances),) * 2),
            memory,
            np.zeros(model.meters),
            np.zeros(0),
            channels,
            channels,
            model.rates,
            model.sizes,
        )
        learned = cls(
            variances, 0 * variances, *blank, np.full((2, model.meters), np.nan), np.zeros(model.meters), 0.0, 0
        )
        candidates, weights = _candidate_priors(model, learned)
        # In the first row a meter's error is exactly its sigma.
        of_meters = model.role[model.revised] == Role.METER
        return learned._replace(priors=np.where(of_meters, 1 - tuning.FIRST_NOISE**2, weights @ candidates))

    def noises(self, model: ErrorModel) -> Array:
        """The variance of each meter's `c`."""
        noises, channels = np.zeros(model.meters), model.learned[model.part[model.learned] == Effect.NOISE]
        noises[model.meter[channels]] = self.variances[model.variance_of[channels]]
        return noises / (1 - self.memory**2)

    def reading(self, readings: Array) -> Learned:
        """After a row. Its readings may come from a historian that has kept only a few, and joined them by lines."""
        first, second = self.latest
        straight = np.abs(readings - 2 * second + first) < 0.02 * np.abs(second - first)
        change = np.isfinite(readings + first + second) * (straight - self.straight) / 20
        return self._replace(latest=np.array((second, readings)), straight=self.straight + change)

    def counting(self, model: ErrorModel, accepted: Events, sizes: Array) -> Learned:
        """After an epoch's events."""
        counted = (accepted.onset > 0) & ~_is_noise(model, accepted.channel, sizes)
        channels, length = accepted.channel[counted], len(self.counts)
        ratios = np.log(np.clip(np.abs(sizes[counted]) / model.sizes[channels], 0.5, 100.0))
        counts = tuning.FORGETTING * self.counts + np.bincount(channels, minlength=length)
        log_sizes = tuning.FORGETTING * self.log_sizes + np.bincount(channels, ratios, length)
        # What all the channels of its kind have shown has the weight of two events.
        kinds, rates = model.role * len(Effect) + model.part, np.maximum(model.rates, 1e-100)
        shared = (np.bincount(kinds, counts)[kinds] + 1) / (np.bincount(kinds)[kinds] * self.rows + 1 / rates)
        rates = np.minimum((counts + 2) / (self.rows + 2 / shared), 0.5) * (model.rates > 0)
        # One faulty meter or changed parameter is no reason to expect another: the plant's states take the blame first.
        fixed = model.lasting & (model.role != Role.STATE)
        rates, sizes = np.where(fixed, model.rates, rates), model.sizes * np.exp(~fixed * log_sizes / (counts + 2))
        return self._replace(counts=counts, log_sizes=log_sizes, rates=rates, sizes=sizes)


def learn(model: ErrorModel, learned: Learned, pending: Hypotheses, choice: EventSet) -> Learned:
    """At the end of an epoch, with the chosen events allowed for."""
    rows = tuning.FORGETTING * learned.rows + len(pending.recent)
    learned = learned._replace(rows=rows, epochs=learned.epochs + 1)
    if len(model.learned):
        channels, of_model = pending.events.channel[choice.members], model.lasting & (model.role != Role.METER)
        noise, failures = (
            _is_noise(model, channels, choice.sizes),
            of_model[channels] & (pending.events.onset[choice.members] > 0),
        )
        # A model that fails again and again is wrong in its form, so its events are taken as process noise.
        if learned.counts[of_model].sum() + failures.sum() >= tuning.FAILURES:
            noise |= failures
        gross = choice.changed(pending, choice.variances, ~noise)
        learned = with_variances(model, learned, pending, gross)
    if len(model.revised):
        chosen = revised_places(model, pending.events)
        scores, information = choice.allowed_for(chosen, pending.scores, pending.information(chosen))
        candidates, weights = _candidate_priors(model, learned)
        changes = candidates - learned.priors
        systems = np.eye(len(chosen)) + changes[:, :, None] * information
        fits = np.linalg.solve(systems, (changes * scores)[:, :, None])[:, :, 0] @ scores
        evidence = 0.5 * (fits - np.linalg.slogdet(systems)[1])
        weights = weights * np.exp(evidence - evidence.max())
        learned = learned._replace(priors=weights @ candidates / weights.sum())
    return learned


def _is_noise(model: ErrorModel, channels: Indices, sizes: Array) -> Mask:
    """Small outliers and steps. They are the tails of a meter's noise and of an input's movement."""
    return (
        ~model.lasting[channels]
        & np.isin(model.part[channels], (Effect.OUTLIER, Effect.LEVEL))
        & (np.abs(sizes) < 2 * tuning.SOUND)
    )


def revised_places(model: ErrorModel, events: Events) -> Indices:
    """Where the hypotheses are that stand for the revised priors."""
    return events.channel[: events.onset.searchsorted(1)].searchsorted(model.revised)


def _candidate_priors(model: ErrorModel, learned: Learned) -> tuple[Array, Array]:
    """A row for each pair of a spare offset and a parameters' sigma, and the prior probability of each."""
    left = np.maximum(1 - tuning.LEAST_NOISE**2 - learned.noises(model), 0)[model.meter[model.revised]]
    of_meters = np.maximum(left, _SPARE[:, None] ** 2)
    return np.where(model.role[model.revised] == Role.METER, of_meters, _SIGMAS[:, None] ** 2), _WEIGHTS
