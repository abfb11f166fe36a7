"""difflow's weighted least squares: its one call, and its solver under JAX's `jit` and `vmap`."""

import jax
import jax.numpy as jnp
import numpy as np
from _problem import Step, TimedProblem
from difflow.reconciliation import auto_scaling, reconcile, reconciled_covariance, solve_reconciliation


def by_row(problem: TimedProblem) -> Step:
    """`reconcile`, with its defaults."""
    residuals, sigmas = _equations(problem)

    def step(row):
        start = jnp.concatenate((row, problem.model.unmeasured))
        result = reconcile(residuals, start, sigmas, x0=start)
        return np.asarray(result.x)[: len(row)] if result.converged else np.full(len(row), np.nan)

    return step


def compiled(problem: TimedProblem, transform=lambda solve: solve) -> Step:
    """The estimates and their sigmas alone, in a few fixed steps: no test, and no check of the structure."""
    (residuals, sigmas), plant = _equations(problem), problem.model
    scaling = auto_scaling(residuals, jnp.concatenate((problem.readings[0], plant.unmeasured)), sigmas)
    steps = 4 if len(plant.left) else 1

    def solve(row):
        start = jnp.concatenate((row, plant.unmeasured))
        x, _ = solve_reconciliation(residuals, start, sigmas, x0=start, scaling=scaling, n_steps=steps, correct=False)
        return x[: len(row)], jnp.sqrt(jnp.diag(reconciled_covariance(residuals, x, sigmas, scaling=scaling)))

    fast = jax.jit(transform(solve))
    return lambda readings: np.asarray(jax.block_until_ready(fast(readings))[0])


def whole(problem: TimedProblem) -> Step:
    return compiled(problem, jax.vmap)


def _equations(problem: TimedProblem):
    plant = problem.model

    def residuals(x, params=None):
        return plant.matrix @ x + plant.products @ (x[plant.left] * x[plant.right]) - plant.totals

    return residuals, jnp.concatenate((problem.sigmas, np.full(len(plant.unmeasured), np.inf)))
