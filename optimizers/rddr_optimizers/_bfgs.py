"""The quasi-Newton method of Broyden, Fletcher, Goldfarb and Shanno, from SciPy."""

from scipy.optimize import minimize

from rddr.plugin import Array
from rddr_optimizers._frame import Frame
from rddr_optimizers._local import LibraryRun, LocalMethod, Penalised, descend_with_penalty


class Bfgs(LocalMethod):
    """Quasi-Newton descent (SciPy's limited-memory BFGS), with a penalty for the bounds."""

    def descend(self, frame: Frame) -> LibraryRun:
        def run(function: Penalised, start: Array, distance: float) -> LibraryRun:
            options = {
                "maxiter": self.iterations_left(frame.search),
                "gtol": (self.tolerance / frame.size) ** 0.5 / 3,
                "ftol": 1e-14,
                "maxcor": 40,
                "maxls": 20 if frame.search.problem.exact else 8,
            }
            result = minimize(
                function, start, jac=True, method="L-BFGS-B", callback=frame.search.iterate, options=options
            )
            return LibraryRun(result.x, result.success)

        return descend_with_penalty(frame, run, True, self.tolerance)
