"""KPIs: values, sigmas, shares and advice, against formulas written here."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest

import rddr
from rddr._reconcile._batch import examine

SPLIT = {"kind": "network", "streams": {"a": ["", "n"], "b": ["n", ""], "c": ["n", ""]}}
SIGMAS, READ = {"a": 2.0, "b": 1.0, "c": 0.5}, {"a": 101.0, "b": 69.0, "c": 30.5}
WLS = {"estimator": "wls"}


def case(kpis, sigmas=SIGMAS, model=SPLIT, **tables):
    tags = {name: each if isinstance(each, dict) else {"sigma": each} for name, each in sigmas.items()}
    return rddr.Case(**{"model": model, "tags": tags, "kpis": kpis, "reconcile": WLS} | tables)


def by_formula(covariance, read=READ):
    """The value, sigma and shares of 100 b/a."""
    row = np.array([[1.0, -1, -1]])
    gain = np.eye(3) - covariance @ row.T @ row / (row @ covariance @ row.T)
    a, b, _ = gain @ list(read.values())
    slopes = np.array([-100 * b / a**2, 100 / a, 0]) @ gain
    variance = slopes @ covariance @ slopes
    return 100 * b / a, variance**0.5, slopes * (covariance @ slopes) / variance


@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_a_ratio_has_the_sigma_and_the_shares_of_the_formula(correlation, tmp_path):
    covariance = np.diag(list(SIGMAS.values())) ** 2
    covariance[1, 2] = covariance[2, 1] = correlation * 0.5
    kpis = {"share": "100*b/a", "twice": "2*share"}
    ours = case(kpis, reconcile=WLS | {"correlations": [["b", "c", correlation]]})
    result, (value, sigma, shares) = rddr.reconcile(ours, pd.DataFrame([READ] * 2)), by_formula(covariance)
    result.save(tmp_path)
    table = pd.read_csv(tmp_path / "kpis.csv")
    assert list(table) == ["time", "share", "share.sigma", "twice", "twice.sigma"]
    assert table.iloc[1, 1:].tolist() == pytest.approx([value, sigma, 2 * value, 2 * sigma])
    assert list(result.summary["kpis"]["share"]["shares"].values()) == pytest.approx(shares)
    estimate = pickle.loads(pickle.dumps(rddr.Reconciler(ours))).step(0, READ)
    assert [estimate.kpis["share"], estimate.kpi_sigma["share"]] == pytest.approx([value, sigma])


@pytest.mark.parametrize("method", [{}, WLS, {"detector": "sscs"}])
def test_a_kpi_changes_no_estimate_and_a_lone_variable_is_that_variable(method):
    model = {"kind": "equations", "equations": ["a = b + c", "d = k*b*c"], "parameters": {"k": 0.01}}
    data = pd.DataFrame(np.random.default_rng(0).normal([100, 70, 30], 0.5, (12, 3)), columns=[*"abc"])
    data = data.assign(time=range(12), a=data["a"] + 30 * (data.index == 7))
    kpis = {"d": "d", "none": "sqrt(c - b)", "kc": "k*c"}
    plain, ours = (rddr.reconcile(case(each, model=model, reconcile=method), data) for each in ({}, kpis))
    assert plain.kpis is None and ours.reconciled.to_numpy() == pytest.approx(plain.reconciled.to_numpy())
    assert ours.kpis[["d", "d.sigma"]].to_numpy() == pytest.approx(plain.unmeasured.to_numpy())
    assert ours.kpis["kc"].to_numpy() == pytest.approx(0.01 * ours.reconciled["c"].to_numpy(), rel=1e-3)
    assert ours.kpis["none"].isna().all() and "The KPI none is left empty in 12 of 12" in ours.summary["warnings"][-1]
    assert 0.01 < sum(ours.summary["kpis"]["d"]["shares"].values()) < 1 + 1e-9


def test_a_sum_is_determined_where_its_terms_are_not():
    result = rddr.reconcile(case({"out": "b + c", "part": "b/a", "square": "c^2"}, {"a": 2}), pd.DataFrame([{"a": 9}]))
    assert result.kpis.iloc[0].tolist() == pytest.approx([9, 2] + [np.nan] * 4, nan_ok=True)
    assert result.summary["kpis"]["part"]["value"] is None
    assert "part is left empty. It is undetermined" in result.summary["warnings"][1]
    assert result.summary["warnings"][1].endswith("do not determine b. A meter on one of these would: b, c.")


def test_the_shares_of_a_dynamic_model_are_those_of_all_its_readings():
    model = {"kind": "equations", "equations": ["der(x) = -0.1*x", "y = 2*x"]}
    times = np.arange(25.0)
    data = pd.DataFrame({"time": times, "x": 10 * np.exp(-0.1 * times), "y": 20 * np.exp(-0.1 * times)})
    beliefs = {"x": {"start": 10, "start_sigma": 0.1}}
    result = rddr.reconcile(case({"k": "x*y"}, {"x": 0.2, "y": 0.2}, model, variables=beliefs), data)
    # The start is the one unknown, and each source's share is that of its information on it.
    information = np.array([1, 4, 0]) * np.exp(-0.2 * times).sum() / 0.04 + [0, 0, 100]
    x = data["x"].iloc[-1]
    assert result.kpis.iloc[-1].tolist() == pytest.approx([2 * x**2, 0.4 * x**2 / information.sum() ** 0.5], rel=1e-3)
    assert list(result.summary["kpis"]["k"]["shares"].values()) == pytest.approx(
        information[:2] / information.sum(), 1e-3
    )


def test_following_the_advice_halves_the_sigma():
    streams = SPLIT["streams"] | {"c": ["n", "m"], "d": ["m", ""], "loss": ["m", ""]}
    model, sigmas = {"kind": "network", "streams": streams}, {"a": 2.0, "b": 1.5, "d": 0.3}
    data = pd.DataFrame([{"a": 100, "b": 70, "c": 30, "d": 29}])
    first, *steps = examine(case({"k": "loss/a"}, sigmas, model), data)[1].advice["k"]
    changes = {re.search(r"(?:Improve|on) (\w+)", each)[1]: float(each.split()[-1][:-1]) for each in steps}
    before, after = (rddr.reconcile(case({"k": "loss/a"}, each, model), data) for each in (sigmas, sigmas | changes))
    assert "c" in changes and "loss" not in changes
    assert after.kpis["k.sigma"].item() == pytest.approx(float(first.split()[-1][:-1]), rel=0.01)
    assert after.kpis["k.sigma"].item() < before.kpis["k.sigma"].item() / 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("b/aa", "kpis.k: the model has no variable 'aa'"),
        ("FI1/b", "FI1 is a tag. Write the variable that it measures, a"),
        ("b = a", "Write only the expression"),
        ("der(a)", "cannot hold der"),
        ("1 + 1", "holds no variable"),
        ("__import__('os')", "never run as code"),
        (3, "write an expression in quotes"),
    ],
)
def test_a_wrong_kpi_is_refused(text, words):
    with pytest.raises(rddr.InputError, match=re.escape(words)):
        rddr.Reconciler(case({"k": text}, {"FI1": {"variable": "a", "sigma": 1}}))


def test_a_kpi_may_call_the_steam_tables():
    reconciler = rddr.Reconciler(case({"T": "water_Tsat(a)", "beyond": "water_Tsat(100*a)"}, {"a": 0.1}))
    found = reconciler.step(0, {"a": 10.0}).kpis
    assert found["T"] == pytest.approx(453.035632 - 273.15) and np.isnan(found["beyond"])  # IF97, Table 36


def test_sigmas_from_a_percentage_plus_a_constant_and_from_a_column():
    tags = {"a": "1% + 0.99", "b": {"sigma_column": "sd"}, "c": {"half_width": "0.37 + 2 %"}}
    data = pd.DataFrame([READ | {"sd": each} for each in (1.0, 3.0, 0.0)])
    result, online = rddr.reconcile(case({"k": "100*b/a"}, tags), data), rddr.Reconciler(case({"k": "100*b/a"}, tags))
    for row, sigma in enumerate((1.0, 3.0)):
        expected = by_formula(np.diag([2.0, sigma, 0.5]) ** 2)[:2]
        assert result.kpis.iloc[row].tolist() == pytest.approx(expected)
        assert online.step(row, data.iloc[row].to_dict()).kpi_sigma["k"] == pytest.approx(expected[1])
    assert result.flags["b"].tolist() == ["ok", "ok", "missing"] and result.summary["missing"]["b"] == {"no sigma": 1}
    with pytest.raises(rddr.InputError, match="b has no sigma"):
        online.step(2, READ)
    with pytest.raises(rddr.InputError, match="sd"):
        rddr.reconcile(case({}, tags), data.drop(columns="sd"))


def test_the_report_and_the_workbook_present_the_balance(tmp_path):
    from openpyxl import load_workbook

    tags = {"=1+1": {"variable": "a", "sigma": 0.3}, "b": 0.3, "c": 0.3}
    result = rddr.reconcile(case({"=cmd|<b>": "b/a"}, tags), pd.DataFrame([{"=1+1": 101.2, "b": 70, "c": 30}]))
    page = result.save(tmp_path, xlsx=True).read_text("utf-8")
    assert re.findall("<h2>(.*)</h2>", page)[:4] == ["KPIs", "Findings", "Flowsheet", "Balance"]
    assert "The readings fail" in page and 'class="card good"' not in page and "=cmd|&lt;b&gt;" in page
    book = load_workbook(tmp_path / "report.xlsx")
    assert [(each.value, each.data_type) for each in book["reconciled.csv"]["B"]] == [
        ("=1+1", "s"),
        (pytest.approx(100.8), "n"),
    ]
    assert not [cell for sheet in book for row in sheet.iter_rows() for cell in row if cell.data_type == "f"]
    assert next(row for row in book["Balance"].values if row and row[0] == "node n")[1:3] == pytest.approx((1.2, 0))
    result.save(tmp_path)
    assert not (tmp_path / "report.xlsx").exists()
