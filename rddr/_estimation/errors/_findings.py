"""Flags and findings for a whole record."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rddr._base._times import Times
from rddr._case._case import HALF_WIDTH
from rddr._contracts._model import Array, Indices
from rddr._estimation._engine import FLAG_NAMES, Flag
from rddr._estimation.errors._episodes import find_episodes, sigmas_of
from rddr._estimation.errors._frozen import frozen_runs


@dataclass
class History:
    """One tag through a record, in its own unit. `flags` holds the engine's, and is completed in place."""

    readings: Array
    estimates: Array
    discrepancies: Array
    residuals: Array
    flags: NDArray[np.int8]


class Finding(NamedTuple):
    """An episode, by row numbers. What is not known is NaN."""

    kind: int
    first: int
    last: int
    size: float
    half_width: float


@dataclass(frozen=True)
class Findings:
    """A record's episodes, by tag and then by time. They are arrays, since a year has 100,000 outliers."""

    columns: Indices
    kinds: Indices
    firsts: Indices
    lasts: Indices
    sizes: Array
    half_widths: Array

    @classmethod
    def gather(
        cls, lasting: Mapping[int, Sequence[Finding]], discrepancies: Array, residuals: Array, flags: NDArray[np.int8]
    ) -> Findings:
        """The lasting faults of some columns, and the outliers that the flags have besides."""
        arrays = _outliers(discrepancies, residuals, flags)
        if faults := [(column, *each) for column, found in lasting.items() for each in found]:
            arrays = [np.append(some, others) for some, others in zip(zip(*faults, strict=True), arrays, strict=True)]
            order = np.lexsort((arrays[2], arrays[0]))
            arrays = [array[order] for array in arrays]
        return cls(*arrays)

    def of(self, column: int, outliers: bool) -> list[Finding]:
        """A tag's outliers, or its lasting faults."""
        first, last = self.columns.searchsorted((column, column + 1))
        chosen = first + np.flatnonzero((self.kinds[first:last] == Flag.OUTLIER.value) == outliers)
        arrays = self.kinds, self.firsts, self.lasts, self.sizes, self.half_widths
        return list(map(Finding, *(array[chosen].tolist() for array in arrays)))

    def as_json(self, tags: Sequence[str], times: Times) -> dict[str, list[dict[str, Any]]]:
        """As `summary.json` holds them."""
        starts = times[self.firsts]
        ends, longer = starts.copy(), np.flatnonzero(self.lasts != self.firsts)
        for place, end in zip(longer.tolist(), times[self.lasts[longer]], strict=True):
            ends[place] = end
        numbers = map(_or_none, (self.sizes, self.sizes - self.half_widths, self.sizes + self.half_widths))
        episodes = (
            {"kind": kind, "start": start, "end": end, "size": size, "low": low, "high": high}
            for kind, start, end, size, low, high in zip(FLAG_NAMES[self.kinds], starts, ends, *numbers, strict=True)
        )
        counts = np.bincount(self.columns, minlength=len(tags)).tolist()
        return {tag: list(islice(episodes, count)) for tag, count in zip(tags, counts, strict=True)}


def lasting_faults(history: History, checked: bool, in_sequence: bool) -> list[Finding]:
    """A tag's frozen runs, biases and drifts, with their flags written into `history`.

    Args:
        history: Of the tag.
        checked: Whether other tags can reveal an offset in this one.
        in_sequence: Whether the rows follow one another in time. If they may be independent trials, an episode only
            renames what the engine has flagged.
    """
    flags, findings = history.flags, []
    for rows in frozen_runs(history.readings) if in_sequence else []:
        flags[rows] = Flag.FROZEN
        findings.append(_frozen(history, rows))
    if not checked:
        return findings
    tested = np.isfinite(history.residuals) & (flags != Flag.FROZEN.value)
    chosen = slice(None) if tested.all() else tested
    if not (episodes := find_episodes(history.discrepancies[chosen], history.residuals[chosen])):
        return findings
    rows = np.flatnonzero(tested)
    for episode in episodes:
        inside = rows[episode.first : episode.last + 1]
        finding = Finding(episode.kind, int(inside[0]), int(inside[-1]), episode.size, HALF_WIDTH * episode.sigma)
        if episode.kind == Flag.DRIFT and np.ptp(history.readings[inside]) == 0:
            finding = _frozen(history, inside)  # However coarse it is, it stood still while the plant moved away.
        if not in_sequence:
            inside = inside[flags[inside] != Flag.OK]
        flags[inside] = finding.kind
        findings += [finding] * bool(len(inside))
    return findings


def _frozen(history: History, rows: Indices) -> Finding:
    """Its size is how far the plant had moved away by the end."""
    size = float(history.readings[rows[-1]] - history.estimates[rows[-1]])
    before = slice(max(rows[0] - 20, 0), rows[0] + 1)
    known = np.isfinite(history.residuals[before])
    sigmas = sigmas_of(history.discrepancies[before][known], history.residuals[before][known])
    half_width = HALF_WIDTH * float(np.median(sigmas)) if known.any() else np.nan
    return Finding(Flag.FROZEN, int(rows[0]), int(rows[-1]), size, half_width)


def _outliers(discrepancies: Array, residuals: Array, flags: NDArray[np.int8]) -> list[np.ndarray]:
    """The arrays of `Findings`. Neighbouring outliers are one episode, with the size of the worst."""
    columns, rows = np.divmod(np.flatnonzero(flags.ravel("F") == Flag.OUTLIER.value), len(flags))
    opens = np.diff(rows + columns * (len(flags) + 1), prepend=-2) > 1
    starts = np.flatnonzero(opens)
    scores = np.fmax(np.abs(residuals[rows, columns]), 0)
    lengths = np.diff(starts, append=len(rows))
    greatest = np.flatnonzero(scores == np.maximum.reduceat(scores, starts).repeat(lengths))
    worst = greatest[greatest.searchsorted(starts)]
    sizes = discrepancies[rows[worst], columns[worst]]
    with np.errstate(invalid="ignore", divide="ignore"):
        half_widths = HALF_WIDTH * np.abs(sizes / scores[worst])
    kinds = np.full(len(starts), Flag.OUTLIER.value)
    return [columns[starts], kinds, rows[starts], rows[starts + lengths - 1], sizes, half_widths]


def _or_none(numbers: Array) -> list[float | None]:
    known = np.isfinite(numbers)
    return (numbers if known.all() else np.where(known, numbers.astype(object), np.array(None))).tolist()
