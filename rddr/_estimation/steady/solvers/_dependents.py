"""Balances for an optimiser that takes no equations: it moves some variables, and they give the others."""

from typing import Any

import numpy as np
from scipy.linalg import qr

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, as_array
from rddr._derivatives.symbolic._kernel import solve
from rddr._estimation.steady.solvers._newton import Newton


class Dependents:
    """A `Response` of `count` variables, of which Newton's method finds those that are best determined at `point`."""

    exact = True

    def __init__(self, newton: Newton, point: Array, count: int) -> None:
        columns, entries = np.flatnonzero((newton.scales > 0) & (newton.places < count)), newton.constraints(point)[1]
        jacobian = as_array(newton.constraints.matrix(entries * newton.factors))[newton.enforced][:, columns]
        # The unmeasured variables are the first to be made dependent.
        preference = np.where(np.abs(as_array(newton.slopes)[:, columns]).any(axis=0), 1.0, 1e4)
        order = columns[qr(jacobian * preference, mode="r", pivoting=True)[1]] if jacobian.size else columns
        self._dependent, self._independent = order[: len(jacobian)], np.sort(order[len(jacobian) :])
        self._newton = newton
        self.free, self.watched = newton.places[self._independent], np.arange(count)

    def __call__(self, point: Array, state: Any, derivatives: bool) -> tuple[Any, Array, Array]:
        newton, point = self._newton, point.copy()
        places, scales = newton.places[self._dependent], newton.scales[self._dependent]
        jacobian = np.zeros((len(self.watched), len(self.free)))
        jacobian[self.free, np.arange(len(self.free))] = 1
        for _ in range(30):
            residuals, entries = newton.constraints(point)
            if not len(places):
                return "closed", point[self.watched], jacobian
            gaps = residuals / newton.heights * newton.enforced
            matrix = newton.constraints.matrix(entries * newton.factors)[newton.enforced]
            sides = np.column_stack((as_array(matrix[:, self._independent]), gaps[newton.enforced]))
            change = -solve(matrix[:, self._dependent], sides) * scales[:, None]
            done = newton.constraints.linear or newton.closed(point, entries, gaps)
            point[places] += change[:, -1]
            if done:
                jacobian[places] = change[:, :-1] / newton.scales[self._independent]
                return "closed", point[self.watched], jacobian
        raise SimulationError("the equations have no solution near here. Give start values or bounds")
