"""Random networks, against the closed form and the graph."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components

import rddr
from steady_cases import blamed, equations, incidence, network, run

seeds = st.integers(0, 2**32)


def random_network(seed):
    """Streams laid along random paths through the plant, with flows that close, sigmas, readings and gaps."""
    random, flows = np.random.default_rng(seed), {}
    for _ in range(random.integers(2, 7)):
        path, rate = [f"N{node}" for node in random.permutation(7)[: random.integers(1, 6)]], 10 ** random.uniform(0, 3)
        for ends in zip(["", *path], [*path, ""], strict=True):
            flows[ends] = flows.get(ends, 0) + rate
    streams, true = {f"S{place}": list(ends) for place, ends in enumerate(flows)}, np.array(list(flows.values()))
    sigmas = true * random.uniform(0.002, 0.05, len(true))
    readings = true + sigmas * random.standard_normal(len(true))
    readings[1:][random.random(len(true) - 1) < random.uniform(0, 0.6)] = np.nan
    return streams, sigmas, readings


def joined(streams, among, ends):
    """Whether the streams `among` connect these two nodes, with the outside as a node."""
    number = {node: place for place, node in enumerate({node for each in streams.values() for node in each})}
    graph = np.zeros((len(number), len(number)))
    for name in among:
        graph[number[streams[name][0]], number[streams[name][1]]] = 1
    labels = connected_components(graph, directed=False)[1]
    return labels[number[ends[0]]] == labels[number[ends[1]]]


@pytest.fixture(scope="module", params=["dense", "sparse"])
def algebra(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "rddr._estimation.steady.solvers._simultaneous.DENSE_LIMIT", 0 if request.param == "sparse" else 250
        )
        yield


@settings(max_examples=25, phases=[Phase.generate])
@given(seeds)
def test_estimates_close_and_match_a_regression_and_the_graph(algebra, seed):
    streams, sigmas, readings = random_network(seed)
    unmeasured = [name for name, reading in zip(streams, readings, strict=True) if np.isnan(reading)]
    present, matrix = ~np.isnan(readings), incidence(streams)
    result = run(network(streams, sigmas), readings)
    values, spreads = result.reconciled.iloc[0].to_numpy(), result.sigma.iloc[0].to_numpy()

    on_cycle = [
        name in unmeasured and joined(streams, set(unmeasured) - {name}, ends) for name, ends in streams.items()
    ]
    assert list(np.isnan(values)) == on_cycle
    unchecked = [name for name, ends in streams.items() if name not in unmeasured and joined(streams, unmeasured, ends)]
    # By chance a sound meter may be flagged. The others are then tested as if it were not there.
    flagged = list(result.flags.columns[blamed(result)[0]])
    untested = [name for name in streams if joined(streams, unmeasured + flagged, streams[name])]
    untested = [name for name in untested if name not in unmeasured + flagged]
    assert list(result.residuals.columns[result.residuals.iloc[0].isna() & present]) == untested
    summary = run(network(streams, sigmas, unmeasured), readings[present]).summary
    assert (summary["non_redundant"], summary["unobservable"]) == (unchecked, list(np.array(list(streams))[on_cycle]))

    known = ~np.array(on_cycle)
    assert np.abs(matrix[~matrix[:, ~known].any(axis=1)][:, known] @ values[known]).max(initial=0) < 1e-9
    assert (spreads[present] <= sigmas[present] * (1 + 1e-9)).all()
    basis = null_space(matrix)
    gain = basis @ np.linalg.pinv(basis[present] / sigmas[present, None], 1e-11)
    assert values[known] == pytest.approx((gain @ (readings / sigmas)[present])[known], rel=1e-7)
    assert spreads[known] == pytest.approx(np.linalg.norm(gain, axis=1)[known], rel=1e-6)


@settings(max_examples=10, phases=[Phase.generate])
@given(seeds)
def test_order_and_units_do_not_matter(algebra, seed):
    streams, sigmas, readings = random_network(seed)
    random, names = np.random.default_rng(seed), list(streams)
    units = random.choice(["t/h", "kg/h", "g/h"], len(names))
    factors = np.array([{"t/h": 1, "kg/h": 1e3, "g/h": 1e6}[unit] for unit in units])
    order = random.permutation(len(names))
    case = rddr.Case(
        model={"kind": "network", "unit": "kg/s", "streams": {names[each]: streams[names[each]] for each in order}},
        tags={names[each]: {"sigma": sigmas[each] * factors[each], "unit": units[each]} for each in order[::-1]},
        reconcile={"estimator": "wls"},
    )
    first, second = run(network(streams, sigmas), readings), run(case, readings * factors, names)
    for table in ("reconciled", "sigma"):
        np.testing.assert_allclose(getattr(second, table)[names] / factors, getattr(first, table), rtol=1e-6)
    np.testing.assert_allclose(second.samples[["chi2", "dof"]], first.samples[["chi2", "dof"]], rtol=1e-7)


@settings(max_examples=8, phases=[Phase.generate])
@given(seeds)
def test_the_same_balances_written_as_nonlinear_equations(algebra, seed):
    streams, sigmas, readings = random_network(seed)
    sums = [
        " ".join(f"{entry:+g}*{name}" for entry, name in zip(row, streams, strict=True) if entry)
        for row in incidence(streams)
    ]
    lines = [f"({each})*(1 + 1e-4*S0**2) = 0" for each in sums]
    expected, found = (
        run(network(streams, sigmas), readings),
        run(equations(lines, dict(zip(streams, sigmas, strict=True))), readings),
    )
    for table in ("reconciled", "sigma", "residuals"):
        np.testing.assert_allclose(getattr(found, table), getattr(expected, table), rtol=1e-5, atol=1e-5)


@settings(max_examples=10, phases=[Phase.generate])
@given(seeds)
def test_bounded_estimates_match_another_solver(algebra, seed):
    streams, sigmas, _ = random_network(seed)
    readings = sigmas * (1 + 2 * np.random.default_rng(seed).standard_normal(len(sigmas)))
    found = run(network(streams, sigmas, variables={name: {"min": 0} for name in streams}), readings)
    # The dual of this projection on a cone is a non-negative least-squares problem.
    basis = null_space(incidence(streams) * sigmas)
    target = basis.T @ (readings / sigmas)
    expected = basis @ (target + basis.T @ nnls(basis.T, -target)[0])
    assert list(found.reconciled.iloc[0] / sigmas) == pytest.approx(expected, abs=1e-6)
    assert found.samples["chi2"].iloc[0] == pytest.approx(np.sum((expected - readings / sigmas) ** 2), abs=1e-2)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"estimator": "welsch", "compensate": False},
        {"detector": "imt", "leaks": True},
        {"detector": "sscs"},
        {"detector": "imtr1", "correlations": [["S0", "S2", 0.5]]},
        {"prefilter": {"method": "chebyshev", "window": 2}},
        {"prefilter": {"method": "block-mean", "window": 3}},
    ],
)
@pytest.mark.parametrize("relative", [False, True])
def test_row_by_row_gives_the_same_as_a_block(keys, relative):
    streams, sigmas, _ = random_network(5)
    random, basis = np.random.default_rng(1), null_space(incidence(streams))
    true = basis @ basis.T @ (100 * sigmas)
    readings = true + sigmas * random.standard_normal((20, len(true))) * np.where(
        random.random((20, len(true))) < 0.05, 30, 1
    )
    readings[random.random(readings.shape) < 0.03] = np.nan
    case = network(streams, ["2%"] * len(sigmas) if relative else sigmas, **keys)
    case = case.replace({"reconcile.errors": "white", "reconcile.events": False})
    block, online = run(case, readings), rddr.Reconciler(case)
    steps = [online.step(row, dict(zip(streams, each, strict=True))) for row, each in enumerate(readings)]
    np.testing.assert_allclose([list(step.reconciled.values()) for step in steps], block.reconciled, rtol=1e-7)
    np.testing.assert_allclose([[step.sigma[name] for name in streams] for step in steps], block.sigma, rtol=1e-5)
    assert ([[flag == "outlier" for flag in step.flags.values()] for step in steps] == blamed(block)).all()
