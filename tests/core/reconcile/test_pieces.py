"""A record split over processes agrees with the serial run."""

import pickle

import numpy as np
import pandas as pd
import pytest

import rddr
from plants import TANK_SIGMAS, tank, tank_record
from rddr._base._pool import Pool
from rddr._reconcile import _batch, _pieces

PIPE = rddr.Case(
    model={"kind": "network", "streams": {"A": ["", "N"], "B": ["N", "M"], "C": ["M", "K"], "D": ["K", ""]}},
    tags={name: {"sigma": 1} for name in "ABCD"},
    reconcile={"errors": "white", "events": False},
)
PIPE_SIGMAS = pd.Series(1.0, list("ABCD"))


class InTurn(Pool):
    """Copies each task as a worker gets it, and spares the time to start one."""

    def each(self, function, tasks):
        return ((place, function(pickle.loads(pickle.dumps(task)))) for place, task in enumerate(tasks))


@pytest.fixture(autouse=True)
def short_pieces(monkeypatch):
    monkeypatch.setattr(_pieces, "OVERLAP", 130)
    monkeypatch.setattr(_pieces, "SHORTEST", 1)


@pytest.fixture
def in_turn(monkeypatch):
    monkeypatch.setattr(_batch, "Pool", InTurn)


def pipe_record(rows):
    values = 100 + np.random.default_rng(0).normal(size=(rows, 4))
    return pd.DataFrame(values, pd.date_range("2025-01-01", periods=rows, freq="min"), list("ABCD"))


def note_of_agreeing_split(case, readings, sigmas):
    serial, split = rddr.reconcile(case, readings), rddr.reconcile(case, readings, jobs=2)
    for name in ("reconciled", "smoothed", "sigma"):
        if (table := getattr(serial, name)) is not None:
            np.testing.assert_allclose(getattr(split, name) / sigmas, table / sigmas, rtol=0, atol=0.1)
    assert (split.flags != serial.flags).sum().sum() <= 2
    return split.summary["notes"][-1]


def test_pieces_that_forget_their_start_are_kept():
    readings = tank_record(2 + 0.3 * np.sin(np.arange(440) / 30))[1]
    case = tank(reconcile={"estimator": "wls"}, variables={"F": {"noise": 0.01}})
    assert note_of_agreeing_split(case, readings, TANK_SIGMAS) == "Reconciled in 2 overlapping pieces."


def test_a_run_that_learns_its_errors_remembers_everything_and_is_not_split(in_turn):
    readings = pipe_record(280)
    readings.iloc[100:, 0] += 6
    assert "in order, on one process" in note_of_agreeing_split(PIPE.replace({"reconcile": {}}), readings, PIPE_SIGMAS)


def test_a_constant_parameter_remembers_everything_so_the_pieces_run_in_order(in_turn):
    readings, case = (
        tank_record(np.full(280, 2.0) + 0.3 * np.sin(np.arange(280) / 30))[1],
        tank(reconcile={"estimate": ["k"], "estimator": "wls"}),
    )
    assert "140 rows remembered" in note_of_agreeing_split(case, readings, TANK_SIGMAS)


def test_independent_rows_are_split(in_turn):
    assert note_of_agreeing_split(PIPE, pipe_record(600), PIPE_SIGMAS) == "Reconciled in 2 overlapping pieces."


def test_a_short_record_is_not_split():
    assert "too short" in note_of_agreeing_split(PIPE, pipe_record(20), PIPE_SIGMAS)
