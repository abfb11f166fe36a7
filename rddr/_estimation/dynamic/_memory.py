"""What a run that has failed hands on to the next."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array
from rddr._estimation.dynamic._solution import Solved


@dataclass(frozen=True)
class Memory:
    """The carried values and their standard deviations. In mid-record they take the place of the case's `start`."""

    carried: Array
    spreads: Array

    @classmethod
    def of(cls, solved: Solved, age: int, time: float) -> Memory:
        """The newest estimate of a run of `age` rows, stepped on to `time` if the simulator can do that."""
        window, path = solved.window, solved.trajectory.carried
        plant, row = window.plant, window.rows[-1]
        assert row.anchor is not None
        spreads = np.linalg.norm(solved.newest_root, axis=1)
        carried = row.anchor.carried.copy()
        certain, duration = (spreads == 0) & plant.fixed, time - row.time
        # Failing a whole step, a state that is known exactly, such as a clock, keeps its rate.
        if len(path) > 1:
            carried += certain * (path[-1] - path[-2]) * duration / (row.time - window.rows[-2].time)
        for share in (1.0, 1e-4):
            with suppress(SimulationError):
                anchor = row.anchor.unstepped()
                plant.step(anchor, share * duration, window.tolerance)
                move = plant.observe(anchor.next_carried, anchor.next_state, anchor.inputs).carried - anchor.carried
                carried = anchor.carried + move / np.where(certain, share, 1.0)
                break
        if age == 1:
            # The readings of a run's only row may have been absurd, so what it began with is handed on.
            carried = np.where(certain, carried, window.mean)
            spreads = np.linalg.norm(window.root, axis=1)
        size = plant.states + len(plant.free)  # A bias must show itself anew.
        return cls(carried[:size], spreads[:size])
