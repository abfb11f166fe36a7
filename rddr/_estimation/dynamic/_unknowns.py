"""A window's unknowns, and what they do to the plant and the meters.

They are the departure of the window's start from the arrival mean and each row's changes of the inputs, parameters and
states, all with independent standard priors. The meters' offsets and noise are linear, so they are integrated out:
what is left of them whitens the residuals.
"""

import numpy as np
from scipy.linalg import cholesky, qr, solve_triangular

from rddr._contracts._model import Array, Mask
from rddr._estimation.errors._model import ErrorModel
from rddr._estimation.errors._smoother import Horizon
from rddr._numerics._reductions import lengths


def effects_of_unknowns(model: ErrorModel, horizon: Horizon, read: Mask) -> tuple[Array, Array, Array]:
    """The last column of the first two results is for unknowns of 0.

    Returns:
        By row, the plant's levels, less what the simulator carries over to the states. The errors of the readings
        that were made. And the matrix that whitens what is left of those errors.
    """
    sigmas = np.sqrt(np.abs(horizon.covariance.diagonal())) + 1e-150
    strengths, directions = np.linalg.eigh(horizon.covariance / sigmas / sigmas[:, None])
    kept = strengths > 1e-15 * strengths[-1]
    effects = np.column_stack((sigmas[:, None] * directions[:, kept] * np.sqrt(strengths[kept]), horizon.mean))
    effects[horizon.covariance.diagonal() <= 0, :-1] = 0.0
    stacked = [effects]
    for step, shift, root in horizon.stages[1:]:
        unsimulated = step._replace(row=step.row._replace(dynamics=0 * step.row.dynamics))
        effects, changing = model.carry(unsimulated, effects), np.flatnonzero(step.variances)
        mean, noise = effects[:, -1] + shift, np.eye(model.size)[:, changing] * np.sqrt(step.variances[changing])
        np.copyto(mean[: model.plant], step.row.given, where=np.isfinite(step.row.given))
        stacked.append(effects := np.column_stack((effects[:, :-1], noise, root, mean)))
    whole = np.zeros((len(stacked), *effects.shape))
    for row, each in zip(whole, stacked, strict=True):
        row[:, : each.shape[1] - 1], row[:, -1] = each[:, :-1], each[:, -1]
    pushes, errors = whole[:, : model.plant], model.errors(whole.swapaxes(0, 1)).swapaxes(0, 1)[read]

    # Only the combinations that reach the simulator are left to the optimiser.
    changes = pushes[:, :, :-1].copy()
    changes[1:, model.states :] -= pushes[:-1, model.states :, :-1]
    sizes = lengths(changes := changes.reshape(-1, changes.shape[2]))
    basis, upper, _ = qr((changes[sizes > 0] / sizes[sizes > 0, None]).T, mode="economic", pivoting=True)
    basis = basis[:, np.abs(upper.diagonal()) > 1e-9]
    reaching = errors[:, :-1] @ basis
    left = errors[:, :-1] - reaching @ basis.T
    factor = cholesky(left @ left.T + 1e-12 * np.diag(lengths(errors[:, :-1]) ** 2), lower=True)
    return (
        np.concatenate((pushes[:, :, :-1] @ basis, pushes[:, :, -1:]), axis=2),
        np.column_stack((reaching, errors[:, -1])),
        solve_triangular(factor, np.eye(len(factor)), lower=True) if len(factor) else factor,
    )
