"""A researcher's own tables, records and methods in the harness."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rddr
import rddr_benchmarks
from suite_files import RECYCLE, bench, same_scores

NODE = 'model = { kind = "equations", equations = ["a = b"] }\ntags = { a = { sigma = 1 }, b = { sigma = 1 } }\n'
TRUTH = pd.DataFrame({"a": [10.0, 20, 30, 40], "b": [10.0, 20, 30, 40]}, pd.Index([0, 0.5, 1, 2], name="time"))
READINGS = TRUTH + np.array([[1, -1], [2, 0], [0, 0], [1, 1]])
# The mean of a and b is out by 0, 1, 0 and 1, which leaves 4 of the readings' 8 squared errors.
MEANS, TER = TRUTH.add([0, 1, 0, 1], axis=0), 1 - 0.5**0.5
OWN = """
import numpy as np
import rddr
class Mean(rddr.Method):
    def __init__(self, case, fail_at=None):
        self.fail_at = fail_at
    def step(self, time, readings, sigmas):
        if time == self.fail_at:
            raise rddr.SimulationError("no answer")
        self.flagged = readings - readings.mean() > 0.9
        readings[:] = readings.mean()
        return readings
class Lazy(rddr.Method):
    def step(self, time, readings, sigmas):
        return {"a": readings[0]}
class Short(rddr.Method):
    def step(self, time, readings, sigmas):
        return readings[:1]
"""
RECORD = '[cases.node]\ncase = "case.toml"\ntruth = "truth.csv"\n'


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "case.toml").write_text(NODE + 'data.file = "plant.csv"\nreconcile.estimator = "wls"')
    (tmp_path / "own.py").write_text(OWN)
    READINGS.to_csv(tmp_path / "plant.csv")
    TRUTH.to_csv(tmp_path / "truth.csv")
    return tmp_path


@settings(max_examples=10)
@given(st.permutations(range(4)), st.floats(0.01, 100))
def test_a_score_depends_on_neither_the_order_nor_the_units(order, factor):
    scaled = [each * [1, factor] for each in (READINGS, MEANS.iloc[list(order)], TRUTH)]
    found = rddr_benchmarks.score(scaled[0], scaled[1][["b", "a"]].reset_index(), scaled[2], {"b": factor, "a": 1})
    assert [found[name] for name in ("ter", "rmse", "bias")] == pytest.approx([TER, 0.5**0.5, 0.5])


def test_a_score_matches_times_however_they_are_written_and_counts_what_is_missing():
    dates = pd.date_range("2024-01-01", periods=4, freq="h", name="time")
    as_text = READINGS.set_axis(dates.astype(str)).reset_index()
    found = rddr_benchmarks.score(as_text, MEANS.set_axis(dates)[1:], TRUTH.reset_index(drop=True), 1)
    assert (found["ter"], found["failed_rows"]) == pytest.approx((1 - (4 / 6) ** 0.5, 1))


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"estimates": MEANS.to_numpy()}, "estimates: give a DataFrame"),
        ({"estimates": MEANS.rename(columns={"a": "A"})}, "Did you mean 'A'"),
        ({"estimates": MEANS.set_axis(MEANS.index + 100)}, "none of its times"),
        ({"truth": TRUTH.reset_index(drop=True)[:3]}, "truth: it has 3 rows"),
        ({"truth": TRUTH * np.nan}, "nothing to score"),
        ({"sigma": {"a": 1}}, "give a number for 'b'"),
        ({"sigma": {"a": 1, "b": -1}}, "below 0"),
    ],
)
def test_bad_tables(changes, advice):
    with pytest.raises(rddr.InputError, match=advice):
        rddr_benchmarks.score(**{"readings": READINGS, "estimates": MEANS, "truth": TRUTH, "sigma": 1} | changes)


def test_own_methods_on_an_own_record(folder):
    (folder / "labels.csv").write_text("time;a;b\n0;ok;ok\n0.5;Outlier;\n1;ok;ok\n2;ok;bias\n")
    suite = """
        labels = "labels.csv"
        [methods]
        ours = {}
        raw = { method = "raw" }
        smooth = { method = "exponential", method_options.weight = 0.5 }
        mean = { method = "own.py:Mean" }
        once = { method = "own.py:Mean", method_options = { fail_at = 0.5 } }
        lazy = { method = "own.py:Lazy" }
        short = { method = "own.py:Short" }
    """
    runs = bench(folder, RECORD + suite, "--keep", "1", status=1)[0].set_index("method")
    assert runs["ter"][["ours", "mean", "raw"]].tolist() == pytest.approx([TER, TER, 0])
    assert runs.loc["mean", ["op", "avti", "errors"]].tolist() == [0.5, 0.25, 2] and np.isnan(runs["avti"]["raw"])
    assert runs["failed_rows"].tolist() == [0, 0, 0, 0, 1, 4, 4]
    assert "no estimate of b" in runs["status"]["lazy"] and "each of the 2 tags" in runs["status"]["short"]
    kept = pd.read_csv(folder / "out" / "kept-1-estimates.csv", index_col=["method", "time"])
    np.testing.assert_allclose(kept.loc["smooth"], READINGS.ewm(alpha=0.5, adjust=False).mean())
    assert "recorded readings" in (folder / "out" / "report.html").read_text("utf-8")


def test_a_record_with_some_truth_rows_left_out_and_added_faults():
    case = rddr.Case(
        model={"kind": "equations", "equations": ["a = b"]},
        tags={"a": {"sigma": 1}, "b": {"sigma": 1}},
        data={"leave_out": "a > 35"},
    )
    entry = {"case": case, "readings": READINGS, "truth": TRUTH[["a"]].drop(0.5)}
    scenarios = {"plain": {}, "biased": {"biases": {"among": ["a"], "size": 3, "sign": "+", "first": 1}}}
    methods = {"raw": {"method": "raw"}, "wls": {"estimator": "wls"}}
    found = rddr_benchmarks.run({"cases": {"node": entry}, "scenarios": scenarios, "methods": methods}, runs=2)
    runs, [warning] = found.runs, found.warnings
    assert warning.endswith("not scored: b.")
    assert runs["run"].tolist() == [1, 1, 1, 2, 1, 2] and (runs["rows"] == 3).all() and not runs["failed_rows"].any()
    assert runs["bias"].tolist() == pytest.approx([0.5, 0, 3.5, 3.5, 1.5, 1.5]) and runs["op"].isna().all()


@pytest.mark.parametrize("rows", [1, 5])
def test_kept_runs_give_an_outside_tool_the_same_noise_and_scores(tmp_path, rows):
    suite = RECYCLE + f"[scenarios.biased]\nbiases = {{}}\nrows = {rows}"
    runs, _ = bench(tmp_path, suite, "--runs", "4", "--keep", "2-3")
    number = len(pd.read_csv(tmp_path / "out" / "kept.csv"))
    names = ("readings", "estimates", "truth", "sigma", "labels")
    *tables, labels = (pd.read_csv(tmp_path / "out" / f"kept-{number}-{name}.csv").tail(rows) for name in names)
    assert rddr_benchmarks.score(*tables)["ter"] == pytest.approx(runs["ter"][2], abs=1e-8)
    assert (labels == "error").sum(axis=None) == runs["errors"][2]
    same_scores(bench(tmp_path, suite, "--runs", "4")[0], runs)
    assert not list((tmp_path / "out").glob("kept*"))


def test_tables_for_a_paper(folder):
    name = "50% & <b>|x_1$"
    (folder / "suite.toml").write_text(f'{RECORD}[methods]\n"{name}" = {{}}\nraw.method = "raw"')
    found = rddr_benchmarks.run(folder / "suite.toml")
    assert found.table(scores="ter").splitlines()[2:] == [
        "| Method | as recorded |",
        "| --- | ---: |",
        r"| 50% \& \<b\>\|x\_1\$ | **0.293** |",
        "| raw | 0.000 |",
    ]
    latex = found.table("latex", ["ter", "rmse"])
    assert r"50\% \& \textless{}b\textgreater{}\textbar{}x\_1\$ & \textbf{0.293} & \textbf{0.707} \\" in latex
    assert re.findall(r"\\begin(\{\w+\})", latex) == re.findall(r"\\end(\{\w+\})", latex)[::-1]
    with pytest.raises(rddr.InputError, match="Did you mean 'rmse'"):
        found.table(scores="rms")
    assert not (folder / "results").exists()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_and_fits_the_page(folder):
    names = ["α-β, σ ≤ 2 at 5 °C", "[50% & <b>|x_1$ \\input{x} ^~#", *(f"{n} " + "long name " * 9 for n in range(20))]
    suite = {"cases": {"node": {"case": folder / "case.toml", "truth": TRUTH}}, "scenarios": {"noisy": {"noise": 1}}}
    table = rddr_benchmarks.run(suite | {"methods": {name: {"method": "raw"} for name in names}}, runs=2).table("latex")
    paper = rf"\documentclass{{article}}\usepackage{{booktabs,graphicx}}\begin{{document}}{table}\end{{document}}"
    (folder / "paper.tex").write_text(paper, "utf-8")
    log = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], cwd=folder, capture_output=True, check=True)
    assert b"Overfull" not in log.stdout and b"too large" not in log.stdout


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ('[methods.a]\nmethod = "ekff"', "Did you mean 'ekf'"),
        ('[methods.a]\nmethod = "ekf"', "Use a dynamic case"),
        ('[methods.a]\nmethod = "own.py:Maen"', "Did you mean 'Mean'"),
        ('[methods.a]\nmethod = "absent.py:Mean"', "cannot read it"),
        ('[methods.a]\nmethod = "pathlib:Path"', "not a subclass of rddr.Method"),
        ('[methods.a]\nmethod = "exponential"\nmethod_options.wieght = 1', "Did you mean 'weight'"),
        ('[methods.a]\nmethod = "exponential"\nmethod_options.weight = 2', "up to 1"),
        ("[methods.a]\nmethod_options.weight = 1", "go with a method"),
        ('labels = "truth.csv"', "is no label"),
        ('inputs = "truth.csv"', "Remove one of them"),
        ('[cases.b]\nreadings = "plant.csv"', "Add truth"),
        ("[scenarios.a]\nrows = 9", "only 4"),
        ("[scenarios.a]\nplant.title = 'x'", "cannot be changed"),
    ],
    ids=lambda text: text[-20:],
)
def test_bad_methods_and_records(folder, capsys, text, advice):
    bench(folder, RECORD + text, status=2)
    assert advice in capsys.readouterr().err
