"""What the detectors are given, and what they give back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from rddr._contracts._model import Array, Indices, Mask
from rddr._estimation.steady._loss import Loss
from rddr._estimation.steady.gross_errors._evidence import Evidence
from rddr._estimation.steady.gross_errors._limits import Limits

Faults = Mapping[int, float | None]
"""The faults of one row. One with a size, in sigmas, is compensated; one without is eliminated."""


@dataclass(frozen=True)
class Rules:
    """The settings of a detector.

    Attributes:
        lower: The least plausible value of each wanted variable.
        flows: Whether every variable is a flow in the same unit.
    """

    limits: Limits
    nodal: Limits
    loss: Loss
    lower: Array
    upper: Array
    max_errors: int | None = None
    flows: bool = False

    def most(self, evidence: Evidence) -> int:
        """How many faults a row may be given. By default one balance is left over, to check the explanation."""
        rank = evidence.projection.rank
        return min(rank, self.max_errors or max(rank - 1, 1))


@dataclass
class Verdict:
    """A column for each fault that has a signature."""

    blamed: Mask
    compensations: Array | None = None
    """What to take off each reading, in sigmas. If there are none, the blamed readings are eliminated instead."""
    joint: list[tuple[Indices, Array, Array]] = field(default_factory=list)
    """After each pass of a serial test: its rows, and the `FaultSweep.sizes` given the faults found so far."""

    @classmethod
    def none(cls, evidence: Evidence) -> Verdict:
        return cls(np.zeros(evidence.scores.shape, bool, "F"))


def row_by_row(detect: Callable[[Evidence, Rules], Faults]) -> Callable[[Evidence, Rules], Verdict]:
    """A detector for many rows, from one for a single row."""

    def each(evidence: Evidence, rules: Rules) -> Verdict:
        verdict = Verdict.none(evidence)
        for row in range(len(evidence) if evidence.projection.rank else 0):
            for fault, size in detect(evidence.take([row]), rules).items():
                verdict.blamed[row, fault] = True
                if size is not None:
                    if verdict.compensations is None:
                        verdict.compensations = np.zeros(verdict.blamed.shape)
                    verdict.compensations[row, fault] = size
        return verdict

    return each
