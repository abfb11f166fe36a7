"""Time a steam plant of 200 pieces of equipment against one of 20, by least squares, on simulated readings.

    python benchmarks/speed/flowsheet.py [--rows 5]

It exits with 1 if the large plant takes more than 15 times as long.
"""

import argparse
import sys
from time import process_time

import numpy as np
import pandas as pd

import rddr


def seconds(pieces: int, rows: int) -> float:
    """To build and reconcile a train of steam heaters, each after a spray of water."""
    equipment, truth = {}, {"s0.F": 50.0, "s0.T": 300.0, "s0.P": 40.0}
    for k in range(pieces // 2):
        equipment[f"M{k}"] = {"kind": "mixer", "inlets": [f"s{k}", f"w{k}"], "outlets": [f"m{k}"]}
        equipment[f"H{k}"] = {"kind": "heater", "inlets": [f"m{k}"], "outlets": [f"s{k + 1}"]}
        truth |= {f"w{k}.F": 0.5, f"w{k}.T": 150.0, f"s{k + 1}.F": 50.5 + k / 2, f"s{k + 1}.T": 300.0}
    model = {"kind": "flowsheet", "thermo": "IF97", "equipment": equipment}
    case = rddr.Case(model=model, tags={tag: {"sigma": "1%"} for tag in truth}, reconcile={"estimator": "wls"})
    readings = pd.DataFrame([truth] * rows) * np.random.default_rng(0).normal(1, 0.01, (rows, len(truth)))
    began = process_time()
    if (rddr.reconcile(case, readings).samples["status"] != "ok").any():
        sys.exit(f"A row of the plant with {pieces} pieces failed.")
    return process_time() - began


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5)
    rows = parser.parse_args().rows
    small, large = min(seconds(20, rows) for _ in range(3)), seconds(200, rows)
    print(f"20 pieces: {small:.2f} s. 200 pieces: {large:.2f} s, or {large / small:.1f} times as long.")
    return int(large > 15 * small)


if __name__ == "__main__":
    sys.exit(main())
