"""The mistakes that users make most, each through the command."""

import numpy as np
import pandas as pd
import pytest

import rddr
from command_cases import lag_record, write_lag
from rddr._case._setup import Setup
from rddr._case._warnings import doubts
from rddr._cli import main
from rddr._data import read_record


@pytest.fixture
def record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = rddr.load_case("c3-splitter")
    return pd.read_csv(case.folder / case.data.file, index_col=0, nrows=16)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "reconcile.windw=3"], ["case.toml", "'windw'", "Did you mean 'window'"]),
        (["--set", 'model.components=["propen", "propane"]'], ["case.toml", "components", "Did you mean 'propene'"]),
        (["--set", "tags.FI101.unit=degC"], ["case.toml", "tags.FI101", "Use a unit"]),
        (["--data", "fewer.csv"], ["fewer.csv", "'TI114'", "Rename the tag"]),
        (["--data", "absent.csv"], ["absent.csv", "Check the path"]),
    ],
)
@pytest.mark.parametrize("command", ["run", "check"])
def test_one_message_names_the_place_and_the_remedy(record, tmp_path, capsys, command, arguments, words):
    record.drop(columns="TI114").to_csv("fewer.csv")
    assert main([command, "c3-splitter", *arguments]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert all(word in message for word in words), message
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("command", ["run", "check", "simulate", "monitor --no-page"])
def test_more_distillate_than_feed(record, capsys, command):
    record.rename(columns={"FI101": "FI102", "FI102": "FI101"}).to_csv("swapped.csv")
    assert main([*command.split(), "c3-splitter", "--data", "swapped.csv"]) == 2
    message = capsys.readouterr().err
    assert "is greater than F" in message and "swapped" in message


@pytest.mark.parametrize("command", ["run", "check"])
def test_an_unobservable_variable(tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(tmp_path)
    equations = """model.equations=["tau*der(y) = K*u - y", "der(w) = u - a*w"]"""
    changes = ["--set", equations, "--set", "model.parameters.a=1", "--set", 'reconcile.estimate=["a"]']
    assert main([command, write_lag(tmp_path), *changes]) == 0
    printed = "".join(capsys.readouterr())
    assert "Unobservable" in printed and "w, a" in printed and "Add a tag" in printed


def test_code_in_an_equation_is_not_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["run", write_lag(tmp_path), "--set", """model.equations=["der(y) = open('made', 'w')"]"""]) == 2
    assert "Use only numbers" in capsys.readouterr().err
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("command", ["run", "simulate"])
def test_the_heater_asks_for_data(capsys, command):
    assert main([command, "heater"]) == 2
    assert "--data FILE" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--fault", "bias"], "KIND:TAG:FIRST-LAST"),
        (["--fault", "bais:T1:1-2:3"], "'bias'"),
        (["--fault", "bias:T11:1-2:3"], "Did you mean 'T1'"),
        (["--outliers", "3"], "0.03 for 3 %"),
    ],
)
def test_a_wrong_fault(capsys, arguments, words):
    assert main(["simulate", "heater", *arguments]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("row", [0, 8])
def test_an_absurd_reading_and_an_empty_row_spoil_no_other_row(record, row):
    clean = rddr.reconcile("c3-splitter", record)
    record.iloc[row, record.columns.get_loc("FI101")], record.iloc[4] = 9.9e9, np.nan
    record.to_csv("spoilt.csv")
    assert main(["run", "c3-splitter", "--data", "spoilt.csv"]) == 0
    sigmas = [tag.sigma for tag in rddr.load_case("c3-splitter").tags.values()]
    change = pd.read_csv("results/reconciled.csv", index_col=0).to_numpy() - clean.reconciled.to_numpy()
    assert np.abs(np.delete(change, [row, 4], axis=0) / sigmas).max() < 1


@pytest.mark.parametrize(
    ("tag", "warning"),
    [
        ({"unit": "degF"}, "the file says K, but the case says degF, which is used"),
        ({}, "the file says K, but the tag has no unit, and the model says degC, which is used"),
        ({"unit": "K"}, ""),
    ],
)
def test_a_unit_in_the_file_that_contradicts_the_case(tmp_path, tag, warning):
    case = rddr.load_case(write_lag(tmp_path), {"tags.Y": {"variable": "y", "sigma": 0.1} | tag})
    setup = Setup(case)
    found = doubts(setup, read_record(case, lag_record().rename(columns={"Y": "Y (K)"})))
    assert found == [f"Check the unit of Y: {warning}."] * bool(warning)


def test_a_held_analyser_is_named_and_a_coarse_sensor_or_a_set_point_is_not(tmp_path, capsys):
    noise = np.random.default_rng(0).normal(0, 0.1, 120)
    steps = np.repeat(1 + np.abs(noise[:20]), 6)
    for readings, changes, warned in (
        (steps, [], True),
        (steps, ["--set", "data.held=Y"], False),
        (np.round((np.linspace(36, 38, 120) + noise / 5) / 0.1) * 0.1, [], False),
    ):
        case = write_lag(tmp_path, lag_record(120).assign(U=steps, Y=readings))
        assert main(["check", case, *changes]) == 0
        printed = capsys.readouterr()
        assert ("Each result of Y is repeated" in printed.err) == warned and "Median" in printed.out
    lag_record(120).assign(U=noise, Y=steps).to_csv(tmp_path / "plant.csv")
    assert main(["profile", str(tmp_path / "plant.csv"), "--out", str(tmp_path)]) == 0
    assert 'held = ["Y"]' in (tmp_path / "tags.toml").read_text("utf-8")


def test_a_record_in_place_of_a_case_and_a_tag_without_its_quotes(tmp_path, capsys):
    case = write_lag(tmp_path)
    with open(case, "a", encoding="utf-8") as file:
        file.write("\n[tags.FI1.PV]\nsigma = 1\n")
    assert main(["run", str(tmp_path / "plant.csv")]) == main(["check", case]) == 2
    first, second = capsys.readouterr().err.splitlines()
    assert "--data" in first and '"FI1.PV"' in second
