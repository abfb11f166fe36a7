"""Flowsheets as a whole: pressures, messages, and the contract."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rddr
from flowsheet_cases import flowsheet, piece, solve
from flowsheet_records import record
from rddr._base._plugins import load
from rddr.testing import check_simulator

HEATERS = {"A": piece("heater", "a", "b"), "B": piece("heater", "b", "c"), "C": piece("heater", "c", "d")}
RECYCLE = """
components = ["benzene", "toluene"]
thermo = "PR"
equations = ["loss = 0.002*feed.F"]
[equipment]
M1 = { kind = "mixer", inlets = ["feed", "recycle"], outlets = ["mixed"] }
E1 = { kind = "exchanger", cold = ["mixed", "warm"], hot = ["bottoms", "cooled"] }
C1 = { kind = "column", inlets = ["warm"], outlets = ["top", "bottoms"], stages = 15, feed_stage = 8 }
S1 = { kind = "splitter", inlets = ["cooled"], outlets = ["recycle", "rundown"] }
T1 = { kind = "tank", inlets = ["rundown"], outlets = ["shipped"] }
"""


def test_a_measured_pressure_is_free_and_the_others_follow():
    model = {"thermo": "IF97", "equipment": HEATERS}
    values, _ = solve(model, {"b.P": (9, 1), "d.P": (7, 1)})
    assert values[["a.P", "b.P", "c.P", "d.P"]].tolist() == pytest.approx([9, 9, 9, 7])
    values, _ = solve(model | {"equations": ["c.P = b.P - 0.5"]}, {"a.P": (9, 1)})
    assert values[["b.P", "c.P", "d.P"]].tolist() == pytest.approx([9, 8.5, 8.5])
    values, result = solve(model, {"a.T": (20, 1)})
    assert values["d.P"] == pytest.approx(1.01325) and "1 atm is assumed" in result._setup.model.warnings[0]


def test_with_two_meters_only_what_they_determine_is_given():
    values, _ = solve(RECYCLE, {"feed.F": (10, 0.1, "t/h"), "warm.T": (70, 0.5, "degC")})
    assert values["loss"] == pytest.approx(0.02) and values[["top.F", "E1.UA"]].isna().all()


def test_a_column_with_a_recycle_through_its_own_preheater():
    readings = {"feed.F": (100, 1), "feed.T": (30, 0.5), "feed.x[benzene]": (0.4, 0.01), "warm.T": (60, 0.5)}
    readings |= {"top.P": (1.2, 0.01), "top.F": (39, 0.4), "recycle.F": (20, 0.2), "C1.reflux_flow": (120, 1)}
    values, _ = solve(RECYCLE, readings)
    benzene = values["top.F"] * values["top.x[benzene]"] + values["rundown.F"] * values["rundown.x[benzene]"]
    assert benzene == pytest.approx(40) and values["top.x[benzene]"] > 0.97
    assert 30 < values["mixed.T"] < 60 and values["mixed.T"] < values["cooled.T"] < values["bottoms.T"]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"equipment": HEATERS | {"D": piece("pump", "e", "c")}}, "D: the stream 'c' has two sources, B and D"),
        ({"equipment": HEATERS | {"D": piece("pump", "a", "e")}}, "'a' has two destinations, A and D.*splitter"),
        ({"equipment": {"A": piece("mixxer", "a", "b")}}, "equipment.A: unknown kind 'mixxer'.*'mixer'"),
        ({"equipment": {"A": piece("turbine", "a", "b", eficiency=1)}}, "equipment.A.*'efficiency'"),
        ({"equipment": {"A": piece("flash", "a", "b")}}, "outlets names 1 streams, and this kind takes 2"),
        ({"equipment": {"A": piece("flash", "a", "b c")}}, "equipment.A: a flash needs thermo"),
        ({"equipment": {"A": piece("mixer", "a", "a")}}, "'a' twice"),
        ({"equipment": {"a": piece("mixer", "a", "b")}}, "both a stream and"),
        ({"equipment": {}}, "there is none"),
        ({"equations": ["x = a.f"]}, "equation 1.*no variable 'a.f'.*a.F"),
        ({"equations": ["x = a.T"]}, "a.T needs heat balances"),
        ({"phases": {"e": "liquid"}}, "phases: unknown stream 'e'"),
        ({"heat_capacity": 2, "phases": {"a": "saturated liquid"}}, "a cannot be saturated"),
        ({"thermo": "IF97", "components": ["water"]}, "pure water"),
        ({"thermo": "IF97", "unit": "m3/h"}, "no mass or molar flow"),
        ({"fluids": {"x": {"streams": "a"}, "y": {"streams": "d"}}}, "fluids.y: d is joined to the streams of x"),
        ({"components": ["p"], "equipment": {"R": piece("reactor", "a", "b", reactions=[{"q": 1}])}}, "component 'q'"),
    ],
)
def test_a_slip_is_named(model, message):
    with pytest.raises(rddr.InputError, match=message):
        solve({"equipment": HEATERS} | model, {"a.F": (1, 1)})


def test_a_stream_outside_the_steam_tables_fails_its_row_by_name():
    case = flowsheet({"thermo": "IF97", "equipment": {"A": HEATERS["A"]}}, {"a.F": 1, "a.P": 1, "a.T": 1, "b.T": 1})
    rows = pd.DataFrame({"a.F": 10, "a.P": 80, "a.T": 200, "b.T": [2500, 480, 900, 481]})
    status = rddr.reconcile(case, rows).samples["status"].tolist()
    assert status[1] == status[3] == "ok"
    assert "the stream b: water at 80 bar and 2500 degC is outside the range of IAPWS-IF97" in status[0]
    assert "900 degC is outside" in status[2]


def test_a_stream_changes_phase_from_row_to_row():
    tags = {"a.F": 0.1, "a.P": 0.1, "a.T": 1, "b.T": 1}
    case = flowsheet({"thermo": "IF97", "equipment": {"A": HEATERS["A"]}}, tags, reconcile={})
    rows = pd.DataFrame({"a.F": 10, "a.P": 10, "a.T": 100, "b.T": [150, 170, 190, 300, 172, 186, 120]})
    result = rddr.reconcile(case, rows)
    assert result.reconciled["b.T"].tolist() == pytest.approx(rows["b.T"])
    assert (result.unmeasured["A.duty"] > 20_000).tolist() == (rows["b.T"] > 179.9).tolist()


def test_a_gas_that_cannot_boil_is_told_to_state_its_phase():
    model = {"components": ["methane", "ethane"], "thermo": "PR", "equipment": {"A": HEATERS["A"]}}
    readings = {"a.F": 100, "a.P": 120, "a.T": 20, "a.x[methane]": 0.9, "b.T": 50}
    status = rddr.reconcile(flowsheet(model, dict.fromkeys(readings, "1%")), pd.DataFrame([readings])).samples["status"]
    assert 'phases = { a = "vapour" }' in status.iloc[0]
    values, _ = solve(model | {"phase": "vapour"}, {name: (each, "1%") for name, each in readings.items()})
    assert 100 * 30 * 45 / 3600 < values["A.duty"] < 100 * 30 * 65 / 3600


def test_a_missing_pressure_does_not_run_away():
    case = rddr.load_case("steam-cycle")
    rows = pd.read_csv(case.folder / "plant.csv")[2:6].assign(PI103=lambda table: table["PI103"].mask(table.index > 2))
    result = rddr.reconcile(case, rows)
    assert result.reconciled["PI103"].tolist() == pytest.approx([rows["PI103"].iloc[0]] * 4, rel=0.2)


@pytest.mark.parametrize(
    ("name", "suspects"),
    [
        ("preheat-train", []),
        ("flotation", []),
        ("tank-farm", []),
        pytest.param("steam-cycle", ["FI101"], marks=pytest.mark.slow),
        pytest.param("two-columns", ["FI504"], marks=pytest.mark.slow),
    ],
)
def test_each_example_finds_what_was_planted(name, suspects, tmp_path):
    result = rddr.reconcile(name)
    assert (result.samples["status"] == "ok").all() and list(result.summary["suspects"]) == suspects
    assert "<h2" in result.save(tmp_path).read_text("utf-8")
    if name == "preheat-train":
        first, last = (result.unmeasured[["E1.UA", "E2.UA"]][rows].mean() for rows in (slice(10), slice(-10, None)))
        assert (last / first).tolist() == pytest.approx([1, 0.72], abs=0.02)


@pytest.mark.slow
def test_on_everyday_errors_the_fouling_shows_and_its_band_holds_the_truth():
    held, blamed = [], []
    for seed in range(10, 30):
        readings, truth = record("preheat-train", seed, everyday=True)
        result = rddr.reconcile("preheat-train", readings)
        found = result.kpis.reset_index(drop=True)
        held.append(
            [((found[each] - truth[each]).abs() < 1.96 * found[f"{each}.sigma"]).mean() for each in found.columns[::2]]
        )
        blamed += [f"{seed}: {tag}: {text}" for tag, text in result.summary["suspects"].items()]
        assert found["fouling"][-10:].mean() - found["fouling"][:10].mean() == pytest.approx(27.7, abs=3)
    print(np.mean(held, axis=0), *blamed, sep="\n")
    assert np.mean(held, axis=0).min() >= 0.9 and not blamed


def test_equations_may_have_parameters_limits_and_states():
    model = {"equipment": {"S": piece("splitter", "a", "b c")}, "parameters": {"share": 0.25}}
    values, _ = solve(model | {"equations": ["c.F <= share*a.F"]}, {"a.F": (10, 0.001), "c.F": (3, 1)})
    assert values["b.F"] == pytest.approx(7.5, abs=1e-4)
    case = flowsheet(model | {"equations": "c.F = share*a.F\nder(total) = b.F"}, {"a.F": 0.01, "total": 50})
    rows = pd.DataFrame({"time": range(6), "a.F": 10.0, "total": 100.0 + 7.5 * np.arange(6)})
    assert rddr.reconcile(case, rows).reconciled["total"].tolist() == pytest.approx(rows["total"], abs=0.01)


@pytest.mark.parametrize(("tag", "fluid"), [("a.F", {"thermo": "IF97"}), ("T.stock", {"heat_capacity": 2})])
def test_it_keeps_the_contract_steady_and_dynamic(tag, fluid):
    table = fluid | {"equipment": {"A": HEATERS["A"], "T": piece("tank", "b", "c")}}
    model = load("simulators", "flowsheet")(table, Path()).for_case(flowsheet(table, {tag: 1, "a.P": 1, "a.T": 1}))
    assert check_simulator(model, {"a.T": 30, "a.P": 2}, duration=0.05) is None
    assert pickle.loads(pickle.dumps(model)).position == model.position
