"""Spreading independent tasks over this machine's cores, or over a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from threading import RLock, Thread
from typing import Any, Self

from rddr._base._errors import InputError, RddrError, missing_extra

MAX_JOBS = 61 if os.name == "nt" else 1024
SCHEDULER_WAIT_SECONDS = 10
"""Seconds to wait for a scheduler to answer, and then for its first worker."""
_TURN = RLock()
"""A Dask worker may have several threads, and CasADi is not safe on more than one."""


class WorkerLost(RddrError):
    """A task ended the process that ran it, each time that it was tried."""

    def __init__(self, message: str = "the process that ran it died, as when a model crashes or memory runs out"):
        super().__init__(message)


class Pool:
    """Runs a function on many tasks, each with one BLAS thread, so that where a task runs changes no number.

    Functions are at the top of a module, and tasks and results can be pickled. Workers start when first needed, and
    end with the `with` block, or with this process.

    Args:
        jobs: The number of local processes; by default one for each core. With 1, tasks run in this process.
        scheduler: The address of a Dask scheduler, in place of local processes.
    """

    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        if jobs is not None and scheduler is not None:
            raise InputError("--jobs is for this machine and --scheduler is for a cluster. Give one of them.")
        if jobs is not None and not 1 <= jobs <= MAX_JOBS:
            raise InputError(f"--jobs {jobs}: give a number from 1 to {MAX_JOBS}.")
        self._workers = _Local(jobs or min(cores(), MAX_JOBS)) if scheduler is None else _Cluster(scheduler)

    @property
    def size(self) -> int:
        """The number of workers."""
        return self._workers.size

    def each(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Each task's place and result, as they finish. The result of a task that kills its worker is a `WorkerLost`.

        What the function raises is raised here.
        """
        return self._workers.each(function, tasks)

    def in_order(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
        """The results in the tasks' order, each as soon as it can be had. A `WorkerLost` is raised."""
        early, due = {}, 0
        for place, result in self.each(function, tasks):
            if isinstance(result, WorkerLost):
                raise WorkerLost(f"task {place + 1} of {len(tasks)} failed: {result}.")
            early[place] = result
            while due in early:
                yield early.pop(due)
                due += 1

    def map(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], progress: Callable[[int, int], None] | None = None
    ) -> list[Any]:
        """The same as a list."""
        results = []
        for result in self.in_order(function, tasks):
            results.append(result)
            if progress:
                progress(len(results), len(tasks))
        return results

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._workers.close(abandon=kind is not None)


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Local:
    def __init__(self, jobs: int) -> None:
        self._jobs = self.size = jobs
        self._executor: ProcessPoolExecutor | None = None

    def each(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        if self._jobs == 1:
            yield from ((place, _call(function, task)) for place, task in enumerate(tasks))
            return
        waiting = deque(range(len(tasks)))
        while waiting:
            suspects: list[int] = []
            yield from self._until_broken(function, tasks, waiting, suspects)
            # One death fails every task in flight. Run alone, only the guilty one fails again.
            for suspect in suspects:
                guilty: list[int] = []
                yield from self._until_broken(function, tasks, deque([suspect]), guilty)
                if guilty:
                    yield suspect, WorkerLost()

    def _until_broken(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], waiting: deque[int], lost: list[int]
    ) -> Iterator[tuple[int, Any]]:
        executor, running = self._start(), dict[Future, int]()
        while running or (waiting and not lost):
            while waiting and not lost and len(running) < 2 * self._jobs:
                place = waiting.popleft()
                try:
                    running[executor.submit(_call, function, tasks[place])] = place
                except BrokenProcessPool:
                    lost.append(place)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                place = running.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    lost.append(place)
                else:
                    yield place, future.result()
        if lost:
            self.close(abandon=True)

    def _start(self) -> ProcessPoolExecutor:
        if self._executor is None:
            # A forked process would share the parent's integrators and the pipes to its programs.
            context = multiprocessing.get_context("spawn")
            self._lifeline = context.Pipe(duplex=False)
            self._executor = ProcessPoolExecutor(self._jobs, context, _prepare, (self._lifeline[0],))
        return self._executor

    def close(self, abandon: bool) -> None:
        if self._executor is not None:
            executor, self._executor = self._executor, None
            with closing(self._lifeline[0]), closing(self._lifeline[1]):
                if abandon:
                    self._lifeline[1].close()
                executor.shutdown(cancel_futures=True)


class _Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise missing_extra("--scheduler", "Dask", "dask") from None
        self._place = f"--scheduler {address}"
        # Given no address, Dask would start a cluster of its own, open to the network.
        if not address.rpartition(":")[2].isdigit() or not address.rpartition(":")[0].rpartition("/")[2]:
            raise InputError(f"{self._place}: give a host and a port, such as tcp://127.0.0.1:8786.")
        try:
            self._client = Client(address, timeout=SCHEDULER_WAIT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"{self._place}: no Dask scheduler answers ({error}). Check the address.") from None
        try:
            self._client.wait_for_workers(1, timeout=SCHEDULER_WAIT_SECONDS)
        except TimeoutError:
            self._client.close()
            raise InputError(f"{self._place}: it has no workers. Start some: dask worker {address}") from None
        self.size = max(len(self._client.nthreads()), 1)

    def each(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker, as_completed

        # The scheduler itself runs a dead worker's tasks elsewhere.
        places = {
            self._client.submit(_call, function, _Sealed(task), pure=False): place for place, task in enumerate(tasks)
        }
        for future in as_completed(list(places), loop=self._client.loop):
            try:
                result = future.result()
            except KilledWorker:
                result = WorkerLost()
            except CancelledError:
                raise RddrError(f"{self._place}: the scheduler dropped the work. Check it, and run again.") from None
            except ModuleNotFoundError as error:
                raise RddrError(f"{self._place}: {error} on a worker. Install the same packages there.") from None
            yield places.pop(future), result
            future.release()

    def close(self, abandon: bool) -> None:
        self._client.close()


class _Sealed:
    """Keeps Dask from reading a task's tuples and strings as a graph of its own."""

    def __init__(self, task: Any) -> None:
        self.task = task


def _call(function: Callable[[Any], Any], task: Any) -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    with _TURN, threadpool_limits(1):
        return function(task.task if isinstance(task, _Sealed) else task)


def _prepare(lifeline: Any) -> None:
    os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1"))
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=_follow, args=(lifeline,), daemon=True).start()


def _follow(lifeline: Any) -> None:
    """End at once when the parent closes the pipe, as it does even if it is killed."""
    try:
        lifeline.poll(None)
    finally:
        os._exit(1)
