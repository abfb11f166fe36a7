"""Detectors that test the adjustments of a robust fit, on which one error smears less."""

from dataclasses import replace

import numpy as np

from rddr._contracts._model import Array
from rddr._estimation.steady.gross_errors import _robust
from rddr._estimation.steady.gross_errors._evidence import Evidence, FaultSweep, group, worst
from rddr._estimation.steady.gross_errors.detectors._rules import Rules, Verdict


def _statistics(evidence: Evidence, rules: Rules) -> Array:
    """The robust adjustments over the standard deviations that they have in least squares."""
    errors = _robust.fit(evidence, rules.loss)[0]
    return np.abs(errors) / evidence.projection.lengths


def imtr1(evidence: Evidence, rules: Rules) -> Verdict:
    """Remove the worst meter, fit the others again, and repeat."""
    verdict, rows = Verdict.none(evidence), np.arange(len(evidence))
    for _ in range(rules.most(evidence)):
        failing = []
        for places in group(verdict.blamed[rows]):
            part = rows[places]
            statistics = _statistics(evidence.take(part).without(verdict.blamed[part[0]]), rules)
            faults, sizes = worst(statistics)
            failed = sizes >= rules.limits.of(statistics)
            verdict.blamed[part[failed], faults[failed]] = True
            failing.append(part[failed])
        if not len(rows := np.concatenate(failing)):
            break
    return verdict


def imtr2(evidence: Evidence, rules: Rules) -> Verdict:
    """Remove every meter that fails in a single fit."""
    return _all_failing(evidence, rules, _statistics(evidence, rules))


def cutoff(evidence: Evidence, rules: Rules) -> Verdict:
    """Remove every reading that the fit leaves more than the limit away, in its own sigmas."""
    errors = np.where(evidence.testable, np.abs(_robust.fit(evidence, rules.loss)[0]), np.nan)
    return _all_failing(evidence, replace(rules, max_errors=rules.max_errors or errors.shape[1]), errors)


def _all_failing(evidence: Evidence, rules: Rules, statistics: Array) -> Verdict:
    """The largest first, for as long as the others can still estimate them."""
    verdict, limits = Verdict.none(evidence), np.atleast_1d(rules.limits.of(statistics))
    ledger = FaultSweep(evidence, np.arange(len(evidence)))
    for _ in range(rules.most(evidence)):
        faults, sizes = worst(np.where(np.isnan(ledger.information), np.nan, statistics[ledger.rows]))
        if not ledger.keep(kept := sizes >= limits[ledger.rows]):
            break
        verdict.blamed[ledger.rows, faults[kept]] = True
        ledger.remove(faults[kept])
    return verdict
