"""Models that are only balances: what they can express, and what they refuse."""

import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

import rddr
from rddr._reconcile._batch import examine
from rddr_benchmarks._studies._farias_tables import WORKED_EXAMPLE
from steady_cases import FLOWS, RECYCLE, SIGMAS, blamed, equations, incidence, network, run, textbook

SEPARATOR = {"F": ["", "N"], "R": ["N", ""], "P": ["N", ""]}
SEPARATOR_SIGMAS = {
    "F": 2,
    "R": 1.5,
    "F[a]": 0.01,
    "F[b]": 0.01,
    "R[a]": 0.005,
    "R[b]": 0.01,
    "P[a]": 0.02,
    "P[b]": 0.02,
}
SEPARATOR_READINGS = np.array([101, 59, 0.41, 0.61, 0.195, 0.79, 0.72, 0.31])


def separator(**reconcile):
    model = {"kind": "network", "streams": SEPARATOR, "components": ["a", "b"], "complete": True}
    tags = {name: {"sigma": sigma} for name, sigma in SEPARATOR_SIGMAS.items()}
    return rddr.Case(model=model, tags=tags, reconcile={"estimator": "wls"} | reconcile)


@pytest.fixture(scope="module")
def separated():
    """The same problem in four independent variables, for SciPy."""

    def tags(v):
        R, P, r, p = v
        f = (R * r + P * p) / (R + P)
        return np.array([R + P, R, f, 1 - f, r, 1 - r, p, 1 - p])

    def cost(v):
        return np.sum(((tags(v) - SEPARATOR_READINGS) / list(SEPARATOR_SIGMAS.values())) ** 2)

    found = minimize(
        cost,
        [60, 40, 0.2, 0.7],
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-13, "maxfev": 9999, "maxiter": 9999},
    )
    return tags(found.x), found.fun


@pytest.mark.parametrize("optimizer", ["gauss-newton", "sqp", "bfgs", "interior-point"])
def test_component_balances(separated, optimizer):
    result = run(separator(optimizer=optimizer), SEPARATOR_READINGS)
    assert list(result.reconciled.iloc[0]) == pytest.approx(separated[0], rel=1e-4)
    assert list(result.samples[["chi2", "dof"]].iloc[0]) == pytest.approx([separated[1], 4], abs=1e-4)


def test_a_total_that_follows_from_its_components_is_not_counted(separated):
    lines = [f"F*F{c} = R*R{c} + P*P{c}" for c in "ab"] + [f"{s}a + {s}b = 1" for s in "FRP"] + ["F = R + P"]
    case = equations(lines, {name.replace("[", "").replace("]", ""): each for name, each in SEPARATOR_SIGMAS.items()})
    shut_down = [0, 0, *SEPARATOR_READINGS[2:]]
    result = run(case, [shut_down, SEPARATOR_READINGS, shut_down, SEPARATOR_READINGS])
    assert set(result.samples["status"]) == {"ok"}
    np.testing.assert_allclose(result.reconciled.iloc[1::2], [separated[0]] * 2, rtol=1e-6)
    assert list(result.samples["dof"].iloc[1::2]) == [4, 4]


def test_the_outlets_of_a_splitter_share_a_composition():
    model = {"kind": "network", "streams": SEPARATOR, "components": ["a"], "splitters": ["N"]}
    tags = {"F": {"sigma": 1}, "R": {"sigma": 1}, "F[a]": {"sigma": 0.01}, "P[a]": {"sigma": 0.01}}
    result = run(rddr.Case(model=model, tags=tags, reconcile={"estimator": "wls"}), [100, 60, 0.3, 0.32])
    assert list(result.unmeasured[["P", "R[a]", "R[a].sigma"]].iloc[0]) == pytest.approx([40, 0.31, 0.01 / 2**0.5])


def test_a_closed_loop_and_a_repeated_equation():
    loop = run(network({"a": ["1", "2"], "b": ["2", "3"], "c": ["3", "1"]}, [1, 1, 1]), [9, 10, 14])
    repeated = run(equations(["a = b", "b = c", "2*a = 2*c"], dict.fromkeys("abc", 1)), [9, 10, 14])
    for result in (loop, repeated):
        assert list(result.reconciled.iloc[0]) == pytest.approx([11] * 3)
        assert list(result.samples[["chi2", "dof"]].iloc[0]) == pytest.approx([14, 2])


@pytest.mark.parametrize("optimizer", ["gauss-newton", "sqp"])
def test_an_inequality_binds_only_when_it_is_broken(optimizer):
    result = run(equations(["a^2 + b^2 <= 25"], {"a": 1, "b": 1}, optimizer=optimizer), [[6, 8], [1, 2]])
    np.testing.assert_allclose(result.reconciled, [[3, 4], [1, 2]], atol=1e-3)
    assert list(result.samples["chi2"]) == pytest.approx([25, 0], abs=1e-3)


def test_inequalities_that_leave_a_single_value_are_no_contradiction():
    result = run(equations(["a = b", "a >= 3", "b <= 3"], {"a": 1, "b": 1}), [2, 5])
    assert list(result.reconciled.iloc[0]) == pytest.approx([3, 3])


def test_parameters_can_be_exact_estimated_or_fixed():
    model = {"parameters": {"k": 2, "c": 1}}
    given = run(equations(["y = k*x + c"], {"k": 0, "x": 1, "y": 1}, model=model), [[1, 4, 7], [3, 1, 4]])
    np.testing.assert_allclose(given.reconciled, [[1, 5, 6], [3, 1, 4]], atol=1e-7)
    estimated = run(equations(["y = k*x + c"], {"x": 0.3, "y": 0.8}, model=model, estimate=["k"]), [4, 9])
    assert list(estimated.unmeasured.iloc[0]) == pytest.approx([2, 0.25])
    fixed = run(network(unmeasured=["S4"], variables={"S4": {"start": 5, "start_sigma": 0}}), np.delete(FLOWS, 3))
    assert list(fixed.unmeasured.iloc[0]) == [5, 0]
    assert list(fixed.samples[["chi2", "dof"]].iloc[0]) == pytest.approx([0, 4])


def test_correlated_errors_and_the_covariance_of_the_estimates():
    covariance = np.diag(SIGMAS**2)
    for first, second, value in ((0, 1, 0.5), (1, 4, -0.4)):
        covariance[first, second] = covariance[second, first] = value * SIGMAS[first] * SIGMAS[second]
    estimates, expected, chi2 = textbook(incidence(RECYCLE), np.array(WORKED_EXAMPLE), covariance)
    result = run(network(correlations=[["S1", "S2", 0.5], ["S5", "S2", -0.4]]), WORKED_EXAMPLE)
    assert list(result.reconciled.iloc[0]) == pytest.approx(estimates)
    assert result.samples["chi2"].iloc[0] == pytest.approx(chi2)
    np.testing.assert_allclose(result.summary["details"]["covariance"]["matrix"], expected, atol=1e-12)
    tests, adjustments = result.summary["details"]["last_row"]["tests"], WORKED_EXAMPLE - estimates
    weight, spread = np.linalg.inv(covariance), covariance - expected
    assert list(tests["measurement"]["statistics"].values()) == pytest.approx(
        np.abs(adjustments) / np.sqrt(spread.diagonal())
    )
    powerful = np.abs(weight @ adjustments) / np.sqrt((weight @ spread @ weight).diagonal())
    assert list(tests["measurement_max_power"]["statistics"].values()) == pytest.approx(powerful)


def test_a_robust_fit_keeps_the_partner_of_a_faulty_meter():
    result = run(network(estimator="welsch", correlations=[["S2", "S5", 0.8]]), FLOWS + np.eye(7)[1] * 10)
    assert list(blamed(result)[0]) == list(np.eye(7)[1])
    assert list(result.reconciled.iloc[0]) == pytest.approx(FLOWS, abs=1e-5)


@pytest.mark.parametrize("absurd", [-9999, 1e12, 1e20])
@pytest.mark.parametrize("keys", [{"estimator": "welsch"}, {"detector": "imt"}, {"detector": "imtr1"}])
@pytest.mark.parametrize("relative", [False, True])
def test_an_absurd_reading_is_rejected(absurd, keys, relative):
    readings = [FLOWS, np.where(np.arange(7) == 4, absurd, FLOWS), [np.nan] * 7, FLOWS]
    result = run(network(sigmas=["2.5%"] * 7 if relative else SIGMAS, **keys), readings)
    np.testing.assert_allclose(result.reconciled.iloc[[0, 1, 3]], [FLOWS] * 3, atol=1e-3)
    assert np.argwhere(blamed(result)).tolist() == [[1, 4]]
    assert result.reconciled.iloc[2].isna().all()


@pytest.mark.parametrize("estimator", ["wls", "welsch"])
@pytest.mark.parametrize("absurd", [-9999, 1e12, 1e20])
def test_an_absurd_reading_spoils_no_other_row_of_a_nonlinear_model(absurd, estimator):
    result = run(
        separator(estimator=estimator), [SEPARATOR_READINGS, [absurd, *SEPARATOR_READINGS[1:]], SEPARATOR_READINGS]
    )
    np.testing.assert_allclose(result.reconciled.iloc[2], result.reconciled.iloc[0], rtol=1e-6)
    assert result.samples["status"].iloc[1].startswith("failed: ") or blamed(result)[1].any()
    assert estimator == "wls" or list(result.flags.iloc[1]) == ["outlier"] + ["ok"] * 7


def test_a_reconciler_can_be_pickled_between_rows():
    online, readings = (
        rddr.Reconciler(separator(estimator="welsch")),
        dict(zip(SEPARATOR_SIGMAS, SEPARATOR_READINGS, strict=True)),
    )
    online.step(0, readings)
    assert pickle.loads(pickle.dumps(online)).step(1, readings) == online.step(1, readings)


@pytest.mark.parametrize(
    ("unmeasured", "advice"),
    [
        (["S1", "S6", "S7"], "on S1: it would make S1, S6, S7 observable"),
        (["S2", "S3"], "it would make S4 redundant"),
        ([], "a second one like S"),
    ],
)
def test_the_best_new_meter(unmeasured, advice):
    assert advice in examine(network(unmeasured=unmeasured))[1].remarks[-1]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (lambda: network(RECYCLE | {"S5": ["N3", "N44"]}), "streams.S5: unknown node 'N44'.*Did you mean 'N4'"),
        (lambda: network(RECYCLE | {"S5": ["N3", "N3"]}), "streams.S5: it starts and ends"),
        (lambda: network(sigmas=[*SIGMAS[:6], -1]), "tags.S7.sigma"),
        (
            lambda: network(correlations=[["S1", "S2", 0.9], ["S2", "S3", 0.9], ["S1", "S3", -0.9], ["S6", "S7", 0.1]]),
            "among S1, S2, S3 are not positive definite",
        ),
        (lambda: network(correlations=[["S1", "S2", 1.2]]), "S1 with S2"),
        (lambda: network(correlations=[["S1", "S22", 0.2]]), "no tag 'S22'"),
        (lambda: network(detector="mimmt"), "Did you mean 'mimt'"),
        (lambda: network(leaks=True), "name a detector"),
        (
            lambda: equations(["a + b = 1", "c = d", "2*a + 2*b = 3"], {"a": 1}),
            r"equation 1 \(a \+ b = 1\) and equation 3 .* contradict",
        ),
        (lambda: equations(["a*b = 1", "a*b = 2"], {"a": 1}), "equation 1 .* and equation 2 .* contradict"),
        (lambda: equations(["a = b + 1e-4", "a = b"], {"a": 1}), "contradict"),
        (
            lambda: equations(["a = b + c", "a*b = d", "a >= 5", "c <= 9", "a <= 4"], {"a": 1, "b": 1}),
            r"model: equation 3 \(a >= 5\) and equation 5 \(a <= 4\) contradict",
        ),
        (
            lambda: equations(["a = b", "a + b = -1"], {"a": 1, "b": 1}, {"a": {"min": 0}}),
            r"equation 1 .* and equation 2 .* and the min of a contradict",
        ),
        (lambda: network(variables={"S1": {"min": 6}, "S7": {"max": 5}}), "node N1.* the min of S1 and the max of S7"),
    ],
)
def test_bad_cases_name_the_culprit(case, message):
    with pytest.raises(rddr.InputError, match=message):
        rddr.Reconciler(case())


def test_equations_that_cannot_close_fail_and_are_named():
    lines = ["a = b", "a^2 + b^2 = -1"]
    result = run(equations(lines, {"a": 1, "b": 1}, {"a": {"min": 0}}), [1, 2])
    assert f"({lines[1]})" in result.samples["status"].iloc[0]
    assert result.reconciled.isna().all().all()


def test_other_starts_are_tried_where_the_equations_give_no_number():
    result = run(equations(["y = log(x - 5)", "z = sqrt(x)"], {"y": 0.01, "z": 0.01}), [np.log(20), 5])
    assert result.unmeasured["x"].iloc[0] == pytest.approx(25)


def test_a_network_that_declares_no_unit_converts_those_of_its_tags():
    streams = {"a": ["", "N"], "b": ["N", ""], "c": ["N", "M"], "d": ["M", ""]}
    tags = {
        "c": {"unit": "m3/h", "sigma": 1, "density": "800 kg/m3"},
        "a": {"unit": "t/h", "sigma": 1},
        "b": {"unit": "kg/h", "sigma": 500},
    }
    case = rddr.Case(model={"kind": "network", "streams": streams}, tags=tags, reconcile={"estimator": "wls"})
    result, tonnes = run(case, [52, 100, 60_000]), np.array([0.8, 1, 0.001])
    expected = textbook(np.array([[-1.0, 1, -1]]), np.array([41.6, 100, 60]), np.diag([0.64, 1, 0.25]))[0]
    assert list(result.reconciled.iloc[0] * tonnes) == pytest.approx(expected)
    assert (result.unmeasured["d"].iloc[0], result.summary["units"]["d"]) == (pytest.approx(expected[0]), "t/h")
