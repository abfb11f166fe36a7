"""What the filter knows. Each row makes a new belief."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rddr._contracts._model import Array
from rddr._estimation.errors import _tuning as tuning
from rddr._estimation.errors._changes import Change
from rddr._estimation.errors._hypotheses import Events, EventSet, Hypotheses
from rddr._estimation.errors._learning import Learned
from rddr._estimation.errors._model import ErrorModel
from rddr._estimation.errors._selection import Choice, choose
from rddr._estimation.errors._tuning import Effect, Role


class Belief(NamedTuple):
    """After a row."""

    clock: int
    """Usual intervals since the first row; -1 before it."""
    mean: Array
    covariance: Array
    """Of `z`, if none of the pending events has happened."""
    pending: Hypotheses
    chosen: EventSet
    """The likeliest set of pending events."""
    learned: Learned
    accepted: Events
    """The events that this row made part of `mean` and `covariance`."""
    changes: tuple[Change, ...]
    """The lasting events that have been accepted."""
    faults: Array
    """For each meter, the offset and the slope that a repair would undo; 0 if it is sound."""

    @classmethod
    def first(cls, model: ErrorModel, mean: Array, covariance: Array, units: Array) -> Belief:
        """Before the first row. `mean` and `covariance` are those of the plant's levels, less the revised priors."""
        learned, size, plant = Learned.first(model), model.size, model.plant
        whole, variances = np.zeros((size, size)), np.zeros(size)
        whole[:plant, :plant] = covariance
        variances[model.noises] = learned.noises(model)
        ramps = model.learned[(model.role[model.learned] == Role.INPUT) & (model.part[model.learned] == Effect.SLOPE)]
        steady = learned.variances[model.variance_of[ramps]] / (1 - tuning.SLOPE_MEMORY**2)
        variances[model.entries[ramps, 0]] = steady * units[model.subject[ramps]] ** 2
        none, blank, faults = Events.none(), np.zeros((0, 0)), np.zeros((model.meters, 2))
        pending = Hypotheses.of(none, np.zeros((size, 0)), none.mean, blank)
        chosen = EventSet(none.channel, none.mean, blank, none.mean, blank)
        mean = np.concatenate((mean, np.zeros(size - plant)))
        return cls(-1, mean, whole + np.diag(variances), pending, chosen, learned, none, (), faults)

    def tested(self, model: ErrorModel) -> Choice:
        """The search for the likeliest set, from `chosen`."""
        faults, events = model.lasting & (len(model.terms) > 0), self.pending.events
        choice = choose(self.pending, self.chosen, self.clock - tuning.EPOCH // 2, faults)
        # A drift in an input's only meter is told from its rivals partly by how the input is assumed to move.
        members = choice.chosen.members
        for member in np.flatnonzero(model.tempered[events.channel[members]] & (choice.own_log_odds > 0)).tolist():
            priors = np.nan_to_num(events.log_odds, neginf=0.0)
            own = (evidence := choice.log_odds[member] - priors)[members[member]]
            choice.log_odds[member] = priors + own + (evidence - own) / (1 + own / tuning.TEMPERING)
        return choice

    def weighted(self, model: ErrorModel, chosen: EventSet) -> EventSet:
        """The test says which readings are outliers, and the estimator's loss what weight they keep."""
        outliers = np.flatnonzero(model.part[self.pending.events.channel[chosen.members]] == Effect.OUTLIER)
        if not len(outliers):
            return chosen
        variances = chosen.variances.copy()
        information = np.maximum(1 / chosen.covariance.diagonal() - 1 / variances, 1e-9 / variances)[outliers]
        weights = np.clip(model.estimator.weight(chosen.sizes[outliers] * np.sqrt(information)), 1e-100, 1.0)
        variances[outliers] = np.minimum(variances[outliers], (1 / weights - 1) / information)
        return chosen.changed(self.pending, variances)

    def events(self, chosen: EventSet) -> Events:
        """The members, with their priors in that set."""
        return self.pending.events.take(chosen.members)._replace(variance=chosen.variances)
