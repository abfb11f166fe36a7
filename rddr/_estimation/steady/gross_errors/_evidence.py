"""What the linearised balances say of some rows, and how that changes as suspects are set aside."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rddr._contracts._model import Array, Indices, Mask
from rddr._estimation.steady.redundancy._algebra import pick, squares, times, transposed
from rddr._estimation.steady.redundancy._projection import Projection, project
from rddr._estimation.steady.redundancy._system import Matrix, Reduction, System

TIE = 1e-7
"""Statistics this close, relatively, are those of faults that cannot be told apart. The first is then taken."""


@dataclass
class Evidence:
    """Rows that have the same observations present. They share a linearisation, or each has its own.

    Attributes:
        misfits: The readings less their values at the point of linearisation.
        gaps: Of the equations there. It is empty if they all close.
        base: The wanted variables there: one row that all share, or one for each.
        whitened: The imbalances, made independent and of unit variance.
        scores: Their product with each fault's signature.
        statistics: The maximum-power measurement test, signed; its square is the likelihood ratio. NaN if untestable.
    """

    system: System
    projection: Projection
    readings: Array
    misfits: Array
    gaps: Array
    base: Array

    def __post_init__(self) -> None:
        projection = self.projection
        self.whitened = times(self._imbalances(projection.reduction), projection.whitener)
        self.scores = projection.scores(self.whitened)
        self.statistics, self.testable = self.scores / projection.lengths, projection.testable

    def __len__(self) -> int:
        return len(self.misfits)

    @property
    def errors(self) -> Array:
        """The least-squares adjustments, in sigmas."""
        return self.scores[:, : self.projection.count]

    @property
    def chi2(self) -> Array:
        return squares(self.whitened)

    def values(self, errors: Array) -> Array:
        """The wanted variables, with the observations adjusted by `errors`. The rows must share a linearisation."""
        reduction, values = self.projection.reduction, self.any_solution(errors)
        if reduction.slack.shape[1]:
            values[:, ~reduction.observable] = np.nan
        return values

    def any_solution(self, errors: Array) -> Array:
        """`values`, with the unobservable variables at one of the many points at which the balances close."""
        reduction = self.projection.reduction
        values = times(self.misfits - self.projection.sigmas * errors, reduction.slopes().T)
        values += self.base + reduction.offsets @ self.gaps if len(self.gaps) else self.base
        return values

    def take(self, rows: Indices | list[int]) -> Evidence:
        """Some of the rows."""
        if len(rows) == len(self) == 1:
            return self
        shared = self.system.take(rows), self.projection.take(rows)
        return Evidence(*shared, self.readings[rows], self.misfits[rows], self.gaps, pick(self.base, rows))

    def weighted(self, weights: Array) -> Evidence:
        """The same rows with each observation's variance divided by its weight. A sparse one must be a single row."""
        before = self.projection
        projection = project(before.reduction, before.sigmas / np.sqrt(weights), before.testable, before.leaky)
        return Evidence(self.system, projection, self.readings, self.misfits, self.gaps, self.base)

    def without(self, removed: Mask) -> Evidence:
        """The same rows, with these observations taken to be missing. They must share a linearisation."""
        before = self.projection
        sigmas = before.sigmas * ~removed
        return replace(self, projection=project(self.system.reduce(sigmas[0] > 0), sigmas, before.judged, before.leaky))

    def nodes(self, removed: Mask | None = None) -> tuple[Reduction, Matrix, Array]:
        """For a single row: the nodes, merged around what is unmeasured, their balances in sigmas, and imbalances."""
        sigmas = self.projection.sigmas[0] * (True if removed is None else ~removed)
        merged = self.system.merge(sigmas > 0)
        return merged, merged.balances * sigmas, self._imbalances(merged)[0]

    def explain(self, faults: list[int]) -> tuple[Array, Array, Array]:
        """For a single row: the faults' joint sizes, their variances, and the adjustments with them allowed for."""
        places = np.array(faults, dtype=np.intp)
        signatures = self.projection.signatures(places)
        inverse = np.linalg.pinv(signatures)
        sizes = self.whitened[0] @ inverse
        scores = self.projection.scores(self.whitened - sizes @ signatures)
        scores[0, places] += sizes
        return sizes, (inverse**2).sum(axis=0), scores[:, : self.projection.count]

    def _imbalances(self, reduction: Reduction) -> Array:
        imbalances = times(self.misfits, transposed(reduction.balances))
        return imbalances + reduction.equations @ self.gaps if len(self.gaps) else imbalances


class FaultSweep:
    """The tests of some rows while faults are allowed for one at a time, by Goodnight's sweep of their overlaps.

    Attributes:
        rows: The places in the evidence of the rows still followed.
        information: What is left of each fault's; NaN where it can no longer be tested.
    """

    def __init__(self, evidence: Evidence, rows: Indices) -> None:
        self.rows, self._projection, self._scores = rows, evidence.projection, evidence.scores[rows]
        self.information = self._diagonal = pick(self._projection.lengths, rows) ** 2
        if len(self.information) < len(rows):
            self.information = self._diagonal = self.information.repeat(len(rows), 0)
        self._least = 1e-9 * self.information
        self._sweeps: list[Array] = []

    def statistics(self) -> Array:
        """The size of each fault's statistic; NaN where it can no longer be tested, and 0 for a leak inwards."""
        sizes, count = np.abs(self._scores), self._projection.count
        if sizes.shape[1] > count:
            sizes[:, count:] = np.maximum(self._scores[:, count:], 0)
        return sizes / np.sqrt(self.information)

    def sizes(self) -> tuple[Array, Array]:
        """Each fault's size, with the others that are allowed for, and its standard deviation. NaN if untestable."""
        # A sweep leaves a fault's joint size for its score, and less its variance on the diagonal.
        swept = self._diagonal < -0.5
        sizes = np.where(swept, self._scores, self._scores / self.information)
        return sizes, np.sqrt(np.where(swept, -self._diagonal, 1 / self.information))

    def keep(self, kept: Mask) -> bool:
        """Follow only these rows, unless there are none. Returns whether there are any."""
        if 0 < (count := np.count_nonzero(kept)) < len(kept):
            places = kept.nonzero()[0]
            self.rows = self.rows[places]
            self._scores, self.information, self._diagonal, self._least, *self._sweeps = (
                each.take(places, 0)
                for each in (self._scores, self.information, self._diagonal, self._least, *self._sweeps)
            )
        return bool(count)

    def remove(self, faults: Indices) -> None:
        """Allow for one more fault in each row."""
        at = (np.arange(0, self._scores.size, self._scores.shape[1]) + faults)[:, None]
        overlap = self._projection.overlaps(self.rows, faults)
        for earlier in self._sweeps:
            overlap -= earlier * earlier.take(at)
        pivot = self.information.take(at)
        overlap.put(at, pivot - 1)
        overlap /= (length := np.sqrt(pivot))
        self._scores = self._scores - overlap * (self._scores.take(at) / length)
        self._diagonal = self._diagonal - overlap * overlap
        self._diagonal.put(at, -1 / pivot)
        self.information = np.where(self._diagonal > self._least, self._diagonal, np.nan)
        self._sweeps.append(overlap)


def discount(information: Array, weights: Array) -> Array:
    """What to divide a statistic of weighted evidence by, to judge a reading by its own sigma and not the wider."""
    return np.sqrt(np.maximum(1 - information, 0) + information * weights)


def group(keys: NDArray[Any]) -> list[Indices]:
    """For each distinct row of a table, the places where it stands."""
    if len(keys) == 1 or (keys == keys[0]).all():
        return [np.arange(len(keys))]
    whole = np.ascontiguousarray(keys).view(np.dtype((np.void, keys.shape[1] * keys.itemsize)))[:, 0]
    labels = np.unique(whole, return_inverse=True)[1]
    return np.split(np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1])


def worst(statistics: Array) -> tuple[Indices, Array]:
    """The place and the size of each row's largest statistic; a size of 0 if it has none."""
    largest = np.fmax.reduce(statistics, axis=-1, initial=0.0)
    return (statistics >= largest[..., None] * (1 - TIE)).argmax(axis=-1), largest
