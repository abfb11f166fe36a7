import json
import tomllib

import pandas as pd
import pytest

import rddr
from fit_cases import GAIN, LAG, lag_record, line_case, line_record
from rddr import fit
from rddr._cli import main
from rddr._tools.fit._fitted_case import case_text

LINE = """# A line.
[model]
kind = "equations"
equations = ["y = a + b*x"]  # nothing more
parameters = { a = 0, b = 1 }

[data]
file = "one.csv"

[tags]
x = { sigma = 0.3 }
y = { sigma = 0.5 }

[reconcile]
estimate = ["a", "b"]

[audit]
alpha = 0.1
"""
BLACK_BOX = """
[model]
kind = "python"
target = "lag.py:Lag"

[tags]
u = { sigma = 0 }
y = { sigma = 0.05 }

[variables]
y = { start = 2, start_sigma = 0 }

[reconcile]
estimate = ["K", "tau"]
estimator = "wls"
"""
LAG_MODULE = """
from math import exp

import rddr

class Lag(rddr.Simulator):
    variables = [
        rddr.Variable("y", "state"),
        rddr.Variable("u", "input"),
        rddr.Variable("K", "parameter", value=1.5),
        rddr.Variable("tau", "parameter", value=6.0),
    ]

    def step(self, state, inputs, duration):
        u, gain, lag = inputs
        return [float("%.6g" % (gain * u + (state[0] - gain * u) * exp(-duration / lag)))]
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(LINE)
    for seed, name in enumerate(("one.csv", "two.csv")):
        line_record(seed, 8).to_csv(name, index=False)
    return tmp_path


def test_the_files_and_the_fitted_case(folder, capsys):
    assert main(["fit", "case.toml", "--set", "reconcile.estimator=huber"]) == 0
    assert "rank 2 of 2" in capsys.readouterr().out
    out = folder / "results"
    table, summary = pd.read_csv(out / "parameters.csv", index_col=0), json.loads((out / "summary.json").read_text())
    assert (summary["format"], summary["parameters"]["b"]["value"]) == (1, pytest.approx(table.loc["b", "value"]))
    assert pd.read_csv(out / "correlations.csv", index_col=0).loc["a", "b"] < -0.8
    text = (out / "fitted.toml").read_text()
    assert text.startswith("# A line.")
    assert "# nothing more" in text
    tables = tomllib.loads(text)
    assert tables["model"]["parameters"] == pytest.approx(table["value"].to_dict())
    assert (tables["data"]["file"], tables["reconcile"]["estimator"]) == ("../one.csv", "huber")
    assert tables["audit"]["covariance"]["matrix"][1][1] == pytest.approx(table.loc["b", "sigma"] ** 2)
    assert len(rddr.reconcile(out / "fitted.toml").reconciled) == 8


def test_a_fitted_case_remembers_its_records(folder):
    assert main(["fit", "case.toml", "--data", "one.csv", "--data", "two.csv"]) == 0
    assert list(pd.read_csv("results/reconciled.csv")["record"].unique()) == ["one.csv", "two.csv"]
    again = fit("results/fitted.toml")
    assert len(again.readings) == 16
    assert list(again.parameters["value"]) == pytest.approx(list(again.parameters["start"]), rel=1e-2)


def test_a_black_box_is_fitted_and_runs_from_the_output_folder(folder):
    (folder / "case.toml").write_text(BLACK_BOX)
    (folder / "lag.py").write_text(LAG_MODULE)
    lag_record(0, 25, sigma_y=0.0).to_csv("lag.csv", index=False)
    assert main(["fit", "case.toml", "--data", "lag.csv"]) == 0
    assert list(pd.read_csv("results/parameters.csv")["value"]) == pytest.approx([GAIN, LAG], rel=1e-3)
    assert main(["simulate", "results/fitted.toml", "--out", "again"]) == 0
    assert list(pd.read_csv("again/simulated.csv")["y"]) == pytest.approx(list(pd.read_csv("lag.csv")["y"]), abs=2e-3)


def test_a_case_built_in_code_is_written_too(tmp_path):
    fitted = fit(line_case(title="<b>Line</b>"), line_record(0, 5))
    assert "<b>Line" not in fitted.save(tmp_path).read_text("utf-8")
    assert rddr.load_case(tmp_path / "fitted.toml").model == fitted.case.model


@pytest.mark.parametrize("example", ["fermenter", "diesel-t85", "membrane", "vdi2048"])
def test_the_text_of_a_changed_case_loads_as_that_case(tmp_path, example):
    changes = {'variables."a[b]".start': 1.5, "audit.covariance": {"names": ["a"], "matrix": [[1e-9]]}}
    case = rddr.load_case(example).replace(changes | {"model.parameters.T": 2.5, "fit.estimate": ["T"]})
    (tmp_path / "fitted.toml").write_text(case_text(case, tmp_path), "utf-8")
    again = rddr.load_case(tmp_path / "fitted.toml")
    assert again.model_dump(exclude={"data": {"file"}}) == case.model_dump(exclude={"data": {"file"}})
    assert (tmp_path / again.data.file).samefile(case.folder / case.data.file)


def test_a_fit_that_does_not_converge_says_so_everywhere(folder, capsys):
    options = ["--set", "reconcile.optimizer=nelder-mead", "--set", "reconcile.optimizer_options.max_evaluations=2"]
    assert main(["fit", "case.toml", *options]) == 1
    assert "did not converge" in capsys.readouterr().err
    for name in ("fitted.toml", "report.html", "summary.json"):
        assert "did not converge" in (folder / "results" / name).read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "reconcile.estimate=[]"], "name the parameters to fit"),
        (["--set", 'fit.estimate=["bb"]'], "fit.estimate: the model has no variable 'bb'"),
        (["--set", "fit.file=one.csv"], "'files'"),
        (["--data", "one.csv", "--data", "./one.csv"], "named twice"),
        (["--data", "none.csv"], "none.csv"),
        (["--set", "tags={ x = { sigma = 0.3 } }"], "no row has enough readings"),
        (["--set", 'model.equations=["y = log(a - 1e6) + b*x"]'], "at their start values"),
    ],
)
def test_bad_input(folder, capsys, arguments, message):
    assert main(["fit", "case.toml", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not (folder / "results").exists()


def test_windows_paths_and_a_title_that_is_true_only_of_the_case_s_own_record(tmp_path):
    (tmp_path / "data").mkdir()
    line_record(0)[:8].to_csv(tmp_path / "data" / "two.csv", index=False)
    (tmp_path / "case.toml").write_text(f"title = 'Line (simulated data)'\n{LINE}[fit]\nfiles = 'data\\two.csv'\n")
    fitted = fit(tmp_path / "case.toml")
    assert len(fitted.readings) == 8 and fitted.summary["title"] == fitted.case.title == "Line"
    fitted.save(tmp_path / "out")
    assert tomllib.loads((tmp_path / "out" / "fitted.toml").read_text())["fit"]["files"] == ["../data/two.csv"]
    assert json.loads((tmp_path / "out" / "summary.json").read_text()).keys() == fitted.summary.keys()


def test_rows_that_are_left_out_are_not_counted():
    case = line_case().replace({"data.leave_out": {"end": 4}})
    assert fit(case, line_record(0, 12)).summary["records"][0]["rows"] == 8
