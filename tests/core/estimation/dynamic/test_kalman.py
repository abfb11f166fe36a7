"""With a linear model and least squares, the window is a Kalman filter, whatever its length."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import rddr


def compare(seed, window, rows=40):
    """Two states, a noisy input, an exact input and a drifting parameter, on uneven times with gaps."""
    random = np.random.default_rng(seed)
    a, b, c = random.uniform(0.05, 3, 3).round(3)
    case = rddr.Case(
        model={
            "kind": "equations",
            "inputs": ["u", "w"],
            "equations": ["der(x) = -a*x + u + load", "der(y) = b*x - c*y + 2*w", "s = x + 3*y"],
            "parameters": {"a": a, "b": b, "c": c, "load": 0.5},
        },
        tags={"u": {"sigma": 0.3}, "w": {"sigma": 0}, "y": {"sigma": 0.1}, "s": {"sigma": 0.5}},
        variables={
            "x": {"start": 1, "start_sigma": 2, "noise": 0.05},
            "y": {"start": -1, "start_sigma": 0.5},
            "u": {"start": 0.2, "start_sigma": 1, "noise": 0.2},
            "load": {"start_sigma": 0.4, "noise": 0.01},
        },
        reconcile={"estimator": "wls", "window": window, "estimate": ["load"]},
    )
    steps, w = random.uniform(0.1, 2, rows), random.normal(size=rows)
    readings = random.normal(size=(rows, 3))
    readings[random.random(readings.shape) < 0.2] = np.nan
    readings[7] = np.nan
    frame = pd.DataFrame(readings, columns=["u", "y", "s"]).assign(w=w, time=np.cumsum([0, *steps[:-1]]))

    rates = np.zeros((5, 5))
    rates[0], rates[1] = [-a, 0, 1, 1, 0], [b, -c, 0, 0, 2]
    flows = np.stack([expm(rates * step) for step in steps], axis=-1)
    oracle = KalmanSmoother(3, 4, tolerance=0)
    oracle.bind(readings.copy())
    design = np.array([[0, 0, 1, 0], [0, 1, 0, 0], [1, 3, 0, 0.0]])
    oracle["design"], oracle["obs_cov"] = design, np.diag([0.3, 0.1, 0.5]) ** 2
    oracle["transition"], oracle["state_intercept"] = flows[:4, :4], flows[:4, 4] * w
    oracle["selection"], oracle["state_cov"] = np.eye(4), np.diag([0.05, 0, 0.2, 0.01]) ** 2
    oracle.initialize_known(np.array([1, -1, 0.2, 0.5]), np.diag([2, 0.5, 1, 0.4]) ** 2)
    return rddr.reconcile(case, frame), oracle.smooth(), design


def assert_is_the_filter(result, oracle, design):
    close = {"atol": 1e-8, "rtol": 1e-8}
    means, covariances = oracle.filtered_state.T, oracle.filtered_state_cov.transpose(2, 0, 1)
    np.testing.assert_allclose(result.reconciled[["u", "y", "s"]], means @ design.T, **close)
    variances = (design @ covariances @ design.T).diagonal(axis1=1, axis2=2)
    np.testing.assert_allclose(result.sigma[["u", "y", "s"]], np.sqrt(variances), **close)
    np.testing.assert_allclose(result.unmeasured[["x", "load"]], means[:, [0, 3]], **close)
    np.testing.assert_allclose(result.unmeasured["load.sigma"], np.sqrt(covariances[:, 3, 3]), **close)


@pytest.mark.parametrize("window", [1, 5, 20])
def test_estimates_sigmas_and_innovations_are_the_kalman_filters(window):
    result, oracle, design = compare(0, window)
    assert_is_the_filter(result, oracle, design)
    np.testing.assert_allclose(result.samples["chi2"], np.nansum(oracle.standardized_forecasts_error**2, axis=0), 1e-7)
    assert result.samples["dof"].tolist() == (3 - oracle.nmissing).tolist()


@settings(max_examples=10)
@given(st.integers(1, 10**6), st.integers(1, 12))
def test_any_linear_plant_and_window(seed, window):
    assert_is_the_filter(*compare(seed, window, rows=16))


def test_a_window_as_long_as_the_record_is_the_smoother():
    result, oracle, design = compare(1, 25, rows=25)
    np.testing.assert_allclose(result.smoothed[["u", "y", "s"]], oracle.smoothed_state.T @ design.T, atol=1e-8)
