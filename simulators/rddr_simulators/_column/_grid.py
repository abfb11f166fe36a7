"""The points at which a column is balanced, and how liquid and vapour pass between them.

In the full model the points are the stages. A reduced model keeps some stages whole, and replaces each section of
trays between two of them by a polynomial through a few interior points and those two stages (de Menezes, 2021).
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg import eigh_tridiagonal

from rddr.plugin import Array, Indices
from rddr_simulators._column._settings import Reduce


def hahn(trays: int, points: int, alpha: int) -> Array:
    """The roots of the Hahn polynomial with beta = alpha, on the trays 1, 2, ...

    They are the points of Gauss's rule for a sum over the trays if alpha is 0, and of Lobatto's if it is 1.
    """
    k = np.arange(1.0, points)
    recurrence = k * (k + 2 * alpha) * (trays - k) * (trays + k + 2 * alpha) / (16 * (k + alpha) ** 2 - 4)
    return eigh_tridiagonal(np.full(points, (trays + 1) / 2), np.sqrt(recurrence), eigvals_only=True)


def lagrange(nodes: Array, places: Any) -> Array:
    """The matrix that takes values at the nodes to their polynomial's values at the places."""
    own = np.eye(len(nodes), dtype=bool)
    factors = (np.reshape(places, (-1, 1, 1)) - nodes) / np.where(own, 1.0, nodes[:, None] - nodes)
    return np.where(own, 1.0, factors).prod(axis=2)


class TraySection(NamedTuple):
    """Trays between two whole stages, as a stream meets them. Its nodes are the first stage, the points, the last."""

    nodes: Array
    """In stages from the first."""
    gain: Array
    """From what the stream carries at the nodes, what it leaves on a tray at each point."""

    @classmethod
    def of(cls, trays: int, reduce: Reduce) -> "TraySection":
        points = hahn(trays, reduce.points, alpha=int(reduce.method == "moments"))
        nodes = np.r_[0, points, trays + 1]
        if reduce.method == "collocation":
            return cls(nodes, lagrange(nodes, points - 1) - lagrange(nodes, points))
        # A least-squares fit by n terms leaves a residual whose first n moments over the real trays are 0.
        real = np.arange(1.0, trays + 1)
        left = lagrange(nodes, real - 1) - lagrange(nodes, real)
        return cls(nodes, np.linalg.lstsq(lagrange(points, real), left, rcond=None)[0].astype(float))


class GridFlow:
    """One direction of flow through a grid."""

    def __init__(self, size: int, sections: Iterable[tuple[Indices, TraySection | None]]) -> None:
        self.upstream = np.zeros((size, size))
        """From values at the points, the value one stage upstream of each."""
        near, far, onward = np.zeros((3, size, size))
        for members, section in sections:
            first, last = members[0], members[-1]
            near[first, first] -= 1
            if section is None:
                near[last, first] = self.upstream[last, first] = 1
                continue
            before = lagrange(section.nodes, section.nodes[1:] - 1)
            self.upstream[np.ix_(members[1:], members)] = before
            gain = np.vstack((section.gain, before[-1]))
            near[np.ix_(members[1:], members[:-1])] = gain[:, :-1]
            # A feed or a draw changes the flow at the last stage, so the polynomial takes the section's own flow there.
            far[members[1:], last] = gain[:, -1]
            onward[last, members[:-1]] = lagrange(section.nodes[:-1], section.nodes[-1])
        self._near, self._far, self._onward = (constant(each) for each in (near, far, onward))

    def gain(self, flows: Any, contents: Any) -> Any:
        """What flows in less what flows on, at each point. `flows` leave each point; `contents` has a row for each."""
        width = contents.shape[1]
        near = ca.repmat(flows, 1, width) * contents
        far = ca.repmat(ca.mtimes(self._onward, flows), 1, width) * contents
        return ca.mtimes(self._near, near) + ca.mtimes(self._far, far)


class Grid:
    """A column's points, from the top.

    Attributes:
        positions: Of each point, in stages; 1 is the condenser.
        index: The point of each whole stage.
    """

    def __init__(self, stages: int, whole: Iterable[int], reduce: Reduce | None) -> None:
        positions = [1.0]
        self.index = {1: 0}
        sections: list[tuple[Indices, TraySection | None]] = []
        for top, bottom in pairwise(sorted({1, stages, *whole})):
            trays = bottom - top - 1
            section = TraySection.of(trays, reduce) if reduce and reduce.points < trays else None
            for stage in [bottom] if section else range(top + 1, bottom + 1):
                first = len(positions) - 1
                if section:
                    positions += list(top + section.nodes[1:-1])
                self.index[stage] = len(positions)
                positions.append(stage)
                sections.append((np.arange(first, len(positions)), section))
        self.size, self.reduced = len(positions), len(positions) < stages
        self.positions = np.array(positions)
        self.down = GridFlow(self.size, sections)
        # The points lie symmetrically, so a section is the same from either end.
        self.up = GridFlow(self.size, [(members[::-1], section) for members, section in sections])
        self._sections = [members for members, section in sections if section]

    def interpolation(self, ends: slice = slice(None)) -> Array:
        """The matrix from the points to every stage, through the part `ends` of each section's nodes."""
        matrix = np.zeros((int(self.positions[-1]), self.size))
        for stage, point in self.index.items():
            matrix[stage - 1, point] = 1
        for members in self._sections:
            trays = np.arange(int(self.positions[members[0]]) + 1, int(self.positions[members[-1]]))
            matrix[np.ix_(trays - 1, members[ends])] = lagrange(self.positions[members[ends]], trays)
        return matrix


def constant(matrix: Array) -> ca.DM:
    """A matrix whose zeros add nothing to an expression."""
    return ca.sparsify(ca.DM(matrix))
