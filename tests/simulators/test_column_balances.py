"""Conservation of mass and energy with every choice of streams and specifications. Enthalpies are `thermo`'s."""

import numpy as np
import pytest
import thermo
from scipy.integrate import simpson

from column_cases import BUTANE_INPUTS, BUTANES, Run, without

NAMES = BUTANES["components"]
BUSY = BUTANES | {
    "feed_temperature": "70 degC",
    "feeds": {"F2": {"stage": 8, "temperature": "30 degC"}},
    "draws": {"S1": {"stage": 3}, "S2": {"stage": 9, "phase": "vapour"}},
    "pressure_drop": 0.3,
    "condenser_holdup": 6,
    "reboiler_holdup": 9,
    "reflux_ratio": 5.0,
}
BUSY_INPUTS = BUTANE_INPUTS | {"F2": 20, "zF2[propane]": 0.1, "zF2[n-butane]": 0.3, "S1": 6, "S2": 9}
BUSY_MESH = BUSY | {"balances": "MESH", "duties": {"4": "-40 kW"}}


@pytest.fixture(scope="module")
def flasher():
    constants, correlations = thermo.ChemicalConstantsPackage.from_IDs(NAMES)
    arguments = {"Tcs": constants.Tcs, "Pcs": constants.Pcs, "omegas": constants.omegas}
    gas, liquid = (
        phase(thermo.PRMIX, arguments, HeatCapacityGases=correlations.HeatCapacityGases)
        for phase in (thermo.CEOSGas, thermo.CEOSLiquid)
    )
    flasher = thermo.FlashVL(constants, correlations, gas=gas, liquid=liquid)
    flasher.PT_SS_TOL = 1e-26
    return flasher


def on_stage(run, phase, letter, stage):
    fractions = list(run.each(f"{letter}[{stage},{{}}]", NAMES))
    return phase.to(T=run[f"T[{stage}]"], P=1e5 * run[f"P[{stage}]"], zs=fractions)


def component_inflow(run):
    return sum(run.each(name + "[{}]", NAMES) for name in ("F", "F2")) - sum(
        run.each(name + "[{}]", NAMES) for name in ("D", "B", "S1", "S2")
    )


def energy_inflow(run, flasher, partial=False):
    """In kJ/h."""
    total = 3600 * (run["reboiler_duty"] - run["condenser_duty"] + run["duty[4]"])
    for name, prefix, T, stage in (("F", "z", "feed_temperature", 6), ("F2", "zF2", "feed_temperature[F2]", 8)):
        zs = list(run.each(prefix + "[{}]", NAMES))
        total += run[name] * flasher.flash(T=run[T], P=1e5 * run[f"P[{stage}]"], zs=zs).H()
    for name, stage, vapour in (("D", 1, partial), ("S1", 3, False), ("S2", 9, True), ("B", 10, False)):
        total -= run[name] * on_stage(run, flasher.gas if vapour else flasher.liquid, "xy"[vapour], stage).H()
    return total


def inventories(run, flasher):
    """Of each component, and of energy."""
    return sum(
        run[f"M[{stage}]"] * np.r_[run.each(f"x[{stage},{{}}]", NAMES), on_stage(run, flasher.liquid, "x", stage).H()]
        for stage in range(1, 11)
    )


@pytest.mark.parametrize("choice", [{}, {"condenser": "partial"}, {"subcooling": 12}])
def test_mesh_closes_at_steady_state(flasher, choice):
    run = Run(BUSY_MESH | choice, BUSY_INPUTS)
    assert 0 < run["feed_liquid_fraction"] < 1 < run["feed_liquid_fraction[F2]"]
    assert np.abs(component_inflow(run)).max() < 1e-10 * run["F"]
    assert abs(energy_inflow(run, flasher, "condenser" in choice)) < 1e-8 * 3600 * run["reboiler_duty"]
    assert run.each("M[{}]", (1, 10)) == pytest.approx([6, 9])


@pytest.mark.parametrize("choice", [{"subcooling": 12}, {"reboiler_duty": "700 kW"}])
def test_mesh_closes_through_a_transient(flasher, choice):
    run = Run(BUSY_MESH | choice, without(BUSY_INPUTS, *["D"] * ("reboiler_duty" in choice)))
    before = inventories(run, flasher)
    run.step(0, {"F": 115, "z[propane]": 0.38, "reflux_ratio": 5.5})
    times, inflows = 0.1 * np.linspace(0, 1, 61) ** 2, []
    for hours in np.diff(times, prepend=0):
        run.step(hours)
        inflows.append(np.r_[component_inflow(run), energy_inflow(run, flasher)])
    gained = inventories(run, flasher) - before
    assert np.all(np.abs(gained) > [0.01, 0.01, 0.01, 1e3])
    # The tolerance is a share of what is held, and allows for the sum over the steps and for Simpson's rule.
    assert np.all(np.abs(simpson(inflows, x=times, axis=0) - gained) < 2e-6 * np.abs(before))


def test_level_control_returns_both_drums_to_their_holdups():
    run = Run(BUTANES | {"balances": "MESH"}, BUTANE_INPUTS).step(0.005, {"F": 110, "D": 33})
    assert np.all(np.abs(run.each("M[{}]", (1, 10)) - 1) > 0.01)
    run.step(5)
    assert [run["M[1]"], run["M[10]"], run["B"]] == pytest.approx([1, 1, 77], rel=1e-6)


def test_trays_follow_francis(flasher):
    geometry = {"tray_area": "0.8 m2", "weir_height": "40 mm", "weir_length": "0.6 m"}
    run = Run(BUTANES | {"balances": "MESH"} | geometry, BUTANE_INPUTS)
    volume = 1e3 * on_stage(run, flasher.liquid, "x", 7).V()
    crest = run["M[7]"] * volume / 0.8 - 0.04
    assert run["L[7]"] * volume / 3600 == pytest.approx(1.84 * 0.6 * crest**1.5, rel=1e-8)


def test_mesh_is_mes_where_latent_heats_are_equal():
    isomers = BUTANES | {"components": ["m-xylene", "p-xylene"], "pressure": 1, "feed_liquid_fraction": 0.7}
    mes, mesh = (Run(isomers | {"balances": each}, {"F": 100, "D": 40, "z[m-xylene]": 0.5}) for each in ("MES", "MESH"))
    for name in ("L[3]", "L[8]", "boilup", "reboiler_duty", "condenser_duty"):
        assert mesh[name] == pytest.approx(mes[name], rel=2e-3)
    assert mesh["xD[m-xylene]"] - 0.5 == pytest.approx(mes["xD[m-xylene]"] - 0.5, rel=2e-3)


@pytest.mark.parametrize("condenser", ["total", "partial"])
def test_mes_closes_and_has_constant_molar_overflow(condenser):
    settings = without(BUSY, "feed_temperature") | {"feeds": {"F2": {"stage": 8, "liquid_fraction": 0.25}}}
    run = Run(settings | {"condenser": condenser, "efficiency": 0.7}, BUSY_INPUTS)
    assert np.abs(component_inflow(run)).max() < 1e-10 * run["F"]
    assert run.each("L[{}]", range(1, 10)) == pytest.approx([150, 150, 144, 144, 144, 244, 244, 249, 249])
    assert run.each("V[{}]", range(2, 11)) == pytest.approx([180] * 7 + [165, 174])
    assert run["xD[propane]"] == pytest.approx(run["y[1,propane]" if condenser == "partial" else "y[2,propane]"])


def test_mes_holds_what_its_holdups_say():
    run = Run(BUSY, BUSY_INPUTS)
    holdups = np.r_[6, np.ones(8), 9]
    before = holdups @ run.each("x[{},propane]", range(1, 11))
    run.step(0, {"z[propane]": 0.35})
    inflows = [component_inflow(run.step(hours))[0] for hours in [0] + [0.005] * 40]
    gained = holdups @ run.each("x[{},propane]", range(1, 11)) - before
    assert gained == pytest.approx(simpson(inflows, dx=0.005), rel=1e-4)


def test_cold_reflux_condenses_vapour_in_mes(flasher):
    run = Run(BUTANES | {"subcooling": 15}, BUTANE_INPUTS)
    bubble = flasher.flash(P=10e5, VF=0, zs=list(run.each("xD[{}]", NAMES)))
    assert run["T[1]"] == pytest.approx(bubble.T - 15, abs=1e-4)
    cold, vapour = on_stage(run, flasher.liquid, "x", 1).H(), on_stage(run, flasher.gas, "y", 2).H()
    assert run["L[2]"] == pytest.approx(90 * (vapour - cold) / (vapour - bubble.H()), rel=1e-6)


@pytest.mark.parametrize("balances", ["MES", "MESH"])
def test_every_pair_of_specifications_describes_the_same_column(balances):
    settings = without(BUTANES, "reflux_ratio") | {"balances": balances, "stages": 7, "feed_stage": 4}
    settings |= {"subcooling": 5, "feed_liquid_fraction": 0.8}
    first = Run(settings | {"reflux_ratio": 3.0}, BUTANE_INPUTS)
    for pair in (
        ["reflux_flow"],
        ["reflux_flow", "boilup"],
        ["reflux_ratio", "boilup"],
        ["reflux_flow", "reboiler_duty"],
    ):
        inputs = BUTANE_INPUTS if len(pair) == 1 else without(BUTANE_INPUTS, "D")
        run = Run(settings | {key: float(first[key]) for key in pair}, inputs)
        for name in ("D", "reflux_ratio", "boilup", "reboiler_duty", "xD[propane]", "T[5]"):
            assert run[name] == pytest.approx(first[name], rel=1e-8)
