"""The status that goes with each value of `Solution.limit`."""

from typing import Literal

Limit = Literal["iterations", "budget"]
LIMIT_REACHED: dict[Limit, str] = {
    "iterations": "no convergence. Raise max_iterations, or check the model",
    "budget": "the budget ran out. Raise max_evaluations or max_seconds",
}
