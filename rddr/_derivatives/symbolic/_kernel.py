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
        self._shape: tuple[int, int] = jacobian.shape
        self._row_of, self._column_of = (np.array(each, dtype=np.intp) for each in jacobian.sparsity().get_triplet())
        # The dense form is in columns, as LAPACK likes it, and has the rows themselves before the algebraics.
        free = self._shape[1] - self.algebraics
        columns = np.concatenate((np.full(rows.numel(), free), self._column_of + (self._column_of >= free)))
        self._flat = columns * rows.numel() + np.concatenate((np.arange(rows.numel()), self._row_of))
        self._column_starts = np.array(jacobian.sparsity().colind())

    def raw(self, state: Array, algebraics: Array, inputs: Array, dense: bool) -> tuple[Array, Any]:
        """The rows, and their Jacobian as an array or a sparse matrix."""
        self._call(state, algebraics, inputs)
        jacobian = sparse.csc_array((self._entries.copy(), self._row_of, self._column_starts), self._shape)
        return self._rows.copy(), jacobian.toarray() if dense else jacobian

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

    def _blocks(self, state: Array, algebraics: Array, inputs: Array) -> tuple[Array, Any]:
        """The Jacobian by the states and free inputs, with the rows as a last column; and that by the algebraics."""
        (height, width), free = self._shape, self._shape[1] - self.algebraics
        if self.algebraics > DENSE_LIMIT:
            rows, jacobian = self.raw(state, algebraics, inputs, dense=False)
            return np.column_stack((jacobian[:, :free].toarray(), rows)), jacobian[:, free:]
        self._call(state, algebraics, inputs)
        flat = np.zeros((width + 1) * height)
        flat[self._flat] = self._results
        whole = flat.reshape(width + 1, height).T
        return whole[:, : free + 1], whole[:, free + 1 :]

    def point(self, state: Array, algebraics: Array, inputs: Array, closeness: float = 1e-5) -> Point:
        """Solve the algebraic equations by Newton's method, from the guess `algebraics`.

        A last correction below `closeness` (of each unknown's scale) is applied linearly, which leaves its square.
        """
        n, kept = self.states, self._shape[0] - self.algebraics
        if not self.algebraics:
            sides = self._blocks(state, algebraics, inputs)[0]
            return Point(algebraics, sides[:n, -1], sides[n:, -1], sides[:0, :-1], sides[:n, :-1], sides[n:, :-1])

        def linearise(algebraics: Array) -> Tangent:
            sides, slopes = self._blocks(state, algebraics, inputs)
            return Tangent(slopes[kept:], sides[kept:], (sides[:kept], slopes[:kept]))

        if (found := newton(linearise, algebraics, self.scales, closeness)) is None:
            raise SimulationError(
                "the algebraic equations have no solution near here. Check the inputs and start values"
            )
        sides, slopes = found.tangent.extra
        rows, total = sides[:, -1] + slopes @ found.step, sides[:, :-1] + slopes @ found.slopes
        return Point(found.point + found.step, rows[:n], rows[n:], found.slopes, total[:n], total[n:])

    def scales(self, algebraics: Array, step: Array | None = None) -> Array:
        """What a change of the algebraics is measured against."""
        return np.maximum(self.algebraic_scales, 1e-2 * abs(algebraics))
