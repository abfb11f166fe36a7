"""What a tool is given. It names nothing of rddr, so that a peer's process carries none of rddr's memory."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

FULL_WINDOW = 10
"""Rows before this one are neither timed nor scored."""


@dataclass(frozen=True)
class Dynamics:
    """A model's equations, and what is known of it before the first row.

    Attributes:
        function: CasADi's, from (states, algebraics, inputs, parameters) to (rates, constraints, the tags' values).
        start: The same four arguments, from the first row of readings.
        state_sigma: How far a window's first state may stray from the window before. `parameter_sigma` likewise.
        noises: Each state's unexplained change from row to row.
        input_sigmas: Of each input's own tag.
    """

    function: Any
    start: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
    state_sigma: float
    parameter_sigma: float
    noises: np.ndarray
    input_sigmas: np.ndarray
    window: int


@dataclass(frozen=True)
class BilinearEquations:
    """Steady equations: `matrix @ x` plus `products @ (x[left] * x[right])` equals `totals`.

    The measured variables come first in `x`, and `unmeasured` holds a start for each of the rest.
    """

    matrix: np.ndarray
    products: np.ndarray
    left: np.ndarray
    right: np.ndarray
    totals: np.ndarray
    unmeasured: np.ndarray


@dataclass(frozen=True)
class TimedProblem:
    """A record in the model's units, without its truth. A sigma of 0 marks an input that is known exactly."""

    readings: np.ndarray
    sigmas: np.ndarray
    interval: float
    model: Dynamics | BilinearEquations | None
    case: bytes
    """rddr's own statement of the same problem, pickled."""


Step = Callable[[np.ndarray], np.ndarray]
"""From the next row of readings, or a whole record, to its estimates. They are NaN where the tool reports a failure."""
