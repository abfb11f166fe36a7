"""Acting on lasting faults as they become evident, from past rows only."""

from collections import deque
from dataclasses import dataclass, field
from statistics import median

import numpy as np
from numpy.typing import NDArray

from rddr._contracts._model import Array, Mask
from rddr._estimation._engine import Flag, Rows
from rddr._estimation.errors._frozen import HISTORY, LEAST_REPEATS, repeats_allowed
from rddr._numerics._reductions import largest, some

SUDDEN = 6
"""Rows in a run of gross errors of one sign that make a bias. A move of the plant has been recognised before this."""
GRADUAL = 16
"""Rows over which a smaller, steady offset shows."""
MEMORY = 80
"""The latest discrepancies that an offset is fitted to."""
MENDED = 8.0
"""The log-likelihood ratio at which an offset has ended. One reading is never enough."""
LEAN = 1.3
"""The least mean, in standard deviations, that a gradual offset has."""
_AGES = np.arange(GRADUAL)[::-1]
_SPANS = np.array([_AGES < GRADUAL, _AGES < SUDDEN, _AGES < GRADUAL // 4, _AGES >= GRADUAL - GRADUAL // 4])
_MEANS = _SPANS / _SPANS.sum(axis=1, keepdims=True)
"""Over all the recent rows, the latest few, and the first and last quarters."""


@dataclass
class _Offset:
    """A lasting error of one tag, as (row, discrepancy, its standard deviation) since it began."""

    history: deque[tuple[int, float, float]]
    strays: list[tuple[int, float, float]] = field(default_factory=list)
    mended: float = 0.0
    """The log-likelihood ratio that the latest readings give to its having ended."""

    def is_slight(self) -> bool:
        """Whether its readings would mostly pass for good ones."""
        return median(abs(size) / sigma for _, size, sigma in self.history) < 3

    def forecast(self, row: int) -> tuple[float, float, bool]:
        """Its size at `row`, that size's variance, and whether it is drifting."""
        rows, sizes, sigmas = np.array(self.history).T
        weights = sigmas**-2
        total = weights.sum()
        centre, mean = weights @ rows / total, weights @ sizes / total
        leverage = weights @ (rows - centre) ** 2
        slope = weights @ ((rows - centre) * sizes) / leverage if leverage else 0.0
        if slope**2 * leverage < 9:
            return mean, 1 / total, False
        ahead = min(row, rows[-1] + GRADUAL) - centre
        return mean + slope * ahead, 1 / total + ahead**2 / leverage, True


class Watch:
    """Takes frozen readings out of the fit, and estimates each lasting bias so that its meter stays useful.

    Attributes:
        frozen: For the latest row, the tags left out.
        offsets: What was subtracted from each of its readings.
        drifting: Which of those offsets are moving.
    """

    def __init__(self, exact: Mask) -> None:
        tags = len(exact)
        self._exact, self._row, self._opened = exact, 0, 0
        self._readings = np.full((HISTORY, tags), np.nan)
        self._last, self._repeats, self._allowed = np.full(tags, np.nan), np.zeros(tags, int), np.full(tags, np.inf)
        self._recent = np.zeros((GRADUAL, 3, tags))
        """Each tag's latest discrepancies, oldest first: their rows, sizes and standard deviations."""
        self._recent[:, 2] = 1.0
        self._tracked: dict[int, _Offset] = {}
        self.frozen, self.drifting, self.offsets = np.zeros(tags, bool), np.zeros(tags, bool), np.zeros(tags)

    @property
    def _sizes(self) -> Array:
        return self._recent[:, 1]

    @property
    def _scores(self) -> Array:
        return self._recent[:, 1] / self._recent[:, 2]

    def correct(self, readings: Array, sigmas: Array) -> tuple[Array, Array]:
        """A row's readings and sigmas as the engine should see them."""
        self._row += 1
        self.frozen = self._freezes(readings)
        self.offsets, self.drifting, sigmas = np.zeros(len(readings)), np.zeros(len(readings), bool), sigmas.copy()
        for tag, offset in self._tracked.items():
            self.offsets[tag], variance, self.drifting[tag] = offset.forecast(self._row)
            sigmas[tag] = np.sqrt(sigmas[tag] ** 2 + variance)
        corrected = readings - self.offsets
        corrected[self.frozen] = np.nan
        return corrected, sigmas

    def _freezes(self, readings: Array) -> Mask:
        present, frozen = np.isfinite(readings), (readings == self._last) > self._exact
        self._repeats[present > frozen] = 0
        self._last[present] = readings[present]
        if some(frozen):
            self._repeats += frozen
            for tag in np.flatnonzero(frozen & (self._repeats == LEAST_REPEATS)).tolist():
                before = np.roll(self._readings[:, tag], -self._row)
                before = before[np.isfinite(before)][: 1 - LEAST_REPEATS]
                self._allowed[tag] = repeats_allowed(before) if len(before) else np.inf
            frozen &= self._repeats >= np.maximum(self._allowed, LEAST_REPEATS)
        self._readings[self._row % HISTORY] = readings
        return frozen

    def learn(self, row: Rows, checked: Mask) -> None:
        """Take in the engine's verdict on the corrected row. Only a `checked` tag can be told from the plant."""
        discrepancies, residuals = row.discrepancies[0], row.residuals[0]
        known, recent = np.isfinite(residuals) & (residuals != 0) & checked, self._recent
        where = known if some(~known) else slice(None)
        recent[:-1, :, where] = recent[1:, :, where]
        recent[-1, 0, where], recent[-1, 1, where] = self._row, (discrepancies + self.offsets)[where]
        recent[-1, 2, where] = abs(discrepancies[where] / residuals[where])
        for tag in [tag for tag in self._tracked if known[tag]]:
            self._follow(tag, float(residuals[tag]))
        self._open(known, room=2 * (len(self._tracked) + 1) <= int(np.count_nonzero(checked)))

    def flags(self, verdicts: NDArray[np.int8]) -> NDArray[np.int8]:
        """The engine's flags for the corrected row, with the lasting faults written over them."""
        if not (np.count_nonzero(self.offsets) or some(self.frozen)):
            return verdicts
        lasting = np.where(self.drifting, Flag.DRIFT, Flag.BIAS)
        flags = np.where((self.offsets != 0) & (verdicts != Flag.MISSING), lasting, verdicts)
        return np.where(self.frozen, Flag.FROZEN, flags).astype(np.int8)

    def _latest(self, tag: int, count: int) -> list[tuple[int, float, float]]:
        return list(map(tuple, self._recent[-count:, :, tag].tolist()))

    def _follow(self, tag: int, residual: float) -> None:
        offset, (point,) = self._tracked[tag], self._latest(tag, 1)
        if abs(residual) < 3:
            offset.history.append(point)
            offset.strays.clear()
        else:
            offset.strays.append(point)
        # Where an input has no other meter, the end of its bias would soon be followed as a move of the plant.
        _, size, sigma = point
        offset.mended = max(offset.mended + min((residual**2 - (size / sigma) ** 2) / 2, 0.6 * MENDED), 0.0)
        recent = self._scores[-SUDDEN:, tag]
        if len(offset.strays) == 3 or offset.mended > MENDED or abs(median(recent.tolist())) < 0.5:
            # It has ended, or changed: a new size must prove itself as the first did.
            del self._tracked[tag]
            self._sizes[:-3, tag] = 0.0

    def _open(self, known: Mask, room: bool) -> None:
        """Begin to track the tag with the clearest offset. Only one a row: its neighbours may be suffering from it."""
        scores = self._scores
        means = _MEANS.dot(np.minimum(np.maximum(scores, -2.5), 2.5))
        if largest(means[:2]) <= LEAN:
            return
        lean, ends = means[0], means[2:]
        sudden = (scores[-SUDDEN:] * np.sign(scores[-1])).min(axis=0) > 2
        # An estimate that lagged a move of the plant leans too, but not from the first of these rows to the last.
        gradual = (np.abs(lean) > LEAN) & ((ends * np.sign(lean)).min(axis=0) > 0.8)
        candidates = (sudden | gradual) & known
        candidates[list(self._tracked)] = False
        if not candidates.any():
            return
        # A slight offset may itself be what puts another tag out. And when many instruments seem biased, it is the
        # model or an input that is wrong, and their disagreement must stay in view.
        doubted = [tag for tag, each in self._tracked.items() if not room or each.is_slight()]
        if doubted and self._row >= self._opened + SUDDEN and (room or (candidates & sudden).any()):
            for tag in doubted:
                del self._tracked[tag]
            self._sizes[:] = 0.0
        elif room:
            tag = int(np.argmax(np.abs(np.median(scores[-SUDDEN:], axis=0)) * candidates + candidates))
            points = self._latest(tag, SUDDEN if sudden[tag] else GRADUAL)
            middle = np.median([size for _, size, _ in points])
            agreeing = [point for point in points if abs(point[1] - middle) < 3 * point[2]]
            if 2 * len(agreeing) > len(points):
                self._tracked[tag], self._opened = _Offset(deque(agreeing, MEMORY)), self._row
