"""Random columns, solved with no guess."""

import numpy as np
import pytest

from column_cases import Run, random_column
from rddr import SimulationError


def check(settings, inputs):
    run, names = Run(settings, inputs), settings["components"]
    fed, distilled, left = (run.each(stream + "[{}]", names) for stream in "FDB")
    assert np.abs(fed - distilled - left).max() < 1e-8 * run["F"]
    x = np.array([run.each(f"x[{stage},{{}}]", names) for stage in range(1, settings["stages"] + 1)])
    assert x.min() > -1e-9
    # The trivial solution separates nothing, and leaves the temperatures undetermined.
    assert np.abs(x[0] - x[-1]).max() > 1e-3
    assert run["T[1]"] < run[f"T[{settings['stages']}]"]


@pytest.mark.parametrize("seed", range(1000, 1008))
def test_small_random_columns(seed):
    check(*random_column(seed, most_components=5, most_stages=30))


@pytest.mark.slow
def test_nearly_all_of_200_random_columns_converge():
    reasons = {}
    for seed in range(200):
        try:
            check(*random_column(seed))
        except SimulationError as error:
            reasons[seed] = str(error)
    print(f"{200 - len(reasons)} of 200 converged", reasons)
    assert len(reasons) <= 4
