"""Columns in the reconciler, on records simulated by the same column with its true parameters."""

import numpy as np
import pandas as pd
import pytest

import rddr
from column_cases import BUTANE_INPUTS, BUTANES, SPLITTER, SPLITTER_INPUTS, Run, without
from rddr_simulators._column import Column

SPLITTER_SIGMAS = dict.fromkeys("FDB", 0.1) | dict.fromkeys(["z[propene]", "xD[propene]", "xB[propene]"], 0.002)
TEMPERATURES = dict.fromkeys(["T[1]", "T[8]", "T[14]", "T[22]"], 0.025)
BUTANE_SIGMAS = dict.fromkeys(["z[propane]", "z[n-butane]", "xD[propane]", "xB[n-pentane]"], 0.003)
BUTANE_SIGMAS |= {"F": 0.5, "D": 0.3, "B": 0.5, "T[1]": 0.2, "T[4]": 0.2, "T[8]": 0.2}


def reconcile(plant, inputs, moves, sigmas, model=None, units=None, rows=24, table="reconciled", **method):
    """The result and its total error reduction. The inputs take the values in `moves` from the ninth row on."""
    run, true = Run(plant, inputs), []
    for row in range(rows):
        true.append(run.step(0, moves if row == 8 else None).each("{}", sigmas))
        run.step(0.25)
    spread, true = np.array(list(sigmas.values())), np.array(true)
    noise = np.random.default_rng(1).normal(size=true.shape)
    frame = pd.DataFrame(true + spread * noise, columns=list(sigmas))
    frame.insert(0, "time", 0.25 * np.arange(rows))
    tags = {name: {"sigma": sigma} | (units or {}).get(name, {}) for name, sigma in sigmas.items()}
    case = rddr.Case(model={"kind": "column"} | plant | (model or {}), tags=tags, reconcile=method)
    result = rddr.reconcile(case, frame)
    assert set(result.samples["status"]) == {"ok"}
    errors = (getattr(result, table)[list(sigmas)].to_numpy() - true) / spread
    return result, 1 - np.linalg.norm(errors) / np.linalg.norm(noise)


CONSTANT = without(SPLITTER, "kij", "pressure") | {"volatilities": [1.12, 1.0]}


@pytest.mark.parametrize(
    ("plant", "guess", "name", "true"),
    [
        (SPLITTER | {"efficiency": 0.8}, {"efficiency": 1.0}, "efficiency", 0.8),
        (SPLITTER | {"holdup": 1.4}, {"holdup": 1.0}, "holdup", 1.4),
        (CONSTANT, {"volatilities": [1.15, 1.0]}, "volatility[propene]", 1.12),
    ],
    ids=["efficiency", "holdup", "volatility"],
)
def test_a_parameter_is_estimated(plant, guess, name, true):
    sigmas = SPLITTER_SIGMAS | (TEMPERATURES if "pressure" in plant else {})
    result, _ = reconcile(plant, SPLITTER_INPUTS, {"z[propene]": 0.8}, sigmas, guess, estimate=[name])
    value, sigma = result.unmeasured[[name, f"{name}.sigma"]].iloc[-1]
    assert abs(value - true) < 3 * sigma < 0.15 * true


def test_measured_pressure_and_reflux_are_followed():
    sigmas = SPLITTER_SIGMAS | TEMPERATURES | {"pressure": 0.02, "reflux_ratio": 0.1}
    _, reduction = reconcile(SPLITTER, SPLITTER_INPUTS, {"pressure": 19.0, "reflux_ratio": 18.0}, sigmas)
    assert reduction > 0.4


@pytest.mark.parametrize("reduce", [None, {"points": 2}], ids=["full", "reduced"])
def test_mesh_with_its_duties_measured(reduce):
    plant = BUTANES | {"balances": "MESH", "condenser_holdup": 10, "reboiler_holdup": 10}
    sigmas = BUTANE_SIGMAS | {"reboiler_duty": 5.0, "condenser_duty": 5.0}
    # Every other flow lags behind F, so only the next row can tell its step from an outlier.
    _, reduction = reconcile(plant, BUTANE_INPUTS, {"F": 106}, sigmas, {"reduce": reduce}, rows=14, table="smoothed")
    assert reduction > 0.3


def test_reflux_and_boilup_as_the_specifications():
    plant = without(BUTANES, "reflux_ratio") | {"reflux_flow": 90, "boilup": 120}
    sigmas = BUTANE_SIGMAS | {"reflux_flow": 0.5, "boilup": 0.5}
    _, reduction = reconcile(plant, without(BUTANE_INPUTS, "D"), {"boilup": 124}, sigmas)
    assert reduction > 0.3


@pytest.mark.parametrize("mode", ["dynamic", "steady"])
def test_every_meter_may_read_mass(mode):
    plant = without(BUTANES, "reflux_ratio") | {"reflux_flow": 90, "holdup": 0.1}
    flows = {"F": 30.0, "D": 10.0, "B": 25.0, "reflux_flow": 20.0}
    sigmas = {f"{name}_mass": sigma for name, sigma in flows.items()} | {"T[4]": 0.2, "T[8]": 0.2}
    units = {f"{name}_mass": {"variable": name, "unit": "kg/h"} for name in flows}
    for prefix, each in (("z", "propane"), ("z", "n-pentane"), ("xD", "propane"), ("xB", "n-pentane")):
        sigmas[f"{prefix}_mass[{each}]"] = 0.003
        units[f"{prefix}_mass[{each}]"] = {"variable": f"{prefix}[{each}]", "unit": "kg/kg"}
    inputs = BUTANE_INPUTS | {"reflux_flow": 100}
    result, reduction = reconcile(plant, inputs, {}, sigmas, units=units, rows=10, mode=mode)
    assert reduction > 0.15
    assert result.unmeasured["F"].mean() == pytest.approx(100, abs=0.5)
    assert result.unmeasured["reflux_ratio"].mean() == pytest.approx(100 / 30, rel=0.02)


@pytest.mark.parametrize(
    "names",
    [
        ["F_mass", "D_mass", "z_mass[propane]", "z_mass[n-pentane]", "xD[propane]", "xD[n-butane]"],
        ["F[propane]", "F_mass[n-butane]", "F[n-pentane]", "B"],
        ["D", "B", "xD[propane]", "xD[n-butane]", "xB[propane]", "xB[n-butane]"],
    ],
)
def test_indirect_readings_imply_the_inputs(names):
    run = Run(BUTANES, BUTANE_INPUTS)
    assert run.column.guess_inputs({name: run[name] for name in names}) == pytest.approx(BUTANE_INPUTS)


def test_temperatures_alone_imply_no_input():
    assert Column(BUTANES).guess_inputs({"T[3]": 300.0}) == {}
