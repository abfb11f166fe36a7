"""Sequential quadratic programming, from SciPy."""

import numpy as np
from scipy.optimize import minimize

from rddr.plugin import Array
from rddr_optimizers._frame import Frame, View
from rddr_optimizers._local import LibraryRun, LocalMethod

ITERATIONS_PER_RESTART = 100
"""Iterations before a restart: SLSQP does not recover from a spoilt curvature matrix."""


class Sqp(LocalMethod):
    """Sequential quadratic programming (SciPy's SLSQP), with the bounds as constraints."""

    def descend(self, frame: Frame) -> LibraryRun:
        def value(position: Array) -> View:
            # Exact derivatives come cheaply with the simulation; differences wait until they are needed.
            return frame.view_or_wall(position, frame.search.problem.exact)

        def slope(position: Array) -> View:
            return frame.view_or_wall(position, True)

        margins = {"type": "ineq", "fun": lambda x: value(x).margins, "jac": lambda x: slope(x).margin_jacobian}
        result = minimize(
            lambda x: value(x).objective,
            np.zeros(frame.size),
            jac=lambda x: slope(x).gradient.copy(),
            method="SLSQP",
            constraints=[margins] if frame.count else [],
            callback=frame.search.iterate,
            options={
                "maxiter": min(ITERATIONS_PER_RESTART, self.iterations_left(frame.search)),
                "ftol": self.tolerance / 10,
            },
        )
        return LibraryRun(result.x, result.success)
