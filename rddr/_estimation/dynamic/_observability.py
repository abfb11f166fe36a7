"""Which variables the tags determine, judged on a short imagined experiment around one row."""

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Mask
from rddr._estimation._engine import Structure
from rddr._estimation.dynamic._plant import Linearisation, Plant

SIMULATED_ROWS = 12
EXTRAPOLATED_ROWS = 12
EXCITATION = 0.03
ROUGH = 0.03
"""The integrator's tolerance here. What is unobservable stays so along any trajectory."""


def classify(plant: Plant, point: Linearisation, interval: float) -> Structure:
    """A variable is observable if the readings fix it, or the model forgets what they leave open.

    Args:
        plant: The simulator.
        point: Where the experiment starts.
        interval: The time between rows.
    """
    setup = plant.setup
    seen, last, sizes = _experiment(plant, point, interval)
    noise = 1e-8 if plant.sensitivities.exact else 1e-4

    def open_without(tag: int) -> Mask:
        rows = seen[:, np.arange(plant.tags) != tag].reshape(-1, seen.shape[2]) if seen.size else np.empty((0, 0))
        if not last.size:
            return np.zeros(len(last), bool)
        lengths = np.linalg.norm(rows, axis=1)
        rows = np.vstack((rows[lengths > 0] / lengths[lengths > 0, None], np.zeros((seen.shape[2],) * 2)))
        _, strengths, directions = np.linalg.svd(rows, full_matrices=False)
        left = np.linalg.norm(last @ directions[strengths <= noise * max(strengths[0], 1.0)].T, axis=1)
        return (left > 10 * noise * np.linalg.norm(last, axis=1)) & (left > 1e-4 * sizes)

    hidden = open_without(-1)[plant.tags : len(setup.wanted)]
    sees_state = plant.sees_state(point)
    # The only sensor of the states is checked for spikes, but an offset in it looks just like an error of the model.
    alone = [setup.exact[tag] or (sees_state[tag] and sees_state.sum() == 1) for tag in range(plant.tags)]
    lost = setup.kpis.uses @ np.isin(setup.kpis.places, setup.unmeasured[hidden])
    return Structure(
        undetermined=[name for name, each in zip(setup.kpis.names, lost, strict=True) if each],
        unobservable=[setup.variables[place].name for place in setup.unmeasured[hidden]],
        non_redundant=[name for tag, name in enumerate(setup.tags) if alone[tag] or open_without(tag)[tag]],
    )


def _experiment(plant: Plant, point: Linearisation, interval: float) -> tuple[Array, Array, Array]:
    """Wiggle the inputs over lengthening steps.

    Returns:
        By the unknown start values, each in its magnitude: the tags' derivatives at every row, and every variable's at
        the end. Then the variables' own magnitudes.
    """
    random, usual = np.random.default_rng(0), point.carried
    magnitudes = plant.magnitudes(usual)
    unknown = (~plant.fixed | (plant.noise != 0)) & ~plant.unsure
    unknown[plant.exact] = False
    by_start = np.diag(magnitudes)[:, unknown]
    sizes = np.abs(point.by_carried) @ magnitudes
    seen, transition = [point.by_carried[: plant.tags] @ by_start], np.eye(len(magnitudes))
    wiggled = plant.is_input & (plant.noise != 0)
    for row in range(SIMULATED_ROWS):
        try:
            plant.step(point, interval * 2 ** (row // 2), ROUGH)
            carried = point.next_carried.copy()
            carried[wiggled] = (usual + EXCITATION * magnitudes * random.uniform(-1, 1, len(carried)))[wiggled]
            try:
                ahead = plant.observe(carried, point.next_state, point.inputs)
            except SimulationError:
                ahead = plant.observe(point.next_carried, point.next_state, point.inputs)
        except SimulationError:
            if not row:
                raise  # Without a single step, every unread state would seem unobservable.
            break
        transition, point = point.transition, ahead
        by_start = transition @ by_start
        seen.append(point.by_carried[: plant.tags] @ by_start)
    for _ in range(EXTRAPOLATED_ROWS):
        transition = transition @ transition
        if np.abs(transition * magnitudes / magnitudes[:, None]).max() > 1e4:
            break
        by_start = transition @ by_start
        seen.append(point.by_carried[: plant.tags] @ by_start)
    stacked = np.array(seen)
    # A reading that has all but forgotten the start would otherwise offer its rounding error as information.
    stacked[np.linalg.norm(stacked, axis=2) < 1e-9 * sizes[: plant.tags]] = 0.0
    return stacked, point.by_carried @ by_start, sizes
