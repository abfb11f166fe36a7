"""The augmented state, and the linear model of one row.

In sigmas, a reading is `y = h(x, u, θ) + b + c + o`: the true value, an offset, noise with memory, and an error of
that row alone. The augmented state `z` holds the levels (the plant's `x`, `u` and `θ`, and then each meter's `b`),
their slopes, each `c`, each `o`, and the coefficients of the terms that the balances may lack.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rddr._case._setup import Setup
from rddr._contracts._model import Array, Indices, Mask
from rddr._estimation._engine import outlier_cutoff
from rddr._estimation.errors import _tuning as tuning
from rddr._estimation.errors._tuning import Effect, Role


class Level(NamedTuple):
    """A quantity of the plant, or a meter's offset."""

    name: str
    role: int
    changes: bool = True
    """Whether events can change it."""
    learned: bool = True
    """Whether its noise is learned. If not, the rows give it."""
    assumed: bool = False
    """Whether its first value is only assumed: a parameter as the case gives it, or a state as at rest."""
    lone: bool = False
    """Whether it is an input's only meter."""


class Row(NamedTuple):
    """One row, linearised. `plant` stands for the levels of `x`, `u` and `θ`."""

    time: float
    span: int
    """The usual intervals since the row before."""
    units: Array
    """Of `plant`: see `_tuning`."""
    noise: Array
    """Of `plant`: the variance that the case declares for one interval."""
    dynamics: Array
    intercept: Array
    """`x = dynamics @ plant + intercept`, with `plant` at the row before."""
    given: Array
    """The values of `plant` that exact readings set; NaN for the rest."""
    design: Array
    mixing: Array
    target: Array
    """`target = design @ plant + mixing @ (b + c + o)`."""
    readings: Array
    """For each meter, as it was read; NaN where it was not, or where nothing checks it."""
    widening: Array
    """For each meter, variance that is added to `o` because the reading is given less weight."""
    rescaling: Array | float = 1.0
    """For each meter, what turns `b` from the sigmas of the row before to this row's: see `OffsetScale`."""
    hints: Array | None = None
    """For each meter, two rows on an outlier or a bias that begins here: log odds to add, and the largest size."""
    terms: Array | None = None
    """For each of `ErrorModel.terms`, what it adds to `x` if its coefficient is 1; in the first row, its rate."""

    @property
    def read(self) -> Mask:
        return np.isfinite(self.readings)


class OffsetScale(NamedTuple):
    """What a meter's offset is proportional to, where its sigma is a share of the reading: a mean of past sigmas.

    It cannot be the row's own sigma, or an offset of 100 % would explain any readings perfectly.
    """

    mean: Array
    share: Array
    """Of the latest sigma."""

    def after(self, sigmas: Array) -> tuple[OffsetScale, Array]:
        """With one more row's sigmas; and `Row.rescaling`."""
        mean = np.where(self.mean > 0, self.mean, sigmas)
        share = np.where(sigmas > 0, np.minimum(mean / sigmas, 2.0), 1.0)
        return OffsetScale(mean + (np.clip(sigmas, mean / 2, 2 * mean) - mean) / 20, share), share / self.share


class Transition(NamedTuple):
    """From one row's `z` to the next one's."""

    row: Row
    persistence: Array
    gains: Array
    """Of each slope, on its level."""
    spilling: Array
    """What each leak does to the states besides, since it acts all through the interval."""
    variances: Array


class ErrorModel:
    """Where each part is in `z`, and which events are sought. A channel is one kind of event on one subject.

    Attributes:
        levels: The plant's, with the states first, and then the meters'. A subject is a place among them.
        level: The log odds at which an event is significant.
        offsets: Where each `b` is; `noises` and `outliers` likewise for `c` and `o`.
        slope_of: For each level, where its slope is; or where it is itself, if it has none.
        entries: For each channel, the two entries of `z` that it can change.
        needs: For each channel, what it needs in a row: a level that is not given, a reading, or a faulty meter.
        initial: For each channel, whether it has a hypothesis at the first row; `recurring`, at the later ones.
        variance_of: For each channel, its place among the learned variances; -1 if it has none.
        terms: The channels of missing terms, in the order of their `coefficients`. Those of inputs have a `delay`.
        revised: The channels whose hypothesis at the first row also stands for a Gaussian prior that is revised.
    """

    def __init__(self, setup: Setup, levels: Sequence[Level], alone: bool = False) -> None:
        """`alone` is for a single meter, whose lasting faults are sought afterwards."""
        self.levels, self.estimator, self.alpha = tuple(levels), setup.estimator, setup.settings.alpha
        self.learns, self.events = setup.learns, setup.seeks_events
        self.confidence, self.level = float(-ndtri(self.alpha)), -float(np.log(self.alpha))
        self.cutoff, self.roles = outlier_cutoff(self.alpha), np.array([level.role for level in levels], int)
        self.states, self.meters = (int(np.sum(self.roles == role)) for role in (Role.STATE, Role.METER))
        self.plant = len(levels) - self.meters
        self.white = np.array([not (self.learns and level.learned) for level in levels[self.plant :]], bool)
        self._list_channels(alone or setup.seeks_faults)
        self._lay_out()

    def _list_channels(self, faults: bool) -> None:
        found = [
            (*kind, subject, delay, *uses)
            for kind in tuning.KINDS.values()
            for subject, level in enumerate(self.levels)
            if level.role == kind.role and any(uses := self._uses(kind, level, faults))
            for delay in (tuning.DELAYS if (kind.role, kind.part) == (Role.INPUT, Effect.TERM) else (0,))
        ]
        table = np.array(found, float).reshape(-1, 13).T
        self.role, self.part, self.subject, self.delay = role, part, subject, delay = table[[0, 1, 7, 8]].astype(int)
        (rates, at_start, self.sizes, reach, epochs), (sought, initial, learned, revised) = table[2:7], table[9:] > 0
        self.lasting, self.meter = (part <= Effect.REPAIR) & (role != Role.INPUT), np.maximum(subject - self.plant, 0)
        # The rate of false alarms is about proportional to the prior odds of a lasting event.
        knob = np.where(self.lasting, min(self.alpha / 0.05, 10.0), 1.0)
        self.rates, self.at_start = rates * sought * knob, at_start * initial * knob
        self.rates[role == Role.PARAMETER] /= max(np.sum(self.roles == Role.PARAMETER), 1)  # Most are true constants.
        self.means, self.largest = 1.0 * ((part == Effect.REPAIR) | (delay > 0)), self.sizes * reach
        self.life, self.slow = epochs * tuning.EPOCH, (part == Effect.SLOPE) & (reach == tuning.NARROW)
        # A reading that is far beyond the usual errors, and that nothing checks yet, is more likely a real move.
        self.tails = np.where((role != Role.INPUT) & np.isin(part, (Effect.LEVEL, Effect.OUTLIER)), 3.0, 1.0)
        self.tempered = self.slow & np.array([level.lone for level in self.levels], bool)[subject]
        self.jumps = (role == Role.STATE) & (part == Effect.LEVEL)
        self.brief = np.isin(part, (Effect.NOISE, Effect.OUTLIER))
        self.recurring, self.initial = (self.rates > 0) | learned, (self.at_start > 0) | revised
        self.learned, self.revised, self.terms = map(np.flatnonzero, (learned, revised, part >= Effect.TERM))
        self.variance_of = np.where(learned, learned.cumsum() - 1, -1)
        own = (part == Effect.OUTLIER) | ((role != Role.METER) & (delay == 0))
        self.needs = np.where(part == Effect.REPAIR, subject + self.meters, np.where(own, subject, -1))
        self._unit_of = np.where((part >= Effect.TERM) | (role == Role.METER), -1, subject)

    def _lay_out(self) -> None:
        self.sloped = np.unique(self.subject[self.part == Effect.SLOPE])
        ends = np.cumsum(
            (self.plant, self.meters, len(self.sloped), self.meters, self.meters, len(self.terms))
        ).tolist()
        self.offsets, self.slopes, self.noises, self.outliers, self.coefficients = map(slice, ends, ends[1:])
        self.size, self.slope_of = ends[-1], np.arange(len(self.levels))
        self.slope_of[self.sloped] = np.arange(self.size)[self.slopes]
        own, slope, term = self.subject, self.slope_of[self.subject], (self.part >= Effect.TERM).cumsum() - 1
        places = own, slope, own, ends[2] + self.meter, ends[3] + self.meter, *[ends[4] + term] * 2
        self.entries: Indices = np.column_stack((np.choose(self.part, places), slope))
        self._leaky, self._persistence = self.sloped[self.sloped < self.states], np.ones(self.size)
        self._persistence[self.slope_of[self.sloped[self.roles[self.sloped] == Role.INPUT]]] = tuning.SLOPE_MEMORY
        self._persistence[self.outliers] = 0.0

    def _uses(self, kind: tuning.Kind, level: Level, faults: bool) -> tuple[bool, bool, bool, bool]:
        """Whether a channel is sought, sought at the first row, has a learned variance, and has a revised prior."""
        sought = self.events and level.changes and kind.rate > 0
        if kind.part >= Effect.TERM:
            return False, self.events and self.learns and level.changes and self.states > 0, False, False
        if kind.role == Role.INPUT:
            return sought and (level.learned or kind.part == Effect.LEVEL), False, level.learned, False
        if kind.role == Role.METER:
            sought = self.events and kind.rate > 0 and (kind.part == Effect.OUTLIER or (faults and level.changes))
            learns = self.learns and level.learned
            return sought, sought, learns and kind.part == Effect.NOISE, learns and kind.part == Effect.LEVEL
        is_level = kind.part == Effect.LEVEL
        sought &= self.learns or is_level
        learned = self.learns and level.changes and level.learned and (is_level or kind.role == Role.STATE)
        # Whatever else is sought, a plant may not be at rest in the first row.
        at_start = level.assumed if is_level else sought
        return (
            sought,
            at_start and (self.events or kind.role == Role.STATE),
            learned,
            is_level and level.assumed and kind.role == Role.PARAMETER,
        )

    def units(self, row: Row) -> Array:
        """For each channel."""
        return np.append(row.units, 1.0)[self._unit_of]

    def transition(self, row: Row, variances: Array, memory: Array) -> Transition:
        """Up to `row`, with these learned variances and each meter's memory."""
        persistence, added, gains = self._persistence.copy(), np.zeros(self.size), np.ones(len(self.sloped))
        persistence[self.noises] = memory
        added[self.entries[self.learned, 0]] = variances * self.units(row)[self.learned] ** 2
        added[: self.plant] += row.noise
        if row.span > 1:
            persistence[: self.states] = np.clip(row.dynamics.diagonal(), 0, 1) ** (1 / row.span)
            gains = _series(persistence[self.slopes] * persistence[self.sloped], row.span)
            added *= _series(persistence**2, row.span)
            persistence **= row.span
        persistence[self.offsets] = persistence[self.slope_of[self.offsets]] = row.rescaling
        added[self.outliers] = np.where(self.white, 1.0, tuning.LEAST_NOISE**2) + row.widening
        given = np.flatnonzero(row.given == row.given)
        persistence[: self.states] = persistence[given] = added[given] = 0.0
        leaky = self._leaky
        spilling = (row.dynamics[:, leaky] - (np.arange(self.states)[:, None] == leaky)) * (0.5 * (row.span == 1))
        return Transition(row, persistence, gains, spilling, added)

    def carry(self, step: Transition, columns: Array, out: Array | None = None) -> Array:
        """`F @ columns`, where `F` is the transition's matrix."""
        ahead = np.multiply(step.persistence[:, None], columns, out=out)
        ahead[: self.states] = (
            step.row.dynamics @ columns[: self.plant] + step.spilling @ columns[self.slopes][: len(self._leaky)]
        )
        ahead[self.sloped] += step.gains[:, None] * columns[self.slopes]
        if step.row.terms is not None:
            ahead[: self.states] += step.row.terms @ columns[self.coefficients]
        return ahead

    def predict(self, step: Transition, mean: Array, covariance: Array) -> tuple[Array, Array]:
        """The mean and covariance of `z` after the transition."""
        mean, covariance = self.carry(step, mean[:, None])[:, 0], self.carry(step, self.carry(step, covariance).T)
        mean[: self.states] += step.row.intercept
        np.copyto(mean[: self.plant], step.row.given, where=step.row.given == step.row.given)
        covariance.ravel("K")[:: self.size + 1] += step.variances
        return mean, covariance

    def design(self, row: Row) -> Array:
        """`H`, so that `target = H @ z`."""
        design = np.zeros((len(row.target), self.size))
        design[:, : self.plant] = row.design
        design[:, self.offsets] = design[:, self.noises] = design[:, self.outliers] = row.mixing
        return design

    def errors(self, columns: Array) -> Array:
        """`b + c + o` of each meter, from `z` or from columns like it."""
        return columns[self.offsets] + columns[self.noises] + columns[self.outliers]


def is_faulty(alpha: float, offsets: Array, sigmas: Array) -> Mask:
    """Whether these offsets are well beyond what a sound meter has, and surely not much within it."""
    return np.abs(offsets) - np.maximum(-ndtri(alpha) * sigmas - 0.5, 0.5) > tuning.SOUND


def _series(ratios: Array, terms: int) -> Array:
    """The sum of a geometric series."""
    ratios = np.minimum(ratios, 1 - 1e-10 / terms)
    return np.where(ratios > 1 - 1e-9, terms, (1 - ratios**terms) / (1 - ratios))
