"""One window of the strategy: the open rows' inputs are the only unknowns."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rddr._contracts._estimator import Estimator
from rddr._contracts._model import Array, Mask
from rddr._contracts._optimizer import Evaluation, Problem
from rddr._estimation.dynamic._plant import Linearisation, Plant


@dataclass(frozen=True)
class OpenRow:
    """A row whose inputs are still to be decided. The last five arrays run over the plant's free inputs."""

    time: float
    readings: Array
    inverse_sigmas: Array
    inputs: Array
    lower: Array
    upper: Array
    predictions: Array
    pulls: Array
    """The square roots of the autoregressive term's weights."""


class Course(NamedTuple):
    """The simulated rows; and each one's carried values, differentiated by the start state and then the unknowns."""

    anchors: list[Linearisation]
    derivatives: list[Array]


class StrategyProblem(Problem):
    """The estimator's loss on the open rows' readings, plus the autoregressive term.

    Args:
        plant: The model.
        origin: The first open row's state, and the fixed parameters.
        rows: The open rows.
        decided: Which free inputs are unknowns; the others keep their values.
        units: The sigma of each free input.
        estimator: For the readings.
        tolerance: Of the integrator; None for steady states.
    """

    def __init__(
        self,
        plant: Plant,
        origin: tuple[Array, Array],
        rows: list[OpenRow],
        decided: Mask,
        units: Array,
        estimator: Estimator,
        tolerance: float | None,
    ) -> None:
        self._plant, self._origin, self._rows, self._decided = plant, origin, rows, decided
        self._units, self._estimator, self._tolerance = units[decided], estimator, tolerance
        self._centre = np.array([row.inputs[decided] for row in rows])
        self.start = np.zeros(self._centre.size)
        self.lower = ((np.array([row.lower[decided] for row in rows]) - self._centre) / self._units).ravel()
        self.upper = ((np.array([row.upper[decided] for row in rows]) - self._centre) / self._units).ravel()
        self.exact = plant.sensitivities.exact
        # The inputs' own bounds are the box. Of the rest, a trace component's would only burden the optimiser.
        setup = plant.setup
        self._constrained = np.isin(plant.observed, [*setup.measured, *setup.beliefs]) & ~np.isin(
            plant.observed, plant.places[plant.states :]
        )
        self._readings = len(rows) * plant.tags

    def rows(self, point: Array) -> list[OpenRow]:
        """The open rows with the inputs that `point` stands for."""
        inputs = np.array([row.inputs for row in self._rows])
        inputs[:, self._decided] = self._centre + point.reshape(self._centre.shape) * self._units
        return [replace(row, inputs=each) for row, each in zip(self._rows, inputs, strict=True)]

    def simulate(self, point: Array, derivatives: bool) -> Course:
        plant, n, width = self._plant, self._plant.states, len(self._units)
        (state, inputs), rows, course = self._origin, self.rows(point), Course([], [])
        by_state = np.eye(n, n + len(point))
        for index, row in enumerate(rows):
            by_unknowns = np.zeros((len(plant.places), n + len(point)))
            by_unknowns[:n] = by_state
            by_unknowns[n + np.flatnonzero(self._decided), n + index * width + np.arange(width)] = self._units
            if self._tolerance is None:
                anchor = plant.settle(row.inputs, state, inputs, derivatives)
            else:
                anchor = plant.observe(np.concatenate((state[:n], row.inputs)), state, inputs, derivatives)
                if index + 1 < len(rows):
                    plant.step(anchor, rows[index + 1].time - row.time, self._tolerance, derivatives)
                    state = anchor.next_state
                    by_state = anchor.transition[:n] @ by_unknowns if derivatives else by_state
            course.anchors.append(anchor)
            course.derivatives.append(by_unknowns)
        return course

    def evaluate(self, point: Array, derivatives: bool = False) -> Evaluation:
        plant, rows, course = self._plant, self.rows(point), self.simulate(point, derivatives)
        misses = [
            (row.readings - anchor.values[: plant.tags]) * row.inverse_sigmas
            for row, anchor in zip(rows, course.anchors, strict=True)
        ]
        # The thesis's term has no half, as the squares in `loss` do.
        pulls = np.sqrt(2) * np.array([row.pulls[self._decided] for row in rows])
        distances = pulls * [(row.inputs - row.predictions)[self._decided] for row in rows]
        residuals = np.concatenate((*misses, distances.ravel()))
        newest = course.anchors[-1]
        room = np.concatenate((newest.values - plant.observed_lower, plant.observed_upper - newest.values))
        kept = np.isfinite(room) & np.tile(self._constrained, 2)
        nothing = np.empty((0, len(point)))
        if not derivatives:
            return Evaluation(residuals, room[kept], nothing, nothing)
        slopes = [
            anchor.by_carried @ each[:, plant.states :]
            for anchor, each in zip(course.anchors, course.derivatives, strict=True)
        ]
        of_readings = [
            -row.inverse_sigmas[:, None] * each[: plant.tags] for row, each in zip(rows, slopes, strict=True)
        ]
        jacobian = np.vstack((*of_readings, np.diag((pulls * self._units).ravel())))
        return Evaluation(residuals, room[kept], jacobian, np.vstack((slopes[-1], -slopes[-1]))[kept])

    def loss(self, residuals: Array) -> float:
        rest = residuals[self._readings :]
        return float(self._estimator.loss(residuals[: self._readings]).sum() + 0.5 * rest @ rest)

    def weights(self, residuals: Array) -> Array:
        weights = np.ones(len(residuals))
        weights[: self._readings] = self._estimator.weight(residuals[: self._readings])
        return weights
