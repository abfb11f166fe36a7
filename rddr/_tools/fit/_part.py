"""The contract of a stretch of rows that is reconciled for given parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rddr._contracts._estimator import Estimator
from rddr._contracts._model import Array, Indices, Mask


@dataclass(frozen=True)
class Reconciled:
    """A part at its best for some parameters."""

    parameters: Array
    residuals: Array
    """In sigmas: the readings' by row and tag, 0 where there is none; then those of any Gaussian terms."""
    slopes: Array
    """Of the residuals by the parameters, while the part's own unknowns follow."""
    values: Array
    """By row and tag."""
    working: Any
    """What the part needs to carry on from here."""


class Innovations(NamedTuple):
    """The residuals as series that are white if the model and the sigmas are right. Arrays are by row and tag."""

    errors: Array
    shares: Array
    """The variance that each error should have; 0 where there is none."""
    slopes: Array
    """With a last axis for the parameters."""
    dof: int
    """Of the sum of the squared residuals, for known parameters."""


class Part(ABC):
    """Rows of one record. It can be pickled.

    Attributes:
        rows: Their places in the record.
        kept: By row and tag, the readings that count.
        judged: For each residual, whether the estimator applies to it.
        failures: Why a row is left out, by its place in the part.
        exact: Whether the slopes are free of differencing error.
    """

    judged: Mask
    exact: bool
    dynamic = False

    def __init__(self, rows: Indices, readings: Array) -> None:
        self.rows, self.kept = rows, np.isfinite(readings)
        self.failures: dict[int, str] = {}
        self.notes: list[str] = []

    @abstractmethod
    def reconcile(
        self, parameters: Array, estimator: Estimator | None, near: Reconciled | None, rough: bool = False
    ) -> Reconciled:
        """Solve from `near`, by least squares if there is no estimator. Raises `SimulationError`.

        A `rough` solution is only a start for another.
        """

    @abstractmethod
    def innovations(self, found: Reconciled) -> Innovations:
        """At a solution."""

    def reconsider(self, found: Reconciled, estimator: Estimator | None) -> Reconciled | None:
        """Drop an assumption that `found` refutes, and return where to start again; None if there is none."""
        return None
