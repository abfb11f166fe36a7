"""The simulator as a window sees it: one vector of carried values, observed at each row and stepped to the next."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rddr._base._errors import SimulationError
from rddr._case._case import VariableSettings, percentage
from rddr._case._setup import Setup
from rddr._contracts._model import Array, Mask
from rddr._contracts._simulator import Simulator
from rddr._derivatives import sensitivities_of
from rddr._numerics._reductions import largest

if TYPE_CHECKING:
    from rddr._estimation.dynamic._beginning import Start

INTEGRATION_ERROR = 0.02
"""The limit on a step's error estimate, in sigmas of the most exacting tag. The step is then corrected by it."""


@dataclass
class Linearisation:
    """A row simulated at one point. Nearby points are extrapolated from it."""

    carried: Array
    state: Array
    inputs: Array
    values: Array
    by_carried: Array
    working_by_carried: Array | None = None
    stride: Any = None
    """Of the latest step near here, whose work this one's may reuse."""
    duration: float | None = None
    """Of the step that the next three describe, once it has been taken."""
    next_state: Array = None  # type: ignore[assignment]
    next_carried: Array = None  # type: ignore[assignment]
    transition: Array = None  # type: ignore[assignment]

    def unstepped(self) -> Linearisation:
        """The same point, for another row."""
        return Linearisation(
            self.carried, self.state, self.inputs, self.values, self.by_carried, self.working_by_carried, self.stride
        )

    def at(self, carried: Array) -> Array:
        """The observed variables, extrapolated to `carried`."""
        return self.values + self.by_carried.dot(carried - self.carried)

    def dynamics(self, states: int) -> tuple[Array, Array]:
        """The matrix and the intercept that give the states after its step, from the carried values."""
        matrix = np.zeros((states, len(self.carried))) if self.transition is None else self.transition[:states]
        return matrix, self.next_carried[:states] - matrix.dot(self.carried)

    def guess(self, carried: Array, state: Array | None = None) -> Array:
        """The simulator's state, here or after a step from here, with its working values extrapolated to `carried`."""
        state, change = (self.state if state is None else state).copy(), carried - self.carried
        if self.working_by_carried is not None and (working := len(self.working_by_carried)):
            change[: len(state) - working] = carried[: len(state) - working] - state[:-working]
            state[-working:] += self.working_by_carried @ change
        return state


class Plant:
    """Which values are carried from row to row, and how each may change.

    The carried vector holds the states, then the inputs and the parameters that are not constant. Masks and arrays
    here run over it, unless they say otherwise.

    Attributes:
        places: Each carried value's place among the model's variables.
        observed: The places of the variables that a row's `values` hold: `Setup.wanted` first.
        undeclared: The values that the case gives no `start_sigma`.
        noise: The declared change from row to row; NaN where it is to be learned.
        restless: Inputs that are not known exactly, and may move or jump.
        learned: The restless inputs whose `noise` is to be learned.
        limits: The lower and the upper bounds of the observed variables.
        unsure: The parameters that are carried only because the case's value may be wrong.
        of_input: For each tag, whether it measures an input.
        lone_meters: The tags that are an input's only meter, and those inputs.
        exact_tags: The tags whose sigma is 0; `exact` has the carried value that each one sets.
    """

    def __init__(self, setup: Setup, uncertain: bool = False) -> None:
        assert isinstance(setup.model, Simulator)
        self.setup, self.model = setup, setup.model
        states, settings = self.model.places("state"), self.model.places("input", "parameter")
        is_input = np.isin(settings, self.model.places("input")) | np.isin(settings, setup.named)
        unsure = setup.uncertain_parameters() if uncertain else []
        self.free = np.flatnonzero(is_input | np.isin(settings, [*setup.estimated, *unsure]))
        self.states = len(states)
        self.places = np.concatenate((states, settings[self.free]))
        others = np.setdiff1d(np.union1d(self.places, list(setup.beliefs)), setup.wanted).astype(np.intp)
        self.observed = np.concatenate((setup.wanted, others))
        self.sensitivities = sensitivities_of(self.model, self.free, self.observed)
        self.tags = len(setup.tags)

        self.variables = [setup.variables[place] for place in self.places]
        self.beliefs = [setup.beliefs.get(place, VariableSettings()) for place in self.places]
        self.lower, self.upper = self._bounds(self.places)
        self.observed_lower, self.observed_upper = self._bounds(self.observed)
        self.unsure: Mask = np.isin(self.places, unsure)
        # An unsure parameter is not reported. Beyond its bounds, which it often starts on, the model is extrapolated.
        unbounded = np.isin(self.observed, unsure)
        self.limits = np.where(unbounded, [[-np.inf], [np.inf]], (self.observed_lower, self.observed_upper))
        self.bounded = bool(np.isfinite(self.limits).any())
        self.scales = np.array([each.scale or 0.0 for each in self.variables])
        self.is_state: Mask = np.arange(len(self.places)) < self.states
        self.is_input: Mask = np.concatenate((np.zeros(self.states, bool), is_input[self.free]))
        self.undeclared: Mask = np.array([each.start_sigma is None for each in self.beliefs], bool)
        self.fixed: Mask = np.array([each.start_sigma == 0 for each in self.beliefs], bool)

        self.exact_tags = np.flatnonzero(setup.exact)
        self.exact = np.array([self.places.tolist().index(p) for p in setup.measured[self.exact_tags]], dtype=np.intp)
        self.noise = np.array([np.nan if each.noise is None else each.noise for each in self.beliefs])
        constant = ~self.is_input | (self.fixed & ~np.isin(self.places, setup.named))
        self.noise[constant & np.isnan(self.noise)] = 0.0
        self.restless = self.is_input & (self.noise != 0)
        self.restless[self.exact] = False
        self.learned = np.flatnonzero(self.restless & np.isnan(self.noise))
        changes = [setup.beliefs.get(place, VariableSettings()).max_change for place in self.observed]
        self._change_shares = np.array([percentage(each) for each in changes])
        self._change_limits = np.array([np.inf if e is None else 0.0 if isinstance(e, str) else e for e in changes])
        self.rate_limited = any(changes)
        self.of_input = np.isin(setup.named, settings)
        own = (setup.measured[:, None] == self.places) & self.is_input
        self.lone_meters = np.nonzero(own & (own.sum(axis=0) == 1))
        self.each_tag = np.eye(self.tags)
        self._identity = np.eye(len(self.places))

    def with_given(self, carried: Array, readings: Array) -> Array:
        """With the exact readings that are present written over it."""
        if len(self.exact):
            carried, given = carried.copy(), readings[self.exact_tags]
            carried[self.exact] = np.where(np.isfinite(given), given, carried[self.exact])
        return carried

    def _bounds(self, places: Array | np.ndarray) -> tuple[Array, Array]:
        variables = [self.setup.variables[place] for place in places]
        return np.array([each.min for each in variables]), np.array([each.max for each in variables])

    def reachable(self, values: Array) -> Array:
        """The lower and upper bounds of the next row's observed variables, given this row's estimates."""
        change = self._change_limits + self._change_shares * np.abs(values)
        return np.clip((values - change, values + change), *self.limits)

    def slack(self, point: Linearisation, tolerance: float) -> Array:
        """For each observed variable, the integrator's error. A trace component may dip below 0 by that much."""
        sizes = self.magnitudes(point.carried)[: self.states]
        return tolerance * np.abs(point.by_carried[:, : self.states]) @ sizes + 1e-12

    def breaks(self, point: Linearisation, carried: Array, limits: Array, tolerance: float) -> bool:
        """Whether the model leaves these limits at `carried`, which is near `point`."""
        if not (self.bounded or self.rate_limited):
            return False
        values = point.at(carried)
        beyond = np.maximum(limits[0] - values, values - limits[1])
        return bool(beyond.max() > 0 and (beyond > self.slack(point, tolerance)).any())

    def magnitudes(self, carried: Array) -> Array:
        """The order of magnitude of each carried value; 1 where nothing tells."""
        sizes = np.maximum(self.scales, np.abs(carried))
        sizes[sizes <= 1e-12] = 1.0
        return sizes

    def observe(self, carried: Array, state: Array, inputs: Array, derivatives: bool = True) -> Linearisation:
        """Simulate a row. `state` and `inputs` supply what is not carried: working values and fixed parameters."""
        # The simulator is never asked for a point outside the bounds.
        carried = np.minimum(np.maximum(carried, self.lower), self.upper)
        state, inputs = state.copy(), inputs.copy()
        state[: self.states], inputs[self.free] = carried[: self.states], carried[self.states :]
        found = self.sensitivities.observe(state, inputs, derivatives)
        return Linearisation(carried, state, inputs, found.values, found.jacobian, found.working_jacobian)

    def observe_near(self, point: Linearisation, carried: Array, state: Array | None = None) -> Linearisation:
        """Simulate a row near an earlier one. `state` is the one after a step from there, if that is nearer."""
        carried = np.minimum(np.maximum(carried, self.lower), self.upper)
        try:
            near = self.observe(carried, point.guess(carried, state), point.inputs)
        except SimulationError:
            near = self.observe(carried, point.state, point.inputs)
        near.stride = point.stride
        return near

    def off_flat_spot(self, point: Linearisation, readings: Array, sigmas: Array) -> Linearisation | None:
        """Where nothing moves a tag that disagrees, as at a saturated output: a point at which the states do."""
        slopes = point.by_carried[: self.tags]
        flat = ~slopes.any(axis=1) & (np.abs(readings - point.values[: self.tags]) > 3 * sigmas)
        for factor in (0.97, 1.03, 0.9, 1.1, 0.7, 1.4, 0.4, 2.5) if np.count_nonzero(flat) else ():
            with suppress(SimulationError):
                near = self.observe_near(point, np.where(self.is_state, factor, 1.0) * point.carried)
                if near.by_carried[: self.tags][flat].any():
                    return near
        return None

    def settle(self, free: Array, guess: Array, inputs: Array, derivatives: bool = True) -> Linearisation:
        """As `observe`, but at the steady state for these values of the free inputs."""
        inputs = inputs.copy()
        inputs[self.free] = free
        found = self.sensitivities.steady(inputs, guess, derivatives)
        jacobian = (
            np.hstack((np.zeros((len(found.values), self.states)), found.jacobian)) if derivatives else found.jacobian
        )
        return Linearisation(
            np.concatenate((found.state[: self.states], free)), found.state, inputs, found.values, jacobian
        )

    def step(self, point: Linearisation, duration: float, tolerance: float, derivatives: bool = True) -> None:
        """Complete `point` with its step to the next row."""
        if point.duration == duration:
            return
        asked = point.state, point.inputs, duration, tolerance
        found = self.sensitivities.step_like(point.stride, *asked) if point.stride else None
        found = found or self.sensitivities.step(*asked, derivatives)
        point.duration, point.next_state, point.stride = duration, found.state, found.stride
        point.next_carried = np.concatenate((found.values, point.carried[self.states :]))
        if derivatives:
            point.transition = self._identity.copy()
            point.transition[: self.states, : self.states + len(self.free)] = found.jacobian

    def sees_state(self, point: Linearisation) -> Mask:
        """For each tag, whether it tells of the states. A product's mass flow depends on them, but is an input."""
        return point.by_carried[: self.tags, : self.states].any(axis=1) & ~self.of_input

    def precision(self, point: Linearisation, sigmas: Array, sizes: Array) -> float:
        """The change in the states, as a share of `sizes`, that would move the most exacting tag by one sigma."""
        noisy = sigmas > 0
        effects = abs(point.by_carried[: self.tags, : self.states]).dot(sizes[: self.states])
        greatest = largest(effects[noisy] / sigmas[noisy])
        return 1 / greatest if greatest else 1e-3

    def tolerance(self, point: Linearisation, sigmas: Array) -> float:
        """What to ask of the integrator."""
        sizes = np.maximum(self.scales, np.abs(point.carried))
        return min(max(INTEGRATION_ERROR * self.precision(point, sigmas, sizes), 1e-10), 1e-4)

    def units(self, point: Linearisation, sigmas: Array, start: Start) -> Array:
        """`Row.units`: the resolutions, with that of a state from the tags that show it at once."""
        units, n = self.resolutions(point, sigmas), self.states
        shown = (np.abs(point.by_carried[: self.tags, :n]) / np.where(sigmas > 0, sigmas, np.inf)[:, None]).max(axis=0)
        units[:n] = np.where(shown * self.magnitudes(point.carried)[:n] > 1, 1 / (shown + 1e-300), units[:n])
        return np.where(self.is_state | self.is_input, units, start.resolutions)

    def resolutions(self, point: Linearisation, sigmas: Array) -> Array:
        """For each carried value, about the change that one row of readings would show."""
        magnitudes, sees_state = self.magnitudes(point.carried), self.sees_state(point)
        slopes = np.abs(point.by_carried[: self.tags]) / np.where(sigmas > 0, sigmas, np.inf)[:, None]
        with np.errstate(divide="ignore"):
            direct = 1 / slopes[~sees_state].max(axis=0, initial=0.0)
        precision = self.precision(point, sigmas, magnitudes)
        of_states = np.where(slopes.any(axis=0), precision, min(precision, 1.0)) * magnitudes
        for tag in np.flatnonzero(sigmas > 0):
            # A state that starts at 0 has no magnitude to go by, but its own tag's sigma.
            own = self.places == self.setup.measured[tag]
            of_states[own] = np.maximum(of_states[own], sigmas[tag])
        return np.where(self.is_state, of_states, np.where(np.isfinite(direct), direct, 0.01 * magnitudes))
