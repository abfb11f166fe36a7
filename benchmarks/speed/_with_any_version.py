"""rddr through the names that its first release had, so that any version can be timed on the same rows.

A problem's `case` is here the pickled tables of a case file, and its readings are in the case's units.
"""

import itertools
import pickle
from importlib.metadata import entry_points
from time import process_time

import numpy as np
from _problem import Step, TimedProblem

import rddr


def by_row(problem: TimedProblem, **settings) -> Step:
    case = rddr.Case(**pickle.loads(problem.case), reconcile=settings)
    reconciler, times = rddr.Reconciler(case), itertools.count(0.0, problem.interval)

    def step(row):
        estimate = reconciler.step(next(times), dict(zip(case.tags, row.tolist(), strict=True)))
        if estimate.status != "ok":
            raise RuntimeError(estimate.status)
        return np.array(list(estimate.reconciled.values()))

    return step


def searching(problem: TimedProblem, optimizer: str, first: int, **settings) -> Step:
    """`gauss-newton` stands in for the optimiser before row `first`, to fill the window.

    For each row it gives the processor seconds, the simulations, and how far the objective is above its minimum at
    the start and at the end. The minimum is from `sqp`, whose time is left out.
    """
    plugins, rows, solves = entry_points(group="rddr.optimizers"), itertools.count(), []
    kind = plugins[optimizer].load()
    own, quick, reference = (
        kind.minimise,
        plugins["gauss-newton"].load()().minimise,
        plugins["sqp"].load()().minimise,
    )

    def measured(self, window):
        found, began = own(self, window), process_time()
        points = window.start, found.point, reference(window).point
        start, end, least = (window.loss(window.evaluate(point, True).residuals) for point in points)
        solves.append((process_time() - began, found.evaluations, start - least, end - least))
        return found

    reconcile = by_row(problem, optimizer=optimizer, **settings)

    def step(row):
        kind.minimise = measured if next(rows) >= first else lambda _, window: quick(window)
        solves[:], began = [(0, 0, 0, 0)], process_time()
        reconcile(row)
        seconds, found = process_time() - began, np.array(solves)
        return np.array([seconds - found[:, 0].sum(), found[:, 1].sum(), *found[:, 2:].max(axis=0)])

    return step
