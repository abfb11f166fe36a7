"""A dynamic record simulated from its first row to its last, with derivatives, by the quickest means for each row."""

from typing import NamedTuple

import numpy as np

from rddr._contracts._model import Array
from rddr._contracts._simulator import Sweep
from rddr._estimation.dynamic._plant import Plant
from rddr._numerics._reductions import some


class Reach(NamedTuple):
    """A row is extrapolated if no carried value has moved by more than either of these since it was simulated."""

    distances: Array
    shares: Array
    """Of its value."""


class Simulated(NamedTuple):
    rows: Sweep
    anchors: dict[int, "_Anchor"]
    """By row, the simulations of those that were taken one at a time."""


class _Anchor(NamedTuple):
    point: Array
    results: Array
    """The tags' values, and then the states at the next row."""
    jacobian: Array
    next_state: Array


class Simulation:
    """For a plant at these `times`. `inputs` has those that are not carried."""

    def __init__(self, plant: Plant, times: Array, inputs: Array, tolerance: float) -> None:
        self._plant, self._inputs, self._tolerance = plant, inputs, tolerance
        self._durations, self._bounds = np.append(np.diff(times), 0.0), np.array((plant.lower, plant.upper))
        # The other optimisers need a smooth function.
        self._extrapolates = plant.setup.optimizer.solves_linearised

    def __call__(self, first: Array, state: Array, given: Array, near: Simulated | None, reach: Reach) -> Simulated:
        """From the carried values that are expected at the first row, with any that are `given` in their place."""
        plant, (count, width), tags = self._plant, given.shape, self._plant.tags
        shapes = (width,), (tags,), (tags, width), (plant.states,), (plant.states, width)
        rows = Sweep(*(np.empty((count, *shape)) for shape in shapes))
        known, anchors, chosen = near.anchors if near and self._extrapolates else {}, {}, ~np.isnan(given)
        row, expected, retry, pause = 0, first, 0, 1
        while row < count:
            swept = None
            if row >= retry:
                asked = expected, self._inputs, given[row:], self._durations[row:], self._tolerance, self._bounds
                swept = plant.sensitivities.sweep(*asked)
                # Where the model is stiff, a sweep is tried more and more rarely.
                done = len(swept.points) if swept else 0
                pause = 1 if done else 2 * pause
                retry = row + done + pause if swept else count
            if swept and done:
                swept = swept._replace(values=swept.values[:, :tags], value_jacobians=swept.value_jacobians[:, :tags])
                for table, part in zip(rows, swept, strict=True):
                    table[row : row + done] = part
                row += done
            else:
                point = np.minimum(np.maximum(np.where(chosen[row], given[row], expected), plant.lower), plant.upper)
                anchor = known.get(row)
                if anchor is None or some(
                    abs(point - anchor.point) > np.minimum(reach.distances, reach.shares * abs(point))
                ):
                    anchor = self._simulate(row, point, state)
                results, anchors[row] = anchor.results + anchor.jacobian.dot(point - anchor.point), anchor
                rows.points[row], rows.values[row], rows.aheads[row] = point, results[:tags], results[tags:]
                rows.value_jacobians[row], rows.ahead_jacobians[row] = anchor.jacobian[:tags], anchor.jacobian[tags:]
                row, state = row + 1, anchor.next_state
            expected = np.concatenate((rows.aheads[row - 1], rows.points[row - 1, plant.states :]))
        return Simulated(rows, anchors)

    def _simulate(self, row: int, point: Array, state: Array) -> _Anchor:
        plant, n, tags = self._plant, self._plant.states, self._plant.tags
        seen = plant.observe(point, state, self._inputs)
        ahead, transition = point[:n], np.eye(n, len(point))
        if row + 1 < len(self._durations):
            plant.step(seen, self._durations.item(row), self._tolerance)
            ahead, transition, state = seen.next_carried[:n], seen.transition[:n], seen.next_state
        results, jacobian = np.concatenate((seen.values[:tags], ahead)), np.vstack((seen.by_carried[:tags], transition))
        return _Anchor(point, results, jacobian, state)
