"""`rddr.fit` beside a plain SciPy script, on the measured cascaded tanks of Schoukens and Noël (2017).

    python benchmarks/speed/cascaded_tanks.py FOLDER

The folder holds `est.csv` and `val.csv`, each with the columns time, u and y.
"""

import sys
from math import sqrt
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import rddr

EQUATIONS = {
    "plain": ["der(x1) = k4*u - k1*sqrt(x1)", "der(x2) = k1*sqrt(x1) - k3*sqrt(x2)"],
    "overflow": [
        "o = 0.5*max(x1 - 10, 0)",
        "der(x1) = k4*u - k1*sqrt(x1) - o",
        "der(x2) = k2*sqrt(x1) - k3*sqrt(x2) + k5*o - 0.5*max(x2 - 10, 0)",
    ],
}
PLAIN = {"first1": 5.0, "first2": 5.2, "k1": 0.05, "k3": 0.05, "k4": 0.04}
STARTS = {"plain": PLAIN, "overflow": PLAIN | {"k2": 0.05, "k5": 0.5}}


def errors(parameters: list[float], record: pd.DataFrame) -> np.ndarray:
    """Of a free simulation, by two steps of Runge and Kutta's method a row."""
    a, b, k1, k3, k4, *more = parameters
    k2, k5, spill = (*more, 0.5) if more else (k1, 0.0, 0.0)

    def rates(a: float, b: float, u: float) -> tuple[float, float]:
        upper, lower, over = sqrt(max(a, 0)), sqrt(max(b, 0)), spill * max(a - 10, 0)
        return k4 * u - k1 * upper - over, k2 * upper - k3 * lower + k5 * over - spill * max(b - 10, 0)

    levels = []
    for u in record["u"].tolist():
        levels.append(min(b, 10))
        for _ in range(2):
            a1, b1 = rates(a, b, u)
            a2, b2 = rates(a + a1, b + b1, u)
            a3, b3 = rates(a + a2, b + b2, u)
            a4, b4 = rates(a + 2 * a3, b + 2 * b3, u)
            a, b = a + (a1 + 2 * a2 + 2 * a3 + a4) / 3, b + (b1 + 2 * b2 + 2 * b3 + b4) / 3
    return np.array(levels) - record["y"].to_numpy()


def by_rddr(model: str, record: pd.DataFrame) -> list[float]:
    equations = [*EQUATIONS[model], "y = min(x2, 10)"]
    case = rddr.Case(
        model={"kind": "equations", "inputs": ["u"], "equations": equations, "parameters": STARTS[model]},
        tags={"u": {"sigma": 0}, "y": {"sigma": 0.5}},
        variables={f"x{tank}": {"start": f"first{tank}", "start_sigma": 0} for tank in (1, 2)},
        reconcile={"estimator": "wls", "estimate": list(STARTS[model])},
    )
    return rddr.fit(case, record).parameters["value"].tolist()


def by_scipy(model: str, record: pd.DataFrame) -> list[float]:
    return least_squares(lambda each: errors(each.tolist(), record), list(STARTS[model].values())).x.tolist()


if __name__ == "__main__":
    fitting, validation = (pd.read_csv(Path(sys.argv[1]) / name) for name in ("est.csv", "val.csv"))
    by_rddr("plain", fitting[:50])  # Loads the libraries.
    for model in EQUATIONS:
        for method in (by_rddr, by_scipy):
            began, found = process_time(), method(model, fitting)
            seconds = process_time() - began
            fitted, validated = (sqrt(np.mean(errors(found, each) ** 2)) for each in (fitting, validation))
            print(f"{model} {method.__name__}: {seconds:.2f} s, RMS {fitted:.4f} V, and {validated:.4f} V to validate")
