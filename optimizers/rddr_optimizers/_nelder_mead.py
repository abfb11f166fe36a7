"""The simplex search of Nelder and Mead, from SciPy."""

import numpy as np
from pydantic import Field
from scipy.optimize import minimize

from rddr.plugin import Array
from rddr_optimizers._frame import Frame
from rddr_optimizers._local import LibraryRun, LocalMethod, Penalised, descend_with_penalty


class NelderMead(LocalMethod):
    """Simplex search (SciPy), with a penalty for the bounds. It follows no gradient, and suits few variables."""

    tolerance: float = Field(1e-4, gt=0)
    max_iterations: int = Field(50_000, ge=1)

    @property
    def _uses_gradients(self) -> bool:
        return False

    def descend(self, frame: Frame) -> LibraryRun:
        def run(function: Penalised, start: Array, distance: float) -> LibraryRun:
            options = {
                "maxiter": min(self.iterations_left(frame.search), 200 * frame.size) + 1,
                "initial_simplex": start + min(3 * distance, 1) * _simplex(frame.size),
                "fatol": self.tolerance / 10,
                "xatol": self.tolerance**0.5 if self.precondition else self.tolerance,
                # Gao and Han's coefficients keep a large simplex from collapsing, but are degenerate on a line.
                "adaptive": frame.size > 2,
            }
            result = minimize(
                lambda x: function(x)[0], start, method="Nelder-Mead", callback=frame.search.iterate, options=options
            )
            return LibraryRun(result.x, result.success)

        frame.nearby = frame.search.problem.nearby(frame.origin)
        return descend_with_penalty(frame, run, False, self.tolerance)


def _simplex(size: int) -> Array:
    """Regular and centred on 0. Most of a search goes on shrinking it, so it is smaller with more variables."""
    corners = np.eye(size + 1, size, -1)
    corners[0] = (1 - (size + 1) ** 0.5) / size
    return (corners - corners.mean(axis=0)) / size**0.5
