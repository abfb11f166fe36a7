"""Layer 3: a simulator's derivatives, exact from its equations or else by finite differences."""

from rddr._contracts._model import Indices
from rddr._contracts._simulator import Sensitivities, Simulator
from rddr._derivatives._differences import FiniteDifferences


def sensitivities_of(simulator: Simulator, free: Indices, wanted: Indices) -> Sensitivities:
    """The simulator with derivatives: its own, or else finite differences.

    Args:
        simulator: The model.
        free: The places in `inputs` to differentiate by.
        wanted: The places in `variables` whose values are asked for, of any role.
    """
    return simulator._own_sensitivities(free, wanted) or FiniteDifferences(simulator, free, wanted)
