"""What the engine remembers for `summary.json`: look-alike meters, leaks, and the last row in full."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtri

from rddr._case._case import HALF_WIDTH
from rddr._contracts._model import Array, Mask
from rddr._estimation.steady.gross_errors import _statistics
from rddr._estimation.steady.gross_errors._evidence import Evidence
from rddr._estimation.steady.gross_errors.detectors._rules import Rules
from rddr._estimation.steady.redundancy._structure import look_alikes, near_alikes

if TYPE_CHECKING:
    from rddr._case._setup import Setup

MAX_KEPT = 1000
MAX_SUSPECTS = 100
"""The tags blamed most often, whose near look-alikes are sought."""
MAX_PAUSE = 5
"""Rows without a sign of a leak that still do not end its episode."""


@dataclass
class _Leak:
    equation: int
    start: int
    end: int
    rows: int = 0
    weight: float = 0.0
    weighted_size: float = 0.0


class Details:
    """Bounded, however long the record and however large the plant. Rows count from the last `advance`."""

    def __init__(self, setup: Setup, own: Array, rules: Rules, faults: int) -> None:
        self._setup, self._own, self._rules = setup, own, rules
        self._groups: dict[tuple[int, ...], int] = {}
        self._patterns: dict[bytes, list[tuple[int, ...]]] = {}
        self._blames = np.zeros(faults, int)
        self._leaks: list[_Leak] = []
        self._open: dict[int, _Leak] = {}
        self._seen = 0
        self._signs: list[tuple[int, int, float, float]] = []
        self._fullest: Evidence | None = None
        self._last: tuple[int, Evidence] | None = None
        self._final: tuple[int, Evidence] | None = None
        self._given: Array | None = None

    def note_rows(self, last: int, evidence: Evidence) -> None:
        """Offer the evidence of all the readings of some rows, up to the row `last`. The latest is kept."""
        if self._last is None or self._seen + last >= self._last[0]:
            self._last = self._seen + last, evidence
        if self._fullest is None or evidence.projection.rank >= self._fullest.projection.rank:
            self._fullest = evidence

    def note_estimates(self, last: int, evidence: Evidence) -> None:
        """The same for the evidence that the estimates rest on, with the faulty readings set aside."""
        if self._final is None or self._seen + last >= self._final[0]:
            self._final, self._given = (self._seen + last, evidence), None

    @property
    def final(self) -> Evidence | None:
        """What the estimates of the latest row that was solved rest on."""
        return None if self._final is None else _last_row(self._final[1])

    def note_covariance(self, covariance: Array) -> None:
        """That of the latest row's estimates, where they rest on earlier rows too."""
        self._given = covariance

    def note_blame(self, evidence: Evidence, blamed: Mask) -> None:
        """Count the blames of each fault, and of each group of look-alikes, given the readings that are present."""
        counts = np.bincount(blamed.ravel("F").nonzero()[0] // len(blamed), minlength=len(self._blames))
        self._blames += counts
        key = evidence.testable[0].tobytes() + evidence.projection.sigmas[0].astype(bool).tobytes()
        if key not in self._patterns:
            if len(self._patterns) > 100:
                self._patterns.clear()
            self._patterns[key] = [tuple(group) for group in look_alikes(evidence.take([0]))]
        listed = counts.tolist()
        for group in self._patterns[key]:
            count = sum(listed[each] for each in group)
            if count and (group in self._groups or len(self._groups) < MAX_KEPT):
                self._groups[group] = self._groups.get(group, 0) + count

    def note_leak(self, row: int, equation: int, size: float, variance: float) -> None:
        """Take a row's estimate of a leak."""
        self._signs.append((self._seen + row, equation, size, variance))

    def advance(self, count: int) -> None:
        """Close this many rows, which were noted in any order."""
        for sign in sorted(self._signs):
            self._extend(*sign)
        self._seen, self._signs = self._seen + count, []

    def _extend(self, row: int, equation: int, size: float, variance: float) -> None:
        """Add an estimate of a leak to its episode."""
        leak = self._open.get(equation)
        if leak is None or row - leak.end > MAX_PAUSE + 1:
            leak = self._open[equation] = _Leak(equation, row, row)
            self._leaks.append(leak)
            if len(self._leaks) > MAX_KEPT:
                self._leaks.remove(min(self._leaks[:-1], key=lambda each: each.end - each.start))
        leak.end = row
        leak.rows += 1
        leak.weight += 1 / variance
        leak.weighted_size += size / variance

    def data(self) -> dict[str, Any]:
        """All of it, as JSON data."""
        setup, rules, count = self._setup, self._rules, len(self._setup.tags)
        data: dict[str, Any] = {"groups": [], "leaks": [self._describe(leak) for leak in self._leaks]}
        if self._last is None:
            return data
        evidence, fullest = _last_row(self._last[1]), _last_row(self._fullest or self._last[1])
        # A gap in a few rows makes look-alikes of meters that the other rows tell apart.
        groups = sorted(each for each, blames in self._groups.items() if 2 * blames > self._blames[list(each)].sum())
        groups += [tuple(each) for each in look_alikes(fullest)[:MAX_KEPT]]
        suspects = [each for each in np.argsort(-self._blames[:count])[:MAX_SUSPECTS].tolist() if self._blames[each]]
        tags, squares = frozenset(range(count)), np.nan_to_num(evidence.statistics[0, :count] ** 2)
        if (worst := int(squares.argmax())) in suspects and evidence.projection.rank == fullest.projection.rank:
            # A fault that has shown in only a row or two may as well be in a meter that explains nearly as much.
            close = (squares[worst] - squares) * self._blames[worst] < chdtri(1, rules.limits.alpha)
            groups.append(tuple(np.flatnonzero(close & (squares > chdtri(1, rules.limits.alpha))).tolist()))
        meters = dict.fromkeys(tags.intersection(each) for each in (*groups, *near_alikes(fullest, suspects)))
        widest = [group for group in meters if len(group) > 1 and not any(group < other for other in meters)]
        data["groups"] = [[setup.tags[each] for each in sorted(group)] for group in widest]
        leaky, first = evidence.projection.leaky, evidence.projection.count
        if len(leaky):
            data["leak_like"] = {
                setup.tags[tag]: [self._label(leaky[each - first]) for each in group if each >= first]
                for group in groups
                for tag in group
                if tag < count and group[-1] >= first
            }
        data["last_row"] = {
            "tests": _statistics.tests(evidence, setup, self._own, rules.limits, rules.nodal),
            "vdi2048": _statistics.vdi_table(evidence, setup, self._own),
        }
        if self._final is not None and len(setup.wanted) <= _statistics.LISTED:
            data["covariance"] = self._covariance(_last_row(self._final[1]))
        return data

    def _covariance(self, evidence: Evidence) -> dict[str, Any]:
        setup, kept = self._setup, evidence.projection.reduction.observable
        factors = np.concatenate((setup.factors, np.ones(len(setup.unmeasured))))
        root = evidence.projection.root()
        matrix = ((root @ root.T if self._given is None else self._given) / factors / factors[:, None])[kept][:, kept]
        names = np.array([*setup.tags, *(setup.variables[place].name for place in setup.unmeasured)])
        return {"names": names[kept].tolist(), "matrix": matrix.tolist()}

    def _label(self, equation: int) -> str:
        return getattr(self._setup.model, "labels", ())[equation].removeprefix("node ")

    def _describe(self, leak: _Leak) -> dict[str, Any]:
        size, reach = leak.weighted_size / leak.weight, HALF_WIDTH / leak.weight**0.5
        span = {"node": self._label(leak.equation), "start": leak.start, "end": leak.end, "rows": leak.rows}
        return span | {"size": size, "low": size - reach, "high": size + reach}


def _last_row(evidence: Evidence) -> Evidence:
    return evidence.take([len(evidence) - 1])
