"""Balances for an optimiser that takes no equations: it moves some variables, and they give the others."""

from typing import Any

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, as_array
from rddr._estimation.steady.solvers._newton import CLOSED, Newton
from rddr._numerics._newton import Tangent, newton
from rddr._numerics._rank import pivoted_qr


class Dependents:
    """A `Response` of `count` variables, of which Newton's method finds those that are best determined at `point`."""

    exact = True

    def __init__(self, newton: Newton, point: Array, count: int) -> None:
        columns, entries = np.flatnonzero((newton.scales > 0) & (newton.places < count)), newton.constraints(point)[1]
        jacobian = as_array(newton.constraints.matrix(entries * newton.factors))[newton.enforced][:, columns]
        # The unmeasured variables are the first to be made dependent.
        preference = np.where(np.abs(as_array(newton.slopes)[:, columns]).any(axis=0), 1.0, 1e4)
        order = columns[pivoted_qr(jacobian * preference, 0.0)[2]]
        self._dependent, self._independent = order[: len(jacobian)], np.sort(order[len(jacobian) :])
        self._newton = newton
        self.free, self.watched = newton.places[self._independent], np.arange(count)

    def __call__(self, point: Array, state: Any, derivatives: bool) -> tuple[Any, Array, Array]:
        row, point = self._newton, point.copy()
        places, scales = row.places[self._dependent], row.scales[self._dependent]
        jacobian = np.zeros((len(self.watched), len(self.free)))
        jacobian[self.free, np.arange(len(self.free))] = 1

        def linearise(scaled: Array) -> Tangent:
            point[places] = scaled * scales
            residuals, entries = row.constraints(point)
            matrix = row.constraints.matrix(entries * row.factors)[row.enforced]
            sides = np.column_stack((as_array(matrix[:, self._independent]), (residuals / row.heights)[row.enforced]))
            return Tangent(matrix[:, self._dependent], sides)

        tolerance = np.inf if row.constraints.linear else CLOSED
        if not len(places):
            row.constraints(point)
        elif (found := newton(linearise, point[places] / scales, _scales, tolerance)).converged:
            point[places] = (found.point + found.step) * scales
            jacobian[places] = found.slopes * scales[:, None] / row.scales[self._independent]
        else:
            raise SimulationError("the equations have no solution near here. Give start values or bounds")
        return "closed", point[self.watched], jacobian


def _scales(scaled: Array, step: Array) -> Array:
    """A sigma, or more for a value that is so many of them that rounding shows."""
    return 1 + 1e-3 * np.abs(scaled)
