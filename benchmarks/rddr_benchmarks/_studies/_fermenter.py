"""The simulated plant behind the example `fermenter`, written apart from its equations (Câmara, 2018, chapter 4).

Run as a script, it prints the example's plant.csv.
"""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from rddr._contracts._model import Array

START = {"DP4": 180.52, "DP3": 40.11, "M": 24.48, "G": 31.20, "X": 0.1, "Et": 0, "Gy": 0, "CO2": 0}
MOLAR_MASSES = np.array([666.579, 504.438, 342.297, 180.156, 22.431, 46.069, 92.094, 44.009])
MOLES = np.array(  # H1, H2, H3 and F1 to F4, without their water
    [
        [-1, 0, 2, 0, 0, 0, 0, 0],
        [0, -1, 1, 1, 0, 0, 0, 0],
        [0, 0, -1, 2, 0, 0, 0, 0],
        [0, 0, 0, -1, 0, 2, 0, 2],
        [0, 0, 0, -1, 5.8, 0, 0, 0.2],
        [0, 0, 0, -1, 0, 0, 12 / 7, 6 / 7],
        [0, 0, -1, 2, 0, 0, 0, 0],
    ]
)
YIELDS = MOLES * MOLAR_MASSES / ((MOLES < 0) @ MOLAR_MASSES)[:, None]
FAST = {"CO2_TOTAL": ("CO2", 0.5), "CO2_FLOW": ("gas", 0.1)}
LABORATORY = {
    "LAB_DP4": ("DP4", 1.0),
    "LAB_DP3": ("DP3", 0.3),
    "LAB_MALTOSE": ("M", 1.0),
    "LAB_GLUCOSE": ("G", 0.5),
    "LAB_ETHANOL": ("Et", 1.0),
    "LAB_GLYCEROL": ("Gy", 0.1),
}
SAMPLED = (4, 12, 20, 28, 36, 44, 52)


def slopes(time: float, state: Array, factor: float) -> Array:
    DP4, DP3, M, G, X, Et, Gy, _ = state
    rates = [
        816.70 * 0.1 * DP4 / (2040.73 + DP4),
        1778.96 * 0.1 * DP3 / (2220.51 + DP3),
        1590.68 * 0.1 * M / (2939.60 + M),
        factor * 1334.75 * X * np.interp(34, [30, 36], [0.2, 1]) * min(time / 10, 1) ** 3 * G / (4913.76 + G),
        0.0459 * X * G / (8.10 + Et),
        0.10135 * X * (DP4 + DP3 + M + G) / (114.13 + Gy),
        0.4251 * X * M / (245.21 + M),
    ]
    return np.array(rates) @ YIELDS


def truth(factor: float, rows_an_hour: int = 12) -> pd.DataFrame:
    """A batch of 55 hours whose fermentation runs at `factor` times the model's rate."""
    times = np.arange(55 * rows_an_hour + 1) / rows_an_hour
    states = solve_ivp(slopes, (0, 55), list(START.values()), t_eval=times, args=(factor,), rtol=1e-9, atol=1e-9).y.T
    gas = [slopes(time, state, factor)[-1] for time, state in zip(times, states, strict=True)]
    return pd.DataFrame(states, times, list(START)).assign(gas=gas)


def record(true: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Its readings, with each laboratory result stamped two hours after the sample was drawn."""
    random = np.random.default_rng(seed)
    table = pd.DataFrame({tag: random.normal(true[name], sigma) for tag, (name, sigma) in FAST.items()}, true.index)
    for tag, (name, sigma) in LABORATORY.items():
        table[tag] = pd.Series(random.normal(true.loc[list(SAMPLED), name], sigma), np.add(SAMPLED, 2.0))
    table.index = (pd.Timestamp("2025-03-03 06:00") + pd.to_timedelta(true.index, "h").round("s")).rename("time")
    return table.round(2)


if __name__ == "__main__":
    print(record(truth(0.7), seed=1).to_csv(date_format="%Y-%m-%d %H:%M"), end="")
