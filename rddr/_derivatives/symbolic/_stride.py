"""Reusing one step's matrix exponential for the steps of a plant that hardly moves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rddr._contracts._model import Array
from rddr._derivatives.symbolic._kernel import Point
from rddr._numerics._newton import solve
from rddr._numerics._reductions import largest

UNCHECKED_MOVE_TOLERANCES = 25.0
"""In tolerances. A step that moves no further than this stays where the equations were evaluated, so it needs no check
at its end: even a kink on the way would cost little."""
MAX_SLOPE_CORRECTION = 0.02
"""The share by which a derivative may need correcting."""


@dataclass(frozen=True)
class Stride:
    """A step that the integrator took in one go, so that the model is all but linear along it."""

    duration: float
    start: Array
    """The states, and then the free inputs."""
    point: Point
    """The model there."""
    ahead: Array
    jacobian: Array
    magnitudes: Array

    def from_nearby(self, start: Array, point: Point, tolerance: float) -> tuple[Array, Array] | None:
        """The state after the same step from `start`, and its Jacobian. None if that needs integrating."""
        n, shift = len(self.ahead), start - self.start
        correction = self._response.dot(point.rates - self.point.rates - self.point.rate_jacobian.dot(shift))
        ahead = self.ahead + self.jacobian.dot(shift) + correction
        if not largest(correction / self.magnitudes) <= tolerance:
            return None
        if not largest((ahead - start[:n]) / self.magnitudes) <= UNCHECKED_MOVE_TOLERANCES * tolerance:
            return None
        change = self._response.dot(point.rate_jacobian - self.point.rate_jacobian).dot(self._transition)
        return (ahead, self.jacobian + change) if largest(change * self._strictness) <= MAX_SLOPE_CORRECTION else None

    @cached_property
    def _response(self) -> Array:
        """What a steady push on the rates adds to the step. It is exact for the slowest modes and the fastest."""
        n = len(self.ahead)
        return solve(np.eye(n) / self.duration - self.point.rate_jacobian[:, :n], np.eye(n))

    @cached_property
    def _transition(self) -> Array:
        """Of the states and inputs. It serves for all of the step: fast modes end early, and slow ones move little."""
        transition = np.eye(len(self.start))
        transition[: len(self.ahead)] = self.jacobian
        return transition

    @cached_property
    def _strictness(self) -> Array:
        """Turns a change of the Jacobian into a share: of the largest effect of its input, or of its own state."""
        n, effects = len(self.ahead), np.abs(self.jacobian / self.magnitudes[:, None]).max(axis=0)
        effects[:n] = np.maximum(effects[:n], 1 / self.magnitudes)
        return 1 / (self.magnitudes[:, None] * (effects + 1e-100))
