"""Starts for nonlinear balances that come from the readings, so that a case needs no guesses.

An equation with one unknown left gives that unknown, as in a calculation by hand. What remains is drawn from the
values beside it, again and again, until every equation has a value.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from rddr._contracts._model import Array, Indices, Mask
from rddr._estimation.steady.solvers._constraints import Constraints

STARTS = 4
DRAWS = 300
NEAR_DRAWS = 30
"""The first draws lie between the values beside them. Later ones go farther, and then the readings move too."""
NEWTON_STEPS = 40
SIZES = (10.0, 1e2, 1e3, 1e5, 0.1, 1e-3, 1e-6, -1.0, -1e2)
"""Where the search for the root of one equation starts, if the values beside it lead to none."""


class Repair:
    """For some balances and the bounds of their variables. Points hold the model's variables."""

    def __init__(self, constraints: Constraints, lower: Array, upper: Array) -> None:
        self._constraints, self._lower, self._upper = constraints, lower, upper
        self._rows, self._places, self._height = constraints.rows, constraints.places, constraints.shape[0]

    def is_sound(self, point: Array, unread: Mask) -> bool:
        """Whether every equation has a value, and every variable that is not read has an effect."""
        residuals, slopes = self._evaluate(point)
        return bool(np.isfinite(residuals).all()) and not (unread & self._constraints.flat(slopes, point)).any()

    def starts(self, point: Array, unread: Mask, sigmas: Array, seed: int) -> Iterator[Array]:
        """Points at which every equation has a value. `sigmas` is 0 for a variable that is not read."""
        random = np.random.default_rng(seed)
        point, loose = self._propagated(point, unread, random)
        groups = min(int(loose.sum()), STARTS - 1)
        for attempt in range(1 + groups):
            start = point
            if attempt:
                # As in tearing a recycle: some are guessed, and may give the others.
                torn = loose & (np.cumsum(loose) % groups == attempt - 1)
                start = self._propagated(self._drawn(point, loose, ~loose, 0.0, random), loose & ~torn, random)[0]
            if (found := self._with_values(start, loose, np.where(unread, 0.01 * abs(point), sigmas), random)) is None:
                return
            yield found

    def _evaluate(self, point: Array) -> tuple[Array, Array]:
        result = self._constraints.evaluate(point[None])[0]
        return result[: self._height], result[self._height :]

    def _propagated(self, point: Array, unknown: Mask, random: np.random.Generator) -> tuple[Array, Mask]:
        """The point with all that single equations give, and the variables that are still unknown."""
        point, unknown, untried = point.copy(), unknown.copy(), np.ones(self._height, bool)
        while True:
            left = np.bincount(self._rows, unknown[self._places], self._height)
            entries = np.flatnonzero(unknown[self._places] & ((left == 1) & untried)[self._rows])
            if not len(entries):
                return point, unknown
            entries = entries[np.unique(self._places[entries], return_index=True)[1]]
            untried[self._rows[entries]] = False
            for attempt in range(3 + len(SIZES)):
                places, start = self._places[entries], point.copy()
                if attempt > 2:
                    start[places] = np.clip(SIZES[attempt - 3], self._lower[places], self._upper[places])
                elif attempt:
                    start = self._drawn(point, np.isin(np.arange(len(point)), places), ~unknown, 0.0, random)
                values, solved = self._roots(start, entries)
                point[places[solved]], unknown[places[solved]] = values[solved], False
                if not len(entries := entries[~solved]):
                    break

    def _roots(self, point: Array, entries: Indices) -> tuple[Array, Mask]:
        """Newton's method on many equations at once, each in the one variable of an entry of the Jacobian."""
        rows, places, point = self._rows[entries], self._places[entries], point.copy()
        best, least, steps = point[places], np.full(len(rows), np.inf), np.zeros(len(rows))
        solved = np.zeros(len(rows), bool)
        for _ in range(NEWTON_STEPS):
            residuals, slopes = self._evaluate(point)
            step = -residuals[rows] / slopes[entries]
            better = (abs(residuals[rows]) < least) & np.isfinite(step) & ~solved
            best, least = np.where(better, point[places], best), np.where(better, abs(residuals[rows]), least)
            steps, solved = np.where(better, step, steps / 4), solved | (better & (abs(step) <= 1e-6 * abs(best)))
            if (solved | np.isinf(least)).all():
                break
            point[places] = np.clip(best + steps, self._lower[places], self._upper[places])
        return best, solved

    def _with_values(self, point: Array, loose: Mask, sigmas: Array, random: np.random.Generator) -> Array | None:
        """Draw the variables of each equation that has no value again, until there is none (Moser and Tardos, 2010)."""
        origin, flat = point, None
        for draw in range(DRAWS):
            residuals, slopes = self._evaluate(point)
            wrong, asked, shaken = ~np.isfinite(residuals), *np.zeros((2, len(point)), bool)
            asked[self._places[wrong[self._rows]]] = True
            stuck = wrong & (np.bincount(self._rows, loose[self._places], self._height) == 0)
            shaken[self._places[(stuck if draw < DRAWS / 2 else wrong)[self._rows]]] = True
            if not wrong.any():
                # A variable that has no effect is as bad a start, but there may be no better.
                asked, flat = self._constraints.flat(slopes, point), point if flat is None else flat
                if not (asked & loose).any():
                    return point
                wrong[self._rows[(asked & loose)[self._places]]] = True
            point = self._drawn(point, asked & loose, ~loose, random.random() * (draw > NEAR_DRAWS), random, wrong)
            moved = origin + (1 + draw / 10) * sigmas * random.standard_normal(len(point))
            point = np.where(shaken & ~loose, np.clip(moved, self._lower, self._upper), point)
        return flat

    def _drawn(
        self,
        point: Array,
        asked: Mask,
        known: Mask,
        boldness: float,
        random: np.random.Generator,
        equations: Mask | None = None,
    ) -> Array:
        """Each variable that is asked for, between two known ones that share one of the `equations` with it.

        With a `boldness` up to 1 it may be far beyond them.
        """
        point, used = point.copy(), np.ones(len(self._rows)) if equations is None else equations[self._rows] * 1.0
        pattern = sparse.csr_array((used, (self._rows, self._places)), (self._height, len(point)))
        everywhere = point[np.intersect1d(self._places, np.flatnonzero(known))]
        for place, beside in zip(np.flatnonzero(asked), (pattern[:, asked].T @ pattern).tolil().rows, strict=True):
            pool = point[beside][known[beside]]
            first, second = random.choice(pool if len(pool) else np.append(everywhere, 1.0), 2)
            value = (first + (second - first) * random.random()) * (1 + 0.01 * random.standard_normal())
            if random.random() < boldness:
                value = (value or 1.0) * random.choice([1, 1, 1, -1]) * 10 ** (2 * boldness * random.standard_normal())
            low, high = self._lower[place], self._upper[place]
            if not low < value < high:
                room = min(high - low, max(abs(value), 1.0)) * random.random()
                value = low + room if value <= low else high - room
            point[place] = value
        return point
