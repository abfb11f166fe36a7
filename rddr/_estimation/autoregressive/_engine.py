"""The strategy as an engine. It has no arrival cost: a window starts from the state that the last one reached."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from time import perf_counter

import numpy as np

from rddr._base._errors import InputError, SimulationError
from rddr._case._setup import Setup
from rddr._case._start import InputFinder, failure
from rddr._contracts._model import Array, Mask
from rddr._contracts._simulator import Simulator
from rddr._estimation._engine import OUTLIER_CUTOFF, Engine, Flag, Rows, Samples, Structure
from rddr._estimation.autoregressive import _rules
from rddr._estimation.autoregressive._problem import OpenRow, StrategyProblem
from rddr._estimation.dynamic._beginning import begin
from rddr._estimation.dynamic._plant import Linearisation, Plant
from rddr._losses import make_estimator
from rddr._numerics._reweighting import factorise, inverse

HISTORY = 100
"""Estimates kept for the Yule-Walker fit."""


class Autoregressive(Engine):
    """Decides the inputs row by row.

    Args:
        setup: The case.
        default: The default engine for it, which classifies the variables.
    """

    def __init__(self, setup: Setup, default: Engine) -> None:
        if not isinstance(setup.model, Simulator):
            raise InputError(
                "reconcile.strategy: a model that is only balances has no inputs to decide. Remove the key."
            )
        if len(setup.settings.estimate) or setup.settings.detector:
            raise InputError('reconcile.strategy: "autoregressive" takes no estimate or detector. Remove one of them.')
        self._options = _rules.Options.parse(setup.settings.strategy_options, "reconcile.strategy_options")
        self._setup, self._default, self._plant, self._finder = setup, default, Plant(setup), InputFinder(setup)
        self._dynamic = setup.mode == "dynamic"
        self._convex = make_estimator("huber")
        self._settled: list[Rows] = []
        self._unsettled: list[Rows] = []
        self.restart()

    def restart(self) -> None:
        self._settled, self._unsettled = self._settled + self._unsettled, []
        self._open: list[OpenRow] = []
        self._seen: deque[Array] = deque(maxlen=self._setup.settings.window)
        self._estimates: deque[Array] = deque(maxlen=HISTORY)

    def structure(self, samples: Samples | None) -> Structure:
        return self._default.structure(samples)

    def settled(self) -> list[Rows]:
        settled, self._settled = self._settled, []
        return settled if self._dynamic else []

    def pending(self) -> list[Rows]:
        return self._unsettled if self._dynamic else []

    def process(self, samples: Samples) -> Rows:
        done = []
        for time, readings, sigmas in zip(samples.times, samples.readings, samples.sigmas, strict=True):
            began = perf_counter()
            try:
                with np.errstate(over="ignore", under="ignore", invalid="ignore"):
                    rows = self._step(time, readings, sigmas)
            except SimulationError as error:
                rows = Rows.blank(1, self._setup.width, self._plant.tags, failure(error))
                self.restart()
                self._settled.append(rows)
            rows.seconds[0] = perf_counter() - began
            done.append(rows)
        return Rows.join(done)

    def _begin(self, readings: Array, sigmas: Array) -> None:
        plant = self._plant
        start = begin(plant, self._finder, readings, sigmas)
        resolutions = start.resolutions
        self._origin, self._units = (start.state, start.inputs), resolutions[plant.states :]
        for tag in np.flatnonzero(np.isin(self._setup.measured, plant.places[plant.states :]) & (sigmas > 0)):
            self._units[plant.places[plant.states :] == self._setup.measured[tag]] = sigmas[tag]
        self._tolerance = 0.01 * start.tolerance if self._dynamic else None
        self._covariance = np.diag(resolutions[: plant.states] ** 2)
        # The total flows are the inputs that are an amount over time, and the tags that follow from those alone.
        anchor = plant.observe(start.mean, start.state, start.inputs)
        per_time = [(each.unit or "").rpartition("/")[2] in ("s", "min", "h", "d") for each in plant.variables]
        flows, depends = np.array(per_time) & plant.restless, anchor.by_carried[: plant.tags] != 0
        self._flows = flows[plant.states :]
        self._flow_tags = depends[:, flows].any(axis=1) & ~depends[:, ~flows].any(axis=1)

    def _step(self, time: float, readings: Array, sigmas: Array) -> Rows:
        if not self._estimates:
            self._begin(readings, sigmas)
        rows = [*self._open, self._row(time, readings, sigmas)]
        span = self._setup.settings.window if self._dynamic and not self._options.newest_only else 1
        while len(rows) > span:
            self._leave(rows.pop(0), rows[0].time)
        restless, iterations = self._plant.restless[self._plant.states :], 0
        decided = restless
        if self._options.flows_first and self._flows.any():
            only_flows = [replace(row, inverse_sigmas=row.inverse_sigmas * self._flow_tags) for row in rows]
            solved, _, iterations = self._solve(only_flows, self._flows)
            rows = [replace(row, inputs=each.inputs) for row, each in zip(rows, solved, strict=True)]
            decided = restless & ~self._flows
        self._open, objective, more = self._solve(rows, decided)
        self._estimates.append(self._open[-1].inputs)
        self._unsettled = self._results(restless)
        newest = self._unsettled[-1]
        newest.objective[0], newest.iterations[0] = objective, iterations + more
        return newest

    def _row(self, time: float, readings: Array, sigmas: Array) -> OpenRow:
        """The newest row, with each input's start, bounds and prediction set by the strategy's rules."""
        plant, options, n = self._plant, self._options, self._plant.states
        present = np.isfinite(readings)
        own = [readings[(self._setup.measured == place) & present] for place in plant.places[n:]]
        self._seen.append(np.array([np.median(each) if len(each) else np.nan for each in own]))
        previous = self._estimates[-1] if self._estimates else None
        inputs = (self._origin[1][plant.free] if previous is None else previous).copy()
        lower, upper = plant.lower[n:].copy(), plant.upper[n:].copy()
        predictions, pulls = inputs.copy(), np.zeros(len(inputs))
        for index, series in enumerate(np.array(self._seen).T):
            read, sigma, known = np.isfinite(series[-1]), self._units[index], series[np.isfinite(series)]
            if not plant.restless[n + index]:
                inputs[index] = series[-1] if read else inputs[index]
                continue
            if read:
                inputs[index] = _rules.first_guess(known, None if previous is None else previous[index])
            if previous is not None and read and options.adaptive_bounds:
                ends = _rules.adaptive_bounds(known, previous[index], sigma)
                lower[index], upper[index] = np.clip(ends, lower[index], upper[index])
            if previous is not None and (options.order or not read):
                predictions[index] = _rules.prediction(np.array(self._estimates)[:, index], options.order)
                pulls[index] = _rules.similarity_weight(series, sigma) ** 0.5 if read else 1 / sigma
        used = present & (sigmas > 0)
        inverse_sigmas = np.divide(1.0, sigmas, out=np.zeros(len(sigmas)), where=used)
        inputs = np.clip(inputs, lower, upper)
        return OpenRow(time, np.where(used, readings, 0.0), inverse_sigmas, inputs, lower, upper, predictions, pulls)

    def _leave(self, row: OpenRow, next_time: float) -> None:
        """Fix the oldest open row's inputs for good, and move the window's start on."""
        anchor, root = self._oldest
        self._settled.append(self._unsettled.pop(0))
        self._origin = anchor.state, anchor.inputs
        if self._tolerance is not None:
            self._plant.step(anchor, next_time - row.time, self._tolerance)
            self._origin, root = (anchor.next_state, anchor.inputs), anchor.transition[: self._plant.states] @ root
            self._covariance = root @ root.T

    def _problem(self, rows: list[OpenRow], decided: Mask, convex: bool = False) -> StrategyProblem:
        estimator = self._convex if convex else self._setup.estimator
        return StrategyProblem(self._plant, self._origin, rows, decided, self._units, estimator, self._tolerance)

    def _solve(self, rows: list[OpenRow], decided: Mask) -> tuple[list[OpenRow], float, int]:
        iterations = 0
        # Once there is a previous estimate the strategy starts from it, as the thesis does.
        for convex in (False,) if self._estimates or self._setup.estimator.convex else (True, False):
            problem = self._problem(rows, decided, convex)
            if not decided.any():
                return rows, problem.loss(problem.evaluate(problem.start).residuals), 0
            solution = self._setup.optimizer.minimise(problem)
            if solution.status != "ok":
                raise SimulationError(solution.status)
            rows, iterations = problem.rows(solution.point), iterations + solution.iterations
        return rows, solution.objective, iterations

    def _results(self, decided: Mask) -> list[Rows]:
        """The open rows' estimates. Their sigmas take the errors of the start state and the inputs as independent."""
        plant, wanted = self._plant, len(self._setup.wanted)
        problem = self._problem(self._open, decided)
        course, here = problem.simulate(problem.start, True), problem.evaluate(problem.start, True)
        spread = inverse(factorise(here.jacobian, np.minimum(problem.weights(here.residuals), 1.0)))
        strengths, directions = np.linalg.eigh(self._covariance)
        state_root = directions * np.sqrt(np.maximum(strengths, 0))
        roots = [
            np.hstack((each[:, : plant.states] @ state_root, each[:, plant.states :] @ spread))
            for each in course.derivatives
        ]
        self._oldest: tuple[Linearisation, Array] = course.anchors[0], roots[0]
        results = []
        for row, anchor, root in zip(self._open, course.anchors, roots, strict=True):
            rows, used = Rows.blank(1, self._setup.width, plant.tags), row.inverse_sigmas > 0
            slopes = anchor.by_carried[:wanted]
            own = anchor.values[:wanted], np.linalg.norm(slopes @ root, axis=1)
            rows.values[0], rows.sigmas[0] = self._setup.kpis.append(*own, slopes, root @ root.T)
            # As in the thesis, an adjustment is judged against the reading's own sigma.
            rows.discrepancies[0, used] = (row.readings - anchor.values[: plant.tags])[used]
            rows.residuals[0] = rows.discrepancies[0] * row.inverse_sigmas
            rows.flags[0] = np.where(np.abs(rows.residuals[0]) > OUTLIER_CUTOFF, Flag.OUTLIER, Flag.OK)
            rows.chi2[0], rows.dof[0] = np.nansum(rows.residuals**2), max(used.sum() - decided.sum(), 0)
            results.append(rows)
        return results
