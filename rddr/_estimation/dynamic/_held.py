"""Exact inputs through the gaps in their readings."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rddr._contracts._model import Array
from rddr._estimation._engine import Rows
from rddr._estimation.dynamic._plant import Plant
from rddr._estimation.dynamic._window import Row, Window


@dataclass(frozen=True)
class HeldInputs:
    """Where an exact input is missing, its last value is reported, with an uncertainty that grows.

    Inside the window it is as free as that uncertainty allows, so the states can follow a move made during the gap.
    """

    plant: Plant
    values: Array
    variances: Array
    mean_squares: Array
    """Of the changes seen from row to row, with a fading memory."""

    @classmethod
    def initial(cls, window: Window) -> HeldInputs:
        exact = window.plant.exact
        return cls(window.plant, window.mean[exact], (window.root[exact] ** 2).sum(axis=1), np.zeros(len(exact)))

    @property
    def paces(self) -> Array:
        """The standard deviation of an unseen change: as declared, else as seen, and at least 1 % of the value."""
        plant = self.plant
        least = 0.01 * np.where(self.values != 0, np.abs(self.values), plant.scales[plant.exact] + 1.0)
        declared = plant.noise[plant.exact]
        return np.where(np.isnan(declared), np.maximum(np.sqrt(self.mean_squares), least), declared)

    def after(self, row: Row) -> HeldInputs:
        if not len(self.values):
            return self
        given, values = np.logical_or.reduce(self.plant.exact == row.given[:, None]), self.values.copy()
        values[given] = row.given_values
        seen = given & (self.variances == 0)
        return replace(
            self,
            values=values,
            variances=np.where(given, 0.0, self.variances + self.paces**2),
            mean_squares=self.mean_squares + 0.02 * seen * ((values - self.values) ** 2 - self.mean_squares),
        )

    def report(self, rows: Rows) -> None:
        if len(tags := self.plant.exact_tags):
            rows.values[0, tags], rows.sigmas[0, tags] = self.values, np.sqrt(self.variances)
