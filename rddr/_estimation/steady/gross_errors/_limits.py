"""The critical values of the tests."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import chdtri, ndtri

from rddr._contracts._model import Array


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
        limits, lacking = _normal(self.alpha, self.correction, self.least, statistics.shape[-1]), np.isnan(statistics)
        if statistics.size == statistics.shape[-1]:
            return limits[np.count_nonzero(lacking)]
        return limits[lacking.sum(axis=-1)]

    def chi2(self, dof: int) -> float:
        """The limit of the global test. With no degree of freedom, it cannot fail."""
        return _chi2(self.alpha, dof)


@lru_cache(256)
def _chi2(alpha: float, dof: int) -> float:
    return float(chdtri(dof, alpha)) if dof > 0 else np.inf


@lru_cache(64)
def _normal(alpha: float, correction: str, least: float, width: int) -> Array:
    """The limit for a row of this width, by the number of its statistics that are lacking."""
    tests = np.maximum(np.arange(width, -1, -1), 1)
    each = -np.expm1(np.log1p(-alpha) / tests) if correction == "sidak" else alpha / tests
    return np.maximum(-ndtri(each / 2), least)
