"""Consecutive rows of a dynamic model, reconciled all at once."""

from copy import copy
from typing import NamedTuple

import numpy as np

from rddr._base._errors import InputError, SimulationError
from rddr._case._setup import Setup
from rddr._case._start import InputFinder
from rddr._contracts._estimator import Estimator
from rddr._contracts._model import Array, Indices
from rddr._estimation._engine import Samples
from rddr._estimation.dynamic._beginning import ROUGH, begin
from rddr._estimation.dynamic._plant import Linearisation, Plant
from rddr._estimation.steady._loss import Loss
from rddr._tools.fit._chain import Chain
from rddr._tools.fit._part import Innovations, Part, Reconciled
from rddr._tools.fit._simulation import Reach, Simulated, Simulation

FREE_SPREAD = 1e3
"""In resolutions: the spread of a value that only its readings determine."""
START_RELEASE_SIGMAS = 3.5
"""A start that the case did not vouch for is let go if the fit moves it by this many of its sigmas."""
ROUGH_SIGMAS, FINE_SIGMAS = 0.05, 2e-3
"""The reweighting ends when no residual moves by more than this."""
REACH_RESOLUTIONS, REACH_SHARE = 0.3, 3e-3
"""A row is not simulated again for a move of less than both. A rough fit allows `ROUGH_REACH` times as much."""
ROUGH_REACH = 10.0
BEND_SIGMAS, PARAMETER_SHARE = 3e-3, 0.02
"""The same for a parameter: what the square of its move may add to all the residuals, and a share of its value."""
MAX_ENTRIES = 20_000_000
"""Of the rows times the square of the carried values. Each takes about 130 bytes."""
NO_CONVERGENCE = "the states and inputs do not converge. Give better start values for the parameters"


class _Path(NamedTuple):
    chain: Chain
    simulated: Simulated
    """The solution is a small `step` further."""
    step: Array
    by_parameters: Array

    @property
    def carried(self) -> Array:
        return self.simulated.rows.points


class DynamicRows(Part):
    """The unknowns are the carried values that have a spread: at the start, and wherever there is noise.

    The others are simulated from them, so every trial obeys the model.
    """

    dynamic = True

    def __init__(self, setup: Setup, places: Indices, rows: Indices, samples: Samples) -> None:
        super().__init__(rows, samples.readings)
        setup = copy(setup)
        setup.wanted = setup.measured
        self._plant = plant = Plant(setup)
        self._samples, self.exact, count = samples, plant.sensitivities.exact, len(plant.places)
        if len(rows) * count**2 > MAX_ENTRIES:
            raise InputError(
                f"a fit of this model can take {MAX_ENTRIES // count**2:,} rows at a stretch, not {len(rows):,}. "
                "Thin the record with interval under [data], or reduce the model."
            )
        self._slots = np.array([plant.places.tolist().index(place) for place in places], dtype=np.intp)
        self._precisions = np.divide(1, samples.sigmas, out=np.zeros(self.kept.shape), where=samples.sigmas > 0)
        first = self.kept.argmax(axis=0), np.arange(plant.tags)
        start = begin(plant, InputFinder(setup), samples.readings[first], samples.sigmas[first])
        self._mean, self._state, self._inputs = start.mean.copy(), start.state, start.inputs
        self._scales = plant.resolutions(plant.observe(start.mean, start.state, start.inputs), samples.sigmas[first])
        # The integrator's errors add up over a whole record.
        self._simulation = Simulation(plant, samples.times, self._inputs, start.tolerance / 10)
        self._latest: Simulated | None = None
        plant.sensitivities.floors = self._scales[: plant.states]
        self._given, self._guess = np.full((2, len(rows), count), np.nan)
        self._given[:, plant.exact] = np.clip(
            samples.readings[:, plant.exact_tags], plant.lower[plant.exact], plant.upper[plant.exact]
        )
        self._spreads = np.tile(np.nan_to_num(plant.noise), (len(rows), 1))
        anchor = plant.observe(self._mean, self._state, self._inputs)
        self._believe_states(anchor, samples.readings[first])
        self._believe_inputs(anchor)
        for index, belief in enumerate(plant.beliefs):
            if belief.start_sigma is not None:
                self._spreads[0, index], self._assumed[index] = belief.start_sigma, False
        self._spreads[:, self._slots] = self._spreads[np.isfinite(self._given)] = 0
        # The chain needs neither the parameters nor the inputs that are given throughout.
        self._moving = np.setdiff1d(np.flatnonzero(np.isnan(self._given).any(axis=0)), self._slots)
        self.judged = np.arange(self.kept.size + np.count_nonzero(self._spreads)) < self.kept.size

    def _believe_states(self, anchor: Linearisation, readings: Array) -> None:
        """At the first row each is at its `start`, else at the steady state, else wherever its readings say."""
        plant, names = self._plant, [each.name for each in self._plant.variables]
        self._assumed = plant.is_state.copy()
        self._steady = plant.is_state & np.array([each.start is None for each in plant.beliefs])
        self._ties = {
            index: names.index(str(belief.start))
            for index, belief in enumerate(plant.beliefs)
            if belief.start in names and index not in self._slots and belief.start != names[index]
        }
        self._spreads[0] = np.where(self._steady, self._scales, ROUGH * plant.magnitudes(self._mean))
        try:
            if self._steady.any():
                plant.sensitivities.steady(self._inputs, self._state, derivatives=False)
        except SimulationError:
            for index in np.flatnonzero(self._steady):
                own = readings[(plant.setup.measured == plant.places[index]) & np.isfinite(readings)]
                self._mean[index] = own[0] if len(own) else self._mean[index]
            wide = np.maximum(FREE_SPREAD * self._scales, plant.magnitudes(self._mean))
            self._spreads[0, self._steady], self._steady = wide[self._steady], np.zeros(len(names), bool)

    def _believe_inputs(self, anchor: Linearisation) -> None:
        """Unless it has `noise`, an input is free where it is read, and wanders at its usual pace where it is not."""
        plant, readings, rows = self._plant, self._samples.readings, np.arange(len(self.rows))
        direct = (anchor.by_carried[: plant.tags] != 0) & ~plant.sees_state(anchor)[:, None]
        for index in np.setdiff1d(np.flatnonzero(plant.is_input), self._slots):
            read, pace = self.kept @ direct[:, index], self._scales[index]
            own = np.flatnonzero((plant.setup.measured == plant.places[index]) & self.kept.any(axis=0))
            if len(own):
                at = np.flatnonzero(self.kept[:, own[0]])
                series = readings[at, own[0]]
                if plant.setup.robust and len(at) > 2 and index not in plant.exact:
                    # A spike must not be simulated before the estimator can judge it.
                    series = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(series, 1, "reflect"), 3), 1)
                self._guess[:, index] = series[np.maximum(np.searchsorted(at, rows, "right") - 1, 0)]
                pace = max(pace, np.sqrt(np.sum(np.diff(series) ** 2) / len(rows)))
            if read.any():
                self._spreads[0, index] = FREE_SPREAD * self._scales[index]
                if np.isnan(plant.noise[index]):
                    self._spreads[1:, index] = np.where(read[1:], FREE_SPREAD * self._scales[index], pace)
            elif np.isnan(plant.noise[index]):
                name = plant.variables[index].name
                self.notes.append(f"Nothing reads the input {name}, so it is taken as constant. If not, give it noise.")

    def reconcile(
        self, parameters: Array, estimator: Estimator | None, near: Reconciled | None, rough: bool = False
    ) -> Reconciled:
        plant, moving, loss = self._plant, self._moving, Loss(estimator, self.judged)
        carried, step, simulated, objective = self._guess, np.zeros(self._guess.shape), self._latest, np.inf
        if near is not None:
            carried, simulated = near.working.carried, near.working.simulated
            step[:, moving] = near.working.step + near.working.by_parameters @ (parameters - near.parameters)
        scales, units, reach = self._scales[moving], self._scales[self._slots], self._reach(near, rough)
        for _ in range(50):
            for share in (1.0, 0.5, 0.25, 0.1, 0.01, 0.0) if np.isfinite(objective) else (1.0, 0.0):
                try:
                    trial, chain = self._simulate(parameters, carried + share * step, simulated, reach)
                except SimulationError:
                    if not share or not (np.any(step) and self._spreads.any()):
                        raise
                    continue
                if (reached := float(loss.total(chain.residuals))) <= objective or not share:
                    break
            stalled = objective - reached < 1e-4 * reached
            simulated, carried, objective = trial, trial.rows.points, reached
            below, above = (((bound - carried) / self._scales)[:, moving] for bound in (plant.lower, plant.upper))
            found = chain.solve(loss, below, above, ROUGH_SIGMAS if rough else FINE_SIGMAS)
            step[:, moving], residuals = found.step * scales, found.residuals
            # What is left is so little that the linear model's word for it will do.
            if (gain := objective - loss.total(residuals)) < 0.01 + (1e-2 if rough else 1e-3) * objective:
                break
            if stalled and (rough or gain < 1 + 0.01 * objective):
                step, residuals = 0 * step, chain.residuals
                break
            if stalled:
                raise SimulationError(NO_CONVERGENCE)
        else:
            raise SimulationError(NO_CONVERGENCE)
        self._latest = simulated
        values = simulated.rows.values + (simulated.rows.value_jacobians @ step[..., None])[..., 0]
        path = _Path(chain, simulated, step[:, moving], found.step_slopes * scales[:, None] / units)
        return Reconciled(parameters, residuals, found.residual_slopes / units, values, path)

    def _reach(self, near: Reconciled | None, rough: bool) -> Reach:
        factor = ROUGH_REACH if rough else 1.0
        reach = Reach(factor * REACH_RESOLUTIONS * self._scales, np.full(len(self._scales), factor * REACH_SHARE))
        if near is not None:
            # The second-order effect of a move is about its first-order one times its share of the value.
            effects = np.linalg.norm(near.slopes, axis=0) + 1e-300
            reach.distances[self._slots] = np.sqrt(factor * BEND_SIGMAS * np.abs(near.parameters) / effects)
            reach.shares[self._slots] = factor**0.5 * PARAMETER_SHARE
        return reach

    def reconsider(self, found: Reconciled, estimator: Estimator | None) -> Reconciled | None:
        plant, path, free = self._plant, found.working, self._spreads[0] > 0
        misses = found.residuals[self.kept.size :][: free.sum()][self._assumed[free]]
        if np.abs(misses).max(initial=0.0) < START_RELEASE_SIGMAS:
            return None
        loose, self._assumed = self._assumed, np.zeros(len(free), bool)
        read = np.isin(plant.places, plant.setup.measured)
        wide = np.maximum(ROUGH * plant.magnitudes(np.abs(path.carried).max(axis=0)), FREE_SPREAD * self._scales * read)
        self._mean[loose], self._spreads[0, loose] = path.carried[0, loose], wide[loose]
        self._steady &= ~loose
        self._ties = {index: other for index, other in self._ties.items() if not loose[index]}
        self.notes.append(
            "The first readings do not agree with the start that the case implies, so the first states were set free. "
            "If you know them, give their start and start_sigma under [variables]."
        )
        return found

    def innovations(self, found: Reconciled) -> Innovations:
        result = found.working.chain.innovations(self.kept & (self._precisions > 0))
        return result._replace(slopes=result.slopes / self._scales[self._slots])

    def _simulate(
        self, parameters: Array, guess: Array, near: Simulated | None, reach: Reach
    ) -> tuple[Simulated, Chain]:
        """From a `guess` of the carried values that have a spread. NaN is no guess."""
        plant, scales, moving, slots = self._plant, self._scales, self._moving, self._slots
        exact, n = np.isfinite(self._given), plant.states
        given = np.clip(np.where(exact, self._given, guess), plant.lower, plant.upper)
        given[~exact & (self._spreads == 0)] = np.nan
        first, start_slopes, state = self._start(parameters, np.where(np.isnan(given[0]), self._mean, given[0]))
        simulated = self._simulation(first, state, given, near, reach)
        points, values, value_jacobians, aheads, ahead_jacobians = simulated.rows

        gaps = points - np.vstack((first, np.hstack((aheads, points[:, n:]))[:-1]))
        transitions = np.zeros((len(points), len(moving), len(scales)))
        transitions[0], transitions[1:, :n] = start_slopes[moving], ahead_jacobians[:-1]
        transitions[1:, np.arange(n, len(moving)), moving[n:]] = 1
        # A state that has been put back on its bound stays there, whatever comes before it.
        held = exact | ((self._spreads == 0) & (gaps != 0))
        gaps[held] = transitions[held[:, moving]] = 0
        precisions = self._precisions * self.kept
        errors = np.where(precisions > 0, self._samples.readings - values, 0.0) * precisions
        if not np.abs(errors).max() < 1e100:
            raise SimulationError("the model runs away. Give better start values for the parameters")
        slopes = value_jacobians * scales * precisions[..., None]
        transitions *= scales / scales[moving, None]
        gaps, spreads = ((each / scales)[:, moving] for each in (gaps, self._spreads))
        by_carried, by_parameters = slopes.take(moving, 2), slopes.take(slots, 2)
        return simulated, Chain(
            errors, by_carried, gaps, spreads, transitions.take(moving, 2), by_parameters, transitions.take(slots, 2)
        )

    def _start(self, parameters: Array, first: Array) -> tuple[Array, Array, Array]:
        """What the case expects of the first row's carried values, its slopes by those, and the simulator's state."""
        plant, n, state = self._plant, self._plant.states, self._state
        expected, slopes = self._mean.copy(), np.zeros((len(first), len(first)))
        expected[self._slots] = first[self._slots] = parameters
        for index, other in self._ties.items():
            expected[index], slopes[index, other] = first[other], 1.0
        if self._steady.any():
            anchor = plant.settle(first[n:], state, self._inputs)
            where = [plant.observed.tolist().index(place) for place in plant.places[self._steady]]
            expected[self._steady], slopes[self._steady] = anchor.carried[self._steady], anchor.by_carried[where]
            state = anchor.state
        return expected, slopes, state
