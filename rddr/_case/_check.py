"""Checks of a model at a record's typical readings: whether it accepts them, and how good its reduction is there."""

import numpy as np

from rddr._base._errors import InputError, SimulationError
from rddr._case._setup import Setup
from rddr._case._start import initial_state, nominal_inputs
from rddr._contracts._model import Array
from rddr._contracts._simulator import Simulator
from rddr._data import Record
from rddr._derivatives import sensitivities_of

_SAMPLED_ROWS = 10_000


def typical_readings(setup: Setup, record: Record) -> Array:
    """Each tag's median in the model's unit, which neither a gross error nor a start-up sets. NaN if it never reads."""
    kept = np.flatnonzero(~record.left_out)
    return setup.to_model(record.readings.iloc[kept[:: -(-len(kept) // _SAMPLED_ROWS)]].median().to_numpy())


def check_inputs(setup: Setup, record: Record) -> None:
    """Refuse a record whose typical readings give inputs that the model cannot have, such as more distillate than feed.

    A robust fit would only set one of those tags aside, and call it biased.
    """
    validate = getattr(setup.model, "validate", None)
    if validate is None or not isinstance(setup.model, Simulator):
        return
    try:
        inputs = nominal_inputs(setup, typical_readings(setup, record))
    except SimulationError:
        return  # With no inputs to judge, the run itself says what is lacking.
    try:
        validate(inputs, None)
    except SimulationError as error:
        raise InputError(
            f"{record.source}: at the typical readings, {str(error).rstrip('.')}. If a meter is broken, remove its "
            "tag; if the plant stood still, name that in data.leave_out."
        ) from None


def reduction_errors(setup: Setup, readings: Array | None) -> Array | None:
    """For each tag, the model's steady state less that of its `_reference`, in sigmas. None if it has no reference.

    An exact tag gets NaN. Raises `SimulationError` if either model has no steady state at the readings.
    """
    model = setup.model
    if not isinstance(model, Simulator) or (full := model.full_model()) is None:
        return None
    try:
        inputs = nominal_inputs(setup, readings)
        fixed = np.empty(0, np.intp)
        ours = sensitivities_of(model, fixed, setup.measured).steady(inputs, initial_state(setup, inputs), False).values
        # Matched by name: the two models need not order their variables alike.
        given = {
            model.variables[at].name: value
            for at, value in zip(model.places("input", "parameter"), inputs, strict=True)
        }
        variables = [full.variables[place] for place in full.places("input", "parameter")]
        full_inputs = np.array([given.get(each.name, each.value) for each in variables], dtype=float)
        wanted = np.array([full.position[model.variables[place].name] for place in setup.measured], dtype=np.intp)
        theirs = setup.to_tags(sensitivities_of(full, fixed, wanted).steady(full_inputs, None, False).values)
    finally:
        model.close()
        full.close()
    return (setup.to_tags(ours) - theirs) / np.where(setup.exact, np.nan, setup.sigmas(theirs))
