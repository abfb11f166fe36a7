"""Dynamic reconciliation: moving-horizon estimation on the error model of `errors`.

`_engine` begins and ends runs, and `_run` takes in a row with one step of the filter. Where that is not the window's
solution, `_window` hands the problem to the optimiser. `_hindsight` smooths the rows that leave.
"""

from rddr._base._errors import InputError
from rddr._case._setup import Setup
from rddr._case._steady_settings import STEADY_KEYS, SteadySettings
from rddr._estimation._engine import Engine
from rddr._estimation.dynamic._engine import DynamicEngine


def build(setup: Setup) -> Engine:
    """The engine for a case in dynamic mode."""
    for key in STEADY_KEYS:
        if getattr(setup.settings, key) != SteadySettings.model_fields[key].get_default(call_default_factory=True):
            raise InputError(
                f'reconcile.{key}: this applies to steady reconciliation. Remove it, or set mode = "steady".'
            )
    return DynamicEngine(setup)
