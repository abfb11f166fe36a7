"""Steady reconciliation of a simulator, through its inputs."""

import numpy as np
import pytest

import rddr
from rddr._reconcile._batch import examine
from steady_cases import blamed, run, textbook

SPLITTER = """
import numpy as np
import rddr

class Splitter(rddr.Simulator):
    variables = (
        rddr.Variable("F", "input", value=10.0, min=0),
        rddr.Variable("D", "input", value=4.0, min=0),
        rddr.Variable("w", "input", value=1.0),
        rddr.Variable("k", "parameter", value=2.0),
        rddr.Variable("B", "output"),
        rddr.Variable("Q", "output"),
        rddr.Variable("W", "output"),
    )

    def outputs(self, state, inputs):
        F, D, w, k = inputs
        if F > 1000:
            raise rddr.SimulationError("the feed floods it")
        return np.array([F - D, k * D, w * F])
"""
# F - D - B = 0 and 2 D - Q = 0
BALANCES = np.array([[1.0, -1, -1, 0], [0, 2, 0, -1]])
SIGMAS = {"F": 0.2, "D": 0.1, "B": 0.15, "Q": 0.1}
READINGS = np.array([10.2, 3.9, 6.1, 8.1])


@pytest.fixture
def splitter(tmp_path, monkeypatch):
    namespace = {}
    exec(SPLITTER, namespace)
    monkeypatch.setattr("rddr._case._setup.build_model", lambda case: namespace["Splitter"]())

    def case(sigmas=SIGMAS, variables=None, **reconcile):
        tags = {name: {"sigma": sigma} for name, sigma in sigmas.items()}
        variables = {"w": {"start": 3}} | (variables or {})
        return rddr.Case(
            model={"kind": "python"}, tags=tags, variables=variables, reconcile={"estimator": "wls"} | reconcile
        )

    return case


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_it_matches_the_closed_form(splitter, correlation):
    covariance = np.diag(np.array(list(SIGMAS.values())) ** 2)
    covariance[0, 2] = covariance[2, 0] = correlation * 0.2 * 0.15
    estimates, expected, chi2 = textbook(BALANCES, READINGS, covariance)
    result = run(splitter(correlations=[["F", "B", correlation]]), READINGS)
    assert list(result.reconciled.iloc[0]) == pytest.approx(estimates, abs=1e-6)
    assert list(result.sigma.iloc[0]) == pytest.approx(np.sqrt(expected.diagonal()), abs=1e-6)
    assert (result.samples["chi2"].iloc[0], result.samples["dof"].iloc[0]) == pytest.approx((chi2, 2), abs=1e-6)
    assert result.unmeasured["W"].iloc[0] == pytest.approx(3 * estimates[0])


def test_an_input_follows_from_other_tags_whatever_its_start(splitter):
    case = splitter({"F": 0.2, "B": 0.15}, {"D": {"start": 1}})
    assert list(run(case, [10, 7]).unmeasured.iloc[0][["D", "D.sigma"]]) == pytest.approx([3, 0.25])
    assert list(examine(case)[1].non_redundant) == ["F", "B"]


def test_a_prior_is_one_more_reading_and_a_sigma_of_zero_fixes(splitter):
    tags = {"F": 0.3, "B": 0.4}
    assert run(splitter(tags, {"D": {"start": 4, "start_sigma": 0.5}}), [10, 7]).unmeasured["D"].iloc[
        0
    ] == pytest.approx(3.5)
    assert run(splitter(tags, {"D": {"start": 4, "start_sigma": 0}}), [10, 7]).unmeasured["D"].iloc[0] == 4


def test_an_exact_input_is_kept_and_held_when_it_goes_missing(splitter):
    result = run(splitter({"F": 0, "D": 0.1, "B": 0.1}), [[10, 4, 6.2], [np.nan, 4, np.nan], [np.nan, 4, np.nan]])
    assert list(result.reconciled.iloc[0]) == pytest.approx([10, 3.9, 6.1])
    assert list(result.reconciled["F"]) == pytest.approx([10, 10, 10])
    assert 0 == result.sigma["F"].iloc[0] < result.sigma["F"].iloc[1] < result.sigma["F"].iloc[2]


def test_a_parameter_is_estimated_and_a_bound_on_an_output_is_kept(splitter):
    assert run(splitter(estimate=["k"]), [10, 4, 6, 10]).unmeasured["k"].iloc[0] == pytest.approx(2.5)
    assert run(splitter(variables={"B": {"max": 5.5}}), READINGS).reconciled["B"].iloc[0] == pytest.approx(
        5.5, abs=1e-5
    )


@pytest.mark.parametrize("settings", [{"estimator": "welsch"}, {"detector": "imt"}, {"detector": "lct"}])
def test_a_gross_error_is_rejected(splitter, settings):
    result = run(splitter(**settings), [10, 4, 6, 11])
    assert list(blamed(result)[0]) == [False, False, False, True]
    assert list(result.reconciled.iloc[0]) == pytest.approx([10, 4, 6, 8], abs=1e-4)


def test_a_failed_simulation_and_an_empty_row_cost_only_their_rows(splitter):
    result = run(splitter(), [READINGS, [5000, 2000, 3000, 4000], [np.nan] * 4, READINGS])
    assert result.samples["status"].iloc[1].startswith("failed: ")
    assert result.reconciled.iloc[1:3].isna().all().all()
    assert list(result.reconciled.iloc[3]) == pytest.approx(list(result.reconciled.iloc[0]), abs=1e-7)
