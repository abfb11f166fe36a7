"""Guessing whether a large change that only one reading shows is a step or a spike, from how its like turned out."""

from __future__ import annotations

from math import log2
from typing import NamedTuple

from rddr._estimation.dynamic._problem import ABSURD
from rddr._estimation.dynamic._screening import Doubt, Screen, Story
from rddr._estimation.dynamic._window import Row

REMEMBERED = 12
LIFETIME = 2000
"""In rows. Pieces of a record can be joined only where they remember the same surprises."""
LIKENESS = (1.0, 0.8, 0.4, 0.1)
"""How much one surprise tells of another, by the number of grades between them."""
HUNCH = 0.2
"""With no surprise of its size to go by, a change is taken for a step unless it is absurd."""


class Outcome(NamedTuple):
    grade: int
    step: bool
    age: int


class Surprises(NamedTuple):
    """The moves of a plant and the glitches of its meters each have sizes of their own."""

    past: tuple[Outcome, ...] = ()
    row: Row | None = None
    """Of the latest, until the row after it settles the matter."""
    size: float = 0.0
    """Of the same, in resolutions."""

    def after(self, screen: Screen, story: Story, doubt: Doubt | None) -> Surprises:
        rows = screen.window.rows
        past = tuple(Outcome(grade, step, age + 1) for grade, step, age in self.past if age < LIFETIME)
        if self.row is not None and self.row in rows:
            step = not screen.rejected(story)[rows.index(self.row)].any()
            past = (*past, Outcome(self._grade, step, 0))[-REMEMBERED:]
        return Surprises(past) if doubt is None or doubt.near else Surprises(past, rows[-1], doubt.size)

    @property
    def likely_a_step(self) -> bool:
        """Whether the newest row holds a surprise, and should follow it."""
        if self.row is None:
            return False
        gaps = [(abs(each.grade - self._grade), 1 if each.step else -1) for each in self.past]
        votes = sum(LIKENESS[gap] * vote for gap, vote in gaps if gap < len(LIKENESS))
        return votes > (-HUNCH if self.size < ABSURD else HUNCH)

    @property
    def _grade(self) -> int:
        """Its size, in half octaves."""
        return round(2 * log2(self.size))
