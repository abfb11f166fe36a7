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
from rddr._estimation.errors._episodes import Episode
from rddr._numerics._series import stretches
from rddr._numerics._stuck import frozen_runs

SHORTEST = 5
"""Fewer faulty readings in a row than this, beyond those for which the meter's noise lasts, are outliers."""


@dataclass
class TagRecord:
    """One tag through a record, in its own unit. `flags` holds the engine's, and is completed in place."""

    times: Array
    """In the model's unit."""
    readings: Array
    sigmas: Array
    estimates: Array
    flags: NDArray[np.int8]
    memory: float
    """Of its noise; NaN if that is white."""


class Finding(NamedTuple):
    """An episode, by row numbers. What is not known is NaN."""

    kind: int
    first: int
    last: int
    size: float
    half_width: float
    rivals: tuple[str, ...] = ()
    """The tags and parameters that may be at fault instead."""


@dataclass(frozen=True)
class Findings:
    """A record's episodes, by tag and then by time. They are arrays, since a year has 100,000 outliers."""

    columns: Indices
    kinds: Indices
    firsts: Indices
    lasts: Indices
    sizes: Array
    half_widths: Array
    rivals: dict[tuple[int, int], tuple[str, ...]]
    """By column and first row."""

    @classmethod
    def gather(
        cls, lasting: Mapping[int, Sequence[Finding]], discrepancies: Array, residuals: Array, flags: NDArray[np.int8]
    ) -> Findings:
        """The lasting faults of some columns, and the outliers that the flags have besides."""
        arrays = _outliers(discrepancies, residuals, flags)
        if faults := [(column, *each[:5]) for column, found in lasting.items() for each in found]:
            arrays = [np.append(some, others) for some, others in zip(zip(*faults, strict=True), arrays, strict=True)]
            order = np.lexsort((arrays[2], arrays[0]))
            arrays = [array[order] for array in arrays]
        rivals = {(column, each.first): each.rivals for column in lasting for each in lasting[column] if each.rivals}
        return cls(*arrays, rivals)  # type: ignore[call-arg, arg-type]

    def of(self, column: int, outliers: bool) -> list[Finding]:
        """A tag's outliers, or its lasting faults."""
        first, last = self.columns.searchsorted((column, column + 1))
        chosen = first + np.flatnonzero((self.kinds[first:last] == Flag.OUTLIER.value) == outliers)
        arrays = self.kinds, self.firsts, self.lasts, self.sizes, self.half_widths
        found = map(Finding, *(array[chosen].tolist() for array in arrays))
        return [each._replace(rivals=self.rivals.get((column, each.first), ())) for each in found]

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
        found = {tag: list(islice(episodes, count)) for tag, count in zip(tags, counts, strict=True)}
        for (column, row), rivals in self.rivals.items():
            found[tags[column]][self.firsts[self.columns == column].searchsorted(row)]["rivals"] = list(rivals)
        return found


def lasting_faults(tag: TagRecord, episodes: Sequence[Episode], tested_from: int, timed: bool) -> list[Finding]:
    """A tag's frozen runs, biases and drifts, with their flags written into its record.

    Args:
        tag: Its record.
        episodes: Those of the event test, in sigmas.
        tested_from: The first row that the test has seen. Before it, the flags stand as they were given live.
        timed: Whether the rows follow one another in time.
    """
    flags, findings = tag.flags, []
    lasting = (flags == Flag.BIAS.value) | (flags == Flag.DRIFT.value)
    flags[tested_from:][lasting[tested_from:]] = Flag.OK
    for rows in frozen_runs(tag.readings) if timed else []:
        flags[rows] = Flag.FROZEN
        # Its size is how far the plant had moved away by the end.
        size, sigma = tag.readings[rows[-1]] - tag.estimates[rows[-1]], tag.sigmas[rows[-1]]
        findings.append(Finding(Flag.FROZEN, int(rows[0]), int(rows[-1]), float(size), HALF_WIDTH * float(sigma)))
    if not (episodes or lasting[:tested_from].any()):
        return findings
    read = np.flatnonzero(np.isfinite(tag.readings) & (flags != Flag.FROZEN.value) & (flags != Flag.MISSING.value))
    shortest = SHORTEST + int(min(np.nan_to_num(tag.memory / (1 - tag.memory)), 2 * SHORTEST))
    for episode in episodes:
        if len(rows := read[slice(*tag.times[read].searchsorted((episode.start, episode.end)))]):
            lasting[rows] = False
            flags[rows] = kind = Flag[episode.kind.upper()] if len(rows) >= shortest else Flag.OUTLIER
            if kind == Flag.OUTLIER:
                continue
            sizes = float(np.nanmedian(tag.sigmas[rows[-9:]])) * np.array((episode.size, HALF_WIDTH * episode.sigma))
            findings.append(Finding(kind, int(rows[0]), int(rows[-1]), *sizes.tolist(), episode.rivals))  # type: ignore[call-arg]
    for first, last in stretches(lasting[read] & (read < tested_from)):
        rows = read[first : last + 1]
        sizes = tag.readings[rows] - tag.estimates[rows]
        half_width = HALF_WIDTH * np.nanmedian(tag.sigmas[rows]) / np.sqrt(len(rows))
        size = np.nanmedian(sizes) if np.isfinite(sizes).any() else np.nan
        findings.append(Finding(int(flags[rows[-1]]), int(rows[0]), int(rows[-1]), float(size), float(half_width)))
    return findings


def _outliers(discrepancies: Array, residuals: Array, flags: NDArray[np.int8]) -> list[np.ndarray]:
    """The arrays of `Findings`. Neighbouring outliers are one episode, with the size of the worst.

    That of a long run is their mean.
    """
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
    if len(long := np.flatnonzero(lengths >= SHORTEST)):
        sizes[long] = np.add.reduceat(discrepancies[rows, columns], starts)[long] / lengths[long]
    kinds = np.full(len(starts), Flag.OUTLIER.value)
    return [columns[starts], kinds, rows[starts], rows[starts + lengths - 1], sizes, half_widths]


def _or_none(numbers: Array) -> list[float | None]:
    known = np.isfinite(numbers)
    return (numbers if known.all() else np.where(known, numbers.astype(object), np.array(None))).tolist()
