"""Experiments, cut into tasks that are the same however many workers there are."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from rddr._base import _plugins
from rddr._base._errors import InputError, at
from rddr._base._pool import Pool, WorkerLost
from rddr._base._wording import first_few
from rddr._case._case import Case, ReconcileSettings
from rddr._losses import make_estimator
from rddr_benchmarks._draws import draw
from rddr_benchmarks._journal import Journal
from rddr_benchmarks._kept import KeptRun, check_size, gather
from rddr_benchmarks._methods._plugin import Plugin
from rddr_benchmarks._plant import SimulatedPlant, TrueRun
from rddr_benchmarks._recorded import RecordedPlant
from rddr_benchmarks._scenario import Scenario
from rddr_benchmarks._scores import SCORES
from rddr_benchmarks._trial import Columns, Trial, failure, perform

CELL = ["case", "scenario", "size"]
"""Methods are compared within one of these, where they all see the same readings."""
RESULTS = [
    *("run", "status", "rows", "failed_rows", "errors", "found"),
    *(score for score in SCORES if score != "objective"),
    *("iterations", "fobj_loss", "objective", "problem"),
]
MAX_RUNS = 5_000_000
"""In all, over cases, scenarios and methods."""


@dataclass(frozen=True)
class Candidate:
    """One method of a comparison, as changes to a case. A key that names no section is one of `[reconcile]`.

    Attributes:
        cutoff: If given, outliers are the readings whose standardised residuals are beyond it.
        labels: Further columns for the tables, such as the method's place in a grid.
        plugin: What is given the changed case, if it is not rddr.
    """

    name: str
    changes: Mapping[str, Any] = field(default_factory=dict)
    cutoff: float | None = None
    labels: Mapping[str, Any] = field(default_factory=dict)
    plugin: Plugin | None = None

    def apply(self, case: Case) -> Case:
        """The changed case. What can be refused without building its model is refused now."""
        changed = case.replace({_in_section(key): value for key, value in self.changes.items()})
        settings = changed.reconcile
        make_estimator(settings.estimator, settings.efficiency, settings.constants)
        _plugins.load("optimizers", settings.optimizer).parse(settings.optimizer_options, "optimizer_options")
        if self.plugin:
            self.plugin.load()
        return changed


@dataclass(frozen=True)
class Experiment:
    """Methods that all meet the same seeded runs of one plant in one scenario, which `name` names."""

    plant: SimulatedPlant | RecordedPlant
    name: str
    scenario: Scenario
    methods: Sequence[Candidate]
    runs: int
    seed: int = 0
    keep: Container[int] = ()
    """The numbers of the runs whose readings, truth and estimates are wanted."""


def run(
    experiments: Sequence[Experiment],
    pool: Pool,
    journal: Journal | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> tuple[pd.DataFrame, list[KeptRun]]:
    """A row for each case, scenario, size, method and run, with every score; and the runs that are kept."""
    total = sum(each.runs * len(each.methods) * (len(each.scenario.sizes) or 1) for each in experiments)
    if total > MAX_RUNS:
        raise InputError(f"this is {total:,} runs in all, and the limit is {MAX_RUNS:,}. Lower runs, or split it.")
    journal, tasks = journal or Journal(), list(_tasks(experiments))
    check_size([trial for _, _, trial in tasks])
    results: dict[int, Columns] = {}
    for place, (_, _, trial) in enumerate(tasks):
        if found := journal.find(trial):
            results[place] = found
    # Every method's first run comes early, so that a mistake in any of them shows soon.
    waiting = sorted(set(range(len(tasks))) - set(results), key=lambda place: (tasks[place][1], place))
    progress(len(results), len(tasks))
    for turn, columns in pool.each(perform, [tasks[place][2] for place in waiting]):
        trial = tasks[waiting[turn]][2]
        if isinstance(columns, WorkerLost):
            columns = failure(trial, str(columns))
        else:
            journal.add(trial, columns)
        results[waiting[turn]] = columns
        progress(len(results), len(tasks))

    names = list(dict.fromkeys(name for labels, _, _ in tasks for name in labels if name not in RESULTS))
    table: Columns = {name: [] for name in (*names, *RESULTS)}
    for place, (labels, first, trial) in enumerate(tasks):
        columns = results[place] | {"run": list(range(first + 1, first + trial.runs + 1))}
        if any(columns.get("by_filter", ())):
            columns["problem"] = [f"{labels['problem']}, by filter steps"] * trial.runs
        for name, column in table.items():
            column += columns.get(name) or [labels.get(name)] * trial.runs
    runs = pd.DataFrame(table).astype(dict.fromkeys(["size", "errors", "found", "iterations", *SCORES], float))
    return runs, gather((*task, results[place]) for place, task in enumerate(tasks))


def warnings(experiments: Sequence[Experiment]) -> list[str]:
    """Comparisons that cannot show what they seem to."""
    idle = {
        each.plant.name: detector
        for each in experiments
        if (detector := each.plant.case.reconcile.detector) not in (None, "imtr1", "imtr2", "cutoff")
        and any("estimator" in method.changes and "detector" not in method.changes for method in each.methods)
    }
    untuned = {
        method.name: None
        for each in experiments
        for method in each.methods
        if method.plugin and any("tuned_avti" in other.labels for other in each.methods)
    }
    records = {each.plant.name: each.plant for each in experiments if isinstance(each.plant, RecordedPlant)}
    found = [
        f"The case {name} names the detector {detector}, which fits by least squares whatever the estimator. To "
        'compare estimators, give the methods detector = "none".'
        for name, detector in idle.items()
    ]
    if untuned:
        found.append(f"false_alarms tunes only rddr, so these keep their own thresholds: {first_few([*untuned])}.")
    for name, plant in records.items():
        if tags := plant.unscored:
            found.append(f"The truth of {name} has no value of these tags, so they are not scored: {first_few(tags)}.")
    return found


def blocks(truth: TrueRun, runs: int) -> Iterator[tuple[int, int]]:
    """The first run and the number of runs of each task."""
    rows, tags = truth.values.shape
    length = 1 if rows > 1 else 10 if truth.simulated else max(1, min(2000, 30_000 // tags))
    return ((first, min(length, runs - first)) for first in range(0, runs, length))


def _in_section(key: str) -> str:
    head, dot, _ = key.partition(".")
    return f"reconcile.{key}" if head in ReconcileSettings.model_fields or not dot else key


def _tasks(experiments: Sequence[Experiment]) -> Iterator[tuple[dict[str, Any], int, Trial]]:
    """Each task's labels, its first run, and the task."""
    truths: dict[tuple[Any, ...], TrueRun] = {}
    for experiment in experiments:
        plant, scenario, cases = experiment.plant, experiment.scenario, []
        for method in experiment.methods:
            with at(f"case {plant.name}, method {method.name}"):
                cases.append(method.apply(plant.case))
        with at(place := f"case {plant.name}, scenario {experiment.name}"):
            key = plant, repr(scenario.plant), scenario.rows, scenario.needs_time
            truth = truths[key] = truths.get(key) or plant.truth(scenario)
            draw(truth, scenario, [experiment.seed], 1)
        problems = _problems(experiment.methods, cases)
        for size in scenario.sizes or [None]:
            sized = scenario if size is None else scenario.at(size)
            for method, case, problem in zip(experiment.methods, cases, problems, strict=True):
                labels = {"case": plant.name, "scenario": experiment.name, "size": size, "method": method.name}
                labels |= {**method.labels, "problem": problem}
                for first, runs in blocks(truth, experiment.runs):
                    seed, where = (experiment.seed, first), f"{place}, method {method.name}"
                    keep = tuple(at for at in range(runs) if first + at + 1 in experiment.keep)
                    yield (
                        labels,
                        first,
                        Trial(case, truth, sized, seed, runs, method.cutoff, where, method.plugin, keep),
                    )


def _problems(methods: Sequence[Candidate], cases: Sequence[Case]) -> list[str | None]:
    """For each method, the name of the first that differs from it only in the optimiser, and so minimises the same."""
    firsts: dict[str, str] = {}
    optimiser = {"reconcile": {"optimizer", "optimizer_options"}}
    return [
        None if method.plugin else firsts.setdefault(repr(case.model_dump(exclude=optimiser)), method.name)
        for method, case in zip(methods, cases, strict=True)
    ]
