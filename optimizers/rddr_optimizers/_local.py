"""What the local methods share: restarts, the check of a library's claim to have converged, and a penalty."""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from pydantic import Field

from rddr import SimulationError
from rddr.plugin import Array, fit_linearised
from rddr_optimizers._frame import Frame
from rddr_optimizers._margins import FEASIBLE, NEGLIGIBLE_GAIN
from rddr_optimizers._search import INFEASIBLE, LimitReached, Search, SearchMethod

RESTARTS = 40
STALLED = "the search stalled before it reached a minimum. Check that the model is smooth, or try another optimizer"


class LibraryRun(NamedTuple):
    """Where one run of a library ended, and whether its own test of convergence was met."""

    position: Array
    converged: bool


class LocalMethod(SearchMethod):
    """Runs a library from the best point, in a fresh frame each time, until nothing is left to gain."""

    tolerance: float = Field(1e-7, gt=0)
    """It has converged when the objective can fall by no more than this."""
    max_iterations: int = Field(5000, ge=1)

    @abstractmethod
    def descend(self, frame: Frame) -> LibraryRun:
        """Run the library once, from the origin of `frame`."""

    def iterations_left(self, search: Search) -> int:
        if search.iterations >= self.max_iterations:
            raise LimitReached("iterations")
        return self.max_iterations - search.iterations

    def solve(self, search: Search) -> str:
        for _ in range(RESTARTS):
            before, search.failure = search.best, None
            frame = Frame(search, self.precondition)
            descent = self.descend(frame)
            search.restore(frame.point(descent.position))
            search.restore(search.best.point)
            best = search.best
            if best.violation > FEASIBLE:
                if best.violation > before.violation / 2:
                    return INFEASIBLE
                continue
            tolerance = self.tolerance + 1e-12 * abs(best.objective)
            # Libraries claim convergence too early in a narrow valley, and deny it at the minimum of a noisy model.
            checked = self._uses_gradients or self.precondition
            if checked and _promised_gain(search) < tolerance:
                return "ok"
            if before.violation <= FEASIBLE and before.objective - best.objective < tolerance:
                self.iterations_left(search)
                # Where a curved model turns back, its tangent promises much far away: only nearby gains count.
                settled = descent.converged and not search.failure
                if checked:
                    settled = _promised_gain(search, damping=1.0 if settled else 0.0) < NEGLIGIBLE_GAIN
                return "ok" if settled else search.failure or STALLED
        return "no convergence. Check the model, or try the optimizer gauss-newton"


def _promised_gain(search: Search, damping: float = 0.0) -> float:
    """How far the objective falls on the model linearised at the best point, with `damping` as the weight of a step."""
    problem, trial = search.problem, search.at(search.best.point, derivatives=True)
    if trial is None:
        return np.inf
    model, size = search.linear_model(trial), len(trial.point)
    model = model._replace(
        residuals=np.append(model.residuals, np.zeros(size)), jacobian=np.vstack((model.jacobian, np.eye(size)))
    )
    try:
        fit = fit_linearised(
            model, lambda each: np.append(problem.weights(each[:-size]), [damping] * size), tolerance=1e-5
        )
    except SimulationError:
        return np.inf
    return trial.objective - problem.loss(fit.residuals[:-size])


Penalised = Callable[[Array], tuple[float, Array]]
"""The value and the gradient at a position."""


def descend_with_penalty(
    frame: Frame, run: Callable[[Penalised, Array, float], LibraryRun], derivatives: bool, tolerance: float
) -> LibraryRun:
    """Keep the margins by the augmented Lagrangian method, for a library that knows no constraints.

    `run` gets the function, the position to start from, and a guess of the distance to the minimum.
    """
    multipliers, stiffness = np.zeros(frame.count), 30.0

    def penalised(position: Array) -> tuple[float, Array]:
        view = frame.view_or_wall(position, derivatives)
        pull = np.maximum(multipliers - stiffness * view.margins, 0)
        value = view.objective + (pull @ pull - multipliers @ multipliers) / (2 * stiffness)
        return value, view.gradient - pull @ view.margin_jacobian if derivatives else view.gradient

    position, distance, previous = np.zeros(frame.size), 1.0, np.inf
    for _ in range(20):
        position, converged = run(penalised, position, distance)
        margins = frame.view_or_wall(position).margins
        gaps = np.abs(np.minimum(margins, multipliers / stiffness))
        multipliers, distance = np.maximum(multipliers - stiffness * margins, 0), float(gaps.max(initial=0.0))
        # This is about what the gaps between the position and its bounds are worth in the objective.
        if gaps @ (gaps + multipliers) < 10 * tolerance:
            return LibraryRun(position, converged)
        stiffness *= 10 if distance > previous / 10 and stiffness < 1e8 else 1
        previous = distance
    return LibraryRun(position, False)
