"""Small models whose records are simulated here, by formulas of their own."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import rddr

GAIN, LAG = 2.0, 8.0


def line_case(sigma_x=0.3, sigma_y=0.5, **changes):
    return rddr.Case(
        model={"kind": "equations", "equations": ["y = a + b*x"], "parameters": {"a": 0, "b": 1}},
        tags={"x": {"sigma": sigma_x}, "y": {"sigma": sigma_y}},
        reconcile={"estimate": ["a", "b"], "estimator": "wls"},
    ).replace(changes)


def line_record(seed, rows=12, sigma_x=0.3, sigma_y=0.5):
    """Of y = 3 + 2 x."""
    random, x = np.random.default_rng(seed), np.linspace(1, 10, rows)
    return pd.DataFrame({"x": random.normal(x, sigma_x), "y": random.normal(3 + 2 * x, sigma_y)})


def lag_case(sigma_u=0.0, sigma_y=0.05, **changes):
    return rddr.Case(
        model={
            "kind": "equations",
            "inputs": ["u"],
            "equations": ["tau*der(y) = K*u - y"],
            "parameters": {"K": 1.0, "tau": 4.0},
        },
        tags={"u": {"sigma": sigma_u}, "y": {"sigma": sigma_y}},
        reconcile={"estimate": ["K", "tau"], "estimator": "wls"},
    ).replace(changes)


def lag_response(u, gain, lag, upsets=0.0, start=None):
    """One row a second, with each input held until the next, and by default from the steady state."""
    decay, start = np.exp(-1 / lag), gain * u[0] if start is None else start
    return lfilter([1], [1, -decay], np.append(start, (1 - decay) * gain * u[:-1] + upsets))


def lag_record(seed, rows=60, sigma_u=0.0, sigma_y=0.05, noise=0.0, start=None):
    random, time = np.random.default_rng(seed), np.arange(rows)
    u = 1.0 + ((time + 10) // 15) % 2
    y = lag_response(u, GAIN, LAG, random.normal(0, noise, rows - 1), start)
    return pd.DataFrame({"time": time, "u": random.normal(u, sigma_u), "y": random.normal(y, sigma_y)})


def holds(fitted, truth):
    table = fitted.parameters
    return ((table["low"] <= truth) & (truth <= table["high"])).to_numpy()
