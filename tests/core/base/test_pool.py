import multiprocessing
import os

import pytest

from pool_tasks import act
from rddr import InputError
from rddr._base._pool import Pool, WorkerLost


def test_one_job_runs_here_in_order():
    steps = []
    results = Pool(1).map(act, "abc", lambda *step: steps.append(step))
    assert results == [(letter, os.getpid(), {1}) for letter in "abc"]
    assert steps == [(1, 3), (2, 3), (3, 3)]


def test_a_task_that_kills_its_worker_costs_no_other():
    before = set(multiprocessing.active_children())
    with Pool(2) as pool:
        results = dict(pool.each(act, ["a", "die", "b"]))
    assert isinstance(results.pop(1), WorkerLost)
    assert {place: (task, threads) for place, (task, _, threads) in results.items()} == {0: ("a", {1}), 2: ("b", {1})}
    assert os.getpid() not in [process for _, process, _ in results.values()]
    assert set(multiprocessing.active_children()) <= before


def test_an_error_is_raised_and_ends_the_work_in_hand():
    before = set(multiprocessing.active_children())
    with pytest.raises(ValueError, match="as asked"), Pool(2) as pool:
        pool.map(act, ["hang", "raise"])
    assert set(multiprocessing.active_children()) <= before


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({"jobs": 0}, "from 1 to"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "one of them"),
        ({"scheduler": ""}, "a host and a port"),
        ({"scheduler": "tcp://127.0.0.1"}, "a host and a port"),
    ],
)
def test_bad_arguments(arguments, advice):
    with pytest.raises(InputError, match=advice):
        Pool(**arguments)
