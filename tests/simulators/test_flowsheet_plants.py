"""Whole plants against answers from other libraries."""

import json
import time

import numpy as np
import pandas as pd
import pytest

import rddr
from flowsheet_cases import piece, solve
from steady_cases import equations, run

RANKINE = """
thermo = "IF97"
phases = { deaerated = "saturated liquid" }
equations = ["W = HP.power + LP.power"]
units = { W = "kW" }
[equipment]
B = { kind = "boiler", inlets = "feedwater", outlets = "steam" }
HP = { kind = "turbine", inlets = "steam", outlets = ["crossover", "extraction"] }
LP = { kind = "turbine", inlets = "crossover", outlets = "exhaust" }
C = { kind = "condenser", inlets = "exhaust", outlets = "condensate" }
P1 = { kind = "pump", inlets = "condensate", outlets = "lifted", efficiency = 1 }
DA = { kind = "mixer", inlets = ["extraction", "lifted"], outlets = "deaerated" }
P2 = { kind = "pump", inlets = "deaerated", outlets = "feedwater" }
"""
RANKINE_METERS = {
    "m": ("feedwater.F", "kg/s"),
    "m_steam": ("steam.F", "kg/s"),
    "mc": ("condensate.F", "kg/s"),
    "me": ("extraction.F", "kg/s"),
    "p1": ("steam.P", "bar"),
    "T1": ("steam.T", "degC"),
    "p2": ("extraction.P", "bar"),
    "T2": ("extraction.T", "degC"),
    "pc": ("exhaust.P", "bar"),
    "Tc": ("condensate.T", "degC"),
    "Td": ("deaerated.T", "degC"),
    "Tf": ("feedwater.T", "degC"),
    "W": ("W", "MW"),
    "Qc": ("C.duty", "MW"),
}


def problem(shared, name):
    return json.loads((shared / name / "problem.json").read_text())


def assert_matches(values, expected):
    """To 0.01 sigma, and the sigmas to 1 %."""
    for name, (value, sigma) in expected.items():
        assert values[name] == pytest.approx(value, abs=0.01 * sigma + 1e-9), name
        assert values[f"{name}.sigma"] == pytest.approx(sigma, rel=0.01, abs=1e-9), name


def test_the_steam_cycle_and_its_heat_rate(shared):
    given = problem(shared, "plants/regenerative-rankine")
    readings = {
        name: (given["readings"][key], given["sigmas"][key], unit) for key, (name, unit) in RANKINE_METERS.items()
    }
    values, result = solve(RANKINE, readings, kpis={"heat_rate": "3600*B.duty/W"})
    answer, names = given["computed_here"], {key: name for key, (name, _) in RANKINE_METERS.items()}
    names["heat_rate"] = "heat_rate"
    assert_matches(values, {name: (answer["values"][key], answer["sigmas"][key]) for key, name in names.items()})
    assert result.samples[["chi2", "dof"]].iloc[0].tolist() == pytest.approx([answer["chi2"], answer["dof"]], abs=1e-3)
    shares = result.summary["kpis"]["heat_rate"]["shares"]
    print(result.kpis)
    for key, percent in answer["heat_rate_variance_share_percent"].items():
        assert 100 * shares[names[key]] == pytest.approx(percent, abs=0.06), key


def test_the_steam_cycle_as_equations(shared):
    given = problem(shared, "plants/regenerative-rankine")
    lines = """
        m = m_steam
        m = mc + me
        Tc = water_Tsat(pc)
        Td = water_Tsat(p2)
        me*water_h(p2, T2) + mc*(water_h_liquid(pc) + 0.1008*(p2 - pc)) = m*water_h_liquid(p2)
        1000*W = m*(water_h(p1, T1) - water_h(p2, T2)) + mc*(water_h(p2, T2) - h3)
        1000*Qc = mc*(h3 - water_h_liquid(pc))
        heat_rate = 3.6*m*(water_h(p1, T1) - water_h(p1, Tf))/W
    """
    found = run(equations(lines, given["sigmas"]), list(given["readings"].values())).unmeasured.iloc[0]
    answer = given["computed_here"]
    assert_matches(found, {"heat_rate": (answer["values"]["heat_rate"], answer["sigmas"]["heat_rate"])})


def test_the_flotation_circuit_and_its_recovery(shared):
    given = problem(shared, "plants/flotation")
    streams, answer = given["streams"], given["computed_here"]
    equipment = {
        node: piece("separator", *(" ".join(name for name in streams if streams[name][end] == node) for end in (1, 0)))
        for node in {node for ends in streams.values() for node in ends} - {""}
    }
    recoveries = {each: f"100*s11.F*s11.x[{each}]/(s1.F*s1.x[{each}])" for each in "abc"}
    readings = {"s1.F": (695, 0, "t/h")} | {
        f"{stream}.x[{each}]": (assay, "5%", "%")
        for each, assays in given["assays_percent"].items()
        for stream, assay in zip(streams, assays, strict=True)
    }
    values, _ = solve({"components": [*"abc"], "equipment": equipment}, readings, kpis=recoveries)
    print(values[["a", "a.sigma"]])
    flows = zip(streams, answer["flows"], answer["flow_sigmas"], strict=True)
    expected = {f"{name}.F": (flow, sigma) for name, flow, sigma in flows}
    assert_matches(values, expected | answer["recovery_percent_s1_to_s11_value_sigma"])
    assert values["s11.x[a]"] == pytest.approx(answer["assays_percent"]["a"][10], abs=1e-3)


def test_two_columns_with_a_recycle(shared):
    answer = pd.read_csv(shared / "plants/two-columns-recycle/reference.csv").iloc[0]
    keys = {"stages": 15, "feed_stage": 8}
    model = {
        "components": [*"ABC"],
        "volatilities": [4, 2, 1],
        "equipment": {
            "M": piece("mixer", "feed recycle", "mixed"),
            "p": piece("column", "mixed", "Dp Bp", **keys),
            "q": piece("column", "Bp", "Dq Bq", **keys),
            "S": piece("splitter", "Dq", "recycle product"),
        },
    }
    read = {"F": "feed.F", "zA": "feed.x[A]", "zB": "feed.x[B]", "Dp": "Dp.F", "Dq": "Dq.F", "Rec": "recycle.F"}
    read |= {"Lp": "p.reflux_flow", "Lq": "q.reflux_flow"}
    values, _ = solve(model, {name: (answer[key], "1%") for key, name in read.items()})
    found = {"Bq": "Bq.F", "xp1A": "Dp.x[A]", "xq1B": "Dq.x[B]", "xq15C": "Bq.x[C]", "xp15A": "Bp.x[A]"}
    assert values[list(found.values())].tolist() == pytest.approx(answer[list(found)].tolist(), abs=1e-6)


def test_the_ethanol_column_alone_and_in_a_flowsheet(shared):
    answer = problem(shared, "plants/ethanol-water")["computed_here"]
    mixture = {"components": ["ethanol", "water"], "thermo": "NRTL"}
    keys = {"stages": 30, "feed_stage": 24, "pressure": 1.013, "reflux_ratio": 4}
    tags = {name: {"sigma": "1%"} for name in ("F", "D", "z[ethanol]")}
    case = rddr.Case(model={"kind": "column"} | mixture | keys, tags=tags, reconcile={"mode": "steady"})
    alone = rddr.reconcile(case, pd.DataFrame([[100, 11.5, 0.1]], columns=[*tags])).unmeasured.iloc[0]
    assert [alone[f"T[{j}]"] - 273.15 for j in range(1, 31)] == pytest.approx(answer["T_degC"], abs=0.01)
    assert [alone[f"x[{j},ethanol]"] for j in range(1, 31)] == pytest.approx(answer["x"], abs=1e-4)
    readings = {"feed.F": (100, 1), "top.F": (11.5, 0.1), "feed.x[ethanol]": (0.1, 0.001), "C.T[27]": (86.38, 50)}
    values, _ = solve(mixture | {"equipment": {"C": piece("column", "feed", "top bottoms", **keys)}}, readings)
    assert values[["top.T", "C.T[27]", "bottoms.T"]].tolist() == pytest.approx(
        np.take(answer["T_degC"], [0, 26, 29]), abs=0.01
    )


def economiser(shared):
    folder, given = shared / "public/idaes-economizer", problem(shared, "public/idaes-economizer")
    streams = {"BFW": "water", "ECON_OUT": "heated", "FG_2_ECON": "flue", "FG_2_AIRPH": "cooled"}
    units = {"F": "mol/s", "Fm": "kg/s", "T": "K", "P": "Pa"}
    tables = [pd.read_csv(folder / f"{name}.csv", index_col="row") for name in ("readings", "sigmas", "reference")]
    names = {}
    for tag in tables[1]:
        stream, _, quantity = tag.rpartition("_")
        names[tag] = f"{streams[stream]}.{quantity[0]}", units[quantity]
    model = {
        "thermo": "IF97",
        "fluids": {"gas": {"streams": "flue", "thermo": "ideal-gas", "composition": given["gas_mole_fractions"]}},
        "equipment": {"E": {"kind": "exchanger", "cold": ["water", "heated"], "hot": ["flue", "cooled"]}},
    }
    return model, names, tables


def test_the_economiser_matches_idaes(shared):
    model, names, (readings, sigmas, reference) = economiser(shared)
    tags = {tag: {"variable": name, "unit": unit, "sigma_column": f"{tag}_sd"} for tag, (name, unit) in names.items()}
    case = rddr.Case(model={"kind": "flowsheet"} | model, tags=tags, reconcile={"estimator": "wls"})
    began = time.process_time()
    result = rddr.reconcile(case, readings.join(sigmas.add_suffix("_sd")).reset_index(drop=True))
    misses = np.abs((result.reconciled.to_numpy() - reference[list(names)]) / sigmas).to_numpy()
    print(f"{len(misses)} rows in {time.process_time() - began:.1f} s, within {misses.max():.4f} sigma")
    assert misses.shape == (250, 12) and misses.max() < 0.011
    duty = 1e3 * result.unmeasured["E.duty"].to_numpy() - reference["ECON_Q"].to_numpy()
    assert np.abs(duty / (1e3 * result.unmeasured["E.duty.sigma"].to_numpy())).max() < 0.05


def test_the_tank_farm_and_its_loss_of_the_month(shared):
    folder, given = shared / "plants/tank-farm-month", problem(shared, "plants/tank-farm-month")
    equipment = {name: piece("tank", *streams) for name, streams in given["tanks_in_out"].items()}
    equipment["U"] = piece("separator", "feed", "nap dsl res gas loss")
    tags = {
        name: {"variable": f"{name}.F", "sigma": f"{100 * each}%"} for name, each in given["sigma_relative"].items()
    }
    tags |= {name: {"variable": f"{name}.stock", "sigma": each} for name, each in given["sigma_stock"].items()}
    model, accounts = {"kind": "flowsheet", "equipment": equipment}, {"readings": "amounts"}
    case = rddr.Case(model=model, tags=tags, accounts=accounts, reconcile={"estimator": "wls"})
    result = rddr.reconcile(case, folder / "readings.csv")
    expected = given["computed_here"]["month_total_value_sigma"]
    assert_matches(result.totals.loc["2025-03"], {f"{name}.F": each for name, each in expected.items()})
    reference = pd.read_csv(folder / "reference.csv", index_col="time")[list(tags)]
    assert result.reconciled.to_numpy() == pytest.approx(reference.to_numpy(), abs=1e-3, nan_ok=True)
    print(result.totals[["loss.F", "loss.F.sigma"]])
