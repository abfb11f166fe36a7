"""The swarm: its seed, its processes, and what it must leave untouched."""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from optimizer_problems import PROBLEMS, Toy
from rddr import InputError
from rddr_optimizers import _pyswarms
from rddr_optimizers._bfgs import Bfgs
from rddr_optimizers._hybrid import Hybrid
from rddr_optimizers._pso import ParticleSwarm


def run_script(folder, text):
    (folder / "script.py").write_text(text)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    return subprocess.run(
        [sys.executable, "script.py"], cwd=folder, env=environment, capture_output=True, text=True, timeout=120
    )


def test_the_seed_alone_decides_the_flight():
    first, again, other = (
        ParticleSwarm(seed=seed, generations=5).minimise(PROBLEMS["linear"]()).objective for seed in (1, 1, 2)
    )
    assert first == again != other


def test_the_swarm_is_drawn_around_the_start():
    problem = PROBLEMS["rosenbrock"]()
    solution = ParticleSwarm(generations=1, particles=200).minimise(problem)
    assert (solution.status, solution.iterations) == ("ok", 1)
    assert 2.9 < np.abs(problem.seen - problem.start).max() <= 3


class TwoValleys(Toy):
    def residuals(self, x):
        return np.array([3 * (x[0] ** 2 - 1), x[0] - 1])


@pytest.mark.parametrize("method", [ParticleSwarm(), Hybrid(particles=20), Hybrid(particles=20, local="sqp")])
def test_a_swarm_leaves_the_valley_that_holds_a_local_method(method):
    assert Bfgs().minimise(TwoValleys([-1], [1])).point[0] < 0
    assert method.minimise(TwoValleys([-1], [1])).point == pytest.approx([1], abs=0.01)


def test_the_hybrid_keeps_half_of_its_budget_for_the_local_method():
    problem = PROBLEMS["linear"]()
    solution = Hybrid(max_evaluations=40).minimise(problem)
    assert solution.status == "ok"
    assert solution.objective == pytest.approx(problem.minimum)


@pytest.mark.parametrize("method", [ParticleSwarm, Hybrid])
def test_without_pyswarms_the_message_is_the_install_command(method, monkeypatch):
    monkeypatch.setattr(_pyswarms, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="-m pip install pyswarms"):
        method.parse({})


def test_a_run_leaves_no_trace(tmp_path):
    done = run_script(
        tmp_path,
        """
import logging, os
import numpy as np

handler = logging.StreamHandler()
logging.basicConfig(level=logging.ERROR, handlers=[handler])
mine, environment = logging.getLogger("mine"), dict(os.environ)
np.random.seed(3)
expected = np.random.normal(size=3)
np.random.seed(3)
np.random.normal()

from optimizer_problems import PROBLEMS
from rddr_optimizers._pso import ParticleSwarm

assert ParticleSwarm(generations=3).minimise(PROBLEMS["rosenbrock"]()).status == "ok"
assert (np.random.normal(size=2) == expected[1:]).all()
assert (logging.root.handlers, logging.root.level, mine.disabled) == ([handler], logging.ERROR, False)
assert dict(os.environ) == environment
""",
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert [path.name for path in tmp_path.iterdir()] == ["script.py"]


def test_processes_give_the_same_answer_and_last_as_long_as_the_optimiser():
    others = set(multiprocessing.active_children())
    swarm = ParticleSwarm(generations=8, jobs=2, max_evaluations=500)
    solution = swarm.minimise(PROBLEMS["failing region"]())
    assert solution.status == "ok"
    assert np.array_equal(solution.point, ParticleSwarm(generations=8).minimise(PROBLEMS["failing region"]()).point)
    workers = set(multiprocessing.active_children()) - others
    assert swarm.minimise(PROBLEMS["linear"]()).status == "ok"
    assert set(multiprocessing.active_children()) - others == workers != set()
    del swarm
    for worker in workers:
        assert multiprocessing.connection.wait([worker.sentinel], 60)


def test_a_model_that_cannot_be_pickled_says_so():
    problem = PROBLEMS["linear"]()
    problem.fails = lambda x: False
    assert "jobs = 1" in ParticleSwarm(jobs=2).minimise(problem).status


@pytest.mark.slow
@pytest.mark.parametrize(
    ("guard", "ending", "printed"), [("__name__ == '__main__'", "os._exit(0)", "ok"), ("True", "pass", "__main__")]
)
def test_no_worker_outlives_a_sudden_exit_or_an_unguarded_script(tmp_path, guard, ending, printed):
    # A surviving worker would hold the pipes open, and the run would time out.
    done = run_script(
        tmp_path,
        f"""
import os
from optimizer_problems import PROBLEMS
from rddr_optimizers._pso import ParticleSwarm

if {guard}:
    swarm = ParticleSwarm(generations=2, jobs=2)
    print(swarm.minimise(PROBLEMS["linear"]()).status, flush=True)
    {ending}
""",
    )
    assert printed in done.stdout
