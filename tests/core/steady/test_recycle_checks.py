"""The published figures of Farias (2009) for the recycle network."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from rddr._reconciler import examine
from steady_cases import FARIAS_NORMAL, FLOWS, RECYCLE, SIGMAS, WORKED_EXAMPLE, blamed, error_reduction, network, run

NAMES = list(RECYCLE)


def biased(count, size):
    sets = list(combinations(range(7), count))
    return np.array([FLOWS + size * SIGMAS * np.isin(range(7), each) for each in sets])


def column(structure, key):
    return [row[key] for row in structure.table]


def test_adjustability_and_detectability():
    structure = examine(network())[1]
    assert column(structure, "adjustability") == pytest.approx([0.34, 0.60, 0.60, 0.08, 0.52, 0.14, 0.34], abs=0.01)
    assert column(structure, "detectability") == pytest.approx([0.75, 0.92, 0.92, 0.39, 0.87, 0.51, 0.75], abs=0.01)


def test_only_the_cycles_of_three_are_unobservable():
    triples = list(combinations(NAMES, 3))
    readings = [np.where(np.isin(NAMES, each), np.nan, FLOWS) for each in triples]
    unknown = run(network(), readings).reconciled.isna()
    found = {
        triple: tuple(unknown.columns[row])
        for triple, row in zip(triples, unknown.to_numpy(), strict=True)
        if row.any()
    }
    cycles = [("S1", "S6", "S7"), ("S2", "S3", "S4"), ("S4", "S5", "S6")]
    assert found == dict(zip(cycles, cycles, strict=True))


def test_worked_example_by_least_squares():
    result = run(network(), WORKED_EXAMPLE)
    adjustments = (result.readings - result.reconciled).iloc[0]
    assert list(adjustments) == pytest.approx([-0.45, 3.47, -1.60, -0.20, 2.67, -0.88, -0.42], abs=0.01)
    published = [4.83, 10.08, 4.66, 4.25, 12.17, 13.69, 4.48]
    assert list(result.residuals.iloc[0].abs()) == pytest.approx(published, abs=0.01)
    assert result.samples["chi2"].iloc[0] == pytest.approx(294.78, abs=0.01)
    tests = result.summary["details"]["last_row"]["tests"]
    for name, expected in {
        "measurement": published,
        "measurement_max_power": published,
        "nodal": [11.559, 9.562, 8.707, 12.975],
        "nodal_max_power": [4.8382, 0.7158, 2.544, 4.4807],
        "glr": [*published, 4.8382, 0.7158, 2.544, 4.4807],
    }.items():
        assert list(tests[name]["statistics"].values()) == pytest.approx(expected, abs=0.01), name
    for name in ("pca_residuals", "pca_adjustments"):
        assert sum(each**2 for each in tests[name]["statistics"].values()) == pytest.approx(294.78, abs=0.01)


@pytest.mark.parametrize(("correction", "limit"), [("sidak", 2.6828), ("bonferroni", 2.6901)])
def test_limits_for_seven_tests(correction, limit):
    tests = run(network(correction=correction), FLOWS).summary["details"]["last_row"]["tests"]
    assert tests["measurement"]["limit"] == pytest.approx(limit, abs=1e-4)
    assert tests["global"]["limit"] == pytest.approx(9.488, abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "flagged", "estimates"),
    [
        ({"detector": "imt", "max_errors": 1}, ["S6"], [5.0103, 18.1924, 18.1924, 4.8395, 13.3529, 8.3426, 5.0103]),
        ({"detector": "imt"}, ["S3", "S6"], [5.0103, 19.358, 19.358, 5.0726, 14.2853, 9.275, 5.0103]),
        ({"detector": "imtr1", "max_errors": 1}, ["S5"], None),
        ({"detector": "imtr1"}, ["S2", "S5"], [5.0067, 14.9936, 14.9936, 4.9941, 9.9995, 4.9928, 5.0067]),
        ({"detector": "imtr2"}, ["S2", "S5"], [5.0067, 14.9936, 14.9936, 4.9941, 9.9995, 4.9928, 5.0067]),
    ],
)
def test_worked_example_by_elimination(settings, flagged, estimates):
    result = run(network(**settings), WORKED_EXAMPLE)
    assert list(result.flags.columns[blamed(result)[0]]) == flagged
    assert estimates is None or list(result.reconciled.iloc[0]) == pytest.approx(estimates, abs=1e-4)


def test_first_robust_pass_of_the_worked_example():
    spread = np.sqrt(SIGMAS**2 - run(network(), WORKED_EXAMPLE).sigma.iloc[0] ** 2)
    statistics = (WORKED_EXAMPLE - run(network(**FARIAS_NORMAL), WORKED_EXAMPLE).reconciled.iloc[0]).abs() / spread
    assert statistics[statistics > 2].to_dict() == pytest.approx({"S2": 14.34, "S5": 17.91}, abs=0.35)


@pytest.mark.parametrize(
    ("settings", "count", "published", "tolerance"),
    [
        ({}, 1, {1: 0.38, 40: 0.38}, 0.01),
        ({}, 2, {10: 0.28}, 0.01),
        ({}, 3, {10: 0.22}, 0.01),
        (
            {"estimator": "fair", "constants": {"c": 1.4}},
            1,
            {1: 0.44, 5: 0.57, 10: 0.64, 20: 0.69, 30: 0.73, 40: 0.74},
            0.01,
        ),
        (FARIAS_NORMAL, 1, {1: 0.38, 5: 0.72, 10: 0.98, 20: 0.99, 30: 0.97}, 0.025),
    ],
)
def test_error_reduction_without_noise(settings, count, published, tolerance):
    found = {
        size: error_reduction(run(network(**settings), biased(count, size)), biased(count, size)) for size in published
    }
    assert found == pytest.approx(published, abs=tolerance)


def test_noise_alone():
    readings = FLOWS + SIGMAS * np.random.default_rng(1).standard_normal((5000, 7))
    assert error_reduction(run(network(), readings), readings) == pytest.approx(0.38, abs=0.015)
    for detector, alpha in (("imt", 0.13), ("sscs", 0.125)):
        assert blamed(run(network(detector=detector, alpha=alpha), readings)).sum(1).mean() == pytest.approx(
            0.1, abs=0.02
        )


@pytest.mark.parametrize(
    "detector",
    ["imt", "mimt", "mt-nt", "nt-mt", "sscs", "sege", "lct", "exhaustive", "imtr1", "imtr2", "cutoff", "glr"],
)
def test_one_bias_of_ten_sigmas_is_found_exactly(detector):
    result = run(network(detector=detector, alpha=0.16 if detector == "lct" else 0.13, nodal_alpha=0.23), biased(1, 10))
    assert (blamed(result) == np.eye(7)).all()
    assert np.abs(result.reconciled.to_numpy() - FLOWS).max() < 1e-6


def test_indices_with_streams_unmeasured(shared):
    table = pd.read_csv(shared / "networks" / "recycle-topology-indices.csv", dtype={"unmeasured": str, "stream": str})
    indices = {"variance_reduction": lambda left: 1 - left, "ch6_detectability": lambda left: np.sqrt(1 - left**2)}
    table = table[(table["match"] == "yes") & (table["table"] != 5.1)].fillna({"unmeasured": ""})
    assert len(table) > 450
    cases = ["", *table["unmeasured"].unique()]
    readings = [np.where(np.isin(list("1234567"), case.split()), np.nan, FLOWS) for case in cases]
    result = run(network(), readings)
    left = dict(
        zip(cases, np.minimum(result.sigma.where(result.readings.notna()) / SIGMAS, 1).to_numpy() ** 2, strict=True)
    )
    for cell in table.itertuples():
        index = indices[cell.quantity.removesuffix("_loss_pct")]
        values = index(left[cell.unmeasured])
        values = 100 * (1 - values / index(left[""])) if cell.quantity.endswith("_loss_pct") else values
        found = np.nanmean(values) if cell.stream == "mean" else values[int(cell.stream) - 1]
        assert found == pytest.approx(cell.published, abs=cell.tolerance), cell
