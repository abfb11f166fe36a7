"""Small problems for optimisers, each with an answer from a closed form or from another library."""

import numpy as np
from scipy.optimize import lsq_linear

from rddr import Problem, SimulationError
from rddr._contracts._optimizer import Evaluation
from rddr._losses import make_estimator


class Toy(Problem):
    """Residuals and margins as functions, differentiated by a complex step. It keeps every point that it is given."""

    def __init__(self, start, answer, lower=-np.inf, upper=np.inf, estimator="wls"):
        self.start, self.answer = np.array(start, float), np.array(answer, float)
        self.lower, self.upper = (np.broadcast_to(side, len(start)).astype(float) for side in (lower, upper))
        self.estimator = make_estimator(estimator)
        self.seen = []

    def margins(self, x):
        return x[:0]

    def fails(self, x):
        return False

    def evaluate(self, point, derivatives=False):
        self.seen.append(point.copy())
        if self.fails(point):
            raise SimulationError("the toy model has no solution here")
        slopes = [np.empty((0, len(point)))] * 2
        if derivatives:
            steps = point + 1e-30j * np.eye(len(point))
            slopes = [np.array([f(x).imag for x in steps]).T * 1e30 for f in (self.residuals, self.margins)]
        return Evaluation(self.residuals(point), self.margins(point), *slopes)

    def loss(self, residuals):
        return float(self.estimator.loss(residuals).sum())

    def weights(self, residuals):
        return self.estimator.weight(residuals)

    @property
    def minimum(self):
        return self.loss(self.residuals(self.answer))


class Linear(Toy):
    """A seeded least-squares problem, whose answer is from SciPy's bounded-variable solver."""

    def __init__(self, size, condition=10.0, box=np.inf, seed=0, as_margins=False):
        random = np.random.default_rng(seed)
        left, _, right = np.linalg.svd(random.normal(size=(2 * size, size)), full_matrices=False)
        self.matrix = left * np.geomspace(1, condition, size) @ right
        self.readings = self.matrix @ random.normal(size=size) + random.normal(size=2 * size)
        answer = lsq_linear(self.matrix, self.readings, (-box, box), method="bvls", tol=1e-14).x
        self.limit = box if as_margins else None
        super().__init__(np.zeros(size), answer, *(() if as_margins else (-box, box)))

    def residuals(self, x):
        return self.matrix @ x - self.readings

    def margins(self, x):
        return x[:0] if self.limit is None else np.concatenate((self.limit - x, self.limit + x))


class Rosenbrock(Toy):
    def residuals(self, x):
        return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


class Disc(Toy):
    """The point of the unit disc that is nearest to (3, 4)."""

    def residuals(self, x):
        return x - np.array([3, 4])

    def margins(self, x):
        return np.array([1 - x @ x])


class Location(Toy):
    """Readings that are symmetric about 1, and one far away."""

    def residuals(self, x):
        return x[0] - np.array([0, 0.5, 1, 1.5, 2, 60])


class Cliff(Toy):
    """The full Newton step from 3 lands below 0, where the logarithm fails."""

    def residuals(self, x):
        return np.array([10 * np.log(x[0] / 0.5), x[1] - x[0]])

    def fails(self, x):
        return x[0] <= 0


class Parabola(Toy):
    """A residual that cannot reach 0, so the linear model promises a gain even at the minimum."""

    def residuals(self, x):
        return x**2 + 1


PROBLEMS = {
    "linear": lambda: Linear(3),
    "narrow valley": lambda: Linear(4, condition=1e3),
    "active box": lambda: Linear(3, box=0.3),
    "active margins": lambda: Linear(3, box=0.3, as_margins=True),
    "rosenbrock": lambda: Rosenbrock([-1.2, 1], [1, 1]),
    "rosenbrock in a box": lambda: Rosenbrock([-1.2, 1], [0.5, 0.25], upper=[0.5, np.inf]),
    "fixed variable": lambda: Rosenbrock([0.5, 1], [0.5, 0.25], lower=[0.5, -np.inf], upper=[0.5, np.inf]),
    "curved margin": lambda: Disc([0, 0], [0.6, 0.8]),
    "infeasible start": lambda: Disc([3, -2], [0.6, 0.8]),
    "outlier": lambda: Location([0], [1], estimator="welsch"),
    "failing region": lambda: Cliff([3, 0], [0.5, 0.5]),
    "failing start": lambda: Cliff([-0.05, 0], [0.5, 0.5]),
    "large residual": lambda: Parabola([0.7], [0]),
}
