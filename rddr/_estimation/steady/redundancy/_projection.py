"""Least squares on a reduced system: Farias (2009), section 3, with V = B W Bᵀ factorised and never inverted."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rddr._contracts._model import Array, Indices, Mask, as_array
from rddr._estimation.steady.redundancy._algebra import (
    chosen,
    count_in_rows,
    orthonormalise,
    solve_each,
    squares,
    times,
    transposed,
)
from rddr._estimation.steady.redundancy._system import Matrix, Reduction
from rddr._numerics._elimination import invert_upper

UNCHECKED = 1e-12
"""An observation with less local redundancy than this is not redundant."""
NO_LEAKS = np.empty(0, np.intp)


class Projection(ABC):
    """The balances of a reduction, whitened for some sigmas: one row of them that all rows share, or one for each.

    A signature is what a fault of size 1 does to the whitened imbalances. There is one for a bias of one sigma on
    each observation, and then one for a leak from each of the `leaky` equations.

    Attributes:
        whitener: Its product with its transpose is the inverse of V. It is NaN if V has none.
        judged: For each fault, whether it may be blamed.
        information: The squared length of each signature. For an observation, this is its local redundancy.
        testable: The faults that may be blamed and that some balance would show.
        tests: How many those are.
        lengths: Of the signatures of those faults; NaN for the others.
        spreads: The standard deviation of each observation less what the others say of it; NaN if it is not testable.
    """

    whitener: Matrix
    _deviations: Array | None = None

    def __init__(self, reduction: Reduction, sigmas: Array, judged: Mask, leaky: Indices, information: Array) -> None:
        self.reduction, self.sigmas, self.judged, self.leaky = reduction, sigmas, judged, leaky
        self.rank, self.count = reduction.balances.shape[-2:]
        self.information, seen = information, information > UNCHECKED
        if len(leaky):
            seen[:, self.count :] = information[:, self.count :] > 0
        self.testable = judged & seen
        self.tests = count_in_rows(self.testable)
        self.lengths = np.sqrt(np.where(self.testable, information, np.nan))
        self.spreads = sigmas / self.lengths[:, : self.count]

    @abstractmethod
    def scores(self, whitened: Array) -> Array:
        """The product with every signature. For an observation, this is its adjustment in sigmas."""

    @abstractmethod
    def signatures(self, faults: Indices) -> Array:
        """Of some faults. The sigmas must be shared."""

    def overlaps(self, rows: Indices, faults: Indices) -> Array:
        """For one fault in each of these rows, the product of its signature with every other."""
        return self.scores(self.signatures(faults))

    @abstractmethod
    def reweighted(self, whitened: Array, weights: Array, centres: Array | None = None) -> Array:
        """The adjustments, in sigmas, that close the balances with the least weighted squares about `centres`, or 0."""

    @abstractmethod
    def variances(self) -> Array:
        """Of the outputs."""

    @abstractmethod
    def unexplained(self, errors: Array) -> Array:
        """What the balances leave of errors in sigmas, which run along the last axis."""

    def roots(self, slopes: Array, columns: Indices) -> Array:
        """As `root`, for sums of the outputs in `columns`. `slopes` and the result are [row, sum, term]."""
        moves, sums = self.reduction.moves, slopes @ as_array(self.reduction.outputs[columns])
        if moves is not None:
            sums = sums[..., : self.count] + sums[..., self.count :] @ moves
        return self.unexplained(sums * self.sigmas[:, None])

    @property
    def deviations(self) -> Array:
        """The standard deviations of the outputs; NaN for one that is unobservable."""
        if self._deviations is None:
            self._deviations = np.sqrt(self.variances())
            if self.reduction.slack.shape[1]:
                self._deviations[:, ~self.reduction.observable] = np.nan
        return self._deviations

    def take(self, rows: Indices | list[int]) -> Projection:
        """The projection for some of the rows."""
        return self

    def root(self) -> Array:
        """For a single row, a matrix whose product with its transpose is the covariance of the outputs."""
        basis, outputs = self.signatures(np.arange(self.count)), as_array(self.reduction.slopes()) * self.sigmas[0]
        return outputs - outputs @ basis @ basis.T


def project(reduction: Reduction, sigmas: Array, judged: Mask, leaky: Indices = NO_LEAKS) -> Projection:
    """The projection for `sigmas`, which may have several rows only if the reduction is dense."""
    if not isinstance(reduction.balances, np.ndarray):
        return _Sparse(reduction, sigmas, judged, leaky)
    scaled = np.multiply(reduction.balances, _by_row(sigmas), order="C")
    basis, whitener = orthonormalise(transposed(scaled))
    if len(leaky):
        basis = np.concatenate((basis, -reduction.equations[:, leaky].T @ whitener), axis=-2)
    return _Dense(reduction, sigmas, judged, leaky, basis, whitener)


class _Dense(Projection):
    def __init__(
        self, reduction: Reduction, sigmas: Array, judged: Mask, leaky: Indices, basis: Array, whitener: Array
    ) -> None:
        self._basis, self.whitener = basis, whitener
        self._of_biases = basis[..., : sigmas.shape[1], :] if len(leaky) else basis
        information = squares(basis).reshape(len(sigmas), -1)
        super().__init__(reduction, sigmas, judged, leaky, information)

    def scores(self, whitened: Array) -> Array:
        return times(whitened, transposed(self._basis))

    def signatures(self, faults: Indices) -> Array:
        return self._basis.take(faults, 0)

    def overlaps(self, rows: Indices, faults: Indices) -> Array:
        if self._basis.ndim == 2:
            return self._basis.take(faults, 0).dot(self._basis.T)
        return times(self._basis[rows, faults], transposed(self._basis[rows]))

    def reweighted(self, whitened: Array, weights: Array, centres: Array | None = None) -> Array:
        basis = self._of_biases
        left = whitened if centres is None else whitened - times(centres, basis)
        multipliers = solve_each((transposed(basis) / weights[:, None, :]) @ basis, left[:, :, None])
        errors = times(multipliers[:, :, 0], transposed(basis)) / weights
        return errors if centres is None else errors + centres

    def unexplained(self, errors: Array) -> Array:
        return errors - errors @ self._of_biases @ transposed(self._of_biases)

    def variances(self) -> Array:
        sigmas, outputs, moves = self.sigmas, self.reduction.outputs, self.reduction.moves
        variances = squares(self.unexplained((outputs if moves is None else moves) * _by_row(sigmas)))
        if moves is None:
            return variances.reshape(len(sigmas), -1)
        observed = sigmas * sigmas * abs(1.0 - self.information)
        return np.concatenate((observed, variances.reshape(len(sigmas), -1)), 1).dot(outputs.T)

    def take(self, rows: Indices | list[int]) -> Projection:
        if len(self.sigmas) == 1:
            return self
        matrices = chosen(self._basis, rows), chosen(self.whitener, rows)
        return _Dense(self.reduction.take(rows), self.sigmas[rows], self.testable[rows], self.leaky, *matrices)


class _Sparse(Projection):
    def __init__(self, reduction: Reduction, sigmas: Array, judged: Mask, leaky: Indices) -> None:
        self._balances = sparse.csr_array(reduction.balances * sigmas)
        self.whitener = sparse.csr_array((0, 0))
        if self._balances.shape[0]:
            # With a fill-reducing order, the inverse of the Cholesky factor of a plant's V is itself sparse.
            factors = _factorise(self._balances @ self._balances.T)
            upper = sparse.csr_array(factors.U)
            inverse = invert_upper(upper) * np.sqrt(np.abs(upper.diagonal()))
            self.whitener = sparse.csr_array(inverse)[factors.perm_c]
        self._faults = sparse.hstack((self._balances, -reduction.equations[:, leaky]), format="csc").T
        self._basis = self._faults @ self.whitener
        super().__init__(reduction, sigmas, judged, leaky, _squares(self._basis)[None])

    def scores(self, whitened: Array) -> Array:
        return (self._faults @ (self.whitener @ whitened.T)).T

    def signatures(self, faults: Indices) -> Array:
        return self._basis[faults].toarray()

    def reweighted(self, whitened: Array, weights: Array, centres: Array | None = None) -> Array:
        errors = np.zeros(weights.shape) if centres is None else centres.copy()
        left = self.scores(whitened)[:, : self.count] - errors
        for row, each in enumerate(weights):
            spread = sparse.csr_array(self._balances / each).T
            errors[row] += spread @ _factorise(self._balances @ spread).solve(self._balances @ left[row])
        return errors

    def unexplained(self, errors: Array) -> Array:
        whitened = (self.whitener.T @ (self._balances @ errors.reshape(-1, self.count).T)).T
        return errors - self.scores(whitened)[:, : self.count].reshape(errors.shape)

    def variances(self) -> Array:
        outputs = sparse.csr_array(self.reduction.outputs * self.sigmas)
        return np.maximum(_squares(outputs) - _squares(outputs @ self._basis[: self.count]), 0)[None]


def _by_row(sigmas: Array) -> Array:
    """To scale the columns of a matrix, or of each in a stack."""
    return sigmas if len(sigmas) == 1 else sigmas[:, None, :]


def _factorise(matrix: Matrix) -> Matrix:
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def _squares(matrix: Matrix) -> Array:
    owners = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return np.bincount(owners, matrix.data**2, matrix.shape[0]).astype(float)
