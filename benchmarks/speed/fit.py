"""How the time of `rddr.fit` grows with the rows, on simulated records: python benchmarks/speed/fit.py"""

from time import process_time

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import rddr


def seconds(equation: str, lag: float, rows: int) -> float:
    """Of processor time, with errors in the input and the output."""
    case = rddr.Case(
        model={"kind": "equations", "inputs": ["u"], "equations": [equation], "parameters": {"K": 1, "c": 4}},
        tags={"u": {"sigma": 0.03}, "y": {"sigma": 0.05}},
        reconcile={"estimate": ["K", "c"]},
    )
    random, time = np.random.default_rng(0), np.arange(rows)
    u = time // 15 % 2
    y = lfilter([0, 2 * (1 - np.exp(-1 / lag))], [1, -np.exp(-1 / lag)], u) if lag else 2.0 * u + 8
    data = pd.DataFrame({"time": time, "u": random.normal(u, 0.03), "y": random.normal(y, 0.05)})
    began = process_time()
    assert rddr.fit(case, data).summary["status"] == "ok"
    return process_time() - began


if __name__ == "__main__":
    for mode, equation, lag, rows in (("steady", "y = K*u + c", 0, 50), ("dynamic", "c*der(y) = K*u - y", 8, 200)):
        seconds(equation, lag, 20)  # Loads the libraries.
        short, long = seconds(equation, lag, rows), seconds(equation, lag, 10 * rows)
        print(f"{mode}: {rows} rows {short:.2f} s, {10 * rows} rows {long:.2f} s, ratio {long / short:.1f}")
