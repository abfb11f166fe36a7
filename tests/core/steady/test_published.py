"""VDI 2048, the collected networks, and the BTX column of Vacaro (2019)."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_ind

import rddr
from steady_cases import equations, run


def test_vdi_2048_example():
    """The values of VDI 2048 part 1 (2000), and the local tests of the OpenModelica User's Guide."""
    result = rddr.reconcile("vdi2048")
    values = [44.696, 44.123, 44.643, 44.386, 0.524, 70.005, 10.364, 3.744, 4.391, 18.499, 2.092]
    widths = [1.611, 1.611, 0.425, 0.424, 0.105, 0.615, 0.133, 0.057, 0.057, 0.137, 0.272]
    local = [1.58381, 1.58381, 0.40853, 0.40853, 0.0295873, 0.08913, 0.00387312, 0.00257972, 0.00257972, 0.0161013, 0]
    assert list(result.reconciled.iloc[0]) == pytest.approx(values, abs=5e-4)
    assert list(1.96 * result.sigma.iloc[0]) == pytest.approx(widths, abs=5e-4)
    unmeasured = result.unmeasured.iloc[0]
    for name, expected in {"mFD1": (88.714, 0.613), "mFD3": (88.714, 0.613), "mHDANZ": (18.499, 0.137)}.items():
        assert (unmeasured[name], 1.96 * unmeasured[f"{name}.sigma"]) == pytest.approx(expected, abs=5e-4)
    last = result.summary["details"]["last_row"]
    assert [line["local_test"] for line in last["vdi2048"]] == pytest.approx(local, rel=4e-6)
    assert [line["half_width"] for line in last["vdi2048"]] == pytest.approx(widths, abs=5e-4)
    assert last["tests"]["global"] == pytest.approx({"chi2": 2.537045, "dof": 3, "limit": 7.81473}, abs=1e-5)
    assert result.summary["non_redundant"] == ["mD"]


def test_collected_networks(shared):
    for name, problem in json.loads((shared / "public" / "linear-networks.json").read_text()).items():
        matrix, sigmas = np.array(problem["A"]), np.sqrt(problem["variance"])
        ends = [
            ["".join(f"N{node}" for node in np.flatnonzero(column == sign)) for sign in (-1, 1)] for column in matrix.T
        ]
        case = rddr.Case(
            model={"kind": "network", "streams": {f"S{place}": each for place, each in enumerate(ends)}},
            tags={f"S{place}": {"sigma": sigma} for place, sigma in enumerate(sigmas)},
            reconcile={"estimator": "wls"},
        )
        result = run(case, problem["measured"])
        gaps = np.abs(result.reconciled.iloc[0] - problem["reference_reconciled"])
        assert (gaps < (0.005 if name == "P1" else 1e-3 * sigmas)).all(), name
        assert result.samples["chi2"].iloc[0] == pytest.approx(problem["computed_here"]["chi2"])


BTX = ["D", "R", "B", "F", "z_B", "z_T", "z_X", "xD_B", "xD_T", "xD_X", "xB_B", "xB_T", "xB_X"]
NOMINAL = pd.Series(
    [5, 12, 3, 8, 0.61, 0.25, 0.14, 0.9759998, 0.0240002, 8.087e-9, 2.981e-7, 0.6266664, 0.3733333], BTX
)
NORMAL = {"estimator": "contaminated-normal", "constants": {"p": 0.1, "b": 10}}
FAIR = {"estimator": "fair", "constants": {"c": 5}}


def btx(toluene, variant="reconstructed", **reconcile):
    """34 stages with the feed on the 16th. The feed's fractions are free of their sum, as in the study."""

    def x(stage, component):
        return {1: "xD", 34: "xB"}.get(stage, f"x{stage}") + f"_{component}"

    def y(stage, component):
        return f"a_{component}*{x(stage, component)}/({' + '.join(f'a_{each}*{x(stage, each)}' for each in 'BTX')})"

    def liquid(stage):
        return "R" if stage < 16 else "(R + F)" if stage < 34 else "B"

    lines = ["V = D + R", "B = F - D"] + ["z_B + z_T + z_X = 1"] * (variant == "reconstructed_closed")
    for c in "BTX":
        lines.append(f"V*{y(2, c)} = (R + D)*{x(1, c)}")
        for i in range(2, 35):
            gains = f"{liquid(i - 1)}*{x(i - 1, c)}" + f" + V*{y(i + 1, c)}" * (i < 34) + f" + F*z_{c}" * (i == 16)
            lines.append(f"{gains} = {liquid(i)}*{x(i, c)} + V*{y(i, c)}")
    shares = (0.1, 0.01) if variant == "as_stated" else (0.1 / 10**0.5, 0.05 / 10**0.5)
    unweighted = ["xD_X", "xB_B"] + ["xD_T"] * (variant != "as_stated")
    sigmas = (NOMINAL * np.repeat(shares, [4, 9])).drop(unweighted).to_dict()
    bounds = {x(stage, c): {"min": 0, "max": 1.01, "start": 0.333} for stage in range(1, 35) for c in "BTX"}
    return equations(lines, sigmas, bounds, {"parameters": {"a_B": 5.78, "a_T": toluene, "a_X": 1}}, **reconcile)


def errors(case, runs=0):
    sigmas = np.array([tag.sigma for tag in case.tags.values()])
    noise = np.random.default_rng(7).standard_normal((runs, len(sigmas))) if runs else 0
    result = run(case, NOMINAL[list(case.tags)].to_numpy() + sigmas * noise)
    assert (result.samples["status"] == "ok").all(), result.samples["status"].unique()
    return pd.concat((result.reconciled, result.unmeasured), axis=1)[BTX] - NOMINAL, result.samples


@pytest.mark.parametrize(
    "line", [pytest.param(line, marks=() if line in (2, 3, 5, 13) else pytest.mark.slow) for line in range(16)]
)
def test_btx_without_noise(shared, line):
    expected = pd.read_csv(shared / "btx" / "computed_noise_free_reconciliation.csv", comment="#").iloc[line]
    name, *constants = expected["estimator"].split("_")
    settings = {"estimator": {"cn": "contaminated-normal"}.get(name, name)}
    settings |= {"constants": {each[0]: float(each[1:]) for each in constants}} if constants else {}
    found, _ = errors(btx(expected["alpha_toluene"], expected["variant"], **settings))
    assert found.iloc[0].to_dict() == pytest.approx(expected[BTX].to_dict(), abs=1e-3)


@pytest.mark.parametrize(
    ("toluene", "chi2", "published", "tolerance"),
    [
        (
            4.0,
            25.57,
            [-0.117, 0.614, -0.145, -0.262, 0.015, 0.009, -0.001, -0.035, 0.035, 0, 0.083, -0.025, 0.003],
            0.005,
        ),
        (4.0, 25.57, [-0.008, 1.156, 0.045, 0.037, 0.015, 0.011, 0.001, -0.033, 0.033, 0, 0.100, -0.031, -0.002], 0.01),
        (
            4.5,
            181.17,
            [-0.194, 1.817, -0.336, -0.530, 0.043, 0.020, -0.007, -0.088, 0.088, 0, 0.240, -0.074, 0.002],
            0.01,
        ),
    ],
)
def test_btx_against_tables_4_1_and_4_2(toluene, chi2, published, tolerance):
    found, samples = errors(btx(toluene))
    allowed = [0.25, 0.6, 0.25, 0.3, *[tolerance] * 6, 0.01 if tolerance < 0.01 else 0.025, tolerance, tolerance]
    assert (np.abs(found.iloc[0] - published) <= allowed).all()
    assert (samples["chi2"].iloc[0], samples["dof"].iloc[0]) == pytest.approx((chi2, 4), abs=0.01)


@pytest.mark.slow
def test_btx_with_noise():
    (plain, samples), (normal, _), (fair, _) = (errors(btx(4.0, **each), 100) for each in ({}, NORMAL, FAIR))
    smaller = normal.mean().abs() < plain.mean().abs()
    assert smaller[["R", "B", "F", "z_B", "z_T"]].all()
    assert not smaller[["xD_B", "xB_T"]].any()
    assert (ttest_ind(normal[["R", "B", "F"]], plain[["R", "B", "F"]]).pvalue < 0.05).all()
    assert fair["xD_B"].mean() == pytest.approx(plain["xD_B"].mean(), rel=0.1)
    assert (ttest_ind(fair[["D", "F"]], plain[["D", "F"]]).pvalue > 0.05).all()
    # On B the recomputed shift is 1.7 standard errors of 100 runs, so the draw decides the t test. Check the shift.
    assert (fair["B"] - plain["B"]).mean() == pytest.approx(0.0158, abs=0.005)
    assert (samples["chi2"] > 9.488).sum() >= 97
    assert (errors(btx(2.42), 100)[1]["chi2"] > 9.488).sum() <= 12
    assert [errors(btx(each))[1]["chi2"].iloc[0] for each in (3.0, 3.5)] == pytest.approx([0, 0.01], abs=0.005)
