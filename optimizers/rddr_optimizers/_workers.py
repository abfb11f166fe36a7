"""Simulating many points on several processes."""

import multiprocessing
import os
import pickle
import signal
import weakref
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import lru_cache
from itertools import repeat
from threading import Thread

import numpy as np

from rddr import Problem
from rddr._model import Array
from rddr_optimizers._search import Search, Stop, Trial, simulate

_POOLS: dict[int, ProcessPoolExecutor] = {}
"""By the identity of the optimiser that owns each. A pool lasts as long as its owner, and so over many solves."""


class Workers:
    """Simulates the points of one search, in this process if `jobs` is 1."""

    def __init__(self, search: Search, jobs: int) -> None:
        self._search, self._jobs = search, jobs
        try:
            self._problem = pickle.dumps(search.problem) if jobs > 1 else b""
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise Stop(f"the model cannot be sent to another process ({error}). Set jobs = 1") from error

    def simulate(self, points: Array) -> list[Trial | None]:
        search = self._search
        if self._jobs == 1:
            return [search.at(point) for point in points]
        allowed = search.allow(len(points))
        try:
            shares = np.array_split(points[:allowed], self._jobs)
            outcomes = list(self._pool().map(_simulate_all, repeat(self._problem), shares))
        except BrokenProcessPool:
            _close(id(search.settings))
            raise Stop(
                "a worker process died. Put a script's work under `if __name__ == '__main__':`, or set jobs = 1"
            ) from None
        trials = [search.record(outcome) for share in outcomes for outcome in share]
        if allowed < len(points):
            search.allow()
        return trials

    def _pool(self) -> ProcessPoolExecutor:
        owner = self._search.settings
        if id(owner) not in _POOLS:
            # A forked process would share the parent's integrators and the pipes to its programs.
            context = multiprocessing.get_context("spawn")
            _POOLS[id(owner)] = ProcessPoolExecutor(self._jobs, context, initializer=_prepare)
            weakref.finalize(owner, _close, id(owner))
        return _POOLS[id(owner)]


def _close(owner: int) -> None:
    if pool := _POOLS.pop(owner, None):
        # The garbage collector may call this on the pool's own thread, which cannot wait for itself.
        pool.shutdown(wait=False, cancel_futures=True)


def _prepare() -> None:
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=_follow_parent, daemon=True).start()


def _follow_parent() -> None:
    """A parent that is killed cannot close its pool."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@lru_cache(maxsize=1)
def _load(pickled: bytes) -> Problem:
    return pickle.loads(pickled)


def _simulate_all(pickled: bytes, points: Array) -> list[Trial | str]:
    return [simulate(_load(pickled), point) for point in points]
