"""Every number that tunes the error model and the event test. docs/methods.md gives the same table.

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

    The last two are terms that the balances lack: the share of an input that acts late, or a flow in proportion to a
    state's change; and a flow in proportion to the state itself.
    """

    LEVEL = 0
    SLOPE = 1
    REPAIR = 2
    NOISE = 3
    OUTLIER = 4
    TERM = 5
    LOSS = 6


COMMON, RARE = 3e-3, 1e-5
"""The probability in one row of an outlier or a move, and of a lasting fault."""
FLAWED, MOVING = 0.03, 0.3
"""The probability that a given part of the model is wrong from the first row, and that a state is not at rest there."""
LARGE, FAST, SLOW = 6.0, 0.3, 0.04
"""The usual size of a sudden event, and the usual slopes of a quick and of a slow one."""
NARROW, WIDE = 10.0, 200.0
"""How many times its usual size an event can be: a slow one or one in the model, and a move of the plant."""
EPOCH = 8
"""Rows between two revisions, in which variances are learned, events accepted and hypotheses thinned."""
DELAYS = 1, 2, 4, 6, 9, 12
"""The dead times that are tried, in rows."""
SURE = 0.99
"""The probability at which an event is accepted before the end of its life."""
SOUND = 2.0
"""The largest offset of a sound meter, in sigmas."""
FIRST_NOISE, FIRST_MEMORY, LEAST_NOISE = 0.9, 0.6, 0.15
"""A meter's noise and its correlation from row to row until they have been learned, and its least white noise."""
STRAIGHT = 0.2
"""A signal with this share of its readings on straight lines is compressed. Its noise is then its sigma at least."""
STILLEST, SLOPE_MEMORY = 0.02, 0.93
"""The least standard deviation of an input's change in a row, and the share of its slope that is left a row later."""
PARAMETER_SIGMAS, SPARE_OFFSET = (0.3, 9.0), 0.7
"""The range of how wrong the parameters may be as a whole, and the most that offsets may add to the stated sigmas."""
TEMPERING = 150.0
"""The log odds of a drift in an input's only meter at which its lead over a rival counts for half."""
FORGETTING = 0.985
"""The share of the evidence on variances and rates that is left an epoch later."""
EVIDENCE = 5.0
"""Standard errors at which a variance is raised at once. Process noise needs `FAILURES` times as many."""
FAILURES = 3
"""From this many recent events in the states and parameters, they count as evidence of process noise."""


class Kind(NamedTuple):
    """A kind of event."""

    role: Role
    part: Effect
    rate: float
    """Its probability in one row, for one subject."""
    at_start: float
    """The probability that it has happened before the first row."""
    size: float
    """The scale of the prior on its size, which has heavy tails. That of a slope is per row."""
    reach: float
    """The multiple of that size beyond which the prior falls quickly."""
    life: float
    """Epochs for which an onset is kept as a hypothesis."""


KINDS = {
    "outlier": Kind(Role.METER, Effect.OUTLIER, COMMON, COMMON, LARGE, inf, 0.5),
    "noise": Kind(Role.METER, Effect.NOISE, 0.0, 0.0, 1.0, inf, 0.5),
    "bias": Kind(Role.METER, Effect.LEVEL, RARE, COMMON, LARGE, inf, 8),
    "drift": Kind(Role.METER, Effect.SLOPE, RARE, 0.0, SLOW, NARROW, 64),
    "repair": Kind(Role.METER, Effect.REPAIR, COMMON, 0.0, 1 / NARROW, NARROW, 4),
    "step": Kind(Role.INPUT, Effect.LEVEL, COMMON, 0.0, LARGE, WIDE, 2),
    "ramp": Kind(Role.INPUT, Effect.SLOPE, COMMON, 0.0, FAST, WIDE, 4),
    "parameter step": Kind(Role.PARAMETER, Effect.LEVEL, RARE, FLAWED, LARGE, NARROW, 8),
    "parameter drift": Kind(Role.PARAMETER, Effect.SLOPE, RARE, FLAWED, SLOW, NARROW, 64),
    "state jump": Kind(Role.STATE, Effect.LEVEL, RARE, MOVING, LARGE, WIDE, 2),
    "leak": Kind(Role.STATE, Effect.SLOPE, RARE, FLAWED, FAST, WIDE, 8),
    "dead time": Kind(Role.INPUT, Effect.TERM, 0.0, FLAWED, FAST, NARROW, inf),
    "missing term": Kind(Role.STATE, Effect.TERM, 0.0, FLAWED, SLOW, NARROW, inf),
    "loss": Kind(Role.STATE, Effect.LOSS, 0.0, FLAWED, SLOW, WIDE, inf),
}
