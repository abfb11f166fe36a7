"""From a run to rows of results: the newest as it comes, and earlier ones with hindsight."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array
from rddr._estimation._engine import Rows
from rddr._estimation.dynamic._plant import Linearisation
from rddr._estimation.dynamic._run import Follower, Run, Step, weighted
from rddr._estimation.errors._hypotheses import Events
from rddr._estimation.errors._residuals import judge_readings
from rddr._estimation.errors._smoother import smooth


def newest(follower: Follower, run: Run) -> Rows:
    """The newest row, from the readings up to it."""
    step, inference = run.steps[-1], run.inference
    believed = inference.believed.joined(step.after.accepted)
    rows = _rows(follower, step, run.point, run.estimate, (inference.mean, inference.covariance), believed)
    rows.objective[0], rows.iterations[0] = run.objective, run.iterations
    rows.chi2[0], rows.dof[0] = inference.chi2, len(step.row.target)
    return rows


def with_hindsight(follower: Follower, run: Run, count: int) -> dict[int, Rows]:
    """The first `count` steps, given all of them, by their clock."""
    plant, model, steps = follower.plant, follower.model, run.steps
    believed = run.inference.believed.joined(*(step.after.accepted for step in steps))
    smoothed = smooth(model, follower.horizon(run, steps, run.inference, [*map(weighted, steps)]), count)
    levels = [mean[: model.plant] for mean, _ in smoothed]
    pairs = zip(steps, levels, strict=False)
    if any(plant.breaks(step.sample.point, each, plant.limits, run.tolerance) for step, each in pairs):
        with suppress(SimulationError):  # The estimates are then only clipped to their bounds.
            levels = list(follower.solve(run, steps, run.inference, curved=True).trajectory.plant)
    rows = {}
    for step, each, moments in zip(steps, levels, smoothed, strict=False):
        point = step.sample.point
        # Simulating again is worth it only where it is cheap: with equations, and nothing to iterate on.
        if plant.sensitivities.exact and len(point.state) == plant.states:
            with suppress(SimulationError):
                point = plant.observe_near(point, each)
        rows[step.after.clock] = _rows(follower, step, point, each, moments, believed)
    return rows


def _rows(
    follower: Follower, step: Step, point: Linearisation, levels: Array, moments: tuple[Array, Array], believed: Events
) -> Rows:
    plant, model, sample = follower.plant, follower.model, step.sample
    mean, covariance = moments
    wanted, tags, size = len(plant.setup.wanted), plant.tags, len(levels)
    rows, slopes = Rows.blank(1, plant.setup.width, tags), point.by_carried[:wanted]
    values = np.minimum(np.maximum(point.at(levels), plant.limits[0]), plant.limits[1])[:wanted]
    sigmas = np.sqrt(np.maximum(np.einsum("ij,ij->i", slopes @ covariance[:size, :size], slopes), 0))
    rows.values[0], rows.sigmas[0] = plant.setup.kpis.append(values, sigmas, slopes, covariance[:size, :size])
    judge_readings(model, step.after, believed, mean[model.offsets], sample.readings, sample.sigmas, step.weights, rows)
    return rows
