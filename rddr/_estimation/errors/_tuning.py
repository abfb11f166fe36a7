"""Every number that tunes the error model and the event test. docs/methods.md gives the same tables.

A size is in units of its subject: a meter's sigma; for an input or a state, the change that one reading would show
by one sigma; for a parameter, 1 % of its value.
"""

from enum import IntEnum
from math import inf
from typing import NamedTuple


class Role(IntEnum):
    """What an event can happen to."""

    STATE = 0
    INPUT = 1
    PARAMETER = 2
    METER = 3


class Effect(IntEnum):
    """What an event changes. A repair undoes both the level and the slope of a faulty meter.

    A term is one that the balances lack: the share of an input that acts late, or a flow in proportion to a state.
    """

    LEVEL = 0
    SLOPE = 1
    REPAIR = 2
    NOISE = 3
    OUTLIER = 4
    TERM = 5


class Kind(NamedTuple):
    """A kind of event."""

    role: Role
    part: Effect
    rate: float
    """Its probability in one row, for one subject."""
    size: float
    """The scale of the prior on its size, which has heavy tails. That of a slope is per row."""
    largest: float
    """The size beyond which that prior falls quickly."""
    at_start: float
    """The probability that it has happened before the first row."""
    life: int
    """Rows for which an onset is kept as a hypothesis."""


KINDS = {
    "outlier": Kind(Role.METER, Effect.OUTLIER, 2e-3, 8.0, inf, 2e-3, 4),
    "noise": Kind(Role.METER, Effect.NOISE, 0.0, 1.0, inf, 0.0, 4),
    "bias": Kind(Role.METER, Effect.LEVEL, 2e-5, 6.0, inf, 3e-3, 64),
    "drift": Kind(Role.METER, Effect.SLOPE, 1e-5, 0.03, 0.2, 1e-3, 512),
    "repair": Kind(Role.METER, Effect.REPAIR, 2e-3, 0.1, 1.0, 0.0, 32),
    "step": Kind(Role.INPUT, Effect.LEVEL, 4e-3, 5.0, 1e3, 0.0, 16),
    "ramp": Kind(Role.INPUT, Effect.SLOPE, 4e-3, 0.25, 1e2, 0.0, 32),
    "parameter step": Kind(Role.PARAMETER, Effect.LEVEL, 1e-5, 5.0, 30.0, 3e-2, 64),
    "parameter drift": Kind(Role.PARAMETER, Effect.SLOPE, 1e-5, 0.07, 1.0, 3e-2, 512),
    "state jump": Kind(Role.STATE, Effect.LEVEL, 1e-5, 6.0, 1e3, 0.3, 16),
    "leak": Kind(Role.STATE, Effect.SLOPE, 1e-5, 0.6, 1e2, 3e-2, 64),
    "dead time": Kind(Role.INPUT, Effect.TERM, 0.0, 0.3, 1.0, 5e-2, 2**30),
    "missing term": Kind(Role.STATE, Effect.TERM, 0.0, 0.02, 1.0, 3e-2, 2**30),
}

DELAYS = (1, 2, 4, 7, 12)
"""The dead times that are tried, in rows. Each has the probability of its kind, over the square of its length."""
EPOCH = 8
"""Rows between two revisions, in which variances are learned, events accepted and hypotheses thinned."""
SURE = 0.99
"""The probability at which an event is accepted before the end of its life."""
SOUND = 2.0
"""The largest offset of a sound meter, in sigmas."""
FAR = 12.0
"""In sigmas. Rival explanations that differ by less are averaged; beyond it the likeliest is taken."""

FIRST_NOISE, FIRST_MEMORY = 0.9, 0.6
"""A meter's noise and its correlation from row to row, until they have been learned."""
LEAST_NOISE = 0.15
"""White noise that every meter is taken to have."""
COMPRESSED_SHARE, COMPRESSED_MEMORY = 0.2, 0.5
"""A signal with this share of its readings on straight lines is compressed. Its noise is then its sigma at least."""
FIRST_WALK, FIRST_SLOPE = 0.02, 0.02
"""The standard deviations of an input's change, and of its slope's, until they have been learned."""
STILLEST = 0.004
"""The least that those two can become, as a share of the size of a step and of a ramp."""
SLOPE_MEMORY = 0.93
"""The share of an input's slope that is left a row later."""
FORGETTING = 0.985
"""The share of the evidence on variances and rates that is left an epoch later."""
INPUT_EVIDENCE, MODEL_EVIDENCE = 5.0, 15.0
"""Standard errors at which a variance is raised at once: an input's or a meter's, and the model's."""
MODEL_FAILURES = 3
"""From this many recent events in the states and parameters, they count as evidence of process noise."""
PARAMETER_SIGMAS = {0.3: 0.35, 1.0: 0.25, 3.0: 0.3, 9.0: 0.1}
"""How wrong a model's parameters may be as a whole, with the prior probability of each."""
SPARE_OFFSETS = {0.1: 0.5, 0.3: 0.3, 0.6: 0.15, 1.0: 0.05}
"""The same for the part of the meters' offsets that is beyond what their noise leaves of sigma."""
