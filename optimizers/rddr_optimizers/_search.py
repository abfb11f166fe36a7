"""The bookkeeping of one solve: counts, budgets, failed simulations and the best point so far."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from math import isfinite
from time import perf_counter
from typing import NamedTuple

import numpy as np

from rddr import Optimizer, Problem, SimulationError, Solution
from rddr.plugin import Array, Evaluation, curvature_factor, feasible_step
from rddr_optimizers._limits import LIMIT_REACHED, Limit
from rddr_optimizers._margins import FEASIBLE, with_box

RIDGE = 1e-2
"""The least curvature assumed in any direction, so that one which no reading sees still has a scale."""
INFEASIBLE = "no values were found that keep all the bounds. Check each variable's min and max"


class Stop(Exception):
    """The solve ends here. The text is its status."""


class LimitReached(Stop):
    """The solve has had all that its settings allow."""

    def __init__(self, limit: Limit) -> None:
        super().__init__(LIMIT_REACHED[limit])
        self.limit = limit


class SimulatedPoint(NamedTuple):
    """A point that was simulated."""

    point: Array
    evaluation: Evaluation
    objective: float
    derivatives: bool
    violation: float

    @property
    def rank(self) -> tuple[float, float]:
        """Feasible points come first, and gain nothing by leaning on the tolerance."""
        return max(self.violation, FEASIBLE), self.objective + 100 * self.violation


Nearby = Callable[[Array], Iterator[Evaluation | SimulationError]]
"""From `Problem.nearby`."""


def simulate(problem: Problem, point: Array, derivatives: bool) -> SimulatedPoint | str:
    """The trial of `point`, or why there is none."""
    try:
        return _trial(problem, point, problem.evaluate(point, derivatives), derivatives)
    except SimulationError as error:
        return str(error)


def simulate_all(problem: Problem, nearby: Nearby, points: Array) -> Iterator[SimulatedPoint | str]:
    """`simulate` for a table of points, without derivatives."""
    for point, found in zip(points, nearby(points), strict=True):
        yield str(found) if isinstance(found, SimulationError) else _trial(problem, point, found, False)


def _trial(problem: Problem, point: Array, evaluation: Evaluation, derivatives: bool) -> SimulatedPoint | str:
    objective = problem.loss(evaluation.residuals)
    if isfinite(objective) and all(np.isfinite(part).all() for part in evaluation[: 4 if derivatives else 2]):
        return SimulatedPoint(point, evaluation, objective, derivatives, -float(evaluation.margins.min(initial=0.0)))
    return "the model gives a value that is not a finite number. Check the bounds and the start values"


class Search:
    """One solve of one problem. Every simulation goes through it."""

    def __init__(self, problem: Problem, settings: Optimizer) -> None:
        self.problem, self.settings = problem, settings
        self.random = np.random.default_rng(settings.seed)
        self.evaluations = self.iterations = self._failures = 0
        self.failure: str | None = None
        """Why the latest failed simulation failed."""
        self._began = perf_counter()
        self._best: SimulatedPoint | None = None
        self._latest: SimulatedPoint | None = None

    @property
    def best(self) -> SimulatedPoint:
        assert self._best is not None
        return self._best

    @property
    def spent(self) -> float:
        """The share of the tighter budget that has been used."""
        seconds = (perf_counter() - self._began) / (self.settings.max_seconds or np.inf)
        return max(seconds, self.evaluations / (self.settings.max_evaluations or np.inf))

    def allow(self, wanted: int = 1) -> int:
        """How many of `wanted` simulations the budget allows. Raises `Stop` for none; the first is always allowed."""
        if self.evaluations and self.spent >= 1:
            raise LimitReached("budget")
        limit = self.settings.max_evaluations
        return wanted if limit is None else min(wanted, limit - self.evaluations)

    def iterate(self, *_: object) -> None:
        self.iterations += 1

    def clip(self, points: Array) -> Array:
        return np.minimum(np.maximum(points, self.problem.lower), self.problem.upper)

    def at(self, point: Array, derivatives: bool = False, nearby: Nearby | None = None) -> SimulatedPoint | None:
        """Simulate the point of the box that is nearest to `point`, by `nearby` if given. None if that fails."""
        point = self.clip(point)
        if not np.isfinite(point).all():
            return None
        for known in (self._latest, self._best):
            if known is not None and known.derivatives >= derivatives and np.array_equal(known.point, point):
                return known
        self.allow()
        if nearby:
            return self.record(next(simulate_all(self.problem, nearby, point[None])))
        return self.record(simulate(self.problem, point, derivatives))

    def record(self, outcome: SimulatedPoint | str) -> SimulatedPoint | None:
        """Count a simulation, made here or in another process."""
        self.evaluations += 1
        if isinstance(outcome, str):
            self.failure, self._failures = outcome, self._failures + 1
            # Each failure may have cost a program's whole time limit.
            if self._failures > 100 and self._failures > 0.9 * self.evaluations:
                raise Stop(outcome)
            return None
        self._latest = outcome
        if self._best is None or outcome.rank <= self._best.rank or np.array_equal(outcome.point, self._best.point):
            self._best = outcome
        return outcome

    def begin(self, derivatives: bool) -> None:
        """Find a point that can be simulated: the start, or one near it."""
        start = self.problem.start
        if self.at(start, derivatives):
            return
        failure = self.failure
        for radius in (0.1, 0.5, 1, 3) if len(start) else ():
            step = radius * self.random.standard_normal(len(start))
            if self.at(start + step, derivatives) or self.at(start - step, derivatives):
                return
        raise Stop(failure)

    def linear_model(self, trial: SimulatedPoint) -> Evaluation:
        """The evaluation of a trial that has derivatives, with the finite sides of the box as further margins."""
        slopes = trial.evaluation.margin_jacobian.reshape(-1, len(trial.point))
        return with_box(trial.evaluation._replace(margin_jacobian=slopes), self.problem, trial.point)

    def curvature(self, trial: SimulatedPoint) -> Array:
        """An upper triangle whose `factor.T @ factor` is the Gauss-Newton curvature of the objective."""
        size = len(trial.point)
        weights = np.concatenate((self.problem.weights(trial.evaluation.residuals), np.full(size, RIDGE)))
        return curvature_factor(np.vstack((trial.evaluation.jacobian, np.eye(size))), weights)

    def restore(self, point: Array) -> None:
        """Step from `point` to the nearest one that keeps every margin, as far as the linearised margins lead."""
        trial = self.at(point)
        for attempt in range(12):
            if trial is None or trial.violation <= FEASIBLE / 10 or not (trial := self.at(trial.point, True)):
                return
            model = self.linear_model(trial)
            # A rounded output may stay just outside however often it is aimed at the bound itself.
            margins = np.where(model.margins < 0, model.margins * (1 if attempt < 6 else 2), model.margins)
            try:
                step = feasible_step(np.zeros(len(point)), self.curvature(trial), margins, model.margin_jacobian)
            except SimulationError:
                return
            origin = trial.point
            trial = next(filter(None, (self.at(origin + share * step) for share in (1, 0.5, 0.1))), None)

    def solution(self, status: str, limit: Limit | None = None) -> Solution:
        if self._best is None:
            return Solution(self.problem.start, np.inf, status, self.iterations, self.evaluations, limit)
        if status == "ok" and self.best.violation > FEASIBLE:
            status = INFEASIBLE
        return Solution(self.best.point, self.best.objective, status, self.iterations, self.evaluations, limit)


class SearchMethod(Optimizer):
    """An optimiser that works through a `Search`."""

    precondition: bool = True
    """Whether to search along axes in which the objective is round, found from the model's derivatives."""

    @abstractmethod
    def solve(self, search: Search) -> str:
        """Improve on `search.best`, and give the status."""

    @property
    def _uses_gradients(self) -> bool:
        return True

    def minimise(self, problem: Problem) -> Solution:
        search = Search(problem, self)
        try:
            search.begin(self._uses_gradients)
            return search.solution(self.solve(search) if len(problem.start) else "ok")
        except LimitReached as reason:
            return search.solution(str(reason), reason.limit)
        except (Stop, SimulationError) as reason:
            return search.solution(str(reason))
