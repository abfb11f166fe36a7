"""The marginal likelihood of each pace, against the density of a linear model's readings."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from rddr._estimation.dynamic._pace import LADDER, Changes


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("jumped", [[], [2], [0, 1, 2, 3]])
def test_the_likelihoods_are_those_of_the_readings(seed, jumped):
    random, pace, jumps = np.random.default_rng(seed), 0.3, np.isin(np.arange(4), jumped)
    design, readings, widths = random.normal(size=(7, 4)), random.normal(0, 3, 7), np.where(jumps, 40.0, pace)

    def density(scales):
        return multivariate_normal(cov=np.eye(7) + (design * scales**2) @ design.T).logpdf(readings)

    covariance = np.linalg.inv(design.T @ design + np.diag(widths**-2))
    changes, rungs = Changes((covariance @ design.T @ readings)[None], covariance[None]), LADDER[:12]
    calm, jumping = changes.without_and_with(0, jumps, widths, pace)
    # The price of a jump stands in for the penalty on its width.
    reference = density(widths) + np.log(widths[jumps]).sum()
    np.testing.assert_allclose(calm[:12], [density(np.full(4, each)) - reference for each in rungs], atol=1e-6)
    expected = [density(np.where(jumps, widths, each)) - density(widths) for each in rungs]
    np.testing.assert_allclose(jumping[:12], expected, atol=1e-6)
