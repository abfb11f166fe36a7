"""A record's tables, filled in as its rows are reconciled, so that no row is held twice."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rddr._case._setup import Setup
from rddr._estimation._engine import Flag, Rows
from rddr._reconcile._driver import Block

_MEASURES = {"status": object, "objective": float, "chi2": float, "dof": int, "iterations": int, "seconds": float}


class Tables:
    """A row for each sample. Each column is contiguous, as pandas and diagnosis like it.

    Attributes:
        reconciled: As first estimated.
        sigma: Their standard deviations.
        unmeasured: Each unmeasured variable, and then its standard deviation; after them, the KPIs likewise.
        measures: The columns of `samples.csv`.
        smoothed: With hindsight. None in steady mode, as is `unmeasured_smoothed`.
        discrepancies: Of the readings as they were read, with hindsight.
        residuals: The same, standardised.
        flags: Outliers with hindsight, the readings that were not used, and the lasting faults as they were seen live.
        settled: How many rows have their hindsight.
    """

    def __init__(self, setup: Setup, rows: int) -> None:
        self._setup, self._added, self.settled = setup, 0, 0
        shape = rows, len(setup.tags)
        self.reconciled, self.sigma, self.residuals, self.discrepancies = (np.empty(shape, order="F") for _ in range(4))
        self.smoothed = np.empty(shape, order="F") if setup.mode == "dynamic" else None
        self.unmeasured = np.empty((rows, 2 * (setup.width - len(setup.tags))), order="F")
        self.unmeasured_smoothed = None if self.smoothed is None else np.empty_like(self.unmeasured)
        self.flags: NDArray[np.int8] = np.empty(shape, np.int8, order="F")
        self.measures: dict[str, np.ndarray] = {name: np.empty(rows, kind) for name, kind in _MEASURES.items()}

    def add(self, block: Block) -> None:
        """Take in the next rows."""
        rows, tags = block.live.rows, len(self._setup.tags)
        span = slice(self._added, self._added + len(rows))
        self._added = span.stop
        self.reconciled[span], self.sigma[span] = rows.values[:, :tags], rows.sigmas[:, :tags]
        self.unmeasured[span, ::2], self.unmeasured[span, 1::2] = rows.values[:, tags:], rows.sigmas[:, tags:]
        for name, column in self.measures.items():
            column[span] = getattr(rows, name)
        self.discrepancies[span], self.residuals[span], self.flags[span] = (
            rows.discrepancies,
            rows.residuals,
            rows.flags,
        )
        self.settle(block.hindsight)

    def settle(self, hindsight: list[Rows]) -> None:
        """Take in the last estimates of the next rows that lack them."""
        if self.smoothed is None or self.unmeasured_smoothed is None or not hindsight:
            return
        rows = Rows.join(hindsight)
        span = slice(self.settled, self.settled + len(rows))
        self.settled = span.stop
        tags, others = len(self._setup.tags), self.unmeasured_smoothed[span]
        self.smoothed[span] = rows.values[:, :tags]
        others[:, ::2], others[:, 1::2] = rows.values[:, tags:], rows.sigmas[:, tags:]
        others[np.isnan(self.unmeasured[span])] = np.nan
        self.discrepancies[span], self.residuals[span] = rows.discrepancies, rows.residuals
        flags = self.flags[span]
        np.copyto(flags, rows.flags == Flag.OUTLIER.value, where=flags <= Flag.OUTLIER.value)

    def convert(self) -> None:
        """Go from the model's units to the tags', in place, once every row is in."""
        factors, offsets = self._setup.factors, self._setup.offsets
        estimates = [table for table in (self.reconciled, self.smoothed) if table is not None]
        for column in np.flatnonzero((factors != 1) | (offsets != 0)):
            for table in estimates:
                table[:, column] -= offsets[column]
            for table in (*estimates, self.sigma, self.discrepancies):
                table[:, column] /= factors[column]
