"""The contract for a method that the benchmarks score. A method is a plugin in the entry-point group `rddr.methods`."""

from abc import ABC, abstractmethod
from typing import Any

from rddr._contracts._model import Array, Mask


class Method(ABC):
    """Estimates the tags, a row at a time. Each run builds a new one, as `Method(case, **method_options)`.

    Arrays have an item for each of `case.tags`, in that order and in the tags' own units.

    Attributes:
        sigma: Optional. Set it in `step` to the estimates' standard deviations, and their bands are scored.
        flagged: Optional. Set it in `step` to which readings have a gross error, and its detection is scored.
    """

    sigma: Array | None = None
    flagged: Mask | None = None

    def __init__(self, case: Any) -> None:
        """A subclass may take options as keywords after the `Case`. It raises `InputError` for a wrong one."""
        self.case = case

    @abstractmethod
    def step(self, time: float, readings: Array, sigmas: Array) -> Array:
        """The estimates of the next row. `time` is in the model's unit, and a missing reading is NaN.

        A `SimulationError`, or a NaN for a tag that was read, fails the row. Any other exception fails the run.
        """

    def close(self) -> None:  # noqa: B027
        """Called after the last row."""
