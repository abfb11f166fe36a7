import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import odeint

from rddr import SimulationError, Simulator, Variable
from rddr._numerics._newton import Tangent, magnitudes, newton
from rddr._numerics._rank import determined, least_squares
from rddr.plugin import close_equations, steady_state_by_stepping


def root(function, slope, start):
    def linearise(point):
        with np.errstate(invalid="ignore"):
            if not np.isfinite(value := function(point)).all():
                raise SimulationError("no value")
        return Tangent(slope(point)[None], value[None])

    found = newton(linearise, np.array([start]), lambda point, step: magnitudes(point, step, 1.0), 1e-10)
    return (found.point + found.step).item() if found.converged else None


def test_newton_converges_where_whole_steps_diverge_or_leave_the_domain():
    assert root(lambda x: np.arctan(x - 2), lambda x: 1 / (1 + (x - 2) ** 2), 30.0) == pytest.approx(2)
    assert root(lambda x: np.log(x) + 5, lambda x: 1 / x, 10.0) == pytest.approx(np.exp(-5))
    assert root(lambda x: x * x + 1, lambda x: 2 * x, 3.0) is None


@pytest.mark.parametrize("seed", range(5))
def test_the_rank_does_not_depend_on_the_units(seed):
    random = np.random.default_rng(seed)
    # The first two unknowns are determined; of the others, only the sum. The last equation repeats the first two.
    matrix, truth = np.array([[1.0, 2, 0, 0], [1, -1, 0, 0], [0, 1, 1, 1], [2, 1, 0, 0]]), np.array([3.0, 4, 5, 6])
    rows, columns = 10 ** random.uniform(-2, 2, 4), 10 ** random.uniform(-9, 9, 4)
    scaled = rows[:, None] * matrix * columns
    assert list(determined(scaled, 1e-10)) == [True, True, False, False]
    found = least_squares(scaled, (rows * (matrix @ truth))[:, None])[:, 0] * columns
    assert [*found[:2], found[2:].sum()] == pytest.approx([3, 4, 11])


@pytest.mark.parametrize("count", [3, 300])
def test_equations_are_closed_by_the_least_change_within_the_bounds(count):
    """The sum must fall by half, and the first cannot follow. Of the other equations, none says anything more."""

    def linearise(x):
        slopes = np.array([1, 2, 1e-17, 1])[:, None] * np.ones(count)
        return np.array([x.sum() - count / 2, 2 * x.sum() - count, 1e-9, np.nan]), sparse.csr_array(slopes)

    limits = np.ones(count), np.append(0.9, np.zeros(count - 1)), np.full(count, np.inf)
    found = close_equations(linearise, np.ones(count), lambda _: limits)
    assert found == pytest.approx([0.9, *[(count / 2 - 0.9) / (count - 1)] * (count - 1)], abs=1e-3)
    assert found.sum() == pytest.approx(count / 2)


def test_stepping_from_a_hot_start_finds_the_reactors_one_stable_state():
    """The stirred tank of Seborg, Edgar and Mellichamp has unstable ones at 350 K and 370 K."""

    def rates(state, _):
        reaction = 7.2e10 * np.exp(-8750 / state[1]) * state[0]
        return 1 - state[0] - reaction, 350 - state[1] + 209.2 * reaction + 2.092 * (300 - state[1])

    class Reactor(Simulator):
        variables = Variable("c", "state", min=0), Variable("T", "state", min=0)

        def step(self, state, inputs, duration):
            return odeint(rates, state, [0, duration], rtol=1e-10, atol=1e-12, mxstep=5000)[-1]

    expected = odeint(rates, [1, 300], [0, 100])[-1]
    assert steady_state_by_stepping(Reactor(), np.empty(0), np.array([0.1, 400])) == pytest.approx(expected)
