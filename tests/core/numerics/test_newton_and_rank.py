import numpy as np
import pytest

from rddr import SimulationError
from rddr._numerics._newton import Tangent, magnitudes, newton
from rddr._numerics._rank import determined, least_squares


def root(function, slope, start):
    def linearise(point):
        with np.errstate(invalid="ignore"):
            if not np.isfinite(value := function(point)).all():
                raise SimulationError("no value")
        return Tangent(slope(point)[None], value[None])

    found = newton(linearise, np.array([start]), lambda point, step: magnitudes(point, step, 1.0), 1e-10)
    return found and (found.point + found.step).item()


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
