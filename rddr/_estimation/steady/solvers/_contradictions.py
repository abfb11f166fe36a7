"""Refusing balances that no values can satisfy, whatever the readings are."""

from __future__ import annotations

import casadi as ca
import numpy as np
from scipy import sparse

from rddr._base._errors import InputError, SimulationError
from rddr._contracts._model import Array, Indices, Mask
from rddr._estimation.steady.solvers._constraints import Constraints
from rddr._numerics._elimination import eliminate


def without_repeats(constraints: Constraints, points: list[Array]) -> Mask:
    """Refuse equations that contradict each other, and mark those that are not repeats.

    A combination of equations whose slope vanishes at all of these arbitrary points is a constant, and must be 0.
    """
    kept = np.ones(constraints.shape[0], bool)
    try:
        evaluated = [constraints(point) for point in points]
    except SimulationError:
        return kept
    jacobians = [sparse.csr_array(constraints.matrix(entries)) for _, entries in evaluated]
    echelon = eliminate(jacobians[0])
    repeats = np.setdiff1d(np.arange(len(kept)), echelon.rows)
    for repeat, combination in zip(repeats, echelon.vanished, strict=True):
        rows, factors = list(combination), np.array(list(combination.values()))
        if any((abs(factors @ each[rows]) > 1e-9 * (abs(factors) @ abs(each[rows]))).any() for each in jacobians):
            continue
        residuals = evaluated[0][0][rows]
        terms = np.abs(residuals) + abs(jacobians[0][rows]).sum(axis=1) * 1e-3
        if abs(factors @ residuals) > 1e-9 * (np.abs(factors) @ terms):
            verb = "contradict each other" if len(rows) > 1 else "can never hold"
            raise InputError(f"model: {constraints.name(sorted(rows))} {verb}. Correct or remove one.")
        kept[repeat] = False
    return kept


def check_bounds(constraints: Constraints, point: Array, free: Indices, lower: Array, upper: Array) -> None:
    """Refuse linear equations and inequalities that cannot hold within the bounds. `point` is an arbitrary one.

    A linear program breaks them as little as it can. If it must break any, its multipliers show those that conflict.
    """
    try:
        residuals, entries = constraints(point)
    except SimulationError:
        return
    model, symbols = constraints.model, constraints.model.function.sx_in(0)
    rows = np.flatnonzero(~np.array(ca.which_depends(model.function(symbols), symbols[free.tolist()], 2, True), bool))
    slopes = sparse.csr_array(constraints.matrix(entries))[rows][:, : len(free)]
    heights = abs(slopes).sum(axis=1)
    rows, slopes, heights = rows[heights > 0], slopes[heights > 0], heights[heights > 0]
    slopes, totals = slopes / heights[:, None], (slopes @ point[free] - residuals[rows]) / heights
    # The balances of flows close where nothing flows, which spares most networks the program.
    if np.abs(slopes @ np.clip(0.0, lower[free], upper[free]) - totals).max(initial=0.0) < 1e-9:
        return
    from scipy.optimize import linprog

    breaches, count = sparse.eye_array(len(rows)), 2 * len(rows)
    bounds = np.column_stack((np.append(lower[free], np.zeros(count)), np.append(upper[free], np.full(count, np.inf))))
    costs = np.append(np.zeros(len(free)), np.ones(count))
    found = linprog(costs, A_eq=sparse.hstack((slopes, breaches, -breaches)), b_eq=totals, bounds=bounds)
    if found.status or found.fun < 1e-6 + 1e-9 * np.abs(found.x).max():
        return
    culprits = [constraints.name(rows[np.abs(found.eqlin.marginals) > 1e-9])]
    for key, side in (("min", found.lower), ("max", found.upper)):
        held = [model.variables[place] for place in free[np.abs(side.marginals[: len(free)]) > 1e-9]]
        culprits += [f"the {key} of {each.name}" for each in held if each.reported][:6]
    raise InputError(f"model: {' and '.join(culprits)} contradict each other. Correct or remove one.")
