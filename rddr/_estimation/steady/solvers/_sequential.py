"""Fitting a simulator: the unknowns are its inputs and free parameters, and each trial is a steady state."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from rddr._base._errors import InputError, SimulationError
from rddr._case._start import InputFinder
from rddr._contracts._model import Array, Indices, Mask
from rddr._contracts._simulator import Simulator
from rddr._derivatives import sensitivities_of
from rddr._estimation.steady._loss import Loss
from rddr._estimation.steady._observations import Batch, Observations
from rddr._estimation.steady.redundancy._system import System
from rddr._estimation.steady.solvers._problem import RowProblem
from rddr._estimation.steady.solvers._solver import Fit, Solver

if TYPE_CHECKING:
    from rddr._case._setup import Setup


class _SteadyStates:
    """A simulator as a `Response`."""

    def __init__(self, simulator: Simulator, free: Indices, watched: Indices) -> None:
        self.free, self.watched = free, watched
        self._inputs = simulator.places("input", "parameter")
        self._sensitivities = sensitivities_of(simulator, np.searchsorted(self._inputs, free), watched)
        self.exact = self._sensitivities.exact
        self._last: tuple[bytes, Any] = b"", None

    def __call__(self, point: Array, state: Any, derivatives: bool) -> tuple[Any, Array, Array]:
        # One fit ends where the next begins, and where the linearisation is taken.
        inputs = point[self._inputs]
        if self._last[0] == inputs.tobytes():
            return self._last[1]
        result = self._sensitivities.steady(inputs, state, derivatives)[:3]
        if derivatives:
            self._last = inputs.tobytes(), result
        return result


class Sequential(Solver):
    """The solver for a `Simulator`."""

    def __init__(self, setup: Setup, observations: Observations, simulator: Simulator) -> None:
        super().__init__(setup, observations)
        self._simulator, inputs = simulator, simulator.places("input", "parameter")
        for place in set(observations.fixed) - set(inputs.tolist()):
            name = self.variables[place].name
            raise InputError(f"variables.{name}: start_sigma = 0 can fix only an input. Give a value above 0.")
        self._sought = inputs[self.free[inputs]]
        self.free[simulator.places("state", "output")] = False
        self._assumable = [
            place
            for place, belief in setup.beliefs.items()
            if self.variables[place].role == "input"
            and belief.start is not None
            and self.free[place]
            and place not in observations.places
        ]
        self._assumed: dict[int, float] | None = None if self._assumable else {}
        bounded = np.isfinite(self.lower) | np.isfinite(self.upper)
        # A bound of the model's own on a state is the simulator's to keep; one from the case is ours.
        limited = [
            place
            for place, each in enumerate(self.variables)
            if bounded[place] and (place in setup.beliefs or (each.role == "output" and each.reported))
        ]
        self._watched = np.unique(
            np.concatenate((self.wanted, observations.places, self._sought, limited)).astype(np.intp)
        )
        self._state: Array | None = None
        self._finder = InputFinder(setup)
        self._responses: dict[bytes, _SteadyStates] = {}

    def _starts(self, row: Batch, last: Array | None) -> Iterator[Array]:
        tags = self.observations.tags
        readings = np.where(row.sigmas[0, :tags] > 0, row.readings[0, :tags], np.nan)
        readings[~self.observations.judged[:tags]] = row.exact[0]
        read = self.observations.places[:tags][np.isfinite(readings)]
        background = (self.typical if last is None else last).copy()
        if len(lacking := np.setdiff1d(self._sought, read)):
            inputs = self._simulator.places("input", "parameter")
            # Other tags may give them, as B with F gives D. If not, the other starts are still there to try.
            with suppress(SimulationError):
                background[lacking] = self._finder.find(readings)[np.searchsorted(inputs, lacking)]
        yield self.start(row, background)
        yield from super()._starts(row, last)

    def fit(self, row: Batch, loss: Loss, start: Fit) -> Fit:
        try:
            if self._assumed is None:
                self._assumed = self._undetermined(row, start)
            response, problem = self._problem(row, loss, start, self._assumed)
            fit = problem.solve(self)
        except SimulationError as error:
            return Fit(start.point, str(error))
        # A black box may give a slightly different answer from each guess, so its rows all start cold.
        if fit.status == "ok" and response.exact:
            self._state = fit.state
        return fit

    def linearise(self, row: Batch, fit: Fit) -> tuple[System, Array]:
        return self._system(row, fit, self._assumed or {}, self.wanted), np.empty(0)

    def flat(self, row: Batch, fit: Fit, system: System) -> Mask:
        free, flat = self._unknown((self._assumed or {}) | self.observations.known(row)), np.zeros(len(fit.point), bool)
        effects = row.precisions()[0] @ np.abs(system.observed[:, : len(free)])
        flat[free] = effects * self.sizes(fit.point)[free] < 1e-6
        return flat

    def _unknown(self, known: dict[int, float]) -> Indices:
        return np.array([place for place in self._sought.tolist() if place not in known], dtype=np.intp)

    def remarks(self) -> list[str]:
        return [
            f"The tags do not determine {self.variables[place].name}, so it is held at its start, {value:g}."
            for place, value in (self._assumed or {}).items()
        ]

    def _problem(
        self, row: Batch, loss: Loss, start: Fit, assumed: dict[int, float]
    ) -> tuple[_SteadyStates, RowProblem]:
        known = assumed | self.observations.known(row)
        free = self._unknown(known)
        if (key := free.tobytes()) not in self._responses:
            self._responses[key] = _SteadyStates(self._simulator, free, self._watched)
        point = start.point.copy()
        point[list(known)] = list(known.values())
        response = self._responses[key]
        return response, RowProblem(
            self, response, row, loss, Fit(point, state=self._state if start.state is None else start.state)
        )

    def _system(self, row: Batch, fit: Fit, assumed: dict[int, float], wanted: Any) -> System:
        response, problem = self._problem(row, Loss(None, self.observations.judged), fit, assumed)
        point = fit.point.copy()
        known = assumed | self.observations.known(row)
        point[list(known)] = list(known.values())
        jacobian = response(point, fit.state, True)[2]
        observed = problem.observed(jacobian)
        outputs = np.zeros((len(wanted), observed.shape[1]))
        outputs[:, : jacobian.shape[1]] = jacobian[np.searchsorted(self._watched, wanted)]
        tolerance = 1e-9 if response.exact else 1e-5
        return System(observed[:0], observed, outputs, np.empty(0, bool), problem.scales, tolerance)

    def _undetermined(self, row: Batch, start: Fit) -> dict[int, float]:
        """The inputs with no tag that are held at their `start`, because the tags cannot determine them."""
        assumed: dict[int, float] = {}
        for place in self._assumable:
            reduction = self._system(row, start, assumed, [place]).reduce(
                self.observations.judged | (row.sigmas[0] > 0)
            )
            if not reduction.observable[0]:
                assumed[place] = self.typical[place]
        return assumed
