"""Which variables the tags determine, judged on a short imagined experiment around the first row."""

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Mask
from rddr._estimation._engine import Structure
from rddr._estimation.dynamic._window import Window

SIMULATED_ROWS = 12
EXTRAPOLATED_ROWS = 12
EXCITATION = 0.03
ROUGH = 0.03
"""The integrator's tolerance here. What is unobservable stays so along any trajectory."""


def classify(window: Window, interval: float) -> Structure:
    """A variable is observable if the readings fix it, or the model forgets what they leave open.

    Args:
        window: The belief at the first row.
        interval: The time between rows.
    """
    plant, setup = window.plant, window.plant.setup
    seen, last, sizes = _experiment(window, interval)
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
    anchor = plant.observe(window.mean, window.state, window.inputs)
    sees_state = plant.sees_state(anchor)
    # The only sensor of the states is checked for spikes, but an offset in it looks just like an error of the model.
    alone = [setup.exact[tag] or (sees_state[tag] and sees_state.sum() == 1) for tag in range(plant.tags)]
    return Structure(
        unobservable=[setup.variables[place].name for place in setup.unmeasured[hidden]],
        non_redundant=[name for tag, name in enumerate(setup.tags) if alone[tag] or open_without(tag)[tag]],
    )


def _experiment(window: Window, interval: float) -> tuple[Array, Array, Array]:
    """Wiggle the inputs over lengthening steps.

    Returns:
        By the unknown start values, each in its magnitude: the tags' derivatives at every row, and every variable's at
        the end. Then the variables' own magnitudes.
    """
    plant, random = window.plant, np.random.default_rng(0)
    magnitudes = plant.magnitudes(window.mean)
    unknown = ~plant.fixed | (plant.noise != 0)
    unknown[plant.exact] = False
    by_start = np.diag(magnitudes)[:, unknown]
    anchor = plant.observe(window.mean, window.state, window.inputs)
    sizes = np.abs(anchor.by_carried) @ magnitudes
    seen, transition = [anchor.by_carried[: plant.tags] @ by_start], np.eye(len(magnitudes))
    wiggled = plant.is_input & (plant.noise != 0)
    for row in range(SIMULATED_ROWS):
        try:
            plant.step(anchor, interval * 2 ** (row // 2), ROUGH)
            carried = anchor.next_carried.copy()
            carried[wiggled] = (window.mean + EXCITATION * magnitudes * random.uniform(-1, 1, len(carried)))[wiggled]
            try:
                ahead = plant.observe(carried, anchor.next_state, window.inputs)
            except SimulationError:
                ahead = plant.observe(anchor.next_carried, anchor.next_state, window.inputs)
        except SimulationError:
            if not row:
                raise  # Without a single step, every unread state would seem unobservable.
            break
        transition, anchor = anchor.transition, ahead
        by_start = transition @ by_start
        seen.append(anchor.by_carried[: plant.tags] @ by_start)
    for _ in range(EXTRAPOLATED_ROWS):
        transition = transition @ transition
        if np.abs(transition * magnitudes / magnitudes[:, None]).max() > 1e4:
            break
        by_start = transition @ by_start
        seen.append(anchor.by_carried[: plant.tags] @ by_start)
    stacked = np.array(seen)
    # A reading that has all but forgotten the start would otherwise offer its rounding error as information.
    stacked[np.linalg.norm(stacked, axis=2) < 1e-9 * sizes[: plant.tags]] = 0.0
    return stacked, anchor.by_carried @ by_start, sizes
