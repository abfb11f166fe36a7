"""Lasting events, as the changes that they made to a meter's offset, a parameter or a balance."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rddr._contracts._model import Mask
from rddr._estimation.errors._model import ErrorModel
from rddr._estimation.errors._rivals import look_alikes
from rddr._estimation.errors._selection import Choice
from rddr._estimation.errors._tuning import Effect

if TYPE_CHECKING:
    from rddr._estimation.errors._belief import Belief


class Change(NamedTuple):
    """One event. Its numbers are in the model's units; a meter's are in the sigmas of its readings."""

    subject: str
    role: int
    part: int
    time: float
    at_start: bool
    before: float
    """The level just before it."""
    before_sigma: float
    size: float
    """What it added to the level, or to the slope."""
    size_sigma: float
    rivals: tuple[str, ...]
    """The other subjects in which an event would explain the readings nearly as well."""
    doubts_model: bool = False
    """Whether it is a meter's, and one of those subjects is a state."""


def changes_of(model: ErrorModel, belief: Belief, choice: Choice, chosen: Mask) -> list[Change]:
    """Of the `chosen` members that last and are significant. Once a subject has changed, all its events count."""
    clock, mean, covariance, pending = belief[:4]
    members, _, _, sizes, of_sizes = choice.chosen
    events, signatures = pending.events.take(members), pending.signatures[:, members]
    subjects, parts, changes = model.subject[events.channel], model.part[events.channel], []
    steps = np.where(parts == Effect.SLOPE, 0.0, events.amounts[:, 0])
    slopes = np.where(parts == Effect.SLOPE, events.amounts[:, 0], events.amounts[:, 1])
    significant = model.lasting[events.channel] & (choice.own_log_odds > model.level)
    changed = {change.subject for change in belief.changes} | {
        model.levels[each].name for each in subjects[significant]
    }
    significant = model.lasting[events.channel] & np.array(
        [model.levels[each].name in changed for each in subjects], bool
    )
    pairs = look_alikes(model, pending.events, choice, choice.probabilities()[0])
    for member in sorted(
        np.flatnonzero(chosen & significant).tolist(), key=lambda each: (events.onset[each], parts[each])
    ):
        subject, onset = int(subjects[member]), events.onset[member]
        back = np.zeros(model.size)
        back[model.slope_of[subject]] = onset - clock
        back[subject] = 1.0
        later = (
            (subjects == subject)
            & (2 * events.onset + (parts == Effect.SLOPE) >= 2 * onset + (parts[member] == Effect.SLOPE))
            & model.lasting[events.channel]
        )
        by_sizes = back @ signatures - later * (steps + slopes * (onset - events.onset))
        variance = back @ covariance @ back + by_sizes @ of_sizes @ by_sizes
        alike = [model.subject[pending.events.channel[other]] for own, other in pairs if own == member]
        amount = events.amounts[member, 0]
        changes.append(
            Change(
                model.levels[subject].name,
                int(model.roles[subject]),
                int(parts[member]),
                float(events.time[member]),
                bool(onset == 0),
                float(back @ mean + by_sizes @ sizes),
                float(np.sqrt(max(variance, 0))),
                float(amount * sizes[member]),
                float(abs(amount) * np.sqrt(of_sizes[member, member])),
                tuple(model.levels[each].name for each in alike),
                bool(subject >= model.plant and min(alike, default=model.states) < model.states),
            )
        )
    return changes
