"""The events that may have happened, and the evidence for each (Willsky and Jones, 1976).

The filter runs as if none had. A hypothesis keeps its signature `d`, which is the error that an event of size 1 would
have left in the filter's `z`. With `G` the whitened innovations that it would have caused, its score is `s = Σ Gᵀν` and
the information is `I = Σ GᵀG`. These give the exact likelihood of any set of events on a linear model.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dgesv

from rddr._contracts._model import Array, Indices, Mask


class Events(NamedTuple):
    """Possible events, each with a Gaussian prior on its size."""

    channel: Indices
    onset: Indices
    """In usual intervals since the first row."""
    time: Array
    amounts: Array
    """What a size of 1 adds to each of the channel's two entries."""
    mean: Array
    variance: Array
    largest: Array
    tails: Array
    """The degrees of freedom of the Student distribution whose tails the prior has, up to the `largest` size."""
    log_odds: Array
    """Before any evidence."""
    rows: Array
    """How many neighbouring onsets it stands for."""
    noise_before: Array
    """For a change in a meter's noise: that noise a row earlier, from which its memory is learned."""

    @classmethod
    def none(cls) -> Events:
        whole, real = np.zeros(0, np.intp), np.zeros(0)
        return cls(whole, whole, real, np.zeros((0, 2)), *[real] * 7)

    def take(self, chosen: Indices | Mask) -> Events:
        return Events._make([column[chosen] for column in self])

    def joined(self, *others: Events) -> Events:
        return Events(*map(np.concatenate, zip(self, *others, strict=True)))

    def keys(self) -> Indices:
        """Numbers that tell any two events of a run apart."""
        return self.onset * 2**20 + self.channel

    def kicks(self, entries: Indices, size: int) -> Array:
        """A column for each: what it adds to `z`."""
        kicks, columns = np.zeros((size, len(self.channel))), np.arange(len(self.channel))
        kicks[entries[self.channel, 1], columns] = self.amounts[:, 1]
        kicks[entries[self.channel, 0], columns] += self.amounts[:, 0]
        return kicks


class Hypotheses(NamedTuple):
    """Pending events. `I` is formed once an epoch; until then its few rows that are needed come from `G`."""

    events: Events
    signatures: Array
    scores: Array
    diagonal: Array
    """Of `I`."""
    earlier_scores: Array
    earlier: Array
    """`s` and `I` at the start of the epoch, for the events that were pending then."""
    recent: tuple[Array, ...]
    """`G` of each row since."""

    @classmethod
    def of(cls, events: Events, signatures: Array, scores: Array, information: Array) -> Hypotheses:
        """At the start of an epoch."""
        return cls(events, signatures, scores, information.diagonal().copy(), scores, information, ())

    def extended(self, new: Events, signatures: Array) -> Hypotheses:
        """A row later, with the events that may begin at it. The `signatures` are those of all."""
        zeros = np.zeros(len(new.channel))
        scores, diagonal = np.concatenate((self.scores, zeros)), np.concatenate((self.diagonal, zeros))
        return Hypotheses(self.events.joined(new), signatures, scores, diagonal, *self[4:])

    def observed(self, design: Array, gain: Array, innovations: Array) -> Hypotheses:
        """After a row's readings. All three arguments are whitened. The signatures are changed in place."""
        signatures = _less(self.signatures, gain, effects := design @ self.signatures)
        scores, diagonal = self.scores + innovations @ effects, self.diagonal + np.einsum("ij,ij->j", effects, effects)
        return Hypotheses(self.events, signatures, scores, diagonal, *self[4:6], (*self.recent, effects))

    def overlaps(self, chosen: Indices) -> Array:
        """Some rows of `I`."""
        rows, old = np.zeros((len(chosen), len(self.scores))), chosen < len(self.earlier)
        if len(chosen):
            rows[old, : len(self.earlier)] = self.earlier[chosen[old]]
            for effects in self.recent:
                if count := effects.shape[1]:
                    rows[:, :count] += (effects.take(chosen, 1, mode="clip") * (chosen < count)).T @ effects
        return rows

    def information(self, chosen: Indices) -> Array:
        """The part of `I` for some of them, in ascending order."""
        effects, first = np.zeros((sum(map(len, self.recent)), len(chosen))), 0
        for each in self.recent:
            known = chosen[: chosen.searchsorted(each.shape[1])]
            effects[first : (first := first + len(each)), : len(known)] = each.take(known, 1)
        information, old = effects.T @ effects, chosen[: chosen.searchsorted(len(self.earlier))]
        information[: len(old), : len(old)] += self.earlier.take(old, 0).take(old, 1)
        return information


class EventSet(NamedTuple):
    """Some of the pending events, taken to have happened."""

    members: Indices
    variances: Array
    """Of their priors. A negative one takes back a variance that was added before."""
    overlaps: Array
    """Their rows of `I`."""
    sizes: Array
    covariance: Array
    """The posterior of their sizes."""

    @classmethod
    def of(cls, members: Indices, means: Array, variances: Array, overlaps: Array, scores: Array) -> EventSet:
        """`means` and `scores` are those of all the pending events."""
        if not len(members):
            return cls(members, variances, overlaps, variances, np.zeros((0, 0)))
        information, roots, means = overlaps.take(members, 1), np.sqrt(np.abs(variances)), means[members]
        system = information * roots * roots[:, None] + np.diag(np.copysign(1.0, variances))
        *_, solved, failed = dgesv(system, np.diag(roots))
        if failed:
            raise np.linalg.LinAlgError
        covariance = roots[:, None] * solved
        sizes = means + covariance @ (scores[members] - information @ means)
        return cls(members, variances, overlaps, sizes, covariance)

    def changed(self, pending: Hypotheses, variances: Array, kept: Mask | slice = slice(None)) -> EventSet:
        """With other priors, or with only some of the members."""
        return self.of(self.members[kept], pending.events.mean, variances[kept], self.overlaps[kept], pending.scores)

    def applied(self, pending: Hypotheses, mean: Array, covariance: Array) -> tuple[Array, Array]:
        """The mean and covariance of `z` with these events, from the filter's."""
        if not len(self.members):
            return mean, covariance
        signatures = pending.signatures.take(self.members, 1)
        return mean + signatures @ self.sizes, covariance + signatures @ self.covariance @ signatures.T

    def allowed_for(self, chosen: Indices, scores: Array, information: Array) -> tuple[Array, Array]:
        """What these events leave of the `scores` of all, and in place of the `information`, for some hypotheses."""
        overlaps = self.overlaps.take(chosen, 1)
        return scores[chosen] - self.sizes @ overlaps, _less(information, overlaps.T, self.covariance @ overlaps)


def _less(matrix: Array, left: Array, right: Array) -> Array:
    """`matrix - left @ right`, in the matrix's own memory."""
    return dgemm(-1.0, right.T, left.T, 1.0, matrix.T, overwrite_c=True).T if right.size and left.size else matrix
