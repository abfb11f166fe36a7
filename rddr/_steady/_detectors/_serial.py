"""Detectors that take the worst measurement test, allow for it, and test again."""

import numpy as np

from rddr._model import Array
from rddr._steady._detectors._rules import Faults, Rules, Verdict
from rddr._steady._evidence import Evidence, Ledger, discount, worst


def imt(evidence: Evidence, rules: Rules, weights: Array | None = None) -> Verdict:
    """The iterative measurement test. `weights` are those by which the evidence was weighted, if it was."""
    verdict, statistics = Verdict.none(evidence), evidence.statistics
    if weights is not None:
        statistics = statistics / discount(evidence.projection.information, weights)
    failing = np.abs(statistics) >= rules.limits.normal(evidence.testable.sum(axis=1))[:, None]
    if not len(rows := np.unique(np.flatnonzero(failing) // failing.shape[1])):
        return verdict
    ledger = Ledger(evidence, rows)
    for _ in range(rules.most(evidence)):
        statistics = ledger.statistics()
        if weights is not None:
            statistics /= discount(ledger.information, weights[ledger.rows])
        faults, sizes = worst(statistics)
        ledger.keep(kept := sizes >= rules.limits.of(statistics))
        if not kept.any():
            break
        verdict.blamed[ledger.rows, faults[kept]] = True
        ledger.remove(faults[kept])
    return verdict


def mimt(evidence: Evidence, rules: Rules) -> Faults:
    """The same, but a meter is passed over if the estimates without it are out of bounds."""
    ledger = Ledger(evidence, np.zeros(1, np.intp))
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
