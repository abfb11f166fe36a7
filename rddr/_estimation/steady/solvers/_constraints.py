"""Evaluating a model's balances, and finding which of them say something new."""

from __future__ import annotations

from functools import cached_property
from itertools import count
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from rddr._base._errors import SimulationError
from rddr._contracts._balances import Balances
from rddr._contracts._model import Array, Indices, Mask
from rddr._derivatives.symbolic._buffers import buffered
from rddr._estimation.steady.redundancy._system import Matrix
from rddr._numerics._elimination import eliminate
from rddr._numerics._rank import pivoted_qr


class Constraints:
    """The residuals of the balances, and their Jacobian by the `free` variables.

    Its points may go on with further values, which the balances do not involve. It can be pickled.
    """

    def __init__(self, model: Balances, free: Indices, width: int, dense: bool) -> None:
        self.labels, self.model, self._free, self._dense = model.labels, model, free, dense
        symbols = model.function.sx_in(0)
        residuals = model.function(symbols)
        jacobian = ca.jacobian(residuals, symbols[free.tolist()] if len(free) else ca.SX(0, 1))
        self.linear = not len(free) or not ca.depends_on(jacobian, symbols[free.tolist()])
        self._function = ca.Function("linearised", [symbols], [ca.vertcat(residuals, ca.vec(jacobian.nz[:]))])
        self.rows, self.columns = (np.array(each, dtype=np.intp) for each in jacobian.sparsity().get_triplet())
        self.places = free[self.columns]
        self.shape = residuals.numel(), width
        self._latest = b"", np.empty(0)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_buffers", "_programs")}

    @cached_property
    def _buffers(self) -> Any:
        return buffered(self._function)

    def evaluate(self, points: Array) -> Array:
        """For each point, the residuals and then the entries of the Jacobian. What is not a number is left so."""
        (argument,), (result,), trigger, _ = self._buffers
        results = np.empty((len(points), len(result)))
        for place in range(len(points)):
            argument[:] = points[place]
            trigger()
            results[place] = result
        return results

    def __call__(self, point: Array) -> tuple[Array, Array]:
        """The residuals, and the entries of the Jacobian at `rows` and `columns`."""
        # Scaling, stepping and testing each ask at the same point, and in a large plant an answer is most of the work.
        if (key := point.tobytes()) != self._latest[0]:
            self._latest = key, self.evaluate(point[None, : len(self.model.variables)])[0]
        result = self._latest[1].copy()
        residuals, entries = result[: self.shape[0]], result[self.shape[0] :]
        if np.isfinite(result.sum()):
            return residuals, entries
        if not np.isfinite(residuals).all():
            raise SimulationError(
                self.model.out_of_range(point[: len(self.model.variables)])
                or f"{self.name(~np.isfinite(residuals))} gives no number here (a root or logarithm of a negative "
                "value, or a division by zero). Give its variables start values or bounds"
            )
        return residuals, np.nan_to_num(entries, nan=0.0, posinf=0.0, neginf=0.0)

    def matrix(self, entries: Array) -> Matrix:
        """The Jacobian that has these entries."""
        if not self._dense:
            return sparse.csr_array((entries, (self.rows, self.columns)), self.shape)
        matrix = np.zeros(self.shape)
        matrix[self.rows, self.columns] = entries
        return matrix

    def name(self, equations: Any) -> str:
        """Some equations, as a message names them."""
        names = [*dict.fromkeys(self.labels[each] for each in np.arange(len(self.labels))[equations])]
        return " and ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")

    def scales(self, entries: Array, known: Array, point: Array) -> tuple[Array, Array]:
        """The scale of each free variable and each equation, spread through the balances from the `known` (not 0)."""
        sizes, scales, magnitudes = np.abs(entries), known.copy(), np.abs(point)
        for distance in count():
            heights = np.zeros(self.shape[0])
            np.maximum.at(heights, self.rows, sizes * scales[self.columns])
            if scales.all():
                break
            reaching = (heights[self.rows] > 0) & (sizes > 0) & (scales[self.columns] == 0)
            rows, columns = self.rows[reaching], self.columns[reaching]
            offers = heights[rows] / sizes[reaching]
            peers = np.zeros(self.shape[0])
            np.maximum.at(peers, self.rows, scales[self.columns])
            # A slope that is all but 0 must not set a scale. Nor may one grow or shrink geometrically along a chain,
            # such as the trays of a column.
            offers = np.maximum(offers, (1e-2 if distance else 1e-4) * np.minimum(peers[rows], magnitudes[columns]))
            if distance:
                offers = np.minimum(offers, np.maximum(peers[rows], magnitudes[columns]))
            found = np.full(len(scales), np.inf) if len(rows) else 0.01 * magnitudes + 0.01
            np.minimum.at(found, columns, offers)
            scales = np.where((scales == 0) & np.isfinite(found), found, scales)
        return scales, np.where(heights > 0, heights, 1.0)

    def flat(self, entries: Array, sizes: Array) -> Mask:
        """The variables that stand in some equation and have no effect on any, given the size of each; 0 for none."""
        effects, heights = np.abs(entries * np.where(sizes, sizes, 1.0)[self.places]), np.zeros(self.shape[0])
        np.fmax.at(heights, self.rows, effects)
        flat = np.zeros(len(sizes), bool)
        flat[self.places] = True
        flat[self.places[effects > 1e-7 * heights[self.rows]]] = False
        return flat

    def independent(self, entries: Array) -> Mask:
        """Equations from which all the others follow, given a Jacobian scaled to about 1."""
        kept = np.zeros(self.shape[0], bool)
        if self._dense:
            _, _, order, rank = pivoted_qr(self.matrix(entries).T, 1e-9)
            kept[order[:rank]] = True
        else:
            kept[eliminate(self.matrix(entries)).rows] = True
        return kept

    @cached_property
    def _programs(self) -> dict[bytes, Any]:
        return {}

    def nearest(self, point: Array, target: Array, pulls: Array, lower: Array, upper: Array, enforced: Mask) -> Array:
        """A solution near `target`, by IPOPT, which finds one from much farther away than Newton's method does."""
        size = self._function.nnz_in(0)
        if (key := enforced.tobytes()) not in self._programs:
            values, centre, weight = (ca.SX.sym(name, size) for name in ("x", "centre", "weight"))
            program = {
                "x": values,
                "p": ca.vertcat(centre, weight),
                "f": ca.sumsqr(weight * (values - centre)),
                "g": self.model.function(values)[np.flatnonzero(enforced).tolist(), 0],
            }
            quiet = {"print_time": False, "show_eval_warnings": False, "inputs_check": False, "calc_lam_p": False}
            options = quiet | {"ipopt": {"print_level": 0, "sb": "yes", "max_iter": 300}}
            self._programs[key] = ca.nlpsol("nearest", "ipopt", program, options)
        parameters = np.concatenate((target[:size], pulls[:size]))
        found = self._programs[key](x0=point[:size], p=parameters, lbx=lower[:size], ubx=upper[:size], lbg=0, ubg=0)
        return np.clip(np.concatenate((found["x"].full().ravel(), point[size:])), lower, upper)
