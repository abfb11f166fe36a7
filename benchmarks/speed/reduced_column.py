"""Time a window of the 177-stage splitter, full and reduced, on one simulated record.

    python benchmarks/speed/reduced_column.py [--rows 100] [--points 6]

The record comes from the full model: a smooth step in the feed, the noise of the c3-splitter example, and 3 % of
outliers. It exits with 1 if the reduced model is less than 5 times faster, or its TER is more than 0.03 away.
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import rddr
from rddr._case._setup import Setup
from rddr._derivatives import sensitivities_of

STAGES, FEED_STAGE, HOURS = 177, 115, 0.25
MODEL = {
    "kind": "column",
    "components": ["propene", "propane"],
    "kij": 0,
    "stages": STAGES,
    "feed_stage": FEED_STAGE,
    "pressure": "18.3627 atm",
    "reflux_ratio": 19.7,
    "holdup": "1 kmol",
}
SIGMAS = (
    dict.fromkeys("FDB", 0.1)
    | {f"{stream}[{each}]": 0.002 for stream in ("z", "xD", "xB") for each in ("propene", "propane")}
    | {f"T[{stage}]": 0.025 for stage in (1, FEED_STAGE, STAGES)}
)


def simulate(case: rddr.Case, rows: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The true values, and the readings."""
    setup = Setup(case)
    column, random = setup.model, np.random.default_rng(0)
    assert isinstance(column, rddr.Simulator)
    plant = sensitivities_of(column, np.empty(0, np.intp), setup.measured)
    declared = [column.variables[place] for place in column.places("input", "parameter")]
    state, true = None, []
    for row in range(rows):
        feed = 44.725 + (47.5583 - 44.725) * (1 + np.tanh((row - rows / 2) / 6)) / 2
        given = {"F": feed, "D": 40.2083, "z[propene]": 0.8973}
        inputs = np.array([given.get(each.name, each.value) for each in declared])
        state = plant.steady(inputs).state if state is None else state
        true.append(plant.observe(state, inputs).values)
        state = plant.step(state, inputs, HOURS, 1e-7).state
    errors = random.normal(size=(rows, len(SIGMAS)))
    outliers = random.random(errors.shape) < 0.03
    errors[outliers] = np.sign(errors[outliers]) * random.uniform(3, 6, outliers.sum())
    truth = pd.DataFrame(true, columns=list(SIGMAS))
    return truth, truth + errors * list(SIGMAS.values())


def measure(case: rddr.Case, truth: pd.DataFrame, readings: pd.DataFrame) -> tuple[float, float, float]:
    """The processor seconds to the first estimate and for each full window, and the TER."""
    clock, estimates = [time.process_time()], []
    reconciler = rddr.Reconciler(case)
    for row, values in enumerate(readings.to_dict("records")):
        estimates.append(dict(reconciler.step(HOURS * row, values).reconciled))
        clock.append(time.process_time())
    seconds, sigmas = np.diff(clock), pd.Series(SIGMAS)
    before, after = (np.linalg.norm((each - truth) / sigmas) for each in (readings, pd.DataFrame(estimates)))
    return seconds[0], seconds[case.reconcile.window :].mean(), 1 - after / before


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=100)
    parser.add_argument("--points", type=int, default=6)
    options = parser.parse_args()
    full = rddr.Case(model=MODEL, tags={name: {"sigma": sigma} for name, sigma in SIGMAS.items()})
    reduced = full.replace({"model.reduce": {"method": "moments", "points": options.points}})
    with threadpool_limits(1):
        record = simulate(full, options.rows)
        results = {name: measure(case, *record) for name, case in (("full", full), ("reduced", reduced))}
    for name, (first, window, ter) in results.items():
        print(f"{name:8} first row {first:5.2f} s   window {1e3 * window:7.1f} ms   TER {ter:.3f}")
    ratio, gap = results["full"][1] / results["reduced"][1], abs(results["full"][2] - results["reduced"][2])
    print(f"A reduced window is {ratio:.1f} times faster, and its TER differs by {gap:.3f}.")
    return 0 if ratio >= 5 and gap <= 0.03 else 1


if __name__ == "__main__":
    sys.exit(main())
