"""The studies of Farias (2009), against the published figures that hold and an independent recomputation."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import rddr
from rddr_benchmarks._studies import (
    _farias,
    _farias_filters,
    _farias_noise_free,
    _farias_recycle,
    _farias_steam,
    _farias_topology,
)
from rddr_benchmarks._studies import _farias_tables as tables
from rddr_benchmarks._study import Work
from steady_cases import RECYCLE, incidence
from study_checks import assert_sound, beyond_tolerance, under


@pytest.fixture(scope="module")
def recycle():
    return _farias_recycle.study(Work(runs=1))


def test_a_quick_look_at_the_recycle_network(recycle):
    assert_sound(recycle)
    assert (recycle.runs["status"] == "ok").all()
    assert {each.verdict for each in under(recycle, "Table 5.1").values()} == {"agrees"}
    example = under(recycle, "Table 4.1")
    assert {name: each.value for name, each in example.items() if each.verdict != "agrees"} == {"IMT flags": "S3, S6"}
    assert {each.verdict for each in under(recycle, "1 bias, without noise").values()} == {"agrees"}


@pytest.mark.parametrize(
    ("estimator", "count", "sizes"),
    [
        *(("wls", count, (1, 5, 10, 20, 30, 40)) for count in (1, 2, 3)),
        ("fair", 1, (1, 5, 10, 20, 30, 40)),
        ("contaminated-normal", 1, (1, 5, 10, 20, 30)),
    ],
)
def test_the_error_reductions_that_reproduce(recycle, estimator, count, sizes):
    figures = list(under(recycle, f"TER of {estimator}").values())[6 * (count - 1) :][: len(sizes)]
    assert [each.verdict for each in figures] == ["agrees"] * len(sizes)
    assert [int(each.quantity.split()[-2]) for each in figures] == list(sizes)


@pytest.mark.parametrize("name", list(tables.NOISE_FREE_RECOMPUTED))
def test_without_noise_against_the_recomputation(name):
    plant = _farias.network("recycle-network")
    found = _farias_noise_free.strategy_scores((plant, _farias.strategy(plant, name, _farias_recycle.ALPHAS[name])))
    # For IMTr1 the recomputation starts from every subset of meters, and we from a few.
    tolerances = [0.04, 0.08, 0.04, 0.08] if name == "IMTr1" else 0.002
    for count, expected in tables.NOISE_FREE_RECOMPUTED[name].items():
        assert (np.abs([found[count][score] for score in _farias.NAMES] - np.array(expected)) <= tolerances).all()


@pytest.mark.parametrize("count", [2, 3])
def test_the_limit_of_strict_scoring_is_the_share_of_distinct_spans(count):
    matrix = incidence(RECYCLE)
    sets = [matrix[:, each] for each in combinations(range(7), count)]
    spans = {(np.round(each @ np.linalg.pinv(each), 6) + 0).tobytes() for each in sets}
    assert len(spans) / len(sets) == pytest.approx(_farias_recycle.MOST_EXACT[count])


def test_a_quick_look_at_the_steam_network():
    findings = _farias_steam.study(Work(runs=1))
    assert_sound(findings)
    assert len(under(findings, "Table 6.34")) == 11
    assert findings.runs.groupby("scenario")["errors"].max().to_dict() == {_farias.biases(n): n for n in (0, 3, 5, 7)}


def test_the_topology_tables_but_for_one_misprint():
    figures = _farias_topology.study(Work()).comparisons
    assert [each.quantity for each in figures if each.verdict == "differs" and each.remark] == ["S1, without S3 S5"]
    assert [each.verdict for each in figures].count("agrees") == len(figures) - 7 == 456


def test_filters_before_reconciliation(monkeypatch):
    monkeypatch.setattr(_farias_filters, "POINTS", 5000)
    findings = _farias_filters.study(Work(runs=1))
    assert_sound(findings)
    variances = under(findings, "Table 6.6")
    # A mean of 25 leaves a 25th of the variance, and least squares (1 - 0.34)² of it (Table 5.1).
    assert variances["FIR"].value == pytest.approx(0.125**2 / 25, rel=0.25)
    assert variances["Reconcile"].value == pytest.approx((0.125 * 0.66) ** 2, rel=0.08)


def test_the_typed_figures_are_those_of_the_outside_tables(shared):
    folder, names = shared / "networks", {"IMTr1": "IMTr1_multistart", "Exhaustive": "exhaustive"}
    recomputed = pd.read_csv(folder / "recomputed-performance.csv")
    recomputed = recomputed.set_index(["network", "protocol", "method", "n_gross_errors"])
    for key, typed in (
        (("recycle-7", "noise_free"), tables.NOISE_FREE_RECOMPUTED),
        (("recycle-7", "monte_carlo"), tables.NOISY_RECOMPUTED),
        (("steam-28", "monte_carlo"), tables.STEAM_RECOMPUTED),
    ):
        for method, rows in typed.items():
            for count, row in rows.items():
                line = recomputed.loc[(*key, names.get(method, method), count)]
                np.testing.assert_allclose(np.array(row, float), line[["OP", "AVTI", "OPF", "TER"]][: len(row)])


@pytest.mark.slow
def test_the_recycle_network_with_noise():
    plant = _farias.network("recycle-network")
    methods = [_farias.strategy(plant, name, _farias_recycle.ALPHAS[name]) for name in tables.NOISY_RECOMPUTED]
    runs = Work().run(_farias_recycle.monte_carlo(plant, methods, 10_000))
    figures = list(_farias_recycle.with_noise(runs))
    assert (runs["status"] == "ok").all()
    assert len(figures) == 48
    assert beyond_tolerance(figures) == []
    for method, found in _farias.means(runs, "no bias").items():
        assert found["avti"].value == pytest.approx(tables.NOISY_RECOMPUTED[method][0][1], abs=0.02)


@pytest.mark.slow
def test_the_steam_network_with_noise():
    plant = _farias.network("steam-network")
    methods = [_farias.strategy(plant, name, _farias_steam.ALPHA) for name in tables.STEAM_RECOMPUTED]
    runs = Work().run(_farias_steam.monte_carlo(plant, methods, 4000))
    figures = list(_farias_steam.scores(runs))
    assert (runs["status"] == "ok").all()
    assert len(figures) == 14
    assert beyond_tolerance(figures) == []
    assert _farias.lead(runs, "7 biases", "MIMT", "IMT").low > 0


@pytest.mark.parametrize("name", _farias_recycle.CURVE_METHODS)
def test_each_method_of_the_power_curves_finds_a_huge_bias(name):
    # A quick look draws only one of the curves.
    case = rddr.load_case("recycle-network", {"reconcile.estimator": "wls", "reconcile.detector": name.lower()})
    readings = rddr.reconcile(case).reconciled[:1].copy()
    readings.iloc[0, 1] *= 2
    assert (rddr.reconcile(case, readings).flags != "ok").any(axis=None)
