"""Evaluating a model and its Jacobian, with the algebraic equations solved and eliminated."""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Indices
from rddr._derivatives.symbolic._buffers import buffered
from rddr._numerics._newton import Tangent, newton
from rddr._numerics._reductions import largest

DENSE_LIMIT = 160
"""Above this many unknowns, sparse factorisation is the quicker."""


class Point(NamedTuple):
    """The model at one state. The Jacobians are by the states and then the free inputs."""

    algebraics: Array
    rates: Array
    values: Array
    algebraic_jacobian: Array
    rate_jacobian: Array
    value_jacobian: Array
    by_algebraics: tuple[Any, Any] | None = None
    """The slopes of the constraints, and those of the rates and values, before the algebraics were eliminated."""


class _Block:
    """A part of a sparse matrix, made from a vector of its entries."""

    def __init__(self, rows: Indices, columns: Indices, down: range, across: range) -> None:
        self._places = np.flatnonzero(np.isin(rows, down) & np.isin(columns, across))
        self._shape, self._rows = (len(down), len(across)), rows[self._places] - down.start
        columns = columns[self._places] - across.start
        self._flat, self._starts = self._rows * len(across) + columns, np.searchsorted(columns, range(len(across) + 1))

    def added_to(self, matrix: Array, entries: Array) -> Array:
        """It overwrites `matrix`, which must be stored by rows."""
        matrix.reshape(-1)[self._flat] += entries[self._places]
        return matrix

    def dense(self, entries: Array) -> Array:
        matrix = np.zeros(self._shape)
        matrix.put(self._flat, entries[self._places])
        return matrix

    def sparse(self, entries: Array) -> Any:
        """Only for entries that come column by column."""
        return sparse.csc_array((entries[self._places], self._rows, self._starts), self._shape)


class Kernel:
    """One model, narrowed to some free inputs and wanted variables.

    Its rows are the rates, the wanted variables and the constraints; its columns the states, the free inputs and the
    algebraics. It owns CasADi buffers, so it can be neither pickled nor shared between threads.

    Attributes:
        plain: The rows alone, from the states, the algebraics and all the inputs in one vector.
    """

    def __init__(self, model: ca.Function, free: Indices, wanted: Indices, algebraic_scales: Array) -> None:
        states, algebraics, inputs = model.sx_in()
        rates, constraints, variables = model(states, algebraics, inputs)
        rows = ca.densify(ca.vertcat(rates, *(variables[int(place)] for place in wanted), constraints))
        columns = ca.vertcat(states, *(inputs[int(place)] for place in free), algebraics)
        jacobian = ca.jacobian(rows, columns)
        results = ca.vertcat(rows, ca.vec(jacobian.nz[:]))
        argument = ca.vertcat(states, algebraics, inputs)
        function, self.plain = ca.Function("point", [argument], [results]), ca.Function("plain", [argument], [rows])
        (self._argument,), (self._results,), self._evaluate, self._held = buffered(function)
        self._rows, self._entries = self._results[: rows.numel()], self._results[rows.numel() :]
        self.states, self.algebraics = states.numel(), algebraics.numel()
        self.free, self.algebraic_scales = free, algebraic_scales

        # The rows themselves count as a column of the Jacobian, before those of the algebraics.
        (height, width), kept, known = jacobian.shape, rows.numel() - self.algebraics, self.states + len(free)
        down, across = (np.array(each, dtype=np.intp) for each in jacobian.sparsity().get_triplet())
        self._whole = _Block(down, across, range(height), range(width))
        places = np.r_[:height, down], np.r_[np.full(height, known), across + (across >= known)]
        above, below, unknown = range(kept), range(kept, height), range(known + 1, width + 1)
        self._direct, self._sides = _Block(*places, above, range(known)), _Block(*places, below, range(known + 1))
        self._indirect, self._square = _Block(*places, above, unknown), _Block(*places, below, unknown)
        self._kept, self._form = kept, _Block.sparse if self.algebraics > DENSE_LIMIT else _Block.dense

    def raw(self, state: Array, algebraics: Array, inputs: Array, dense: bool) -> tuple[Array, Any]:
        """The rows, and their Jacobian as an array or a sparse matrix."""
        self._call(state, algebraics, inputs)
        return self._rows.copy(), (self._whole.dense if dense else self._whole.sparse)(self._entries)

    def _call(self, state: Array, algebraics: Array, inputs: Array) -> None:
        np.concatenate((state, algebraics, inputs), out=self._argument)
        self._evaluate()
        if largest(self._results) < np.inf:
            return
        if not largest(self._rows) < np.inf:
            raise SimulationError(
                "the equations give no number here (a root or logarithm of a negative value, or a division by zero). "
                "Give the variables start values or bounds"
            )
        # As for a square root at 0: the value is sound, and any finite slope leads away from the point.
        np.nan_to_num(self._entries, copy=False, nan=0.0, posinf=0.0, neginf=0.0)

    def point(
        self, state: Array, algebraics: Array, inputs: Array, closeness: float = 1e-5, along: Array | None = None
    ) -> Point:
        """Solve the algebraic equations by Newton's method, from the guess `algebraics`.

        A last correction below `closeness` (of each unknown's scale) is applied linearly, which leaves its square.
        With `along`, the Jacobians are multiplied by it: a few directions cost less than all.
        """
        n = self.states
        if not self.algebraics:
            self._call(state, algebraics, inputs)
            rows, total = self._rows.copy(), self._direct.dense(self._results)
            total = total if along is None else total @ along
            return Point(algebraics, rows[:n], rows[n:], total[:0], total[:n], total[n:])

        def linearise(algebraics: Array) -> Tangent:
            self._call(state, algebraics, inputs)
            sides = self._sides.dense(entries := self._results.copy())
            sides = sides if along is None else np.concatenate((sides[:, :-1] @ along, sides[:, -1:]), axis=1)
            return Tangent(self._form(self._square, entries), sides, entries)

        if not (found := newton(linearise, algebraics, self.scales, closeness)).converged:
            raise SimulationError(
                "the algebraic equations have no solution near here. Check the inputs and start values"
            )
        square, _, entries = found.tangent
        indirect = self._form(self._indirect, entries)
        rows = entries[: self._kept] + indirect @ found.step
        total = np.ascontiguousarray(indirect @ found.slopes)
        total = self._direct.added_to(total, entries) if along is None else total + self._direct.dense(entries) @ along
        slopes = found.slopes, total[:n], total[n:]
        return Point(found.point + found.step, rows[:n], rows[n:], *slopes, (square, indirect))

    def scales(self, algebraics: Array, step: Array | None = None) -> Array:
        """What a change of the algebraics is measured against."""
        return np.maximum(self.algebraic_scales, 1e-2 * abs(algebraics))
