"""Each kind of equipment, against a hand calculation or another library."""

import math
from importlib.metadata import EntryPoint

import numpy as np
import pandas as pd
import pytest

import rddr
from flowsheet_cases import flowsheet, piece, solve
from rddr_simulators._flowsheet import _equipment
from rddr_simulators.flowsheet import Vessel

pytestmark = pytest.mark.filterwarnings("ignore:The 'float_precision'")
BTX = {"components": ["benzene", "toluene"], "thermo": "PR", "kij": 0}


def state(stream, F, T, P=None, **fractions):
    read = {"F": F, "T": T, "P": P} | {f"x[{name}]": each for name, each in fractions.items()}
    return {f"{stream}.{key}": (each, 1e-3 * abs(each)) for key, each in read.items() if each is not None}


@pytest.fixture(scope="module")
def flasher():
    from thermo import PRMIX, CEOSGas, CEOSLiquid, ChemicalConstantsPackage, FlashVL

    constants, pure = ChemicalConstantsPackage.from_IDs(BTX["components"])
    keys = {"Tcs": constants.Tcs, "Pcs": constants.Pcs, "omegas": constants.omegas}
    liquid, gas = (kind(PRMIX, keys, HeatCapacityGases=pure.HeatCapacityGases) for kind in (CEOSLiquid, CEOSGas))
    return FlashVL(constants, pure, liquid=liquid, gas=gas)


def test_total_flows_alone_give_the_results_of_a_network():
    streams = {"a": ["", "M"], "b": ["M", "S"], "c": ["S", "M"], "d": ["S", ""]}
    readings = {"a": 10.3, "b": 14.6, "c": 5.2, "d": 9.7}
    tags = {name: {"sigma": 0.2} for name in streams}
    network = rddr.reconcile(
        rddr.Case(model={"kind": "network", "streams": streams}, tags=tags), pd.DataFrame([readings])
    )
    model = {"equipment": {"M": piece("mixer", "a c", "b"), "S": piece("splitter", "b", "c d")}}
    values, result = solve(model, {f"{name}.F": (each, 0.2) for name, each in readings.items()}, reconcile={})
    assert values[:4].tolist() == pytest.approx(network.reconciled.iloc[0].tolist())
    model = result._setup.model
    assert model.streams["c.F"] == ("S", "M") and [model.labels[each] for each in model.leaky] == ["node M", "node S"]


@pytest.mark.parametrize(("flow", "ends"), [("counter-current", (150 - 70, 90 - 20)), ("co-current", (130, 20))])
def test_an_exchanger_between_oils(flow, ends):
    exchanger = {"kind": "exchanger", "cold": ["crude", "warm"], "hot": ["oil", "cooled"], "flow": flow}
    fluids = {"oil": {"streams": "cooled", "heat_capacity": "2500 J/(kg K)"}}
    model = {"heat_capacity": [1.8, 0.004], "fluids": fluids, "equipment": {"E": exchanger}}
    readings = state("crude", None, 20) | state("warm", None, 70) | state("oil", None, 150) | state("cooled", None, 90)
    values, _ = solve(model, readings | {"crude.F": (36, 0.1, "t/h")})
    duty = 10 * (1.8 * 50 + 0.002 * (70**2 - 20**2))
    mean = (ends[0] - ends[1]) / math.log(ends[0] / ends[1])
    assert values[["E.duty", "E.UA", "oil.F"]].tolist() == pytest.approx([duty, duty / mean, 3.6 * duty / 150])


def test_a_given_ua_predicts_the_outlets_of_a_balanced_exchanger():
    exchanger = {"kind": "exchanger", "cold": ["a", "b"], "hot": ["c", "d"], "UA": "40000 W/K"}
    values, _ = solve({"heat_capacity": 2, "equipment": {"E": exchanger}}, state("a", 10, 20) | state("c", 10, 110))
    assert values[["b.T", "d.T"]].tolist() == pytest.approx([80, 50])  # The effectiveness is NTU/(1 + NTU).


def test_crossed_readings_are_still_balanced():
    exchanger = {"kind": "exchanger", "cold": ["a", "b"], "hot": ["c", "d"]}
    readings = state("a", 10, 20) | state("c", 30, 110) | state("b", None, 110.4) | {"d.T": (80, 1)}
    values, _ = solve({"heat_capacity": 2, "equipment": {"E": exchanger}}, readings)
    assert values["E.duty"] == pytest.approx(1808, abs=1) and values["E.UA.sigma"] > 0.05 * values["E.UA"]


def test_a_turbine_exhausts_wet_steam():
    """By the steam tables, 2758.0 kJ/kg falls to 1794.8 with no loss, and to 1939.3 at this efficiency."""
    equipment = {"T": piece("turbine", "steam", "exhaust", efficiency=0.85)}
    model = {"thermo": "IF97", "phases": {"steam": "saturated vapor"}, "equipment": equipment}
    values, _ = solve(model, state("steam", 1, None, 80) | state("exhaust", None, None, 0.08))
    assert values["T.power"] == pytest.approx(2758.0 - 1939.3, rel=1e-3)
    assert values["exhaust.T"] == pytest.approx(41.51, abs=0.01)


def test_blowdown_flashes_across_a_valve():
    equipment = {"V": piece("valve", "blowdown", "wet"), "D": piece("flash", "wet", "steam water")}
    model = {"thermo": "IF97", "phases": {"blowdown": "saturated liquid"}, "equipment": equipment}
    values, _ = solve(model, state("blowdown", 10, None, 10) | state("water", None, 99.606))
    assert values["steam.F"] == pytest.approx(10 * (762.68 - 417.44) / (2674.95 - 417.44), rel=1e-4)
    assert values["wet.P"] == pytest.approx(1, rel=1e-4)


def test_a_compressor_of_argon_and_a_pump_of_oil():
    equipment = {"K": piece("compressor", "a", "b"), "P": piece("pump", "c", "d", efficiency=0.5)}
    fluids = {"oil": {"streams": "c", "heat_capacity": 2, "density": 800}}
    model = {"thermo": "ideal-gas", "composition": {"Ar": 1}, "fluids": fluids, "equipment": equipment}
    readings = state("a", 2, 26.85, 1) | state("b", None, 326.85, 4) | state("c", 10, 50, 1) | state("d", None, None, 9)
    values, _ = solve(model, readings)
    expected = [4**0.4 - 1, 2 * 300 * 2.5 * 8.31446 / 39.948, 20, 50.5]
    assert values[["K.efficiency", "K.power", "P.power", "d.T"]].tolist() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("unit", "size"), [("kmol/h", 1), ("t/h", 0.0278)])
def test_an_adiabatic_burner(unit, size):
    reactor = piece("reactor", "feed", "flue", reactions=[{"CH4": -1, "O2": -2, "CO2": 1, "H2O": 2}])
    model = {
        "thermo": "ideal-gas",
        "components": ["CH4", "O2", "CO2", "H2O", "N2"],
        "equipment": {"R": reactor | {"heats": ["-802.6 kJ/mol"], "adiabatic": True}},
        "equations": ["R.conversion[CH4] = 0.9", "feed.x[CO2] = 0", "feed.x[H2O] = 0"],
    }
    readings = {"feed.x[CH4]": (3, 0.01, "mol%"), "feed.x[O2]": (20, 0.1, "mol%"), "feed.T": (25, 1)}
    values, _ = solve(model, readings | {"feed.F": (100 * size, size, unit), "flue.x[O2]": (14.6, 1, "mol%")})
    assert values["flue.x[O2]"] == pytest.approx(14.6)
    assert values["R.extent[1]"] == pytest.approx(2.7 if size == 1 else 2.7 * 27.8 / 28.451, rel=1e-4)
    # By the JANAF tables, the products take up 2,161 MJ to 1000 K, and 3.41 MJ for each kelvin more.
    heat = 0.3 * 38.179 + 14.6 * 22.703 + 2.7 * 33.397 + 5.4 * 26.000 + 77 * 21.463
    assert values["flue.T"] + 273.15 == pytest.approx(1000 + (2.7 * 802.6 - heat) / 3.41, abs=1)


@pytest.mark.parametrize("T", [60, 97, 140])
def test_a_heater_warms_boils_and_superheats_a_mixture(flasher, T):
    model = BTX | {"equipment": {"H": piece("heater", "cold", "hot")}}
    before, after = (flasher.flash(T=each + 273.15, P=1e5, zs=[0.4, 0.6]) for each in (25, T))
    duty = 100 * (after.H() - before.H()) / 3600
    values, _ = solve(model, state("cold", 100, 25, 1, benzene=0.4) | {"H.duty": (duty, 1)})
    assert values["hot.T"] == pytest.approx(T, abs=1e-3)


def test_an_adiabatic_flash_and_a_compressor_match_thermo(flasher):
    equipment = {"D": piece("flash", "feed", "vapour liquid"), "K": piece("compressor", "vapour", "out", efficiency=1)}
    readings = state("feed", 100, 170, 10, benzene=0.4) | state("liquid", None, None, 1.5) | {"out.P": (1.8, 0.1)}
    values, _ = solve(BTX | {"equipment": equipment, "phases": {"out": "vapour"}}, readings)
    drum = flasher.flash(H=flasher.flash(T=443.15, P=1e6, zs=[0.4, 0.6]).H(), P=1.5e5, zs=[0.4, 0.6])
    expected = [100 * drum.VF, drum.gas.zs[0], drum.liquid0.zs[0], drum.T - 273.15]
    assert values[["vapour.F", "vapour.x[benzene]", "liquid.x[benzene]", "liquid.T"]].tolist() == pytest.approx(
        expected, rel=1e-5
    )
    out = drum.gas.to(T=values["out.T"] + 273.15, P=1.8e5, zs=drum.gas.zs)
    assert out.S() == pytest.approx(drum.gas.S(), abs=1e-4)


@pytest.mark.parametrize("balances", ["MES", pytest.param("MESH", marks=pytest.mark.slow)])
def test_a_column_in_a_flowsheet_is_the_column_simulator(balances):
    keys = {"stages": 12, "feed_stage": 6, "pressure": 1.2, "reflux_ratio": 2.5, "balances": balances}
    tags = {"F": (8.6, 0.1, "t/h"), "D": (3.1, 0.1, "t/h"), "z[benzene]": (40, 1, "mol%")}
    case = rddr.Case(
        model={"kind": "column", "feed_temperature": "60 degC"} | BTX | keys,
        tags={name: {"sigma": sigma, "unit": unit} for name, (_, sigma, unit) in tags.items()},
        reconcile={"mode": "steady"},
    )
    alone = rddr.reconcile(case, pd.DataFrame([{name: each[0] for name, each in tags.items()}])).unmeasured.iloc[0]
    readings = dict(zip(["feed.F", "top.F", "feed.x[benzene]"], tags.values(), strict=True)) | {"feed.T": (60, 1)}
    model = BTX | {"equipment": {"C": piece("column", "feed", "top bottoms", **keys)}}
    values, _ = solve(model | {"equations": ["purity = top.x_mole[benzene]"]}, readings)
    assert values[["purity", "bottoms.T"]].tolist() == pytest.approx([alone["xD[benzene]"], alone["T[12]"] - 273.15])
    if balances == "MESH":
        assert values["C.reboiler_duty"] == pytest.approx(alone["reboiler_duty"])


@pytest.mark.slow
def test_a_column_with_two_feeds_and_a_draw_conserves_each_component_and_heat():
    keys = {"stages": 14, "feed_stage": [5, 9], "draws": [{"stage": 12, "phase": "vapour"}], "condenser": "partial"}
    column = piece("column", "a b", "top bottoms side", balances="MESH", pressure_drop=0.26, efficiency=0.8, **keys)
    heats = [
        f"{name}.F*{name}.h*(78.11184*{name}.x[benzene] + 92.13842*{name}.x[toluene])"
        for name in ("a", "b", "top", "bottoms", "side")
    ]
    model = BTX | {
        "equipment": {"C": column},
        "equations": ["gain = ({2} + {3} + {4} - {0} - {1})/3600".format(*heats)],
    }
    readings = state("a", 60, 50, 2, benzene=0.6) | state("b", 40, 125, 2, benzene=0.2) | state("top", 40, None, 1.1)
    values, _ = solve(model, readings | {"side.F": (10, 0.1), "C.reboiler_duty": (1400, 10)})
    assert sum(
        values[f"{name}.F"] * values[f"{name}.x[benzene]"] for name in ("top", "bottoms", "side")
    ) == pytest.approx(44)
    assert values["gain"] == pytest.approx(1400 - values["C.condenser_duty"], rel=1e-4)
    assert values[["side.P", "bottoms.P"]].tolist() == pytest.approx([1.32, 1.36])


def test_an_nrtl_flash_at_a_read_composition():
    """The handbook point of ethanol and water at 1 atm: x = 0.1661, y = 0.5089, 84.1 degC."""
    model = {"components": ["ethanol", "water"], "thermo": "NRTL", "equipment": {"D": piece("flash", "a", "y x")}}
    readings = state("a", 100, 25, 1.01325, ethanol=0.3) | state("x", None, None, ethanol=0.1661)
    values, _ = solve(model | {"equations": ["heat = D.duty"]}, readings)
    assert values[["y.T", "y.x[ethanol]"]].tolist() == [pytest.approx(84.1, abs=0.6), pytest.approx(0.5089, abs=0.015)]


def test_a_tank_is_followed_through_time_and_shows_a_loss():
    equipment = {"T": piece("tank", "inflow", "outflow loss")}
    case = flowsheet({"equipment": equipment}, {"inflow.F": (1, "t/d"), "outflow.F": (1, "t/d"), "T.stock": (5, "kg")})
    hours = np.arange(40)
    rows = pd.DataFrame({"time": hours, "inflow.F": 240.0, "outflow.F": 120.0, "T.stock": 1e3 * (50 + 4 * hours)})
    result = rddr.reconcile(case, rows)
    assert result.smoothed is not None
    assert result.unmeasured[["loss.F", "T.accumulation"]].iloc[-1].tolist() == pytest.approx([24, 96], abs=0.1)
    steady = rddr.reconcile(case.replace({"reconcile.mode": "steady"}), rows[:2])
    assert steady.smoothed is None and steady.unmeasured["loss.F"].isna().all()


def test_a_level_in_per_cent_is_followed_from_the_first_row():
    def case(**keys):
        tags = {"inflow.F": (1, "m3/h"), "outflow.F": (1, "m3/h"), "T.level": (0.1, "%")}
        return flowsheet({"equipment": {"T": piece("tank", "inflow", "outflow") | keys}}, tags)

    hours = np.arange(8)
    rows = pd.DataFrame({"time": hours, "inflow.F": 700.0, "outflow.F": 200.0, "T.level": 80.0 + hours})
    result = rddr.reconcile(case(capacity="50000 m3"), rows)
    assert result.reconciled["T.level"].tolist() == pytest.approx(80 + hours, abs=0.01)
    assert result.unmeasured["T.stock"].tolist() == pytest.approx(40_000 + 500 * hours, abs=5)
    with pytest.raises(rddr.InputError, match='capacity = "500 m3"'):
        rddr.reconcile(case(), rows)


def test_a_tank_mixes_composition_and_heat():
    equipment = {"T": piece("tank", "a", "b"), "H": piece("heater", "b", "c")}
    tags = {"a.F": (0.01, "t/h"), "c.F": (0.01, "t/h"), "T.stock": (0.01, "t"), "a.T": 0.01, "c.T": 0.01}
    case = flowsheet(
        {"components": ["salt"], "heat_capacity": 4, "equipment": equipment},
        tags | {"a.x[salt]": 1e-4, "b.x[salt]": 1e-4, "b.T": 0.01},
    )
    hours = np.arange(0, 3, 0.25)
    left = np.exp(-hours / 2)
    rows = {"time": hours, "a.F": 10, "c.F": 10, "T.stock": 20, "a.T": 80, "c.T": 90, "a.x[salt]": 0.2}
    rows = pd.DataFrame(rows | {"b.x[salt]": 0.2 - 0.1 * left, "b.T": 80 - 50 * left})
    result = rddr.reconcile(case, rows)
    assert np.abs((result.reconciled - result.readings) / result.sigma).max(axis=None) < 0.2
    assert result.unmeasured["H.duty"].iloc[-1] == pytest.approx(10 / 3.6 * 4 * (10 + 50 * left[-1]), rel=1e-3)


class Orifice(Vessel):
    """The plugin of docs/plugins.md."""

    k: float | None = None

    def write(self, node):
        node.mix()
        node.balance_heat()
        inlet, outlet = node.inlets[0], node.outlets[0]
        k = node.variable("k", None, self.k, guess=(inlet.P - outlet.P) / inlet.F**2)
        node.zero(inlet.P - outlet.P - k * inlet.F**2, "the loss of pressure")


def test_a_plugin_adds_a_kind(monkeypatch):
    monkeypatch.setitem(_equipment._kinds(), "orifice", EntryPoint("orifice", f"{__name__}:Orifice", "rddr.equipment"))
    values, _ = solve({"equipment": {"O": piece("orifice", "a", "b", k=0.02)}}, {"a.F": (10, 1), "a.P": (5, 1)})
    assert values["b.P"] == pytest.approx(3)
