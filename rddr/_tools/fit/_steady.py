"""Rows that are each a steady state: the steady solver fits them one by one, with the parameters held."""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rddr._base import _plugins
from rddr._base._errors import SimulationError
from rddr._case._case import DEFAULT_OPTIMIZER
from rddr._case._setup import Setup
from rddr._contracts._balances import Balances
from rddr._contracts._estimator import Estimator
from rddr._contracts._model import Array, Indices, as_array
from rddr._contracts._simulator import Simulator
from rddr._derivatives import sensitivities_of
from rddr._estimation._engine import Samples
from rddr._estimation.steady._choices import choose_solver
from rddr._estimation.steady._loss import Loss
from rddr._estimation.steady._observations import Batch, Observations
from rddr._estimation.steady.redundancy._system import System
from rddr._estimation.steady.solvers._solver import Fit
from rddr._tools.fit._part import Innovations, Part, Reconciled


class _Row(NamedTuple):
    fit: Fit
    slopes: Array
    shares: Array
    values: Array
    balances: int


class SteadyRows(Part):
    """A row is left out if it cannot be solved at first, or if its readings are too few to check each other."""

    def __init__(self, setup: Setup, places: Indices, rows: Indices, samples: Samples) -> None:
        super().__init__(rows, samples.readings)
        self._places, self._samples, balances = places, samples, isinstance(setup.model, Balances)
        # As in the solver, a simulator keeps its own bounds on what it computes.
        bounded = [
            place
            for place, each in enumerate(setup.variables)
            if np.isfinite([each.min, each.max]).any()
            and place not in places
            and (place in setup.measured or each.role == "input" or balances or place in setup.beliefs)
        ]
        self._bounded = np.array(bounded, dtype=np.intp)
        setup = copy(setup)
        setup.beliefs = {place: belief for place, belief in setup.beliefs.items() if place not in places}
        setup.wanted = np.concatenate((setup.measured, places, self._bounded))
        setup.settings = setup.settings.model_copy(update={"optimizer": DEFAULT_OPTIMIZER})
        setup.optimizer = _plugins.load("optimizers", DEFAULT_OPTIMIZER)()
        self._observations = Observations(setup)
        self._solver = choose_solver(setup, self._observations)
        self._batch, self._tags = self._observations.batch(samples), len(setup.tags)
        self.exact = (
            not isinstance(setup.model, Simulator) or sensitivities_of(setup.model, places[:0], places[:0]).exact
        )
        self.judged = self._flat(np.tile(self._observations.judged, (len(rows), 1)))
        self._checked: dict[bytes, bool] = {}  # For each pattern of readings, as first found.
        self._admitting = True

    def reconcile(
        self, parameters: Array, estimator: Estimator | None, near: Reconciled | None, rough: bool = False
    ) -> Reconciled:
        loss, sigmas = Loss(estimator, self._observations.judged), self._batch.sigmas.copy()
        sigmas[:, : self._tags] *= self.kept | ~self._observations.judged[: self._tags]
        batch, last = replace(self._batch, sigmas=sigmas), None
        residuals, slopes = np.zeros(sigmas.shape), np.zeros((*sigmas.shape, len(parameters)))
        values, solved = np.where(self.kept, self._samples.readings, np.nan), {}
        for index in range(len(batch)):
            earlier = near.working.get(index) if near else None
            pattern = (sigmas[index] > 0).tobytes() + np.isnan(batch.exact[index]).tobytes()
            if index in self.failures or not sigmas[index].any() or not self._checked.get(pattern, True):
                continue
            try:
                with self._solver.model.one_row():
                    row = self._row(batch.take([index]), parameters, loss, earlier, last)
            except SimulationError as error:
                if not self._admitting:
                    raise
                self.failures[index] = str(error)
                continue
            if self._checked.setdefault(pattern, bool(row.balances)):
                solved[index], last = row, row.fit.point
                residuals[index], slopes[index], values[index] = row.fit.errors, row.slopes, row.values
        values[list(self.failures)] = np.nan
        self.notes, self._admitting = self._solver.remarks(), False
        return Reconciled(parameters, self._flat(residuals), self._flat(slopes), values, solved)

    def reconsider(self, found: Reconciled, estimator: Estimator | None) -> Reconciled | None:
        # A row that the first parameters could not solve gets another chance with better ones.
        if not self.failures:
            return None
        self.failures, self._admitting = {}, True
        return self.reconcile(found.parameters, estimator, found)

    def innovations(self, found: Reconciled) -> Innovations:
        shape = self.kept.shape
        shares = np.zeros(shape)
        for index, row in found.working.items():
            shares[index] = row.shares[: self._tags]
        errors, slopes = found.residuals[: shares.size].reshape(shape), found.slopes[: shares.size].reshape(*shape, -1)
        return Innovations(errors, shares, slopes, sum(row.balances for row in found.working.values()))

    def _flat(self, table: np.ndarray) -> np.ndarray:
        """A table by row and observation, in the order of the residuals."""
        parts = table[:, : self._tags], table[:, self._tags :]
        return np.concatenate([each.reshape(len(each) * each.shape[1], *table.shape[2:]) for each in parts])

    def _row(self, row: Batch, parameters: Array, loss: Loss, earlier: _Row | None, last: Array | None) -> _Row:
        solver, fixed = self._solver, self._observations.fixed
        self._observations.fixed = fixed | dict(zip(self._places.tolist(), parameters.tolist(), strict=True))
        try:
            fit = solver.fit(row, loss, earlier.fit) if earlier else None
            if fit is None or fit.status != "ok":
                for start in [solver.start(row, earlier.fit.point)] if earlier else solver.starts(row, last):
                    if (fit := solver.fit(row, loss, Fit(start))).status == "ok":
                        break
        finally:
            self._observations.fixed = fixed
        assert fit is not None
        if fit.status != "ok":
            raise SimulationError(fit.status)
        return self._linearised(row, loss, fit)

    def _linearised(self, row: Batch, loss: Loss, fit: Fit) -> _Row:
        """Each parameter, and each variable at a bound, is held by one more equation, whose gap is its change."""
        solver, count, sigmas = self._solver, len(self._places), row.sigmas[0]
        system, point = solver.linearise(row, fit)[0], fit.point[self._bounded]
        room = np.minimum(point - solver.lower[self._bounded], solver.upper[self._bounded] - point)
        held = self._tags + np.flatnonzero(np.append(np.ones(count, bool), room < 1e-9 * (1 + np.abs(point))))
        stack = np.vstack if isinstance(system.equations, np.ndarray) else sparse.vstack
        equations, first = stack((system.equations, system.outputs[held])), len(system.enforced)
        enforced = np.append(system.enforced, np.ones(len(held), bool))
        system = System(equations, system.observed, system.outputs, enforced, system.scales, system.tolerance)
        reduction = system.reduce(sigmas > 0)
        spreads = loss.bounded_weights(fit.errors) ** -0.5
        balances = as_array(reduction.balances) * (sigmas * spreads)
        slopes, shares = np.zeros((len(sigmas), count)), np.zeros(len(sigmas))
        if len(balances):
            basis, upper = np.linalg.qr(balances.T)
            gaps = as_array(reduction.equations)[:, first : first + count]
            slopes, shares = spreads[:, None] * (basis @ np.linalg.lstsq(upper.T, gaps)[0]), (basis**2).sum(axis=1)
        values = fit.point[solver.wanted[: self._tags]]
        return _Row(fit, slopes, shares, np.where(reduction.observable[: self._tags], values, np.nan), len(balances))
