"""A whole record of a small model that is not stiff, in one call to CasADi.

The method is the explicit Runge-Kutta pair of Dormand and Prince, with its step control and the derivatives of its
steps written as CasADi functions, so that no row passes through Python.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from rddr._contracts._model import Array, Indices
from rddr._contracts._simulator import Sweep
from rddr._derivatives.symbolic._buffers import buffered

MAX_WORK = 10_000
"""Operations in the rates, times the columns of their Jacobian. Beyond it, the exponential integrator is as quick."""
ROWS = 128
"""In one call."""
LEVELS, BRANCHES = 3, 4
"""A row may take `BRANCHES**LEVELS` attempts. One that needs more is stiff, or at the end of a root."""
SLOPE_TOLERANCE = 1e-3
"""Of the sensitivities. At rest, only they show that a step is too long for a fast mode."""
STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
ERRORS = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)


class Sweeper:
    """For one model with no algebraic equations. It owns CasADi buffers."""

    def __init__(self, model: ca.Function, free: Indices, wanted: Indices) -> None:
        self._model, self._free, self._wanted = model, free.tolist(), wanted.tolist()
        n, width, count = model.size1_in(0), model.size1_in(0) + len(free), len(wanted)
        self._shapes = [(width,), (count,), (count, width), (n,), (n, width), ()]
        (self._first, self._rows, self._constants), (_, self._table), self._run, self._held = buffered(self._build())

    @classmethod
    def of(cls, model: ca.Function, free: Indices, wanted: Indices) -> Sweeper | None:
        """None for a model that it does not suit."""
        if model.size1_in(1) or model.n_instructions() * (model.size1_in(0) + len(free)) > MAX_WORK:
            return None
        return cls(model, free, wanted)

    def __call__(
        self,
        first: Array,
        inputs: Array,
        given: Array,
        durations: Array,
        tolerance: float,
        bounds: Array,
        scales: Array,
    ) -> Sweep:
        """As `Sensitivities.sweep`. `scales` are the least sizes of the states."""
        self._constants[:] = np.concatenate((inputs, scales, [tolerance], *bounds))
        tables, n = [], len(scales)
        for start in range(0, len(durations), ROWS):
            count = len(durations[start : start + ROWS])
            self._first[:], self._rows[count:] = first, np.nan
            self._rows[:count, :-1], self._rows[:count, -1] = (
                given[start : start + ROWS],
                durations[start : start + ROWS],
            )
            self._run()
            sound = (self._table[:count, -1] == 0) & np.isfinite(self._table[:count].sum(axis=1))
            tables.append(self._table[: count if sound.all() else sound.argmin()].copy())
            if not sound.all():
                break
            points, _, _, aheads, _ = self._unpacked(tables[-1][-1:])
            first = np.concatenate((aheads[0], points[0, n:]))
        return self._unpacked(np.concatenate(tables))

    def _unpacked(self, table: Array) -> Sweep:
        parts = np.split(table, np.cumsum([np.prod(shape) for shape in self._shapes[:-1]]), axis=1)
        return Sweep(*(part.reshape(len(table), *shape) for part, shape in zip(parts[:-1], self._shapes, strict=False)))

    def _build(self) -> ca.Function:
        """Each row begins, makes attempts until its time is up, and ends. A row that cannot finish voids the rest."""
        n, width, count = self._model.size1_in(0), self._shapes[0][0], self._model.size1_in(2)
        constants, carried, row = (ca.SX.sym("given", size) for size in (count + n + 1 + 2 * width, width, width + 1))
        inputs, scales, tolerance, lower, upper = ca.vertsplit(constants, np.cumsum([0, count, n, 1, width, width]))
        point = ca.SX.sym("point", width)
        for column, place in enumerate(self._free):
            inputs[place] = point[n + column]
        rates, _, variables = self._model(point[:n], ca.SX(0, 1), inputs)
        values = variables[self._wanted, 0]
        observe = ca.Function("observe", [point, constants], [ca.vertcat(values, _by_rows(ca.jacobian(values, point)))])
        rates_at = ca.Function("rates", [point, constants], [rates, ca.jacobian(rates, point)])

        here = ca.if_else(_is_number(row[:-1]), row[:-1], carried)
        here = ca.if_else(here < lower, lower, ca.if_else(here > upper, upper, here))
        left = ca.if_else(_is_number(ca.sum1(carried)), row[-1], 0)
        # The progress of a row: the time left, the size of the next attempt, the point, and the states' Jacobian.
        begun = ca.vertcat(left, left, here, _by_rows(ca.SX.eye(width)[:n, :]))
        begin = ca.Function("begin", [carried, row, constants], [ca.densify(begun)])
        progress = ca.SX.sym("progress", begun.numel())
        attempt = _attempt(progress, n, lambda point: rates_at(point, constants), scales, tolerance)
        reached, first = progress[2 : 2 + width], ca.SX.sym("first", begun.numel())
        line = first[2 : 2 + width], observe(first[2 : 2 + width], constants), reached[:n], progress[2 + width :]
        results = [ca.if_else(progress[0] > 0, np.nan, reached), ca.densify(ca.vertcat(*line, progress[0]))]
        end = ca.Function("end", [first, progress, constants], results)
        advance = _repeated(ca.Function("attempt", [progress, constants], [ca.densify(attempt)]))

        symbols = [ca.MX.sym("given", each.numel()) for each in (carried, row, constants)]
        start = begin(*symbols)
        whole = ca.Function("row", symbols, end(start, advance(start, symbols[2]), symbols[2])).mapaccum(ROWS)
        symbols[1] = ca.MX.sym("rows", width + 1, ROWS)
        return ca.Function("sweep", symbols, whole(*symbols))


def _attempt(progress: Any, n: int, rates_at: Any, scales: Any, tolerance: Any) -> Any:
    """The progress after one step, or with only a shorter step size if that one is rejected."""
    width = (progress.numel() - 2) // (n + 1)
    left, size, point = progress[0], progress[1], progress[2 : 2 + width]
    size = ca.if_else(size > 0.9 * left, left, size)
    identity = ca.SX.eye(width)

    def slope(stage: Any) -> Any:
        """Of the states, with their Jacobian by the start of this step beside them."""
        rates, jacobian = rates_at(ca.vertcat(stage[:, 0], point[n:, 0]))
        return ca.horzcat(rates, jacobian @ ca.vertcat(stage[:, 1:], identity[n:, :]))

    start = ahead = ca.horzcat(point[:n], identity[:n, :])
    slopes = [slope(start)]
    for shares in STAGES:
        ahead = start + size * sum(share * each for share, each in zip(shares, slopes, strict=True))
        slopes.append(slope(ahead))
    errors = size * sum(share * each for share, each in zip(ERRORS, slopes, strict=True))
    sizes = ca.fmax(scales, ca.fmax(ca.fabs(point[:n]), ca.fabs(ahead[:, 0])))
    sizes += 1e-6 * ca.mmax(sizes) + 1e-30
    relative = ca.diag(1 / sizes) @ errors[:, : 1 + n] @ ca.diag(ca.vertcat(1 / tolerance, sizes / SLOPE_TOLERANCE))
    error = ca.norm_fro(relative)  # Unlike a maximum, it is NaN if any is.
    earlier = ca.vertcat(ca.reshape(progress[2 + width :], width, n).T, identity[n:, :])
    taken = ca.vertcat(left - size, ahead[:, 0], point[n:, 0], _by_rows(ahead[:, 1:] @ earlier))
    kept = ca.if_else(error <= 1, taken, ca.vertcat(left, progress[2:]))
    return ca.vertcat(kept[0], size * ca.fmin(ca.fmax(0.9 * error**-0.2, 0.2), 5), kept[1:])


def _repeated(attempt: ca.Function) -> ca.Function:
    """Attempts for as long as time is left. CasADi has no such loop, but it skips the branch that is not chosen."""
    progress, constants = (ca.MX.sym("given", attempt.numel_in(place)) for place in range(2))
    finished, several = ca.Function("finished", [progress, constants], [progress]), attempt
    for _ in range(LEVELS):
        further, rest = ca.Function.if_else("further", several, finished), progress
        for _ in range(BRANCHES - 1):
            rest = further(rest[0] > 0, rest, constants)
        others = ca.Function.if_else("others", ca.Function("rest", [progress, constants], [rest]), finished)
        first = several(progress, constants)
        several = ca.Function("several", [progress, constants], [others(first[0] > 0, first, constants)])
    return several


def _is_number(values: Any) -> Any:
    return ca.fabs(values) < 1e300


def _by_rows(matrix: Any) -> Any:
    return ca.vec(ca.densify(matrix).T)
