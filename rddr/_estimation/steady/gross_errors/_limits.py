"""The critical values of the tests."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import chdtri, ndtri

from rddr._contracts._model import Array
from rddr._estimation.steady.redundancy._algebra import count_in_rows


@dataclass(frozen=True)
class Limits:
    """Limits at the level `alpha` for a whole row, never below `least`."""

    alpha: float
    correction: str = "sidak"
    least: float = 0.0

    def of(self, statistics: Array) -> Any:
        """The two-sided limit for each row of standard normal statistics, counting those that are not NaN.

        For a single row it is a number.
        """
        return self.among(count_in_rows(~np.isnan(statistics)), statistics.shape[-1])

    def among(self, tests: Any, width: int) -> Any:
        """The same for rows of this width, which have this many statistics each."""
        return _normal(self.alpha, self.correction, self.least, width)[tests]

    def chi2(self, dof: int) -> float:
        """The limit of the global test. With no degree of freedom, it cannot fail."""
        return _chi2(self.alpha, dof)


@lru_cache(256)
def _chi2(alpha: float, dof: int) -> float:
    return float(chdtri(dof, alpha)) if dof > 0 else np.inf


@lru_cache(64)
def _normal(alpha: float, correction: str, least: float, width: int) -> Array:
    """The limit for a row of this width, by the number of its statistics."""
    tests = np.maximum(np.arange(width + 1), 1)
    each = -np.expm1(np.log1p(-alpha) / tests) if correction == "sidak" else alpha / tests
    return np.maximum(-ndtri(each / 2), least)
