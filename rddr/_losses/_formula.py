"""What every built-in estimator derives from its two formulas."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import ClassVar

import numpy as np

from rddr._base._errors import InputError
from rddr._contracts._estimator import Estimator
from rddr._contracts._model import Array

LARGEST_RESIDUAL = 1e30
"""Residuals count as no larger than this, so that their powers stay finite."""
CORNER = 1e-3
"""Where `rho` has no curvature at 0 to divide by, `loss` is a parabola within this many sigmas."""


class Formula(Estimator):
    """An estimator given as `cost` and `influence` of the size `u` of a residual. Its docstring describes it to users.

    `influence` must accept complex numbers, which is how it is differentiated.
    """

    family: ClassVar[str]
    tuned: ClassVar[str | None] = "c"
    """The constant that sets the efficiency."""
    held: ClassVar[Mapping[str, float | tuple[float, ...]]] = {}
    """The other free constants: one default, or one for each of 90, 95, 98 and 99% efficiency."""
    tied: ClassVar[tuple[str, ...]] = ()
    """Those of `dependent` that a user may set otherwise."""
    signed: ClassVar[tuple[str, ...]] = ()
    """The constants that may be 0 or less."""
    c: float

    def __init__(self, **constants: float) -> None:
        vars(self).update(constants)
        self._constants = constants | {key: float(value) for key, value in self.dependent().items()}
        self._constants |= {key: constants[key] for key in self.tied if key in constants}
        vars(self).update(self._constants)

    def __repr__(self) -> str:
        return f"<estimator {' '.join([self.name, *(f'{key}={value:.6g}' for key, value in self.constants.items())])}>"

    @abstractmethod
    def cost(self, u: Array) -> Array:
        """`rho` of a residual at or above 0."""

    @abstractmethod
    def influence(self, u: Array) -> Array:
        """`psi` of a residual at or above 0."""

    def dependent(self) -> dict[str, float]:
        """The constants that follow from the free ones."""
        return {}

    @classmethod
    def span(cls, constants: Mapping[str, float]) -> tuple[float, float]:
        """Where the tuned constant is sought, given the others."""
        return 1e-3, 1e4

    def check(self) -> None:
        """Refuse constants for which the formulas do not hold."""

    def require(self, holds: bool, condition: str) -> None:
        if not holds:
            raise InputError(f"{self.name} needs {condition}. Change its constants, or leave them out.")

    @property
    def curved(self) -> bool:
        """Whether `rho` has a finite curvature above 0 at 0."""
        return True

    @property
    def constants(self) -> dict[str, float]:
        return dict(self._constants)

    def rho(self, residual: Array) -> Array:
        # Branches that do not apply are computed too, and may overflow.
        with np.errstate(all="ignore"):
            return self.cost(size(residual))

    def psi(self, residual: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.sign(residual) * self.influence(size(residual))

    def psi_derivative(self, residual: Array) -> Array:
        step = 1e-30
        with np.errstate(all="ignore"):
            return np.imag(self.influence(size(residual) + step * 1j)) / step  # type: ignore[arg-type]

    def loss(self, residual: Array) -> Array:
        if self.curved:
            return (self.rho(residual) - self._offset) / self._scale
        u = size(residual)
        parabola = self._corner_weight * np.minimum(u, CORNER) ** 2 / 2
        return parabola + (self.rho(np.maximum(u, CORNER)) - self._offset) / self._scale

    def weight(self, residual: Array) -> Array:
        u = np.maximum(np.abs(residual), 1e-12 if self.curved else CORNER)
        with np.errstate(all="ignore"):
            return self.influence(np.minimum(u, LARGEST_RESIDUAL)) / self._scale / u

    @cached_property
    def _scale(self) -> float:
        """With no curvature at 0, a reading has its full weight at one sigma."""
        return float((self.psi_derivative(np.zeros(1)) if self.curved else self.psi(np.ones(1)))[0])

    @cached_property
    def _offset(self) -> float:
        return float(self.rho(np.array([0.0 if self.curved else CORNER]))[0])

    @cached_property
    def _corner_weight(self) -> float:
        return float(self.weight(np.zeros(1))[0])


def size(residual: Array) -> Array:
    return np.minimum(np.abs(residual), LARGEST_RESIDUAL)


def log_cosh(t: Array) -> Array:
    return np.logaddexp(t, -t) - np.log(2)


def root(function: Callable[[float], float], low: float, high: float) -> float:
    """Bisect between two points of opposite sign. SciPy's solvers take longer to import than this takes to run."""
    rising = function(low) < 0
    for _ in range(52):
        middle = (low + high) / 2
        low, high = (middle, high) if (function(middle) < 0) == rising else (low, middle)
    return (low + high) / 2
