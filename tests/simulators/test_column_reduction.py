"""Reduced columns against the full ones."""

from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from column_cases import BUTANE_INPUTS, BUTANES, SPLITTER, SPLITTER_INPUTS, Run, random_column
from rddr import SimulationError
from rddr_simulators._column._grid import TraySection, hahn, lagrange
from rddr_simulators._column._settings import Reduce

METHODS = ["moments", "collocation"]
TALL = SPLITTER | {"stages": 51, "feed_stage": 33}


@pytest.mark.parametrize("alpha", [0, 1])
def test_points_are_the_roots_of_hahns_polynomial(alpha):
    def polynomial(s, n=4, last=29):
        """Its hypergeometric series, on 0 to `last`."""
        return sum(
            (-1) ** k
            * comb(n, k)
            * np.prod([(n + 2 * alpha + 1 + i) * (i - s) / (alpha + 1 + i) / (i - last) for i in range(k)])
            for k in range(n + 1)
        )

    points = hahn(30, 4, alpha) - 1
    assert points == pytest.approx([brentq(polynomial, each - 1, each + 1) for each in points])


@given(st.integers(1, 8), st.integers(1, 150), st.integers(0, 1000))
def test_moments_of_the_residual_vanish_over_the_real_trays(points, more, seed):
    section = TraySection.of(trays := points + more, Reduce(points=points))
    carried, real = np.random.default_rng(seed).random(points + 2), np.arange(1, trays + 1)
    through = np.polynomial.Polynomial.fit(section.nodes, carried, points + 1)
    residual = through(real - 1) - through(real) - lagrange(section.nodes[1:-1], real) @ section.gain @ carried
    assert np.abs(np.vander(real / trays, points).T @ residual).max() < 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_as_many_points_as_trays_is_the_full_model(method):
    section = TraySection.of(6, Reduce(method=method, points=6))
    assert section.nodes == pytest.approx(np.arange(8))
    assert section.gain == pytest.approx(np.eye(6, 8) - np.eye(6, 8, 1), abs=1e-10)
    full, reduced = (Run(BUTANES | {"reduce": each}, BUTANE_INPUTS) for each in (None, {"method": method, "points": 4}))
    assert reduced.step(0.1, {"F": 110}).values == pytest.approx(full.step(0.1, {"F": 110}).values, rel=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_three_points_a_section_give_the_splitters_products(method):
    run = Run(TALL | {"reduce": {"method": method, "points": 3}}, SPLITTER_INPUTS)
    assert len(run.column.places("state")) == 9
    assert run.each("x{}[propene]", "DB") == pytest.approx([0.970549, 0.245228], abs=1e-4)


@pytest.mark.parametrize("balances", ["MES", "MESH"])
def test_moments_conserve_each_component_and_converge(balances):
    settings = BUTANES | {"stages": 24, "feed_stage": 10, "efficiency": 0.6, "balances": balances, "subcooling": 4}
    settings |= {"draws": {"S": {"stage": 17, "phase": "vapour"}}}
    inputs, errors = BUTANE_INPUTS | {"S": 10}, []
    full = Run(settings, inputs).each("T[{}]", range(1, 25))
    for points in (2, 5):
        run = Run(settings | {"reduce": {"points": points}}, inputs)
        fed, *products = (run.each(name + "[{}]", BUTANES["components"]) for name in "FDBS")
        assert sum(products) == pytest.approx(fed, rel=1e-10)
        errors.append(np.abs(run.each("T[{}]", range(1, 25)) - full).max())
    assert errors[1] < min(errors[0] / 5, 0.1)


@pytest.mark.parametrize("balances", ["MES", "MESH"])
def test_a_reduced_column_has_the_full_ones_names_and_transient(balances):
    settings = SPLITTER | {"balances": balances, "condenser_holdup": 10, "reboiler_holdup": 10}
    full, reduced = (Run(settings | {"reduce": each}, SPLITTER_INPUTS) for each in (None, {"points": 4}))
    names = [each.name for each in full.column.variables]
    assert [each.name for each in reduced.column.full_model().variables] == names
    assert full.column.full_model() is None
    assert set(names) <= set(reduced.column.position)
    start = full["xB[propene]"]
    for run in (full, reduced):
        run.step(0.5, {"F": 48, "z[propene]": 0.85, "reflux_ratio": 20.5})
    assert abs(full["xB[propene]"] - start) > 2e-3
    for pattern, tolerance in (("x[{},propene]", 2e-4), ("T[{}]", 2e-3), ("L[{}]", 0.1)):
        assert reduced.each(pattern, range(1, 22)) == pytest.approx(full.each(pattern, range(1, 22)), abs=tolerance)


def test_too_few_points_for_a_sharp_profile_are_named_as_the_cause():
    settings, inputs = random_column(311, most_components=5, most_stages=60)
    with pytest.raises(SimulationError, match=r"Raise model\.reduce\.points"):
        Run(settings | {"reduce": {"points": 3}}, inputs)
    assert Run(settings | {"reduce": {"points": 8}}, inputs)["xD[ethylene]"] > inputs["z[ethylene]"]
