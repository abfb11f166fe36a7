"""Least squares on a reduced system: Farias (2009), section 3, with V = B W Bᵀ factorised and never inverted."""

from __future__ import annotations

from abc import ABC, abstractmethod
from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rddr._model import Array, Indices
from rddr._steady._elimination import invert_upper
from rddr._steady._system import Matrix, Reduction, as_array


class Projection(ABC):
    """The balances of a reduction, whitened for some sigmas: one row of them that all rows share, or one for each.

    A signature is what a fault of size 1 does to the whitened imbalances. There is one for a bias of one sigma on
    each observation, and then one for a leak from each of the `leaky` equations.
    """

    information: Array
    """The squared length of each signature. For an observation, this is its local redundancy."""

    _whitener: Matrix

    def __init__(self, reduction: Reduction, sigmas: Array, leaky: Indices) -> None:
        self.reduction, self.sigmas, self.leaky = reduction, sigmas, leaky
        self.rank, self.count = reduction.balances.shape

    @abstractmethod
    def whiten(self, imbalances: Array) -> Array:
        """Imbalances made independent, with unit variance."""

    @abstractmethod
    def scores(self, whitened: Array) -> Array:
        """The product with every signature. For an observation, this is its adjustment in sigmas."""

    @abstractmethod
    def signatures(self, faults: Indices) -> Array:
        """The signature of one fault for each row, or of any number if the sigmas are shared."""

    @abstractmethod
    def reweighted(self, whitened: Array, weights: Array) -> Array:
        """The adjustments, in sigmas, with each row's observations weighted."""

    @abstractmethod
    def variances(self) -> Array:
        """Of the outputs."""

    @property
    def whitener(self) -> Matrix:
        """For the first row, a matrix whose product with its transpose is the inverse of V."""
        return self._whitener[0] if self._whitener.ndim == 3 else self._whitener

    def take(self, rows: Indices | list[int]) -> Projection:
        """The projection for some of the rows."""
        return self

    def root(self) -> Array:
        """For the first row, a matrix whose product with its transpose is the covariance of the outputs."""
        first = self.take([0])
        basis, outputs = first.signatures(np.arange(self.count)), as_array(self.reduction.outputs) * self.sigmas[0]
        return outputs - outputs @ basis @ basis.T


def project(reduction: Reduction, sigmas: Array, leaky: Indices) -> Projection:
    """The projection for `sigmas`, which may have several rows only if the reduction is dense."""
    dense = isinstance(reduction.balances, np.ndarray)
    return (_Dense if dense else _Sparse)(reduction, sigmas, leaky)


class _Dense(Projection):
    def __init__(self, reduction: Reduction, sigmas: Array, leaky: Indices) -> None:
        super().__init__(reduction, sigmas, leaky)
        self._basis, upper = np.linalg.qr(reduction.balances.T * sigmas[:, :, None])
        self._whitener = np.linalg.inv(upper)
        if len(leaky):
            self._basis = np.concatenate((self._basis, -reduction.equations[:, leaky].T @ self._whitener), axis=1)
        self.information = np.einsum("rfk,rfk->rf", self._basis, self._basis)

    def whiten(self, imbalances: Array) -> Array:
        return _apply(imbalances, self._whitener)

    def scores(self, whitened: Array) -> Array:
        return _apply(whitened, self._basis.transpose(0, 2, 1))

    def signatures(self, faults: Indices) -> Array:
        return self._basis[0, faults] if len(self._basis) == 1 else self._basis[np.arange(len(faults)), faults]

    def reweighted(self, whitened: Array, weights: Array) -> Array:
        basis = self._basis[:, : self.count]
        spread = basis / weights[:, :, None]
        return (spread @ np.linalg.solve(basis.transpose(0, 2, 1) @ spread, whitened[:, :, None]))[:, :, 0]

    def variances(self) -> Array:
        basis, outputs = self._basis[:, : self.count], self.reduction.outputs * self.sigmas[:, None, :]
        root = outputs - outputs @ basis @ basis.transpose(0, 2, 1)
        return np.einsum("rwm,rwm->rw", root, root)

    def take(self, rows: Indices | list[int]) -> Projection:
        if len(self.sigmas) == 1:
            return self
        part = copy(self)
        for name in ("sigmas", "information", "_basis", "_whitener"):
            setattr(part, name, getattr(self, name)[rows])
        return part


class _Sparse(Projection):
    def __init__(self, reduction: Reduction, sigmas: Array, leaky: Indices) -> None:
        super().__init__(reduction, sigmas, leaky)
        self._balances = sparse.csr_array(reduction.balances * sigmas)
        self._whitener = sparse.csr_array((0, 0))
        if self.rank:
            # With a fill-reducing order, the inverse of the Cholesky factor of a plant's V is itself sparse.
            factors = _factorise(self._balances @ self._balances.T)
            upper = sparse.csr_array(factors.U)
            inverse = invert_upper(upper) * np.sqrt(np.abs(upper.diagonal()))
            self._whitener = sparse.csr_array(inverse)[factors.perm_c]
        self._faults = sparse.hstack((self._balances, -reduction.equations[:, leaky]), format="csc").T
        self._basis = self._faults @ self._whitener
        self.information = _squares(self._basis)[None]

    def whiten(self, imbalances: Array) -> Array:
        return imbalances @ self._whitener

    def scores(self, whitened: Array) -> Array:
        return (self._faults @ (self._whitener @ whitened.T)).T

    def signatures(self, faults: Indices) -> Array:
        return self._basis[faults].toarray()

    def reweighted(self, whitened: Array, weights: Array) -> Array:
        errors = self.scores(whitened)[:, : self.count]
        for row, each in enumerate(weights if self.rank else ()):
            spread = sparse.csr_array(self._balances / each).T
            errors[row] = spread @ _factorise(self._balances @ spread).solve(self._balances @ errors[row])
        return errors

    def variances(self) -> Array:
        return self._variances

    @cached_property
    def _variances(self) -> Array:
        outputs = sparse.csr_array(self.reduction.outputs * self.sigmas)
        return np.maximum(_squares(outputs) - _squares(outputs @ self._basis[: self.count]), 0)[None]


def _factorise(matrix: Matrix) -> Matrix:
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def _squares(matrix: Matrix) -> Array:
    owners = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return np.bincount(owners, matrix.data**2, matrix.shape[0]).astype(float)


def _apply(rows: Array, matrices: Array) -> Array:
    return rows @ matrices[0] if len(matrices) == 1 else (rows[:, None, :] @ matrices)[:, 0]
