"""The MES column, against published and independently computed results."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import thermo

from column_cases import (
    BUTANE_INPUTS,
    BUTANES,
    HYDROCARBON_INPUTS,
    HYDROCARBONS,
    SPLITTER,
    SPLITTER_INPUTS,
    Run,
    without,
)
from rddr import InputError, SimulationError
from rddr_simulators._column import Column

BTX = {
    "components": ["benzene", "toluene", "xylene"],
    "volatilities": [5.78, 2.42, 1.0],
    "stages": 34,
    "feed_stage": 16,
    "reflux_flow": "12 kmol/min",
}
BTX_INPUTS = {"F": 480, "D": 300, "z[benzene]": 0.61, "z[toluene]": 0.25}
# Skogestad's column A.
COLUMN_A = {
    "components": ["light", "heavy"],
    "volatilities": [1.5, 1],
    "stages": 41,
    "feed_stage": 21,
    "reflux_flow": "2.70629 kmol/min",
    "boilup": "3.20629 kmol/min",
    "holdup": 0.5,
}


@pytest.mark.parametrize(
    ("stages", "feed", "fractions", "temperatures"),
    [
        (22, 14, (0.930598, 0.600879), (318.9990, 320.1085, 321.6621)),
        (51, 33, (0.970549, 0.245228), (318.6839, 320.7806, 324.6623)),
        (101, 66, (0.994302, 0.033770), (318.4974, 321.5001, 326.5096)),
        (177, 115, (0.997999, 0.000864), (318.4684, 323.0284, 326.8013)),
    ],
)
def test_the_splitters_match_an_independent_implementation(stages, feed, fractions, temperatures):
    run = Run(SPLITTER | {"stages": stages, "feed_stage": feed}, SPLITTER_INPUTS)
    assert run.each("x{}[propene]", "DB") == pytest.approx(fractions, abs=1e-5)
    assert run.each("T[{}]", (1, feed, stages)) == pytest.approx(temperatures, abs=0.002)


def test_the_splitter_follows_an_independent_transient(shared):
    truth = pd.read_csv(shared / "columns/c3-splitter/moves-truth.csv")[:120]
    inputs = truth[["FI101", "FI102", "AI101A"]].set_axis(list(SPLITTER_INPUTS), axis=1).to_dict("records")
    run = Run(SPLITTER, inputs[0])
    found = [run.step(0.25, row)["xB[propene]"] for row in inputs[:-1]]
    assert np.ptp(found) > 0.01
    assert found == pytest.approx(truth["AI103A"][1:].tolist(), abs=5e-6)


def test_the_hydrocarbon_column_matches_an_independent_implementation():
    run = Run(HYDROCARBONS, HYDROCARBON_INPUTS)
    expected = [325.27, 355.74, 397.99, 434.17, 456.04, 469.09, 492.75, 505.10, 511.99, 516.54, 520.47, 526.15]
    assert run.each("T[{}]", range(1, 13)) == pytest.approx(expected, abs=0.05)
    assert run["feed_liquid_fraction"] == pytest.approx(1 - 0.368, abs=5e-4)


def test_column_a_has_its_published_time_constant():
    run = Run(COLUMN_A, {"F": 60, "z[light]": 0.5})
    assert run.each("x{}[light]", "DB") == pytest.approx([0.99, 0.01], abs=1e-6)
    steady = run["xD[light]"]
    run.step(0.1, {"z[light]": 0.5002}).step(10, {"z[light]": 0.5})
    early, late = run["xD[light]"] - steady, run.step(5)["xD[light]"] - steady
    assert 5 * 60 / np.log(early / late) == pytest.approx(193.9, rel=1e-3)


def test_column_a_has_its_published_profile(shared):
    published = json.loads((shared / "public/column-a.json").read_text())["published"]["x_profile"]
    run = Run(COLUMN_A, {"F": 60, "z[light]": 0.5})
    assert run.each("x[{},light]", range(41, 0, -1)) == pytest.approx(published, abs=1e-6)


@pytest.mark.parametrize(
    ("toluene", "expected", "tolerance"),
    [
        (2.42, [0.9760, 0.0240, 0, 0, 0.6267, 0.3733], 5e-5),  # Table 3.3 of Vacaro (2019)
        (4.0, [0.932515, 0.067485, 9.4e-11, 0.072475, 0.554192, 0.373333], 1e-6),
    ],
)
def test_btx_products(toluene, expected, tolerance):
    run = Run(BTX, BTX_INPUTS | {"volatility[toluene]": toluene})
    found = [run[f"x{product}[{each}]"] for product in "DB" for each in BTX["components"]]
    assert found == pytest.approx(expected, abs=tolerance)
    assert run["boilup"] == pytest.approx(17 * 60)


@pytest.mark.parametrize("toluene", [2.42, 4.0])
def test_btx_profile(shared, toluene):
    table = pd.read_csv(shared / "btx/computed_stage_profile.csv", comment="#")
    run = Run(BTX, BTX_INPUTS | {"volatility[toluene]": toluene})
    for letter, name in zip("BTX", BTX["components"], strict=True):
        expected = table[f"x_{letter}_{toluene}"].to_numpy()
        assert run.each(f"x[{{}},{name}]", range(1, 35)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("form", ["PR", "SRK"])
def test_stages_are_at_thermos_bubble_points_with_murphrees_vapour(form):
    run = Run(BUTANES | {"thermo": form, "efficiency": 0.6, "pressure_drop": "45 kPa"}, BUTANE_INPUTS)
    constants, correlations = thermo.ChemicalConstantsPackage.from_IDs(names := BUTANES["components"])
    arguments = {"Tcs": constants.Tcs, "Pcs": constants.Pcs, "omegas": constants.omegas}
    equation = thermo.PRMIX if form == "PR" else thermo.SRKMIX
    gas, liquid = (phase(equation, arguments) for phase in (thermo.CEOSGas, thermo.CEOSLiquid))
    flasher = thermo.FlashVL(constants, correlations, gas=gas, liquid=liquid)
    for stage in (2, 6, 10):
        bubble = flasher.flash(P=10e5 + 5e3 * (stage - 1), VF=0, zs=list(run.each(f"x[{stage},{{}}]", names)))
        assert run[f"T[{stage}]"] == pytest.approx(bubble.T, abs=1e-4)
        below = np.array(bubble.gas.zs) if stage == 10 else run.each(f"y[{stage + 1},{{}}]", names)
        assert run.each(f"y[{stage},{{}}]", names) == pytest.approx(below + 0.6 * (bubble.gas.zs - below), abs=1e-6)


def test_a_feed_temperature_runs_smoothly_through_the_bubble_and_dew_points():
    run = Run(BUTANES | {"feed_temperature": "20 degC", "reflux_ratio": 5.0}, BUTANE_INPUTS)
    q = [run.step(0, {"feed_temperature": T})["feed_liquid_fraction"] for T in np.arange(293, 400, 2.0)]
    assert q[0] > 1.2
    assert q[-1] < -0.1
    assert np.all((np.diff(q) < 0) & (np.diff(q) > -0.1))


def test_an_absent_or_slightly_negative_component_does_no_harm():
    two = Run(BUTANES | {"components": ["propane", "n-butane"]}, {"F": 100, "D": 30, "z[propane]": 0.4})
    run = Run(BUTANES, BUTANE_INPUTS | {"z[propane]": 0.4, "z[n-butane]": 0.6})
    assert run["T[5]"] == pytest.approx(two["T[5]"], abs=1e-7)
    run.step(5, {"z[n-butane]": 0.60001})
    assert run["xB[n-pentane]"] == pytest.approx(-1e-5 / 0.7, rel=0.01)
    assert run["T[5]"] == pytest.approx(two["T[5]"], abs=0.01)


def test_mass_bases_and_component_flows():
    run = Run(SPLITTER, SPLITTER_INPUTS)
    parts = 44.725 * np.array([0.8973 * 42.08, 0.1027 * 44.096])
    assert run["F_mass"] == pytest.approx(parts.sum(), rel=1e-4)
    assert run["F_mass"] == pytest.approx(run["D_mass"] + run["B_mass"], rel=1e-10)
    assert run["F_mass[propane]"] == pytest.approx(parts[1], rel=1e-4)
    assert run["z_mass[propene]"] == pytest.approx(parts[0] / parts.sum(), rel=1e-5)
    assert run["D[propene]"] == pytest.approx(40.2083 * 0.930598, rel=1e-5)
    assert len(run.column.position) == len(run.column.variables)
    assert all(basis in run.column.position for each in run.column.variables for basis in each.bases)


def test_a_column_survives_pickling():
    run = Run(BUTANES, BUTANE_INPUTS)
    copy = pickle.loads(pickle.dumps(run.column))
    assert copy.steady_state(run.inputs, copy.initial_state(run.inputs)) == pytest.approx(run.state)


def test_notes_say_which_kij_were_used():
    notes = " ".join(Column(without(SPLITTER, "kij") | {"components": ["propene", "propane", "water"]}).notes)
    assert "propene/propane 0.0078" in notes
    assert "no PR kij for propene/water, propane/water" in notes
    assert "none for SRK" in Column(without(SPLITTER, "kij") | {"thermo": "SRK"}).notes[0]


def test_a_temperature_difference_has_no_offset():
    column = Column(BUTANES | {"subcooling": "9 degF", "pressure_drop": "0.2 barg"})
    values = {each.name: each.value for each in column.variables}
    assert (values["subcooling"], values["pressure_drop"]) == pytest.approx((5, 0.2))


@pytest.mark.parametrize(
    ("changes", "inputs", "message"),
    [
        ({}, {"D": 101}, r"D \(101 kmol/h\) is greater than F \(100 kmol/h\).*Check the units"),
        ({}, {"D": 0}, "D is 0, and must be above 0"),
        ({"draws": {"S": {"stage": 3}}}, {"S": 75}, r"D \+ S \(105 kmol/h\) is greater than F"),
        ({"pressure": 60}, {}, "no distinct liquid and vapour at 60 bar"),
        ({"pressure": 1e6}, {}, "Check the pressure and its unit"),
        ({"reflux_ratio": 0.5, "feed_liquid_fraction": 0}, {}, "no vapour is left below stage 6"),
        ({"reflux_ratio": 0.5, "draws": {"S": {"stage": 3}}}, {"S": 20}, "no liquid is left below stage 3"),
    ],
)
def test_impossible_inputs_are_refused_with_a_reason(changes, inputs, message):
    with pytest.raises(SimulationError, match=message):
        Run(BUTANES | changes, BUTANE_INPUTS | inputs)


def test_a_boilup_that_leaves_no_bottoms_is_refused():
    with pytest.raises(SimulationError, match=r"boilup is 500, which leaves no bottoms.*0 to 400"):
        Run(BUTANES | {"boilup": 500}, without(BUTANE_INPUTS, "D"))
    with pytest.raises(SimulationError, match="make B negative"):
        Run(BUTANES | {"boilup": 120}, without(BUTANE_INPUTS, "D")).step(0, {"boilup": 500})


def test_the_trivial_solution_is_detected():
    run = Run(SPLITTER, SPLITTER_INPUTS)
    x = run.state[:22]
    trivial = np.concatenate((x, x, np.full(22, 450.0)))  # y = x satisfies every equation in a one-phase region.
    with pytest.raises(SimulationError, match="trivial"):
        run.column.validate(run.inputs, trivial)
    assert Run(SPLITTER, SPLITTER_INPUTS | {"z[propene]": 1.0})["xB[propene]"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stagse": 3}, "unknown key 'stagse'. Did you mean 'stages'"),
        ({"components": ["propene", "porpane"]}, "model.components: unknown component 'porpane'. Did you mean"),
        ({"components": ["propene"]}, "name 2 to 30 components"),
        ({"components": ["propene", "propene"]}, "listed twice"),
        ({"stages": 10**9}, "model.stages: .* 300"),
        ({"stages": 300, "components": list("abcdefghijklmno")}, "above the limit of 4000"),
        ({"feed_stage": 23}, "feed_stage is 23. Choose from 2 to 22"),
        ({"pressure": "18 kg"}, "model.pressure: 'kg' does not convert"),
        ({"pressure": None}, "give the pressure"),
        ({"pressure": -1}, "model.pressure: .*greater than 0"),
        ({"efficiency": 90}, "model.efficiency: .*less than or equal to 1"),
        ({"reflux_flow": 800}, "reflux_ratio or reflux_flow, and only one"),
        ({"boilup": 800, "reboiler_duty": 3000}, "each fix the vapour flow"),
        ({"feed_temperature": 300, "feed_liquid_fraction": 1}, "both a temperature and a liquid fraction"),
        ({"volatilities": [1.1, 1]}, "kij belongs to an equation of state"),
        ({"volatilities": [1.1], "kij": None}, "1 values for 2 components"),
        ({"volatilities": [1.1, 1], "kij": None, "balances": "MESH"}, "needs temperatures"),
        ({"kij": [[0, 0.1], [0.2, 0]]}, "symmetric"),
        ({"duties": {"5": 100}}, "need energy balances"),
        ({"condenser": "partial", "subcooling": 5}, "needs a total condenser"),
        ({"draws": {"T": {"stage": 3}}}, "clash"),
        ({"draws": {"S": {"stage": 22}}}, "draws.S.stage is 22. Choose from 2 to 21"),
        ({"feeds": {"F2": {"stage": 3, "temprature": 300}}}, "Did you mean 'temperature'"),
        ({"reduce": {"method": "moment"}}, "model.reduce.method"),
    ],
)
def test_bad_settings_are_refused_with_a_remedy(changes, message):
    with pytest.raises(InputError, match=message):
        Column(SPLITTER | changes)
