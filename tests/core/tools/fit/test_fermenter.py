"""The example `fermenter`: Câmara's (2018) model, and correction factors in the moving window."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rddr
from rddr import fit
from rddr._cli import main
from rddr_benchmarks._studies._fermenter import LABORATORY, record, truth


def simulated(folder, names, times, changes=()):
    """These variables of the example's model."""
    pd.DataFrame({"time": times} | dict.fromkeys(names, 0)).to_csv(folder / "times.csv", index=False)
    tags = ", ".join(f"{name} = {{ sigma = 0.01 }}" for name in names)
    options = [part for change in (f"tags={{ {tags} }}", *changes) for part in ("--set", change)]
    assert main(["simulate", "fermenter", "--data", str(folder / "times.csv"), "--out", str(folder), *options]) == 0
    return pd.read_csv(folder / "simulated.csv")[names]


def test_the_rates_at_the_first_sugars(tmp_path):
    changes = ["model.parameters.E=1", "model.parameters.k_F3=101.35", "variables.X.start=1", "variables.t.start=10"]
    rates = simulated(tmp_path, ["H1", "H2", "H3", "F1", "F2", "F3", "F4"], [0, 1e-4], changes).iloc[0]
    assert list(rates) == pytest.approx([66.373, 31.564, 13.137, 6.1758, 0.17680, 245.37, 0.038587], rel=1e-4)


def test_the_end_of_the_batch(tmp_path):
    end = simulated(tmp_path, ["DP4", "M", "G", "X", "Et", "Gy"], [0, 10, 55]).iloc[-1]
    assert list(end) == pytest.approx([21.60, 36.22, 9.43, 1.26, 110.26, 5.68], abs=0.02)


def test_the_bundled_record_is_the_simulated_plants():
    bundled = pd.read_csv(Path(rddr.load_case("fermenter").folder, "plant.csv"), index_col=0)
    assert bundled.to_numpy() == pytest.approx(record(truth(0.7), seed=1).to_numpy(), abs=0.011, nan_ok=True)


@pytest.mark.parametrize(
    ("factor", "rows_an_hour", "laboratory"),
    [(0.7, 2, True), *(pytest.param(f, 12, lab, marks=pytest.mark.slow) for f in (0.7, 1.3) for lab in (True, False))],
)
def test_the_corrected_model_halves_the_ethanol_error(factor, rows_an_hour, laboratory):
    true = truth(factor, rows_an_hour)
    data = record(true, seed=1)
    if not laboratory:  # So the gain cannot come from results that are filed before they arrive.
        data[list(LABORATORY)] = np.nan
    result = rddr.reconcile("fermenter", data)
    corrected = np.sqrt(np.nanmean((result.reconciled["LAB_ETHANOL"].to_numpy() - true["Et"].to_numpy()) ** 2))
    fixed = np.sqrt(np.mean((truth(1.0, rows_an_hour)["Et"] - true["Et"]) ** 2))
    failed = np.flatnonzero(result.samples["status"] != "ok")
    print(f"{factor} {laboratory}: corrected {corrected:.2f}, fixed {fixed:.2f}, failed rows {failed}")
    assert corrected < fixed / 2
    assert result.unmeasured[["alpha_F1", "alpha_F2", "alpha_F4"]].pct_change().abs().max(axis=None) < 0.010001
    assert not len(failed)


def test_a_factor_needs_27_rows_to_go_from_1_to_1_3():
    # From hour 20 of a batch that runs 30 % fast, where one reading of the gas already shows it.
    true = truth(1.3).loc[20:23].copy()
    true.loc[20, "gas"] = np.nan
    changes = {f"variables.{name}.start": true[name].iloc[0] for name in true.columns.drop("gas")}
    changes |= {"variables.t.start": 20, "reconcile.estimate": ["alpha_F1"], "reconcile.estimator": "wls"}
    online = rddr.Reconciler(rddr.load_case("fermenter", changes | {"variables.alpha_F1.noise": 0.05}))
    factors = np.array([online.step(t, {"CO2_FLOW": gas}).unmeasured["alpha_F1"] for t, gas in true["gas"].items()])
    assert factors[:27] == pytest.approx(1.01 ** np.arange(27), rel=1e-3)
    assert factors[-1] == pytest.approx(1.3, abs=0.02)


def test_a_fit_finds_the_factor():
    (found,) = fit("fermenter", record(truth(0.7, 1), seed=0)).parameters.to_dict("records")
    assert found["low"] < 0.7 < found["high"] < found["low"] + 0.05
