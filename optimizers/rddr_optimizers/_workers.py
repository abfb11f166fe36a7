"""Simulating many points on several processes."""

import pickle
import weakref
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from threading import Thread

import numpy as np

from rddr import Problem
from rddr.plugin import Array, Pool, WorkerLost
from rddr_optimizers._search import LimitReached, Nearby, Search, SimulatedPoint, Stop, simulate_all

_POOLS: dict[int, Pool] = {}
"""By the identity of the optimiser that owns each. A pool lasts as long as its owner, and so over many solves."""


class Workers:
    """Simulates points around the best one of a search, in this process if `jobs` is 1."""

    def __init__(self, search: Search, jobs: int) -> None:
        self._search, self._jobs = search, jobs
        self._nearby = search.problem.nearby(search.best.point) if jobs == 1 else None
        try:
            self._pickled = pickle.dumps((search.problem, search.best.point)) if jobs > 1 else b""
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise Stop(f"the model cannot be sent to another process ({error}). Set jobs = 1") from error

    def simulate(self, points: Array) -> list[SimulatedPoint | None]:
        search, trials = self._search, list[SimulatedPoint | None]()
        for outcome in self._simulate(points[: search.allow(len(points))]):
            trials.append(search.record(outcome))
            if self._jobs == 1 and search.spent >= 1:
                break
        if len(trials) < len(points):
            raise LimitReached("budget")
        return trials

    def _simulate(self, points: Array) -> Iterator[SimulatedPoint | str]:
        if self._nearby:
            return simulate_all(self._search.problem, self._nearby, points)
        try:
            tasks = [(self._pickled, share) for share in np.array_split(points, self._jobs)]
            return chain.from_iterable(self._pool().map(_simulate_share, tasks))
        except WorkerLost:
            raise Stop(
                "a worker process died. Put a script's work under `if __name__ == '__main__':`, or set jobs = 1"
            ) from None

    def _pool(self) -> Pool:
        owner = self._search.settings
        if id(owner) not in _POOLS:
            _POOLS[id(owner)] = Pool(self._jobs)
            weakref.finalize(owner, _close, id(owner)).atexit = False
        return _POOLS[id(owner)]


def _close(owner: int) -> None:
    # The garbage collector may call this on the pool's own thread, which cannot wait for itself.
    Thread(target=_POOLS.pop(owner).__exit__, args=(None,), daemon=True).start()


@lru_cache(maxsize=1)
def _load(pickled: bytes) -> tuple[Problem, Nearby]:
    problem, centre = pickle.loads(pickled)
    return problem, problem.nearby(centre)


def _simulate_share(task: tuple[bytes, Array]) -> list[SimulatedPoint | str]:
    pickled, points = task
    return list(simulate_all(*_load(pickled), points))
