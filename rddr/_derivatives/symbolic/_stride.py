"""Reusing one step's matrix exponential for later steps near it.

The old tangent is followed exactly. What the equations give beyond it is evaluated at both ends of the new step, and
integrated by the weights of the two-stage Lobatto IIIC method.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rddr._contracts._model import Array
from rddr._derivatives.symbolic._kernel import Kernel, Point
from rddr._numerics._linear import solve
from rddr._numerics._reductions import largest

MAX_CORRECTION = 10.0
"""In tolerances: what a steady remainder may add to a step."""
UNCHECKED_MOVE = 25.0
"""In tolerances. A step that moves no further than this stays where the equations were evaluated, so it needs no check
at its end: even a kink on the way would cost little."""
MAX_SLOPE_CORRECTION = 0.02
"""The share by which a derivative may need correcting."""


def lobatto_weights(jacobian: Array, duration: float) -> tuple[Array, Array]:
    """What a push on the rates adds to a step, if it falls evenly from the start, and if it rises to the end."""
    stiffness, identity = duration * jacobian, np.eye(len(jacobian))
    early = duration / 2 * solve(identity - 2 / 3 * stiffness + stiffness @ stiffness / 6, identity)
    return early, early - early @ stiffness / 3


@dataclass(frozen=True)
class Stride:
    """A step that the integrator took in one go, so that the model is all but linear along it."""

    duration: float
    start: Array
    """The states, and then the free inputs."""
    rates: Array
    slopes: Array
    """Of the rates there."""
    flow: Array
    """Of the linearised model: the step's Jacobian, with its move as a last column."""
    jacobian: Array
    """Of the step as it was taken."""
    magnitudes: Array

    def from_nearby(
        self, kernel: Kernel, point: Point, state: Array, inputs: Array, tolerance: float
    ) -> tuple[Array, Array, Array] | None:
        """The state and algebraics after the same step from `point`, and its Jacobian. None if it needs integrating."""
        n, shift = len(state), np.concatenate((state, inputs[kernel.free])) - self.start
        (steady, late), tangent, limits = self._weights, self.flow[:, :-1], tolerance * self.magnitudes
        correction = steady.dot(point.rates - self.rates - self.slopes.dot(shift))
        if not largest(correction / limits) <= MAX_CORRECTION:
            return None
        bend = steady @ (point.rate_jacobian - self.slopes)
        change = bend[:, :n] @ tangent
        if not largest(change * self._strictness) <= MAX_SLOPE_CORRECTION:
            return None
        change[:, n:] += bend[:, n:]
        move = self.flow[:, -1] + tangent.dot(shift) - shift[:n] + correction
        algebraics = point.algebraics + point.algebraic_jacobian[:, :n] @ move
        still = largest(move / limits) <= UNCHECKED_MOVE
        if still and largest(bend[:, n:] * self._strictness[:, n:]) <= MAX_SLOPE_CORRECTION:
            return state + move, algebraics, self.jacobian + change

        # The slope by a time constant follows the rates, so the inputs' slopes are corrected for the end as well.
        jacobian = tangent + change
        along = np.concatenate((jacobian[:, n:], np.eye(len(kernel.free))))
        end = kernel.point(state + move, algebraics, inputs, 0.1 * tolerance**0.5, along)
        error = late.dot(end.rates - point.rates - self.slopes[:, :n] @ move)
        if not largest(error / limits) <= 1:
            return None
        jacobian[:, n:] += late @ (end.rate_jacobian - point.rate_jacobian @ along)
        return state + move + error, end.algebraics + point.algebraic_jacobian[:, :n] @ error, jacobian

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        """Of a steady push, to about 1 %, and of one that rises from 0."""
        n, duration = len(self.rates), self.duration
        (early, late), identity = lobatto_weights(self.slopes[:, :n], duration), np.eye(n)
        # The exact weight W obeys slopes @ W = exponential - 1. One refinement by that gains a digit.
        stiffness = duration * self.slopes[:, :n]
        miss = self.flow[:, :n] - identity - self.slopes[:, :n] @ (early + late)
        return early + late + early @ (stiffness - 4 * identity) @ miss / 3, late

    @cached_property
    def _strictness(self) -> Array:
        """Turns a change of the Jacobian into a share: of the largest effect of its input, or of its own state."""
        n, effects = len(self.rates), np.abs(self.flow[:, :-1] / self.magnitudes[:, None]).max(axis=0)
        effects[:n] = np.maximum(effects[:n], 1 / self.magnitudes)
        return 1 / (self.magnitudes[:, None] * (effects + 1e-100))
