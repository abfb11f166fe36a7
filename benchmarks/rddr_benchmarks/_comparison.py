"""One published figure beside ours, and the verdict on it."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np

from rddr_benchmarks._statistics import Mean

AGREES, SAME_DIRECTION, DIFFERS = "agrees", "same direction", "differs"
UNSURE, UNTESTABLE, NEW, FAILED = "too few runs", "cannot be tested", "not published", "failed"
ROUNDING = 1e-12
_VAGUE = "The tolerance is as large as the figure, so 0 or the opposite sign would pass too."


def above(limit: float) -> tuple[float, float]:
    """For `Comparison.holds_within`."""
    return limit, np.inf


def below(limit: float) -> tuple[float, float]:
    """Likewise."""
    return -np.inf, limit


@dataclass(frozen=True)
class Comparison:
    """One published figure beside ours.

    A number agrees if ours is within the tolerance, and that shows something: the tolerance is smaller than the figure,
    ours is within half of the figure, and chance could not have moved it further than that.

    Attributes:
        published: None if there is none.
        ours: NaN if it could not be had. A `Mean` is for what varies from run to run, and for nothing else.
        tolerance: How far ours may be from a number and still agree with it.
        holds_within: In place of a tolerance: the values of ours that bear out a published claim.
        agrees: In place of both: the outcome of a test that the study made itself.
        direction_only: Whether those two test no more than the direction of an effect.
        untestable: Why ours says nothing of the published figure, if so.
        expected: What the stated method gives, by an independent calculation, where that is known.
        reason: Why ours differs from the published figure. It is shown only where it does.
        note: Always shown.
        group: The heading that it stands under, such as the source's table.
    """

    quantity: str
    published: float | str | None
    ours: float | str | Mean
    _: KW_ONLY
    tolerance: float = 0.0
    holds_within: tuple[float, float] | None = None
    agrees: bool | None = None
    direction_only: bool = False
    untestable: str = ""
    expected: float | None = None
    reason: str = ""
    note: str = ""
    group: str = ""

    @property
    def value(self) -> float | str:
        return self.ours.value if isinstance(self.ours, Mean) else self.ours

    @property
    def verdict(self) -> str:
        """Against the published figure."""
        if self._failed or self.published is None:
            return FAILED if self._failed else NEW
        if self.untestable:
            return UNTESTABLE
        passed = SAME_DIRECTION if self.direction_only else AGREES
        if self.agrees is not None:
            return passed if self.agrees else DIFFERS
        if self.holds_within:
            (low, high), value = self.holds_within, float(self.value)
            if min(abs(value - low), abs(value - high)) < self._reach:
                return UNSURE
            return passed if low < value < high else DIFFERS
        verdict = self._against(self.published)
        # More runs would only bring ours nearer to the recomputed figure.
        if verdict == UNSURE and self.check == AGREES and not isinstance(self.published, str):
            return DIFFERS if abs((self.expected or 0) - self.published) > self.tolerance else UNSURE
        return verdict

    @property
    def check(self) -> str:
        """Against the expected figure; empty if there is none."""
        return "" if self.expected is None else FAILED if self._failed else self._against(self.expected)

    @property
    def remark(self) -> str:
        why = {DIFFERS: self.reason, FAILED: self.reason, UNTESTABLE: self.untestable or _VAGUE}
        return " ".join(filter(None, (why.get(self.verdict), self.note)))

    @property
    def _failed(self) -> bool:
        return not isinstance(self.value, str) and bool(np.isnan(self.value))

    @property
    def _reach(self) -> float:
        """How far chance may have moved ours: half of its 95 % interval, which one run does not have."""
        if not isinstance(self.ours, Mean):
            return 0.0
        return np.inf if self.ours.runs < 2 else self.ours.high - self.ours.value

    def _against(self, other: float | str) -> str:
        if isinstance(other, str) or isinstance(self.value, str):
            return AGREES if other == self.value else DIFFERS
        miss, size = abs(self.value - other), abs(other)
        if miss - self.tolerance > ROUNDING:
            return UNSURE if miss - self.tolerance <= self._reach else DIFFERS
        if 0 < size <= self.tolerance:
            return UNTESTABLE
        if self._reach > max(self.tolerance, size / 2) + ROUNDING:
            return UNSURE
        return SAME_DIRECTION if 0 < size / 2 < miss else AGREES
