"""rddr, through its public names."""

import itertools
import pickle

import numpy as np
import pandas as pd
from _problem import Step, TimedProblem

import rddr


def by_row(problem: TimedProblem, **settings) -> Step:
    case, factors, offsets = _case(problem, settings)
    reconciler, times = rddr.Reconciler(case), itertools.count(0.0, problem.interval)

    def step(row):
        readings = dict(zip(case.tags, ((row - offsets) / factors).tolist(), strict=True))
        estimate = reconciler.step(next(times), readings)
        values = np.array(list(estimate.reconciled.values())) * factors + offsets
        return values if estimate.status == "ok" else np.full(len(row), np.nan)

    return step


def whole(problem: TimedProblem, **settings) -> Step:
    case, factors, offsets = _case(problem, settings)

    def step(rows):
        result = rddr.reconcile(case, pd.DataFrame((rows - offsets) / factors, columns=list(case.tags)))
        return result.reconciled[list(case.tags)].to_numpy() * factors + offsets

    return step


def _case(problem: TimedProblem, settings: dict) -> tuple[rddr.Case, np.ndarray, np.ndarray]:
    case, factors, offsets = pickle.loads(problem.case)
    return case.replace({f"reconcile.{key}": value for key, value in settings.items()}), factors, offsets
