"""Gauss-Newton with reweighting: the default optimiser."""

from collections import deque
from time import perf_counter
from typing import ClassVar

import numpy as np
from pydantic import Field

from rddr import Optimizer, Problem, SimulationError, Solution
from rddr.plugin import Array, Evaluation, fit_linearised
from rddr_optimizers._limits import LIMIT_REACHED
from rddr_optimizers._margins import FEASIBLE, NEGLIGIBLE_GAIN, with_box

ROUNDING = 1e-3
"""In sigmas: how far a model's rounding may keep a bound from being met."""
IDLE_ITERATIONS = 10
SHORTENINGS = 25


class GaussNewton(Optimizer):
    """Solves the robust problem on the linearised model, within the bounds, and searches along that step."""

    solves_linearised: ClassVar[bool] = True

    tolerance: float = Field(default=1e-7, gt=0)
    """It has converged when the objective can fall by no more than this."""
    max_iterations: int = Field(default=100, ge=1)

    def minimise(self, problem: Problem) -> Solution:
        began, point, evaluations = perf_counter(), problem.start, 1
        try:
            here = problem.linearise(point)
        except SimulationError as error:
            return Solution(point, np.inf, str(error), 0, evaluations)
        objective = problem.loss(here.residuals)
        history: deque[float] = deque(maxlen=IDLE_ITERATIONS)
        for iteration in range(1, self.max_iterations + 1):
            try:
                fit = fit_linearised(with_box(here, problem, point), problem.weights, tolerance=self.tolerance**0.5)
            except SimulationError as error:
                status = str(error)
                break
            gain, violation = objective - problem.loss(fit.residuals), _violation(here)
            # The price of a broken bound must make the full step a descent.
            price = 10 + 2 * abs(gain) / violation if violation else 10 + abs(gain)
            found, failure = None, "the objective does not fall along the step. Check that the model is smooth"
            # Where the model is all but flat, rounding can leave the step far outside the box.
            step, share = np.minimum(np.maximum(fit.step, problem.lower - point), problem.upper - point), 1.0
            correction = None
            for _ in range(SHORTENINGS):
                if evaluations == self.max_evaluations or perf_counter() - began > (self.max_seconds or np.inf):
                    return Solution(point, objective, LIMIT_REACHED["budget"], iteration, evaluations, "budget")
                trial = point + share * step if correction is None else point + share * step + correction
                trial, evaluations = np.minimum(np.maximum(trial, problem.lower), problem.upper), evaluations + 1
                try:
                    there = problem.linearise(trial)
                except SimulationError as error:
                    failure, share, correction = str(error), share / 2, None
                    continue
                reached = problem.loss(there.residuals)
                if reached + price * _violation(there) <= objective + price * violation + self.tolerance:
                    found = there
                # What is left of a broken bound may be beyond mending, as where a tank is empty whatever is chosen.
                hopeless = not violation or (violation < ROUNDING and share < 0.5)
                if found is not None or (share * gain < NEGLIGIBLE_GAIN / 8 and hopeless):
                    break
                if violation or _violation(there):
                    share, correction = share / 2, None
                    continue
                if correction is None:
                    correction = _back_to_valley(problem, here, there, point, trial, objective - share * gain / 4)
                    if correction is not None:
                        continue
                share, correction = share * _shortening(2 * share * gain, reached - objective), None
            if found is None:
                status = "ok" if abs(gain) < NEGLIGIBLE_GAIN and violation < ROUNDING else failure
                break
            fell, point, here, objective = objective - reached, trial, found, reached
            # Where the model proved linear along the whole step, the next linearisation has the same minimum.
            surprise = abs(here.residuals - fit.residuals)[abs(fit.residuals) < 1e6].max(initial=0.0)
            linear = fit.converged and share == 1 and surprise <= 1e-5 * abs(fit.step).max(initial=0.0)
            settled = abs(gain) < self.tolerance or (gain < NEGLIGIBLE_GAIN and abs(fell) < self.tolerance)
            # The integrator's own error can keep the last digits moving for ever.
            history.append(objective)
            idle = (
                len(history) == IDLE_ITERATIONS and max(history) - min(history) < NEGLIGIBLE_GAIN / IDLE_ITERATIONS**2
            )
            left = _violation(here)
            if ((linear or settled) and not left) or ((idle or (settled and left > violation / 2)) and left < ROUNDING):
                status = "ok"
                break
        else:
            return Solution(point, objective, LIMIT_REACHED["iterations"], iteration, evaluations, "iterations")
        return Solution(point, objective, status, iteration, evaluations)


def _back_to_valley(
    problem: Problem, here: Evaluation, there: Evaluation, point: Array, trial: Array, target: float
) -> Array | None:
    """A second-order correction, which takes back what the model's curvature added to the residuals on the way.

    None unless it is shorter than the step, and promises the `target`.
    """
    step, weights = trial - point, problem.weights(here.residuals)
    bend = here._replace(residuals=there.residuals - here.residuals - here.jacobian @ step, margins=there.margins)
    try:
        correction = fit_linearised(with_box(bend, problem, trial), lambda _: weights, tolerance=1e-3).step
    except SimulationError:
        return None
    promising = problem.loss(there.residuals + here.jacobian @ correction) < target
    return correction if promising and correction @ correction < step @ step else None


def _shortening(slope: float, rise: float) -> float:
    """The share of a failed step at which a parabola is lowest that falls at `slope` and ends with `rise`."""
    return min(max(slope / (2 * (slope + rise)), 0.2), 0.5) if slope > 0 and rise < np.inf else 0.5


def _violation(evaluation: Evaluation) -> float:
    return float(np.maximum(-evaluation.margins - FEASIBLE, 0).sum()) if len(evaluation.margins) else 0.0
