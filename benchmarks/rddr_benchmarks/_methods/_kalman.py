"""Extended and unscented Kalman filters, on the case's own simulator."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from pydantic import Field

from rddr._base._errors import SimulationError
from rddr._base._settings import Settings
from rddr._case._case import Case
from rddr._contracts._method import Method
from rddr._contracts._model import Array
from rddr_benchmarks._methods._state_space import StateSpace

Function = Callable[[Array, bool], tuple[Array, Array]]
"""From a point, and whether derivatives are wanted, to the values and their jacobian."""


class _Options(Settings):
    input_noise: float = Field(ge=0)
    gate: float | None = Field(gt=0)


class _Moments(NamedTuple):
    """Of a function of a Normal variable."""

    mean: Array
    covariance: Array
    cross: Array
    """The covariance of the variable with the function."""


class _Kalman(Method):
    """The filter, less the way in which a mean and a covariance pass through the model.

    Args:
        case: A dynamic one.
        input_noise: As for `StateSpace`.
        gate: If given, a reading whose innovation is beyond this many standard deviations is flagged and not used.
    """

    def __init__(self, case: Case, input_noise: float = 0.5, gate: float | None = None) -> None:
        options = _Options.parse({"input_noise": input_noise, "gate": gate}, "method_options")
        self._space, self._gate = StateSpace(case, options.input_noise), options.gate
        self._last: tuple[float, Array, Array] | None = None

    def step(self, time: float, readings: Array, sigmas: Array) -> Array:
        # After a row that fails, the filter starts afresh.
        space, last, self._last = self._space, self._last, None
        if last is None:
            mean, covariance = space.start(readings, sigmas)
        else:
            duration = time - last[0]
            mean, covariance, _ = self._through(lambda x, wanted: space.predict(x, duration, wanted), *last[1:])
            covariance = covariance + np.diag(space.noise**2)
        space.set_inputs(readings)
        expected = self._through(space.measure, mean, covariance)
        used, innovations = np.isfinite(readings) & (sigmas > 0), readings - expected.mean
        if self._gate:
            self.flagged = used & (innovations**2 > self._gate**2 * (expected.covariance.diagonal() + sigmas**2))
            used &= ~self.flagged
        # In sigmas, so that the tags' units do not decide the rounding.
        spread, cross = sigmas[used], expected.cross[:, used] / sigmas[used]
        variances = expected.covariance[np.ix_(used, used)] / np.outer(spread, spread) + np.eye(len(spread))
        gain = np.linalg.solve(variances, cross.T).T
        mean = np.clip(mean + gain @ (innovations[used] / spread), space.lower, space.upper)
        covariance = covariance - gain @ cross.T
        covariance = (covariance + covariance.T) / 2
        if not np.isfinite(covariance).all():
            raise SimulationError("the filter has diverged")
        values, jacobian = space.measure(mean)
        self.sigma = np.sqrt(np.maximum(((jacobian @ covariance) * jacobian).sum(axis=1), 0))
        self._last = time, mean, covariance
        return values

    def close(self) -> None:
        self._space.close()

    @abstractmethod
    def _through(self, function: Function, mean: Array, covariance: Array) -> _Moments: ...


class Extended(_Kalman):
    """The extended Kalman filter, on the case's simulator."""

    def _through(self, function: Function, mean: Array, covariance: Array) -> _Moments:
        values, jacobian = function(mean, True)
        cross = covariance @ jacobian.T
        return _Moments(values, jacobian @ cross, cross)


class Unscented(_Kalman):
    """The unscented Kalman filter, on the case's simulator.

    It is the scaled transform with beta = 2, kappa = 0 and alpha² = 3/n. The points then lie √3 deviations out,
    however many states there are, which matches the fourth moment of a Normal variable.
    """

    def _through(self, function: Function, mean: Array, covariance: Array) -> _Moments:
        # A covariance may be singular, which rules out Cholesky's factor. Scaling keeps the small variances.
        spreads = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        strengths, directions = np.linalg.eigh(covariance / np.outer(spreads, spreads))
        steps = (spreads[:, None] * directions * np.sqrt(3 * np.maximum(strengths, 0))).T
        steps = np.vstack((steps, -steps))
        centre = function(mean, False)[0]
        changes = np.array([function(mean + step, False)[0] - centre for step in steps])
        shift = changes.sum(axis=0) / 6
        # Taken about the central point, the covariance has no negative weight.
        about = changes.T @ changes / 6 + max(2 - 3 / len(mean), 0) * np.outer(shift, shift)
        return _Moments(centre + shift, about, steps.T @ changes / 6)
