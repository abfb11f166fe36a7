"""The simulator contract."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Indices, Mask, Model


class Simulator(Model):
    """A model that is solved for given inputs: it offers a steady state, a step in time, or both.

    A plugin is a callable `(settings, folder)` that returns one; `settings` is the case's `[model]` table less
    `kind`, and `folder` is where the case file is.

    `inputs` holds the inputs and the parameters, together, in the order of `variables`. `state` holds the states in
    that order. It may go on with working values of the simulator's own, such as the last solution of its algebraic
    equations: those are handed back unchanged and never varied. A call depends only on its arguments, and raises
    `SimulationError` where the model has no solution.
    """

    time_unit: str = "s"
    """The unit of `duration`, and of a numeric time column."""
    difference_step: float = 5e-3
    """Of finite differences, as a share of each variable's magnitude. The default suits outputs of six digits, whose
    rounding swamps the usual steps of 1e-8 or 6e-6 (Câmara, 2018, chapter 5)."""

    def guess_inputs(self, readings: Mapping[str, float]) -> dict[str, float]:
        """Rough values of the inputs that readings of other variables imply, both by variable name."""
        return {}

    def initial_state(self, inputs: Array) -> Array:
        """A rough state to start a search from."""
        return np.array([self.variables[place].value or 0.0 for place in self.places("state")])

    def steady_state(self, inputs: Array, guess: Array) -> Array:
        """The state at which nothing changes. `guess` is a state that may be near it."""
        if len(guess):
            raise SimulationError("the simulator offers no steady state")
        return guess

    def step(self, state: Array, inputs: Array, duration: float) -> Array:
        """The state after `duration`, with the inputs held."""
        if len(state):
            raise SimulationError("the simulator offers no step in time")
        return state

    def outputs(self, state: Array, inputs: Array) -> Array:
        """The outputs, in the order of `variables`."""
        return np.empty(0)

    @property
    def dynamic(self) -> bool:
        """Whether the model has states and can step them through time."""
        return len(self.places("state")) > 0 and type(self).step is not Simulator.step

    def full_model(self) -> Simulator | None:
        """The full model that this one approximates, if any. `rddr check` reports the difference."""
        return None

    def _with_a_value(self, state: Array, inputs: Array, movable: Mask, bounds: Array) -> Array:
        """A rough state. If the model has no value there, the `movable` states may be put elsewhere within `bounds`."""
        return state

    def _own_sensitivities(self, free: Indices, wanted: Indices) -> Sensitivities | None:
        """The same model with derivatives, if it has better ones than finite differences."""
        return None


class Linear(NamedTuple):
    """The result of a call, and its derivatives."""

    state: Array
    """The whole state, working values included: after the step, or else at the point itself."""
    values: Array
    """After `step`, the declared states. Otherwise, the wanted variables."""
    jacobian: Array
    """Of `values`: by the declared states and then the free inputs, or for `steady` by the free inputs alone."""
    working_jacobian: Array | None = None
    """From `observe`, optionally: the same for the working values, so that the next search for them starts closer."""
    stride: Any = None
    """From `step`, optionally: what `step_like` needs."""


class Sweep(NamedTuple):
    """Consecutive rows, each observed and then stepped to the next. A point is the states and then the free inputs."""

    points: Array
    values: Array
    value_jacobians: Array
    aheads: Array
    """The states after each step."""
    ahead_jacobians: Array


class Path(NamedTuple):
    """Consecutive rows that have been simulated. The last three fields run over the steps between them."""

    states: Array
    inputs: Array
    bounds: Array
    """The lower and upper ones of a point. Beyond them the model is continued along its tangent."""
    durations: Array
    aheads: Array
    """The whole state after each step."""
    transitions: Array
    """The Jacobians of the declared states there."""


class Sensitivities(ABC):
    """A simulator narrowed to the inputs and variables that one case needs. This is all that a reconciler calls.

    Every method returns finite numbers or raises `SimulationError`, whatever the simulator does. With
    `derivatives=False` the jacobian may be left empty.
    """

    exact: bool = False
    """Whether the derivatives are free of differencing error."""
    floors: Array | float = 0.0
    """For each state, a size that the readings cannot tell from 0. Below it, a tolerance need not be relative."""

    @abstractmethod
    def observe(self, state: Array, inputs: Array, derivatives: bool = True) -> Linear:
        """The wanted variables at this state."""

    @abstractmethod
    def step(self, state: Array, inputs: Array, duration: float, tolerance: float, derivatives: bool = True) -> Linear:
        """The state after `duration`. `tolerance` is the error allowed, relative to each state's magnitude."""

    def step_like(self, stride: Any, state: Array, inputs: Array, duration: float, tolerance: float) -> Linear | None:
        """`step`, from the work of an earlier one nearby; or None if that would not keep the tolerance."""
        return None

    def sweep(
        self, first: Array, inputs: Array, given: Array, durations: Array, tolerance: float, bounds: Array
    ) -> Sweep | None:
        """`observe` and `step` for as many rows as can be done quickly in one go, perhaps none. None if none ever can.

        Args:
            first: What is carried into the first row: the states, and then the free inputs.
            inputs: For those that are not free.
            given: For each row, the values that take the place of the carried ones; NaN for none.
            durations: From each row to the next.
            tolerance: As for `step`.
            bounds: The lower and the upper ones, within which each row's point is put.
        """
        return None

    def neighbourhood(self, path: Path, shown: Indices) -> Callable[[Array, Array], tuple[Array, Mask]]:
        """A function that simulates many paths near this one at once. Only `exact` sensitivities have one.

        It takes their points as the linearised model predicts them, by row and path, and a tolerance for each path.
        It gives the `shown` ones of the wanted variables, by row and path, and which paths it could follow.
        """
        raise SimulationError("the simulator takes one path at a time")

    @abstractmethod
    def steady(self, inputs: Array, guess: Array | None = None, derivatives: bool = True) -> Linear:
        """The wanted variables at the steady state, sought from `guess` or else from the inputs alone."""
