"""Dynamic reconciliation over a moving window.

`_engine` begins and ends runs, and `_run` takes in a row: `_window` simulates, `_screening` tells moves from bad
readings, `_biases` weighs the steps of an input's only meter, `_upsets` frees lost states, `_pace` learns how quickly
the inputs change, and `_solution` hands `_problem` to the optimiser.
"""

from rddr._base._errors import InputError
from rddr._case._setup import Setup
from rddr._case._steady_settings import SteadySettings
from rddr._estimation._engine import Engine
from rddr._estimation.dynamic._engine import Horizon


def build(setup: Setup) -> Engine:
    """The engine for a case in dynamic mode."""
    for key, field in SteadySettings.model_fields.items():
        if getattr(setup.settings, key) != field.get_default(call_default_factory=True):
            raise InputError(
                f'reconcile.{key}: this applies to steady reconciliation. Remove it, or set mode = "steady".'
            )
    return Horizon(setup)
