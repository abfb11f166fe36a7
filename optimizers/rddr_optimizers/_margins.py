"""What every optimiser means by keeping the bounds, and by having nothing left to gain."""

import numpy as np

from rddr import Problem
from rddr.plugin import Array, Evaluation

FEASIBLE = 1e-6
"""A margin counts as kept down to minus this."""
NEGLIGIBLE_GAIN = 0.02
"""A gain in the objective that is worth a fifth of a sigma: all that a model's rounding may leave unclaimed."""


def with_box(evaluation: Evaluation, problem: Problem, point: Array) -> Evaluation:
    """An evaluation that has derivatives, with the finite sides of the problem's box as further margins."""
    sides = np.concatenate((point - problem.lower, problem.upper - point))
    if not np.count_nonzero(finite := np.isfinite(sides)):
        return evaluation
    identity = np.eye(len(point))
    slopes = evaluation.margin_jacobian.reshape(-1, len(point)), np.vstack((identity, -identity))[finite]
    margins = np.concatenate((evaluation.margins, sides[finite]))
    return evaluation._replace(margins=margins, margin_jacobian=np.vstack(slopes))
