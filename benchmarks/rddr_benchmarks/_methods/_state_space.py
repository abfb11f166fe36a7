"""A case's simulator in the form that a filter needs."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from rddr._base._errors import InputError, SimulationError
from rddr._case._case import Case, VariableSettings
from rddr._case._setup import Setup
from rddr._case._start import InputFinder, initial_state
from rddr._contracts._model import Array
from rddr._contracts._simulator import Linear, Simulator
from rddr._derivatives import sensitivities_of

ROUGH = 0.3
"""A start value with no `start_sigma` is good to this share of its magnitude."""
FIRST_READING = 3.0
"""What starts from a reading has a prior this many sigmas wide, since the filter then uses that reading again."""
INTEGRATION_ERROR = 0.02
"""In sigmas of the most exacting tag."""


class StateSpace:
    """A dynamic case as x' = f(x) + w and y = h(x) + v. Call `start` first.

    x holds the model's states, the inputs that are not exact, and the parameters that the case measures or estimates,
    in the model's units. y holds the tags, in their own. A call raises `SimulationError` where there is no solution.

    Args:
        case: Its `[variables]` give the start and the process noise.
        input_noise: The change of an input from row to row, in sigmas of its tag, where the case gives no `noise`.

    Attributes:
        names: The variables in x.
        lower: Their bounds. A point outside them is moved to them before it is simulated.
        upper: Likewise.
        noise: The standard deviations of w, for one row. `start` sets it.
    """

    names: list[str]
    lower: Array
    upper: Array
    noise: Array

    def __init__(self, case: Case, input_noise: float = 0.5) -> None:
        self._setup = setup = Setup(case)
        if setup.mode != "dynamic" or not isinstance(setup.model, Simulator):
            raise InputError("this method follows a model through time, and the case is steady. Use a dynamic case.")
        states, settings = setup.model.places("state"), setup.model.places("input", "parameter")
        self._exact = np.searchsorted(settings, setup.measured[setup.exact])
        moving = np.isin(settings, setup.model.places("input")) | np.isin(settings, setup.named)
        free = (moving | np.isin(settings, setup.estimated)) & ~np.isin(settings, setup.measured[setup.exact])
        self._count, self._free, self._input_noise = len(states), np.flatnonzero(free), input_noise
        self._places = np.concatenate((states, settings[free]))
        self._moving = np.concatenate((np.zeros(len(states), bool), moving[free]))
        self._variables = [setup.variables[place] for place in self._places]
        self._beliefs = [setup.beliefs.get(place, VariableSettings()) for place in self._places]
        self._model = sensitivities_of(setup.model, self._free, np.concatenate((setup.measured, states)))
        self.names = [each.name for each in self._variables]
        self.lower, self.upper = np.array([(each.min, each.max) for each in self._variables]).T

    def start(self, readings: Array, sigmas: Array) -> tuple[Array, Array]:
        """The mean and covariance of x before the first row is used.

        States are as the case gives them, or else at the steady state for this row's inputs, or else as read.
        """
        setup, count = self._setup, self._count
        read, spread = setup.to_model(readings), setup.differences_to_model(sigmas)
        self._inputs = InputFinder(setup).find(read)
        self._state = initial_state(setup, self._inputs)
        given = np.array([each.start is not None for each in self._beliefs])
        own = (setup.measured[:, None] == self._places) & (np.isfinite(read) & (spread > 0))[:, None]
        steady = None if given[:count].all() else self._steady_state()
        mean = np.concatenate((self._state[:count], self._inputs[self._free]))
        for place in np.flatnonzero(~given[:count]):
            if own[:, place].any() and steady is None:
                mean[place] = np.median(read[own[:, place]])
            elif steady is not None:
                mean[place] = steady.state[place]
        self._state = self._state if steady is None else steady.state

        values, jacobian = self.measure(mean)
        weights = np.divide(1, sigmas, out=np.zeros(len(sigmas)), where=sigmas > 0)
        sizes = np.array([max(each.scale or 0, abs(at)) or 1.0 for each, at in zip(self._variables, mean, strict=True)])
        resolutions = self._resolutions(np.abs(jacobian) * weights[:, None], sizes, np.where(own, spread[:, None], 0))
        spreads = np.where((self._moving | own.any(axis=0)) & ~given, FIRST_READING * resolutions, ROUGH * sizes)
        resting = (np.arange(len(mean)) < count) & ~given & (steady is not None)
        # A plant that is not at rest shows it by readings that are far from the steady state.
        misfit = np.nanmax([1.0, *np.abs((readings - values) * weights)[jacobian[:, :count].any(axis=1)]])
        spreads[resting] = np.minimum(misfit * resolutions, np.maximum(ROUGH * sizes, spreads))[resting]
        declared = np.array([(each.start_sigma, each.noise) for each in self._beliefs], float)
        self.noise = np.where(np.isnan(declared[:, 1]), self._input_noise * resolutions * self._moving, declared[:, 1])
        root = np.diag(np.where(np.isnan(declared[:, 0]), spreads, declared[:, 0]))
        if steady is not None:
            following = np.flatnonzero(resting & np.isnan(declared[:, 0]))
            root[following, count:] = steady.jacobian[len(readings) + following] * root.diagonal()[count:]
        return mean, root @ root.T

    def predict(self, x: Array, duration: float, derivatives: bool = True) -> tuple[Array, Array]:
        """f(x) after `duration`, in the model's unit of time, and its jacobian. The inputs are held."""
        state, inputs = self._point(x)
        found = self._model.step(state, inputs, duration, self._tolerance, derivatives)
        self._state, jacobian = found.state, np.eye(len(x) * derivatives)
        if derivatives:
            jacobian[: self._count] = found.jacobian
        return np.concatenate((found.values, inputs[self._free])), jacobian

    def set_inputs(self, readings: Array) -> None:
        """Take the exact inputs from a new row: after `predict` has reached it, and before `measure`."""
        exact = self._setup.to_model(readings)[self._setup.exact]
        self._inputs[self._exact] = np.where(np.isnan(exact), self._inputs[self._exact], exact)

    def measure(self, x: Array, derivatives: bool = True) -> tuple[Array, Array]:
        """h(x), and its jacobian. Without `derivatives`, a jacobian is empty."""
        found, setup = self._model.observe(*self._point(x), derivatives), self._setup
        self._state, tags = found.state, len(setup.tags)
        jacobian = found.jacobian[:tags] / setup.factors[:, None] if derivatives else np.empty((0, 0))
        return setup.to_tags(found.values[:tags]), jacobian

    def close(self) -> None:
        """Stop any process that the simulator started."""
        self._setup.model.close()

    def _point(self, x: Array) -> tuple[Array, Array]:
        x, state, inputs = np.clip(x, self.lower, self.upper), self._state.copy(), self._inputs.copy()
        state[: self._count], inputs[self._free] = x[: self._count], x[self._count :]
        return state, inputs

    def _steady_state(self) -> Linear | None:
        """None for a tank that fills, and for a model with no inputs, which is a batch as often as not."""
        if self._moving.any() or len(self._exact):
            with suppress(SimulationError):
                return self._model.steady(self._inputs, self._state)
        return None

    def _resolutions(self, effects: Array, sizes: Array, own_sigmas: Array) -> Array:
        """About the change in each of x that one row would show. `effects` are in sigmas, by tag."""
        count = self._count
        greatest = (effects[:, :count] @ sizes[:count]).max()
        share = min(1 / greatest if greatest else 1e-3, ROUGH)
        direct = effects[~effects[:, :count].any(axis=1)].max(axis=0, initial=0.0)
        resolutions = np.divide(1, direct, out=0.01 * sizes, where=direct > 0)
        resolutions[:count] = np.maximum(share * sizes, own_sigmas.max(axis=0))[:count]
        self._tolerance = float(np.clip(INTEGRATION_ERROR * share, 1e-10, 1e-4))
        self._model.floors = resolutions[:count]
        return resolutions
