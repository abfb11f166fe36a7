"""The tests for a single gross error, used once as detectors."""

from dataclasses import replace

import numpy as np

from rddr._estimation.steady.gross_errors._evidence import Evidence, worst
from rddr._estimation.steady.gross_errors._statistics import principal_components
from rddr._estimation.steady.gross_errors.detectors._rules import Faults, Rules, Verdict
from rddr._estimation.steady.gross_errors.detectors._serial import imt


def mt(evidence: Evidence, rules: Rules) -> Verdict:
    """Every meter that fails the measurement test. One error often smears over several."""
    return Verdict(np.abs(evidence.statistics) >= rules.limits.of(evidence.statistics)[..., None])


def glr(evidence: Evidence, rules: Rules) -> Verdict:
    """The one bias or leak of the greatest likelihood ratio, which is the square of its measurement test."""
    return imt(evidence, replace(rules, max_errors=1))


def pca(evidence: Evidence, rules: Rules) -> Faults:
    """The largest contributor to each principal component of the adjustments that fails."""
    sigmas = evidence.projection.sigmas[0]
    root = evidence.projection.signatures(np.arange(len(sigmas))) * sigmas[:, None]
    components, contributions = principal_components(root, evidence.errors[0] * sigmas)
    failing = contributions[np.abs(components) >= rules.limits.of(components)]
    return dict.fromkeys(worst(np.where(evidence.testable, failing, np.nan))[0].tolist())
