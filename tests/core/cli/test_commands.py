import json
import shlex

import numpy as np
import pandas as pd
import pytest

import rddr
from command_cases import lag_record, write_lag
from rddr._cli import main


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(name):
    return pd.read_csv(f"results/{name}.csv", index_col=0)


def test_run_writes_every_file(tmp_path, capsys):
    assert main(["run", write_lag(tmp_path), "--set", "reconcile.window=3"]) == 0
    assert capsys.readouterr().out.endswith(f"Report: {(tmp_path / 'results/report.html').relative_to(tmp_path)}\n")
    times = [time.isoformat() for time in lag_record().index]
    for name in ("reconciled", "smoothed", "sigma", "flags", "unmeasured", "samples"):
        assert (table(name).index.name, table(name).index.tolist()) == ("time", times)
    np.testing.assert_allclose(table("reconciled"), lag_record(), atol=1e-3)
    assert list(table("samples")) == ["status", "objective", "chi2", "dof", "iterations", "seconds"]
    summary = json.loads((tmp_path / "results/summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["format"], summary["settings"]["window"], summary["units"]["Y"]) == (1, 3, "degF")


def test_a_steady_run_leaves_no_smoothed_table_of_an_earlier_run(tmp_path):
    main(["run", write_lag(tmp_path)])
    assert (tmp_path / "results/smoothed.csv").exists()
    main(["run", "case.toml", "--set", "reconcile.mode=steady"])
    assert not (tmp_path / "results/smoothed.csv").exists()


@pytest.mark.parametrize("command", ["run", "simulate"])
def test_a_failed_row_gives_status_1_and_the_files(tmp_path, command, capsys):
    record = lag_record().assign(U=1.0, Y=35.6)
    record.iloc[10, 0] = -1
    root = """model.equations=["tau*der(y) = K*sqrt(u) - y"]"""
    assert main([command, write_lag(tmp_path, record), "--set", root]) == 1
    assert "Failed" in capsys.readouterr().err
    estimates = table("reconciled" if command == "run" else "simulated")["Y"]
    assert np.isnan(estimates.iloc[10])
    np.testing.assert_allclose(estimates.iloc[12:], 35.6, atol=1e-3)
    assert command == "simulate" or (tmp_path / "results/report.html").exists()


def test_results_never_overwrite_the_record(tmp_path, capsys):
    lag_record().to_csv("flags.csv")
    before = (tmp_path / "flags.csv").read_bytes()
    assert main(["run", write_lag(tmp_path), "--data", "flags.csv", "--out", "."]) == 2
    assert "overwrite" in capsys.readouterr().err
    assert (tmp_path / "flags.csv").read_bytes() == before


def test_init_copies_and_keeps_edits(tmp_path, capsys):
    assert main(["init", "c3-splitter", "mine"]) == 0
    assert (tmp_path / "mine" / rddr.load_case("mine/case.toml").data.file).is_file()
    (tmp_path / "mine/case.toml").write_text("edited")
    assert main(["init", "c3-splitter", "mine"]) == 2
    assert "already exists" in capsys.readouterr().err
    assert (tmp_path / "mine/case.toml").read_text() == "edited"


def test_simulate_follows_the_closed_form_from_the_inputs_alone(tmp_path):
    inputs = lag_record()[["U"]]
    inputs.iloc[8:11] = np.nan
    assert main(["simulate", write_lag(tmp_path, inputs.assign(other=1))]) == 0
    np.testing.assert_allclose(table("simulated"), lag_record(), atol=1e-4)
    assert not (tmp_path / "results/simulated-truth.csv").exists()


def test_simulate_starts_where_the_case_says_and_can_be_steady(tmp_path):
    main(["simulate", write_lag(tmp_path), "--set", "variables.y.start=0"])
    np.testing.assert_allclose(table("simulated")["Y"][:5], 32 + 3.6 * (1 - np.exp(-np.arange(5) * 0.4)), atol=1e-4)
    main(["simulate", "case.toml", "--set", "reconcile.mode=steady"])
    np.testing.assert_allclose(table("simulated")["Y"], 32 + 3.6 * lag_record()["U"], atol=1e-6)


def test_simulate_says_which_input_the_data_lack(tmp_path, capsys):
    assert main(["simulate", write_lag(tmp_path, lag_record()[["Y"]]), "--set", "variables.u.start=4"]) == 0
    assert "gives u itself, and it stays at 4" in capsys.readouterr().out


def test_simulate_adds_faults_and_repeats_with_its_seed(tmp_path):
    arguments = ["simulate", write_lag(tmp_path), "--fault", "bias:Y:3-4:-5", "--fault", "gap:U:9-9"]
    assert main(arguments) == 0
    np.testing.assert_allclose((table("simulated") - table("simulated-truth"))["Y"][:5], [0, 0, -0.5, -0.5, 0])
    assert table("simulated-labels")["U"].tolist()[7:10] == ["ok", "missing", "ok"]
    noisy = [main([*arguments, "--noise", "--seed", seed]) or table("simulated") for seed in "112"]
    assert noisy[0].equals(noisy[1]) and not noisy[0].equals(noisy[2])


def test_simulate_closes_the_balances_of_a_network(tmp_path):
    (tmp_path / "plant.csv").write_text("A,B\n10.0,10.2\n")
    model = 'model = { kind = "network", streams = { A = ["", "N"], B = ["N", ""] } }'
    (tmp_path / "case.toml").write_text(f"{model}\ntags = {{ A = {{ sigma = 1 }}, B = {{ sigma = 1 }} }}")
    assert main(["simulate", "case.toml", "--data", "plant.csv"]) == 0
    np.testing.assert_allclose(table("simulated"), [[10.1, 10.1]], atol=1e-6)


def test_the_splitter_record_is_what_its_comment_says(tmp_path):
    main(["init", "c3-splitter", "."])
    (command,) = (line for line in (tmp_path / "case.toml").read_text().splitlines() if "rddr simulate" in line)
    assert main(shlex.split(command.lstrip("# "))[1:]) == 0
    np.testing.assert_allclose(table("simulated"), pd.read_csv("plant.csv", index_col=0), atol=1e-4)


def test_simulate_matches_an_independent_splitter(shared):
    truth = shared / "columns/c3-splitter/moves-truth.csv"
    assert main(["simulate", "c3-splitter", "--data", str(truth)]) == 0
    sigmas = {name: tag.sigma for name, tag in rddr.load_case("c3-splitter").tags.items()}
    for name, expected in pd.read_csv(truth, index_col=0).items():
        np.testing.assert_allclose(table("simulated")[name], expected, atol=0.05 * sigmas[name], rtol=0)


def test_check_needs_no_data(tmp_path, capsys):
    assert main(["check", "heater"]) == 0
    assert "Observable, though unmeasured: Th, K." in capsys.readouterr().out
    (tmp_path / "case.toml").write_text((rddr.load_case(write_lag(tmp_path)).path.read_text()).replace("file =", "#"))
    assert main(["check", "case.toml"]) == 0
    assert "--data FILE" in capsys.readouterr().out


def test_the_reduction_error_is_the_difference_of_two_simulations(tmp_path, capsys):
    case = rddr.load_case("c3-splitter")
    pd.read_csv(case.folder / case.data.file, nrows=1).to_csv("one.csv", index=False)
    common = ["c3-splitter", "--data", "one.csv"]
    reduce = ["--set", 'model.reduce={ method = "moments", points = 1 }']
    full, reduced = (main(["simulate", *common, *extra]) or table("simulated") for extra in ([], reduce))
    capsys.readouterr()
    assert main(["check", *common, *reduce]) == 0
    printed = {line.split()[0]: line.split()[-1] for line in capsys.readouterr().out.splitlines() if line}
    expected = {name: (reduced - full)[name].iloc[0] / tag.sigma for name, tag in case.tags.items()}
    assert max(map(abs, expected.values())) > 0.1
    assert {name: float(printed[name]) for name in case.tags} == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(
    "text", ["time\n0\n5\n10\n", "time,\n0,\n5,\n10,\n", "Date\n2025-01-01 00:00\n2025-01-01 00:05\n2025-01-01 00:10\n"]
)
def test_simulate_needs_only_times_where_the_case_gives_the_inputs(tmp_path, capsys, text):
    case = write_lag(tmp_path)
    (tmp_path / "plant.csv").write_text(text)
    assert main(["simulate", case, "--set", "variables.u.start=1", "--set", "variables.y.start=0"]) == 0
    assert table("simulated")["Y"].tolist() == pytest.approx(32 + 3.6 * (1 - np.exp(-np.arange(3))), rel=1e-6)
    assert main(["simulate", case]) == main(["run", case]) == 2
    assert "no column for the tag" in capsys.readouterr().err


def test_simulate_refuses_times_with_only_unknown_columns(tmp_path, capsys):
    case = write_lag(tmp_path, lag_record().set_axis(["U1", "Y1"], axis=1))
    assert main(["simulate", case, "--set", "variables.u.start=1"]) == 2
    assert "Did you mean 'U1'" in capsys.readouterr().err


def test_check_names_a_variable_as_the_case_does(capsys):
    assert main(["check", "c3-splitter", "--set", "tags.FI103.unit=t/h"]) == 0
    assert ["FI103", "B", "t/h"] in [line.split()[:3] for line in capsys.readouterr().out.splitlines()]
