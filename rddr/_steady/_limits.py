"""The critical values of the tests."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri, ndtri


@dataclass(frozen=True)
class Limits:
    """Limits at the level `alpha` for a whole row, never below `least`."""

    alpha: float
    correction: str = "sidak"
    least: float = 0.0

    def normal(self, tests: Any) -> Any:
        """The two-sided limit for each of this many standard normal statistics."""
        tests = np.maximum(tests, 1)
        each = -np.expm1(np.log1p(-self.alpha) / tests) if self.correction == "sidak" else self.alpha / tests
        return np.maximum(-ndtri(each / 2), self.least)

    def of(self, statistics: Any) -> Any:
        """The limit for each row of statistics, counting those that are not NaN."""
        return self.normal(np.count_nonzero(~np.isnan(statistics), axis=-1))

    def chi2(self, dof: int) -> float:
        """The limit of the global test. With no degree of freedom, it cannot fail."""
        return float(chdtri(dof, self.alpha)) if dof > 0 else np.inf
