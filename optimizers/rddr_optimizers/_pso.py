"""Particle swarm optimisation, from pyswarms."""

from typing import Any

import numpy as np
from pydantic import Field

from rddr.plugin import Array
from rddr_optimizers import _pyswarms
from rddr_optimizers._frame import Frame
from rddr_optimizers._search import Search, SearchMethod, SimulatedPoint
from rddr_optimizers._workers import Workers


class ParticleSwarm(SearchMethod):
    """A global search by a swarm (pyswarms). It follows no gradient, and is approximate with many variables."""

    particles: int = Field(30, ge=2, le=100_000)
    generations: int = Field(200, ge=1)
    inertia: float = Field(0.6, ge=0, le=1)
    cognitive: float = Field(1.6, ge=0, le=4)
    """The pull towards a particle's own best point."""
    social: float = Field(1.6, ge=0, le=4)
    """The pull towards the swarm's best point."""
    spread: float = Field(3.0, gt=0, le=1e6)
    """The swarm is drawn within this many standard deviations of the start."""
    tolerance: float = Field(1e-4, ge=0)
    """It stops early once most particles have come this close to the best objective."""
    jobs: int = Field(1, ge=1, le=61)

    def model_post_init(self, context: Any) -> None:
        _pyswarms.require()

    @property
    def _uses_gradients(self) -> bool:
        return False

    def solve(self, search: Search) -> str:
        self.fly(search)
        search.restore(search.best.point)
        return "ok"

    def fly(self, search: Search, share: float = np.inf) -> None:
        """Move the swarm through its generations, or until it has used `share` of the budget."""
        search.restore(search.best.point)
        backend, workers = _pyswarms.backend(), Workers(search, self.jobs)
        frame = Frame(search, self.precondition)
        points = self._draw(frame)
        swarm = backend.Swarm(
            frame.position(points),
            np.zeros_like(points),
            options={"w": self.inertia, "c1": self.cognitive, "c2": self.social},
            pbest_cost=np.full(self.particles, np.inf),
        )
        for _ in range(self.generations):
            if search.spent >= share:
                return
            points, swarm.current_cost = _land(frame, workers, points)
            # A particle that a bound has stopped keeps only the speed that it really had.
            swarm.velocity, swarm.position = frame.position(points) - swarm.position, frame.position(points)
            search.iterate()
            swarm.pbest_pos, swarm.pbest_cost = backend.compute_pbest(swarm)
            swarm.best_pos = swarm.pbest_pos[swarm.pbest_cost.argmin()]
            # The best cost often stands still for a generation, so it is the agreement of the particles that counts.
            costs = sorted(swarm.pbest_cost.tolist())
            if costs[len(costs) // 2] - costs[0] < self.tolerance:
                return
            with _pyswarms.drawing_from(search.random):
                swarm.velocity = backend.compute_velocity(swarm, None, lambda velocity, *_, **__: velocity)
            points = search.clip(frame.point(backend.compute_position(swarm, None, None)))

    def _draw(self, frame: Frame) -> Array:
        problem, random, shape = frame.search.problem, frame.search.random, (self.particles, frame.size)
        lower = np.maximum(problem.lower, frame.origin - self.spread)
        upper = np.minimum(problem.upper, frame.origin + self.spread)
        points = random.uniform(lower, upper, shape)
        if self.precondition:
            # The readings leave a far smaller region than the box, which a uniform draw would never hit.
            points[::2] = np.clip(frame.point(random.uniform(-1, 1, shape)[::2]), lower, upper)
        points[0] = frame.origin
        return points


def _land(frame: Frame, workers: Workers, points: Array) -> tuple[Array, Array]:
    """The particles and their costs. One that has crossed a margin is put back on it, where that costs less.

    A penalty alone makes a sharp crease along an active bound, in which a swarm gathers too soon.
    """
    trials, points = workers.simulate(points), points.copy()
    costs = np.array([_cost(trial) for trial in trials])
    moved = {i: point for i, trial in enumerate(trials) if trial and (point := frame.inside(trial)) is not None}
    if moved:
        for i, trial in zip(moved, workers.simulate(frame.search.clip(np.array(list(moved.values())))), strict=True):
            if trial and _cost(trial) < costs[i]:
                points[i], costs[i] = trial.point, _cost(trial)
    return points, costs


def _cost(trial: SimulatedPoint | None) -> float:
    """An exact penalty: no gain in the objective pays for a broken bound."""
    return trial.objective + 1e3 * trial.violation if trial else np.inf
