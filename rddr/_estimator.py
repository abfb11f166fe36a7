"""The estimator contract."""

from abc import ABC, abstractmethod

import numpy as np

from rddr._model import Array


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
