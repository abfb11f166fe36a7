"""Least squares under linear equations and within a box, by a dense or sparse factorisation of the saddle point."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from rddr._contracts._model import Array
from rddr._numerics._active_set import STIFFNESS, within_box
from rddr._numerics._linear import factorised
from rddr._numerics._reductions import largest
from rddr._numerics._reweighting import LinearModel

DAMPING = 1e-9
"""Keeps the unobservable variables where they are. It slows no other, and does not move the solution."""


@dataclass
class Constrained(LinearModel):
    """The residuals `errors - slopes @ step`, for steps from `below` to `above` that make `gaps + jacobian @ step` 0.

    Attributes:
        slack: How far each equation gives way to its multiplier. It keeps dependent equations solvable.
        held: The bounds that hold, at first a guess: -1 lower, 1 upper, 0 neither.
        provisional: Whether another linearisation follows a long step, which is then not worth a long search.
        multipliers: Of the equations, after a step.
    """

    errors: Array
    slopes: Any
    gaps: Array
    jacobian: Any
    slack: Array
    below: Array
    above: Array
    held: Array
    provisional: bool = True

    def factorise(self, weights: Array) -> None:
        self._weights, self._normal = weights, (self.slopes.T * weights) @ self.slopes
        self._factor: tuple[bytes | None, Any] = None, None

    def descend(self, step: Array, residuals: Array, weights: Array) -> tuple[Array, Array]:
        descent = (self._weights * (self.errors - residuals) + weights * residuals) @ self.slopes

        def stretched(held: Array, stops: Array) -> Array:
            sides = descent, self.gaps
            if np.count_nonzero(stops):
                # In steps from the stops, so that the sign of a stretch of 1e-11 is not lost in rounding.
                sides = descent - self._normal @ stops - DAMPING * stops, self.gaps + self.jacobian @ stops
            stretch, self.multipliers = self._respond(held, *sides)
            return stretch

        def enough(changes: int, step: Array) -> bool:
            return self.provisional and changes > 10 and largest(self.slopes @ step) > 1e-3

        step, self.held = within_box(stretched, self.below, self.above, self.held, enough)
        return step, self.errors - self.slopes @ step

    def correction(self, gaps: Array) -> Array:
        """The least further step that closes other gaps, with the same bounds held."""
        return self._respond(self.held, 0 * self.held, gaps)[0]

    def _respond(self, held: Array, descent: Array, gaps: Array) -> tuple[Array, Array]:
        count, jacobian = len(held), self.jacobian
        if (key := (held != 0).tobytes()) != self._factor[0]:
            diagonal = np.concatenate((DAMPING + STIFFNESS * np.abs(held), -self.slack))
            if isinstance(jacobian, np.ndarray):
                matrix = np.diag(diagonal)
                matrix[:count, :count] += self._normal
                matrix[count:, :count], matrix[:count, count:] = jacobian, jacobian.T
            else:
                matrix = sparse.block_array([[self._normal, jacobian.T], [jacobian, None]]) + sparse.diags_array(
                    diagonal
                )
            self._factor = key, factorised(matrix)
        solution = self._factor[1](np.concatenate((descent, -gaps)))
        return solution[:count], solution[count:]
