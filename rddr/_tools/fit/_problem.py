"""The fit as an optimiser sees it: a function of the parameters alone."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._estimator import Estimator
from rddr._contracts._model import Array, Mask, Variable
from rddr._contracts._optimizer import Evaluation, Problem
from rddr._estimation.steady._loss import Loss
from rddr._numerics._reweighting import reweight
from rddr._tools.fit._part import Part, Reconciled


@dataclass(frozen=True)
class ParameterTrial:
    """All the parts, reconciled for some parameters. The residuals are theirs, then a prior's for each parameter."""

    parameters: Array
    loss: Loss
    parts: Sequence[Reconciled]
    residuals: Array
    slopes: Array
    rough: bool = False

    @property
    def objective(self) -> float:
        return float(self.loss.total(self.residuals))

    @property
    def weighted_slopes(self) -> Array:
        return self.slopes * np.sqrt(np.minimum(self.loss.weights(self.residuals), 1.0))[:, None]

    def extrapolated(self, parameters: Array) -> "ParameterTrial":
        """By the linear model. The parts are left as they were."""
        residuals = self.residuals + self.slopes @ (parameters - self.parameters)
        return replace(self, parameters=parameters, residuals=residuals)


class Objective:
    """The parts, and what the case says of the parameters. `precisions` are those of the priors, 0 for none."""

    def __init__(
        self,
        parts: Sequence[Part],
        variables: Sequence[Variable],
        precisions: Array,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self.parts, self.precisions, self._progress = parts, precisions, progress
        self.start = np.array([each.value or 0.0 for each in variables])
        self.lower, self.upper = np.array([(each.min, each.max) for each in variables]).T
        self._scales = np.array([each.scale or 0.0 for each in variables])
        self._judged = np.concatenate([*(part.judged for part in parts), np.zeros(len(variables), bool)])
        self.exact = all(part.exact for part in parts)
        self.dynamic = any(part.dynamic for part in parts)
        self.smooth = self.exact and not self.dynamic  # Neither differences nor an integrator add any noise.
        self.trials = 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_progress": None}

    def magnitudes(self, parameters: Array) -> Array:
        """The order of magnitude of each parameter; 1 where nothing tells."""
        sizes = np.max([np.abs(parameters), self._scales, 1e-3 * np.abs(self.start)], axis=0)
        return np.where(sizes > 0, sizes, 1.0)

    def at_bound(self, parameters: Array) -> Mask:
        """To within what an optimiser leaves."""
        return np.minimum(parameters - self.lower, self.upper - parameters) < 1e-6 * self.magnitudes(parameters)

    def promised(self, trial: ParameterTrial, held: Mask | None = None) -> tuple[float, Array]:
        """The least objective on the model linearised at `trial`, within the bounds, and the parameters there."""
        parameters, residuals = trial.parameters.copy(), trial.residuals
        free = np.ones(len(parameters), bool) if held is None else ~held
        sizes = self.magnitudes(parameters)[free]
        room = (np.array([parameters - self.lower, self.upper - parameters])[:, free] / sizes).ravel()
        sides, bounded = np.vstack((np.eye(len(sizes)), -np.eye(len(sizes)))), np.isfinite(room)
        with suppress(SimulationError):
            model = Evaluation(residuals, room[bounded], trial.slopes[:, free] * sizes, sides[bounded])
            step, residuals, _ = reweight(model, trial.loss.weights, tolerance=1e-3)
            parameters[free] += step * sizes
        return float(trial.loss.total(residuals)), parameters

    def at(
        self, parameters: Array, estimator: Estimator | None, near: Sequence[Reconciled | None], rough: bool = False
    ) -> ParameterTrial:
        """Reconcile every part, each from its solution in `near`. Raises `SimulationError`."""
        self.trials += 1
        if self._progress:
            self._progress(self.trials, max(15 + 2 * len(parameters), self.trials + 3))
        parameters = np.clip(parameters, self.lower, self.upper)
        found = [
            part.reconcile(parameters, estimator, each, rough) for part, each in zip(self.parts, near, strict=True)
        ]
        residuals = np.concatenate([*(each.residuals for each in found), (parameters - self.start) * self.precisions])
        slopes = np.vstack([*(each.slopes for each in found), np.diag(self.precisions)])
        return ParameterTrial(parameters, Loss(estimator, self._judged), found, residuals, slopes, rough)


class FitProblem(Problem):
    """The `free` parameters within a box, in `units` from a first trial.

    `scale` is how much wider than their sigmas the residuals are. The loss is divided by its square, so that an
    optimiser's tolerances keep their meaning.
    """

    def __init__(
        self,
        objective: Objective,
        first: ParameterTrial,
        free: Mask,
        units: Array,
        box: tuple[Array, Array],
        scale: float,
    ) -> None:
        self._objective, self._free, self._units, self._scale = objective, free, units, scale
        self._origin, self._box, self._loss = first.parameters, box, first.loss
        self.best = self._last = first
        self.start, self.exact = np.zeros(len(units)), objective.exact
        self.lower, self.upper = ((end - self._origin)[free] / units for end in box)

    def trial(self, point: Array) -> ParameterTrial:
        """The fit at `point`, reconciled from the best trial so far."""
        parameters = self._origin.copy()
        parameters[self._free] += self._units * point
        parameters = np.clip(parameters, *self._box)
        for known in (self.best, self._last):
            if np.array_equal(parameters, known.parameters):
                return known
        self._last = self._objective.at(parameters, self._loss.estimator, self.best.parts, self.best.rough)
        self.best = min(self.best, self._last, key=lambda each: each.objective)
        return self._last

    def evaluate(self, point: Array, derivatives: bool = False) -> Evaluation:
        trial = self.trial(point)
        slopes = trial.slopes[:, self._free] * self._units
        return Evaluation(trial.residuals / self._scale, np.empty(0), slopes / self._scale, np.empty((0, len(point))))

    def loss(self, residuals: Array) -> float:
        return float(self._loss.total(residuals * self._scale)) / self._scale**2

    def weights(self, residuals: Array) -> Array:
        return self._loss.weights(residuals * self._scale)
