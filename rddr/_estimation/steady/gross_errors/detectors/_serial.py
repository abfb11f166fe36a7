"""Detectors that take the worst measurement test, allow for it, and test again."""

import numpy as np

from rddr._contracts._model import Array
from rddr._estimation.steady.gross_errors._evidence import Evidence, FaultSweep, discount, worst
from rddr._estimation.steady.gross_errors.detectors._rules import Faults, Rules, Verdict
from rddr._numerics._reductions import some


def imt(evidence: Evidence, rules: Rules, weights: Array | None = None) -> Verdict:
    """The iterative measurement test. `weights` are those by which the evidence was weighted, if it was."""
    verdict, statistics = Verdict.none(evidence), np.abs(evidence.statistics)
    if weights is not None:
        statistics /= discount(evidence.projection.information, weights)
    limits = rules.limits.among(evidence.projection.tests, statistics.shape[1])
    if not some(failing := limits <= statistics.T):
        return verdict
    ledger, most = FaultSweep(evidence, failing.any(axis=0).nonzero()[0]), rules.most(evidence)
    for found in range(most + 1):
        statistics = ledger.statistics()
        if weights is not None:
            statistics /= discount(ledger.information, weights[ledger.rows])
        faults, sizes = worst(statistics)
        kept = sizes >= (rules.limits.of(statistics) if found < most else np.inf)
        if found and weights is None:
            verdict.joint.append((ledger.rows, *ledger.sizes()))
        if not ledger.keep(kept):
            break
        faults = faults[kept]
        verdict.blamed[ledger.rows, faults] = True
        ledger.remove(faults)
    return verdict


def mimt(evidence: Evidence, rules: Rules) -> Faults:
    """The same, but a meter is passed over if the estimates without it are out of bounds."""
    ledger = FaultSweep(evidence, np.zeros(1, np.intp))
    blamed: list[int] = []
    while len(blamed) < rules.most(evidence):
        statistics = ledger.statistics()[0]
        limit = rules.limits.of(statistics)
        while True:
            fault, size = worst(statistics)
            if size < limit:
                return dict.fromkeys(blamed)
            values = evidence.values(evidence.explain([*blamed, int(fault)])[2])
            if not ((values < rules.lower) | (values > rules.upper)).any():
                break
            statistics[fault] = np.nan
        blamed.append(int(fault))
        ledger.remove(np.array([fault]))
    return dict.fromkeys(blamed)


def sscs(evidence: Evidence, rules: Rules) -> Faults:
    """Serial compensation: each size is estimated alone and taken off, and is never revised."""
    projection, whitened = evidence.projection, evidence.whitened
    sizes: dict[int, float] = {}
    information = np.where(evidence.testable, projection.information, np.nan)[0]
    while len(sizes) < (rules.max_errors or len(information)):
        scores = projection.scores(whitened)[0]
        scores[projection.count :] = np.maximum(scores[projection.count :], 0)
        statistics = np.abs(scores) / np.sqrt(information)
        fault, size = worst(statistics)
        if size < rules.limits.of(statistics):
            break
        sizes[int(fault)] = scores[fault] / information[fault]
        whitened = whitened - sizes[int(fault)] * projection.signatures(np.array([fault]))
        information[fault] = np.nan
    return sizes
