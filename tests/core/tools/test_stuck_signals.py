"""`run`, `profile` and `screen` agree on when a signal is stuck."""

import numpy as np
import pandas as pd
import pytest

import rddr
from rddr._cli import main


@pytest.mark.parametrize(("repeats", "stuck"), [(6, False), (20, True)])
def test_a_signal_that_is_rounded_to_half_a_sigma(tmp_path, capsys, repeats, stuck):
    times = pd.date_range("2025-01-01", periods=400, freq="min", name="time")
    readings = (pd.DataFrame(np.random.default_rng(0).normal(200, 2, (400, 3)), times, ["a", "b", "c"]).round()) / 20
    readings.iloc[300 : 300 + repeats, 0] = 10.05
    readings.to_csv(file := tmp_path / "plant.csv")
    case = rddr.Case(
        model={"kind": "equations", "equations": ["a = b", "b = c"]}, tags={tag: {"sigma": 0.1} for tag in "abc"}
    )
    assert rddr.reconcile(case, file).flags["a"].eq("frozen").any() == stuck
    for command, words in [("profile", "Tags with frozen runs:  1"), ("screen", "Frozen for a time")]:
        assert main([command, str(file), "--out", str(tmp_path / command)]) == 0
        assert (words in capsys.readouterr().out) == stuck
