import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

import offshore_stand_in as offshore
import rddr

DECIDED = offshore.INPUTS | offshore.PARAMETERS
TRUTH = pd.Series(offshore.INPUTS | offshore.plant(**DECIDED))
SIGMAS = TRUTH * pd.Series(offshore.PERCENT)[TRUTH.index] / 100
BOUNDS = {name: (0.5, 1.0) if "split" in name else (0.5 * value, 1.5 * value) for name, value in DECIDED.items()}


def minimum(readings):
    """Of the objective, by SciPy on the unrounded model, from the truth."""

    def residuals(values):
        given = dict(zip(DECIDED, values, strict=True))
        found = given | offshore.plant(**given)
        return (np.array([found[name] for name in TRUTH.index]) - readings.to_numpy()) / SIGMAS.to_numpy()

    start = list(DECIDED.values())
    return 2 * least_squares(residuals, start, bounds=np.array(list(BOUNDS.values())).T, x_scale=start).cost


def excess(seed, **keys):
    """How far above its minimum rddr leaves the objective of one sample."""
    random = np.random.default_rng(seed)
    readings = TRUTH + SIGMAS * random.standard_normal(len(TRUTH))
    model = {
        "kind": "python",
        "target": f"{offshore.__file__}:black_box",
        "inputs": list(offshore.INPUTS),
        "parameters": {
            name: float(np.clip(value * (1 + 0.08 * random.standard_normal()), *BOUNDS[name]))
            for name, value in offshore.PARAMETERS.items()
        },
        "outputs": [name for name in TRUTH.index if name not in DECIDED],
    }
    case = rddr.Case(
        model=model | keys,
        tags={name: {"sigma": sigma} for name, sigma in SIGMAS.items()},
        variables={name: {"min": low, "max": high} for name, (low, high) in BOUNDS.items()},
        reconcile={"estimator": "wls", "estimate": list(offshore.PARAMETERS)},
    )
    reconciled = rddr.reconcile(case, readings.to_frame().T).reconciled[TRUTH.index].iloc[0]
    return (((reconciled - readings) / SIGMAS) ** 2).sum(skipna=False) - minimum(readings)


def test_six_digits_are_enough():
    assert max(abs(excess(seed)) for seed in range(2)) < 0.1


def test_the_usual_small_step_is_not():
    assert not abs(excess(0, difference_step=1.5e-8)) < 0.1


@pytest.mark.slow
def test_the_defaults_reach_the_minimum_in_95_of_100_samples():
    reached = sum(abs(excess(seed)) < 0.1 for seed in range(100))
    print(f"{reached} of 100 samples came within 0.1 of the minimum")
    assert reached >= 95
