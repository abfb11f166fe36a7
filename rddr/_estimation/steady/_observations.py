"""Everything that pulls on the estimates, as one list of independent observations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rddr._base._errors import InputError, nearest
from rddr._contracts._model import Array, Indices
from rddr._estimation._engine import Samples

if TYPE_CHECKING:
    from rddr._case._setup import Setup

HELD_DRIFT = 0.01
"""The change a row, as a share of its value, of an exact input that has stopped reading and has no `noise`."""


@dataclass
class Batch:
    """Rows of observations. An absent one has a reading and a sigma of 0."""

    readings: Array
    sigmas: Array
    exact: Array
    """A column for each exact tag; NaN where it is missing."""
    opened: tuple[int, ...] = ()
    """Equations that are not enforced, because they leak."""

    def __len__(self) -> int:
        return len(self.readings)

    def precisions(self) -> Array:
        """One over each sigma; 0 for an absent observation."""
        return np.sign(self.sigmas) / np.maximum(self.sigmas, 1e-300)

    def take(self, rows: Indices | slice | list[int]) -> Batch:
        return Batch(self.readings[rows], self.sigmas[rows], self.exact[rows], self.opened)


class Observations:
    """The tags, then the priors, then the errors that correlated tags share.

    Correlated errors are split into independent ones of each tag's own and shared ones. A shared error is one more
    unknown, observed to be 0 with a sigma of 1. So every covariance is diagonal, and a robust fit can reject one
    meter and keep its partners.

    Attributes:
        places: The variable that each tag and prior observes.
        carried: The priors of the parameters that pass from row to row.
        judged: For each observation, whether it is a reading that may be blamed.
        own: For each tag, the share of its sigma that it has to itself.
        fixed: The value of each variable that `start_sigma = 0` fixes, by place.
    """

    def __init__(self, setup: Setup, carried: Mapping[int, float] | None = None) -> None:
        self.tags = len(setup.tags)
        self.fixed: dict[int, float] = {}
        carried = carried or {}
        priors = [(place, setup.variables[place].value or 0.0, sigma) for place, sigma in carried.items()]
        self.carried = self.tags + np.arange(len(priors))
        for place, belief in setup.beliefs.items():
            variable = setup.variables[place]
            free = variable.role != "parameter" or place in setup.estimated or place in setup.measured
            if belief.start_sigma is None or not free or variable.role == "state" or place in carried:
                continue
            if variable.value is None:
                raise InputError(f"variables.{variable.name}: start_sigma needs a start. Add one.")
            if belief.start_sigma:
                priors.append((place, variable.value, belief.start_sigma))
            else:
                self.fixed[place] = variable.value
        self.own, self._loadings = _split(setup)
        self.shared = self._loadings.shape[1]
        self.correlated = np.flatnonzero(self.own < 1)
        self.places = np.array([*setup.measured, *(place for place, _, _ in priors)], dtype=np.intp)
        self._readings = np.array([value for _, value, _ in priors] + [0.0] * self.shared)
        self._sigmas = np.array([sigma for _, _, sigma in priors] + [1.0] * self.shared)
        self.count = self.tags + len(self._sigmas)
        self.judged = np.concatenate((~setup.exact, np.zeros(len(self._sigmas), bool)))
        self._exact = np.flatnonzero(setup.exact)
        self._noise = [getattr(setup.beliefs.get(place), "noise", None) for place in self.places[self._exact]]
        self.restart()

    def restart(self) -> None:
        """Forget the last values of the exact tags, and their ages."""
        self.held = np.full(len(self._exact), np.nan), np.zeros(len(self._exact))

    def batch(self, samples: Samples) -> Batch:
        """The observations of the next rows."""
        readings, sigmas = samples.readings, samples.sigmas
        exact = readings.take(self._exact, axis=1)
        if not samples.complete:
            present = np.isfinite(readings) & np.isfinite(sigmas) & (sigmas > 0)
            readings, sigmas = np.where(present, readings, 0.0), np.where(present, sigmas, 0.0)
            self._hold(exact, readings, sigmas)
        if len(self._sigmas):
            readings = np.concatenate((readings, self._readings[None].repeat(len(readings), 0)), 1)
            sigmas = np.concatenate((sigmas * self.own, self._sigmas[None].repeat(len(sigmas), 0)), 1)
        return Batch(readings, sigmas, exact)

    def known(self, row: Batch) -> dict[int, float]:
        """The variables that are not sought in this row, by place."""
        given = zip(self.places[self._exact].tolist(), row.exact[0].tolist(), strict=True)
        return self.fixed | {place: value for place, value in given if np.isfinite(value)}

    def loadings(self, sigmas: Array) -> Array:
        """How each observation of a row moves with each shared error."""
        matrix = np.zeros((self.count, self.shared))
        if self.shared:
            matrix[: self.tags] = self._loadings * (sigmas[: self.tags] / self.own)[:, None]
            matrix[len(self.places) :] = np.eye(self.shared)
        return matrix

    def _hold(self, exact: Array, readings: Array, sigmas: Array) -> None:
        """Where an exact tag is missing, observe its last value with a sigma that grows."""
        values, ages = self.held
        for index, (column, noise) in enumerate(zip(self._exact, self._noise, strict=True)):
            for row, value in enumerate(exact[:, index]):
                if np.isfinite(value):
                    values[index], ages[index] = value, 0
                elif np.isfinite(held := values[index]):
                    ages[index] += 1
                    readings[row, column] = held
                    sigmas[row, column] = (noise or HELD_DRIFT * (abs(held) or 1)) * np.sqrt(ages[index])


def _split(setup: Setup) -> tuple[Array, Array]:
    """`own` and `loadings` such that `diag(own**2) + loadings @ loadings.T` is the tags' correlation matrix."""
    position = {name: column for column, name in enumerate(setup.tags)}
    pairs: dict[tuple[int, int], float] = {}
    for first, second, value in setup.settings.correlations:
        where = f"reconcile.correlations: {first} with {second}"
        for name in (first, second):
            if name not in position:
                raise InputError(f"{where}: there is no tag {name!r}. {nearest(name, position)}")
            if setup.exact[position[name]]:
                raise InputError(f"{where}: {name} is exact, so it has no error to correlate. Remove the pair.")
        if first == second:
            raise InputError(f"{where}: name two different tags.")
        if not -1 < value < 1:
            raise InputError(f"{where}: {value:g} is not positive definite. Give a value above -1 and below 1.")
        low, high = sorted((position[first], position[second]))
        if pairs.setdefault((low, high), value) != value:
            raise InputError(f"{where}: the pair is given twice, with different values. Remove one.")
    count = len(position)
    own, loadings = np.ones(count), [np.zeros((count, 0))]
    if pairs := {pair: value for pair, value in pairs.items() if value}:
        upper = sparse.csr_array((list(pairs.values()), tuple(np.array(list(pairs)).T)), (count, count))
        labels = connected_components(upper, directed=False)[1]
        for label in np.flatnonzero(np.bincount(labels) > 1):
            members = np.flatnonzero(labels == label)
            block = upper[members][:, members].toarray()
            sizes, directions = np.linalg.eigh(block + block.T + np.eye(len(members)))
            if sizes[0] < 1e-10:
                names = ", ".join(setup.tags[each] for each in members[np.abs(directions[:, 0]) > 0.05])
                raise InputError(
                    f"reconcile.correlations: those among {names} are not positive definite, so no errors can have "
                    "them all at once. Check their signs, or make them smaller."
                )
            own[members] = np.sqrt(sizes[0])
            loadings.append(np.zeros((count, len(members) - 1)))
            loadings[-1][members] = directions[:, 1:] * np.sqrt(sizes[1:] - sizes[0])
    return own, np.hstack(loadings)
