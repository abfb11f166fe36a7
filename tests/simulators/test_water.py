"""IAPWS-IF97 against the verification values of its release (IAPWS R7-97, 2012), as equations reach it."""

import pickle

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import rddr
from rddr_simulators._equations._parser import parse
from steady_cases import equations, run


def function(call):
    parsed = parse({"equations": [f"{call} = 0"], "inputs": ["p", "T"]})
    symbols, value = ca.vcat(list(parsed.variables.values())), parsed.equations[0].residual
    return ca.Function("f", [symbols], [value, ca.gradient(value, symbols)])


def value(call, MPa=0.0, K=0.0):
    return float(function(call)([10 * MPa, K - 273.15])[0])


@pytest.mark.parametrize(
    ("K", "MPa", "volume", "h", "s"),
    [
        (300, 3, 0.100215168e-2, 0.115331273e3, 0.392294792),  # Table 5
        (300, 80, 0.971180894e-3, 0.184142828e3, 0.368563852),
        (500, 3, 0.120241800e-2, 0.975542239e3, 0.258041912e1),
        (300, 0.0035, 0.394913866e2, 0.254991145e4, 0.852238967e1),  # Table 15
        (700, 0.0035, 0.923015898e2, 0.333568375e4, 0.101749996e2),
        (700, 30, 0.542946619e-2, 0.263149474e4, 0.517540298e1),
        (650, 0.255837018e2, 1 / 500, 0.186343019e4, 0.405427273e1),  # Table 33
        (650, 0.222930643e2, 1 / 200, 0.237512401e4, 0.485438792e1),
        (750, 0.783095639e2, 1 / 500, 0.225868845e4, 0.446971906e1),
    ],
)
def test_regions_1_to_3(K, MPa, volume, h, s):
    found = [value(f"water_{name}(p, T)", MPa, K) for name in ("rho", "h", "s")]
    assert found == pytest.approx([1 / volume, h, s], rel=3e-8)


def test_region_4():
    pressures = [value("water_psat(T)", K=each) / 10 for each in (300, 500, 600)]
    assert pressures == pytest.approx([0.353658941e-2, 0.263889776e1, 0.123443146e2], rel=1e-8)
    temperatures = [value("water_Tsat(p)", each) + 273.15 for each in (0.1, 1, 10)]
    assert temperatures == pytest.approx([0.372755919e3, 0.453035632e3, 0.584149488e3], rel=1e-8)


@pytest.mark.parametrize("MPa", [0.001, 0.1, 10, 17, 21])
def test_the_saturated_phases_obey_clapeyron(MPa):
    K = value("water_Tsat(p)", MPa) + 273.15
    latent = value("water_h_vapour(p) - water_h_liquid(p)", MPa)
    expansion = value("1/water_rho(p, T + 1e-7) - 1/water_rho(p, T - 1e-7)", MPa, K)
    slope = 100 * float(function("water_psat(T)")([0, K - 273.15])[1][1])
    assert latent == pytest.approx(K * expansion * slope, rel=2e-3)


def test_region_3_has_the_root_that_the_backward_equations_point_to():
    from chemicals.iapws import iapws97_P, iapws97_rho

    density, random = function("water_rho(p, T)"), np.random.default_rng(0)
    for p, T in [
        *random.uniform([166, 350.1], [240, 385], (100, 2)),
        *random.uniform([240, 350], [1000, 590], (50, 2)),
    ]:
        found = float(density([p, T])[0])
        assert found == pytest.approx(iapws97_rho(T + 273.15, 1e5 * p), rel=2e-3)
        if p > 300:
            assert iapws97_P(T + 273.15, found) == pytest.approx(1e5 * p, rel=1e-4)


@pytest.mark.parametrize(
    ("K", "MPa", "cp"), [(500, 3, 4.65580682), (700, 30, 10.3505092), (650, 25.5837018, 13.8935717)]
)
def test_the_slope_of_enthalpy_is_the_published_heat_capacity(K, MPa, cp):
    enthalpy = pickle.loads(pickle.dumps(function("water_h(p, T)")))
    assert float(enthalpy([10 * MPa, K - 273.15])[1][1]) == pytest.approx(cp, rel=1e-7)


def test_a_state_out_of_range_fails_its_row_by_name():
    result = run(
        equations(["h = water_h(p, T)"], {"p": 0.1, "T": 1}), [[30, 26.85], [30, 950], [-1, 100], [30, 226.85]]
    )
    status = result.samples["status"].tolist()
    assert "30 bar and 950 degC is outside the range of IAPWS-IF97" in status[1] and "equation 1" in status[1]
    assert "IAPWS-IF97" in status[2]
    assert result.unmeasured["h"].tolist() == pytest.approx([115.331273, np.nan, np.nan, 975.542239], nan_ok=True)
    with pytest.raises(rddr.InputError, match="saturation at 300 bar is outside"):
        parse({"equations": ["T = water_Tsat(300)"]})


def test_a_dynamic_model_takes_the_functions_and_names_a_state_out_of_range():
    model = {"inputs": ["p", "T"], "guesses": {"h": 100}}
    case = equations(["der(h) = water_h(p, T) - h"], {"p": 0.1, "T": 0.1, "h": 50}, model=model)
    rows = pd.DataFrame({"time": [0, 1, 2], "p": 30.0, "T": 26.85, "h": np.nan})
    assert rddr.reconcile(case, rows.assign(h=115.331273)).reconciled["h"].tolist() == pytest.approx([115.331273] * 3)
    with pytest.raises(rddr.InputError, match="outside the range of IAPWS-IF97"):
        rddr.reconcile(case, rows.assign(T=950.0))
