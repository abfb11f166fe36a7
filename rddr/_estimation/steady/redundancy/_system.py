"""A linearised model, and its reduction to balances among the observations that are present."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtrtrs

from rddr._contracts._model import Array, Indices, Mask
from rddr._estimation.steady.redundancy._algebra import chosen
from rddr._numerics._elimination import assemble, eliminate, invert_upper
from rddr._numerics._rank import pivoted_qr

DENSE_LIMIT = 250
"""Above this many unknowns, matrices are sparse."""

Matrix = Any
"""An array, or a sparse matrix."""


class Reduction(NamedTuple):
    """A system with its unknowns eliminated.

    Where the model holds, `balances @ misfits + equations @ gaps` is 0, and each observable output has moved by
    `outputs @ misfits + offsets @ gaps`.
    """

    balances: Matrix
    equations: Matrix
    outputs: Matrix
    offsets: Matrix
    observable: Mask
    slack: Matrix
    """How the outputs move in each direction that nothing observes."""
    moves: Array | None = None
    """How the unobserved variables move with the misfits, if each output just picks a misfit or, after them, one of
    those. Rows that each have their own linearisation have a stack of these and of `balances`, and no gaps."""

    def take(self, rows: Indices | list[int]) -> Reduction:
        """That of some of the rows."""
        if self.balances.ndim == 2:
            return self
        return self._replace(balances=chosen(self.balances, rows), moves=chosen(self.moves, rows))

    def slopes(self) -> Matrix:
        """How the outputs move with the misfits. The rows must share a linearisation."""
        if self.moves is None:
            return self.outputs
        return self.outputs[:, : self.moves.shape[1]] + self.outputs[:, self.moves.shape[1] :] @ self.moves


@dataclass
class System:
    """Steps `s` in the unknowns obey `equations @ s = gaps`; the observations say `observed @ s = misfits`.

    Attributes:
        equations: A matrix, or a stack with one for each row. Only a matrix can be reduced here.
        outputs: How the wanted variables move with the unknowns.
        enforced: Which equations count: not those that follow from others.
        scales: Of the unknowns. With them, ranks are judged by a pivoted QR factorisation, to within `tolerance`;
            without, the entries are taken as exact.
    """

    equations: Matrix
    observed: Matrix
    outputs: Matrix
    enforced: Mask
    scales: Array | None = None
    tolerance: float = 1e-10
    _merged: dict[tuple[bytes, tuple[int, ...]], Reduction] = field(default_factory=dict)

    def take(self, rows: Indices | list[int]) -> System:
        """That of some of the rows."""
        if self.equations.ndim == 2:
            return self
        return System(chosen(self.equations, rows), self.observed, self.outputs, self.enforced, self.scales)

    def reduce(self, present: Mask, opened: tuple[int, ...] = ()) -> Reduction:
        """The reduction for these observations, without the `opened` equations."""
        if self.scales is None or not isinstance(self.observed, np.ndarray):
            return self.merge(present, opened)
        return self._project(self._used(present, opened), self.scales)

    def merge(self, present: Mask, opened: tuple[int, ...] = ()) -> Reduction:
        """A reduction whose balances are the model's own, merged only as far as the unmeasured variables demand."""
        key = present.tobytes(), opened
        if key not in self._merged:
            if len(self._merged) * len(present) ** 2 > 2e6 and len(self._merged) > 3:
                del self._merged[next(iter(self._merged))]
            self._merged[key] = self._eliminate(self._used(present, opened))
        return self._merged[key]

    def _used(self, present: Mask, opened: tuple[int, ...]) -> Mask:
        used = np.concatenate((self.enforced, present))
        used[list(opened)] = False
        return used

    def _eliminate(self, used: Mask) -> Reduction:
        count, dense = len(self.enforced), isinstance(self.observed, np.ndarray)
        stack = np.vstack if dense else sparse.vstack
        matrix = sparse.csr_array(stack((self.equations, self.observed)) * used[:, None])
        echelon = eliminate(matrix)
        # A combination of equations alone says nothing of the readings.
        checks = [row for row in echelon.vanished if max(row) >= count and used[max(row)]]
        combinations, upper = assemble(checks, len(used), dense), assemble(echelon.upper, matrix.shape[1], dense)
        basic = np.array(echelon.columns, dtype=np.intp)
        loose = np.setdiff1d(np.arange(matrix.shape[1]), basic, assume_unique=True)
        through = self.outputs[:, basic] @ invert_upper(upper[:, basic])
        outputs = through @ assemble(echelon.sources, len(used), dense)
        slack = self.outputs[:, loose] - through @ upper[:, loose]
        slack = slack * (abs(slack) > self.tolerance * (abs(through) @ abs(upper[:, loose])))
        observable = np.asarray(abs(slack).sum(axis=1)) == 0
        return Reduction(
            combinations[:, count:], combinations[:, :count], outputs[:, count:], outputs[:, :count], observable, slack
        )

    def _project(self, used: Mask, scales: Array) -> Reduction:
        count = len(self.enforced)
        matrix = np.vstack((self.equations, self.observed))[used] * scales
        heights = _lengths(matrix, 1)
        matrix /= heights[:, None]
        widths = np.maximum(_lengths(matrix, 0), 1e-3)
        basis, upper, order, rank = pivoted_qr(matrix / widths, self.tolerance)
        combinations = np.zeros((len(matrix), len(used)))
        combinations[:, used] = basis.T / heights
        wanted = (self.outputs * (scales / widths))[:, order]
        through = dtrtrs(upper[:rank, :rank], wanted[:, :rank].T, trans=1)[0].T if rank else wanted[:, :0]
        slack = wanted[:, rank:] - through @ upper[:rank, rank:]
        slack *= np.abs(slack) > 100 * self.tolerance * _lengths(wanted, 1)[:, None]
        outputs, checks = through @ combinations[:rank], combinations[rank:]
        if count and len(checks):
            # Where equations have become dependent, as at a flow of 0, some combinations hold no reading.
            turn, _, _, checking = pivoted_qr(basis[used[:count].sum() :, rank:].T, 1e-9)
            checks = turn[:, :checking].T @ checks
        return Reduction(
            checks[:, count:], checks[:, :count], outputs[:, count:], outputs[:, :count], ~slack.any(axis=1), slack
        )


def _lengths(matrix: Array, axis: int) -> Array:
    lengths = np.sqrt((matrix * matrix).sum(axis=axis))
    return np.where(lengths > 0, lengths, 1.0)
