"""Successive linearisation of one row's balances, without precautions. A whole step is one call to CasADi.

With J the slopes of the balances h, C the curvature of the loss, and g the way down the Lagrangian, a step solves

    | C  Jᵀ | | dx |   |  g |
    | J  0  | | dλ | = | -h |

by a sparse LDLᵀ factorisation that is written out once. C is diagonal: all but 0 for a variable that is not observed,
and all but infinite for one that a bound holds. There is no line search, so a row may fail to converge.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from rddr._contracts._model import Array, Mask
from rddr._derivatives.symbolic._buffers import buffered
from rddr._estimation.steady._loss import CURVATURE_STEP, LEAST_WEIGHT, MOST_WEIGHT, NEWTON_SIGMAS, Loss
from rddr._estimation.steady.solvers._budget import Budget
from rddr._estimation.steady.solvers._newton import ROUGH
from rddr._estimation.steady.solvers._simultaneous import Simultaneous
from rddr._numerics._constrained import DAMPING

MAX_STEPS = 60
CONVERGED = 1e-4
"""The length of the last step, in sigmas. It leaves about a hundredth of that, and imbalances of its square."""
SLACK = 1e-10
"""Stands in for the 0, since the factorisation does not pivot. It does not move the solution."""
HELD_CURVATURE = 1e100
MAX_WORK = 1e5
"""Multiplications in a factorisation, beyond which LAPACK is the quicker."""


class Descent:
    """For balances without exact tags or correlated errors, of which these are `enforced`."""

    def __init__(self, solver: Simultaneous, enforced: Mask) -> None:
        self._solver, self.enforced = solver, enforced
        self._built: dict[bool, Any] = {}
        kept = enforced[solver.constraints.rows]
        rows, columns = (enforced.cumsum() - 1)[solver.constraints.rows[kept]], solver.constraints.columns[kept]
        slopes = ca.DM.ones(ca.Sparsity.triplet(int(enforced.sum()), int(solver.free.sum()), rows, columns))
        # A variable that is in many equations, like a flow in its components' balances, would fill the factors.
        count, late = slopes.shape[0], np.bincount(columns, minlength=slopes.shape[1]) ** 2 > 2 * slopes.shape[0]
        early = slopes[:, np.flatnonzero(~late).tolist()]
        equations = np.array((early @ early.T + ca.DM.eye(count)).sparsity().amd(), np.intp)
        self._order = np.concatenate((np.flatnonzero(~late), len(late) + equations, np.flatnonzero(late)))
        filled = self._matrix(ca.DM.ones(len(late)), slopes, ca.DM.ones(count)).sparsity().ldl(False)[0]
        self.worthwhile = bool((np.bincount(filled.row(), minlength=1) ** 2).sum() < MAX_WORK)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_built": {}}

    def solve(self, points: Array, rows: Array, slack: Array, losses: list[Loss]) -> list[int]:
        """Move each point to the minimum of each loss in turn, up to the first that fails. Returns their iterations.

        Args:
            points: A start for each row.
            rows: For each: the readings, one over their sigmas, and one over the square of each variable's scale.
            slack: `SLACK` times the square of the scale of each equation that is enforced.
            losses: Any but the last is rough.
        """
        buffers = self._buffers(losses[0].estimator is not None)
        state, row, given, _, _ = buffers[0]
        iterations: list[int] = []
        budget = self._solver.budget.renewed()
        point, multipliers, given[:] = state[: points.shape[1]], state[points.shape[1] :], slack
        for place in range(len(points)):
            point[:], row[:], steps = points[place], rows[place], 0
            multipliers.fill(0.0)
            for loss in losses:
                taken = self._descend(buffers, loss, not steps, budget)
                if not (taken and budget.allows(taken, place + 1)):
                    return iterations
                steps += taken
            points[place] = point
            iterations.append(steps)
        return iterations

    def _descend(self, buffers: Any, loss: Loss, fresh: bool, budget: Budget) -> int:
        """Reweighting, turning into Newton's method as Levenberg's does. Returns the steps; 0 for a failure."""
        (state, row, _, weights, trust), (moved, errors, measures), step, _ = buffers
        tolerance, doubt, refused = ROUGH if loss.rough else budget.step or CONVERGED, 1.0, False
        if (robust := loss.estimator is not None) and fresh:
            places = self._solver.observations.places
            errors[:] = (row[: len(places)] - state[places]) * row[len(places) : 2 * len(places)]
        for steps in range(1, min(MAX_STEPS, budget.iterations) + 1):
            if robust:
                trust[0] = 1 - doubt
                if not refused:
                    weights[:] = loss.weights(errors)
            step()
            size, downward = measures.tolist()
            if refused := doubt < 1 and (downward or size > 2 * NEWTON_SIGMAS):
                doubt = min(1.0, 4 * doubt)
                continue
            state[:] = moved
            if not size > tolerance:
                return steps if size <= tolerance else 0
            if robust and size < NEWTON_SIGMAS:
                doubt = max(doubt / 10, 1e-3)
        return 0

    def _buffers(self, robust: bool) -> Any:
        if robust not in self._built:
            self._built[robust] = buffered(self._step(robust))
        return self._built[robust]

    def _step(self, robust: bool) -> ca.Function:
        solver, enforced = self._solver, np.flatnonzero(self.enforced).tolist()
        free, places = np.flatnonzero(solver.free).tolist(), solver.observations.places.tolist()
        point, multipliers = ca.SX.sym("point", len(solver.free)), ca.SX.sym("multipliers", len(enforced))
        readings, precisions = ca.SX.sym("readings", len(places)), ca.SX.sym("precisions", len(places))
        units, slack = ca.SX.sym("units", len(solver.free)), ca.SX.sym("slack", len(enforced))
        given, trust = ca.SX.sym("weights", len(places), 2), ca.SX.sym("trust")

        x, lower, upper = point[free], solver.lower[free], solver.upper[free]
        h = solver.constraints.model.function(point)[enforced, 0]
        J, picks, squares = ca.jacobian(h, x), ca.jacobian(point[places], x).T, precisions * precisions
        weights = ca.fmin(ca.fmax(given[:, 0], LEAST_WEIGHT), MOST_WEIGHT)
        curvatures = weights + trust / CURVATURE_STEP * (given[:, 1] - given[:, 0])
        if not robust:
            weights = curvatures = ca.SX.ones(len(places))
        g = picks @ (weights * squares * (readings - point[places])) - J.T @ multipliers
        held = g * ((x >= upper) - (x <= lower)) > 0
        C = picks @ (curvatures * squares) + DAMPING * units[free] + HELD_CURVATURE * held
        D, L, same = ca.ldl(self._matrix(C, J, -slack), False)
        solution = ca.ldl_solve(ca.vertcat(g, -h)[self._order.tolist()], D, L, same)[self._order.argsort().tolist()]
        step, moved = solution[: len(free)], ca.SX(point)
        moved[free] = ca.fmin(ca.fmax(x + step, lower), upper)
        errors = (readings - moved[places]) * precisions
        # Each pivot below 0, beyond one for each equation, is a way along the balances that curves downward.
        measures = ca.vertcat(ca.sqrt(ca.dot(units[free], step * step)), robust * (ca.sum1(D < 0) - len(enforced)))
        arguments = [ca.vertcat(point, multipliers), ca.vertcat(readings, precisions, units), slack, given, trust]
        results = [
            ca.vertcat(moved, multipliers + solution[len(free) :]),
            ca.horzcat(errors, errors * (1 + CURVATURE_STEP)) if robust else ca.SX(0),
            measures,
        ]
        return ca.Function("step", arguments, [ca.densify(each) for each in results], {"cse": True})

    def _matrix(self, curvatures: Any, slopes: Any, slack: Any) -> Any:
        order = self._order.tolist()
        return ca.blockcat([[ca.diag(curvatures), slopes.T], [slopes, ca.diag(slack)]])[order, order]
