"""The estimator contract."""

from abc import ABC, abstractmethod
from functools import cache

import numpy as np

from rddr._contracts._model import Array

_PANELS = np.concatenate(([0.0], 0.5 ** np.arange(10, 0, -1), np.arange(1.0, 13.0)))


@cache
def gauss_legendre() -> tuple[Array, Array]:
    """Nodes and weights for an integral from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    return (nodes + 1) / 2, weights / 2


class Estimator(ABC):
    """An M-estimator with its constants set: how much a residual, in sigmas, costs.

    Every method takes and returns arrays, and stays finite for any finite residual.
    """

    name: str
    convex: bool = False
    """A non-convex estimator is started from a convex fit."""

    @property
    def constants(self) -> dict[str, float]:
        """The tuning constants in use."""
        return {}

    @property
    def efficiency(self) -> float:
        """The variance of least squares over this estimator's, when the errors are Normal."""
        edges = np.sort(np.concatenate((_PANELS, np.minimum(self._breaks(), _PANELS[-1]))))
        nodes, shares = gauss_legendre()
        widths = np.diff(edges)[:, None]
        u = (edges[:-1, None] + widths * nodes).ravel()
        density = (widths * shares).ravel() * np.exp(-(u**2) / 2) * np.sqrt(2 / np.pi)
        psi = self.psi(u)
        # Integrated by parts: the form with the derivative of psi would lose its jumps.
        return float((density @ (u * psi)) ** 2 / max(density @ psi**2, 1e-300))

    def _breaks(self) -> tuple[float, ...]:
        """The residuals at which the formula changes."""
        return ()

    @abstractmethod
    def rho(self, residual: Array) -> Array:
        """The cost."""

    @abstractmethod
    def psi(self, residual: Array) -> Array:
        """The influence: the derivative of `rho`."""

    @abstractmethod
    def psi_derivative(self, residual: Array) -> Array:
        """The curvature: the derivative of `psi`."""

    def loss(self, residual: Array) -> Array:
        """`rho` shifted to 0 at 0 and scaled to unit curvature there, so that it can be added to other terms."""
        zero = np.zeros(1)
        return (self.rho(residual) - self.rho(zero)) / self.psi_derivative(zero)

    def weight(self, residual: Array) -> Array:
        """The derivative of `loss` over the residual: the share of its full weight that a reading keeps."""
        size = np.maximum(np.abs(residual), 1e-8)
        return self.psi(size) / size / self.psi_derivative(np.zeros(1))
