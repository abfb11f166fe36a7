"""Flags and findings for a whole record."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rddr._case import HALF_WIDTH
from rddr._diagnosis._episodes import find_episodes
from rddr._diagnosis._frozen import frozen_runs
from rddr._engine import FLAG_NAMES, Flag
from rddr._model import Array, Indices


@dataclass
class History:
    """One tag through a record, in its own unit. `flags` holds the engine's, and is completed in place."""

    readings: Array
    estimates: Array
    discrepancies: Array
    residuals: Array
    flags: NDArray[np.int8]


class Finding(NamedTuple):
    """An episode, by row numbers."""

    kind: Flag
    first: int
    last: int
    size: float | None
    half_width: float | None


def diagnose(history: History, checked: bool, in_sequence: bool) -> list[Finding]:
    """A tag's episodes in time order, with their flags written into `history`.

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
    rows = np.flatnonzero(np.isfinite(history.residuals) & (flags != Flag.FROZEN)) if checked else np.empty(0, np.intp)
    sizes = history.discrepancies[rows]
    for episode in find_episodes(sizes, _sigmas(sizes, history.residuals[rows])):
        inside = rows[episode.first : episode.last + 1]
        finding = Finding(episode.kind, int(inside[0]), int(inside[-1]), episode.size, HALF_WIDTH * episode.sigma)
        if episode.kind == Flag.DRIFT and np.ptp(history.readings[inside]) == 0:
            finding = _frozen(history, inside)  # However coarse it is, it stood still while the plant moved away.
        if not in_sequence:
            inside = inside[flags[inside] != Flag.OK]
        flags[inside] = finding.kind
        findings += [finding] * bool(len(inside))
    return sorted(findings + _outliers(history), key=lambda finding: finding.first)


def as_json(findings: Sequence[Finding], times: Sequence[Any]) -> list[dict[str, Any]]:
    """As `summary.json` holds them; `times` has each row's time as the result files write it."""
    return [
        {
            "kind": FLAG_NAMES[kind],
            "start": times[first],
            "end": times[last],
            "size": size,
            "low": None if size is None or half_width is None else size - half_width,
            "high": None if size is None or half_width is None else size + half_width,
        }
        for kind, first, last, size, half_width in findings
    ]


def _sigmas(discrepancies: Array, residuals: Array) -> Array:
    with np.errstate(invalid="ignore", divide="ignore"):
        sigmas = np.abs(discrepancies / residuals)
    usable = sigmas > 0
    if usable.all():
        return sigmas
    return np.where(usable, sigmas, np.median(sigmas[usable]) if usable.any() else 1.0)


def _frozen(history: History, rows: Indices) -> Finding:
    """Its size is how far the plant had moved away by the end."""
    size = float(history.readings[rows[-1]] - history.estimates[rows[-1]])
    before = slice(max(rows[0] - 20, 0), rows[0] + 1)
    known = np.isfinite(history.residuals[before])
    sigmas = _sigmas(history.discrepancies[before][known], history.residuals[before][known])
    half_width = HALF_WIDTH * float(np.median(sigmas)) if known.any() else None
    return Finding(Flag.FROZEN, int(rows[0]), int(rows[-1]), size if np.isfinite(size) else None, half_width)


def _outliers(history: History) -> list[Finding]:
    """Neighbouring outliers are one episode, with the size of the worst."""
    rows = np.flatnonzero(history.flags == Flag.OUTLIER)
    if not len(rows):
        return []
    opens = np.diff(rows, prepend=-2) > 1
    starts = np.flatnonzero(opens)
    worst = rows[np.lexsort((-np.nan_to_num(np.abs(history.residuals[rows])), np.cumsum(opens)))[starts]]
    sizes = history.discrepancies[worst]
    half_widths = HALF_WIDTH * _sigmas(sizes, history.residuals[worst])
    lasts = rows[np.append(starts[1:], len(rows)) - 1]
    columns = rows[starts].tolist(), lasts.tolist(), sizes.tolist(), half_widths.tolist(), np.isfinite(sizes).tolist()
    return [
        Finding(Flag.OUTLIER, first, last, size if known else None, half_width)
        for first, last, size, half_width, known in zip(*columns, strict=True)
    ]
