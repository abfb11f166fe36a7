"""A plant with room for a bias in each meter that is an input's only one. `_biases` decides when one has appeared."""

from __future__ import annotations

from typing import Any

import numpy as np

from rddr._contracts._model import Array
from rddr._estimation.dynamic._plant import Anchor, Plant
from rddr._estimation.dynamic._window import Reach, Window


class BiasedPlant(Plant):
    """The biases end the carried vector, and are exactly 0 until a window opens them.

    A biased tag's value is what its meter would read. The true values end the observed ones, and have the bounds.
    """

    def __init__(self, plain: Plant, input_of: dict[int, int], resolutions: Array) -> None:
        vars(self).update(vars(plain))
        tags, self.input_of = np.array(list(input_of)), input_of
        self._plain, self.biased, count = plain, tags, len(tags)

        def padded(array: np.ndarray, fill: Any) -> np.ndarray:
            return np.append(array, np.full(count, fill))

        def moved(array: np.ndarray, fill: Any) -> np.ndarray:
            array = np.append(array, array[tags])
            array[tags] = fill
            return array

        self.places, self.undeclared = padded(plain.places, -1), padded(plain.undeclared, False)
        self.lower, self.upper = padded(plain.lower, -np.inf), padded(plain.upper, np.inf)
        self.scales, self.noise = np.append(plain.scales, resolutions), padded(plain.noise, 0.0)
        self.is_state, self.is_input = padded(plain.is_state, False), padded(plain.is_input, False)
        self.restless, self.fixed = padded(plain.restless, False), padded(plain.fixed, True)
        self._identity = np.eye(len(self.places))

        self.observed = np.append(plain.observed, plain.observed[tags])
        self.observed_lower = moved(plain.observed_lower, -np.inf)
        self.observed_upper = moved(plain.observed_upper, np.inf)
        self.limits = np.array((self.observed_lower, self.observed_upper))[:, None]
        self._change_limits, self._change_shares = moved(plain._change_limits, np.inf), moved(plain._change_shares, 0)
        self.reported = np.arange(len(plain.setup.wanted))
        self.reported[tags] = len(plain.observed) + np.arange(count)

    def observe(self, carried: Array, state: Array, inputs: Array, derivatives: bool = True) -> Anchor:
        size, tags = len(self._plain.places), self.biased
        anchor = self._plain.observe(carried[:size], state, inputs, derivatives)
        anchor.carried = np.concatenate((anchor.carried, carried[size:]))
        anchor.values = np.concatenate((anchor.values, anchor.values[tags]))
        anchor.values[tags] += carried[size:]
        if derivatives:
            slopes, anchor.by_carried = anchor.by_carried, np.zeros((len(self.observed), len(carried)))
            anchor.by_carried[:, :size] = np.concatenate((slopes, slopes[tags]))
            anchor.by_carried[tags, np.arange(size, len(carried))] = 1.0
        return anchor


def with_room_for_biases(empty: Window, resolutions: Array, sigmas: Array) -> tuple[Window, Array]:
    """What `begin` gives, for a `BiasedPlant` if some input has one meter and some sensor could contradict it."""
    plant = empty.plant
    anchor = plant.observe(empty.mean, empty.state, empty.inputs)
    telling = plant.sees_state(anchor)
    shows = (anchor.by_carried[: plant.tags] != 0) & plant.restless & (~telling & (sigmas > 0))[:, None]
    input_of = {int(tag): int(carried) for tag, carried in np.argwhere(shows & (shows.sum(axis=0) == 1))}
    if not (input_of and telling.any()):
        return empty, resolutions
    tags = list(input_of)
    biased, resolutions = BiasedPlant(plant, input_of, sigmas[tags]), np.append(resolutions, sigmas[tags])
    reachable = empty.reachable
    if reachable is not None:
        reachable = np.hstack((reachable, reachable[:, tags]))
        reachable[:, tags] = biased.limits[:, 0, tags]
    mean, root = np.pad(empty.mean, (0, len(tags))), np.pad(empty.root, ((0, len(tags)), (0, 0)))
    return empty.but(plant=biased, mean=mean, root=root, reach=Reach(resolutions), reachable=reachable), resolutions
