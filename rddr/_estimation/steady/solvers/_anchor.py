"""What the rows of nonlinear balances take from one that has been solved: a start, scales, and a structure."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from rddr._contracts._model import Array, Mask
from rddr._estimation.steady._loss import Loss
from rddr._estimation.steady._observations import Batch
from rddr._estimation.steady.gross_errors._evidence import Evidence
from rddr._estimation.steady.redundancy._algebra import solve_each
from rddr._estimation.steady.redundancy._projection import project
from rddr._estimation.steady.redundancy._system import Reduction, System
from rddr._estimation.steady.solvers._descent import SLACK, Descent
from rddr._estimation.steady.solvers._newton import CLOSED
from rddr._estimation.steady.solvers._simultaneous import Simultaneous
from rddr._numerics._rank import pivoted_qr

WELL_POSED = 1e4
"""The largest norm of the inverse of scaled balances that leaves no doubt of their rank."""


class _Pattern(NamedTuple):
    """What follows from which observations are present.

    Attributes:
        observed: How the variables move with the observations, each with the first of its own.
        unobserved: How they move with each variable that has none.
        outputs: Both, for the wanted variables.
        turn: Combinations of the scaled equations that are enforced. At the anchor, only the first few hold an
            unobserved variable, and they determine them all.
        minus: The identity negated, with a line for each of those.
        twins: The balances between observations of the same variable.
        concerns: One over the square of the largest size, in a row that is well posed, of each equation's gap, each
            entry of the inverse that gives the unobserved variables, and each entry of the whitener.
    """

    observed: Array
    unobserved: Array
    outputs: Array
    turn: Array
    minus: Array
    twins: Array
    concerns: Array


class SolvedRow:
    """A `point` at which the balances close, with the `system` there, and a `descent` for its equations."""

    def __init__(self, solver: Simultaneous, descent: Descent, point: Array, system: System) -> None:
        self._solver, self._descent, self._point, self._system = solver, descent, point[None], system
        self._scales, everywhere = np.asarray(system.scales), np.eye(len(point))[solver.free]
        self._picks, self._units = system.observed @ everywhere, self._scales[None] ** -2.0 @ everywhere
        self._lower, self._upper = solver.lower[None], solver.upper[None]
        self._heights = np.linalg.norm(system.equations * self._scales, axis=1) + 1e-300
        self._slack = SLACK * self._heights[system.enforced] ** 2
        self._gaps = max(CLOSED, solver.budget.step) * self._heights
        self._cells = np.ravel_multi_index(
            (solver.constraints.rows, solver.constraints.columns), system.equations.shape
        )
        self._observable, self._none = np.ones(len(solver.wanted), bool), np.empty((len(solver.wanted), 0))
        self._judged = solver.observations.judged[None]
        self._patterns: dict[bytes, _Pattern | None] = {}

    def starts(self, batch: Batch, precisions: Array) -> tuple[Array, Array]:
        """The readings, with this point for what has none; and the rows as `Descent` takes them."""
        pulls = precisions * precisions
        read = (totals := pulls.dot(self._picks)).astype(bool)
        points = np.where(read, (pulls * batch.readings).dot(self._picks) / totals, self._point)
        rows = np.concatenate((batch.readings, precisions, np.where(read, totals, self._units)), 1)
        return np.minimum(np.maximum(points, self._lower), self._upper), rows

    def solve(self, points: Array, rows: Array, losses: list[Loss]) -> list[int]:
        """As `Descent.solve`."""
        return self._descent.solve(points, rows, self._slack, losses)

    def evidence(self, batch: Batch, points: Array, misfits: Array) -> tuple[Evidence | None, Mask]:
        """For solved rows that have the same observations present, and whether each is well posed.

        That is so if every variable is observable, every balance counts, and all the equations close: one that is not
        enforced may follow from the others only where that was examined.
        """
        model, count, (height, width) = self._system, len(points), self._system.equations.shape
        if (pattern := self._pattern(batch.sigmas[0].astype(bool))) is None:
            return None, np.zeros(count, bool)
        # A single row has plain matrices in place of stacks, which costs less and lets them be reduced again.
        single, results = count == 1, self._solver.constraints.evaluate(points)
        equations = np.zeros((height, width) if single else (count, height, width))
        product: Any = np.ndarray.dot if single else np.matmul
        if single:
            equations.put(self._cells, results[0, height:])
        else:
            equations.reshape(count, -1)[:, self._cells] = results[:, height:]
        system = System(equations, model.observed, model.outputs, model.enforced, model.scales)

        # Eliminate the unobserved variables by the equations that determine them.
        used, turned = pattern.minus.shape[-1], product(pattern.turn, equations)
        observed, unobserved = product(turned, pattern.observed), product(turned, pattern.unobserved)
        inverse = solve_each(unobserved[..., :used, :].reshape(count, used, used), pattern.minus)
        moves = product(inverse[0] if single else inverse, observed[..., :used, :])
        balances = observed[..., used:, :] + product(unobserved[..., used:, :], moves)
        if len(pattern.twins):
            twins = np.broadcast_to(pattern.twins, (*balances.shape[:-2], *pattern.twins.shape))
            balances = np.concatenate((balances, twins), axis=-2)
        reduction = Reduction(balances, self._none, pattern.outputs, self._none, self._observable, self._none, moves)

        projection = project(reduction, batch.sigmas, self._judged)
        doubts = results[:, :height], inverse.reshape(count, -1), projection.whitener.reshape(count, -1)
        sound = np.square(np.concatenate(doubts, 1)).dot(pattern.concerns) < 1.0
        base = points.take(self._solver.wanted, 1)
        return Evidence(system, projection, batch.readings, misfits, np.empty(0), base), sound

    def _pattern(self, present: Mask) -> _Pattern | None:
        """None if a variable is unobservable."""
        if (key := present.tobytes()) not in self._patterns:
            if len(self._patterns) * len(present) ** 2 > 2e5:
                self._patterns.clear()
            system, picks = self._system, self._system.observed * present[:, None]
            firsts = (picks * (picks.cumsum(axis=0) == 1)).T
            twins = (np.eye(len(picks)) - picks @ firsts)[present & ~firsts.any(axis=0)]
            scales, unobserved = self._scales[(unread := ~firsts.any(axis=1))], np.eye(len(firsts))[:, unread]
            scaled = np.diag(1 / self._heights)[system.enforced]
            turn, _, _, used = pivoted_qr(scaled @ system.equations @ unobserved * scales, 1 / WELL_POSED)
            balances = np.arange(len(turn) - used + len(twins)) < len(turn) - used
            sizes = (
                self._gaps,
                WELL_POSED * scales.repeat(used),
                np.tile(np.where(balances, WELL_POSED, np.inf), len(balances)),
            )
            outputs, concerns = system.outputs @ np.hstack((firsts, unobserved)), np.concatenate(sizes) ** -2.0
            pattern = _Pattern(firsts, unobserved, outputs, turn.T @ scaled, -np.eye(used)[None], twins, concerns)
            self._patterns[key] = pattern if used == len(scales) else None
        return self._patterns[key]
