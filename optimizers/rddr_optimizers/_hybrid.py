"""A swarm, then a local solver."""

from typing import Literal

from pydantic import Field

from rddr_optimizers._bfgs import Bfgs
from rddr_optimizers._interior_point import InteriorPoint
from rddr_optimizers._local import LocalMethod
from rddr_optimizers._nelder_mead import NelderMead
from rddr_optimizers._pso import ParticleSwarm
from rddr_optimizers._search import Search
from rddr_optimizers._sqp import Sqp

LOCAL_METHODS: dict[str, type[LocalMethod]] = {
    "interior-point": InteriorPoint,
    "sqp": Sqp,
    "bfgs": Bfgs,
    "nelder-mead": NelderMead,
}


class Hybrid(ParticleSwarm):
    """A small swarm finds the valley, and a local method finds its bottom."""

    particles: int = Field(5, ge=2, le=100_000)
    generations: int = Field(60, ge=1)
    inertia: float = Field(0.7, ge=0, le=1)
    cognitive: float = Field(1.0, ge=0, le=4)
    social: float = Field(1.0, ge=0, le=4)
    tolerance: float = Field(1e-3, ge=0)
    local: Literal["interior-point", "sqp", "bfgs", "nelder-mead"] = "interior-point"

    def solve(self, search: Search) -> str:
        self.fly(search, share=0.5)
        generations, search.iterations = search.iterations, 0
        try:
            return LOCAL_METHODS[self.local].parse({"precondition": self.precondition}).solve(search)
        finally:
            search.iterations += generations
