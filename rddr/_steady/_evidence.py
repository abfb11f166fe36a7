"""What the linearised balances say of some rows, and how that changes as suspects are set aside."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rddr._model import Array, Indices, Mask
from rddr._steady._projection import Projection, project
from rddr._steady._system import Matrix, Reduction, System

UNCHECKED = 1e-12
"""An observation with less local redundancy than this is not redundant."""
TIE = 1e-7
"""Statistics this close, relatively, are those of faults that cannot be told apart. The first is then taken."""


@dataclass(frozen=True)
class Evidence:
    """Rows that have the same observations present and share a linearisation."""

    system: System
    projection: Projection
    readings: Array
    misfits: Array
    """The readings less their values at the point of linearisation."""
    gaps: Array
    base: Array
    """The wanted variables at the point of linearisation."""
    judged: Mask
    """For each fault that has a signature, whether it may be blamed."""

    def __len__(self) -> int:
        return len(self.misfits)

    @cached_property
    def whitened(self) -> Array:
        reduction = self.projection.reduction
        imbalances = self.misfits @ reduction.balances.T
        return self.projection.whiten(imbalances + reduction.equations @ self.gaps if self.gaps.any() else imbalances)

    @cached_property
    def scores(self) -> Array:
        return self.projection.scores(self.whitened)

    @property
    def errors(self) -> Array:
        """The least-squares adjustments, in sigmas."""
        return self.scores[:, : self.projection.count]

    @cached_property
    def chi2(self) -> Array:
        return np.einsum("rk,rk->r", self.whitened, self.whitened)

    @cached_property
    def testable(self) -> Mask:
        """The faults that may be blamed and that some balance would show."""
        information = self.projection.information
        return self.judged & (information > np.where(np.arange(len(self.judged)) < self.projection.count, UNCHECKED, 0))

    @cached_property
    def statistics(self) -> Array:
        """The maximum-power measurement test, signed; its square is the likelihood ratio. NaN where untestable."""
        return self.scores / np.sqrt(np.where(self.testable, self.projection.information, np.nan))

    def values(self, errors: Array) -> Array:
        """The wanted variables, with the observations adjusted by `errors`."""
        reduction = self.projection.reduction
        values = (self.misfits - self.projection.sigmas * errors) @ reduction.outputs.T
        values += np.where(reduction.observable, self.base + reduction.offsets @ self.gaps, np.nan)
        return values

    def take(self, rows: Indices | list[int]) -> Evidence:
        """Some of the rows."""
        return replace(
            self, projection=self.projection.take(rows), readings=self.readings[rows], misfits=self.misfits[rows]
        )

    def weighted(self, weights: Array) -> Evidence:
        """The same rows with each observation's variance divided by its weight. A sparse one must be a single row."""
        before = self.projection
        return replace(self, projection=project(before.reduction, before.sigmas / np.sqrt(weights), before.leaky))

    def without(self, removed: Mask) -> Evidence:
        """The same rows, with these observations taken to be missing."""
        sigmas = self.projection.sigmas * ~removed
        return replace(self, projection=project(self.system.reduce(sigmas[0] > 0), sigmas, self.projection.leaky))

    def nodes(self, removed: Mask | None = None) -> tuple[Reduction, Matrix, Array]:
        """For a single row: the nodes, merged around what is unmeasured, their balances in sigmas, and imbalances."""
        sigmas = self.projection.sigmas[0] * (True if removed is None else ~removed)
        merged = self.system.merge(sigmas > 0)
        return merged, merged.balances * sigmas, merged.balances @ self.misfits[0] + merged.equations @ self.gaps

    def explain(self, faults: list[int]) -> tuple[Array, Array, Array]:
        """For a single row: the faults' joint sizes, their variances, and the adjustments with them allowed for."""
        places = np.array(faults, dtype=np.intp)
        signatures = self.projection.signatures(places)
        inverse = np.linalg.pinv(signatures)
        sizes = self.whitened[0] @ inverse
        scores = self.projection.scores(self.whitened - sizes @ signatures)
        scores[0, places] += sizes
        return sizes, (inverse**2).sum(axis=0), scores[:, : self.projection.count]

    def allowing_for(self, rows: Indices, faults: Indices) -> tuple[Array, Array]:
        """For some rows, each fault's size in sigmas, and its variance, with a row of other `faults` allowed for.

        Both are NaN for a fault that then cannot be tested.
        """
        projection, at = self.projection.take(rows), (np.arange(len(rows))[:, None], faults)
        overlaps = np.stack([projection.scores(projection.signatures(each)) for each in faults.T], axis=1)
        inverse = np.linalg.inv(np.take_along_axis(overlaps, faults[:, None, :], axis=2))
        scores, shares = self.scores[rows], inverse @ overlaps
        joint = np.einsum("rfg,rg->rf", inverse, scores[at])
        left = projection.information - np.einsum("rfk,rfk->rk", overlaps, shares)
        testable = np.broadcast_to(self.testable, self.scores.shape)[rows] & (left > 1e-9 * projection.information)
        variances = 1 / np.where(testable, left, np.nan)
        sizes = (scores - np.einsum("rf,rfk->rk", joint, overlaps)) * variances
        sizes[at], variances[at] = joint, np.diagonal(inverse, axis1=1, axis2=2)
        return sizes, variances


class Ledger:
    """The tests of some rows while faults are allowed for one at a time, by Gram-Schmidt on their signatures.

    Attributes:
        rows: The places in the evidence of the rows still followed.
    """

    def __init__(self, evidence: Evidence, rows: Indices) -> None:
        self.rows, self._projection = rows, evidence.projection.take(rows)
        self._scores = evidence.scores[rows]
        testable = np.broadcast_to(evidence.testable, evidence.scores.shape)[rows]
        self.information = np.where(testable, self._projection.information, np.nan)
        self._least = 1e-9 * self.information
        self._removed: list[Array] = []

    def statistics(self) -> Array:
        """The size of each fault's statistic; NaN where it can no longer be tested, and 0 for a leak inwards."""
        sizes, count = np.abs(self._scores), self._projection.count
        sizes[:, count:] = np.maximum(self._scores[:, count:], 0)
        return sizes / np.sqrt(self.information)

    def keep(self, kept: Mask) -> None:
        """Follow only these rows."""
        if not kept.all():
            self.rows, self._projection = self.rows[kept], self._projection.take(np.flatnonzero(kept))
            self._scores, self.information, self._least = self._scores[kept], self.information[kept], self._least[kept]
            self._removed = [each[kept] for each in self._removed]

    def remove(self, faults: Indices) -> None:
        """Allow for one more fault in each row."""
        at = np.arange(len(faults)), faults
        overlap = self._projection.scores(self._projection.signatures(faults))
        for earlier in self._removed:
            overlap -= earlier * earlier[at][:, None]
        length = np.sqrt(self.information[at])[:, None]
        overlap /= length
        self._scores = self._scores - overlap * (self._scores[at][:, None] / length)
        left = self.information - overlap**2
        left[at] = 0
        self.information = np.where(left > self._least, left, np.nan)
        self._removed.append(overlap)


def discount(information: Array, weights: Array) -> Array:
    """What to divide a statistic of weighted evidence by, to judge a reading by its own sigma and not the wider."""
    return np.sqrt(np.maximum(1 - information, 0) + information * weights)


def group(keys: NDArray[Any]) -> list[Indices]:
    """For each distinct row of a table, the places where it stands."""
    whole = np.ascontiguousarray(keys).view(np.dtype((np.void, keys.shape[1] * keys.itemsize)))[:, 0]
    labels = np.unique(whole, return_inverse=True)[1]
    return np.split(np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1])


def worst(statistics: Array) -> tuple[Indices, Array]:
    """The place and the size of each row's largest statistic; a size of 0 if it has none."""
    largest = np.fmax.reduce(statistics, axis=-1, initial=0.0)
    return (statistics >= largest[..., None] * (1 - TIE)).argmax(axis=-1), largest
