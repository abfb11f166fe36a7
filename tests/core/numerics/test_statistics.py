"""The shared statistics, against SciPy and statsmodels."""

import numpy as np
import pytest
from scipy.stats import median_abs_deviation
from statsmodels.regression import linear_model
from statsmodels.robust.scale import HuberScale

from rddr._numerics._robust_scale import huber_variance, robust_sigma
from rddr._numerics._series import lagged_products, yule_walker

VALUES = np.random.default_rng(0).standard_t(3, (200, 3))


def test_the_robust_sigma_equals_scipys_with_gaps():
    values = np.where(VALUES > 2, np.nan, VALUES)
    expected = median_abs_deviation(values, scale="normal", nan_policy="omit")
    deviations = values - np.nanmedian(values, axis=0)
    assert robust_sigma(deviations) == pytest.approx(expected, rel=1e-5)
    assert robust_sigma(deviations[:, 0]) == pytest.approx(expected[0], rel=1e-5)


def test_hubers_variance_equals_statsmodels_above_its_floor():
    expected = HuberScale(d=1.5, maxiter=300)(195, 200, VALUES[:, 0]) ** 2
    assert huber_variance(VALUES[:, 0], 195, least=0.01) == pytest.approx(expected, rel=1e-3)
    assert huber_variance(VALUES[:, 0], 195, least=50.0) == 50


def test_an_autoregression_equals_statsmodels():
    series = np.convolve(VALUES[:, 0], [1, 0.8, 0.3])
    expected = linear_model.yule_walker(series, 3, method="mle")[0]
    assert yule_walker(lagged_products(series - series.mean()), 3) == pytest.approx(expected)
