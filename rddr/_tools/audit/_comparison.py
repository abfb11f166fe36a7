"""Each laboratory result beside the prediction for the time at which its sample was taken."""

from __future__ import annotations

from collections import Counter
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rddr._base._errors import InputError, SimulationError, at, nearest
from rddr._base._wording import count, first_few, percent
from rddr._case._case import Case
from rddr._case._setup import Setup
from rddr._case._warnings import doubts
from rddr._contracts._model import Array, Indices, Mask
from rddr._data import Record
from rddr._data._dates import SECOND
from rddr._estimation._samples import Data, Progress, read
from rddr._tools.audit._sensor import Sensor, laboratory_tags
from rddr._tools.audit._settings import AuditSettings

MIN_RESULTS = 5
NO_INPUTS = "an input has no reading near that time"


@dataclass(frozen=True)
class LaboratoryComparison:
    """A row for each time with a result, and a column for each laboratory tag, in that tag's unit.

    Attributes:
        times: When the samples were taken.
        elapsed: The same as numbers, in the unit of `delays`.
        delays: For each tag, how long after that its results arrive.
        status: For each row, "ok" or why it has no prediction.
        slopes: Of the predictions (row, tag, source), by the `inputs` and then the `parameters`.
        input_variances: Of the inputs' readings (row, input).
        covariance: Of the parameters; 0 for those whose uncertainty the case does not give.
    """

    source: str
    tags: list[str]
    units: list[str]
    times: pd.Index
    elapsed: Array
    delays: Array
    status: list[str]
    results: Array
    variances: Array
    predictions: Array
    inputs: list[str]
    parameters: list[str]
    readings: Array
    slopes: Array
    input_variances: Array
    covariance: Array
    notes: list[str]

    @property
    def residuals(self) -> Array:
        """Measured less calculated."""
        return self.results - self.predictions

    def measurement_covariance(self) -> Array:
        """Of the residuals of a perfect model (row, tag, tag): B_x V_x B_x' + V_y."""
        slopes = self.slopes[:, :, : len(self.inputs)]
        from_inputs = np.einsum("rai,ri,rbi->rab", slopes, self.input_variances, slopes)
        return from_inputs + np.nan_to_num(self.variances)[:, :, None] * np.eye(len(self.tags))


def compare(
    case: Case, settings: AuditSettings, data: Data = None, progress: Progress | None = None
) -> LaboratoryComparison:
    """Read the record, and predict each of its laboratory results."""
    setup = Setup(case)
    with closing(setup.model):
        record = read(setup, data)
        with at(case.path):
            laboratory = laboratory_tags(setup, settings.laboratory, record.readings.to_numpy())
            comparison = _compare(setup, settings, record, laboratory, progress)
    for tag, residuals, results in zip(comparison.tags, comparison.residuals.T, comparison.results.T, strict=True):
        if (usable := int(np.isfinite(residuals).sum())) < MIN_RESULTS:
            lost = Counter(np.array(comparison.status)[np.isfinite(results) & np.isnan(residuals)].tolist())
            why = f"For {lost.most_common(1)[0][1]:,}: {lost.most_common(1)[0][0]}." if lost else "Use a longer record."
            raise InputError(
                f"{record.source}: {tag} has {count(usable, 'result')} with a prediction, and an audit needs "
                f"{MIN_RESULTS}. {why}"
            )
    return comparison


def _compare(
    setup: Setup, settings: AuditSettings, record: Record, laboratory: Mask, progress: Progress | None
) -> LaboratoryComparison:
    sensor = Sensor(setup, laboratory)
    tags = [tag for tag, chosen in zip(setup.tags, laboratory, strict=True) if chosen]
    notes = [*setup.model.notes, *record.notes, *doubts(setup, record)]
    table, sigmas = _valid(setup, record, notes)
    rows = np.flatnonzero(np.isfinite(table[:, laboratory]).any(axis=1))
    elapsed = record.elapsed
    readings, input_variances = _inputs(setup, sensor.inputs, table, sigmas, elapsed if record.timed else None, rows)

    predictions = np.full((len(rows), len(tags)), np.nan)
    slopes = np.full((*predictions.shape, len(sensor.inputs) + len(sensor.constants)), np.nan)
    status = []
    for row, inputs in enumerate(readings):
        try:
            if np.isfinite(inputs).all():
                predictions[row], slopes[row] = sensor.predict(inputs)
            status.append("ok" if np.isfinite(inputs).all() else NO_INPUTS)
        except SimulationError as error:
            status.append(str(error).rstrip("."))
        if progress:
            progress(row + 1, len(rows))

    factors, offsets = setup.factors[laboratory], setup.offsets[laboratory]
    results = table[rows][:, laboratory]
    lost = Counter(reason for reason in status if reason != "ok")
    notes += [f"{count(number, 'sample')} not compared: {reason}." for reason, number in lost.items()]
    for tag, values in zip(tags, results.T, strict=True):
        if tag in record.auto_sigmas:
            notes.append(
                f'The sigma of {tag} is "auto", which takes the product\'s changes between results for noise. '
                "Give the method's repeatability instead."
            )
        repeats = np.diff(values[np.isfinite(values)]) == 0
        if len(repeats) > MIN_RESULTS and repeats.mean() > 0.7:
            raise InputError(
                f"tags.{tag}: {percent(repeats.mean())} of its readings repeat the one before, so they are not "
                f'separate results. Add held = ["{tag}"] under [data].'
            )
    if (unused := ~laboratory & ~np.isin(setup.measured, sensor.inputs)).any():
        notes.append(
            f"Not used, being neither inputs nor laboratory: {first_few(np.array(setup.tags)[unused].tolist())}."
        )
    names = [each.name for each in setup.variables]
    return LaboratoryComparison(
        source=record.source,
        tags=tags,
        units=[setup.units[tag] for tag in tags],
        times=record.readings.index[rows],
        elapsed=elapsed[rows],
        delays=np.array([_delay(setup, record, tag) for tag in tags]),
        status=status,
        results=results,
        variances=sigmas[rows][:, laboratory] ** 2,
        predictions=(predictions - offsets) / factors,
        inputs=[" and ".join(np.array(setup.tags)[setup.measured == place]) for place in sensor.inputs],
        parameters=[names[place] for place in sensor.constants],
        readings=readings,
        slopes=slopes / factors[:, None],
        input_variances=input_variances,
        covariance=_covariance(setup, settings, sensor.constants, notes),
        notes=notes,
    )


def _delay(setup: Setup, record: Record, tag: str) -> float:
    """In seconds where the record has dates, and otherwise in its own numbers."""
    delay, clock = setup.case.tags[tag].delay, record.clock
    unit = setup.case.model.get("time_unit") if clock.dated else setup.time_unit
    return clock.span(delay, unit) / (SECOND if clock.dated else 1) if delay else 0.0


def _valid(setup: Setup, record: Record, notes: list[str]) -> tuple[Array, Array]:
    """The readings that can be used, and their sigmas."""
    table = np.where(record.left_out[:, None], np.nan, record.readings.to_numpy())
    sigmas = setup.sigmas(table)
    low, high = np.array([(setup.variables[place].min, setup.variables[place].max) for place in setup.measured]).T
    values = setup.to_model(table)
    invalid = np.isfinite(table) & ((values < low) | (values > high) | np.isnan(sigmas))
    for tag, number in zip(setup.tags, invalid.sum(axis=0).tolist(), strict=True):
        if number:
            notes.append(f"Not used: {count(number, 'reading')} of {tag}, out of bounds or with a sigma of 0.")
    return np.where(invalid, np.nan, table), sigmas


def _inputs(
    setup: Setup, places: Indices, table: Array, sigmas: Array, times: Array | None, rows: Indices
) -> tuple[Array, Array]:
    """Each input at these rows, and its variance: the weighted mean of its tags' nearest readings."""
    weights, sums = np.zeros((2, len(rows), len(places)))
    for column, place in enumerate(places):
        for tag in np.flatnonzero(setup.measured == place):
            near = rows if times is None else _nearest(times, np.isfinite(table[:, tag]), rows)
            values = table[near, tag] * setup.factors[tag] + setup.offsets[tag]
            # An exact tag outweighs all others.
            weight = 1 / np.maximum(sigmas[near, tag] * abs(setup.factors[tag]), 1e-100) ** 2
            weights[:, column] += np.where(np.isfinite(values), weight, 0)
            sums[:, column] += np.where(np.isfinite(values), weight * values, 0)
    weights[weights == 0] = np.nan
    return sums / weights, np.where(weights > 1e199, 0, 1 / weights)


def _nearest(times: Array, present: Mask, rows: Indices) -> Indices:
    """For each row, the nearest that has a reading, if it is within one usual step; or else the row itself."""
    known = np.flatnonzero(present)
    if len(known) < 2:
        return rows
    after = np.searchsorted(times[known], times[rows]).clip(1, len(known) - 1)
    near = known[after - (times[rows] - times[known[after - 1]] <= times[known[after]] - times[rows])]
    # In a record of only the samples' own rows, a neighbour is another sample and tells nothing of this one.
    reach = 1.01 * np.median(np.diff(times[known])) * (1.0 if len(known) > 2 * len(rows) else 0.5)
    return np.where(np.abs(times[near] - times[rows]) <= reach, near, rows)


def _covariance(setup: Setup, settings: AuditSettings, constants: Indices, notes: list[str]) -> Array:
    names = [setup.variables[place].name for place in constants]
    sigmas = [(setup.beliefs[place].start_sigma or 0.0) if place in setup.beliefs else 0.0 for place in constants]
    covariance = np.diag(np.square(sigmas))
    if given := settings.covariance:
        for name in given.names:
            if name not in names:
                raise InputError(f"audit.covariance: the model has no parameter {name!r}. {nearest(name, names)}")
        places = [names.index(name) for name in given.names]
        covariance[np.ix_(places, places)] = given.matrix
    elif np.count_nonzero(sigmas) > 1:
        notes.append(
            "The parameters' errors are taken as independent. After a fit they are not: give audit.covariance."
        )
    elif names and not any(sigmas):
        notes.append("The case gives no uncertainty for the parameters, so the prediction's uncertainty leaves it out.")
    return covariance
