"""The contract of the solvers, which fit one row to the full model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from rddr._contracts._model import Array, Mask
from rddr._estimation.steady._loss import Loss
from rddr._estimation.steady._observations import Batch, Observations
from rddr._estimation.steady.redundancy._system import System
from rddr._estimation.steady.solvers._budget import Budget
from rddr._numerics._starts import elsewhere

if TYPE_CHECKING:
    from rddr._case._setup import Setup


@dataclass
class Fit:
    """Where a solver stopped."""

    point: Array
    """Every variable of the model, and then the shared errors. Those that the solver does not need may be stale."""
    status: str = "ok"
    objective: float = np.inf
    iterations: int = 0
    errors: Array = field(default_factory=lambda: np.empty(0))
    """The readings less the estimates, in sigmas."""
    state: Any = None
    """What the solver needs to carry on from here."""
    out_of_budget: bool = False


class Solver(ABC):
    """Fits one row. Its `Batch` arguments have a single row."""

    linear = False
    """Whether one linearisation serves everywhere."""
    dense = True
    guesses = False
    """Whether the model has a start of its own, which is far better than the typical values."""
    sure = False
    """Whether it proves the conditions of a minimum with exact derivatives, so that it cannot merely have stalled."""

    def __init__(self, setup: Setup, observations: Observations) -> None:
        self.observations, self.variables, self.wanted = observations, setup.variables, setup.wanted
        self.optimizer, self.model, self.budget = setup.optimizer, setup.model, Budget.of(setup.optimizer)
        unbounded = [np.inf] * observations.shared
        self.lower = np.array([each.min for each in self.variables] + [-each for each in unbounded])
        self.upper = np.array([each.max for each in self.variables] + unbounded)
        room = np.minimum((self.upper - self.lower) / 2, 1.0)
        guesses = np.clip(1.0, self.lower + room, self.upper - room)
        values = np.array(
            [np.nan if each.value is None else each.value for each in self.variables] + [0.0] * len(unbounded)
        )
        self.typical = np.where(np.isnan(values), guesses, values)
        self.free = np.array([each.role != "parameter" for each in self.variables] + [True] * len(unbounded))
        self.free[setup.estimated] = self.free[observations.places] = True
        self.free[list(observations.fixed)] = False
        self._constant = ~self.free
        self.bounded = bool((self.free & (np.isfinite(self.lower) | np.isfinite(self.upper))).any())

    def start(self, row: Batch, background: Array | None = None) -> Array:
        """The readings, with `background` or else the typical values for what has none."""
        point = (self.typical if background is None else background).copy()
        places = self.observations.places
        # Backwards, so that a variable's first tag prevails over later ones and over its prior.
        present = np.flatnonzero(row.sigmas[0, : len(places)])[::-1]
        point[places[present]] = row.readings[0, present]
        point[len(self.variables) :] = 0
        return np.clip(np.where(self._constant, self.typical, point), self.lower, self.upper)

    def starts(self, row: Batch, last: Array | None) -> Iterator[Array]:
        """Distinct points to start from, the most promising first. `last` is the solution of an earlier row."""
        seen = set()
        for point in self._starts(row, last):
            if (key := point[self.free].tobytes()) not in seen:
                seen.add(key)
                yield point

    def _starts(self, row: Batch, last: Array | None) -> Iterator[Array]:
        yield (first := self.start(row, last))
        places = self.observations.places
        spread = np.zeros(len(first))
        spread[places] = row.sigmas[0, : len(places)]
        shaken = first + 3 * spread * np.random.default_rng(self.optimizer.seed).uniform(-1, 1, len(first))
        yield np.clip(shaken, self.lower, self.upper)
        yield np.clip(self.typical if last is None else last, self.lower, self.upper)
        for factor in (0.1, 10.0, 0.01, 100.0):
            yield self.start(row, np.where(self.free, factor * self.typical, self.typical))

    def escapes(self, row: Batch, fit: Fit, system: System) -> Iterator[Array]:
        """Other starts, if a variable that nothing reads has ended on a bound or a flat spot. `system` is there."""
        point, sizes = fit.point, self.sizes(self.typical)
        stuck = (np.minimum(point - self.lower, self.upper - point) < 1e-9 * sizes) | self.flat(row, fit, system)
        stuck[: len(self.variables)] &= [each.reported for each in self.variables]
        if (stuck := stuck & self._unread(row)).any():
            yield from np.where(stuck, elsewhere(self.typical, self.lower, self.upper, sizes), self.start(row, point))

    def sizes(self, point: Array) -> Array:
        """The order of magnitude of each variable; 1 where nothing tells."""
        sizes = np.maximum(np.abs(point), np.abs(self.typical))
        return np.where(self.typical == 0, np.maximum(sizes, 1.0), sizes)

    def _unread(self, row: Batch) -> Mask:
        """The variables that are sought, and that no observation of this row gives."""
        unread, places = self.free.copy(), self.observations.places
        unread[places[row.sigmas[0, : len(places)] > 0]] = unread[len(self.variables) :] = False
        unread[list(self.observations.known(row))] = False
        return unread

    def predicted(self, row: Batch, point: Array) -> Array:
        """What the observations would read at this point."""
        values = point[self.observations.places]
        if not self.observations.shared:
            return values
        shared = self.observations.loadings(row.sigmas[0]) @ point[len(self.variables) :]
        return shared + np.concatenate((values, np.zeros(self.observations.shared)))

    def remarks(self) -> list[str]:
        """What the solver has had to decide for itself, for `rddr check`."""
        return []

    @abstractmethod
    def flat(self, row: Batch, fit: Fit, system: System) -> Mask:
        """The variables whose slopes all vanish at this solution."""

    @abstractmethod
    def fit(self, row: Batch, loss: Loss, start: Fit) -> Fit:
        """Minimise the loss from `start`. A failure is a status."""

    @abstractmethod
    def linearise(self, row: Batch, fit: Fit) -> tuple[System, Array]:
        """The model at a solution, and the gaps of its equations. May raise `SimulationError`."""
