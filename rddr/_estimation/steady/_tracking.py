"""Steady rows that follow one another in time: the error model, on the residuals of their balances.

Each row is first reconciled on its own, with the known faults taken off and each parameter at its latest estimate. The
filter then splits what its balances lack among the meters' errors and the parameters, from all the rows so far.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rddr._base._errors import SimulationError
from rddr._case._case import VariableSettings
from rddr._case._setup import Setup
from rddr._case._start import failure
from rddr._contracts._model import Array, Indices, as_array
from rddr._estimation._engine import Rows
from rddr._estimation._shares import meter_shares
from rddr._estimation.errors._belief import Belief
from rddr._estimation.errors._cadence import Cadence
from rddr._estimation.errors._filter import Inference, advance
from rddr._estimation.errors._knowledge import Knowledge, knowledge_of, recalling
from rddr._estimation.errors._model import ErrorModel, Level, OffsetScale, Row
from rddr._estimation.errors._residuals import flag_faults, judge_readings
from rddr._estimation.errors._tuning import KINDS, SOUND, Role
from rddr._estimation.steady._kpis import appended
from rddr._estimation.steady._loss import Loss
from rddr._estimation.steady._observations import Batch
from rddr._estimation.steady.gross_errors._evidence import Evidence
from rddr._estimation.steady.gross_errors._judge import Judge
from rddr._estimation.steady.solvers._fitting import Fitter
from rddr._numerics._reductions import largest, lengths

UNKNOWN = 100.0
"""An estimated parameter without `start_sigma` may be this many times as large as its value."""


def carried_parameters(setup: Setup, timed: bool) -> dict[int, float] | None:
    """The parameters that pass from row to row, each with a sigma for the first. None if the rows are independent."""
    estimated = [place for place in setup.estimated.tolist() if place not in (*setup.measured, *setup.named)]
    declared = {
        place: setup.beliefs.get(place, VariableSettings()) for place in (*estimated, *setup.uncertain_parameters())
    }
    if not (setup.learns or setup.seeks_events):
        estimated = [place for place in estimated if declared[place].noise is not None]
    wanted = setup.learns or setup.seeks_events or estimated
    if not (wanted and timed) or setup.is_large:
        return None
    if setup.only_reports:
        return {}
    carried = {place: 3 * setup.parameter_unit(place) for place in declared if setup.learns}
    for place in estimated:
        stated, unit = declared[place].start_sigma, setup.parameter_unit(place)
        carried[place] = 100 * UNKNOWN * unit if stated is None else 3 * unit
    return {
        place: sigma for place, sigma in carried.items() if declared[place].start_sigma != 0 or declared[place].noise
    }


class TrackerState(NamedTuple):
    """All that a tracker carries from row to row."""

    knowledge: Knowledge
    sigmas: Array
    """Each tag's latest."""
    parameters: Array
    parameter_sigmas: Array
    """With which the next row is first reconciled."""
    estimates: Array
    roughness: Array
    """Of each tag: its last estimate, and the mean square of its readings' jumps from such estimates, in sigmas."""
    scale: OffsetScale
    balances: Array | None = None
    """A running mean of the linearised balances, by the observations in the model's units."""
    belief: Belief | None = None
    clock: Cadence | None = None


class Tracker:
    """Reconciles one row at a time."""

    def __init__(self, setup: Setup, fitter: Fitter, judge: Judge, carried: dict[int, float]) -> None:
        self._setup, self.fitter, self.judge, observations = setup, fitter, judge, fitter.solver.observations
        self._tags, self._own, self._columns = len(setup.tags), observations.own, observations.carried
        self._meters = np.setdiff1d(np.arange(observations.count), self._columns)
        declared = [setup.beliefs.get(place, VariableSettings()) for place in carried]
        estimated, undeclared = np.isin(list(carried), setup.estimated), [each.start_sigma is None for each in declared]
        self._free, assumed = estimated & np.array(undeclared, bool), ~estimated & np.array(undeclared, bool)
        self._values = np.array([setup.variables[place].value or 0.0 for place in carried])
        self._sigmas = np.array(list(carried.values()))
        self._noise = np.array([each.noise or 0.0 for each in declared]) ** 2
        self._units = np.array([setup.parameter_unit(place) for place in carried])
        self._variances = self._sigmas**2 * ~assumed * [each.start_sigma != 0 for each in declared]
        levels = [
            Level(setup.variables[place].name, Role.PARAMETER, True, each.noise is None, is_assumed)
            for place, each, is_assumed in zip(carried, declared, assumed.tolist(), strict=True)
        ]
        levels += [
            Level(tag, Role.METER, not e, not e) for tag, e in zip(setup.tags, setup.exact.tolist(), strict=True)
        ]
        # What is left are the priors of single rows, which are white, and the errors that tags share.
        for column in self._meters[self._tags :].tolist():
            levels.append(Level("", Role.METER, False, column >= len(observations.places)))
        self._model, self._plain = ErrorModel(setup, levels), Loss(None, observations.judged)
        self.state = self.fresh(Knowledge())
        self.latest: tuple[Row, Array] | None = None
        """The last row that the filter estimated, and the slopes of the KPIs' operands by the augmented state."""

    def fresh(self, knowledge: Knowledge) -> TrackerState:
        """The state before a run's first row."""
        unknown = np.full(self._tags, np.nan)
        return TrackerState(
            knowledge,
            unknown,
            self._values,
            self._sigmas,
            unknown,
            np.full(self._tags, 4.0),
            OffsetScale(unknown, np.ones(self._tags)),
        )

    def knowledge(self) -> Knowledge:
        state = self.state
        if state.belief is None:
            return state.knowledge
        return knowledge_of(self._model, state.belief, state.sigmas, state.knowledge)

    def offsets(self) -> Array:
        """Those of the faulty meters now; 0 for the others."""
        state = self.state
        return np.nan_to_num(state.sigmas * (0.0 if state.belief is None else state.belief.faults[: self._tags, 0]))

    def skip_to(self, time: float) -> None:
        """Nothing has happened since the latest row, so `time` counts as the next, and possible onsets move with it."""
        belief, clock = self.state.belief, self.state.clock
        assert belief and clock
        events, skipped = belief.pending.events, max(time - clock.intervals[-1] - clock.time, 0.0)
        times = events.time + skipped * (events.onset > 0)
        times[belief.chosen.members] = events.time[belief.chosen.members]
        belief = belief._replace(pending=belief.pending._replace(events=events._replace(time=times)))
        self.state = self.state._replace(belief=belief, clock=clock._replace(time=clock.time + skipped))

    def shares(self, slopes: Array) -> Array | None:
        """See `Engine.shares`; the KPIs have these slopes by their operands. None if the row's own fit stands."""
        if self.latest is None or self.state.belief is None:
            return None
        (row, by_state), model, nobody = self.latest, self._model, np.full(self._model.plant, -1)
        shares = meter_shares(model, self.state.belief, [row], np.diag(self._variances), slopes @ by_state, nobody)
        return shares[:, : self._tags]

    def reconcile(self, time: float, batch: Batch, at: Indices, rows: Rows) -> Array | None:
        """Write a single row's results. Returns the offsets of the faulty meters."""
        state, model, tags = self.state, self._model, self._tags
        sigmas = np.where(batch.sigmas[0, :tags] > 0, batch.sigmas[0, :tags], state.sigmas)
        belief = state.belief
        if belief is None:
            belief = Belief.first(model, self._values, np.diag(self._variances), self._units)
            belief = recalling(model, belief, state.knowledge, sigmas)
        scale, rescaling = state.scale, np.ones(model.meters)
        if self._setup.proportional:
            scale, rescaling[:tags] = scale.after(sigmas)
        taken_off, readings, widths = (
            rescaling * belief.faults.sum(axis=1) * self._setup.compensates,
            batch.readings.copy(),
            batch.sigmas.copy(),
        )
        readings[0, self._meters] -= taken_off * widths[0, self._meters]
        readings[0, self._columns], widths[0, self._columns] = state.parameters, state.parameter_sigmas
        corrected = replace(batch, readings=readings, sigmas=widths)
        self.judge.reconcile(corrected, at, rows)
        rows = rows.part(at.item(), at.item() + 1)
        if rows.status[0] != "ok":
            return None
        evidence, weights = self.judge.latest
        signatures, imbalances, balances = self._balances(evidence)
        row = self._row(
            time, evidence, signatures, imbalances, weights, taken_off, readings[0, :tags], sigmas
        )._replace(rescaling=rescaling)
        try:
            belief, inference = advance(model, belief, row)
        except SimulationError as error:
            rows.status[0], rows.values[0], rows.sigmas[0] = failure(error), np.nan, np.nan
            return None
        if self._setup.settings.detector or self._setup.only_reports:
            rows.discrepancies[0] += np.nan_to_num(taken_off[:tags] * sigmas)
            if self._setup.only_reports and largest(inference.mean[model.offsets]) > SOUND:
                # A bias that stays in the readings makes its neighbours fail the row's own tests.
                rows.flags[0] *= np.abs(inference.mean[model.outliers][:tags]) > SOUND
        else:
            errors = _shared_out(model, belief, inference, row) - taken_off
            slopes = self._estimate(corrected, evidence, inference, errors, rows)
            self.latest = None if slopes is None else (row, slopes)
            aside, own = rows.flags[0] * ~row.read[:tags], (rows.residuals[0].copy(), rows.discrepancies[0].copy())
            read, believed = np.where(widths[0, :tags] > 0, batch.readings[0, :tags], np.nan), inference.believed
            judge_readings(
                model,
                belief,
                believed.joined(belief.accepted),
                inference.mean[model.offsets],
                read,
                sigmas / self._own,
                1 / (1 + row.widening[:tags]),
                rows,
            )
            rows.flags[0] |= aside
            # The row's own fit knows exactly how little a sound reading is checked, and so how it should scatter.
            sound = np.isnan(own[0]) | ((rows.flags[0] == 0) & (belief.faults[:tags, 0] == 0))
            rows.residuals[0, sound], rows.discrepancies[0, sound] = own[0][sound], own[1][sound]

        plant, jumps = slice(model.plant), ((readings[0, :tags] - state.estimates) / sigmas) ** 2
        jumps = np.where(row.read[:tags] & np.isfinite(jumps), np.minimum(jumps, 9 * state.roughness), state.roughness)
        variances = inference.covariance.diagonal()[plant] + self._noise + row.units**2
        self.state = state._replace(
            sigmas=sigmas,
            parameters=inference.mean[plant],
            parameter_sigmas=np.sqrt(variances),
            estimates=np.where(np.isfinite(rows.values[0, :tags]), rows.values[0, :tags], state.estimates),
            roughness=np.maximum(state.roughness + 0.05 * (jumps - state.roughness), 1.0),
            scale=scale,
            balances=balances,
            belief=belief,
            clock=state.clock.after(time) if state.clock else Cadence(time),
        )
        return flag_faults(belief, sigmas, rows)

    def _balances(self, evidence: Evidence) -> tuple[Array, Array, Array | None]:
        """The whitened balances and the row's imbalances, and the new running mean.

        Balances that are linearised at each row's own noise differ from row to row, and so seem to tell a meter's
        offset from a parameter's error where nothing does. Their mean is used instead, unless the plant has moved far.
        """
        projection, mean = evidence.projection, self.state.balances
        sigmas, imbalances = projection.sigmas[0], evidence.whitened[0]
        own = following = projection.signatures(np.arange(projection.count)).T * (sigmas > 0)
        if self.fitter.solver.linear or not projection.rank:
            return own, imbalances, mean
        if mean is not None and mean.shape == own.shape:
            usual = np.linalg.qr((mean * sigmas).T)[0].T
            change = usual @ own.T @ own - usual
            if largest(lengths(change)) < 0.5:
                own, imbalances, following = usual, usual @ (imbalances @ own), usual + change / 20
        return own, imbalances, following / np.where(sigmas > 0, sigmas, np.inf)

    def _row(
        self,
        time: float,
        evidence: Evidence,
        signatures: Array,
        imbalances: Array,
        weights: Array,
        taken_off: Array,
        readings: Array,
        sigmas: Array,
    ) -> Row:
        """The whitened imbalances are `mixing @ errors`, less what the parameters' errors explain."""
        state, model, projection = self.state, self._model, evidence.projection
        read = projection.sigmas[0] > 0
        mixing, design = signatures[:, self._meters], -signatures[:, self._columns] / state.parameter_sigmas
        target = imbalances + mixing @ taken_off + design @ state.parameters
        widening = np.zeros(model.meters) if model.events else 1 / np.minimum(weights[self._meters], 1.0) - 1
        # The balances may not tell two meters apart, but a fault that begins here makes its own reading jump.
        squares, wide = ((readings - state.estimates) / sigmas) ** 2, state.roughness + KINDS["bias"].size ** 2
        ratio = np.sqrt(np.pi / 2 / state.roughness / wide) * (wide + squares) * np.exp(-squares / state.roughness / 2)
        hints = np.zeros((2, model.meters))
        hints[0, : self._tags] = np.nan_to_num(-np.log(ratio + 0.03)) * read[: self._tags]
        hints[0] -= hints[0].max()
        hints[1, : self._tags] = 3 * np.sqrt(np.nan_to_num(squares, nan=100.0) + wide)
        units = np.where(self._free & (state.parameters != 0), 0.01 * np.abs(state.parameters), self._units)
        none, span = np.zeros((0, model.plant)), state.clock.span(time) if state.clock else 1
        given, checked = np.full(model.plant, np.nan), (read & projection.testable[0, : len(read)])[self._meters]
        read = np.where(
            checked, evidence.readings[0, self._meters] + taken_off * projection.sigmas[0, self._meters], np.nan
        )
        return Row(
            time,
            span,
            units,
            self._noise,
            none,
            np.zeros(0),
            given,
            design,
            mixing,
            target,
            read,
            widening,
            hints=hints,
        )

    def _estimate(
        self, batch: Batch, evidence: Evidence, inference: Inference, of_meters: Array, rows: Rows
    ) -> Array | None:
        """Write the values that the filter's errors leave, and their sigmas. Returns the slopes for `latest`."""
        model, state, solver, projection = self._model, self.state, self.fitter.solver, evidence.projection
        errors, by_state = np.zeros(projection.count), np.zeros((projection.count, model.size))
        by_state[self._meters] = model.errors(np.eye(model.size))
        by_state[self._columns, np.arange(model.plant)] = -1 / state.parameter_sigmas
        errors[self._meters] = of_meters
        errors[self._columns] = (state.parameters - inference.mean[: model.plant]) / state.parameter_sigmas
        kpis = self._setup.kpis
        (values,), (by_operands,) = appended(kpis, evidence, evidence.values(errors[None]), errors[None])
        if not solver.linear or solver.bounded:
            closed = replace(batch, readings=batch.readings - projection.sigmas * errors, sigmas=projection.sigmas)
            (fitted,) = self.fitter.fit(closed, self._plain)
            if fitted.evidence is None:
                return None  # The row's own fit stands.
            (values,), (by_operands,) = appended(kpis, fitted.evidence, fitted.values, fitted.errors)
        slopes = (as_array(projection.reduction.slopes()) * projection.sigmas[0]) @ by_state
        covariance = slopes @ inference.covariance @ slopes.T
        of_kpis = by_operands @ covariance[kpis.columns][:, kpis.columns] @ by_operands.T
        variances = np.append(covariance.diagonal(), of_kpis.diagonal())
        rows.values[0], rows.sigmas[0] = values, np.where(np.isnan(values), np.nan, np.sqrt(np.abs(variances)))
        self.judge.details.note_covariance(covariance)
        return slopes[kpis.columns]


def _shared_out(model: ErrorModel, belief: Belief, inference: Inference, row: Row) -> Array:
    """Each meter's error in this row: the gross ones as the filter has them, and the rest by least squares.

    Offset and noise add up to a sound meter's sigma however they are split. The balances tell the split so poorly that
    its errors would cost more than it gains.
    """
    errors, offsets = model.errors(inference.mean), inference.mean[model.offsets]
    if not model.learns:
        return errors
    gross = inference.mean[model.outliers] + offsets * np.clip(np.abs(offsets) - 0.75 * SOUND, 0, 1)
    sigmas = np.sqrt(np.maximum(belief.learned.noises(model) / 1.5, 1))
    scaled = row.mixing * sigmas
    return gross + sigmas * np.linalg.lstsq(scaled, row.mixing @ (errors - gross), rcond=1e-9)[0]
