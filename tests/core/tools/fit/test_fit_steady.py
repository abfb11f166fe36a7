import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import rddr
from fit_cases import holds, line_case, line_record
from rddr import fit


@pytest.mark.parametrize("estimator", ["wls", "welsch"])
def test_the_reactor_of_kim_liebman_and_edgar(shared, estimator):
    source = json.loads((shared / "public" / "kim-cstr.json").read_text())
    equations = [f"{each} = 0" for each in source["equations_equal_zero"]] + [f"k = {source['k']}"]
    case = rddr.Case(
        model={"kind": "equations", "equations": equations, "parameters": {"theta1": 0.01, "theta2": 10}},
        tags={name: {"sigma": sigma} for name, sigma in zip(source["columns"], source["sigma"], strict=True)},
        reconcile={"estimate": ["theta1", "theta2"], "estimator": estimator},
    )
    fitted = fit(case, pd.DataFrame(source["measured"], columns=source["columns"]))
    assert np.abs((fitted.reconciled.to_numpy() - source["published_fit"]) / source["sigma"]).max() < 0.25
    assert list(fitted.parameters["value"]) == pytest.approx(source["computed_here"]["theta"], rel=1e-3)
    assert (fitted.summary["chi2"], fitted.summary["dof"]) == (pytest.approx(29.0473, abs=0.02), 28)


def deming(data, ratio):
    (xx, xy), (_, yy) = np.cov(data["x"], data["y"])
    slope = (yy - ratio * xx + np.sqrt((yy - ratio * xx) ** 2 + 4 * ratio * xy**2)) / (2 * xy)
    return [data["y"].mean() - slope * data["x"].mean(), slope]


@settings(max_examples=5)
@given(st.integers(0, 1000), st.floats(0.05, 0.5), st.floats(0.1, 1.0))
def test_a_line_with_errors_in_both_variables_is_demings(seed, sigma_x, sigma_y):
    data = line_record(seed, 8, sigma_x, sigma_y)
    table = fit(line_case(sigma_x, sigma_y), data).parameters
    assert (np.abs(table["value"] - deming(data, (sigma_y / sigma_x) ** 2)) < 0.01 * table["sigma"]).all()


def exact_case(**changes):
    return line_case(0, **{"model.inputs": ["x"]} | changes)


def test_a_prior_gives_the_posterior_of_linear_regression():
    data = line_record(0, sigma_x=0)
    fitted = fit(exact_case(**{"variables.b": {"start": 2.1, "start_sigma": 0.03}}), data)
    design = np.column_stack((np.ones(len(data)), data["x"])) / 0.5
    covariance = np.linalg.inv(design.T @ design + np.diag([0, 0.03**-2]))
    mean = covariance @ (design.T @ data["y"] / 0.5 + [0, 2.1 / 0.03**2])
    assert list(fitted.parameters["value"]) == pytest.approx(mean, rel=1e-5)
    assert fitted.summary["covariance"]["matrix"] == pytest.approx(covariance, rel=1e-5)
    assert list(fitted.parameters["high"]) == pytest.approx(mean + 1.96 * np.diag(covariance) ** 0.5, rel=1e-3)
    assert list(fitted.parameters["status"]) == ["ok", "from prior"]


def test_sigmas_that_are_far_too_small_give_the_intervals_of_ordinary_regression():
    import statsmodels.api as sm

    data = line_record(0, 15, sigma_x=0)
    expected = sm.OLS(data["y"], sm.add_constant(data["x"])).fit().conf_int().to_numpy()
    for estimator, tolerance in (("wls", 0.03), ("welsch", 0.2)):
        fitted = fit(exact_case(**{"tags.y.sigma": 0.005, "reconcile.estimator": estimator}), data)
        gaps = (fitted.parameters[["low", "high"]].to_numpy() - expected) / np.diff(expected)
        assert np.abs(gaps).max() < tolerance
        assert fitted.summary["tags"]["y"]["too_large"]
        assert not fitted.outliers.to_numpy().any()


@pytest.mark.parametrize("size", [15, 9999, 1e9])
def test_a_robust_fit_sets_an_outlier_aside(size):
    data = line_record(1, 15)
    clean = fit(line_case(), data.drop(index=12)).parameters
    data.loc[12, "y"] += size
    fitted = fit(line_case(**{"reconcile.estimator": "welsch"}), data)
    assert (np.abs(fitted.parameters["value"] - clean["value"]) < 0.5 * clean["sigma"]).all()
    assert np.flatnonzero(fitted.outliers.any(axis=1)).tolist() == [12]


@pytest.mark.parametrize("optimizer", ["nelder-mead", "bfgs", "sqp", "interior-point", "hybrid"])
def test_other_optimisers_find_the_same_fit(optimizer):
    data = line_record(2, 4)
    table = fit(line_case(**{"reconcile.optimizer": optimizer}), data).parameters
    assert (np.abs(table["value"] - deming(data, (0.5 / 0.3) ** 2)) < 0.1 * table["sigma"]).all()


def test_least_absolute_values_give_the_median():
    data = line_record(0, 7, sigma_x=0)
    case = exact_case(**{"reconcile.estimator": "lav", "reconcile.estimate": ["a"], "model.parameters.b": 2})
    assert fit(case, data).parameters.loc["a", "value"] == pytest.approx((data["y"] - 2 * data["x"]).median(), abs=0.01)


def test_correlated_errors_weigh_the_rows_as_generalised_least_squares_does():
    data = line_record(0, 5)
    changes = {"reconcile.estimate": ["a"], "model.parameters.b": 2, "reconcile.correlations": [["x", "y", -0.5]]}
    (found,) = fit(line_case(**changes), data).parameters.to_dict("records")
    variance = 0.5**2 + (2 * 0.3) ** 2 + 2 * 0.5 * 0.5 * (2 * 0.3)
    assert [found["value"], found["sigma"]] == pytest.approx(
        [(data["y"] - 2 * data["x"]).mean(), (variance / 5) ** 0.5]
    )


@pytest.mark.slow
def test_a_model_large_enough_to_be_sparse():
    chain = ["v0 = x", *(f"v{at + 1} = v{at}" for at in range(260)), "y = a + b*v260"]
    fitted = fit(line_case(**{"model.equations": chain}), data := line_record(2, 3))
    assert list(fitted.parameters["value"]) == pytest.approx(deming(data, (0.5 / 0.3) ** 2), rel=1e-3)


def test_a_parameter_stops_at_its_bound():
    data = line_record(0, sigma_x=0)
    table = fit(exact_case(**{"variables.b.max": 1.9}), data).parameters
    assert list(table["value"]) == pytest.approx([(data["y"] - 1.9 * data["x"]).mean(), 1.9], rel=1e-5)
    assert list(table["status"]) == ["ok", "at bound"]
    assert table.loc["b", "high"] == pytest.approx(1.9)


def test_a_reconciled_variable_at_its_bound_pulls_on_the_parameters():
    data = pd.DataFrame({"x": [-0.5, 1.0], "y": [2.4, 3.0]})
    case = line_case(**{"variables.x.min": 0, "reconcile.estimate": ["a"]})
    # The first x stays at 0, so y alone speaks for that row; the second row has both variances.
    expected = brentq(lambda a: (2.4 - a) / 0.25 + (2.0 - a) / 0.34, 0, 5)
    assert fit(case, data).parameters.loc["a", "value"] == pytest.approx(expected, abs=1e-4)


def test_a_product_of_two_parameters_is_named():
    case = line_case(**{"model.equations": ["y = a + b*c*x"], "model.parameters.c": 4})
    fitted = fit(case.replace({"reconcile.estimate": ["a", "b", "c"]}), data := line_record(0))
    a, b, c = fitted.parameters["value"]
    assert [a, b * c] == pytest.approx(deming(data, (0.5 / 0.3) ** 2), rel=1e-3)
    assert list(fitted.parameters["status"]) == ["ok", "undetermined", "undetermined"]
    (changes,) = fitted.summary["undetermined"]
    assert changes["b"] / changes["c"] == pytest.approx(-b / c)
    assert fitted.parameters.loc[["b", "c"], ["sigma", "low", "high"]].isna().all(axis=None)


def test_a_parameter_in_no_equation_keeps_its_value():
    fitted = fit(line_case(**{"model.parameters.c": 4, "reconcile.estimate": ["c"]}), line_record(0))
    assert (fitted.summary["rank"], fitted.summary["undetermined"]) == (0, [{"c": 1}])
    assert fitted.parameters.loc["c", "value"] == 4


def test_the_t85_model_has_rank_4_of_5():
    case = rddr.load_case("diesel-t85", {"reconcile.estimator": "wls"})
    fitted = fit(case, pd.read_csv(case.folder / "plant.csv")[:200])
    assert fitted.summary["rank"] == 4
    (changes,) = fitted.summary["undetermined"]
    assert {name: change / changes["b"] for name, change in changes.items()} == pytest.approx(
        {"b_d": -1, "b_RAT": -1, "b": 1}
    )


@pytest.mark.parametrize("rows", [1, pytest.param(40, marks=pytest.mark.slow)])
def test_the_btx_toluene_volatility_cannot_be_determined(rows):
    # From row 21 on, a biased meter digs a hollow in the objective near 3.47.
    case = rddr.load_case("btx", {"reconcile.estimate": ["volatility[toluene]"]})
    fitted = fit(case, pd.read_csv(case.folder / "plant.csv")[:rows])
    (found,) = fitted.parameters.to_dict("records")
    assert (found["status"], found["value"], fitted.summary["status"]) == ("undetermined", 2.42, "ok")
    assert found["low"] < 2
    assert 3.3 < found["high"] < 4  # Vacaro's 3.5 cannot be seen, and 4 can.


def test_a_row_that_cannot_be_solved_is_left_out_and_reported():
    data = line_record(0, sigma_x=0)
    case = exact_case(**{"model.equations": ["y = a + b*log(x)"]})
    expected = np.polyfit(np.log(data["x"].drop(3)), data["y"].drop(3), 1)[::-1]
    data.loc[3, "x"] = -1
    fitted = fit(case, data)
    assert list(fitted.parameters["value"]) == pytest.approx(expected, rel=1e-4)
    assert len(fitted.summary["failures"]) == 1
    assert fitted.reconciled.iloc[3].isna().all()


def test_several_records_are_one_fit():
    data = line_record(0)
    fitted = fit(line_case(), [data[:5], data[5:]])
    assert list(fitted.parameters["value"]) == pytest.approx(deming(data, (0.5 / 0.3) ** 2), rel=1e-3)
    assert len(fitted.reconciled.loc["record 2"]) == 7


@pytest.mark.slow
@pytest.mark.parametrize(("estimator", "stated"), [("welsch", 1.0), ("wls", 1 / 3)])
def test_the_intervals_hold_the_truth(estimator, stated):
    case = line_case(0.3 * stated, 0.5 * stated, **{"reconcile.estimator": estimator})
    shares = np.mean([holds(fit(case, line_record(seed)), [3, 2]) for seed in range(200)], axis=0)
    print(shares)
    assert shares == pytest.approx(0.95, abs=0.0301)


def test_readings_that_are_set_aside_do_not_pull():
    """So many are biased that they would also widen the residuals' scale."""
    random, names = np.random.default_rng(0), list("bcdef")
    data = pd.DataFrame(random.normal(11, 0.1, (24, 5)), columns=names).assign(x=random.normal(10, 0.1, 24))
    data.loc[:11, "b"] += 0.9
    data.loc[12:21, "c"] += 0.9
    case = rddr.Case(
        model={"kind": "equations", "equations": [f"{name} = k*x" for name in names], "parameters": {"k": 1}},
        tags={name: {"sigma": 0.1} for name in data},
        reconcile={"estimate": ["k"]},
    )
    fitted = fit(case, data)
    blanked = fit(case, data.mask(fitted.outliers.to_numpy()[:, [list(fitted.outliers).index(tag) for tag in data]]))
    assert list(fitted.outliers.sum()[["b", "c"]]) == [12, 10]
    columns = ["value", "low", "high"]
    assert fitted.parameters[columns].to_numpy() == pytest.approx(blanked.parameters[columns].to_numpy(), abs=2e-5)


def test_a_start_at_which_the_model_has_no_value():
    case = line_case(**{"model.equations": ["y = a + ln(b)*x"], "model.parameters": {"a": 0, "b": 0}})
    a, b = fit(case, line_record(0)).parameters["value"]
    assert [a, np.log(b)] == pytest.approx(list(fit(line_case(), line_record(0)).parameters["value"]), rel=1e-3)
