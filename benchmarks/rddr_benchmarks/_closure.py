"""What the balances of a model say of faults: which look alike, what a leak does, and how well estimates close."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rddr._case._setup import Setup
from rddr._contracts._balances import Balances
from rddr._contracts._model import Array

MAX_VARIABLES = 2000


@dataclass(frozen=True)
class Closure:
    """The balances, linearised at the truth.

    Attributes:
        nodes: Those that can leak.
        leaks: For each node, the least change of the tags, and then of the unmeasured variables, that loses one sigma
            of its balance.
        signatures: A column for each tag and then each node: what the balances see of a fault there.
    """

    nodes: tuple[str, ...]
    leaks: Array
    signatures: Array


def linearise(setup: Setup, values: Array, unmeasured: pd.DataFrame, sigmas: Array) -> Closure | None:
    """None for a simulator, or for a plant too large for dense algebra. The arguments hold one row of the truth."""
    import casadi as ca
    from scipy.linalg import null_space, orth

    model = setup.model
    if not isinstance(model, Balances) or len(model.variables) > MAX_VARIABLES:
        return None
    symbols, point = ca.SX.sym("x", len(model.variables)), _points(setup, values, unmeasured)[0]
    derivative = ca.Function("jacobian", [symbols], [ca.jacobian(model.function(symbols), symbols)])
    jacobian = np.nan_to_num(derivative(np.nan_to_num(point, nan=1.0)).full())
    own = np.zeros(len(point))
    own[setup.measured] = spread = setup.differences_to_model(np.nan_to_num(sigmas[0]))
    free = np.union1d(model.places("output"), setup.estimated).astype(int)
    scales = np.where(np.isin(np.arange(len(point)), free) & (own == 0), own.max(), own)

    leaky = list(model.leaky)
    losses = np.eye(len(jacobian))[:, leaky] * np.linalg.norm(jacobian[leaky] * own, axis=1)
    shifts = scales[:, None] * np.linalg.lstsq(jacobian * scales, losses, rcond=None)[0]
    weights = 1 / np.where(spread > 0, spread, np.inf)[:, None]
    allowed = orth((scales[:, None] * null_space(jacobian * scales))[setup.measured] * weights)
    effects = np.hstack((np.eye(len(spread)), shifts[setup.measured] * weights))
    others = [model.position[name] for name in unmeasured]
    return Closure(
        nodes=tuple(model.labels[place].removeprefix("node ") for place in leaky),
        leaks=np.vstack((shifts[setup.measured] / setup.factors[:, None], shifts[others])).T,
        signatures=effects - allowed @ (allowed.T @ effects),
    )


def residuals(setup: Setup, values: Array, unmeasured: pd.DataFrame) -> Array:
    """What each row of estimates leaves of each balance. A simulator's model holds by construction, and has none."""
    if not isinstance(setup.model, Balances):
        return np.empty((len(values), 0))
    return setup.model.function.map(len(values))(_points(setup, values, unmeasured).T).full().T


def _points(setup: Setup, values: Array, unmeasured: pd.DataFrame) -> Array:
    fixed = [each.value if each.role == "parameter" else np.nan for each in setup.variables]
    points = np.tile(np.array(fixed, float), (len(values), 1))
    points[:, [setup.model.position[name] for name in unmeasured]] = unmeasured.to_numpy()
    points[:, setup.measured] = setup.to_model(values)
    return points
