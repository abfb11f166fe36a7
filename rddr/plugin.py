"""What a simulator or an optimiser may use besides the names in `rddr`. docs/plugins.md is the guide.

A black box's process imports this module, so SciPy loads only with the functions that need it.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from rddr._base import units as _units
from rddr._base._errors import nearest as _nearest
from rddr._base._pool import Pool, WorkerLost
from rddr._base._settings import Settings
from rddr._contracts._balances import Balances
from rddr._contracts._model import Array, Indices, Profile, Role
from rddr._contracts._optimizer import Evaluation, LinearFit
from rddr._derivatives._differences import checked_call, steady_state_by_stepping
from rddr._derivatives._syntax import EquationReader, equation_tokens

__all__ = [
    "Array",
    "Balances",
    "EquationReader",
    "Evaluation",
    "Indices",
    "LinearFit",
    "Pool",
    "Profile",
    "Role",
    "Settings",
    "WorkerLost",
    "checked_call",
    "close_equations",
    "curvature_factor",
    "did_you_mean",
    "equation_tokens",
    "feasible_step",
    "fit_linearised",
    "steady_state_by_stepping",
    "to_unit",
]


def did_you_mean(name: str, known: Iterable[str], *, choices: bool = True) -> str:
    """The sentence to put after "unknown name": the nearest known name.

    If none is near, it lists the choices, or with `choices=False` it is empty.
    """
    return _nearest(name, known, choices=choices)


def to_unit(value: float | str, unit: str, *, difference: bool = False) -> float:
    """A value of a case file, such as "5 barg" or "45 °C", in `unit`. A bare number is in `unit` already.

    A `difference` has no offset: 15 degC is 15 K, and 0.1 barg is 0.1 bar. Raises `InputError` for a wrong unit.
    """
    return (_units.difference if difference else _units.quantity)(value, unit)


def close_equations(
    linearise: Callable[[Array], tuple[Array, Any]],
    start: Array,
    limits: Callable[[Array], tuple[Array, Array, Array]],
    *,
    tolerance: float = 1e-6,
    iterations: int = 50,
) -> Array:
    """Move from `start`, by the shortest steps, to where some equations hold or are fitted best.

    They may be of any number and rank. It returns the point where the search ends, so check the residuals there.

    Args:
        linearise: The residuals at a point, and their Jacobian, dense or sparse. An equation that gives no number is
            left out of the step from there. It may raise `SimulationError`, which is passed on only at the start.
        start: The first point.
        limits: For a step from a point: the size of each unknown's usual move, above 0; then the lowest and the
            highest values that it may reach.
        tolerance: It has converged when a step is shorter than this, in usual moves.
        iterations: The limit.
    """
    from rddr._numerics import _closing

    return _closing.close_equations(linearise, start, limits, tolerance, iterations)


def fit_linearised(evaluation: Evaluation, weights: Callable[[Array], Array], *, tolerance: float = 1e-6) -> LinearFit:
    """The step that minimises the loss of the linearised residuals, keeping the linearised margins at or above 0.

    Raises `SimulationError` where no step keeps them.

    Args:
        evaluation: One with derivatives.
        weights: Usually `Problem.weights`.
        tolerance: It has converged when an iteration moves no residual by more than this.
    """
    from rddr._numerics._reweighting import reweight

    return reweight(evaluation, weights, tolerance=tolerance)


def curvature_factor(jacobian: Array, weights: Array) -> Array:
    """An upper triangle whose `factor.T @ factor` is `jacobian.T @ diag(weights) @ jacobian`, damped if singular."""
    from rddr._numerics._reweighting import factorise

    return np.triu(factorise(jacobian, weights))


def feasible_step(step: Array, factor: Array, margins: Array, margin_jacobian: Array) -> Array:
    """The step nearest to `step` that keeps `margins + margin_jacobian @ step` at or above 0.

    The length of a change is that of `factor @ change`, for an upper triangle such as `curvature_factor` gives.
    Raises `SimulationError` where no step keeps the margins.
    """
    from rddr._numerics import _reweighting

    return _reweighting.feasible_step(step, factor, margins, margin_jacobian)
