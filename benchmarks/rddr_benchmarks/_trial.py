"""One task of a benchmark: some runs of one method, reconciled and scored."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass, replace
from time import perf_counter, thread_time
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._case._case import Case
from rddr._case._setup import Setup
from rddr._contracts._model import Array, Mask
from rddr._contracts._optimizer import Optimizer, Problem, Solution
from rddr._data import Record
from rddr._estimation._samples import stretch_of
from rddr._reconcile._batch import reconcile_record
from rddr._reconcile._result import Result
from rddr._reconcile.report._wording import LASTING
from rddr_benchmarks import _closure, _scores
from rddr_benchmarks._draws import Draws, draw
from rddr_benchmarks._methods._plugin import Plugin
from rddr_benchmarks._methods._stepping import follow
from rddr_benchmarks._plant import TrueRun, estimated
from rddr_benchmarks._scenario import Scenario

Columns = dict[str, list[Any]]
"""The results of some runs, with an item for each."""

_WARM: set[tuple[Any, ...]] = set()


@dataclass(frozen=True)
class Trial:
    """Everything that decides the scores of a block of runs."""

    case: Case
    """With the method's changes."""
    truth: TrueRun
    scenario: Scenario
    seed: tuple[int, ...]
    runs: int
    cutoff: float | None = None
    """If given, a reading is an outlier when its standardised residual is beyond this."""
    place: str = ""
    plugin: Plugin | None = None
    """The method, if it is not rddr."""
    keep: tuple[int, ...] = ()
    """The places in the block of the runs whose estimates are wanted."""


class Answers(NamedTuple):
    """What a method made of a block of runs. Arrays begin with the axes (runs, rows)."""

    status: np.ndarray
    estimates: Array
    sigma: Array
    flagged: Mask | None
    """With the columns of `Draws.faulty`. None for a method that flags nothing."""
    unmeasured: pd.DataFrame | None
    """A row for each row of each run. None if the model has some, and the method does not estimate them."""
    columns: dict[str, Any]
    """The results that only this kind of method has."""


class Counting:
    """Stands in for an optimiser, and counts its iterations and the simulations that it asks for."""

    def __init__(self, optimizer: Optimizer) -> None:
        self.optimizer, self.simulations, self.iterations = optimizer, 0, 0

    def minimise(self, problem: Problem) -> Solution:
        solution = self.optimizer.minimise(problem)
        self.simulations += solution.evaluations
        self.iterations += solution.iterations
        return solution

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "optimizer"), name)


def perform(trial: Trial) -> Columns:
    """Score the runs. A method that breaks fails them; a case that makes no sense is an `InputError`."""
    try:
        draws = draw(trial.truth, trial.scenario, trial.seed, trial.runs)
        setup, answers = _by_plugin(trial, trial.plugin, draws) if trial.plugin else _by_rddr(trial, draws)
    except InputError as error:
        raise InputError(f"{trial.place}: {error}") from None
    except Exception as error:  # A plugin may raise anything.
        return failure(trial, f"{type(error).__name__}: {error}")
    with np.errstate(all="ignore"):
        scores = _score(trial.truth, draws, setup, answers) | answers.columns
    columns = {name: np.broadcast_to(each, trial.runs).tolist() for name, each in scores.items()}
    if keep := set(trial.keep):
        columns["estimates"] = [each.tolist() if at in keep else None for at, each in enumerate(answers.estimates)]
    return columns


def failure(trial: Trial, reason: str) -> Columns:
    """Runs that have no scores at all."""
    rows = int((~trial.truth.left_out).sum())
    return {"status": [f"failed: {reason}"] * trial.runs, **dict.fromkeys(("rows", "failed_rows"), [rows] * trial.runs)}


def reconcile_draws(trial: Trial, draws: Draws) -> tuple[Setup, list[Result], dict[str, float]]:
    """The results, whose rows in order are the runs' rows, and what a run cost."""
    setup = _setup(trial)
    setup.optimizer = counter = Counting(setup.optimizer)  # type: ignore[assignment]
    records = _records(trial, draws, setup)
    _warm_up(trial, records[0])
    began = perf_counter(), thread_time()
    with closing(setup.model):
        results = [reconcile_record(setup, record) for record in records]
    spent = perf_counter() - began[0], thread_time() - began[1], counter.simulations
    costs = zip(("seconds", "cpu_seconds", "simulations"), spent, strict=True)
    return setup, results, {name: each / trial.runs for name, each in costs}


def _setup(trial: Trial) -> Setup:
    """A fresh model, so that nothing carries over from whatever this process did before."""
    setup = Setup(trial.case)
    if setup.tags != list(trial.truth.values.columns):
        raise InputError("a method cannot add or remove tags. Make that another case.")
    setup.use_sigmas(trial.truth.auto_sigmas)
    return setup


def _warm_up(trial: Trial, record: Record) -> None:
    """Libraries load on first use, which must not be charged to the method that happens to come first."""
    settings = trial.case.reconcile
    kind = trial.case.model["kind"], record.timed, settings.optimizer, settings.strategy, settings.detector
    if kind not in _WARM:
        _WARM.add(kind)
        setup = _setup(trial)
        with closing(setup.model):
            reconcile_record(setup, replace(record, readings=record.readings.head(1), left_out=record.left_out[:1]))


def _records(trial: Trial, draws: Draws, setup: Setup) -> list[Record]:
    """Runs of one row are cheapest as one record without times, unless the method links its rows."""
    if recorded := trial.truth.recorded:
        index = recorded.readings.index
        return [replace(recorded, readings=pd.DataFrame(each, index, setup.tags)) for each in draws.readings]
    settings, timed = setup.settings, len(trial.truth.values) > 1
    linked = settings.leaks or settings.prefilter or settings.compensate or settings.strategy != "arrival-cost"
    records = []
    for readings in draws.readings if timed or linked or trial.plugin else [draws.readings[:, 0]]:
        index = trial.truth.values.index if timed else pd.RangeIndex(1, len(readings) + 1, name="time")
        table, left_out = pd.DataFrame(readings, index, setup.tags), np.zeros(len(index), bool)
        records.append(Record(table, timed, {}, left_out, "simulated readings", trial.truth.time_unit))
    return records


def _by_rddr(trial: Trial, draws: Draws) -> tuple[Setup, Answers]:
    setup, results, costs = reconcile_draws(trial, draws)
    shape = draws.readings.shape[:2]

    def joined(table: str) -> pd.DataFrame:
        return pd.concat([getattr(result, table) for result in results])

    def by_run(table: Any) -> np.ndarray:
        return np.asarray(table).reshape(*shape, *table.shape[1:])

    samples, flags, estimates = joined("samples"), joined("flags"), by_run(joined("reconciled"))
    outliers = flags.isin(["outlier"]) if trial.cutoff is None else joined("residuals").abs() > trial.cutoff
    flagged = np.concatenate((by_run(outliers | flags.isin(LASTING)), by_run(_leaks(trial.truth, results))), axis=2)
    constants = ", ".join(f"{name} = {value:.6g}" for name, value in setup.estimator.constants.items())
    with np.errstate(all="ignore"):
        columns = costs | {
            "fobj": _scores.fobj(draws.readings, estimates, setup.sigmas(draws.readings), setup.estimator),
            "fobj_loss": f"{setup.estimator.name} ({constants})" if constants else setup.estimator.name,
            "objective": _scores.objective(by_run(samples["objective"])),
            "by_filter": _by_filter(setup),
            "iterations": by_run(samples["iterations"]).sum(axis=1),
        }
    status, hidden = by_run(samples["status"].to_numpy(object)), estimated(joined("unmeasured"))
    return setup, Answers(status, estimates, by_run(joined("sigma")), flagged, hidden, columns)


def _by_filter(setup: Setup) -> bool:
    """Whether quiet rows skip the optimiser. Their objective is then the filter's cost, with that of its events."""
    windowed = setup.mode == "dynamic" and setup.settings.strategy == "arrival-cost"
    return windowed and setup.seeks_events and setup.optimizer.solves_linearised


def _by_plugin(trial: Trial, plugin: Plugin, draws: Draws) -> tuple[Setup, Answers]:
    """Only its steps are timed, as rddr is not charged for building the model."""
    setup, parts, spent = _setup(trial), [], np.zeros(2)
    setup.model.close()
    runs, kind = [stretch_of(setup, record) for record in _records(trial, draws, setup)], plugin.load()
    if (kind,) not in _WARM:
        _WARM.add((kind,))
        with closing(kind(trial.case, **plugin.options)) as method:
            follow(method, setup, runs[0].part(0, 2))
    for rows in runs:
        with closing(kind(trial.case, **plugin.options)) as method:
            spent -= perf_counter(), thread_time()
            parts.append(follow(method, setup, rows))
            spent += perf_counter(), thread_time()
    status, estimates, sigma, marks = map(np.array, zip(*parts, strict=True))
    flagged = np.zeros(draws.faulty.shape, bool)
    flagged[..., : len(setup.tags)] = marks > 0
    hidden = None if len(setup.unmeasured) else pd.DataFrame(index=range(status.size))
    costs = dict(zip(("seconds", "cpu_seconds"), spent / trial.runs, strict=True))
    return setup, Answers(status, estimates, sigma, None if np.isnan(marks).all() else flagged, hidden, costs)


def _score(truth: TrueRun, draws: Draws, setup: Setup, answers: Answers) -> dict[str, Any]:
    given, estimates, sigmas = ~truth.left_out, answers.estimates, truth.sigmas.to_numpy()
    status = answers.status[:, given]
    solved = status == "ok"
    scores = _scores.accuracy(draws.readings, estimates, draws.truth, sigmas) | {
        "status": status[np.arange(len(status)), solved.argmin(axis=1)],
        "rows": given.sum(),
        "failed_rows": (~solved).sum(axis=1),
        "coverage": _scores.coverage(estimates, draws.truth, np.where(sigmas > 0, answers.sigma, 0)),
    }
    if answers.flagged is not None and truth.labelled:
        flagged, faulty = answers.flagged[:, given], draws.faulty[:, given]
        scores |= _scores.detection(flagged, faulty, solved)
        if truth.closure:
            scores["opf_equivalent"] = _scores.opf_equivalent(flagged, faulty, solved, truth.closure.signatures)
    hidden, shape = answers.unmeasured, estimates.shape[:2]
    if hidden is not None:
        residuals = _closure.residuals(setup, estimates.reshape(len(hidden), -1), hidden)
        scores["sares"] = _scores.sares(residuals.reshape(*shape, residuals.shape[1]))
    if truth.recorded:  # Only the tags' truth is known.
        scores["sse"] = _scores.sse(estimates, draws.truth)
    elif hidden is not None:
        true = pd.DataFrame(np.vstack(list(draws.unmeasured)), columns=truth.unmeasured.columns)
        ours, theirs = (each.to_numpy(float).reshape(*shape, -1) for each in (hidden, true.reindex(columns=[*hidden])))
        scores["sse"] = _scores.sse(np.dstack((estimates, ours)), np.dstack((draws.truth, theirs)))
    return scores


def _leaks(truth: TrueRun, results: list[Result]) -> Mask:
    """For each row and node, whether the method reports a leak there."""
    nodes, parts = truth.closure.nodes if truth.closure else (), []
    for result in results:
        parts.append(pd.DataFrame(False, result.flags.index, list(nodes), dtype=bool))
        for leak in result.summary["details"].get("leaks", ()):
            if leak["node"] in nodes:
                parts[-1].loc[leak["start"] : leak["end"], leak["node"]] = True
    return np.vstack([part.to_numpy(bool) for part in parts])
