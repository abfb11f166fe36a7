"""The options of an optimiser like Gauss-Newton's, as they apply to the methods that solve balances in its place."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf, sqrt
from time import perf_counter

from rddr._base._errors import SimulationError
from rddr._contracts._optimizer import Optimizer


class OutOfBudget(SimulationError):
    """A solve has had all the evaluations, or all the time, that the case allows."""


@dataclass
class Budget:
    """For one solve, which begins when it is made or renewed.

    Attributes:
        step: In sigmas, a step that is worth only the case's `tolerance`; 0 if it gives none.
    """

    iterations: int = 100
    evaluations: float = inf
    seconds: float = inf
    step: float = 0.0
    _spent: int = field(default=0, init=False)
    _began: float = field(default_factory=perf_counter, init=False)

    @classmethod
    def of(cls, optimizer: Optimizer) -> Budget:
        """Any other optimiser spends its budget itself, and these methods only find it a start."""
        if not optimizer.solves_linearised:
            return cls()
        tolerance = getattr(optimizer, "tolerance", 0.0) if "tolerance" in optimizer.model_fields_set else 0.0
        iterations = getattr(optimizer, "max_iterations", None) or cls.iterations
        return cls(iterations, optimizer.max_evaluations or inf, optimizer.max_seconds or inf, sqrt(2 * tolerance))

    def renewed(self) -> Budget:
        """Itself, for another solve."""
        self._spent, self._began = 0, perf_counter()
        return self

    def allows(self, evaluations: int, solves: int = 1) -> bool:
        """Whether each of several solves may have taken that many, and an equal share of the time so far."""
        return evaluations <= self.evaluations and perf_counter() - self._began <= solves * self.seconds

    def spend(self) -> None:
        """Count an evaluation of the balances that is about to be made. The first is always allowed."""
        self._spent += 1
        if self._spent > 1 and not self.allows(self._spent):
            raise OutOfBudget("the budget ran out. Raise max_evaluations or max_seconds")
