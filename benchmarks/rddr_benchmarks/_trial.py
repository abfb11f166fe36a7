"""One task of a benchmark: some runs of one method, reconciled and scored."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass, replace
from time import perf_counter, thread_time
from typing import Any

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._case._case import Case
from rddr._case._setup import Setup
from rddr._contracts._model import Mask
from rddr._contracts._optimizer import Optimizer, Problem, Solution
from rddr._data import Record
from rddr._reconcile._batch import reconcile_record
from rddr._reconcile._result import Result
from rddr._reconcile.report._wording import LASTING
from rddr_benchmarks import _closure, _scores
from rddr_benchmarks._draws import Draws, draw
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
        setup, results, costs = reconcile_draws(trial, draws)
    except InputError as error:
        raise InputError(f"{trial.place}: {error}") from None
    except Exception as error:  # A plugin may raise anything.
        return failure(trial, f"{type(error).__name__}: {error}")
    with np.errstate(all="ignore"):
        columns = _score(trial, draws, setup, results) | costs
    return {name: np.broadcast_to(each, trial.runs).tolist() for name, each in columns.items()}


def failure(trial: Trial, reason: str) -> Columns:
    """Runs that have no scores at all."""
    rows = len(trial.truth.values)
    return {"status": [f"failed: {reason}"] * trial.runs, **dict.fromkeys(("rows", "failed_rows"), [rows] * trial.runs)}


def reconcile_draws(trial: Trial, draws: Draws) -> tuple[Setup, list[Result], dict[str, float]]:
    """The results, whose rows in order are the runs' rows, and what a run cost."""
    # A fresh model, so that nothing carries over from whatever this process did before.
    setup = Setup(trial.case)
    if setup.tags != list(trial.truth.values.columns):
        raise InputError("a method cannot add or remove tags. Make that another case.")
    setup.use_sigmas(trial.truth.auto_sigmas)
    setup.optimizer = counter = Counting(setup.optimizer)  # type: ignore[assignment]
    records = _records(trial, draws, setup)
    _warm_up(trial, records[0])
    began = perf_counter(), thread_time()
    with closing(setup.model):
        results = [reconcile_record(setup, record) for record in records]
    spent = perf_counter() - began[0], thread_time() - began[1], counter.simulations
    costs = zip(("seconds", "cpu_seconds", "simulations"), spent, strict=True)
    return setup, results, {name: each / trial.runs for name, each in costs}


def _warm_up(trial: Trial, record: Record) -> None:
    """Libraries load on first use, which must not be charged to the method that happens to come first."""
    settings = trial.case.reconcile
    kind = trial.case.model["kind"], record.timed, settings.optimizer, settings.strategy, settings.detector
    if kind not in _WARM:
        _WARM.add(kind)
        setup = Setup(trial.case)
        setup.use_sigmas(trial.truth.auto_sigmas)
        with closing(setup.model):
            reconcile_record(setup, replace(record, readings=record.readings.head(1), left_out=record.left_out[:1]))


def _records(trial: Trial, draws: Draws, setup: Setup) -> list[Record]:
    """Runs of one row are cheapest as one record without times, unless the method links its rows."""
    settings, timed = setup.settings, len(trial.truth.values) > 1
    linked = settings.leaks or settings.prefilter or settings.compensate or settings.strategy != "arrival-cost"
    records = []
    for readings in draws.readings if timed or linked else [draws.readings[:, 0]]:
        index = trial.truth.values.index if timed else pd.RangeIndex(1, len(readings) + 1, name="time")
        table, left_out = pd.DataFrame(readings, index, setup.tags), np.zeros(len(index), bool)
        records.append(Record(table, timed, {}, left_out, "simulated readings", trial.truth.time_unit))
    return records


def _score(trial: Trial, draws: Draws, setup: Setup, results: list[Result]) -> dict[str, Any]:
    truth, shape = trial.truth, draws.readings.shape

    def joined(table: str) -> pd.DataFrame:
        return pd.concat([getattr(result, table) for result in results])

    def by_run(table: Any) -> np.ndarray:
        return np.asarray(table).reshape(*shape[:2], table.shape[-1])

    samples, reconciled, hidden = joined("samples"), joined("reconciled"), estimated(joined("unmeasured"))
    status = samples["status"].to_numpy(object).reshape(shape[:2])
    solved, estimates, sigmas = status == "ok", by_run(reconciled), truth.sigmas.to_numpy()
    true_hidden = pd.DataFrame(np.vstack(list(draws.unmeasured)), columns=truth.unmeasured.columns)
    flags = joined("flags")
    outliers = flags.isin(["outlier"]) if trial.cutoff is None else joined("residuals").abs() > trial.cutoff
    flagged = np.concatenate((by_run(outliers | flags.isin(LASTING)), by_run(_leaks(truth, results))), axis=2)
    scores = _scores.detection(flagged, draws.faulty, solved)
    if truth.closure:
        scores["opf_equivalent"] = _scores.opf_equivalent(flagged, draws.faulty, solved, truth.closure.signatures)
    constants = ", ".join(f"{name} = {value:.6g}" for name, value in setup.estimator.constants.items())
    return scores | {
        "status": status[np.arange(len(status)), solved.argmin(axis=1)],
        "rows": shape[1],
        "failed_rows": (~solved).sum(axis=1),
        "ter": _scores.ter(draws.readings, estimates, draws.truth, sigmas),
        "rmse": _scores.rmse(estimates, draws.truth, sigmas),
        "bias": _scores.bias(estimates, draws.truth, sigmas),
        "coverage": _scores.coverage(estimates, draws.truth, np.where(sigmas > 0, by_run(joined("sigma")), 0)),
        "sse": _scores.sse(
            np.concatenate((estimates, by_run(hidden)), axis=2),
            np.concatenate((draws.truth, by_run(true_hidden.reindex(columns=hidden.columns))), axis=2),
        ),
        "sares": _scores.sares(by_run(_closure.residuals(setup, reconciled.to_numpy(), hidden))),
        "fobj": _scores.fobj(draws.readings, estimates, setup.sigmas(draws.readings), setup.estimator),
        "fobj_loss": f"{setup.estimator.name} ({constants})" if constants else setup.estimator.name,
        "iterations": samples["iterations"].to_numpy().reshape(shape[:2]).sum(axis=1),
    }


def _leaks(truth: TrueRun, results: list[Result]) -> Mask:
    """For each row and node, whether the method reports a leak there."""
    nodes, parts = truth.closure.nodes if truth.closure else (), []
    for result in results:
        parts.append(pd.DataFrame(False, result.flags.index, list(nodes), dtype=bool))
        for leak in result.summary["details"].get("leaks", ()):
            if leak["node"] in nodes:
                parts[-1].loc[leak["start"] : leak["end"], leak["node"]] = True
    return np.vstack([part.to_numpy(bool) for part in parts])
