from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import rddr
from command_cases import figures, prose, trace
from rddr._reconcile.report._history import tag_plot
from rddr._reconcile.report._run import write_report


def meters(*names, **tables):
    """Several meters on one flow."""
    tags = {name: {"variable": "F", "sigma": 1} for name in names}
    return rddr.Case(model={"kind": "equations", "equations": ["F = G"]}, tags=tags, **tables)


def noise(rows, names):
    index = pd.date_range("2025-01-01", periods=rows, freq="min", name="time")
    return pd.DataFrame(100 + np.random.default_rng(0).normal(size=(rows, len(names))), index, list(names))


def page_of(result, folder):
    return result.save(folder).read_text("utf-8")


def test_the_findings_come_first(tmp_path):
    record = noise(120, "ABCD")
    record.iloc[40:80, 2] += 8
    text = prose(page_of(rddr.reconcile(meters(*"ABCD"), record), tmp_path))
    opening = text[: text.index("Reconciled sigma")]
    assert "1 suspect C." in opening and "Model Fits" in opening
    assert "C bias 2025-01-01 00:40 2025-01-01 01:19" in opening


def test_missing_readings_are_counted_by_cause(tmp_path):
    record = noise(10, "AB").astype(object)
    record.iloc[1:4, 0], record.iloc[5, 0] = "I/O Timeout", "Bad"
    text = prose(page_of(rddr.reconcile(meters(*"AB"), record), tmp_path))
    assert "A 4 I/O Timeout: 3; Bad: 1" in text


def test_tags_that_cannot_be_told_apart_are_named_together(tmp_path):
    result = rddr.reconcile(meters(*"AB"), pd.DataFrame({"A": [100.0], "B": [120.0]}))
    assert "cannot tell A, B apart" in prose(page_of(result, tmp_path))


def test_a_leak_is_shown_with_its_times(tmp_path):
    model = {"kind": "network", "streams": {"A": ["", "N"], "B": ["N", "M"], "C": ["M", "L"], "D": ["L", ""]}}
    tags = {name: {"sigma": 0.01} for name in "ABCD"}
    record = noise(6, "ABCD") * 0 + 100
    record.iloc[2:5, 2:] -= 5
    result = rddr.reconcile(rddr.Case(model=model, tags=tags, reconcile={"leaks": True, "detector": "sege"}), record)
    assert "M 2025-01-01 00:02 2025-01-01 00:04 5 " in prose(page_of(result, tmp_path))


def test_names_stay_text_in_every_file(tmp_path):
    names = ["=1+1", "<script>alert(1)</script>", "C"]
    record = noise(60, names)
    record.iloc[20:50, 1] += 9
    record.iloc[3, :2] = np.nan
    page = page_of(rddr.reconcile(meters(*names, title=names[1]), record), tmp_path)
    assert "<script>alert" not in page
    assert figures(page)[0]["data"][0]["y"] == ["=1+1", "&lt;script&gt;alert(1)&lt;/script&gt;", "C"]
    for name in ("reconciled", "sigma", "flags"):
        assert list(pd.read_csv(tmp_path / f"{name}.csv")) == ["time", "'=1+1", names[1], "C"]


def test_an_absurd_reading_is_marked_without_flattening_the_plot(tmp_path):
    record = noise(50, "ABC")
    record.iloc[7, 0] = 1e9
    plot = figures(page_of(rddr.reconcile(meters(*"ABC"), record), tmp_path))[1]
    low, high = plot["layout"]["yaxis"]["range"]
    assert 90 < low < high < 110
    assert trace(plot, "off the scale")["text"] == ["1e+09"]


def test_profiles_hold_the_readings_in_the_tags_unit(tmp_path):
    case = rddr.load_case("c3-splitter")
    record = pd.read_csv(case.folder / case.data.file, nrows=3)
    plots = figures(page_of(rddr.reconcile(case, record), tmp_path))
    (plot,) = (each for each in plots if any(drawn.get("name") == "T" for drawn in each["data"]))
    readings, line = trace(plot, "reading"), trace(plot, "T")
    assert (readings["x"], readings["text"]) == ([1, 14, 22], ["TI101", "TI114", "TI122"])
    np.testing.assert_allclose(readings["y"], record[readings["text"]].iloc[-1])
    assert line["x"].tolist() == list(range(1, 23)) and (np.diff(line["y"]) > 0).all()
    np.testing.assert_allclose(line["y"][[0, 13, 21]], readings["y"], atol=0.1)


@pytest.mark.parametrize("rows", [1, 2, 5])
def test_a_result_with_no_estimate_still_has_a_report(tmp_path, rows):
    result = rddr.reconcile(meters(*"AB"), noise(rows, "AB"))
    blank = {name: getattr(result, name) * np.nan for name in ("reconciled", "sigma", "residuals", "unmeasured")}
    failed = replace(result, samples=result.samples.assign(status="failed: no reason", chi2=np.nan), **blank)
    assert f"{rows} of {rows} failed" in prose(page_of(failed, tmp_path))


def stretched(rows, names):
    """A long result, made from a short one without solving it."""
    result, readings = rddr.reconcile(meters(*names), noise(2, names)), noise(rows, names)
    return replace(
        result,
        readings=readings,
        reconciled=readings * 0 + 100,
        sigma=readings * 0 + 0.5,
        residuals=readings - 100,
        flags=pd.DataFrame("ok", readings.index, list(names), dtype=object),
        unmeasured=pd.DataFrame(1.0, readings.index, result.unmeasured.columns),
        samples=pd.DataFrame({"status": "ok", "chi2": 1.0, "dof": 1}, readings.index),
    )


@settings(max_examples=15)
@example(0, 0.002)
@given(st.integers(0, 2**32), st.floats(0.0001, 0.3))
def test_thinning_leaves_a_mark_near_every_flag(seed, share):
    result, kinds = stretched(20_000, "AB"), ["outlier", "bias", "drift", "frozen"]
    flags = np.random.default_rng(seed).choice(["ok", *kinds], 20_000, p=[1 - share, *[share / 4] * 4])
    result.flags["A"] = flags
    plot, milliseconds = tag_plot(result, "A", 1000).figure, result.flags.index.to_numpy("M8[ms]").astype(float)
    for kind in set(flags) - {"ok"}:
        marks, wanted = trace(plot, kind)["x"], milliseconds[flags == kind]
        assert len(marks) <= 500 and set(marks) <= set(wanted)
        assert np.abs(wanted[:, None] - marks).min(axis=1).max() <= np.ptp(milliseconds) / 249


def test_the_page_does_not_grow_with_the_record(tmp_path):
    short, long = (
        write_report(stretched(rows, "AB"), tmp_path / "report.html").stat().st_size for rows in (4000, 80_000)
    )
    assert long < short + 20_000


def test_the_covariance_of_two_meters_on_one_flow(tmp_path):
    rddr.reconcile(meters(*"AB", reconcile={"estimator": "wls"}), noise(1, "AB")).save(tmp_path)
    covariance = pd.read_csv(tmp_path / "covariance.csv", index_col="name")
    np.testing.assert_allclose(covariance.loc[["A", "B"], ["A", "B"]], 0.5)


def test_the_report_uses_the_cases_own_terms(tmp_path):
    values = 100 + np.random.default_rng(0).normal(size=(60, 2))
    readings = pd.DataFrame({"time": range(60), "A": values[:, 0], "B": values[::10, 1].repeat(10)})
    model = {"kind": "network", "streams": {"A": ["", "N"], "B": ["N", ""]}}
    case = rddr.Case(model=model, tags={"A": {"sigma": "auto"}, "B": {"sigma": 1}}, data={"held": ["B"]})
    result = rddr.reconcile(case, readings)
    page = result.save(tmp_path).read_text("utf-8")
    assert f"{result.summary['settings']['auto_sigmas']['A']:.3g} (auto)" in page
    assert "No reading is missing. 54 repeats of held results" in page
