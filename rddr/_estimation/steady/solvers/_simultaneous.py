"""Fitting a model that is only balances: every variable is an unknown, and the equations are constraints."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from rddr._base._errors import SimulationError
from rddr._contracts._balances import Balances
from rddr._contracts._model import Array, Indices, Mask
from rddr._estimation.steady._loss import Loss
from rddr._estimation.steady._observations import Batch, Observations
from rddr._estimation.steady.redundancy._system import DENSE_LIMIT, Matrix, System
from rddr._estimation.steady.solvers._budget import Budget, OutOfBudget
from rddr._estimation.steady.solvers._constraints import Constraints
from rddr._estimation.steady.solvers._contradictions import check_bounds, without_repeats
from rddr._estimation.steady.solvers._dependents import Dependents
from rddr._estimation.steady.solvers._newton import Newton
from rddr._estimation.steady.solvers._problem import RowProblem
from rddr._estimation.steady.solvers._repair import Repair
from rddr._estimation.steady.solvers._solver import Fit, Solver

if TYPE_CHECKING:
    from rddr._case._setup import Setup

VANISHED_SHARE = 1e-4
"""An estimate below this share of a clear reading has vanished."""
FRESH_START_SIGMAS = 10
"""After a larger move the model's own start comes first: the last solution may be of another phase or regime."""
HELD_SHARE = 0.2
"""The sigma, as a share of its value, with which a variable in `held_if_unread` is held. It is in no reported sigma."""
RESCALINGS = 4


class Simultaneous(Solver):
    """The solver for `Balances`.

    Attributes:
        enforced: The equations that do not follow from the others.
        held: The observations whose variables the model wants held where they are missing.
        settled: Whether those were found at a point where all hold.
    """

    def __init__(self, setup: Setup, observations: Observations, model: Balances) -> None:
        super().__init__(setup, observations)
        self._places = np.flatnonzero(self.free)
        self.sure = self._native = setup.optimizer.solves_linearised
        self.dense = len(self._places) <= DENSE_LIMIT
        self.constraints = Constraints(
            model, self._places[self._places < len(self.variables)], len(self._places), self.dense
        )
        self.linear = self.constraints.linear and self._native and not setup.has_exact
        self._picks = self._selection(observations.places, observations.count)
        self._outputs = self._selection(self.wanted, len(self.wanted))
        shakes = np.random.default_rng(0).uniform(0.7, 1.0, (1 if self.constraints.linear else 2, len(self.free)))
        arbitrary = [np.where(self.free, (self.typical + 0.1) * each, self.typical) for each in shakes]
        self._distinct = self.enforced = without_repeats(self.constraints, arbitrary)
        # A model's own bounds agree with its equations; those of the case, and its inequalities, may not.
        stated = any(each.min is not None or each.max is not None for each in setup.beliefs.values())
        if len(self._places) and (stated or not all(each.reported for each in self.variables)):
            free = self._places[self._places < len(self.variables)]
            check_bounds(self.constraints, arbitrary[0], free, self.lower, self.upper)
        self._examined = self.settled = self.constraints.linear
        self._affine: tuple[bytes, System, Array] | None = None
        # A variable that has no reading moves in hundredths of its stated magnitude, if it has one.
        self._declared = np.array([(each.scale or 0.0) / 100 for each in self.variables] + [0.0] * observations.shared)
        self._budget = Budget()
        self._unguessed = np.array([each.value is None and each.reported for each in self.variables])
        self.held = np.flatnonzero(
            np.isin(observations.places, [model.position[each] for each in model.held_if_unread])
        )
        self.guesses = type(model).guess_values is not Balances.guess_values
        started = [place for place, each in setup.beliefs.items() if each.start is not None]
        self._stated, self._no_guess = np.union1d(np.flatnonzero(~self.free), started).astype(np.intp), ""

    def _starts(self, row: Batch, last: Array | None) -> Iterator[Array]:
        self._no_guess = ""
        if last is not None and not (self.guesses and np.abs(self._errors(row, last)).max() > FRESH_START_SIGMAS):
            yield self.start(row, last)
        if self.guesses and not self.linear and (guessed := self._guessed(row)) is not None:
            yield guessed
            last = guessed if last is None else last
        usual = super()._starts(row, last)
        yield (first := next(usual))
        if not self.constraints.linear:
            yield from self._repaired(row, first, last is None)
        yield from usual

    def _guessed(self, row: Batch) -> Array | None:
        """The model's own start from this row's readings, if it has one."""
        point, model, known = self.start(row), self.constraints.model, self.observations.known(row)
        point[list(known)] = list(known.values())
        read = self.observations.places[row.sigmas[0, : len(self.observations.places)] > 0]
        given = {self.variables[place].name: point.item(place) for place in (*self._stated, *read, *known)}
        try:
            guesses = model.guess_values(given)
        except SimulationError as error:
            guesses, self._no_guess = {}, str(error)
        point[[model.position[name] for name in guesses]] = list(guesses.values())
        return np.clip(point, self.lower, self.upper) if guesses else None

    def _repaired(self, row: Batch, first: Array, cold: bool) -> Iterator[Array]:
        """Starts from the readings alone, if the first has no value, is on a flat spot, or rests on nothing."""
        count, known, point = len(self.variables), self.observations.known(row), first.copy()
        point[list(known)] = list(known.values())
        sigmas, unread = np.zeros(count), self._unread(row)[:count]
        np.maximum.at(sigmas, self.observations.places, row.sigmas[0, : len(self.observations.places)])
        sigmas[list(known)] = 0
        repair = Repair(self.constraints, self.lower[:count], self.upper[:count])
        if (cold and (unread & self._unguessed).any()) or not repair.is_sound(point[:count], unread):
            for start in repair.starts(point[:count], unread, sigmas, self.optimizer.seed):
                yield np.concatenate((start, point[count:]))

    def escapes(self, row: Batch, fit: Fit, system: System) -> Iterator[Array]:
        if starts := list(super().escapes(row, fit, system)):
            yield from starts
            yield from self._repaired(row, self.start(row), True)

    def flat(self, row: Batch, fit: Fit, system: System) -> Mask:
        return self.constraints.flat(self.constraints(fit.point)[1], self.sizes(fit.point))

    def fit(self, row: Batch, loss: Loss, start: Fit) -> Fit:
        point, known = start.point.copy(), self.observations.known(row)
        point[list(known)] = list(known.values())
        iterations, self._budget = 0, Budget.of(self.optimizer)
        try:
            if self._no_guess:
                raise SimulationError(self._no_guess)
            self.constraints(point)  # A start that cannot even be evaluated counts as no attempt.
            iterations = 1
            if self._native:
                point, iterations = self._anchored(self._holding(row, point), loss, point)
                errors = self._errors(row, point)
                fit = Fit(point, "ok", float(loss.total(errors)), iterations, errors, "closed")
            else:
                fit = self._independently(row, loss, replace(start, point=point))
        except SimulationError as error:
            reason = (
                self._no_guess or self.constraints.model.out_of_range(start.point[: len(self.variables)]) or str(error)
            )
            return Fit(start.point, reason, iterations=iterations, out_of_budget=isinstance(error, OutOfBudget))
        if fit.status == "ok" and not loss.rough:
            fit.status = self.constraints.model.out_of_range(fit.point[: len(self.variables)]) or "ok"
        return fit

    def linearise(self, row: Batch, fit: Fit) -> tuple[System, Array]:
        key = row.sigmas[0, self.observations.correlated].tobytes() + fit.point.tobytes()
        if self._affine is not None and self._affine[0] == key:
            return self._affine[1:]
        residuals, entries = self.constraints(fit.point)
        sought = self._sought(row)
        scales = None if self.linear else self._scales(row, fit.point, entries)[0]
        matrices = self.constraints.matrix(entries), self._observed(row), self._outputs
        if not sought.all():
            matrices = matrices[0] * sought, matrices[1] * sought, matrices[2] * sought
        equations, observed, outputs = matrices if self.dense else map(sparse.csr_array, matrices)
        system = System(equations, observed, outputs, self.enforced, scales)
        if self.linear:
            self._affine = key, system, -residuals
        return system, -residuals

    def remarks(self) -> list[str]:
        if self.enforced.all():
            return []
        return [f"Not counted, because it follows from the other equations: {self.constraints.name(~self.enforced)}."]

    def _solve(self, row: Batch, loss: Loss, point: Array) -> tuple[Array, int]:
        if not self._examined:
            self._settle(row, point)
        try:
            found, iterations, complete = self._minimise(row, loss, point)
            if not self.constraints.linear and self._collapsed(row, found):
                raise SimulationError("nothing flows")
        except SimulationError as error:
            if self.constraints.linear or isinstance(error, OutOfBudget):
                raise
            point = self._nearest(row, point)
            if not self.settled:
                self._settle(row, point)
            found, iterations, complete = self._minimise(row, loss, point)
            # Two readings may both be gross errors on what really is 0. More are the trap again.
            if self._collapsed(row, found, 2):
                raise SimulationError("the balances close only with nothing flowing. Check the readings") from None
        if not (self.settled and complete):
            self._settle(row, found)
        if not complete:
            # An equation that seemed to follow from the others did so only where it was examined.
            found, iterations, complete = self._minimise(row, loss, found)
            if not complete:
                raise SimulationError(f"{self.constraints.name(~self.enforced)} cannot be closed. Check the equations")
        return found, iterations

    def _holding(self, row: Batch, point: Array) -> Batch:
        """The row, with the start in place of each missing reading that the model wants held."""
        places = self.observations.places
        held = self.held[self._unread(row)[places[self.held]]] if len(self.held) else ()
        if not len(held):
            return row
        readings, sigmas = row.readings.copy(), row.sigmas.copy()
        readings[0, held], sigmas[0, held] = point[places[held]], HELD_SHARE * np.abs(point[places[held]])
        return replace(row, readings=readings, sigmas=sigmas)

    def _clear(self, row: Batch) -> tuple[Indices, Array]:
        """The variables that are read to be clearly other than 0, and their readings."""
        count = len(self.observations.places)
        readings, sigmas = row.readings[0, :count], row.sigmas[0, :count]
        clear = np.abs(readings) > 3 * np.where(sigmas > 0, sigmas, np.inf)
        return self.observations.places[clear], readings[clear]

    def _collapsed(self, row: Batch, point: Array, allowed: int = 1) -> bool:
        """Balances of flows also hold where nothing flows. That is a trap for a solver, and hides their rank."""
        places, readings = self._clear(row)
        return bool(np.count_nonzero(np.abs(point[places]) < VANISHED_SHARE * np.abs(readings)) > allowed)

    def _anchored(self, row: Batch, loss: Loss, start: Array) -> tuple[Array, int]:
        """With no flow read, only their ratios count, and a fit slides to where none flows. So hold one still."""
        point, iterations = self._solve(row, loss, start.copy())
        for column in self._lost(row, start, point)[:1]:
            readings, sigmas, value = row.readings.copy(), row.sigmas.copy(), start[self.observations.places[column]]
            readings[0, column], sigmas[0, column] = value, 0.01 * abs(value)
            point, more = self._solve(replace(row, readings=readings, sigmas=sigmas), loss, start.copy())
            if abs(point[self.observations.places[column]] / value - 1) > 1e-4 or len(self._lost(row, start, point)):
                raise SimulationError("the balances close only with nothing flowing. Restore a flow meter")
            iterations += more
        return point, iterations

    def _lost(self, row: Batch, start: Array, point: Array) -> Indices:
        """The missing observations whose variables have gone to 0, if that frees a balance of all that is read."""
        places = self.observations.places
        present = row.sigmas[0, : len(places)] > 0
        if len(lost := np.flatnonzero(~present & (np.abs(point[places]) < 1e-6 * np.abs(start[places])))) < 2:
            return lost[:0]
        read, rows = np.isin(self._places, places[present])[self.constraints.columns], self.constraints.rows
        before, after = (np.bincount(rows, np.abs(self.constraints(each)[1]) * read) for each in (start, point))
        return lost if (after < 1e-6 * before).any() else lost[:0]

    def _minimise(self, row: Batch, loss: Loss, point: Array) -> tuple[Array, int, bool]:
        """The solution, the iterations, and whether the equations that were not enforced hold too."""
        newton, iterations = self._newton(row, point, self.enforced, self._budget.step), 0
        for _ in range(RESCALINGS):
            point, more = newton.minimise(point, self._errors(row, point), loss, self._budget)
            iterations += more
            if loss.rough or self.constraints.linear:
                break
            # In the scales of a start that was far off, a wide imbalance can look like none.
            newton = self._newton(row, point, self.enforced, self._budget.step)
            residuals, entries = self.constraints(point)
            if newton.closed(point, entries, 1e-3 * residuals * newton.enforced / newton.heights):
                break
        else:
            raise SimulationError("no convergence. Give start values")
        if loss.rough or not (implied := self._enforced(row, self._distinct & ~self.enforced)).any():
            return point, iterations, True
        residuals, entries = self.constraints(point)
        return point, iterations, newton.closed(point, entries, 1e-2 * residuals * implied / newton.heights)

    def _settle(self, row: Batch, point: Array) -> None:
        """Find the independent equations. Some, like a total beside all its components, depend only where all hold."""
        newton = self._newton(replace(row, opened=()), point, self._distinct)
        closed = newton.restore(point)
        self._examined, self.settled, self.enforced = True, False, self._distinct
        if closed is not None and not self._collapsed(row, closed):
            self.settled = True
            self.enforced = self.constraints.independent(self.constraints(closed)[1] * newton.factors)

    def _nearest(self, row: Batch, point: Array) -> Array:
        places, pulls = self.observations.places, np.zeros(len(point))
        pulls[places] = row.precisions()[0][: len(places)]
        moving = np.zeros(len(point), bool)
        moving[self._places] = self._sought(row)
        if (enforced := self._enforced(row, self.enforced)).sum() > moving[: len(self.variables)].sum():
            return point
        lower, upper = np.where(moving, self.lower, point), np.where(moving, self.upper, point)
        # This is only a start, so it can be fenced off from the trap.
        clear, readings = self._clear(row)
        fence = np.clip(readings / 10, lower[clear], upper[clear])
        lower[clear[readings > 0]] = fence[readings > 0]
        return self.constraints.nearest(point, self.start(row, point), pulls, lower, upper, enforced)

    def _newton(self, row: Batch, point: Array, enforced: Mask, tolerance: float = 0.0) -> Newton:
        scales, heights = self._scales(row, point, self.constraints(point)[1])
        scales = scales * self._sought(row)
        slopes = self._observed(row) * scales * row.precisions()[0][:, None]
        slopes = slopes if self.dense else sparse.csr_array(slopes)
        enforced = self._enforced(row, enforced)
        bounds = self.lower, self.upper
        return Newton(self.constraints, enforced, self._places, scales, heights, *bounds, slopes, tolerance)

    def _independently(self, row: Batch, loss: Loss, start: Fit) -> Fit:
        """By the case's optimiser."""
        point = start.point
        if start.state is None:
            # The nearest point at which the balances close, so that the optimiser has all the real work to do.
            newton = self._newton(row, point, self._distinct)
            closed = newton.restore(point)
            point = self._solve(row, Loss(None, loss.judged), point)[0] if closed is None else closed
        if not self.settled:
            self._settle(row, point)
        response = Dependents(self._newton(row, point, self.enforced), point, len(self.variables))
        return RowProblem(self, response, row, loss, Fit(point)).solve(self)

    def _scales(self, row: Batch, point: Array, entries: Array) -> tuple[Array, Array]:
        known, places = self._declared.copy(), self.observations.places
        present = np.flatnonzero(row.sigmas[0, : len(places)])
        known[places[present]], known[len(self.variables) :] = row.sigmas[0, present], 1.0
        return self.constraints.scales(entries, known[self._places], point[self._places])

    def _errors(self, row: Batch, point: Array) -> Array:
        return (row.readings[0] - self.predicted(row, point)) * row.precisions()[0]

    def _sought(self, row: Batch) -> Mask:
        sought = np.ones(len(self.free), bool)
        sought[list(self.observations.known(row))] = False
        return sought[self._places]

    def _enforced(self, row: Batch, enforced: Mask) -> Mask:
        enforced = enforced.copy()
        enforced[list(row.opened)] = False
        return enforced

    def _observed(self, row: Batch) -> Matrix:
        if not (shared := self.observations.shared):
            return self._picks
        loadings = self.observations.loadings(row.sigmas[0])
        if self.dense:
            return np.hstack((self._picks[:, :-shared], loadings))
        return sparse.hstack((self._picks[:, :-shared], sparse.csr_array(loadings)), format="csr")

    def _selection(self, places: Indices, height: int) -> Matrix:
        rows = np.flatnonzero(self.free[places])
        entries = np.ones(len(rows)), (rows, np.searchsorted(self._places, places[rows]))
        matrix = sparse.csr_array(entries, (height, len(self._places)))
        return matrix.toarray() if self.dense else matrix
