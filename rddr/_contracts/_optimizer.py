"""The optimiser contract."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

from pydantic import Field

from rddr._base._errors import SimulationError
from rddr._base._settings import Settings
from rddr._contracts._model import Array


class Evaluation(NamedTuple):
    """What a simulation says of one point."""

    residuals: Array
    """In sigmas: the readings' first, then those of any other terms."""
    margins: Array
    """How far the bounded variables are inside their bounds, scaled like residuals. Feasible is none below 0."""
    jacobian: Array
    """Of the residuals. It may be empty if derivatives were not asked for."""
    margin_jacobian: Array


class LinearFit(NamedTuple):
    """The minimum of a linearised problem."""

    step: Array
    residuals: Array
    """After the step, by the linear model."""
    converged: bool


class Problem(ABC):
    """Minimise `loss(residuals)` within a box, keeping the margins at or above 0.

    The variables are scaled: a change of 1 is about one standard deviation. A problem can be pickled, so that other
    processes can evaluate it.
    """

    start: Array
    lower: Array
    upper: Array
    exact: bool = True
    """Whether the jacobians are free of differencing error."""

    @abstractmethod
    def evaluate(self, point: Array, derivatives: bool = False) -> Evaluation:
        """Simulate `point`. Raises `SimulationError` where the model has no solution."""

    def linearise(self, point: Array) -> Evaluation:
        """`evaluate` with derivatives, for a method that does not need a smooth function.

        A problem may extrapolate from earlier simulations here, where the error is far below the sigmas.
        """
        return self.evaluate(point, derivatives=True)

    def nearby(self, centre: Array) -> Callable[[Array], Iterator[Evaluation | SimulationError]]:
        """A function that evaluates a table of points, for a method that only compares their values.

        It gives a failed simulation's error in its place. A problem may simulate the points together here, with an
        error that is 0 at `centre` and small beside their distance from it.
        """
        return lambda points: map(self._evaluation_or_error, points)

    def _evaluation_or_error(self, point: Array) -> Evaluation | SimulationError:
        try:
            return self.evaluate(point, False)
        except SimulationError as error:
            return error

    @abstractmethod
    def loss(self, residuals: Array) -> float:
        """The objective."""

    @abstractmethod
    def weights(self, residuals: Array) -> Array:
        """The derivative of `loss` by each residual, over that residual."""


@dataclass(frozen=True)
class Solution:
    """Where an optimiser stopped, and why."""

    point: Array
    objective: float
    status: str
    """"ok" if it converged. Otherwise the reason, with the remedy."""
    iterations: int
    evaluations: int
    limit: Literal["iterations", "budget"] | None = None
    """The limit that ended the search, if one did. The budget is `max_evaluations` or `max_seconds`."""


class Optimizer(Settings, ABC):
    """A way to solve a `Problem`. Its fields are the keys of the case's `[reconcile.optimizer_options]`."""

    solves_linearised: ClassVar[bool] = False
    """Whether each step goes to the minimum of the linearised problem, as in Gauss-Newton's method.

    rddr then leaves correlated variables as they are, and solves `Balances` by its own sparse method of that kind.
    """

    seed: int = Field(default=0, ge=0)
    max_evaluations: int | None = Field(default=None, ge=1)
    """Simulations allowed for one solve."""
    max_seconds: float | None = Field(default=None, gt=0)
    """Time allowed for one solve."""

    @abstractmethod
    def minimise(self, problem: Problem) -> Solution:
        """Solve `problem`. A failed simulation is a point to move away from; it is never raised."""
