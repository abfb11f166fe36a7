"""What the column studies of de Menezes (2021) share: the splitter, the noise, and one row reconciled and scored."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from time import thread_time
from typing import Any, cast

import numpy as np
import pandas as pd

from rddr._base._errors import SimulationError
from rddr._case._case import Case
from rddr._case._setup import Setup
from rddr._contracts._model import Array
from rddr._contracts._optimizer import Evaluation, Optimizer, Problem, Solution
from rddr._contracts._simulator import Simulator
from rddr._output._page import Table
from rddr._reconcile._reconciler import Reconciler, reconcile_row
from rddr_benchmarks import _scores
from rddr_benchmarks._plant import SimulatedPlant
from rddr_benchmarks._scenario import Scenario
from rddr_benchmarks._studies._assumptions import CLASSICAL
from rddr_benchmarks._study import Work
from rddr_benchmarks._trial import Counting

SOURCE = "de Menezes (2021)"
ESTIMATORS = {"wls": "WLS", "contaminated-normal": "contaminated normal", "welsch": "Welsch"}
SPLITTER: dict[str, Any] = {
    "kind": "column",
    "components": ["propene", "propane"],
    "kij": 0,
    "pressure": "18.3627 atm",
    "reflux_ratio": 19.7,
    "holdup": "1 kmol",
}
"""The thesis's Table 6.9. It prints no holdup."""
SPLITTER_INPUTS = {"F": 44.725, "D": 40.2083, "z[propene]": 0.8973}
GROUPS = {"flows": "[FDB]$", "feed": r"[Fz]\[", "distillate": r"x?D\[", "bottoms": r"x?B\[", "temperatures": r"T\["}
"""The tags that have a TER of their own, as patterns of their names."""
_OVERALL = {"kind": "network", "streams": {"F": ["", "column"], "D": ["column", ""], "B": ["column", ""]}}


def sigmas(values: pd.Series) -> pd.Series:
    """The thesis's noise: 2 % of a total flow, 1 % of a composition and 0.75 K."""
    shares = [0.02 if name in ("F", "D", "B") else 0.01 for name in values.index]
    return (values * shares).mask(values.index.str.startswith("T["), 0.75)


def steady_case(model: Mapping[str, Any], spreads: pd.Series, **method: Any) -> Case:
    """A tag for each variable in `spreads`, with that sigma."""
    tags = {name: {"sigma": sigma} for name, sigma in spreads.items()}
    return Case(model=dict(model), tags=tags, reconcile={"mode": "steady", **CLASSICAL, **method})


def steady_state(model: Mapping[str, Any], inputs: Mapping[str, float], names: list[str]) -> pd.Series:
    """The values of some variables at these inputs."""
    case = steady_case(model, pd.Series(1.0, list(dict.fromkeys([*names, *inputs]))))
    return SimulatedPlant("column", case, pd.DataFrame([inputs])).truth(Scenario()).values.iloc[0][names]


def splitter(rows: int, minutes: float, step: tuple[float, float] | None = None) -> SimulatedPlant:
    """The 22-stage splitter of the third study, whose feed rises along a tanh step.

    `step` is t_d and t_d/k_v of the thesis's equation 6.1, in minutes. By default they are half way and 3 samples.
    """
    spreads = dict.fromkeys("FDB", 0.1)
    spreads |= {f"{stream}[{each}]": 0.002 for stream in ("z", "xD", "xB") for each in SPLITTER["components"]}
    spreads |= {f"T[{stage}]": 0.025 for stage in (1, 14, 22)}
    model = SPLITTER | {"stages": 22, "feed_stage": 14}
    case = Case(model=model, tags={name: {"sigma": sigma} for name, sigma in spreads.items()})
    times, (middle, width) = minutes * np.arange(1, rows + 1), step or (minutes * rows / 2, 3 * minutes)
    inputs = pd.DataFrame(SPLITTER_INPUTS, pd.date_range("2021-01-01", periods=rows, freq=f"{minutes}min", name="time"))
    inputs["F"] += (47.5583 - 44.725) / 2 * (1 + np.tanh((times - middle) / width))
    return SimulatedPlant(f"splitter, {minutes:g} min", case, inputs)


@dataclass(frozen=True)
class Solve:
    """One row to reconcile.

    Attributes:
        labels: Which one it is.
        wrap: Puts another simulator in the model's place.
        flows_first: Whether the total flows are reconciled on their own balance, and then taken for the readings.
        watched: Whether its scores include `progress`, the objective of each point that was simulated.
    """

    labels: dict[str, Any]
    case: Case
    readings: pd.Series
    truth: pd.Series
    wrap: Callable[[Setup], Simulator] | None = None
    flows_first: bool = False
    watched: bool = False


class _Watched:
    """Stands in for a problem, and adds the residuals of each simulation to a list."""

    def __init__(self, problem: Problem, tried: list[Array]) -> None:
        self._problem, self._tried = problem, tried

    def evaluate(self, point: Array, derivatives: bool = False) -> Evaluation:
        return self._noted(self._problem.evaluate(point, derivatives))

    def nearby(self, centre: Array) -> Callable[[Array], Iterator[Evaluation | SimulationError]]:
        evaluate = self._problem.nearby(centre)
        return lambda points: (self._noted(each) if isinstance(each, Evaluation) else each for each in evaluate(points))

    def _noted(self, found: Evaluation) -> Evaluation:
        self._tried.append(found.residuals)
        return found

    def __getattr__(self, name: str) -> Any:
        return getattr(self._problem, name)


class _Lenient(Counting):
    """As in the thesis, a search that reaches its limit of iterations ends where it is."""

    def __init__(self, optimizer: Optimizer, watched: bool) -> None:
        super().__init__(optimizer)
        self.cut_short, self.objective, self.progress = False, np.nan, list[float]()
        self._watched, self._tried = watched, list[Array]()

    def minimise(self, problem: Problem) -> Solution:
        solution = super().minimise(cast(Problem, _Watched(problem, self._tried)) if self._watched else problem)
        # The points of the convex start are judged by the last problem's loss too, so that the curve has one scale.
        self.objective, self.progress = solution.objective, [*map(problem.loss, self._tried)]
        if solution.limit != "iterations":
            return solution
        self.cut_short = True
        return replace(solution, status="ok", limit=None)


def solve_all(work: Work, tasks: Sequence[Solve]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each task: its labels and scores, and its reconciled values. A failed one has only its status."""
    scores, values = zip(*work.map(_solve, tasks, "Reconciling"), strict=True)
    return pd.DataFrame(scores), pd.DataFrame(values)


def _solve(task: Solve) -> tuple[dict[str, Any], dict[str, float]]:
    setup, given, flags = Setup(task.case), task.readings.to_dict(), []
    setup.model = task.wrap(setup) if task.wrap else setup.model
    setup.optimizer = counter = _Lenient(setup.optimizer, task.watched)  # type: ignore[assignment]
    if task.flows_first:
        tags, method = {name: task.case.tags[name] for name in "FDB"}, {"estimator": setup.settings.estimator}
        flows = Reconciler(Case(model=_OVERALL, tags=tags, reconcile=CLASSICAL | method)).step(0, given)
        given, flags = given | flows.reconciled, list(flows.flags.items())
    began = thread_time()
    estimate = reconcile_row(setup, given)
    seconds = thread_time() - began
    reconciled, tags = pd.Series(estimate.reconciled), pd.Index(setup.tags)
    readings, truth = (each[tags].to_numpy(float)[None] for each in (task.readings, task.truth))
    estimates, spreads = reconciled[tags].to_numpy()[None], setup.sigmas(readings)

    def ter(values: Array, pattern: str = "") -> float:
        return float(_scores.ter(*(each[:, tags.str.match(pattern)] for each in (readings, values, truth, spreads))))

    first = ter(pd.Series(given)[tags].to_numpy()[None], GROUPS["flows"]) if task.flows_first else np.nan
    scores = {
        "status": estimate.status,
        "cut_short": counter.cut_short,
        "ter": ter(estimates),
        "ter_flows_first": first,
        **{f"ter_{group}": ter(estimates, pattern) for group, pattern in GROUPS.items()},
        "objective": counter.objective if estimate.status == "ok" else np.nan,
        "fobj": float(_scores.fobj(readings, estimates, spreads, setup.estimator)),
        "flagged": ", ".join(dict.fromkeys(tag for tag, flag in (*flags, *estimate.flags.items()) if flag != "ok")),
        "iterations": counter.iterations,
        "simulations": counter.simulations,
        "cpu_seconds": seconds,
    }
    return task.labels | scores | ({"progress": counter.progress} if task.watched else {}), estimate.reconciled


def by_stage(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that are temperatures, indexed by their stage."""
    rows = table[table.index.str.startswith("T[")]
    return rows.set_axis(pd.Index([int(name[2:-1]) for name in rows.index], name="stage"))


def solves_table(solves: pd.DataFrame, labels: list[str]) -> Table:
    """What each solve reached, and what it cost."""
    titles = {
        "ter": "TER",
        "fobj": "Fobj",
        "objective": "Minimised",
        "iterations": "Iterations",
        "simulations": "Simulations",
    }
    titles |= {"cpu_seconds": "CPU seconds", "flagged": "Flagged"}
    ends = solves["status"].mask(solves["status"] == "ok", "").mask(solves["cut_short"], "at its limit")
    rows = solves[[*labels, *titles]].assign(end=ends).to_numpy().tolist()
    return Table([*map(str.capitalize, labels), *titles.values(), "Ended"], rows).trimmed()
