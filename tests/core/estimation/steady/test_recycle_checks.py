"""The published figures of Farias (2009) for the recycle network."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from rddr._reconcile._batch import examine
from rddr_benchmarks._studies import _farias_tables as tables
from rddr_benchmarks._studies._farias import CONTAMINATED_NORMAL
from rddr_benchmarks._studies._farias_tables import WORKED_EXAMPLE
from steady_cases import FLOWS, RECYCLE, SIGMAS, blamed, error_reduction, network, run

NAMES = list(RECYCLE)


def biased(count, size):
    sets = list(combinations(range(7), count))
    return np.array([FLOWS + size * SIGMAS * np.isin(range(7), each) for each in sets])


def column(structure, key):
    return [row[key] for row in structure.table]


def test_adjustability_and_detectability():
    structure = examine(network())[1]
    assert column(structure, "adjustability") == pytest.approx(tables.ADJUSTABILITY, abs=0.01)
    assert column(structure, "detectability") == pytest.approx(tables.DETECTABILITY, abs=0.01)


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
    assert list(adjustments) == pytest.approx(tables.ADJUSTMENTS, abs=0.01)
    published = tables.MEASUREMENT_TEST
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
        ({"detector": "imt", "max_errors": 1}, ["S6"], tables.IMT_ESTIMATES),
        ({"detector": "imt"}, ["S3", "S6"], [5.0103, 19.358, 19.358, 5.0726, 14.2853, 9.275, 5.0103]),
        ({"detector": "imtr1", "max_errors": 1}, ["S5"], None),
        ({"detector": "imtr1"}, ["S2", "S5"], tables.IMTR1_ESTIMATES),
        ({"detector": "imtr2"}, ["S2", "S5"], tables.IMTR1_ESTIMATES),
    ],
)
def test_worked_example_by_elimination(settings, flagged, estimates):
    result = run(network(**settings), WORKED_EXAMPLE)
    assert list(result.flags.columns[blamed(result)[0]]) == flagged
    assert estimates is None or list(result.reconciled.iloc[0]) == pytest.approx(estimates, abs=1e-4)


def test_first_robust_pass_of_the_worked_example():
    spread = np.sqrt(SIGMAS**2 - run(network(), WORKED_EXAMPLE).sigma.iloc[0] ** 2)
    statistics = (
        WORKED_EXAMPLE - run(network(**CONTAMINATED_NORMAL), WORKED_EXAMPLE).reconciled.iloc[0]
    ).abs() / spread
    assert statistics[statistics > 2].to_dict() == pytest.approx({"S2": 14.34, "S5": 17.91}, abs=0.35)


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
