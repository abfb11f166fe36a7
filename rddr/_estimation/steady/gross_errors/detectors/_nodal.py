"""Detectors that start from the balances of single nodes."""

from dataclasses import replace

import numpy as np

from rddr._contracts._model import Array, Mask, as_array
from rddr._estimation.steady.gross_errors._evidence import Evidence, FaultSweep, worst
from rddr._estimation.steady.gross_errors.detectors._rules import Faults, Rules

LARGE_ADJUSTMENT = 0.05
MAX_GROUPS = 2000


def _nodes(evidence: Evidence, removed: Mask | None = None) -> tuple[Array, Array, Array]:
    """The balances in sigmas, their imbalances, and their nodal tests."""
    _, balances, imbalances = evidence.nodes(removed)
    balances = as_array(balances)
    return balances, imbalances, np.abs(imbalances) / np.linalg.norm(balances, axis=1)


def mt_nt(evidence: Evidence, rules: Rules) -> Faults:
    """The measurement test proposes, and the nodal test confirms. The outside counts as a node that fails."""
    ledger, removed = FaultSweep(evidence, np.zeros(1, np.intp)), np.zeros(evidence.projection.count, bool)
    for _ in range(rules.most(evidence)):
        statistics = ledger.statistics()[0]
        suspect = statistics >= rules.limits.of(statistics)
        if not suspect.any():
            break
        balances, _, tests = _nodes(evidence, removed)
        touches, failing = balances != 0, tests >= rules.nodal.of(tests)
        fault, size = worst(np.where(suspect & touches[failing].any(axis=0), statistics, np.nan))
        if not size:
            break
        adjustments = evidence.explain(np.flatnonzero(removed).tolist())[2] * evidence.projection.sigmas
        relative = np.abs(adjustments[0]) / np.maximum(np.abs(evidence.readings[0]), 1e-100)
        neighbours = touches[failing & touches[:, fault]].any(axis=0) & ~touches[~failing].any(axis=0)
        other, share = worst(np.where(neighbours & ~np.isnan(statistics), relative, np.nan))
        fault = other if share > LARGE_ADJUSTMENT else fault
        removed[fault] = True
        ledger.remove(np.array([fault]))
    return dict.fromkeys(np.flatnonzero(removed).tolist())


def nt_mt(evidence: Evidence, rules: Rules) -> Faults:
    """The worst meter of the worst node is replaced by its estimate from the others, until every node passes.

    Flows are ranked with equal weights, so that a large adjustment of a good but coarse meter does not mislead.
    Other quantities cannot be compared in that way, and keep their sigmas.
    """
    sigmas = evidence.projection.sigmas
    sizes: dict[int, float] = {}
    while len(sizes) < (rules.max_errors or sigmas.size):
        balances, imbalances, tests = _nodes(evidence)
        if not (failing := tests >= rules.nodal.of(tests)).any():
            break
        ranked = evidence
        if rules.flows:
            ranked = evidence.weighted(np.where(sigmas > 0, sigmas, 1) ** 2)
            tests = np.abs(imbalances) / np.linalg.norm(balances / np.where(sigmas > 0, sigmas, 1), axis=1)
        node = worst(np.where(failing, tests, np.nan))[0]
        statistics = np.where((balances[node] != 0) & evidence.testable[0], np.abs(ranked.statistics[0]), np.nan)
        statistics[list(sizes)] = np.nan
        fault, size = worst(statistics)
        if not size:
            break
        sizes[int(fault)] = evidence.scores[0, fault] / evidence.projection.information[0, fault]
        misfits = evidence.misfits.copy()
        misfits[0, fault] -= sizes[int(fault)] * sigmas[0, fault]
        evidence = replace(evidence, misfits=misfits)
    return sizes


def lct(evidence: Evidence, rules: Rules, simultaneous: bool = False) -> Faults:
    """Every meter is a suspect until it is cleared by a node, or a group of failing nodes, whose balance closes."""
    balances, imbalances, tests = _nodes(evidence)
    limit = np.sqrt(rules.limits.chi2(len(tests))) if simultaneous else rules.limits.of(tests)
    failing = np.flatnonzero(tests >= limit).tolist()
    suspect = evidence.testable[0] & ~balances[tests < limit].any(axis=0)
    groups = [(frozenset([node]), balances[node], imbalances[node]) for node in failing]
    seen = {members for members, _, _ in groups}
    for members, balance, imbalance in groups:  # The list grows as it is read: smaller groups come first.
        for node in failing:
            joining = np.flatnonzero(suspect & (balance != 0) & (balances[node] != 0))
            if not len(joining) or node in members or members | {node} in seen or len(seen) > MAX_GROUPS:
                continue
            factor = balance[joining[0]] / balances[node, joining[0]]
            merged, left = balance - factor * balances[node], imbalance - factor * imbalances[node]
            merged[np.abs(merged) < 1e-9 * np.abs(balance)] = 0
            seen.add(members | {node})
            groups.append((members | {node}, merged, left))
            if abs(left) < limit * np.linalg.norm(merged):
                suspect &= merged == 0
    return dict.fromkeys(np.flatnonzero(suspect).tolist())
