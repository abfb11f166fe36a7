"""A record split over processes agrees with the serial run."""

import numpy as np
import pandas as pd
import pytest

import rddr
from plants import TANK_SIGMAS, tank, tank_record
from rddr import _pieces


@pytest.fixture
def readings(monkeypatch):
    monkeypatch.setattr(_pieces, "OVERLAP", 130)
    monkeypatch.setattr(_pieces, "SHORTEST", 1)
    return tank_record(2 + 0.3 * np.sin(np.arange(1040) / 30))[1]


def test_pieces_that_forget_their_start_are_kept(readings):
    readings.iloc[700:760, 0] += 0.2
    serial, split = rddr.reconcile(tank(), readings), rddr.reconcile(tank(), readings, jobs=2)
    assert split.summary["notes"][-1] == "Reconciled in 2 overlapping pieces."
    for table in ("reconciled", "smoothed", "sigma"):
        assert ((getattr(split, table) - getattr(serial, table)).abs() < 0.1 * TANK_SIGMAS).all().all()
    assert (split.flags != serial.flags).sum().sum() <= 2


@pytest.mark.slow
def test_a_constant_parameter_remembers_everything_so_the_pieces_run_in_order(readings):
    case = tank(reconcile={"estimate": ["k"]})
    serial, split = rddr.reconcile(case, readings), rddr.reconcile(case, readings, jobs=2)
    assert "run again in order" in split.summary["notes"][-1]
    pd.testing.assert_frame_equal(split.smoothed, serial.smoothed)
    pd.testing.assert_frame_equal(split.unmeasured, serial.unmeasured)
