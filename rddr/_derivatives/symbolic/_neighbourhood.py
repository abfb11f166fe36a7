"""Simulating many paths that lie near a known one, without derivatives.

A path is the known one, plus its linear response, plus the effect of the remainder: what the equations give beyond
their tangents. The remainder is evaluated at both ends of every step in one mapped call, and integrated by the weights
of the two-stage Lobatto IIIC method. That is repeated until the path stays the same: a simplified Newton iteration.
"""

import numpy as np

from rddr._base._errors import SimulationError
from rddr._contracts._model import Array, Indices, Mask, as_array
from rddr._contracts._simulator import Path
from rddr._derivatives.symbolic._buffers import buffered
from rddr._derivatives.symbolic._kernel import Kernel, Point
from rddr._derivatives.symbolic._stride import lobatto_weights
from rddr._derivatives.symbolic._validation import Validation
from rddr._numerics._linear import solve
from rddr._numerics._newton import magnitudes

MAX_PASSES = 5


class Neighbourhood:
    """As `Sensitivities.neighbourhood`. It owns CasADi buffers.

    Arrays run over the nodes (each row, then the end of each step) and then over the paths. Matrices are transposed.
    """

    def __init__(self, kernel: Kernel, path: Path, shown: Indices, scales: Array, validate: Validation) -> None:
        n, self._rows, self._validate = kernel.states, len(path.states), validate
        self._n, self._bounds, self._transitions = n, path.bounds[:, None, None], path.transitions.swapaxes(1, 2)
        states, inputs = np.vstack((path.states, path.aheads)), np.vstack((path.inputs, path.inputs[:-1]))
        points = [kernel.point(state[:n], state[n:], own) for state, own in zip(states, inputs, strict=True)]
        self._arguments = np.hstack((states[:, :n], [each.algebraics for each in points], inputs))[:, None]
        self._algebraics = slice(n, n + kernel.algebraics)
        self._carried = np.r_[:n, n + kernel.algebraics + kernel.free]
        self._start = self._arguments[: self._rows, :, self._carried]
        self._levels = np.array([np.append(each.rates, each.values[shown]) for each in points])[:, None]
        slopes = [(each.rate_jacobian, each.value_jacobian[shown], each.algebraic_jacobian) for each in points]
        self._slopes = np.array([np.vstack(each).T for each in slopes])

        self._kept = np.r_[:n, n + shown]
        self._chords = np.array([_chord(each, self._kept) for each in points])
        durations = np.concatenate((path.durations, [0.0], path.durations))  # The last row has no step.
        weights = [lobatto_weights(each.rate_jacobian[:, :n].T, h) for each, h in zip(points, durations, strict=True)]
        self._early, self._late = np.array(weights).swapaxes(0, 1)
        self._sizes = magnitudes(states[0, :n], states[-1, :n] - states[0, :n], scales)
        self._algebraic_sizes = kernel.scales(points[0].algebraics)
        (self._given,), (self._found,), self._run, self._held = buffered(kernel.plain.map(len(points)))

    def __call__(self, linear: Array, tolerances: Array) -> tuple[Array, Mask]:
        n, rows, kept = self._n, self._rows, len(self._kept)
        shifts, bends = np.zeros((rows, len(tolerances), n)), np.zeros((rows - 1, len(tolerances), n))
        carried, mended = linear.copy(), np.zeros(1)
        for _ in range(MAX_PASSES):
            moves = np.minimum(np.maximum(carried, self._bounds[0]), self._bounds[1]) - self._start
            moves = np.concatenate((moves, moves[:-1]))
            moves[rows:, :, :n] = moves[rows:] @ self._transitions + bends
            tangents, arguments = moves @ self._slopes, self._arguments.repeat(len(tolerances), axis=1)
            arguments[..., self._carried] += moves
            arguments[..., self._algebraics] += tangents[..., kept:] + mended
            found = self._evaluate(arguments)
            chords = found[..., found.shape[2] - len(self._algebraic_sizes) :] @ self._chords
            remainders = found[..., self._kept] + chords[..., :kept] - tangents[..., :kept] - self._levels
            mended, early = mended + chords[..., kept:], remainders[..., :n] @ self._early
            bends = early[: rows - 1] + remainders[rows:, :, :n] @ self._late[rows:]
            before, shifts = shifts, np.concatenate((shifts[:1], bends))
            for row in range(1, rows - 1):
                shifts[row + 1] += shifts[row].dot(self._transitions[row, :n])
            carried[..., :n] = linear[..., :n] + shifts
            change = np.maximum(_worst(shifts - before, self._sizes), _worst(chords[..., kept:], self._algebraic_sizes))
            # A step's error is estimated by how much the remainder differs between its ends.
            fine = _worst(early[: rows - 1] - early[rows:], self._sizes) <= tolerances
            if not (fine & (change > tolerances)).any():
                break
        values = self._levels[:rows] + remainders[:rows] + (carried - self._start) @ self._slopes[:rows, :, :kept]
        sound = fine & (change <= tolerances) & np.isfinite(values.sum(axis=(0, 2)))
        for path in np.flatnonzero(sound):
            sound[path] = self._is_valid(arguments[:rows, path])
        return values[..., n:], sound

    def _evaluate(self, arguments: Array) -> Array:
        found = np.empty((*arguments.shape[:2], self._found.shape[-1]))
        for path in range(arguments.shape[1]):
            self._given[:] = arguments[:, path]
            self._run()
            found[:, path] = self._found
        return found

    def _is_valid(self, arguments: Array) -> bool:
        size = self._algebraics.stop
        try:
            self._validate(arguments[:, size:], arguments[:, :size])
        except SimulationError:
            return False
        return True


def _chord(point: Point, kept: Indices) -> Array:
    """From the constraints' residuals to a Newton step: its effect on the `kept` rows, and the step itself."""
    if point.by_algebraics is None:
        return np.zeros((0, len(kept)))
    square, indirect = map(as_array, point.by_algebraics)
    return -solve(square.T, np.vstack((indirect[kept], np.eye(len(square)))).T)


def _worst(errors: Array, sizes: Array) -> Array:
    """For each path, the largest error as a share of `sizes`."""
    return (abs(errors) / sizes).max(axis=(0, 2), initial=0.0)
