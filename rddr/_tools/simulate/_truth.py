"""What every tag would truly be, given the inputs in a record."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rddr._base._errors import InputError, SimulationError, at
from rddr._case._start import InputFinder, initial_state
from rddr._contracts._model import Array
from rddr._contracts._simulator import Sensitivities, Simulator
from rddr._data import Record, read_record
from rddr._derivatives import sensitivities_of
from rddr._estimation._engine import LEFT_OUT
from rddr._estimation._samples import Data, Progress, model_times
from rddr._reconcile._batch import reconcile_record

if TYPE_CHECKING:
    from rddr._case._setup import Setup

TOLERANCE = 1e-7
"""Of a step in time, relative to each state's magnitude."""


@dataclass(frozen=True)
class Truth:
    """A record without errors. Tags are in their own units, and a row whose status is not "ok" is NaN."""

    values: pd.DataFrame
    sigmas: pd.DataFrame
    """Of a reading of each value, as the case gives them."""
    status: pd.Series
    notes: list[str]


def simulate(setup: Setup, data: Data = None, progress: Progress | None = None) -> Truth:
    """Run the model through a record, which needs only the tags that give the inputs.

    A row's inputs hold until the next row, and a missing one keeps its last value. A dynamic run starts, and starts
    again after a row that failed or was left out, from the case's start values and otherwise at steady state. A model
    that is only balances has no inputs: its truth is the reconciled record.
    """
    record = read_record(setup.case, data, required=(), time_unit=setup.time_unit)
    setup.use_sigmas(record.measured_sigmas)
    return simulate_record(setup, record, progress)


def simulate_record(setup: Setup, record: Record, progress: Progress | None = None) -> Truth:
    """`simulate`, for a caller that has the record."""
    try:
        with closing(setup.model), at(setup.case.path):
            if isinstance(setup.model, Simulator):
                values, status, notes = _run(setup, setup.model, record, progress)
            elif record.readings.isna().all(axis=None):
                raise SimulationError("a model of balances is simulated from readings. Add a column for each tag")
            else:
                result = reconcile_record(setup, record, progress)
                values, status = result.reconciled.to_numpy(), result.samples["status"].tolist()
                notes = ["This model is only balances, so the true values are the data, reconciled."]
    except SimulationError as error:
        raise InputError(f"{record.source}: {str(error).rstrip('.')}.") from None
    if "ok" not in status:
        reason = next((each for each in status if each != LEFT_OUT), LEFT_OUT).rstrip(".")
        remedy = "" if ". " in reason else " Check the inputs, and the units of their tags."
        raise InputError(f"{record.source}: no row can be simulated: {reason}.{remedy}")
    index = record.readings.index
    tables = (pd.DataFrame(each, index, setup.tags) for each in (values, setup.sigmas(values, record.sigmas)))
    return Truth(next(tables), next(tables), pd.Series(status, index), [*notes, *record.warnings])


def _run(
    setup: Setup, model: Simulator, record: Record, progress: Progress | None
) -> tuple[Array, list[str], list[str]]:
    held = record.readings.mask(np.broadcast_to(record.left_out[:, None], record.readings.shape)).ffill().bfill()
    readings = setup.to_model(held.to_numpy())
    times, dynamic = model_times(setup, record), setup.mode == "dynamic"
    solver = sensitivities_of(model, np.empty(0, np.intp), setup.measured)
    schedule = _Schedule(setup, model, readings)
    values, status = np.full(readings.shape, np.nan), [LEFT_OUT] * len(readings)
    state, inputs = None, np.empty(0)
    for row in range(len(readings)):
        before, state = state, None
        if record.left_out[row]:
            continue
        try:
            if dynamic and before is not None:
                before = solver.step(before, inputs, times[row] - times[row - 1], TOLERANCE, derivatives=False).state
            inputs = schedule.inputs(row)
            if dynamic:
                start = _start(setup, solver, inputs) if before is None else before
                found = solver.observe(start, inputs, derivatives=False)
            else:
                guess = initial_state(setup, inputs) if before is None else before
                found = solver.steady(inputs, guess, derivatives=False)
            state, values[row], status[row] = found.state, found.values, "ok"
        except SimulationError as error:
            status[row] = str(error)
        if progress:
            progress(row + 1, len(readings))
    return setup.to_tags(values), status, schedule.notes()


class _Schedule:
    """The inputs at each row: from their own tags, and failing those as a reconciliation would start them."""

    def __init__(self, setup: Setup, model: Simulator, readings: Array) -> None:
        self._setup, self._finder, self._readings = setup, InputFinder(setup), readings
        self._places = model.places("input", "parameter")
        self._own: dict[int, Array] = {}
        for index, place in enumerate(self._places):
            tags = (setup.measured == place) & np.isfinite(readings[0])
            if tags.any():
                self._own[index] = np.median(readings[:, tags & setup.exact if setup.exact[tags].any() else tags], 1)
        self._first: Array | None = None
        self._moved = np.zeros(len(self._places), bool)

    def inputs(self, row: int) -> Array:
        inputs = self._finder.find(self._readings[row])
        for index, series in self._own.items():
            variable = self._setup.variables[self._places[index]]
            inputs[index] = series[row]
            if not variable.min <= series[row] <= variable.max:
                bounds = f"{variable.min:g} to {variable.max:g} {variable.unit or ''}".rstrip()
                raise SimulationError(f"the input {variable.name} is outside its bounds, {bounds}")
        self._first = inputs if self._first is None else self._first
        self._moved |= inputs != self._first
        return inputs

    def notes(self) -> list[str]:
        """Name the inputs that stood still for want of data: a misspelt column must not pass unseen."""
        variables = [self._setup.variables[place] for place in self._places]
        return [
            f"No column of the data gives {each.name} itself, and it stays at {value:g} {each.unit or ''}".rstrip()
            + "."
            for index, (each, value) in enumerate(
                zip(variables, () if self._first is None else self._first, strict=False)
            )
            if (each.role == "input" or self._places[index] in self._setup.measured)
            and index not in self._own
            and not self._moved[index]
        ]


def _start(setup: Setup, solver: Sensitivities, inputs: Array) -> Array:
    places = setup.model.places("state")
    given = [
        index for index, place in enumerate(places) if place in setup.beliefs and setup.beliefs[place].start is not None
    ]
    start = initial_state(setup, inputs)
    if len(given) == len(places):
        return start
    try:
        state = solver.steady(inputs, start, derivatives=False).state.copy()
    except SimulationError as error:
        raise SimulationError(
            f"there is no steady state to start from: {str(error).rstrip('.')}. If the model has none, give each "
            "state a start under [variables]"
        ) from None
    state[given] = start[given]
    return state
