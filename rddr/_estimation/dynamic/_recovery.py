"""What a run that has failed hands on to the next."""

from contextlib import suppress

import numpy as np

from rddr._base._errors import SimulationError
from rddr._estimation.dynamic._beginning import Memory
from rddr._estimation.dynamic._plant import Plant
from rddr._estimation.dynamic._run import Run
from rddr._numerics._reductions import lengths


def memory_of(plant: Plant, run: Run, time: float) -> Memory:
    """The newest estimate, stepped on to `time` if the simulator can do that."""
    carried, duration = run.point.carried.copy(), time - run.clock.time
    sigmas = np.sqrt(np.abs(run.inference.covariance.diagonal()[: len(carried)]))
    certain = (sigmas == 0) & plant.fixed
    # Failing a whole step, a state that is known exactly, such as a clock, keeps its rate.
    if len(run.steps) > 1:
        earlier = run.steps[-2]
        carried += certain * (carried - earlier.sample.point.carried) * duration / (run.clock.time - earlier.row.time)
    for share in (1.0, 1e-4):
        with suppress(SimulationError):
            point = run.point.unstepped()
            plant.step(point, share * duration, run.tolerance)
            move = plant.observe(point.next_carried, point.next_state, point.inputs).carried - point.carried
            carried = point.carried + move / np.where(certain, share, 1.0)
            break
    if not run.clock.intervals:
        # The readings of a run's only row may have been absurd, so what it began with is handed on.
        return Memory(np.where(certain, carried, run.start.mean), lengths(run.start.root))
    return Memory(carried, sigmas)
