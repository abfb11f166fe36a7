"""Exact inputs through the gaps in their readings."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rddr._contracts._model import Array
from rddr._estimation._engine import Rows
from rddr._estimation.dynamic._beginning import Start
from rddr._estimation.dynamic._plant import Plant


class HeldInputs(NamedTuple):
    """Where an exact input is missing, its last value is reported, with an uncertainty that grows.

    To the filter it is an input like any other there, so the states can follow a move made during the gap.
    """

    values: Array
    variances: Array
    mean_squares: Array
    """Of the changes seen from row to row, with a fading memory."""

    @classmethod
    def first(cls, plant: Plant, start: Start) -> HeldInputs:
        return cls(start.mean[plant.exact], (start.root[plant.exact] ** 2).sum(axis=1), np.zeros(len(plant.exact)))

    def noise(self, plant: Plant) -> Array:
        """`Row.noise`. That of an exact input is as declared, else as seen, and at least 1 % of the value."""
        noise = plant.noise**2
        if len(exact := plant.exact):
            least = 0.01 * np.where(self.values != 0, np.abs(self.values), plant.scales[exact] + 1.0)
            noise[exact] = np.where(np.isnan(noise[exact]), np.maximum(self.mean_squares, least**2), noise[exact])
        return np.fmax(noise, 0.0)

    def after(self, plant: Plant, readings: Array) -> HeldInputs:
        if not len(self.values):
            return self
        given = np.isfinite(values := readings[plant.exact_tags])
        values, seen = np.where(given, values, self.values), given & (self.variances == 0)
        return HeldInputs(
            values,
            np.where(given, 0.0, self.variances + self.noise(plant)[plant.exact]),
            self.mean_squares + 0.02 * seen * ((values - self.values) ** 2 - self.mean_squares),
        )

    def reported(self, plant: Plant, rows: Rows) -> HeldInputs:
        """Write the held values over the estimates, with sigmas that reach them."""
        if not len(tags := plant.exact_tags):
            return self
        variances = np.maximum(self.variances, (self.variances > 0) * (rows.values[0, tags] - self.values) ** 2)
        rows.values[0, tags], rows.sigmas[0, tags] = self.values, np.sqrt(variances)
        return self._replace(variances=variances)
