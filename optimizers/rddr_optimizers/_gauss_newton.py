"""Gauss-Newton with reweighting: the default optimiser."""

from collections import deque
from time import perf_counter
from typing import ClassVar

import numpy as np
from pydantic import Field

from rddr import Optimizer, Problem, SimulationError, Solution
from rddr.plugin import Evaluation, fit_linearised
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
            share = 1.0
            for _ in range(SHORTENINGS):
                if evaluations == self.max_evaluations or perf_counter() - began > (self.max_seconds or np.inf):
                    return Solution(point, objective, LIMIT_REACHED["budget"], iteration, evaluations, "budget")
                trial = np.minimum(np.maximum(point + share * fit.step, problem.lower), problem.upper)
                evaluations += 1
                try:
                    there = problem.linearise(trial)
                except SimulationError as error:
                    failure, share = str(error), share / 2
                    continue
                reached = problem.loss(there.residuals)
                if reached + price * _violation(there) <= objective + price * violation + self.tolerance:
                    found = there
                if found is not None or (share * gain < NEGLIGIBLE_GAIN / 8 and not violation):
                    break
                share *= 0.5 if violation or _violation(there) else _shortening(2 * share * gain, reached - objective)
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
            if ((linear or settled) and not _violation(here)) or (idle and _violation(here) < ROUNDING):
                status = "ok"
                break
        else:
            return Solution(point, objective, LIMIT_REACHED["iterations"], iteration, evaluations, "iterations")
        return Solution(point, objective, status, iteration, evaluations)


def _shortening(slope: float, rise: float) -> float:
    """The share of a failed step at which a parabola is lowest that falls at `slope` and ends with `rise`."""
    return min(max(slope / (2 * (slope + rise)), 0.2), 0.5) if slope > 0 and rise < np.inf else 0.5


def _violation(evaluation: Evaluation) -> float:
    return float(np.maximum(-evaluation.margins - FEASIBLE, 0).sum()) if len(evaluation.margins) else 0.0
