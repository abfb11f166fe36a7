"""Simulating many points on several processes."""

import pickle
import weakref
from functools import lru_cache
from threading import Thread

import numpy as np

from rddr import Problem
from rddr.plugin import Array, Pool, WorkerLost
from rddr_optimizers._search import Search, SimulatedPoint, Stop, simulate

_POOLS: dict[int, Pool] = {}
"""By the identity of the optimiser that owns each. A pool lasts as long as its owner, and so over many solves."""


class Workers:
    """Simulates the points of one search, in this process if `jobs` is 1."""

    def __init__(self, search: Search, jobs: int) -> None:
        self._search, self._jobs = search, jobs
        try:
            self._problem = pickle.dumps(search.problem) if jobs > 1 else b""
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise Stop(f"the model cannot be sent to another process ({error}). Set jobs = 1") from error

    def simulate(self, points: Array) -> list[SimulatedPoint | None]:
        search = self._search
        if self._jobs == 1:
            return [search.at(point) for point in points]
        allowed = search.allow(len(points))
        try:
            tasks = [(self._problem, share) for share in np.array_split(points[:allowed], self._jobs)]
            outcomes = self._pool().map(_simulate_all, tasks)
        except WorkerLost:
            raise Stop(
                "a worker process died. Put a script's work under `if __name__ == '__main__':`, or set jobs = 1"
            ) from None
        trials = [search.record(outcome) for share in outcomes for outcome in share]
        if allowed < len(points):
            search.allow()
        return trials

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
def _load(pickled: bytes) -> Problem:
    return pickle.loads(pickled)


def _simulate_all(task: tuple[bytes, Array]) -> list[SimulatedPoint | str]:
    pickled, points = task
    return [simulate(_load(pickled), point) for point in points]
