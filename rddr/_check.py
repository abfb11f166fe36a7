"""How far an approximate model is from the full one."""

import numpy as np

from rddr._data import read_record
from rddr._model import Array
from rddr._reconciler import Data
from rddr._setup import Setup
from rddr._simulator import Simulator
from rddr._start import initial_state, nominal_inputs

ROWS = 10
"""The operating point is the median of this many first readings, so that one gross error does not set it."""


def reduction_errors(setup: Setup, data: Data = None) -> Array | None:
    """For each tag, the model's steady state less that of its `reference`, in sigmas. None if it has no reference.

    An exact tag gets NaN. Raises `SimulationError` if either model has no steady state at the first readings.
    """
    model = setup.model
    if not isinstance(model, Simulator) or (full := model.reference()) is None:
        return None
    try:
        inputs = nominal_inputs(setup, _first_readings(setup, data))
        fixed = np.empty(0, np.intp)
        ours = model.sensitivities(fixed, setup.measured).steady(inputs, initial_state(setup, inputs), False).values
        # Matched by name: the two models need not order their variables alike.
        given = {
            model.variables[at].name: value
            for at, value in zip(model.places("input", "parameter"), inputs, strict=True)
        }
        variables = [full.variables[place] for place in full.places("input", "parameter")]
        full_inputs = np.array([given.get(each.name, each.value) for each in variables], dtype=float)
        wanted = np.array([full.position[model.variables[place].name] for place in setup.measured], dtype=np.intp)
        theirs = setup.to_tags(full.sensitivities(fixed, wanted).steady(full_inputs, None, False).values)
    finally:
        model.close()
        full.close()
    return (setup.to_tags(ours) - theirs) / np.where(setup.exact, np.nan, setup.sigmas(theirs))


def _first_readings(setup: Setup, data: Data) -> Array | None:
    if data is None and not setup.case.data.file:
        return None
    record = read_record(setup.case, data, time_unit=setup.time_unit)
    kept = record.readings[~record.left_out]
    return setup.to_model(np.array([column.dropna().iloc[:ROWS].median() for _, column in kept.items()]))
