"""Simultaneous estimation of gross errors: the fewest faults that together let the global test pass."""

from itertools import combinations
from math import comb

import numpy as np

from rddr._contracts._model import Mask, as_array
from rddr._estimation.steady.gross_errors._evidence import Evidence, worst
from rddr._estimation.steady.gross_errors.detectors._rules import Faults, Rules

MAX_SUBSETS = 200_000
"""The search stops at the number of faults that has more combinations than this."""


def sege(evidence: Evidence, rules: Rules, everyone: bool = False) -> Faults:
    """Try each combination of one suspect, of two, and so on. If none passes, the best of the last is taken."""
    projection, chi2 = evidence.projection, evidence.chi2[0]
    if chi2 < rules.limits.chi2(projection.rank):
        return {}
    suspects = np.flatnonzero(evidence.testable[0] & (everyone or _on_failing_balances(evidence, rules)))
    lengths = np.sqrt(projection.information[0, suspects])
    signatures = projection.signatures(suspects) / lengths[:, None]
    overlaps, scores = signatures @ signatures.T, signatures @ evidence.whitened[0]
    best: list[int] = []
    for size in range(1, min(rules.most(evidence), len(suspects)) + 1):
        if comb(len(suspects), size) > MAX_SUBSETS:
            break
        subsets = np.array(list(combinations(range(len(suspects)), size)))
        blocks = overlaps[subsets[:, :, None], subsets[:, None, :]]
        distinct = np.linalg.det(blocks) > 1e-12
        subsets = subsets[distinct]
        sizes = np.linalg.solve(blocks[distinct], scores[subsets][:, :, None])[:, :, 0]
        inward = ((suspects[subsets] >= projection.count) & (sizes < 0)).any(axis=1)
        if inward.all():
            break
        choice, explained = worst(np.where(inward, np.nan, (sizes * scores[subsets]).sum(axis=1)))
        best = suspects[subsets[choice]].tolist()
        if chi2 - explained < rules.limits.chi2(projection.rank - size):
            break
    return dict.fromkeys(best)


def _on_failing_balances(evidence: Evidence, rules: Rules) -> Mask:
    """Take in the balances one by one. One that makes the global test fail is left out, and its meters suspected."""
    merged, balances, imbalances = evidence.nodes()
    balances = as_array(balances)
    # What is left of each balance, and of its imbalance, beyond those taken in.
    rest, imbalances = balances.copy(), imbalances.copy()
    failed, total, taken = np.zeros(len(rest), bool), 0.0, 0
    for node in range(len(rest)):
        length = np.linalg.norm(rest[node])
        direction, surprise = rest[node] / length, imbalances[node] / length
        if total + surprise**2 >= rules.limits.chi2(taken + 1):
            failed[node] = True
            continue
        total, taken, shares = total + surprise**2, taken + 1, rest[node + 1 :] @ direction
        rest[node + 1 :] -= shares[:, None] * direction
        imbalances[node + 1 :] -= shares * surprise
    leaks = as_array(merged.equations[:, evidence.projection.leaky])
    return np.count_nonzero(np.hstack((balances, leaks))[failed], axis=0) > 0
