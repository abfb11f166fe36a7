"""A run: what an unbroken stretch of rows has taught, and how it takes in one more."""

from __future__ import annotations

from collections.abc import Sequence
from math import isclose
from typing import NamedTuple

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array
from rddr._estimation.dynamic._beginning import Start
from rddr._estimation.dynamic._plant import Linearisation, Plant
from rddr._estimation.dynamic._terms import missing_rates, missing_terms, with_newest
from rddr._estimation.dynamic._window import Window, WindowRow, WindowSolution
from rddr._estimation.errors._belief import Belief
from rddr._estimation.errors._cadence import Cadence
from rddr._estimation.errors._filter import Inference, advance, predict
from rddr._estimation.errors._hypotheses import Events
from rddr._estimation.errors._model import ErrorModel, OffsetScale, Row
from rddr._estimation.errors._smoother import Horizon
from rddr._numerics._reductions import largest

LINEAR = {True: 0.1, False: 0.003}
"""In sigmas: what a row's linearisation may miss by, for a model whose errors are learned and for an exact one."""
PRECISE = 1e5
"""In sigmas. A reading further from its prediction gets a wider noise, so that rounding does not swamp the others."""
IMPOSSIBLE = 1e7
"""In sigmas. A reading further from its prediction is a code for a bad value."""


class Step(NamedTuple):
    """One row of the window."""

    sample: WindowRow
    row: Row
    weights: Array
    """That the estimator's loss has given to the readings."""
    before: Belief
    after: Belief
    cost: float = 0.0


class Run(NamedTuple):
    """Up to its newest row. It never changes, so a failed solve leaves it as it was."""

    start: Start
    clock: Cadence
    steps: tuple[Step, ...]
    inference: Inference
    point: Linearisation
    """The model at the newest estimate."""
    estimate: Array
    """Of the plant's levels there."""
    units: Array
    tolerance: float
    scale: OffsetScale
    history: Array
    """The levels in the latest rows, newest first, as their own meters read them but without the noise."""
    objective: float = 0.0
    iterations: int = 0
    """Of the optimiser; 1 for a quiet row, and 0 where the window had no minimum."""
    bounded: bool = False


class Follower:
    """Takes runs through rows. In a quiet row, one step of the filter is the window's solution."""

    def __init__(self, plant: Plant, model: ErrorModel) -> None:
        self.plant, self.model, setup = plant, model, plant.setup
        self.loss = setup.estimator if setup.robust and not model.events else None
        """Where events are sought, they have allowed for the outliers already."""
        self._always = self.loss is not None or not setup.optimizer.solves_linearised

    def begin(self, start: Start, belief: Belief, time: float, readings: Array, sigmas: Array, noise: Array) -> Run:
        """A run of one row. `sigmas` holds each tag's latest, and `noise` is as in `Row`."""
        plant = self.plant
        blank = Inference(belief.mean, belief.covariance, belief.mean, Events.none(), 0.0, 0.0)
        point = plant.observe(plant.with_given(start.near, readings), start.state, start.inputs)
        units = plant.units(point, sigmas, start)
        scale, history = OffsetScale(sigmas, np.ones(plant.tags)), np.zeros((0, len(units)))
        run = Run(start, Cadence(time), (), blank, point, start.mean, units, start.tolerance, scale, history)
        motion = np.zeros((plant.states, len(units))), np.zeros(plant.states)
        sample = self._sample(readings, sigmas, sigmas, start.limits, point)
        return self._taken(run, belief, sample, self._row(time, 1, units, noise, motion, sample), False)

    def after(self, run: Run, time: float, readings: Array, sigmas: Array, noise: Array) -> Run:
        """With one more row. A gap is crossed in empty rows that grow shorter."""
        clock, left, now = run.clock.after(time), run.clock.span(time), run.clock.time
        while left > 1:
            span = max(1, left // 4)
            now, left = now + (time - now) * span / left, left - span
            run = self._next(run, now, span, readings * np.nan, sigmas, noise)
        return self._next(run, time, 1, readings, sigmas, noise)._replace(clock=clock)

    def _next(self, run: Run, time: float, span: int, readings: Array, sigmas: Array, noise: Array) -> Run:
        plant, model, last, n = self.plant, self.model, run.steps[-1], self.plant.states
        duration = time - last.row.time
        plant.step(run.point, duration, run.tolerance)
        motion, ahead, history = run.point.dynamics(n), run.estimate.copy(), self._history(run, readings, span)
        if not last.after.clock:
            run = self._settled(run, motion[0][:, :n])
            last = run.steps[0]
        rates = missing_rates(model, run.estimate, run.start.near, run.units) * (span == 1)
        terms = missing_terms(model, motion[0], rates, history)
        ahead[:n] = motion[0] @ ahead + motion[1] + terms @ run.inference.mean[model.coefficients]
        ahead[model.sloped[model.sloped < len(ahead)]] += run.inference.mean[model.slopes][model.sloped < len(ahead)]
        point = plant.observe_near(run.point, plant.with_given(ahead, readings), run.point.next_state)
        # The last correction was made with the dynamics of a row earlier. They may have changed too much since.
        # The first row was linearised at a mere guess.
        curved = not last.after.clock
        if not curved and isclose(duration, last.row.time - run.steps[-2].row.time, rel_tol=1e-5):
            bend = (motion[0] - last.row.dynamics) @ (run.estimate - last.sample.point.carried) / 2
            curved = largest(self._in_sigmas(point.by_carried[:, :n] @ bend, sigmas)) > LINEAR[self.model.learns]
        units = plant.units(point, sigmas, run.start) if plant.setup.proportional else run.units
        limits = plant.reachable(run.point.at(run.estimate)) if plant.rate_limited else plant.limits
        sample = self._sample(readings, sigmas, np.fmax(sigmas, last.sample.sigmas), limits, point)
        scale, rescaling = run.scale.after(sigmas) if plant.setup.proportional else (run.scale, 1.0)
        row = self._row(time, span, np.maximum(units, run.units), noise, motion, sample)
        row = row._replace(terms=terms, rescaling=rescaling)
        run = run._replace(units=units, scale=scale, history=history)
        return self._taken(run, last.after, sample, row, bool(curved))

    def _sample(self, readings: Array, sigmas: Array, widest: Array, limits: Array, point: Linearisation) -> WindowRow:
        """`widest` holds each tag's greater sigma, of this row's and the last."""
        if self.plant.setup.robust:
            impossible = self._in_sigmas(readings - point.values[: len(readings)], widest) > IMPOSSIBLE
            readings = np.where(impossible, np.nan, readings)
        near = self.plant.off_flat_spot(point, readings, sigmas)
        return WindowRow(readings, sigmas, limits, near or point, near is not None)

    def _history(self, run: Run, readings: Array, span: int) -> Array:
        """With the newest estimate. It is the same whether a meter's step is taken for a move or for a bias."""
        tags, inputs = self.plant.lone_meters
        newest, step = run.estimate.copy(), run.steps[-1]
        newest[inputs] += np.nan_to_num(run.inference.mean[self.model.offsets] * step.sample.sigmas)[tags]
        return with_newest(run.history[: len(run.history) * (span == 1)], newest, inputs, readings[tags], run.units)

    def _settled(self, run: Run, dynamics: Array) -> Run:
        """Take the first row again, now that the interval tells where a leak would have left a plant at rest."""
        n, at_rest = len(dynamics), run.start.at_rest.copy()
        resting = np.array([level.assumed for level in run.start.levels[:n]], bool)
        at_rest[:, :n] = resting[:, None] * np.linalg.pinv(np.eye(n) - 0.999 * dynamics) @ (np.eye(n) + dynamics) / 2
        start = run.start._replace(at_rest=at_rest)
        first = run.steps[0].row._replace(terms=missing_rates(self.model, start.near, start.near, run.units))
        return run._replace(start=start, steps=(self.filtered(start, run.steps[0]._replace(row=first))[0],))

    def _row(
        self, time: float, span: int, units: Array, noise: Array, motion: tuple[Array, Array], sample: WindowRow
    ) -> Row:
        plant = self.plant
        given = plant.with_given(np.full(len(units), np.nan), sample.readings)
        read = np.isfinite(sample.readings) & (sample.sigmas > 0)
        design, target = _observation(sample, read)
        widening = np.zeros(plant.tags)
        if plant.setup.robust:
            widening[read] = np.maximum(((target - design @ sample.point.carried) / PRECISE) ** 2 - 1, 0)
        readings = np.where(read, sample.readings, np.nan)
        return Row(time, span, units, noise, *motion, given, design, plant.each_tag[read], target, readings, widening)

    def _taken(self, run: Run, before: Belief, sample: WindowRow, row: Row, curved: bool) -> Run:
        """The filter's step; and then the window's solution, if the row is not quiet."""
        plant, model = self.plant, self.model
        sample = sample._replace(readings=np.where(row.read, sample.readings, np.nan))
        step, inference = self.filtered(run.start, Step(sample, row, np.ones(plant.tags), before, before))
        if self.loss and step.after.learned.epochs > before.learned.epochs:
            # An input is as free as least squares has just found it. Or the loss would reject every sign of its step.
            moves = (inference.mean - before.mean)[: model.plant] * plant.restless
            step = step._replace(row=row._replace(noise=row.noise + np.isnan(plant.noise) * moves**2))
        steps, estimate = (*run.steps, step), inference.mean[: model.plant]
        objective = sum(step.cost for step in steps[-plant.setup.settings.window :])
        run = run._replace(steps=steps, inference=inference, estimate=estimate, objective=objective, iterations=1)
        if self.loss is None:
            point = plant.observe_near(sample.point, estimate)
            bounded = run.bounded or plant.breaks(point, estimate, sample.limits, run.tolerance)
            run, curved = run._replace(point=point, bounded=bounded), curved or self._bends(sample, point)
        # Against a bound, an error in a value changes the objective at first order.
        curved = (curved or (run.bounded and not model.learns)) and not sample.displaced
        if curved or run.bounded or self._always:
            try:
                run = self._solved(run, curved)
            except SimulationError:
                # At a kink of its equations the window may have no smooth minimum. The filter's step still obeys them.
                if run.bounded or self._always or not (model.learns and plant.sensitivities.exact):
                    raise
                run = run._replace(iterations=0)
        tolerance = plant.tolerance(run.point, sample.sigmas)
        return run if 0.9 < tolerance / run.tolerance < 1.1 else run._replace(tolerance=tolerance)

    def _solved(self, run: Run, curved: bool) -> Run:
        """Solve the window and filter its rows again, until the events and the linearisation stay the same."""
        plant, steps, inference, iterations = self.plant, run.steps, run.inference, 0
        first, limits = max(len(steps) - plant.setup.settings.window, 0), steps[-1].sample.limits
        for _ in range(4):
            solved, chosen = self.solve(run, steps[first:], inference, curved), set(inference.believed.keys().tolist())
            estimate, iterations = solved.trajectory.plant[-1], iterations + solved.iterations
            if moved := self._moved(steps[first:], solved, curved):
                steps, inference = self.refiltered(run.start, steps[: len(steps) - len(moved)], moved)
            point = plant.observe_near(steps[-1].sample.point, estimate)
            bends = not (curved or steps[-1].sample.displaced) and self._bends(steps[-1].sample, point)
            if chosen == set(inference.believed.keys().tolist()) and not bends:
                break
            curved = curved or bends
        # The window has solved for the likeliest events alone.
        if not solved.bounded and (hedge := inference.mean - inference.likeliest).any():
            near = plant.observe_near(point, hedged := estimate + hedge[: len(estimate)])
            if not plant.breaks(near, hedged, limits, run.tolerance):
                point, estimate = near, hedged
        return run._replace(
            steps=steps,
            inference=inference._replace(chi2=run.inference.chi2),
            point=point,
            estimate=estimate,
            objective=solved.objective,
            iterations=max(iterations, 1),
            bounded=solved.bounded,
        )

    def filtered(self, start: Start, step: Step) -> tuple[Step, Inference]:
        row = weighted(step)
        after, inference = advance(self.model, step.before, row, start.at_rest)
        return step._replace(after=after, cost=inference.cost), inference

    def horizon(self, run: Run, steps: Sequence[Step], inference: Inference, rows: Sequence[Row]) -> Horizon:
        """These steps, with the events that are believed at the last of them."""
        believed = inference.believed.joined(*(step.after.accepted for step in steps))
        arrival = predict(self.model, steps[0].before, rows[0], run.start.at_rest)
        # An outlier that the loss has yet to reject may have raised the newest variances.
        learned = (steps[-1].before if self.loss else steps[-1].after).learned
        return Horizon.of(self.model, arrival, rows, believed, learned)

    def solve(self, run: Run, steps: Sequence[Step], inference: Inference, curved: bool) -> WindowSolution:
        horizon = self.horizon(run, steps, inference, [step.row for step in steps])
        samples = [step.sample for step in steps]
        return Window(self.plant, self.model, horizon, samples, run.tolerance, self.loss, curved).solve()

    def _moved(self, steps: Sequence[Step], solved: WindowSolution, curved: bool) -> list[Step]:
        """The steps that the filter must take again, with the window's weights and on its trajectory."""
        moved, points = list[Step](), solved.trajectory.points
        for index, (step, weights) in enumerate(zip(steps, solved.weights, strict=True)):
            if curved:
                sample = step.sample._replace(point=points[index])
                design, target = _observation(sample, step.row.read)
                row = step.row._replace(design=design, target=target)
                if index:
                    dynamics, intercept = points[index - 1].dynamics(self.plant.states)
                    row = row._replace(dynamics=dynamics, intercept=intercept)
                step = step._replace(sample=sample, row=row)
            changed = largest(np.log((weights + 1e-9) / (step.weights + 1e-9)) * (weights + step.weights)) > 0.2
            if curved or moved or changed or (self.loss and index == len(steps) - 1):
                moved.append(step._replace(weights=weights))
        return moved

    def refiltered(
        self, start: Start, kept: tuple[Step, ...], moved: Sequence[Step]
    ) -> tuple[tuple[Step, ...], Inference]:
        before = moved[0].before
        for step in moved:
            step, inference = self.filtered(start, step._replace(before=before))
            kept, before = (*kept, step), step.after
        return kept, inference

    def _bends(self, sample: WindowRow, point: Linearisation) -> bool:
        return (
            largest(self._in_sigmas(point.values - sample.point.at(point.carried), sample.sigmas))
            > LINEAR[self.model.learns]
        )

    def _in_sigmas(self, differences: Array, sigmas: Array) -> Array:
        return np.abs(differences[: len(sigmas)]) / np.where(sigmas > 0, sigmas, np.inf)


def weighted(step: Step) -> Row:
    """The step's row, with each reading's variance divided by its weight."""
    return step.row._replace(widening=(step.row.widening + 1) / np.maximum(step.weights, 1e-30) - 1)


def _observation(sample: WindowRow, read: np.ndarray) -> tuple[Array, Array]:
    """A row's design and target."""
    point, sigmas, tags = sample.point, sample.sigmas[read], len(read)
    design = point.by_carried[:tags][read] / sigmas[:, None]
    return design, (sample.readings - point.values[:tags])[read] / sigmas + design @ point.carried
