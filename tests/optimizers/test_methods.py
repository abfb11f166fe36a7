"""Every optimiser against the contract, on problems with known answers."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer_problems import PROBLEMS, Cliff, Disc, Linear, Rosenbrock
from rddr import InputError
from rddr._base import _plugins
from rddr._contracts._optimizer import Evaluation

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

GRADIENT = ["bfgs", "sqp", "interior-point", "hybrid"]
ALL = [*GRADIENT, "nelder-mead", "pso"]


def solve(name, problem, **options):
    return _plugins.load("optimizers", name).parse(options).minimise(problem)


def assert_solved(solution, problem, tolerance):
    assert solution.status == "ok"
    assert solution.objective == pytest.approx(problem.minimum, abs=tolerance)
    assert solution.objective == problem.loss(problem.residuals(solution.point))
    assert problem.margins(solution.point).min(initial=0) >= -1e-6
    assert solution.evaluations == len(problem.seen)
    assert ((problem.lower <= problem.seen) & (problem.seen <= problem.upper)).all()


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("key", PROBLEMS)
def test_known_answers(name, key, capfd):
    problem = PROBLEMS[key]()
    assert_solved(solve(name, problem), problem, 1e-5 if name in GRADIENT else 1e-3)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("key", ["linear", "active box", "rosenbrock in a box", "curved margin"])
def test_without_preconditioning(name, key):
    problem = PROBLEMS[key]()
    assert_solved(solve(name, problem, precondition=False), problem, 1e-3)


@settings(max_examples=20)
@given(
    st.sampled_from(GRADIENT),
    st.integers(1, 30),
    st.sampled_from([1, 30, 1000]),
    st.sampled_from([0.5, 2, 100]),
    st.integers(0, 1000),
)
def test_bounded_least_squares_agrees_with_scipy(name, size, condition, box, seed):
    problem = Linear(size, condition, box, seed)
    assert_solved(solve(name, problem), problem, 1e-4)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("budget", [1, 2, 17])
def test_a_spent_budget_is_not_ok_and_keeps_the_best_point(name, budget, capfd):
    problem = PROBLEMS["rosenbrock"]()
    solution = solve(name, problem, max_evaluations=budget)
    assert "max_evaluations" in solution.status
    assert solution.limit == "budget"
    assert solution.evaluations == len(problem.seen) == budget
    assert solution.objective == min(problem.loss(problem.residuals(point)) for point in problem.seen)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ALL)
def test_time_runs_out(name):
    solution = solve(name, PROBLEMS["rosenbrock"](), max_seconds=1e-9)
    assert "max_seconds" in solution.status
    assert solution.evaluations == 1


def test_gauss_newton_slides_along_a_kink():
    def residuals(x):
        gap = x[0] - x[1]
        return np.array([3 + 2 * (gap if gap.real > 0 else -gap), x[0] - 6, x[1] - 2])

    # Neither side's slope can take x off the diagonal, and the lowest point on it is halfway.
    problem = PROBLEMS["rosenbrock"]()
    problem.residuals = residuals
    solution = solve("gauss-newton", problem)
    assert solution.status == "ok"
    assert solution.point == pytest.approx([4, 4], abs=0.15)


@pytest.mark.parametrize("name", ["gauss-newton", "bfgs", "sqp", "interior-point", "nelder-mead"])
def test_iterations_run_out(name):
    problem = PROBLEMS["rosenbrock"]()
    # One second-order correction would follow a parabolic valley to its end.
    problem.residuals = lambda x: np.array([10 * (x[1] - np.sin(3 * x[0])), 1 - x[0] ** 3])
    solution = solve(name, problem, max_iterations=3)
    assert "max_iterations" in solution.status
    assert solution.limit == "iterations"
    assert solution.iterations == 3


@pytest.mark.parametrize("name", ALL)
def test_a_model_that_never_runs_gives_its_own_message(name):
    solution = solve(name, Cliff([-100, 0], [0, 0]))
    assert (solution.status, solution.objective) == ("the toy model has no solution here", np.inf)
    assert solution.evaluations < 10


class Holes(Rosenbrock):
    """One point in ten gives NaN."""

    def residuals(self, x):
        return super().residuals(x) * (np.nan if int(abs(x.real.sum()) * 1e9) % 10 == 7 else 1)


@pytest.mark.parametrize("name", ALL)
def test_scattered_failures_are_stepped_around(name):
    problem = Holes([-1.2, 1], [1, 1])
    assert_solved(solve(name, problem), problem, 1e-2)


class Walled(Rosenbrock):
    def fails(self, x):
        return x[0] > 0


@pytest.mark.parametrize("name", [*GRADIENT, "nelder-mead"])
def test_stopping_at_a_failing_region_is_not_convergence(name):
    solution = solve(name, Walled([-1.2, 1], [0, 0]))
    assert solution.status != "ok"
    assert 0.5 <= solution.objective < 12  # The least beside the wall, and the value at the start.


@pytest.mark.parametrize("name", ALL)
def test_bounds_that_exclude_each_other(name):
    assert "min and max" in solve(name, Disc([2, 2], [0, 0], lower=2)).status


@pytest.mark.parametrize("name", GRADIENT)
def test_wrong_derivatives_are_not_convergence(name):
    problem = PROBLEMS["linear"]()

    def evaluate(point, derivatives):
        return Linear.evaluate(problem, point)._replace(jacobian=-problem.matrix, margin_jacobian=np.empty((0, 3)))

    problem.evaluate = evaluate
    solution = solve(name, problem)
    assert solution.status != "ok" or solution.objective < problem.minimum + 0.05


@pytest.mark.parametrize("seed", [0, 3])
@pytest.mark.parametrize("as_margins", [False, True])
def test_a_swarm_slides_along_active_bounds(seed, as_margins):
    problem = Linear(6, box=0.7, seed=1, as_margins=as_margins)
    assert_solved(solve("pso", problem, seed=seed), problem, 1e-3)


class Rounded(Linear):
    """Like a program that prints few digits."""

    exact = False

    def evaluate(self, point, derivatives=False):
        exact = super().evaluate(point, derivatives)
        noise = np.random.default_rng(len(self.seen)).normal(0, 1e-3, exact.jacobian.shape)
        return Evaluation(
            exact.residuals.round(3), exact.margins.round(3), exact.jacobian + noise, exact.margin_jacobian
        )


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("box", [0.3001, 10])
def test_a_rounded_model_converges(name, box):
    problem = Rounded(4, box=box, as_margins=True)
    solution = solve(name, problem)
    assert solution.status == "ok"
    assert solution.objective == pytest.approx(problem.minimum, abs=0.05)


@pytest.mark.parametrize("name", ALL)
def test_nothing_to_decide(name):
    problem = Rosenbrock([], [])
    problem.residuals = lambda x: np.array([2.0])
    problem.evaluate = lambda point, derivatives: Rosenbrock.evaluate(problem, point)
    solution = solve(name, problem)
    assert (solution.status, solution.objective) == ("ok", 2)


@pytest.mark.parametrize("name", ALL)
def test_an_interrupt_gets_through(name):
    def interrupt(x):
        if len(problem.seen) > 4:
            raise KeyboardInterrupt

    problem = PROBLEMS["rosenbrock"]()
    problem.fails = interrupt
    with pytest.raises(KeyboardInterrupt):
        solve(name, problem)


@pytest.mark.parametrize("name", ALL)
def test_an_unknown_option_suggests_the_nearest(name):
    with pytest.raises(InputError, match="Did you mean 'tolerance'"):
        solve(name, None, tolerence=1)


@pytest.mark.parametrize("name", ALL)
def test_every_option_is_in_the_manual(name):
    page = (Path(__file__).parents[2] / "docs" / "optimizers.md").read_text("utf-8")
    assert [key for key in _plugins.load("optimizers", name).model_fields if f"\n| `{key}` |" not in page] == []
