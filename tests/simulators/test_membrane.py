"""The membrane stage. The figures for the nominal state were computed apart from rddr, with an SQP solver."""

import numpy as np
import pandas as pd
import pytest

import rddr
from rddr._reconcile._batch import examine
from rddr_benchmarks import _membrane_plant as plant

BALANCED = plant.FLOWS + plant.FRACTIONS
STAGE = {"kind": "membrane", "components": ["C1", "CO2"]}


@pytest.fixture(scope="module")
def truth():
    return plant.nominal(3)


@pytest.fixture(scope="module")
def example():
    return rddr.load_case("membrane", {"reconcile.estimator": "wls"})


def test_structure(example):
    setup, structure, _ = examine(example)
    assert [setup.variables[place].name for place in setup.unmeasured] == ["P", "T_P", "p_F"]
    assert not structure.unobservable
    assert list(structure.non_redundant) == ["T_F", "T_R", "p_R", "p_P"]
    assert "Degrees of redundancy: 15." in structure.remarks
    weak = {each["tag"] for each in structure.table if 0 < each["detectability"] ** 2 < 0.01}
    assert weak == {"yR_CO2", "yP_C2", "yP_C3", "yP_iC4", "yP_iC5", "yP_nC4", "yP_nC5"}


def test_exact_readings_come_back_with_the_inferred_variables(example, truth):
    result = rddr.reconcile(example, truth)
    np.testing.assert_allclose(result.reconciled, truth[list(example.tags)], rtol=1e-9)
    inferred = result.unmeasured.iloc[0]
    assert inferred[["P", "T_P", "p_F"]].tolist() == pytest.approx([70, 51.43, 50], abs=0.005)
    # T_P moves by 3.8 K for each K of T_F, and by -2.6 for each of T_R.
    assert inferred["T_P.sigma"] == pytest.approx(0.75 * np.hypot(3.8, 2.6), abs=0.1)


@pytest.mark.parametrize("rows", [1, 10])
def test_a_known_solution(rows):
    readings = plant.nominal(rows).assign(F=206, R=127.4, yF_CO2=0.214)
    result = rddr.reconcile(plant.mass_balance_case(estimator="wls"), readings)
    last = result.reconciled.iloc[-1]
    assert [last["F"], last["R"], result.unmeasured["P"].iloc[-1]] == pytest.approx(
        [201.2479, 130.1263, 71.1216], abs=6e-5
    )
    assert last["yF_CO2"] == pytest.approx(0.212282, abs=6e-7)
    assert 2 * result.samples["objective"].iloc[-1] == pytest.approx(4.39052, abs=2e-5)


def test_the_balances_close_and_no_fraction_is_negative():
    readings = plant.read(plant.moving(300, 3), 3)[0]
    assert (readings["yP_C8"] < 0).any()
    result = rddr.reconcile(plant.mass_balance_case(estimator="wls"), readings)
    x, P = result.reconciled, result.unmeasured[["P"]].to_numpy()
    yF, yR, yP = (x.filter(regex=f"^y{stream}_").to_numpy() for stream in "FRP")
    assert np.abs(x[["F"]].to_numpy() * yF - x[["R"]].to_numpy() * yR - P * yP).max() < 1e-9
    assert np.abs(x["R"] - x[list(plant.TRAINS)].sum(axis=1)).max() < 1e-9
    assert np.abs(np.sum([yF, yR, yP], axis=2) - 1).max() < 1e-9
    assert x.min(axis=None) == 0


@pytest.mark.parametrize(
    ("tag", "value"), [("T_F", np.nan), ("p_R", np.nan), ("p_P", np.nan), ("T_R", -9999), ("p_R", 0), ("T_F", 1e9)]
)
def test_a_lost_temperature_or_pressure_costs_only_the_inference(example, truth, tag, value):
    readings = plant.read(truth, 0)[0]
    expected = rddr.reconcile(plant.mass_balance_case(estimator="wls"), readings)
    readings.loc[readings.index[1], tag] = value
    result = rddr.reconcile(example, readings)
    np.testing.assert_allclose(result.reconciled[BALANCED], expected.reconciled, rtol=1e-6, atol=1e-10)
    np.testing.assert_allclose(result.unmeasured[["P", "P.sigma"]], expected.unmeasured, rtol=1e-6)
    assert result.samples["dof"].tolist() == [15] * 3
    assert result.unmeasured["T_P"].isna().tolist() == [False, np.isnan(value), False]


def test_with_no_flow_read_none_is_reported(example, truth):
    readings = plant.read(truth, 0)[0]
    readings.loc[readings.index[1], plant.FLOWS] = np.nan
    result = rddr.reconcile(example, readings)
    assert result.unmeasured["P"].isna().tolist() == [False, True, False]
    assert result.reconciled.iloc[1].isna().tolist() == [tag in plant.FLOWS for tag in example.tags]
    assert result.samples["dof"].tolist() == [15, 13, 15]


def test_other_components_with_the_databank_against_thermo():
    import thermo
    from scipy.optimize import brentq

    constants, properties = thermo.ChemicalConstantsPackage.from_IDs(["methane", "carbon dioxide", "hexane"])
    keys = {"Tcs": constants.Tcs, "Pcs": constants.Pcs, "omegas": constants.omegas}
    keys["kijs"] = thermo.interaction_parameters.IPDB.get_ip_symmetric_matrix("ChemSep PR", constants.CASs, "kij")
    gas = thermo.CEOSGas(thermo.PRMIX, keys, HeatCapacityGases=properties.HeatCapacityGases)
    yR, yP = np.array([0.945, 0.05, 0.005]), np.array([0.4, 0.5999, 0.0001])
    yF = 0.7 * yR + 0.3 * yP

    def H(y, T, bar):
        return gas.to(list(y), T=T, P=bar * 1e5).H()

    T_P = brentq(lambda T: H(yF, 340, 41) - 0.7 * H(yR, 332, 40) - 0.3 * H(yP, T, 3), 250, 400)
    names = ["C1", "CO2", "C6+"]
    readings = {"F": 100, "R": 70, "T_F": 340, "T_R": 332, "p_R": 4000, "p_P": 300}
    readings |= {
        f"y{s}[{n}]": v for s, y in zip("FRP", (yF, yR, yP), strict=True) for n, v in zip(names, y, strict=True)
    }
    tags = {name: {"sigma": 0.01} | {"T": {"unit": "K"}, "p": {"unit": "kPa"}}.get(name[0], {}) for name in readings}
    model = STAGE | {"components": names, "substances": {"C6+": "hexane"}, "pressure_loss": "100 kPa", "unit": "kmol/h"}
    result = rddr.reconcile(rddr.Case(model=model, tags=tags), pd.DataFrame([readings]))
    assert result.unmeasured["T_P"].iloc[0] == pytest.approx(T_P - 273.15, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"components": ["C1"]}, "model.components"),
        ({"trains": ["A", "A"]}, "model.trains: 'A' is listed twice"),
        ({"unit": "t/h"}, "model.unit: the balances are molar"),
        ({"kij": 0}, "needs pressure_loss"),
        ({"pressure_loss": "1 K"}, "model.pressure_loss"),
        ({"pressure_loss": -1}, "model.pressure_loss"),
        ({"pressure_loss": 1, "heat_capacities": [30]}, "1 values for 2 components"),
        ({"pressure_loss": 1, "substances": {"CO": "air"}}, "which is no component"),
        ({"pressure_loss": 1, "components": ["C1", "heavy ends"]}, "unknown component 'heavy ends'.*substances"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(rddr.InputError, match=message):
        rddr.Reconciler(rddr.Case(model=STAGE | keys, tags={"F": {"sigma": 1}}))


def test_a_suspect_is_named_with_those_that_are_all_but_alike(truth):
    readings = plant.read(truth, 0, [plant.bias("yR_N2", 1, 3, 15), plant.bias("F", 1, 3, 10)])[0]
    groups = rddr.reconcile(plant.mass_balance_case(), readings).summary["details"]["groups"]
    assert ["yF_N2", "yR_N2", "yP_N2"] in groups
    assert not any("F" in group for group in groups)


def test_a_reading_that_only_a_bound_refutes_is_flagged(truth):
    readings = plant.read(truth, 0, [plant.bias("yF_C8", 2, 2, -18)])[0]
    readings.loc[readings.index[1], readings.columns.str.startswith("yP_")] = np.nan
    result = rddr.reconcile(plant.mass_balance_case(), readings)
    assert "outlier" in result.flags[["yF_C8", "yR_C8"]].iloc[1].tolist()


def test_an_analyser_that_reads_zeros_does_not_stop_the_flows(truth):
    readings = plant.read(truth, 1)[0]
    readings.loc[readings.index[1], readings.columns.str.startswith("yF_")] = 0.0
    result = rddr.reconcile("membrane", readings)
    assert result.samples["status"].iloc[1] != "ok" or result.reconciled["F"].iloc[1] > 100
    assert result.unmeasured["P"].iloc[2] == pytest.approx(70, abs=3)
