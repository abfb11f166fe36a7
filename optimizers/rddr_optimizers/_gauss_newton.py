"""Gauss-Newton with reweighting: the default optimiser."""

from collections import deque
from typing import ClassVar

import numpy as np
from pydantic import Field

from rddr import Optimizer, Problem, SimulationError, Solution
from rddr.plugin import Array, Evaluation, fit_linearised
from rddr_optimizers._limits import LIMIT_REACHED
from rddr_optimizers._line_search import ROUNDING, BudgetSpent, LineSearch
from rddr_optimizers._margins import NEGLIGIBLE_GAIN, with_box

IDLE_ITERATIONS = 10
JUMP_GAIN = 0.5
"""A gain that is worth a sigma. Less than this is given up where a jump in the model stands in the way."""
MAX_KINKS = 4
"""That may meet at one point."""


class GaussNewton(Optimizer):
    """Solves the robust problem on the linearised model, within the bounds, and searches along that step."""

    solves_linearised: ClassVar[bool] = True

    tolerance: float = Field(default=1e-7, gt=0)
    """It has converged when the objective can fall by no more than this."""
    max_iterations: int = Field(default=100, ge=1)

    def minimise(self, problem: Problem) -> Solution:
        search = LineSearch(problem, self, self.tolerance)
        try:
            here = search.at(problem.start)
        except SimulationError as error:
            return Solution(problem.start, np.inf, str(error), 0, search.evaluations)
        history: deque[float] = deque(maxlen=IDLE_ITERATIONS)
        kinks: list[Array] = []
        for iteration in range(1, self.max_iterations + 1):
            try:
                model = _beside(kinks, with_box(here.model, problem, here.point))
                fit = fit_linearised(model, problem.weights, tolerance=self.tolerance**0.5)
                gain = here.objective - problem.loss(fit.residuals)
                there, whole = search.along(here, fit.step, gain)
            except SimulationError as error:
                status = str(error)
                break
            except BudgetSpent:
                status = LIMIT_REACHED["budget"]
                return Solution(here.point, here.objective, status, iteration, search.evaluations, "budget")
            if there is None:
                negligible = JUMP_GAIN if search.jump else NEGLIGIBLE_GAIN
                status = "ok" if abs(gain) < negligible and here.violation < ROUNDING else search.failure
                if status == "ok" or search.kink is None or len(kinks) == MAX_KINKS:
                    break
                kinks.append(search.kink)
                continue
            before, here, kinks = here, there, []
            # Where the model proved linear along the whole step, the next linearisation has the same minimum.
            surprise = abs(here.model.residuals - fit.residuals)[abs(fit.residuals) < 1e6].max(initial=0.0)
            linear = fit.converged and whole and surprise <= 1e-5 * abs(fit.step).max(initial=0.0)
            still = abs(before.objective - here.objective) < self.tolerance
            settled = abs(gain) < self.tolerance or (gain < NEGLIGIBLE_GAIN and still)
            # The integrator's own error can keep the last digits moving for ever.
            history.append(here.objective)
            idle = (
                len(history) == IDLE_ITERATIONS and max(history) - min(history) < NEGLIGIBLE_GAIN / IDLE_ITERATIONS**2
            )
            stuck = idle or (settled and here.violation > before.violation / 2)
            if ((linear or settled) and not here.violation) or (stuck and here.violation < ROUNDING):
                status = "ok"
                break
        else:
            status = LIMIT_REACHED["iterations"]
            return Solution(here.point, here.objective, status, iteration, search.evaluations, "iterations")
        return Solution(here.point, here.objective, status, iteration, search.evaluations)


def _beside(kinks: list[Array], model: Evaluation) -> Evaluation:
    """The model with a further margin for each kink, which keeps a step on this side of it."""
    if not kinks:
        return model
    slopes = np.vstack((model.margin_jacobian.reshape(-1, len(kinks[0])), *kinks))
    return model._replace(margins=np.append(model.margins, np.zeros(len(kinks))), margin_jacobian=slopes)
