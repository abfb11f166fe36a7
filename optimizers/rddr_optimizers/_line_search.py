"""The search along a step of Gauss-Newton's method."""

from time import perf_counter
from typing import NamedTuple

import numpy as np

from rddr import Optimizer, Problem, SimulationError
from rddr.plugin import Array, Evaluation, fit_linearised
from rddr_optimizers._margins import FEASIBLE, NEGLIGIBLE_GAIN, with_box

ROUNDING = 1e-3
"""In sigmas: how far a model's rounding may keep a bound from being met."""
SHORTENINGS = 25
NO_DESCENT = "the objective does not fall along the step. Check that the model is smooth"


class BudgetSpent(Exception):
    """The solve has had all its evaluations, or all its time."""


class TrialPoint(NamedTuple):
    """A point that was simulated."""

    point: Array
    model: Evaluation
    objective: float
    violation: float


class LineSearch:
    """For one solve. A rise of less than `tolerance` counts as none.

    Attributes:
        failure: Why the latest search found no better point.
        kink: If that was a kink in the model, the direction away from it.
        jump: Whether it was a jump in an exact model: the shortest step lost far more than it could have gained.
    """

    def __init__(self, problem: Problem, settings: Optimizer, tolerance: float) -> None:
        self._problem, self._settings, self._tolerance, self._began = problem, settings, tolerance, perf_counter()
        self.evaluations, self.failure, self.jump = 0, NO_DESCENT, False
        self.kink: Array | None = None

    def at(self, point: Array) -> TrialPoint:
        """Raises `SimulationError`, or `BudgetSpent` for any but the first."""
        late = perf_counter() - self._began > (self._settings.max_seconds or np.inf)
        if self.evaluations and (late or self.evaluations == self._settings.max_evaluations):
            raise BudgetSpent
        self.evaluations += 1
        model = self._problem.linearise(point)
        violation = float(np.maximum(-model.margins - FEASIBLE, 0).sum()) if len(model.margins) else 0.0
        return TrialPoint(point, model, self._problem.loss(model.residuals), violation)

    def along(self, here: TrialPoint, step: Array, gain: float) -> tuple[TrialPoint | None, bool]:
        """A better point, if there is one, and whether it took the whole step. The linear model promises `gain`."""
        problem, self.failure, self.kink, self.jump = self._problem, NO_DESCENT, None, False
        # Where the model is all but flat, rounding can leave the step far outside the box.
        step = np.minimum(np.maximum(step, problem.lower - here.point), problem.upper - here.point)
        # The price of a broken bound must make the full step a descent.
        price = 10 + 2 * abs(gain) / here.violation if here.violation else 10 + abs(gain)
        share, correction = 1.0, None
        for _ in range(SHORTENINGS):
            point = here.point + share * step + (0.0 if correction is None else correction)
            try:
                there = self.at(np.minimum(np.maximum(point, problem.lower), problem.upper))
            except SimulationError as error:
                self.failure, share, correction = str(error), share / 2, None
                continue
            if there.objective + price * there.violation <= here.objective + price * here.violation + self._tolerance:
                return there, share == 1
            # What is left of a broken bound may be beyond mending, as where a tank is empty whatever is chosen.
            hopeless = not here.violation or (here.violation < ROUNDING and share < 0.5)
            if hopeless and share * gain < NEGLIGIBLE_GAIN / 8:
                before, beyond = (_gradient(problem, each.model) for each in (here, there))
                self.kink = before - beyond if beyond @ step > 0 > before @ step else None
                self.jump = problem.exact and there.objective - here.objective > 4 * share * abs(gain)
                break
            if here.violation or there.violation:
                share, correction = share / 2, None
            elif correction is not None or (correction := _back_to_valley(problem, here, there, share * gain)) is None:
                share, correction = share * _shortening(2 * share * gain, there.objective - here.objective), None
        return None, False


def _gradient(problem: Problem, model: Evaluation) -> Array:
    return (problem.weights(model.residuals) * model.residuals) @ model.jacobian


def _back_to_valley(problem: Problem, here: TrialPoint, there: TrialPoint, gain: float) -> Array | None:
    """A second-order correction, which takes back what the model's curvature added to the residuals on the way.

    None unless it is shorter than the step, and promises a quarter of the `gain`.
    """
    step, model, weights = there.point - here.point, here.model, problem.weights(here.model.residuals)
    bend = there.model.residuals - model.residuals - model.jacobian @ step
    bent = with_box(model._replace(residuals=bend, margins=there.model.margins), problem, there.point)
    try:
        correction = fit_linearised(bent, lambda _: weights, tolerance=1e-3).step
    except SimulationError:
        return None
    promising = problem.loss(there.model.residuals + model.jacobian @ correction) < here.objective - gain / 4
    return correction if promising and correction @ correction < step @ step else None


def _shortening(slope: float, rise: float) -> float:
    """The share of a failed step at which a parabola is lowest that falls at `slope` and ends with `rise`."""
    return min(max(slope / (2 * (slope + rise)), 0.2), 0.5) if slope > 0 and rise < np.inf else 0.5
