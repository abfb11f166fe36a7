"""A case's plant as it truly is."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._case._case import Case
from rddr._case._setup import Setup
from rddr._contracts._model import Mask
from rddr._contracts._simulator import Simulator
from rddr._data import Record, read_record
from rddr._reconcile._batch import reconcile, reconcile_record
from rddr._tools.simulate._truth import simulate_record
from rddr_benchmarks._closure import Closure, linearise
from rddr_benchmarks._scenario import Scenario


@dataclass(frozen=True)
class TrueRun:
    """The rows of one run, free of error. Tags are in their own units."""

    values: pd.DataFrame
    sigmas: pd.DataFrame
    unmeasured: pd.DataFrame
    time_unit: str | None
    auto_sigmas: dict[str, float]
    closure: Closure | None
    simulated: bool
    """Whether each row takes a simulator, and so is slow beside a row of balances."""
    recorded: Record | None = None
    """The readings, if they are a user's own. `values` may then have gaps."""
    recorded_errors: Mask | None = None
    """Which of those readings have a gross error, if that is known."""

    @property
    def labelled(self) -> bool:
        """Whether every gross error is known, so that detection can be scored."""
        return self.recorded is None or self.recorded_errors is not None

    @property
    def left_out(self) -> Mask:
        """The rows that no method is given."""
        return np.zeros(len(self.values), bool) if self.recorded is None else self.recorded.left_out


@dataclass(frozen=True, eq=False)
class SimulatedPlant:
    """A case, and the true inputs that drive it: a table or a file with its tags' columns.

    Without them, they are the `inputs.csv` beside the case, or else the case's own data, reconciled.
    """

    name: str
    case: Case
    inputs: pd.DataFrame | Path | None = None

    def truth(self, scenario: Scenario) -> TrueRun:
        """The plant as the scenario changes it, over the rows of one of its runs."""
        setup = Setup(self.case.replace(scenario.plant))
        if setup.tags != list(self.case.tags):
            raise InputError("plant: it must have the case's tags. Change only keys of tags that the case has.")
        auto = read_record(self.case, time_unit=setup.time_unit).auto_sigmas if setup.awaits_sigmas else {}
        setup.use_sigmas(auto)
        record = self._inputs(setup)
        inputs = record.readings[~record.left_out].dropna(how="all")
        rows = scenario.rows or (len(inputs) if setup.mode == "dynamic" or scenario.needs_time else 1)
        if rows == 1 and (scenario.needs_time or setup.mode == "dynamic"):
            raise InputError("rows: a dynamic case, or a fault that takes time, needs more than one. Set rows = 100.")
        if rows > len(inputs) and setup.mode == "dynamic":
            raise InputError(f"rows: the inputs have only {len(inputs)}. Ask for fewer, or give longer inputs.")

        inputs = inputs.head(rows)
        record = replace(record, readings=inputs, left_out=np.zeros(len(inputs), bool))
        values, unmeasured = _solve(setup, record)
        if rows > len(values):
            again, numbers = np.arange(rows) % len(values), pd.RangeIndex(1, rows + 1, name="time")
            values, unmeasured = (each.iloc[again].set_axis(numbers) for each in (values, unmeasured))
        sigmas = pd.DataFrame(setup.sigmas(values.to_numpy()), values.index, values.columns)
        closure = linearise(setup, values.to_numpy()[:1], unmeasured.head(1), sigmas.to_numpy()[:1])
        simulated = isinstance(setup.model, Simulator)
        return TrueRun(values, sigmas, unmeasured, record.time_unit, auto, closure, simulated)

    @property
    def origin(self) -> str:
        """Where the truth comes from, in words."""
        if self._source is None:
            return f"truth from {Path(self.case.data.file or '').name}, reconciled by the case's own method"
        return f"truth from {self._source.name if isinstance(self._source, Path) else 'the given values'}"

    @property
    def _source(self) -> pd.DataFrame | Path | None:
        beside = self.case.folder / "inputs.csv"
        return beside if self.inputs is None and self.case.path and beside.is_file() else self.inputs

    def _inputs(self, setup: Setup) -> Record:
        case, source, unit = self.case, self._source, setup.time_unit
        if source is not None:
            reader = case.replace({"data": {}}) if isinstance(source, pd.DataFrame) else case
            return read_record(reader, source, required=(), time_unit=unit)
        if not case.data.file:
            raise InputError('the case has no data to drive it. Give it inputs = "FILE", or a table of true values.')
        record, result = read_record(case, time_unit=unit), reconcile(case)
        return replace(record, readings=result.reconciled if result.smoothed is None else result.smoothed)


def estimated(unmeasured: pd.DataFrame) -> pd.DataFrame:
    """A result's unmeasured variables, without their sigmas."""
    return unmeasured.iloc[:, ::2]


def _solve(setup: Setup, record: Record) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The true values of the tags, and of the unmeasured variables."""
    try:
        if isinstance(setup.model, Simulator):
            values, unmeasured, status = _simulate(setup, record)
        else:
            result = reconcile_record(setup, record)
            values, unmeasured, status = result.reconciled, estimated(result.unmeasured), list(result.samples["status"])
    finally:
        setup.model.close()
    for row, reason in enumerate(status, 1):
        if reason != "ok":
            raise InputError(f"{record.source}: the true plant has no solution at row {row}: {reason.rstrip('.')}.")
    if len(unknown := values.columns[values.isna().any()]):
        raise InputError(f"{record.source}: this does not determine the true value of {unknown[0]}. Add it.")
    return values, unmeasured


def _simulate(setup: Setup, record: Record) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """A simulation reports tags, so each unmeasured variable is given one that has no readings."""
    hidden = [setup.variables[place] for place in setup.unmeasured]
    extra = {f"(true) {each.name}": each.name for each in hidden if each.role != "parameter"}
    tags = setup.case.model_dump(exclude_unset=True)["tags"]
    watched = Setup(setup.case.replace({"tags": tags | {tag: {"variable": extra[tag], "sigma": 1} for tag in extra}}))
    truth = simulate_record(watched, replace(record, readings=record.readings.reindex(columns=watched.tags)))
    table, status = truth.values, list(truth.status)
    parameters = {each.name: each.value for each in setup.variables if each.role == "parameter"}
    unmeasured = table[list(extra)].rename(columns=extra)
    return table[setup.tags], unmeasured.join(pd.DataFrame(parameters, table.index, dtype=float)), status
