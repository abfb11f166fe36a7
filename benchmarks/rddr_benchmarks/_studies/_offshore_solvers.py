"""Ways to reconcile one sample of the offshore stand-in, and the minimum that they are judged against."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from rddr._base import _plugins
from rddr._base._errors import SimulationError
from rddr._case._case import Case
from rddr._contracts._model import Array
from rddr._contracts._optimizer import Evaluation, Optimizer, Problem
from rddr._reconcile._batch import reconcile
from rddr_benchmarks._studies import _offshore
from rddr_benchmarks._studies._offshore import BOUNDS, INPUTS, OUTPUTS, PARAMETERS, UNKNOWNS

NAMES = [*UNKNOWNS, *OUTPUTS]
"""The order of every array here."""
FREE = len(UNKNOWNS)
MEASURED = ~np.isin(NAMES, list(PARAMETERS))
LOWER, UPPER = np.array(list(BOUNDS.values())).T
USUAL_STEPS = {"forward": 1.5e-8, "central": 6e-6}
"""The defaults of the source's solver."""
MOST_CALLS = 10_000  # Table 5.4


def simulate(unknowns: Array, model: Callable[..., dict[str, float]] = _offshore.plant) -> Array:
    found = model(**dict(zip(UNKNOWNS, unknowns.tolist(), strict=True)))
    return np.array([*unknowns, *(found[name] for name in OUTPUTS)])


TRUTH = simulate(np.array(list(UNKNOWNS.values())))
SIGMAS = TRUTH * np.array([OUTPUTS.get(name, 8) for name in NAMES]) / 100


class SolverReport(NamedTuple):
    """Where a solver left the unknowns, what it said of that, and how often it called the model, if that is known."""

    unknowns: Array
    status: str
    calls: float = np.nan


def sample(run: int) -> Array:
    """The readings. A parameter's is what is believed of it beforehand."""
    return TRUTH + SIGMAS * np.random.default_rng([0, run]).standard_normal(len(TRUTH))


def objective(unknowns: Array, readings: Array, prior: bool) -> float:
    """J, on the model without rounding. It has no factor of a half."""
    return float(np.sum(_residuals(unknowns, readings, prior) ** 2))


def minimum(readings: Array, prior: bool) -> float:
    """Of J, by SciPy from the truth: a yardstick that shares nothing with the solvers."""
    start = TRUTH[:FREE]
    return 2 * least_squares(_residuals, start, bounds=(LOWER, UPPER), x_scale=start, args=(readings, prior)).cost


@dataclass(frozen=True)
class Textbook:
    """An optimiser on the black box, with differences of one fixed relative step, as the source has them."""

    scheme: Literal["forward", "central"] = "central"
    step: float | None = None
    start: float | None = None
    """As a multiple of the truth. None is the readings."""
    prior: bool = False
    optimizer: str = "interior-point"
    options: Mapping[str, Any] = field(default_factory=lambda: {"precondition": False, "tolerance": 1e-4})

    def make_optimizer(self, seed: int = 0) -> Optimizer:
        return _plugins.load("optimizers", self.optimizer)(seed=seed, **self.options)

    def solve(self, readings: Array, seed: int) -> SolverReport:
        problem = _Differenced(self, readings)
        solution = self.make_optimizer(seed).minimise(problem)
        return SolverReport(problem.unknowns(solution.point), solution.status, problem.calls)


@dataclass(frozen=True)
class AsCase:
    """What a user gets from a case file: with the black box, or with the equations."""

    kind: Literal["python", "equations"]
    prior: bool = False
    keys: Mapping[str, Any] = field(default_factory=dict)
    """Further keys of `[model]`."""

    def solve(self, readings: Array, seed: int = 0) -> SolverReport:
        guesses = dict(zip(UNKNOWNS, np.clip(readings[:FREE], LOWER, UPPER).tolist(), strict=True))
        model: dict[str, Any] = {"kind": self.kind, "parameters": {name: guesses[name] for name in PARAMETERS}}
        if self.kind == "python":
            model |= {"target": f"{_offshore.__file__}:black_box", "inputs": list(INPUTS), "outputs": list(OUTPUTS)}
        else:
            model["equations"] = _offshore.equations()
        read = pd.DataFrame([readings, SIGMAS], columns=NAMES).loc[:, MEASURED | self.prior]
        case = Case(
            model=model | dict(self.keys),
            tags={name: {"sigma": sigma} for name, sigma in read.iloc[1].items()},
            variables={name: {"min": low, "max": high} for name, (low, high) in BOUNDS.items()},
            reconcile={"estimator": "wls", "estimate": [] if self.prior else list(PARAMETERS)},
        )
        result = reconcile(case, read.head(1))
        found = result.reconciled.join(result.unmeasured)[list(UNKNOWNS)]
        return SolverReport(found.iloc[0].to_numpy(float), result.samples["status"].iloc[0])


class _Differenced(Problem):
    """The unknowns are in sigmas from the start."""

    exact = False

    def __init__(self, solver: Textbook, readings: Array) -> None:
        self._solver, self._readings, self.calls = solver, readings, 0
        self._origin = np.clip((readings if solver.start is None else solver.start * TRUTH)[:FREE], LOWER, UPPER)
        self.start = np.zeros(FREE)
        self.lower, self.upper = ((bound - self._origin) / SIGMAS[:FREE] for bound in (LOWER, UPPER))

    def unknowns(self, point: Array) -> Array:
        return self._origin + SIGMAS[:FREE] * point

    def evaluate(self, point: Array, derivatives: bool = False) -> Evaluation:
        at, scheme = self.unknowns(point), self._solver.scheme
        residuals, jacobian = self._call(at), np.empty((0, 0))
        if derivatives:
            steps = (self._solver.step or USUAL_STEPS[scheme]) * at
            ahead = np.array([self._call(at + each) for each in np.diag(steps)])
            if scheme == "forward":
                change = ahead - residuals
            else:
                change = (ahead - np.array([self._call(at - each) for each in np.diag(steps)])) / 2
            jacobian = change.T / steps * SIGMAS[:FREE]
        return Evaluation(residuals, np.empty(0), jacobian, np.empty((0, FREE)))

    def loss(self, residuals: Array) -> float:
        return float(residuals @ residuals) / 2

    def weights(self, residuals: Array) -> Array:
        return np.ones(len(residuals))

    def _call(self, unknowns: Array) -> Array:
        if self.calls == MOST_CALLS:
            raise SimulationError(f"stopped after {MOST_CALLS:,} calls of the model")
        self.calls += 1
        return _residuals(unknowns, self._readings, self._solver.prior, _offshore.black_box)


def _residuals(
    unknowns: Array, readings: Array, prior: bool, model: Callable[..., dict[str, float]] = _offshore.plant
) -> Array:
    return ((readings - simulate(unknowns, model)) / SIGMAS)[MEASURED | prior]
