"""A step in an input's only meter may be a bias of that meter, which a slow plant takes many rows to reveal.

The window holds on to such a step until the states have borne it out or given it the lie. In the second case the bias
is freed, as a carried value. It must be estimated with the states: in a tank, any error in it adds up for ever.
"""

from __future__ import annotations

from statistics import median
from typing import NamedTuple

import numpy as np

from rddr._contracts._model import Array, Indices
from rddr._estimation.dynamic._screening import REJECTED, Screen, Story, mixture_weights
from rddr._estimation.dynamic._window import Row, Trajectory, Window
from rddr._numerics._reweighting import Root, factorise

BEFORE, AFTER = 6, 3
"""The readings on each side that show a step."""
STEP = 2.5
"""In sigmas, beyond what the input's pace explains. If one is missed, its end looks like a bias. If one is only noise,
it may take the blame for a leak."""
PLAIN = 20.0
"""A step this large needs only one reading: following it for longer would cost too much."""
PROOF = 9.0
"""The log-likelihood ratio that settles it, either way."""
PROMISE = 0.02
"""The least that a full window must be able to tell, for a longer one to be worth it."""
LONGEST = 50
"""The most rows that a window is held to."""


class Step(NamedTuple):
    """In a tag's readings, on reaching a row."""

    tag: int
    row: Row
    size: float
    bias: bool = False
    """Whether the window takes it for one. That stays open to review: a plant with a dead time answers late."""
    evidence: float = 0.0
    """The log-likelihood ratio of a bias over a move."""
    power: float = np.inf
    """What the size of that should be by now."""


class Seen(NamedTuple):
    """A row in which a tag read, and how much its reading was then taken to move from row to row."""

    row: Row
    pace: float


class Steps(NamedTuple):
    """Those that are not yet known to be moves, and the latest readings of each biased tag."""

    open: tuple[Step, ...] = ()
    latest: tuple[tuple[Seen, ...], ...] = ()

    def after(self, screen: Screen, story: Story, paces: Array) -> Steps:
        """With the newest row's readings, and its evidence. `paces` is as for `reviewed`."""
        window = screen.window
        if not len(window.plant.biased):
            return self
        tags, newest, steps = window.plant.biased.tolist(), window.rows[-1], list(self.open)
        latest = list(self.latest or [()] * len(tags))
        for at, tag in enumerate(tags):
            if newest.inverse_sigmas[tag]:
                carried = window.plant.input_of[tag]
                pace = abs(screen.trajectory.values_by_carried[-1, tag, carried]) * paces[carried]
                latest[at] = rows = (*latest[at], Seen(newest, pace))[-BEFORE - AFTER :]
                known = any(each.tag == tag and each.row is row for each in steps for row, _ in rows[-AFTER:])
                if len(rows) == BEFORE + AFTER and not known:
                    steps += _step(rows, tag, STEP) or _step(rows[AFTER - 1 :], tag, PLAIN)
        weighed = (_weighed(each, screen, story) for each in steps if each.row in window.rows)
        return Steps(tuple(each for each in weighed if each.bias or each.evidence > -PROOF), tuple(latest))

    def need(self, row: Row) -> bool:
        """Whether the window should hold on to this row."""
        return any(each.row is row and (each.bias or each.power > PROMISE) for each in self.open)

    def reviewed(self, window: Window, trajectory: Trajectory, paces: Array) -> tuple[Steps, Window | None]:
        """Take a step the other way, if the evidence calls for it. The window is None if it does not.

        `paces` holds, for each carried value, the scale of a change that is not a jump.
        """
        wrong = [each for each in self.open if (each.evidence < 0 if each.bias else each.evidence > PROOF)]
        if not wrong:
            return self, None
        old = max(wrong, key=lambda each: abs(each.evidence))
        new = old._replace(bias=not old.bias)
        # A bias that is taken back stays so, or the two accounts could take turns for ever.
        others = tuple(each for each in self.open if each is not old)
        return self._replace(open=others + (new,) * new.bias), _taken(new, window, trajectory, paces)


def _taken(step: Step, window: Window, trajectory: Trajectory, paces: Array) -> Window:
    """The window in which a step is a bias and its input stays, or the other way about."""
    row, plant = window.rows.index(step.row), window.plant
    carried, bias = plant.input_of[step.tag], plant.bias_of(step.tag)
    if step.bias:
        window = window.opened(row, np.array([bias]), np.ones(1))
    of_input, of_bias = _changes(window, row, carried)[0], _changes(window, row, bias)[0]
    slope, wide = trajectory.values_by_carried[row, step.tag, carried], 10 * abs(step.size)
    unknowns, scales, jumps = window.unknowns.copy(), window.scales.copy(), window.jumps.copy()
    if step.bias:
        unknowns[of_input] -= (step.size - _ignored(step, window, trajectory.residuals)) / slope
        unknowns[of_bias], scales[of_bias], scales[of_input] = step.size, wide, paces[carried]
    else:
        unknowns[of_input] += unknowns[of_bias] / slope
        unknowns[of_bias], scales[of_bias], scales[of_input] = 0.0, 1e-6 * wide, wide / abs(slope)
    jumps[of_input] = not step.bias
    return window.but(unknowns=unknowns, scales=scales, jumps=jumps)


def _changes(window: Window, row: int, carried: int) -> Indices:
    return np.flatnonzero((window.changed == carried) & (window.row_of == row))


def _step(rows: tuple[Seen, ...], tag: int, least: float) -> list[Step]:
    """A step after the first `BEFORE` readings, if all the later ones stand `least` sigmas from them."""
    readings, sigma = [row.readings.item(tag) for row, _ in rows], 1 / rows[-1].row.inverse_sigmas.item(tag)
    before, after = median(readings[:BEFORE]), median(readings[BEFORE:])
    if not abs(after - before) > least * sigma + len(rows) / 2 * rows[BEFORE].pace:
        return []
    shares = [(reading - before) / (after - before) for reading in readings[BEFORE - 1 :]]
    return [Step(tag, rows[BEFORE].row, after - before)] if shares[0] < 0.5 < min(shares[1:]) else []


def _ignored(step: Step, window: Window, residuals: Array) -> float:
    """The part of a step that the estimate has not followed."""
    row = window.rows.index(step.row)
    misses, gains = residuals.reshape(window.readings.shape)[row:, step.tag], window.inverse_sigmas[row:, step.tag]
    return median((misses[gains > 0] / gains[gains > 0]).tolist())


def _weighed(step: Step, screen: Screen, story: Story) -> Step:
    """Estimate from the other sensors how far the input is from its meter, and see whether that is 0 or the step."""
    window, trajectory, plant = screen.window, screen.trajectory, screen.window.plant
    row, carried, tag = window.rows.index(step.row), plant.input_of[step.tag], step.tag
    changes = _changes(window, row, carried)
    if not len(changes) or not (slope := trajectory.values_by_carried[row, tag, carried]):
        return step._replace(evidence=-np.inf)
    effect = trajectory.jacobian[:, changes[0]] / slope
    effect[tag :: plant.tags] = 0.0
    # A rejected reading may be what the other account explains, so it counts, but only as one at the limit does.
    weights, precisions = (REJECTED / np.maximum(abs(story.residuals), REJECTED)) ** 2, story.scales**-2
    weights[tag :: plant.tags] = mixture_weights(story.residuals[tag :: plant.tags])
    # The evidence is what is left once the window's own unknowns have adjusted.
    gradients = (weights * np.array((effect, story.residuals))).dot(trajectory.jacobian)
    gradients[1] += precisions * story.unknowns
    absorbed, unsettled = Root(factorise(trajectory.jacobian, weights, precisions)).spread_of(gradients)
    information = max((weights * effect).dot(effect) - absorbed.dot(absorbed), 0.0)
    taken = story.unknowns[_changes(window, row, plant.bias_of(tag))].sum()
    ignored = taken + _ignored(step, window, story.residuals)
    pull = (weights * effect).dot(story.residuals) - absorbed.dot(unsettled) + information * ignored
    size, sigma = step.size, 1 / step.row.inverse_sigmas[tag]
    # The step's size is itself known only to about a sigma.
    share = 1 / (1 + information * sigma**2)
    power = 0.5 * share * information * size**2
    evidence = share * pull * size - power + 0.5 * share * (pull * sigma) ** 2 + 0.5 * np.log(share)
    # A step that undoes a known bias is no coincidence.
    known = trajectory.carried[row, plant.bias_of(tag)] - taken
    if abs(known + size) < min(2.5 * sigma, 0.6 * abs(known)):
        evidence += 1.5 * PROOF
    if evidence < 0 and share < 0.5:
        evidence = -np.inf  # The other sensors now know better than the step does. A small one would never reach PROOF.
    return step._replace(evidence=evidence, power=power)
