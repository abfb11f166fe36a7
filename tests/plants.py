"""Small plants with known answers, and records of them made without the code under test."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import rddr


def tank(**tables):
    """A tank with a square-root outlet: the inflow has two meters, the level and the outflow one each."""
    model = {"kind": "equations", "inputs": ["F"], "equations": ["A*der(h) = F - Q", "Q = k*sqrt(h)"]}
    model["parameters"] = {"A": 5.0, "k": 1.0}
    tags = {
        "F1": {"variable": "F", "sigma": 0.02},
        "F2": {"variable": "F", "sigma": 0.02},
        "h": {"sigma": 0.04},
        "Q": {"sigma": 0.02},
    }
    return rddr.Case(**{"model": model, "tags": tags, "variables": {"h": {"min": 0}}} | tables)


TANK_SIGMAS = pd.Series({"F1": 0.02, "F2": 0.02, "h": 0.04, "Q": 0.02})


def tank_record(inflows, seed=0, k=1.0, level=None, interval=2.0):
    """The truth from SciPy's integrator, and readings of it with Gaussian noise."""
    levels = [(inflows[0] / k) ** 2 if level is None else level]
    for inflow in inflows[:-1]:
        path = solve_ivp(lambda _, h, f=inflow: (f - k * np.sqrt(h)) / 5, (0, interval), levels[-1:], rtol=1e-9)
        levels.append(path.y[0, -1])
    times = pd.Index(interval * np.arange(len(inflows)), name="time")
    truth = pd.DataFrame({"F1": inflows, "F2": inflows, "h": levels, "Q": k * np.sqrt(levels)}, times)
    return truth, truth + np.random.default_rng(seed).normal(size=truth.shape) * TANK_SIGMAS.to_numpy()


def errors(values, truth, sigmas=TANK_SIGMAS):
    """In sigmas."""
    return pd.DataFrame((values[truth.columns].to_numpy() - truth.to_numpy()), columns=truth.columns) / sigmas


def ter(values, readings, truth, sigmas=TANK_SIGMAS):
    present = readings.notna().to_numpy()
    left, raw = (errors(each, truth, sigmas)[truth.columns].to_numpy()[present] for each in (values, readings))
    return 1 - np.linalg.norm(left) / np.linalg.norm(raw)
