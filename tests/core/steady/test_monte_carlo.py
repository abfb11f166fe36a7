"""The detectors against an independent recomputation of the studies of Farias (2009)."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import rddr
from steady_cases import FLOWS, SIGMAS, blamed, error_reduction, network, run

DETECTORS = {"IMT": "imt", "SSCS": "sscs", "exhaustive": "exhaustive", "IMTr1_multistart": "imtr1", "MIMT": "mimt"}
RUNS = 10_000


def expected(shared, *key):
    table = pd.read_csv(shared / "networks" / "recomputed-performance.csv")
    return table.set_index(["network", "protocol", "method", "n_gross_errors"]).loc[key]


def compare(case, readings, faulty, truth, sigmas, line, tolerances):
    result = run(case, readings)
    assert (result.samples["status"] == "ok").all()
    flagged = blamed(result)
    found = {
        "OP": (flagged & faulty).sum() / max(faulty.sum(), 1),
        "AVTI": (flagged & ~faulty).sum(axis=1).mean(),
        "OPF": (flagged == faulty).all(axis=1).mean(),
        "TER": error_reduction(result, readings, truth, sigmas),
    }
    pairs = {name: (round(float(found[name]), 3), float(line[name])) for name in tolerances if np.isfinite(line[name])}
    print(line.name, pairs)
    assert all(abs(ours - theirs) <= tolerances[name] for name, (ours, theirs) in pairs.items()), pairs


def sets_of(count):
    return np.array([np.isin(range(7), each) for each in combinations(range(7), count)])


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("method", ["IMT", "SSCS", "exhaustive", "IMTr1_multistart"])
def test_recycle_without_noise(shared, method, count):
    line, faulty = expected(shared, "recycle-7", "noise_free", method, count), sets_of(count)
    readings = FLOWS + SIGMAS * 10 * faulty * faulty.cumsum(axis=1)
    tolerances = dict.fromkeys(["OP", "AVTI", "OPF", "TER"], 0.002)
    if method.startswith("IMTr1"):  # The recomputation starts from every subset of meters, and we from a few.
        tolerances = {"OP": 0.04, "OPF": 0.04, "AVTI": 0.08, "TER": 0.08}
    compare(network(detector=DETECTORS[method], alpha=line["alpha"]), readings, faulty, FLOWS, SIGMAS, line, tolerances)


@pytest.mark.slow
@pytest.mark.parametrize("count", [0, 1, 2, 3])
@pytest.mark.parametrize("method", ["IMT", "SSCS", "exhaustive", "IMTr1_multistart"])
def test_recycle_with_noise(shared, method, count):
    line, random = expected(shared, "recycle-7", "monte_carlo", method, count), np.random.default_rng(count)
    faulty = np.resize(sets_of(count), (RUNS, 7))
    biases = faulty * random.uniform(5, 40, faulty.shape) * random.choice([-1, 1], faulty.shape)
    readings = FLOWS + SIGMAS * (random.standard_normal(faulty.shape) + biases)
    factor = 2 if method.startswith("IMTr1") else 1
    tolerances = {"OP": 0.02 * factor, "OPF": 0.02 * factor, "AVTI": 0.04 * factor, "TER": 0.04 * factor}
    compare(network(detector=DETECTORS[method], alpha=line["alpha"]), readings, faulty, FLOWS, SIGMAS, line, tolerances)


@pytest.mark.slow
@pytest.mark.parametrize("count", [0, 3, 5, 7])
@pytest.mark.parametrize("method", ["IMT", "MIMT"])
def test_steam_with_noise(shared, method, count):
    line, random = expected(shared, "steam-28", "monte_carlo", method, count), np.random.default_rng(count)
    example = rddr.load_case("steam-network")
    streams, sigmas = example.model["streams"], np.array([tag.sigma for tag in example.tags.values()])
    flows = sigmas / 0.025
    faulty = random.random((4000, 28)).argsort(axis=1) < count
    biases = faulty * random.uniform(5, 25, faulty.shape) * random.choice([-1, 1], faulty.shape)
    readings = flows + sigmas * (random.standard_normal(faulty.shape) + biases)
    bounds = {name: {"min": 0, "max": 4 * flow} for name, flow in zip(streams, flows, strict=True) if method == "MIMT"}
    case = network(streams, sigmas, variables=bounds, detector=DETECTORS[method], alpha=line["alpha"])
    compare(case, readings, faulty, flows, sigmas, line, {"OP": 0.02, "AVTI": 0.1})
