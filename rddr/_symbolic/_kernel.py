"""Evaluating a model and its Jacobian, with the algebraic equations solved and eliminated."""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgesv
from scipy.sparse.linalg import splu

from rddr._errors import SimulationError
from rddr._model import Array, Indices

DENSE_LIMIT = 160
"""Above this many unknowns, sparse factorisation is the quicker."""
NEWTON_STEPS = 50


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
    """

    def __init__(self, model: ca.Function, free: Indices, wanted: Indices, algebraic_scales: Array) -> None:
        states, algebraics, inputs = model.sx_in()
        rates, constraints, variables = model(states, algebraics, inputs)
        rows = ca.densify(ca.vertcat(rates, *(variables[int(place)] for place in wanted), constraints))
        columns = ca.vertcat(states, *(inputs[int(place)] for place in free), algebraics)
        jacobian = ca.jacobian(rows, columns)
        arguments = [ca.vertcat(states, algebraics, inputs)]
        self.states, self.algebraics = states.numel(), algebraics.numel()
        self.algebraic_scales = algebraic_scales
        self._argument = np.zeros(arguments[0].numel())
        self._rows, self._entries = np.zeros(rows.numel()), np.zeros(jacobian.nnz())
        self._held: list[Any] = []
        self._evaluate = self._bind(ca.Function("point", arguments, [rows, jacobian]))
        self._shape: tuple[int, int] = jacobian.shape
        self._row_of, self._column_of = (np.array(each, dtype=np.intp) for each in jacobian.sparsity().get_triplet())
        self._flat = self._row_of * self._shape[1] + self._column_of
        self._column_starts = np.array(jacobian.sparsity().colind())

    def _bind(self, function: ca.Function) -> Callable[[], None]:
        # A buffered call skips CasADi's conversions, which cost more than a small model does.
        buffer, trigger = function.buffer()
        buffer.set_arg(0, memoryview(self._argument.data))
        buffer.set_res(0, memoryview(self._rows.data))
        buffer.set_res(1, memoryview(self._entries.data))
        self._held += [function, buffer]
        return trigger

    def raw(self, state: Array, algebraics: Array, inputs: Array, dense: bool) -> tuple[Array, Any]:
        """The rows, and their Jacobian as an array or a sparse matrix."""
        np.concatenate((state, algebraics, inputs), out=self._argument)
        self._evaluate()
        if not np.isfinite(self._rows).all():
            raise SimulationError(
                "the equations give no number here (a root or logarithm of a negative value, or a division by zero). "
                "Give the variables start values or bounds"
            )
        entries = self._entries
        if not np.isfinite(entries).all():
            # As for a square root at 0: the value is sound, and any finite slope leads away from the point.
            entries = np.nan_to_num(entries, nan=0.0, posinf=0.0, neginf=0.0)
        if not dense:
            return self._rows.copy(), sparse.csc_array((entries.copy(), self._row_of, self._column_starts), self._shape)
        jacobian = np.zeros(self._shape)
        jacobian.ravel()[self._flat] = entries
        return self._rows.copy(), jacobian

    def point(self, state: Array, algebraics: Array, inputs: Array, closeness: float = 1e-5) -> Point:
        """Solve the algebraic equations by Newton's method, from the guess `algebraics`.

        A last correction below `closeness` (of each unknown's scale) is applied linearly, which leaves its square.
        """
        n, dense = self.states, self.algebraics <= DENSE_LIMIT
        kept, free = self._shape[0] - self.algebraics, self._shape[1] - self.algebraics
        rows, jacobian = self.raw(state, algebraics, inputs, dense)
        if not self.algebraics:
            return Point(algebraics, rows[:n], rows[n:], np.empty((0, free)), jacobian[:n], jacobian[n:])
        for _ in range(NEWTON_STEPS):
            sides = np.column_stack((as_array(jacobian[kept:, :free]), rows[kept:]))
            change = -solve(jacobian[kept:, free:], sides)
            correction = change[:, -1]
            scales = np.maximum(self.algebraic_scales, 1e-2 * np.abs(algebraics))
            if (size := np.abs(correction / scales).max()) < closeness:
                effect = jacobian[:kept, free:] @ change
                rows, total = rows[:kept] + effect[:, -1], as_array(jacobian[:kept, :free]) + effect[:, :-1]
                return Point(algebraics + correction, rows[:n], rows[n:], change[:, :-1], total[:n], total[n:])
            # Far from the root, a step must shrink the next correction (Deuflhard's natural monotonicity test).
            for share in 0.5 ** np.arange(30):
                trial = algebraics + share * correction
                try:
                    found = self.raw(state, trial, inputs, dense)
                except SimulationError:
                    continue
                if size < 0.1 or np.abs(solve(jacobian[kept:, free:], found[0][kept:]) / scales).max() < size:
                    algebraics, (rows, jacobian) = trial, found
                    break
            else:
                break
        raise SimulationError("the algebraic equations have no solution near here. Check the inputs and start values")


def as_array(matrix: Any) -> Array:
    """A dense matrix, from either kind."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def solve(matrix: Any, sides: Array) -> Array:
    """Solve a dense or sparse square system."""
    try:
        if isinstance(matrix, np.ndarray):
            _, _, solution, singular = dgesv(matrix, sides)
        else:
            solution, singular = splu(sparse.csc_array(matrix)).solve(sides), False
    except RuntimeError:
        singular = True
    if singular or not np.isfinite(solution).all():
        raise SimulationError("the equations do not determine their unknowns here. Check the inputs and start values")
    return solution
