"""The bounded least-squares step, with each factorisation, against SciPy's BVLS."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import lsq_linear, minimize

from rddr._estimation.steady._loss import Loss
from rddr._losses import make_estimator
from rddr._numerics._constrained import Constrained
from rddr._numerics._reweighting import minimise, reweight
from rddr._tools.fit._chain import Chain
from rddr.plugin import Evaluation

seeded = given(st.integers(0, 2**32))
few = settings(max_examples=30, phases=[Phase.generate])


def box(random, shape):
    """Some sides are open, and some pass through the start."""
    below, above = random.choice([0, 0.1, 0.5, np.inf], (2, *shape))
    return -below, above + 0.01


def bvls(matrix, target, below, above):
    return lsq_linear(matrix, target, (below, above), "bvls", tol=1e-14, max_iter=1000)


def regression(seed):
    random = np.random.default_rng(seed)
    count = random.integers(1, 15)
    matrix = random.normal(size=(count + 5, count)) @ (np.eye(count) + random.uniform(0, 3))  # Correlated columns.
    return matrix, 5 * random.normal(size=len(matrix)), *box(random, (count,))


@few
@seeded
def test_dense_with_margins(seed):
    matrix, target, below, above = regression(seed)
    room, sides = np.concatenate((-below, above)), np.vstack((np.eye(len(below)), -np.eye(len(below))))
    found = reweight(Evaluation(-target, room[room < np.inf], matrix, sides[room < np.inf]), np.ones_like)
    assert found.step == pytest.approx(bvls(matrix, target, below, above).x, abs=1e-6)


@few
@seeded
@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_the_saddle_point_of_steady_balances(kind, seed):
    """The fitted values are unknowns too, which equations tie to the bounded ones."""
    matrix, target, below, above = regression(seed)
    (rows, count), ones = matrix.shape, np.ones(len(target))
    slopes, jacobian = kind(np.eye(rows, count + rows, count)), kind(np.hstack((matrix, -np.eye(rows))))
    room, zeros = (np.append(below, -np.inf * ones), np.append(above, np.inf * ones)), np.zeros(count + rows)
    model = Constrained(target, slopes, 0 * ones, jacobian, 0 * ones, *room, zeros, provisional=False)
    step = minimise(model, np.ones_like, zeros, target, 1e-9).step
    assert step[:count] == pytest.approx(bvls(matrix, target, below, above).x, abs=1e-6)


def chain_of(seed):
    """A chain in which every value has a spread, its bounds, and the same problem as one matrix."""
    random, rows, n, tags = np.random.default_rng(seed), 12, 3, 2
    transitions = 0.8 * np.eye(n) + 0.3 * random.normal(size=(rows, n, n))
    transitions[0] = 0
    errors, slopes = 3 * random.normal(size=(rows, tags)), random.normal(size=(rows, tags, n))
    gaps, spreads = 0.1 * random.normal(size=(rows, n)), random.uniform(0.1, 2, (rows, n))
    chain = Chain(errors, slopes, gaps, spreads, transitions, np.zeros((rows, tags, 1)), np.zeros((rows, n, 1)))
    readings, links = np.zeros((rows, tags, rows, n)), np.eye(rows * n).reshape(rows, n, rows, n)
    for row in range(rows):
        readings[row, :, row] = slopes[row]
        links[row, :, row - 1] -= transitions[row]
    matrix = np.vstack((readings.reshape(-1, rows * n), -links.reshape(rows * n, -1) / spreads.reshape(-1, 1)))
    return chain, *box(random, (rows, n)), matrix, np.append(errors, gaps / spreads)


@few
@seeded
def test_the_band_of_a_dynamic_fit(seed):
    chain, below, above, matrix, target = chain_of(seed)
    found = chain.solve(Loss(None, np.ones(len(target), bool)), below, above)
    assert found.step.ravel() == pytest.approx(bvls(matrix, target, below.ravel(), above.ravel()).x, abs=1e-6)
    assert found.residuals == pytest.approx(target - matrix @ found.step.ravel(), abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_band_with_a_robust_loss(seed):
    chain, below, above, matrix, target = chain_of(seed)
    loss = Loss(make_estimator("huber"), np.arange(len(target)) < chain.errors.size)

    def objective(step):
        residuals = target - matrix @ step
        return loss.total(residuals), -(loss.weights(residuals) * residuals) @ matrix

    bounds = np.column_stack((below.ravel(), above.ravel()))
    expected = minimize(objective, np.zeros(below.size), jac=True, bounds=bounds, tol=1e-14).fun
    assert loss.total(chain.solve(loss, below, above, 1e-6).residuals) == pytest.approx(expected, abs=1e-6)
