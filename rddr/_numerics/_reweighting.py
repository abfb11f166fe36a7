"""Robust least squares on a linear model, within bounds, by iterated reweighting.

`minimise` is the iteration. A `LinearModel` plugs in the factorisation: a dense one is here, `_constrained` has
one for equations, and the fit has a band.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri, dtrtrs

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array
from rddr._contracts._optimizer import Evaluation, LinearFit
from rddr._numerics._reductions import largest, least, some

BLOCK = 200
SLACK = 1e-9
"""A margin counts as kept down to minus this."""


class LinearModel(ABC):
    """Residuals that are linear in a step, with the bounds on that step."""

    accurate = True
    """Whether the latest factor solves its own weights' problem in one go, without refinement."""

    @abstractmethod
    def factorise(self, weights: Array) -> None:
        """Prepare the normal matrix of these weights."""

    @abstractmethod
    def descend(self, step: Array, residuals: Array, weights: Array) -> tuple[Array, Array]:
        """The next step, within the bounds, and its residuals: down the gradient of `weights`, by the latest factor."""

    def outgrown(self, factorised: Array, weights: Array, age: int) -> bool:
        """Whether to factorise again. While the weights are about the same, the old factor finds the same minimum."""
        return some(abs(weights - factorised) > 0.25 * factorised)


def minimise(
    model: LinearModel,
    weights: Callable[[Array], Array],
    step: Array,
    residuals: Array,
    tolerance: float,
    iterations: int = 200,
) -> LinearFit:
    """Minimise a loss of the model's residuals.

    Args:
        model: The residuals and the bounds.
        weights: The derivative of the loss by each residual, over that residual.
        step: The one to descend from.
        residuals: Those of that step.
        tolerance: It has converged when an iteration moves no residual by more than this.
        iterations: The limit.
    """
    used = factorised = weights(residuals)
    model.factorise(used)
    age = 0
    for _ in range(iterations):
        before, (step, residuals) = residuals, model.descend(step, residuals, used)
        used, moves, age = weights(residuals), residuals - before, age + 1
        if largest(moves * moves * used) < tolerance**2:
            return LinearFit(step, residuals, True)
        if age == 1 and not np.count_nonzero(used - factorised) and model.accurate:
            return LinearFit(step, residuals, True)
        if model.outgrown(factorised, used, age):
            model.factorise(used)
            factorised, age = used, 0
    return LinearFit(step, residuals, False)


class _Dense(LinearModel):
    def __init__(self, evaluation: Evaluation) -> None:
        self._base, self._margins, self._jacobian, self._margin_jacobian = evaluation

    def factorise(self, weights: Array) -> None:
        self._factor = factorise(self._jacobian, weights)
        self.accurate = least(self._factor.diagonal()) > 1e-3 * largest(self._factor.diagonal())

    def descend(self, step: Array, residuals: Array, weights: Array) -> tuple[Array, Array]:
        step = step - dpotrs(self._factor, (weights * residuals).dot(self._jacobian))[0]
        if len(self._margins):
            step = feasible_step(step, self._factor, self._margins, self._margin_jacobian)
        return step, self._base + self._jacobian.dot(step)


def reweight(
    model: Evaluation,
    weights: Callable[[Array], Array],
    start: Array | None = None,
    tolerance: float = 1e-6,
    iterations: int = 200,
) -> LinearFit:
    """`minimise` for `residuals + jacobian @ step`, keeping `margins + margin_jacobian @ step` at or above 0.

    `start` is the step to descend from; 0 by default.
    """
    jacobian, base = model.jacobian, model.residuals
    step, residuals = (np.zeros(jacobian.shape[1]), base) if start is None else (start, base + jacobian.dot(start))
    if not len(step):
        return LinearFit(step, residuals, True)
    return minimise(_Dense(model), weights, step, residuals, tolerance, iterations)


def factorise(jacobian: Array, weights: Array, precisions: Array | float = 0.0) -> Array:
    """The Cholesky factor of the weighted normal matrix, damped only as far as a lack of rank demands.

    `precisions` are those of independent priors on the unknowns.
    """
    return _cholesky(_normal_matrix(jacobian, weights), precisions)


def _cholesky(normal: Array, precisions: Array | float) -> Array:
    """It overwrites the diagonal of `normal`."""
    if not normal.size:
        return normal
    diagonal = normal.ravel("K")[:: len(normal) + 1]
    diagonal += precisions
    factor, failed = dpotrf(normal)
    if not failed and np.count_nonzero(factor.diagonal() ** 2 > 1e-13 * diagonal) == len(normal):
        return factor
    factor, failed = dpotrf(normal + np.diag(1e-10 * diagonal + 1e-20 * diagonal.max() + 1e-100))
    if failed or not np.isfinite(factor.diagonal()).all():
        raise SimulationError("the model's derivatives overflow here. Check the readings and the start values")
    return factor


def inverse(factor: Array) -> Array:
    """Of a triangular factor, which may be empty."""
    return dtrtri(factor)[0] if factor.size else factor


def _normal_matrix(jacobian: Array, weights: Array) -> Array:
    """At least its upper triangle."""
    rows, columns = jacobian.shape
    if rows <= 2 * BLOCK:
        return jacobian.T.dot(jacobian * weights[:, None]).T
    # In a long window no reading depends on a later change, so each block of rows spans only some of the columns.
    normal, gains = np.zeros((columns, columns), order="F"), np.sqrt(weights)
    for first in range(0, rows, BLOCK):
        block = jacobian[first : first + BLOCK]
        if len(used := np.flatnonzero((block != 0).any(axis=0))):
            span = slice(used[0], used[-1] + 1)
            normal[span, span] += dsyrk(1.0, (block[:, span] * gains[first : first + BLOCK, None]).T)
    return normal


def feasible_step(step: Array, factor: Array, margins: Array, jacobian: Array) -> Array:
    """The step nearest to `step`, in the metric of `factor`, that keeps every linearised margin.

    This is Lawson and Hanson's least-distance problem, solved through non-negative least squares on the margins that
    have been seen to bind.
    """
    lacking = -(margins + jacobian @ step)
    active = lacking > SLACK
    if not active.any():
        return step
    from scipy.optimize import nnls

    while True:
        directions = dtrtrs(factor, jacobian[active].T, trans=1)[0]
        lengths = np.linalg.norm(directions, axis=0) + 1e-100
        distances = lacking[active] / lengths
        farthest = distances.max()
        matrix = np.vstack((directions / lengths, distances / farthest))
        target = np.zeros(len(matrix))
        target[-1] = 1
        try:
            remainder = matrix @ nnls(matrix, target, maxiter=30 * matrix.shape[1] + 100)[0] - target
        except RuntimeError:
            remainder = np.zeros(1)
        if remainder[-1] > -1e-12 or farthest > 1e50:
            raise SimulationError("no values keep all the bounds here. Check each variable's min and max")
        projected = step + dtrtrs(factor, -farthest * remainder[:-1] / remainder[-1])[0]
        broken = (margins + jacobian @ projected < -SLACK) & ~active
        if not broken.any():
            return projected
        active |= broken
